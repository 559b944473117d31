"""Find supersolutions on finer and finer splines, and the ceilings that each keeps."""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from chemobench.arrays import Array
from chemobench.checker.certificate import Model, Supersolution, Wall
from chemobench.checker.theorem import conditions, total

from .basis import Basis
from .ceilings import find_ceilings
from .knots import Losses, basis_for
from .programme import Occupation, Programme
from .settings import KNOTS, PROGRAMME, SEARCH

STALLED = "finer splines no longer improve the bound"
TOO_LARGE = "no finer spline fits in the memory"


class Goal(NamedTuple):
    """A bound is wanted that exceeds the value `attained` by at most `tolerance`. `scale` is the objective's size."""

    attained: float | None
    tolerance: float
    scale: float
    path: Occupation | None = None  # of the attained value


class Proposal(NamedTuple):
    claim: Supersolution
    excess: float  # of the programme's objective over the optimum, as far as that is known


@dataclass(eq=False)
class Refinement:
    """The search for a W on `box` that proves less than `best`. A `timeless` W does not depend on t.

    It ends early enough for the checker to go through the best one by the `deadline`.
    """

    model: Model
    box: Array
    exits: tuple[Wall, ...]
    on_leaving: float
    timeless: bool
    goal: Goal
    deadline: float
    best: float = math.inf
    reserve: float = 0.0  # the checker's time for the best
    ending: str = field(default=TOO_LARGE, init=False)

    def supersolutions(self) -> Iterator[Supersolution]:
        """Yield better and better ones, until finer splines are of no use. Raise `TimeoutError` when the time is up."""
        goal, objectives = self.goal, list[float]()
        known = [goal.path] if goal.path else []
        paths, earlier = known, None
        while _fits(basis := basis_for(self.model, self.box, self.timeless, paths, len(objectives), earlier)):
            wanted = conditions(self.model, basis.spline(np.zeros(basis.size)), self.exits, self.on_leaving)
            programme = Programme(wanted, basis, goal.scale)
            if self.best == math.inf and goal.tolerance < SEARCH.rough * goal.scale:  # in case the time runs out
                yield from self._improved(programme, SEARCH.rough * goal.scale, 1)
            yield from self._improved(programme, goal.tolerance, SEARCH.max_proofs)
            objectives.append(programme.objective)
            if self._stalled(objectives, programme.leaving):
                self.ending = STALLED
                return
            paths = [*known, programme.occupation()]
            earlier = goal.path and Losses(basis, goal.path.points, programme.losses(goal.path))

    def _stalled(self, objectives: list[float], leaving: float) -> bool:
        """Whether the last finer splines gained little. One is enough to tell if the best path leaves the box."""
        back = 1 if leaving > SEARCH.leaving else 3
        if len(objectives) <= back:
            return False
        gain, attained = objectives[-1 - back] - objectives[-1], self.goal.attained
        if attained is None:
            return gain < self.goal.tolerance
        excess = objectives[-1] - attained
        return excess > self.goal.tolerance and gain < SEARCH.least_gain * excess

    def _improved(self, programme: Programme, tolerance: float, attempts: int) -> Iterator[Supersolution]:
        """Find the ceilings of the programme's W. While this spline can do better, mend what they show, and repeat."""
        began = time.monotonic()
        for _ in range(attempts):
            proposal, excess = self._converged(programme, tolerance)
            allowed, gain, before = max(tolerance, excess), self.best - total(proposal), time.monotonic()
            if gain <= SEARCH.least_gain * allowed:
                return
            until = min(self.deadline - self.reserve, (before + self.deadline) / 2)
            found = find_ceilings(programme.conditions, proposal, min(SEARCH.enclosure * allowed, gain / 2), until)
            bound, now = total(found.claim), time.monotonic()
            if bound < self.best:
                self.best, self.reserve = bound, now - before
                yield found.claim
            time_for_finer = now + SEARCH.next_cost * (now - began) < self.deadline - self.reserve
            spent = bound - programme.objective < allowed
            if (
                spent
                if self.goal.attained is None
                else excess > SEARCH.hopeful * tolerance and (time_for_finer or spent)
            ):
                return
            programme.include(found.breaches)

    def _converged(self, programme: Programme, tolerance: float) -> Proposal:
        """Lower the duality gap until the bound is near enough, or the spline allows no better.

        Then hold the gap until the samples show no violation, twice running.
        """
        calm, held, gap, attained = 0, 0, programme.gap, self.goal.attained
        best, least, excess = programme.proposal(), math.inf, math.inf
        history: list[tuple[float, float]] = []
        for _ in range(SEARCH.max_iterations):
            if time.monotonic() > self.deadline - self.reserve:
                raise TimeoutError
            programme.iterate(gap, thorough=calm > 0)
            gap, violation = programme.gap, programme.violation
            excess = gap / 4 if attained is None else programme.objective - attained
            near = excess < SEARCH.near * tolerance
            history.append((gap, excess))
            limited = attained is not None and self._limited(programme, history)
            if not (near or limited):
                gap = min(max(violation, SEARCH.reduction * gap), gap)
            calm = calm + 1 if (near or limited) and violation < SEARCH.calm * max(tolerance, excess) else 0
            held += limited and not near
            if calm or programme.objective + violation < least:
                best, least = programme.proposal(), programme.objective + violation
            if calm >= 2 or held >= SEARCH.patience:
                break
        return Proposal(best, excess)

    def _limited(self, programme: Programme, history: list[tuple[float, float]]) -> bool:
        """Whether it is the spline that causes the excess, and not the duality gap. `history` has each of the two."""
        gap, excess = history[-1]
        earlier = [then for wider, then in history if wider > 3 * gap]
        settled = gap < min(5 * excess, (excess + self.goal.scale) / 10)  # before that, the estimate says little
        return settled and programme.barrier_cost < excess / 4 and bool(earlier) and earlier[-1] < 1.5 * excess


def _fits(basis: Basis) -> bool:
    """The band is there twice. There are rows for two controls, with room for as many more."""
    density = PROGRAMME.flat_density**2 if np.count_nonzero(basis.degrees) <= 2 else PROGRAMME.solid_density**3
    numbers = basis.size * (2 * int(basis.offsets.max()) + 4 * density * (len(basis.offsets) + 16))
    return 8e-6 * numbers < KNOTS.max_megabytes
