"""From a coarse direct solution to a checked extremal: shoot, check, and add or drop arcs until all checks pass."""

import logging
import math
from collections import Counter, deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain

from chemobench.arrays import Array
from chemobench.core import OpenLoop, Problem
from chemobench.direct.arcs import detect_arcs, tidy
from chemobench.direct.mesh import Arc, Kind, Structure
from chemobench.direct.path import Path
from chemobench.errors import SolveError, Unsupported
from chemobench.indirect.ending import Ending
from chemobench.indirect.extremal import Extremal, Sketch
from chemobench.indirect.newton import newton
from chemobench.indirect.seeds import sketch_of
from chemobench.indirect.shooting import Shooting

from . import checks, edits
from .flows import Kinds, flows_of
from .projection import approach, projected

MOST_ATTEMPTS = 24  # past this, a finer coarse solve is the better investment
MOST_VISITS = 3  # to one sequence of arcs, from different guesses
VANISHED = 1e-3  # of the time scale
PARDON = 100.0  # a fault up to this severity is let stand if no other sequence of arcs removes it

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Checked:
    """An extremal that meets the maximum principle."""

    merit: float
    structure: Structure
    ending: Ending
    multipliers: Array
    path: Extremal
    loss: float = 0.0  # nothing is regularised

    @cached_property
    def control(self) -> OpenLoop:
        return self.path.control()

    @property
    def switch_times(self) -> tuple[float, ...]:
        return tuple(sorted(arc.start for arcs in self.structure for arc in arcs[1:]))

    @property
    def t(self) -> Array:
        return self.path.t

    @property
    def costates(self) -> Array:
        """A row for each of the times `t`. They belong to H = costates . rates + sign * running, which is maximised."""
        return self.path.costates


@dataclass(frozen=True, eq=False)
class _Attempt:
    structure: Structure
    ending: Ending
    sketch: Sketch
    hunch: bool = False  # made after a failure to converge; if it fails too, it is not varied further


class Search:
    def __init__(self, problem: Problem, tolerance: float) -> None:
        self.problem, self.tolerance, self.flows = problem, tolerance, flows_of(problem.system)
        self._bang = self.flows.legs(problem, [(Kind.MIN,) * len(problem.control_bounds)])[0]
        self._queue: deque[_Attempt] = deque()
        self._pardoned: tuple[float, Checked] | None = None
        self._reason = ""

    def run(self, seed: Path) -> Checked:
        self._begin(seed)
        visits: Counter[object] = Counter()
        while self._queue and visits.total() < MOST_ATTEMPTS:
            attempt = self._queue.popleft()
            key = attempt.ending, tuple(tuple(arc.kind for arc in arcs) for arcs in attempt.structure)
            if visits[key] < MOST_VISITS:
                visits[key] += 1
                if found := self._try(attempt):
                    return self._pruned(found)
        if self._pardoned:
            return self._pardoned[1]
        raise SolveError(self._reason)

    def _begin(self, seed: Path) -> None:
        sketch = sketch_of(seed)
        ending = Ending.read(self.problem, self._bang, seed.duration, sketch.y[-1])
        duration = ending.final_time(self.problem, seed.duration)
        structure = tuple(edits.settled(arcs, duration) for arcs in detect_arcs(seed))
        first = _Attempt(structure, ending, sketch)
        if len(structure) == 1 and not seed.mesh.control_degree:
            self._queue.extend(self._varied(first, lambda arcs: edits.reread(arcs, seed)))
        if self._possible(structure):
            self._queue.append(first)
        elif any(arc.kind == Kind.BOUNDARY for arcs in structure for arc in arcs):
            raise Unsupported("the optimum follows a state bound, which only the direct methods do")
        elif not self._queue:
            raise Unsupported("the optimum has a singular arc of higher order, or one among several controls")

    def _pruned(self, found: Checked) -> Checked:
        """Do without the shortest arcs if the checks allow. An arc of no length is a double root of the equations, and
        Newton's method stops a little short of it."""
        shortest = VANISHED * min(self.problem.time_scale, found.path.t[-1])
        structure = tuple(tidy(arcs, shortest) for arcs in found.structure)
        if structure == found.structure or not self._possible(structure):
            return found
        return self._try(_Attempt(structure, found.ending, found.path.sketch, hunch=True)) or found

    def _try(self, attempt: _Attempt) -> Checked | None:
        sequence, ends, owners = _legs(attempt.structure)
        legs = self.flows.legs(self.problem, sequence)
        shooting = Shooting(self.problem, legs, ends, attempt.ending, attempt.sketch)
        z, converged, evaluations = newton(shooting, projected(shooting), self.tolerance)
        ends = shooting.ends(z).tolist()
        moved, duration = _moved(attempt.structure, owners, ends), ends[-1]
        log.debug("%s: converged %s after %d, to %s", _spell(attempt.structure), converged, evaluations, ends)
        crossed = any(b < a - edits.TOUCHING * duration for a, b in zip([0.0, *ends], ends, strict=False))
        if crossed and duration > 0:
            self._note(attempt, "an arc comes out with a negative length")
            reordered = replace(attempt, structure=tuple(edits.settled(arcs, duration) for arcs in moved))
            others = [reordered, *self._varied(replace(attempt, structure=moved), edits.turned)]
            if converged or not attempt.hunch:
                self._queue.extendleft(others)
        if crossed or not converged:
            self._note(attempt, "Newton's method does not converge")
            if not attempt.hunch:
                self._guess(attempt)
            return None
        structure = tuple(tidy(arcs, edits.TOUCHING * duration) for arcs in moved)
        try:
            return self._check(replace(attempt, structure=structure, hunch=False), shooting, z, sequence)
        except SolveError as error:
            self._note(attempt, str(error))
            return None

    def _check(self, attempt: _Attempt, shooting: Shooting, z: Array, sequence: list[Kinds]) -> Checked | None:
        problem, pieces = self.problem, shooting.trace(z, self.tolerance)
        path = Extremal.join(pieces)
        attempt, duration = replace(attempt, sketch=path.sketch), float(shooting.ends(z)[-1])
        values, multipliers = shooting.at_end(z)[:, 0], shooting.multipliers(z)
        objective, size = path.objective(problem, values[-1])
        found = Checked(problem.sign * objective, attempt.structure, attempt.ending, multipliers, path)
        ending = attempt.ending.revised(problem, duration, values, multipliers, shooting.worth)
        fault = checks.worst_fault(
            problem, path, checks.kinds_at_samples(sequence, pieces), max(size, 1e-3 * shooting.worth)
        )
        log.debug("    objective %.12g, fault: %s", objective, fault)
        if (time := checks.breaks_legendre_clebsch(path)) is not None:
            self._note(attempt, f"the Legendre-Clebsch condition fails at t = {time:.6g}")
            self._guess(attempt)
            return None
        if checks.hamiltonian_drifts(problem, path, shooting.worth):
            self._note(attempt, "the Hamiltonian is not constant")
            return None
        if fault:
            self._note(attempt, str(fault))
            if ending == attempt.ending and fault.severity < (self._pardoned[0] if self._pardoned else PARDON):
                self._pardoned = fault.severity, found
            curved = fault.control in self.flows.hamiltonian.curved
            mended = self._varied(attempt, lambda arcs: edits.mended(arcs, fault, curved), [fault.control])
            self._queue.extendleft(reversed(mended))
        if ending != attempt.ending:
            self._note(attempt, "an end condition is broken, or its multiplier has the wrong sign")
            structure = tuple(edits.settled(arcs, ending.final_time(problem, duration)) for arcs in attempt.structure)
            self._queue.appendleft(replace(attempt, structure=structure, ending=ending))
        return None if fault or ending != attempt.ending else found

    def _guess(self, attempt: _Attempt) -> None:
        hunch, first = replace(attempt, hunch=True), approach(self.problem, self._bang, attempt.sketch.y[0])
        self._queue.extend(self._varied(hunch, lambda arcs: chain(edits.joined(arcs, first), edits.guessed(arcs))))

    def _varied(
        self, attempt: _Attempt, edit: Callable[[edits.Arcs], Iterable[edits.Arcs]], controls: Iterable[int] = ()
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


def _legs(structure: Structure) -> tuple[list[Kinds], list[float], list[int]]:
    """Merge the controls' arcs. Return the kinds on each leg, the times at which they end, and who switches there."""
    switches = sorted((arc.start, j, k) for j, arcs in enumerate(structure) for k, arc in enumerate(arcs) if k)
    sequence = [tuple(arcs[0].kind for arcs in structure)]
    for _, j, k in switches:
        sequence.append((*sequence[-1][:j], structure[j][k].kind, *sequence[-1][j + 1 :]))
    return sequence, [*(time for time, _, _ in switches), structure[0][-1].end], [j for _, j, _ in switches]


def _moved(structure: Structure, owners: list[int], ends: list[float]) -> Structure:
    """Return the same arcs with the times that shooting has found."""
    moved = []
    for j, arcs in enumerate(structure):
        times = [0.0, *(time for owner, time in zip(owners, ends, strict=False) if owner == j), ends[-1]]
        moved.append(tuple(Arc(arc.kind, times[k], times[k + 1]) for k, arc in enumerate(arcs)))
    return tuple(moved)


def _spell(structure: Structure) -> str:
    return "; ".join(" ".join(f"{arc.kind.name.lower()} {arc.end:.5g}" for arc in arcs) for arcs in structure)
