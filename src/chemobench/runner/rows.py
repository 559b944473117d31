"""What is kept of a solve: plain numbers and text that can be sent, stored and tabulated."""

import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal, TypeVar

import numpy as np

from chemobench.arrays import Array

from .gaps import common_scale, relative_shortfall, reported_gap
from .proof_outcome import ProofOutcome

if TYPE_CHECKING:
    from chemobench.core import Problem
    from chemobench.referee import Status, Verdict

    from .attempt import Attempt

STATUSES: "tuple[Status, ...]" = ("ok", "unsupported", "infeasible", "failed", "timeout")
MAX_SAMPLES = 50_000  # of a stored trajectory: a few megabytes as text
MAX_SWITCH_TIMES = 50  # more is chatter, which `arcs` counts
MAX_MESSAGE = 2_000  # characters
MAX_ILLUSTRATED = 200  # cases whose paths the report draws; more would make it slow to open
MAX_ILLUSTRATED_OF_SWEEP = 25

# Fields of `Solution` that are kept among a row's further `columns`, where a plug-in's figure of that name comes first.
SOLVER_COUNTS = ("iterations", "starts", "optima", "hits")

GapFrom = Literal["reference", "best row", "itself"]
T = TypeVar("T")
K = TypeVar("K", bound=Hashable)


@dataclass(frozen=True, eq=False)
class Trace:
    """A replayed path. Its columns are t, the states, the controls and, where known, their switching functions."""

    states: tuple[str, ...]
    controls: tuple[str, ...]
    values: Array

    @classmethod
    def of(cls, verdict: "Verdict") -> "Trace | None":
        if (path := verdict.trajectory) is None:
            return None
        states, controls = (
            [k for k, name in enumerate(names) if name not in path.auxiliary]
            for names in (path.state_names, path.control_names)
        )
        switching = [] if verdict.switching is None else [verdict.switching[:, controls]]
        values = np.column_stack([path.t, path.states[:, states], path.controls[:, controls], *switching])
        names = tuple(path.state_names[k] for k in states), tuple(path.control_names[k] for k in controls)
        return cls(*names, values).thinned(MAX_SAMPLES)

    @property
    def names(self) -> tuple[str, ...]:
        return ("t", *self.states, *self.controls)

    @property
    def switching(self) -> Array:
        return self.values[:, len(self.names) :]

    def thinned(self, limit: int) -> "Trace":
        """Keep about `limit` samples: both ends, and both sides of each jump unless there are too many."""
        if len(self.values) <= limit:
            return self
        jumps = np.flatnonzero(np.diff(self.values[:, 0]) == 0)
        jumps = jumps if len(jumps) <= limit else jumps[:0]
        even = np.linspace(0, len(self.values) - 1, limit).round().astype(int)
        return Trace(self.states, self.controls, self.values[np.unique(np.concatenate([even, jumps, jumps + 1]))])


@dataclass(frozen=True)  # no slots, which are five times slower to pickle
class SolveOutcome:
    """The result of one method on one case, as far as it depends on no other row."""

    status: "Status"
    message: str = ""
    sign: float = 1.0  # 1 where more is better, -1 where less is
    objective: float | None = None
    claimed: float | None = None
    violation: float | None = None
    pmp_residual: float | None = None
    arcs: str = ""
    switch_times: tuple[float, ...] = ()
    setup_s: float | None = None
    solve_s: float | None = None
    solve_spread_s: float | None = None  # the slowest repeat less the fastest
    repeats: int | None = None
    columns: Mapping[str, float | None] = field(default_factory=dict)
    trace: Trace | None = None
    online_s: float | None = None  # the part of `solve_s` that was spent during the replay
    replay_error: float | None = None
    objective_scale: float | None = None  # the objective's typical size, which says what is zero to rounding

    @classmethod
    def of(cls, problem: "Problem", tried: "Attempt", columns: Mapping[str, float], keep_trace: bool) -> "SolveOutcome":
        verdict, solution, times = tried.verdict, tried.solution, tried.solve_times
        chosen = {f"chosen_{name}": value for name, value in verdict.chosen.items()}
        extra = {**columns, **(solution.columns if solution else {}), **chosen}
        given = {name: getattr(solution, name, None) for name in SOLVER_COUNTS}
        counts = {name: int(value) for name, value in given.items() if isinstance(value, int | np.integer)}
        return cls(
            status=verdict.status,
            message=tried.message[:MAX_MESSAGE].encode(errors="replace").decode(),
            sign=problem.sign,
            objective=as_number(verdict.objective),
            claimed=as_number(solution.claimed) if solution else None,
            violation=as_number(verdict.violation),
            pmp_residual=as_number(verdict.pmp_residual),
            arcs=verdict.arcs,
            switch_times=verdict.switch_times[:MAX_SWITCH_TIMES],
            setup_s=tried.setup_s,
            solve_s=tried.solve_s,
            solve_spread_s=max(times) - min(times) if len(times) > 1 else None,
            repeats=len(times) or None,
            columns=counts | {str(name): as_number(value) for name, value in extra.items()},
            trace=Trace.of(verdict) if keep_trace else None,
            online_s=as_number(tried.online_s),
            replay_error=as_number(verdict.replay_error),
            objective_scale=as_number(verdict.objective_scale),
        )

    @property
    def acceptable(self) -> bool:
        return self.status in ("ok", "unsupported")


@dataclass(frozen=True, slots=True)
class Heading:
    """Which case and which method a row is about."""

    case: str
    problem: str
    method: str  # the label
    method_name: str
    family: str  # the `[[case]]` table that it comes from: the cases of a sweep share one
    swept: Mapping[str, Any] = field(default_factory=dict)
    reference: float | None = None
    digits: int | None = None  # how many of the reference's digits are trusted


@dataclass(frozen=True, slots=True)
class Row:
    heading: Heading
    outcome: SolveOutcome
    gap: float | None  # as in results.csv: 0 if it is from the row itself, and absolute if it is from zero
    gap_from: GapFrom | None = None
    relative_gap: float | None = None  # what rankings use: free of units, and None if it is from the row itself
    proof: ProofOutcome | None = None  # of its case
    proved_gap: float | None = None  # from that proof's bound; like `gap`, it is absolute if it is from zero

    @property
    def beyond_bound(self) -> bool:
        return self.proved_gap is not None and self.proved_gap < 0

    @property
    def message(self) -> str:
        """The outcome's message, and a warning if the objective is better than the proved bound allows."""
        if not self.beyond_bound:
            return self.outcome.message
        warning = (
            "the objective passes the proved bound, so proved_gap is negative; a violation that the referee accepts "
            f"(here {self.outcome.violation or 0:.1e}) or the error of the replay can cause a gap of about its own "
            "size, and a much larger one is a fault in chemobench, so please report it"
        )
        return "; ".join(filter(None, (self.outcome.message, warning)))

    @property
    def measured_gap(self) -> float | None:
        """The gap that tables show: none where there is nothing to measure it from."""
        return None if self.gap_from == "itself" else self.gap


def rank(
    results: Sequence[tuple[Heading, SolveOutcome]], proofs: Mapping[str, ProofOutcome] | None = None
) -> list[Row]:
    """Give each result its gap: the relative shortfall from the reference, else from the case's best `ok` row.

    Where its case has a bound among the `proofs`, it gets a proved gap from that too.
    """
    scores: dict[str, list[float]] = {}
    scales: dict[str, float | None] = {}
    for heading, outcome in results:
        if outcome.objective is not None:
            scores.setdefault(heading.case, []).append(outcome.sign * outcome.objective)
            scales[heading.case] = common_scale(outcome.objective_scale, scales.get(heading.case))

    def ranked(heading: Heading, outcome: SolveOutcome) -> Row:
        proof = proofs.get(heading.case) if proofs else None
        if outcome.objective is None:
            return Row(heading, outcome, None, proof=proof)
        scale, proved = scales[heading.case], None
        if proof and proof.bound is not None:
            proved = reported_gap(outcome.objective, proof.bound, outcome.sign, scale, proof.attained)
        gap_from: GapFrom
        if heading.reference is not None:
            best, gap_from = heading.reference, "reference"
        elif len(scores[heading.case]) > 1:
            best, gap_from = outcome.sign * max(scores[heading.case]), "best row"
        else:
            return Row(heading, outcome, 0.0, "itself", None, proof, proved)
        relative = relative_shortfall(outcome.objective, best, outcome.sign, scale)
        gap = reported_gap(outcome.objective, best, outcome.sign, scale)
        return Row(heading, outcome, gap, gap_from, relative, proof, proved)

    return [ranked(heading, outcome) for heading, outcome in results]


def grouped(items: Iterable[T], key: Callable[[T], K]) -> dict[K, list[T]]:
    groups: dict[K, list[T]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return groups


def sample_cases(families: Iterable[Sequence[str]]) -> list[str]:
    """Choose the cases that the report draws: all of a small suite, and an even spread of a large one."""

    def spread(names: Sequence[str], limit: int) -> list[str]:
        return [names[k] for k in np.unique(np.linspace(0, len(names) - 1, min(len(names), limit)).round().astype(int))]

    return spread([name for names in families for name in spread(names, MAX_ILLUSTRATED_OF_SWEEP)], MAX_ILLUSTRATED)


def as_number(value: Any) -> float | None:
    """Return a plain float, or None for NaN and for whatever is not one number."""
    try:
        number = float(value.item() if isinstance(value, np.ndarray) else value)
    except (TypeError, ValueError, OverflowError):
        return None
    return None if math.isnan(number) else number
