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
from .indicators import error_indicators
from .knots import basis_for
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
    _objectives: list[float] = field(default_factory=list, init=False)  # of the coarser splines

    def supersolutions(self) -> Iterator[Supersolution]:
        """Yield better and better ones, until finer splines are of no use. Raise `TimeoutError` when the time is up."""
        goal, earlier = self.goal, None
        known = [goal.path] if goal.path else []
        paths = known
        while _fits(basis := basis_for(self.model, self.box, self.timeless, paths, len(self._objectives), earlier)):
            wanted = conditions(self.model, basis.spline(np.zeros(basis.size)), self.exits, self.on_leaving)
            programme = Programme(wanted, basis, goal.scale)
            if self.best == math.inf and goal.tolerance < SEARCH.rough * goal.scale:  # in case the time runs out
                yield from self._improved(programme, SEARCH.rough * goal.scale, 1)
            for tolerance in self._milestones():
                if tolerance == goal.tolerance or self._excess() > tolerance:
                    yield from self._improved(programme, tolerance, SEARCH.max_proofs)
                if self._excess() > tolerance:
                    break
            if self._stalled(programme):
                self.ending = STALLED
                return
            self._objectives.append(programme.objective)
            paths, earlier = [*known, programme.occupation()], error_indicators(self.model, programme, goal.path)

    def _milestones(self) -> list[float]:
        """The tolerances to reach in turn, so that a goal which takes too long does not cost the easier ones."""
        easier = [gap * self.goal.scale for gap in SEARCH.milestones] if self.goal.attained is not None else []
        return [*(each for each in easier if each > 2 * self.goal.tolerance), self.goal.tolerance]

    def _excess(self) -> float:
        return math.inf if self.goal.attained is None else self.best - self.goal.attained

    def _stalled(self, programme: Programme) -> bool:
        """Whether the last finer splines gained little. One is enough to tell if the best path leaves the box."""
        back = 1 if programme.leaving > SEARCH.leaving else SEARCH.stalled_splines
        if len(self._objectives) < back:
            return False
        gain, attained = self._objectives[-back] - programme.objective, self.goal.attained
        if attained is None:
            return gain < self.goal.tolerance
        excess = programme.objective - attained
        return excess > self.goal.tolerance and gain < SEARCH.least_gain * excess

    def _improved(self, programme: Programme, tolerance: float, attempts: int) -> Iterator[Supersolution]:
        """Find the ceilings of the programme's W. While this spline can do better, mend what they show, and repeat."""
        began = time.monotonic()

        def time_for(finer: int) -> bool:
            now = time.monotonic()
            return now + (now - began) * SEARCH.next_cost**finer < self.deadline - self.reserve

        for _ in range(attempts):
            proposal, excess = self._converged(programme, tolerance)
            allowed, gain, before = max(tolerance, excess), self.best - total(proposal), time.monotonic()
            too_coarse = excess > SEARCH.hopeful * tolerance
            if gain <= SEARCH.least_gain * allowed or (too_coarse and self._promising(programme) and time_for(3)):
                return
            until = min(self.deadline - self.reserve, (before + self.deadline) / 2)
            found = find_ceilings(programme.conditions, proposal, min(SEARCH.enclosure * allowed, gain / 2), until)
            if improved := (bound := total(found.claim)) < self.best:
                self.best, self.reserve = bound, time.monotonic() - before
                yield found.claim
            spent = bound - programme.objective < allowed
            if (spent and self.goal.attained is None) or (too_coarse and (spent or time_for(1))):
                return
            if not (improved or any(each.size for each in found.breaches)):  # nothing to mend
                return
            programme.include(found.breaches)

    def _promising(self, programme: Programme) -> bool:
        """Whether there is a bound already, and a finer spline is sure to be tried: this one need not be proved."""
        fine = programme.basis.size > KNOTS.always_proved
        return self.best < math.inf and not (fine or self.exits or self._stalled(programme))

    def _converged(self, programme: Programme, tolerance: float) -> Proposal:
        """Lower the duality gap until the bound is near enough, or the spline allows no better.

        Then hold the gap until the samples show no violation, twice running.
        """
        calm, held, gap, attained = 0, 0, programme.gap, self.goal.attained
        best, least, excess = programme.proposal(), math.inf, math.inf
        for _ in range(SEARCH.max_iterations):
            if time.monotonic() > self.deadline - self.reserve:
                raise TimeoutError
            programme.iterate(gap, thorough=calm > 0)
            gap, violation = programme.gap, programme.violation
            excess = gap / 4 if attained is None else programme.objective - attained
            near = excess < SEARCH.near * tolerance
            limited = attained is not None and self._limited(programme, attained)
            if not (near or limited):
                gap = min(max(violation, SEARCH.reduction * gap), gap)
            calm = calm + 1 if (near or limited) and violation < SEARCH.calm * max(tolerance, excess) else 0
            held += limited and not near
            if calm or programme.objective + violation < least:
                best, least = programme.proposal(), programme.objective + violation
            if calm >= 2 or held >= SEARCH.patience:
                break
        return Proposal(best, excess)

    def _limited(self, programme: Programme, attained: float) -> bool:
        """Whether it is the spline that causes the excess, and not the duality gap."""
        gap, excess = programme.gap, programme.objective - attained
        earlier = [objective - attained for wider, objective in programme.history if wider > 3 * gap]
        settled = gap < min(5 * excess, (excess + self.goal.scale) / 10)  # before that, the estimate says little
        return settled and programme.barrier_cost < excess / 4 and bool(earlier) and earlier[-1] < 1.5 * excess


def _fits(basis: Basis) -> bool:
    """The band is there twice. There are rows for two controls, with room for as many more."""
    density = PROGRAMME.flat_density**2 if np.count_nonzero(basis.degrees) <= 2 else PROGRAMME.solid_density**3
    numbers = basis.size * (2 * int(basis.offsets.max()) + 4 * density * (len(basis.offsets) + 16))
    return 8e-6 * numbers < KNOTS.max_megabytes
