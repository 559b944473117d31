"""Where to put the shooting nodes, and the sizes in which their values are measured."""

import math

import numpy as np

from chemobench.arrays import Array
from chemobench.core import Problem
from chemobench.errors import SolveError

from .extremal import Leg, Sketch
from .hamiltonian import Hamiltonian

GROWTH = 1.5  # e-foldings of an error along one segment: few enough for a rough guess to stay near the path
FEWEST_SEGMENTS = 4  # over the whole duration, however mild the flow
MOST_SEGMENTS = 50_000  # of one leg: some seconds for each Newton step
SMALL = 0.1  # a state is measured against its own value until it falls to this share of its size at the start


def place_nodes(
    leg: Leg, sketch: Sketch, start: float, end: float, haste: float = 1.0, fewest: int = FEWEST_SEGMENTS
) -> Array:
    """Return the fractions of a leg at which its segments start. `haste` scales the stiffness seen on the sketch."""
    inside = slice(*np.searchsorted(sketch.t, [start, end], side="right"))
    t = sketch.t[inside]
    if len(t) < 2 or end <= start:
        return np.zeros(1)
    density = haste / GROWTH * leg.stiffness(t, sketch.y[inside])
    density = np.fmax(np.minimum(density[1:], density[:-1]), fewest / sketch.t[-1])
    t = np.concatenate([[start], t[1:-1], [end]])
    total = np.concatenate([[0.0], np.cumsum(density * (t[1:] - t[:-1]))])
    if not total[-1] <= MOST_SEGMENTS:
        raise SolveError(f"the Hamiltonian flow is too stiff: it needs over {MOST_SEGMENTS:,} shooting nodes")
    count = math.ceil(total[-1])
    return np.asarray((np.interp(np.arange(count) * (total[-1] / count), total, t) - start) / (end - start))


def measure(problem: Problem, hamiltonian: Hamiltonian, nodes: Array) -> tuple[Array, float]:
    """Return the size of each entry of each node, and the most that changing a state by its size is worth.

    The sizes are local, because a small inoculum grows through many orders of magnitude as its costate falls.
    """
    n, sizes = hamiltonian.n, np.abs(nodes)
    typical = np.where(sizes[:, :n].max(axis=0) > 1e-9 * np.array(problem.state_scales), 0, problem.state_scales)
    start, peak = np.abs(problem.start), sizes[:, :n].max(axis=0)
    sizes[:, :n] = np.maximum(sizes[:, :n], SMALL * np.where(start > 0, start, np.maximum(peak, typical)))
    worth = float((sizes[:, :n] * sizes[:, n : 2 * n]).max()) or 1.0
    sizes[:, n : 2 * n] = worth / sizes[:, :n]
    if hamiltonian.curved:
        sizes[:, 2 * n :] = np.maximum(sizes[:, 2 * n :], SMALL * problem.control_scales[list(hamiltonian.curved)])
    return sizes, worth
