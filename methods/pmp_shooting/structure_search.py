"""From a coarse direct solution to a checked extremal: shoot, check, and add or drop arcs until all checks pass."""

import logging
import math
from collections import Counter, deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from chemobench.arrays import Array
from chemobench.core import OpenLoop, Problem
from chemobench.direct.switching_structure import structure_of
from chemobench.direct.transcription.solution import NlpSolution
from chemobench.errors import SolveError, Unsupported
from chemobench.indirect.coarse_solutions import guess_from
from chemobench.indirect.extremal import Extremal, ExtremalGuess
from chemobench.indirect.newton import newton
from chemobench.indirect.shooting import Shooting
from chemobench.ocp.arcs import Arc, Arcs, Kind, Structure, fitted, merged, switch_times
from chemobench.ocp.terminal_conditions import ActiveSet
from chemobench.search.multi_start import Counts

from . import checks
from .arc_corrections import after_divergence, after_fault, after_negative_length
from .flows import LegKinds, flows_of
from .projection import projected
from .settings import SEARCH

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Checked:
    """An extremal that meets the maximum principle: the `details` of a solution by pmp-shooting.

    Args:
        merit: the objective, with the sign that makes more better.
        structure: the arcs of each control, each with `kind`, `start` and `end`.
        ending: the terminal constraints that are `active`, and whether the final time is free.
        multipliers: of the terminal constraints, and then of the upper and the lower state bounds at the end.
        path: `states`, `costates`, `controls`, `switching` and `hamiltonian`, with a row for each of the times `t`.
        loss: zero, since nothing is regularised.

    >>> tank = chemobench.problem("biogas", growth="1.2*s/(7.1 + s)", s_in=10, d_max=0.7, x0=1, s0=4.5, horizon=2.5)
    >>> extremal = chemobench.solve(tank, "pmp-shooting").solution.details
    >>> [arc.kind for arc in extremal.structure[0]], extremal.costates.shape[1]
    (['max', 'min', 'free'], 2)
    """

    merit: float
    structure: Structure
    ending: ActiveSet
    multipliers: Array
    path: Extremal
    loss: float = 0.0

    @cached_property
    def control(self) -> OpenLoop:
        """The controls, as one polynomial for each step of the integrator."""
        return self.path.control()

    @property
    def switch_times(self) -> tuple[float, ...]:
        """The times at which some control starts a new arc, in order."""
        return switch_times(self.structure)

    @property
    def t(self) -> Array:
        """The times of the samples, with shape (samples,)."""
        return self.path.t

    @property
    def costates(self) -> Array:
        """Shape (samples, states). They belong to H = costates . rates + sign * running, which is maximised."""
        return self.path.costates


@dataclass(frozen=True, eq=False)
class _Attempt:
    structure: Structure
    active_set: ActiveSet
    guess: ExtremalGuess
    speculative: bool = False  # made after a failure to converge; if it fails too, it is not varied further


class StructureSearch:
    def __init__(self, problem: Problem, tolerance: float, counts: Counts) -> None:
        self.counts = counts
        self.problem, self.tolerance, self.flows = problem, tolerance, flows_of(problem.system)
        self._queue: deque[_Attempt] = deque()
        self._reason = ""

    def run(self, coarse: NlpSolution) -> Checked:
        self._queue.append(self._first_attempt(coarse))
        visits: Counter[object] = Counter()
        while self._queue and visits.total() < SEARCH.max_attempts:
            attempt = self._queue.popleft()
            key = attempt.active_set, tuple(tuple(arc.kind for arc in arcs) for arcs in attempt.structure)
            if visits[key] < SEARCH.max_visits:
                visits[key] += 1
                if found := self._try(attempt):
                    return self._pruned(found)
        raise SolveError(self._reason)

    def _first_attempt(self, coarse: NlpSolution) -> _Attempt:
        problem, guess = self.problem, guess_from(coarse)
        (bang,) = self.flows.legs(problem, [(Kind.MIN,) * len(problem.control_bounds)])
        active_set = ActiveSet.of_guess(problem, coarse.duration, bang.terminal_values(coarse.duration, guess.y[-1]))
        duration = active_set.final_time(problem, coarse.duration)
        structure = tuple(fitted(arcs, duration) for arcs in structure_of(coarse))
        if any(arc.kind == Kind.BOUNDARY for arcs in structure for arc in arcs):
            raise Unsupported("the optimum follows a state bound, which only the direct methods do")
        if not self._possible(structure):
            raise Unsupported("the optimum has a singular arc of higher order, or one among several controls")
        return _Attempt(structure, active_set, guess)

    def _pruned(self, found: Checked) -> Checked:
        """Do without the shortest arcs if the checks allow. An arc of no length is a double root of the equations, and
        Newton's method stops a little short of it."""
        shortest = SEARCH.vanished * min(self.problem.time_scale, found.path.t[-1])
        structure = tuple(merged(arcs, shortest) for arcs in found.structure)
        if structure == found.structure or not self._possible(structure):
            return found
        return self._try(_Attempt(structure, found.ending, found.path.as_guess, speculative=True)) or found

    def _try(self, attempt: _Attempt) -> Checked | None:
        sequence, ends, switching = _legs(attempt.structure)
        legs = self.flows.legs(self.problem, sequence)
        shooting = Shooting(self.problem, legs, ends, attempt.active_set, attempt.guess)
        z, converged, evaluations = newton(shooting, projected(shooting), self.tolerance, self.counts)
        ends = shooting.ends(z).tolist()
        moved, duration = _moved(attempt.structure, switching, ends), ends[-1]
        log.debug("%s: converged %s after %d, to %s", _spell(attempt.structure), converged, evaluations, ends)
        crossed = any(b < a - SEARCH.same_time * duration for a, b in zip([0.0, *ends], ends, strict=False))
        if crossed and duration > 0:
            self._note(attempt, "an arc comes out with a negative length")
            if converged or not attempt.speculative:
                self._queue.appendleft(replace(attempt, structure=tuple(fitted(arcs, duration) for arcs in moved)))
                self._queue.extendleft(self._varied(replace(attempt, structure=moved), after_negative_length))
        if crossed or not converged:
            self._note(attempt, "Newton's method does not converge")
            if not attempt.speculative:
                self._speculate(attempt)
            return None
        structure = tuple(merged(arcs, SEARCH.same_time * duration) for arcs in moved)
        try:
            return self._check(replace(attempt, structure=structure, speculative=False), shooting, z, sequence)
        except SolveError as error:
            self._note(attempt, str(error))
            return None

    def _check(self, attempt: _Attempt, shooting: Shooting, z: Array, sequence: list[LegKinds]) -> Checked | None:
        problem, pieces = self.problem, shooting.trace(z, self.tolerance)
        path = Extremal.join(pieces)
        attempt, duration = replace(attempt, guess=path.as_guess), float(shooting.ends(z)[-1])
        end = shooting.terminal_values(z)
        objective, size = path.objective(problem, end.objective)
        found = Checked(problem.sign * objective, attempt.structure, attempt.active_set, shooting.multipliers(z), path)
        active_set = shooting.revised_active_set(z, end)
        kinds = np.repeat(sequence, [len(piece.t) for piece in pieces], axis=0)
        fault = checks.worst_fault(problem, path, kinds, max(size, 1e-3 * shooting.objective_size))
        log.debug("    objective %.12g, fault: %s", objective, fault)
        if (time := checks.breaks_legendre_clebsch(path)) is not None:
            self._note(attempt, f"the Legendre-Clebsch condition fails at t = {time:.6g}")
            self._speculate(attempt)
            return None
        if checks.hamiltonian_drifts(problem, path, shooting.objective_size):
            self._note(attempt, "the Hamiltonian is not constant")
            return None
        if fault:
            self._note(attempt, str(fault))
            edit = partial(after_fault, fault=fault, curved=fault.control in self.flows.hamiltonian.curved)
            self._queue.extendleft(reversed(self._varied(attempt, edit, [fault.control])))
        if active_set != attempt.active_set:
            self._note(attempt, "a terminal condition is violated, or its multiplier has the wrong sign")
            structure = tuple(fitted(arcs, active_set.final_time(problem, duration)) for arcs in attempt.structure)
            self._queue.appendleft(replace(attempt, structure=structure, active_set=active_set))
        return None if fault or active_set != attempt.active_set else found

    def _speculate(self, attempt: _Attempt) -> None:
        self._queue.extend(self._varied(replace(attempt, speculative=True), after_divergence))

    def _varied(
        self, attempt: _Attempt, edit: Callable[[Arcs], Iterable[Arcs]], controls: Iterable[int] = ()
    ) -> list[_Attempt]:
        """Return the attempts that an edit of one control's arcs leads to."""
        old = attempt.structure
        new = [(*old[:j], arcs, *old[j + 1 :]) for j in controls or range(len(old)) for arcs in edit(old[j])]
        return [replace(attempt, structure=each) for each in dict.fromkeys(new) if self._possible(each)]

    def _possible(self, structure: Structure) -> bool:
        for j, (arcs, (low, high)) in enumerate(zip(structure, self.problem.control_bounds, strict=True)):
            allowed = {Kind.MIN: low > -math.inf, Kind.MAX: high < math.inf, Kind.FREE: self.flows.can_be_free(j)}
            if not (arcs and all(allowed.get(arc.kind) for arc in arcs)):
                return False
        return True

    def _note(self, attempt: _Attempt, reason: str) -> None:
        """Keep the first reason for the message: it concerns the arcs that the coarse solve shows."""
        self._reason = self._reason or f"with the arcs '{_spell(attempt.structure)}', {reason}"


class _Legs(NamedTuple):
    """The arcs of all controls, merged."""

    kinds: list[LegKinds]
    ends: list[float]
    switching: list[int]  # the control that switches at each end but the last


def _legs(structure: Structure) -> _Legs:
    switches = sorted((arc.start, j, k) for j, arcs in enumerate(structure) for k, arc in enumerate(arcs) if k)
    sequence = [tuple(arcs[0].kind for arcs in structure)]
    for _, j, k in switches:
        sequence.append((*sequence[-1][:j], structure[j][k].kind, *sequence[-1][j + 1 :]))
    return _Legs(sequence, [*(time for time, _, _ in switches), structure[0][-1].end], [j for _, j, _ in switches])


def _moved(structure: Structure, switching: list[int], ends: list[float]) -> Structure:
    """Return the same arcs with the times that shooting has found."""
    moved = []
    for j, arcs in enumerate(structure):
        times = [0.0, *(time for owner, time in zip(switching, ends, strict=False) if owner == j), ends[-1]]
        moved.append(tuple(Arc(arc.kind, times[k], times[k + 1]) for k, arc in enumerate(arcs)))
    return tuple(moved)


def _spell(structure: Structure) -> str:
    return "; ".join(" ".join(f"{arc.kind} {arc.end:.5g}" for arc in arcs) for arcs in structure)
