"""Certify one problem: find a good control, and then prove how much better any other can be."""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass

from chemobench.certification import Attained, ProofOptions, ProvedBound, no_proof_reason, prove_bound
from chemobench.core import Problem
from chemobench.referee import Verdict

from .attempt import guarded_attempt
from .gaps import gap_unit
from .job import Job
from .proof_outcome import ProofOutcome
from .store.fingerprint import PROOF_GUIDE
from .suite.cases import MethodEntry
from .timing.stopwatch import Stopwatch
from .workers.worker import Lost, Signal

# No proof comes near a control that is only a local optimum. So these are asked in turn, until one has no doubt.
GUIDES = PROOF_GUIDE, *(MethodEntry(PROOF_GUIDE.label, name) for name in ("singular-feedback", "hjb-grid"))
GUIDES_FRACTION = 0.3  # of the time limit: after that, a doubtful control will do
LEAST_FRACTION = 0.1  # of the time limit, which is left to the proof however long a failed solve has taken
# A proof looks at its clock only between its steps, so it counts as stuck only well after its time limit.
STUCK_FACTOR, STUCK_SECONDS = 2.0, 60.0


def certify_problem(problem: Problem, options: ProofOptions, watch: Stopwatch | None = None) -> ProvedBound:
    """Prove a bound from the problem alone, with no reference value and no row. A given `watch` must be running."""
    if reason := no_proof_reason(problem):
        return ProvedBound(None, problem.sense, message=reason)
    with nullcontext(watch) if watch else Stopwatch() as watch:
        tried, seconds = _guiding_solves(problem, options.time_limit, watch)
    found = [
        Attained(value, path.t, path.states, path.controls, gap_unit(value, each.objective_scale), seconds)
        for each in tried
        if (value := each.objective) is not None and (path := each.trajectory) is not None
    ]
    if not found:
        left = max(options.time_limit - seconds, LEAST_FRACTION * options.time_limit)
        return prove_bound(problem, options.replace(time_limit=left), None)
    return prove_bound(problem, options, max(found, key=lambda each: problem.sign * each.value))


def _guiding_solves(problem: Problem, time_limit: float, watch: Stopwatch) -> tuple[list[Verdict], float]:
    """Return the verdicts and their seconds, without imports and the compiling of kernels."""
    verdicts, began = [], watch.read().wall
    for entry in GUIDES:
        with watch.one_off():
            method = entry.method()
        tried = guarded_attempt(problem, method, watch=watch)
        verdicts.append(tried.verdict)
        late = (seconds := watch.read().wall - began) > GUIDES_FRACTION * time_limit
        sure = tried.verdict.status == "ok" and not tried.message
        if sure or (late and any(each.status == "ok" for each in verdicts)):
            break
    return verdicts, seconds


@dataclass(frozen=True)
class ProofJob:
    """One case's proof, as a worker does it."""

    guide: Job  # it builds the problem, and checks the worker's code and files, as for a row
    options: ProofOptions

    @property
    def time_limit(self) -> float:
        """The seconds after which the worker is killed, in place of the methods' --timeout."""
        return STUCK_FACTOR * self.options.time_limit + STUCK_SECONDS

    def run(self, tell: Callable[[Signal], None]) -> ProofOutcome | Lost:
        return self.guide.guarded(
            tell, lambda case: ProofOutcome.of(certify_problem(case.problem, self.options, case.watch), self.options)
        )

    def outcome(self, result: ProofOutcome | Lost) -> ProofOutcome:
        """Return what is stored for the worker's answer, or for the lack of one."""
        if isinstance(result, ProofOutcome):
            return result
        stuck = f"it was stopped after {self.time_limit:g} s, long past its time limit; raise --certify-time"
        return ProofOutcome.failure(stuck if result.status == "timeout" else result.message, self.options)
