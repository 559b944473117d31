"""Read the structure of a replayed control."""

from typing import Literal, NamedTuple

import numpy as np

from chemobench.core import Problem
from chemobench.numerics.trajectory import Trajectory

ArcKind = Literal["min", "max", "singular", "interior", "boundary"]
_KINDS: tuple[ArcKind, ...] = ("min", "max", "singular", "interior", "boundary")

AT_BOUND = 1e-4  # of the control's range: interior-point and smoothed controls stop a little short of their bounds
AT_STATE_BOUND = 1e-5  # of the state's scale
SHORTEST = 1e-9  # of the whole duration: anything shorter is the rounding of a switch
MOST_NAMED = 12


class Arc(NamedTuple):
    kind: ArcKind
    start: float
    end: float


def find_arcs(problem: Problem, trajectory: Trajectory) -> tuple[tuple[Arc, ...], ...]:
    """Return the arcs of each control."""
    starts, ends = trajectory.samples[:, 0, 0], trajectory.samples[:, -1, 0]
    between = np.full(len(starts), _KINDS.index("singular" if problem.system.affine else "interior"))
    if problem.state_constrained:
        distance = np.abs(trajectory.step_states[..., None] - np.array(problem.state_bounds)).max(axis=1)
        between[(distance <= AT_STATE_BOUND * np.array(problem.state_scales)[:, None]).any(axis=(1, 2))] = _KINDS.index(
            "boundary"
        )
    lowest, highest = trajectory.step_controls.min(axis=1), trajectory.step_controls.max(axis=1)
    found = []
    for j, ((low, high), scale) in enumerate(zip(problem.control_bounds, problem.control_scales, strict=True)):
        slack = AT_BOUND * scale
        kinds = np.where(highest[:, j] <= low + slack, 0, np.where(lowest[:, j] >= high - slack, 1, between))
        firsts = [0, *(np.flatnonzero(kinds[1:] != kinds[:-1]) + 1).tolist()]
        arcs: list[Arc] = []
        for first, stop in zip(firsts, [*firsts[1:], len(kinds)], strict=True):
            kind, start, end = _KINDS[kinds[first]], float(starts[first]), float(ends[stop - 1])
            if arcs and (kind == arcs[-1].kind or end - start <= SHORTEST * ends[-1]):
                arcs[-1] = arcs[-1]._replace(end=end)
            elif end - start > SHORTEST * ends[-1]:
                arcs.append(Arc(kind, start if arcs else 0.0, end))
        found.append(tuple(arcs))
    return tuple(found)


def describe(names: tuple[str, ...], arcs: tuple[tuple[Arc, ...], ...]) -> str:
    """Spell a structure, as in `max min singular`, or `u1: max min; u2: min` for several controls."""
    words = [
        " ".join(arc.kind for arc in own[:MOST_NAMED]) + (f" ... ({len(own)} arcs)" if len(own) > MOST_NAMED else "")
        for own in arcs
    ]
    return words[0] if len(words) == 1 else "; ".join(f"{name}: {own}" for name, own in zip(names, words, strict=False))
