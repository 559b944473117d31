"""Read the arcs of a collocation solution, through the ringing that a mesh adds after each switch."""

from collections.abc import Iterable
from itertools import groupby

import numpy as np
from numpy.typing import NDArray

from chemobench.arrays import Array

from .mesh import COLLAPSED, Arc, Indices, Kind, Structure
from .path import CONTACT, Path

AT_BOUND = 1e-6  # of the control's range: an interior-point solver stops this short of a bound
ABRUPT = 8.0  # times the steps further in: a first or last step this large hides a bang arc
MOSTLY = 0.9  # of the nodes: where the Hamiltonian is strictly concave in a control, that control is continuous

_OPPOSITE = {Kind.MIN: Kind.MAX, Kind.MAX: Kind.MIN}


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
    """The interval at each end of a free run may hold a part of the bang arc beside it, or the whole of a short one."""
    values, widths = path.coefficients[:, 0, control], path.mesh.widths
    levels = dict(zip((Kind.MIN, Kind.MAX), path.problem.control_bounds[control], strict=True))
    runs, arcs = _runs(path, _without_ringing(kinds), control), []
    for before, run, after in zip([None, *runs], runs, [*runs[1:], None], strict=False):
        first, stop = np.searchsorted(path.mesh.breaks, [run.start, run.end]).tolist()
        open_end = after is None and not path.problem.system.n_target  # where a short singular arc is common
        if run.kind != Kind.FREE or stop - first == 2 or (stop - first == 1 and open_end):
            arcs.append(run)
        elif stop - first == 1:
            arcs += _lone_step(run, before, after, np.pad(values, 1, mode="edge")[first : first + 3], levels)
        else:
            own = values[first:stop]
            entry, lead = _bang_part(own, before, levels)
            leaving, tail = _bang_part(own[::-1], after, levels)
            start, end = run.start + lead * widths[first], run.end - tail * widths[stop - 1]
            arcs += [Arc(entry, run.start, start), Arc(Kind.FREE, start, end), Arc(leaving, end, run.end)]
    return arcs


def _lone_step(run: Arc, before: Arc | None, after: Arc | None, values: Array, levels: dict[Kind, float]) -> list[Arc]:
    """One free interval between unlike arcs is a switch. At an end of the horizon, it is one from the other bound."""
    one = before.kind if before else _OPPOSITE.get(after.kind) if after else None
    other = after.kind if after else _OPPOSITE.get(before.kind) if before else None
    if one is None or other is None or one == other:
        return [run]
    ends = levels.get(one, values[0]), levels.get(other, values[2])
    if not np.isfinite(ends).all():
        return [run]
    switch = run.start + (run.end - run.start) * _share(values[1], *ends)
    return [Arc(one, run.start, switch), Arc(other, switch, run.end)]


def _bang_part(values: Array, beside: Arc | None, levels: dict[Kind, float]) -> tuple[Kind, float]:
    """Return the bound on which a run of free values begins, and the share of its first interval spent there."""
    inner = values[1:3].mean()
    if beside:
        kind = beside.kind
    elif len(values) > 4 and abs(values[0] - inner) > ABRUPT * abs(values[3] - values[4]):
        kind = Kind.MAX if values[0] > inner else Kind.MIN
    else:
        kind = Kind.FREE
    return kind, _share(values[0], levels[kind], inner) if np.isfinite(levels.get(kind, np.inf)) else 0.0


def _without_ringing(kinds: Indices) -> Indices:
    """A lone interval on a bound, with two free ones on each side, is an overshoot."""
    free = np.pad(kinds == Kind.FREE, 2)
    lone = free[1:-3] & free[3:-1] & free[:-4] & free[4:]
    return np.where(lone, Kind.FREE, kinds)


def _share(mean: float, one: float, other: float) -> float:
    """Return the share of an interval spent at one level, if the rest is at the other."""
    return float(np.clip((mean - other) / (one - other), 0, 1)) if one != other else 0.0
