"""Change a guessed structure where the maximum principle speaks against it."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from chemobench.arrays import Array

from .accuracy import PROBES, switching_at_probes
from .arcs import AT_BOUND, continuous, tidy
from .mesh import Arc, Kind, Structure
from .path import Path

SEED = 0.2  # the share of its interval that a new bang arc starts with
CLEAR = 1e-3  # the scaled distance from a state's bound within which its multipliers blur the switching function
BRIEF = 0.25  # a free arc shorter than this share of the intervals around it may be a switch in disguise


def with_missing_arcs(path: Path, structure: Structure, shortfall: Array, tolerance: float) -> Structure:
    """Free the control where its switching function has the wrong sign, and bind it where it strains at a bound."""
    revised = []
    for j, arcs in enumerate(structure):
        own = shortfall[..., j]
        strained = () if continuous(path)[j] else _strained_ends(path, j, arcs, own, tolerance)
        for arc in (*_wrong_signs(path, j, own, tolerance), *strained):
            arcs = _overlay(arcs, arc)
        revised.append(arcs)
    return tuple(revised)


def _wrong_signs(path: Path, control: int, shortfall: Array, tolerance: float) -> Iterator[Arc]:
    wrong = (shortfall * path.mesh.bang[:, control, None]).ravel()
    edges = path.mesh.split([len(PROBES)] * len(path.mesh))
    edges[:: len(PROBES)] = path.mesh.breaks
    for first, stop in np.flatnonzero(np.diff(wrong > 0, prepend=False, append=False)).reshape(-1, 2):
        if wrong[first:stop].sum() > tolerance:
            yield Arc(Kind.FREE, float(edges[first]), float(edges[stop]))


def _strained_ends(
    path: Path, control: int, arcs: tuple[Arc, ...], shortfall: Array, tolerance: float
) -> Iterator[Arc]:
    """A free arc that begins or ends on a bound, and is in error there, hides a short bang arc."""
    mesh = path.mesh
    for arc in arcs:
        if arc.kind != Kind.FREE:
            continue
        first, last = mesh.locate(np.array([arc.start, arc.end]) + np.array([1e-6, -1e-6]) * (arc.end - arc.start))[0]
        for k, edge, time, inward in (first, 0, arc.start, 1), (last, -1, arc.end, -1):
            distances = np.abs(path.scaling.control_bounds[:, control, None] - path.scaled_coefficients[k, :, control])
            side = int(distances[:, edge].argmin())
            if distances[side, edge] <= AT_BOUND and shortfall[k].sum() > tolerance and path.clearance[k].min() > CLEAR:
                yield _seed(path, control, k, side, time, inward)


def _seed(path: Path, control: int, k: int, side: int, time: float, inward: int) -> Arc:
    """Return a short arc on a bound, at one end of an interval. It takes only a part of that interval's dose."""
    dose = np.abs(path.scaling.control_bounds[1 - side, control] - path.scaled_coefficients[k, :, control]).mean()
    ends = sorted([time, float(time + inward * SEED * min(dose, 1.0) * path.mesh.widths[k])])
    return Arc((Kind.MIN, Kind.MAX)[side], *ends)


def with_outer_arcs(path: Path, structure: Structure, side: int) -> Structure:
    """Add an arc on one bound before a singular one that begins the path, and after one that ends it on a target.

    Only by chance does a start or a target lie on a singular arc, and a mesh easily hides the short way there.
    """
    ends = [(0, 0.0, 1), (-1, path.duration, -1)][: 1 + bool(path.problem.system.n_target)]
    revised = list(structure)
    for j, (k, time, inward) in product(range(len(structure)), ends if path.problem.system.affine else []):
        if structure[j][k].kind == Kind.FREE and np.isfinite(path.problem.control_bounds[j][side]):
            revised[j] = _overlay(revised[j], _seed(path, j, k, side, time, inward))
    return tuple(revised)


def _overlay(arcs: tuple[Arc, ...], new: Arc) -> tuple[Arc, ...]:
    before = [arc._replace(end=min(arc.end, new.start)) for arc in arcs if arc.start < new.start]
    after = [arc._replace(start=max(arc.start, new.end)) for arc in arcs if arc.end > new.end]
    return tidy([*before, new, *after])


def simpler_structure(path: Path, structure: Structure, negligible: float, spared: int) -> Structure | None:
    """Return the structure without its most doubtful arc, after sparing so many, or None if no other is in doubt."""
    mesh, worth = path.mesh, np.abs(switching_at_probes(path)).sum(axis=1) * path.problem.control_scales
    middles = mesh.breaks[:-1] + mesh.widths / 2
    doubtful = []
    for j, arcs in enumerate(structure):
        for k, arc in enumerate(arcs if len(arcs) > 1 else ()):
            first, stop = np.searchsorted(middles, [arc.start, arc.end])
            brief = arc.end - arc.start < BRIEF * mesh.widths[max(first - 1, 0) : stop + 1].max()
            if worth[first:stop, j].sum() < negligible if arc.kind in (Kind.MIN, Kind.MAX) else brief:
                doubtful.append((arc.end - arc.start, j, k))
    if len(doubtful) <= spared:
        return None
    _, j, k = sorted(doubtful)[spared]
    arcs = structure[j]
    neighbours = [arc.kind for arc in (*arcs[max(k - 1, 0) : k], *arcs[k + 1 : k + 2])]
    heir = Kind.FREE if Kind.FREE in neighbours else neighbours[0]
    return (*structure[:j], _overlay(arcs, arcs[k]._replace(kind=heir)), *structure[j + 1 :])
