"""Follow the smoothed extremal as epsilon falls."""

import math
from dataclasses import dataclass

import numpy as np

from chemobench.arrays import Array
from chemobench.core import OpenLoop
from chemobench.errors import SolveError
from chemobench.indirect.extremal import Extremal

from .family import Family, Point

# As shares of the objective. A large epsilon converges most easily, but its branch may lead to another optimum.
FIRST_EPSILONS = (0.1, 0.03, 0.2, 0.01, 0.5, 1e-3, 1e-4)
FIRST_STRIDE, LONGEST_STRIDE, SHORTEST_STRIDE = math.log(2), math.log(5), math.log(1.02)
QUICK = 5  # evaluations: after a step that took no more, the next is longer
MOST_STEPS = 80
WIDER = 500.0  # tolerances that may lie between the smoothed optimum and the real objective: that gap closes slowly
OTHER_BRANCH = 1e-3  # a branch that ends this far below its seed, as a share of the objective, is not the seed's


@dataclass(frozen=True, eq=False)
class Smoothed:
    """The smoothed problem's solutions, from the largest epsilon to the smallest."""

    points: tuple[Point, ...]
    sign: float
    loss: float  # the estimated share of the objective that the last control gives up to smoothing
    finished: bool

    @property
    def last(self) -> Point:
        return self.points[-1]

    @property
    def path(self) -> Extremal:
        return self.last.path

    @property
    def control(self) -> OpenLoop:
        return self.last.control

    @property
    def merit(self) -> float:
        return self.sign * self.last.objective

    @property
    def epsilons(self) -> Array:
        return np.array([point.epsilon for point in self.points])

    @property
    def values(self) -> Array:
        """The smoothed optima. They flatter the true one, and tend to it."""
        return np.array([point.value for point in self.points])

    @property
    def objectives(self) -> Array:
        """What each control earns on the real plant."""
        return np.array([point.objective for point in self.points])

    @property
    def warning(self) -> str:
        if self.finished:
            return ""
        gap = abs(self.last.value - self.last.objective)
        return f"continuation stops at epsilon = {self.last.epsilon:.3g}, within {gap:.1e} of the optimum"


def follow(family: Family, tolerance: float, final: float | None) -> Smoothed:
    """Return the best branch that starts near the family's seed."""
    best, seed = None, family.seed
    for epsilon in dict.fromkeys(max(share * family.unit, final or 0.0) for share in FIRST_EPSILONS):
        if first := family.begin(epsilon):
            branch = _descend(family, first, tolerance, final)
            best = branch if best is None or branch.merit > best.merit else best
            if best.finished and best.merit >= seed.merit - (OTHER_BRANCH + 2 * best.loss) * seed.size:
                break
    if best is None:
        raise SolveError("Newton's method does not converge for any epsilon tried")
    return best


def _descend(family: Family, first: Point, tolerance: float, final: float | None) -> Smoothed:
    points, stride = [first], FIRST_STRIDE
    loss = gap = first.gap
    for _ in range(MOST_STEPS):
        last, excess = points[-1], max(loss, gap / WIDER) / tolerance
        if finished := (last.epsilon <= final if final else excess <= 1):
            break
        # A smaller epsilon than needed only makes the flow stiffer.
        epsilon = max(last.epsilon * math.exp(-stride), final or last.epsilon / (2 * excess))
        if (point := family.step(last, epsilon)) is None:
            if (stride := math.log(last.epsilon / epsilon) / 2) < SHORTEST_STRIDE:
                break
            continue
        points.append(point)
        # If the loss is proportional to epsilon, this is what remains of it; if it falls faster, less does.
        gap, change = point.gap, abs(point.objective - last.objective) / point.size
        loss = min(gap, change / (last.epsilon / epsilon - 1))
        stride = min(stride * (1.5 if point.evaluations <= QUICK else 1), LONGEST_STRIDE)
    return Smoothed(tuple(points), family.problem.sign, loss, finished)
