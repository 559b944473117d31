"""Read the arcs of a collocation solution, through the ringing that a mesh adds after each switch."""

from collections.abc import Iterable
from itertools import groupby

import numpy as np
from numpy.typing import NDArray

from .mesh import COLLAPSED, Arc, Indices, Kind, Structure
from .path import CONTACT, Path

AT_BOUND = 1e-6  # of the control's range: an interior-point solver stops this short of a bound
MOSTLY = 0.9  # of the nodes: where the Hamiltonian is strictly concave in a control, that control is continuous


def detect_arcs(path: Path) -> Structure:
    """Return the arcs of each control. On a plain mesh, a switch inside an interval is placed by the control's mean."""
    kinds = _interval_kinds(path)
    read = _read_steps if path.mesh.control_degree == 0 else _runs
    return tuple(tidy(read(path, kinds[:, j], j), COLLAPSED * path.duration) for j in range(kinds.shape[1]))


def arcs_to_follow(path: Path) -> Structure:
    """Return the arcs whose ends a solver is to place. A control that never jumps has one, even where it saturates.

    The objective hardly depends on the time of a continuous junction, and Ipopt loses its way if that is set free.
    """
    if path.problem.system.affine:
        return detect_arcs(path)
    whole = (Arc(Kind.FREE, 0.0, path.duration),)
    return tuple(whole if smooth else arcs for smooth, arcs in zip(continuous(path), detect_arcs(path), strict=True))


def continuous(path: Path) -> NDArray[np.bool_]:
    """Tell for each control whether it is free of jumps."""
    return np.asarray((path.curvature < 0).mean(axis=(0, 1)) >= MOSTLY)


def tidy(arcs: Iterable[Arc], shortest: float = 0.0) -> tuple[Arc, ...]:
    """Give the time of arcs that are too short to the one before, and join neighbours of one kind."""
    kept: list[Arc] = []
    for arc in arcs:
        short = arc.end - arc.start <= shortest
        if kept and (short or arc.kind == kept[-1].kind):
            kept[-1] = kept[-1]._replace(end=arc.end)
        elif not short:
            kept.append(arc._replace(start=kept[-1].end if kept else 0.0))
    return tuple(kept)


def _interval_kinds(path: Path) -> Indices:
    """A control is on a bound if it is at it, or near it and pressed against it harder than it is distant."""
    low, high = path.scaling.control_bounds
    mesh, coefficients = path.mesh, path.scaled_coefficients
    push = mesh.scheme.weights @ path.switching * path.problem.control_scales * path.duration / path.scaling.size
    near = np.clip(np.abs(push), AT_BOUND, 1e3 * AT_BOUND)
    at_min = coefficients.max(axis=1) - low <= np.where(push < 0, near, AT_BOUND)
    at_max = high - coefficients.min(axis=1) <= np.where(push > 0, near, AT_BOUND)
    return np.select([at_min, at_max, _on_boundary(path)], [Kind.MIN, Kind.MAX, Kind.BOUNDARY], Kind.FREE)


def _on_boundary(path: Path) -> NDArray[np.bool_]:
    """On a plain mesh, a state that follows its bound only touches it in each interval, first on its arrival."""
    if path.mesh.control_degree:
        following = (path.clearance.max(axis=1) <= CONTACT).any(axis=1)[:, None]
        return np.asarray(following | (path.mesh.kinds == Kind.BOUNDARY))
    touching = path.clearance.min(axis=1) <= CONTACT
    return np.asarray(np.append(False, (touching[1:] & touching[:-1]).any(axis=1))[:, None])


def _runs(path: Path, kinds: Indices, control: int) -> list[Arc]:
    arcs, first = [], 0
    for kind, run in groupby(kinds.tolist()):
        stop = first + len(list(run))
        arcs.append(Arc(Kind(kind), float(path.mesh.breaks[first]), float(path.mesh.breaks[stop])))
        first = stop
    return arcs


def _read_steps(path: Path, kinds: Indices, control: int) -> list[Arc]:
    values, breaks = path.coefficients[:, 0, control], path.mesh.breaks
    low, high = path.problem.control_bounds[control]
    levels = {Kind.MIN: low, Kind.MAX: high}
    arcs = _runs(path, _without_ringing(kinds), control)
    for k, arc in enumerate(arcs):
        if arc.kind != Kind.FREE:
            continue
        first, stop = np.searchsorted(breaks, [arc.start, arc.end]).tolist()
        before = levels.get(arcs[k - 1].kind) if k else None
        after = levels.get(arcs[k + 1].kind) if k + 1 < len(arcs) else None
        start, end = arc.start, arc.end
        if stop - first == 1 and before is not None and after is not None and before != after:
            start = end = start + (end - start) * _share(values[first], before, after)
        elif stop - first == 1 and after is not None and k and arcs[k - 1].kind == Kind.BOUNDARY:
            start = end = start + (end - start) * _share(values[first], values[first - 1], after)
        elif stop - first == 1 and before is not None and k + 1 < len(arcs) and arcs[k + 1].kind == Kind.BOUNDARY:
            start = end = start + (end - start) * _share(values[first], before, values[stop])
        elif stop - first > 2:
            if before is not None:
                start += path.mesh.widths[first] * _share(values[first], before, values[first + 1 : first + 3].mean())
            if after is not None:
                end -= path.mesh.widths[stop - 1] * _share(values[stop - 1], after, values[stop - 3 : stop - 1].mean())
        arcs[k] = Arc(Kind.FREE, start, end)
        if k:
            arcs[k - 1] = arcs[k - 1]._replace(end=start)
        if k + 1 < len(arcs):
            arcs[k + 1] = arcs[k + 1]._replace(start=end)
    return arcs


def _without_ringing(kinds: Indices) -> Indices:
    """A lone interval on a bound, with two free ones on each side, is an overshoot."""
    free = np.pad(kinds == Kind.FREE, 2)
    lone = free[1:-3] & free[3:-1] & free[:-4] & free[4:]
    return np.where(lone, Kind.FREE, kinds)


def _share(mean: float, one: float, other: float) -> float:
    """Return the share of an interval spent at one level, if the rest is at the other."""
    return float(np.clip((mean - other) / (one - other), 0, 1)) if one != other else 0.0
