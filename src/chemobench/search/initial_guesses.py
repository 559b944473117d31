"""Initial guesses for a local solver, found by simulating trial controls on the true dynamics."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from chemobench.arrays import Array, Mask
from chemobench.compile.tape import Tape
from chemobench.core import FirstEntry, Problem
from chemobench.errors import SolveError
from chemobench.ocp.domain import bound_excess
from chemobench.ocp.scaling import Guess, Samples
from chemobench.ocp.terminal_conditions import final_times, terminal_tape

from .settings import GUESSES
from .trial_controls import HUGE, control_range, simulate_trials

_SHAPE_TIMES = np.linspace(0.05, 1, 12)


@dataclass(frozen=True, eq=False)
class InitialGuess:
    """The run of one trial control, cut off at its best final time."""

    times: Array
    values: Array  # the states and then the controls
    n_states: int
    merit: float  # the objective, with the sign that makes more better
    size: float  # the objective as it would be if none of its parts cancelled
    violation: float  # how far it is from being near to all constraints

    @property
    def duration(self) -> float:
        return float(self.times[-1])

    def sample(self, times: Array) -> Samples:
        rows = np.array([np.interp(times, self.times, column) for column in self.values.T]).T
        return Samples(rows[:, : self.n_states], rows[:, self.n_states :])


def simulated_guesses(problem: Problem, count: int, seed: int = 0) -> list[InitialGuess]:
    """Try so many controls on a problem with a finite horizon. Return the best run first, and distinct ones next."""
    rng = np.random.default_rng(seed)
    latest = final_times(problem)[1]
    span = min(4 * problem.time_scale, latest) if isinstance(problem.horizon, FirstEntry) else latest
    end = terminal_tape(problem.system).bind(problem.parameters)
    while True:
        runs = [run for rows in simulate_trials(problem, count, span, rng) if (run := _scored(problem, end, rows))]
        if span == latest or sum(not run.violation for run in runs) > count / 8:
            break
        span = min(3 * span, latest)
    if not runs:
        raise SolveError("the model is NaN or unbounded at the start for every control tried; check its formulas")
    size = sorted(run.size for run in runs)[len(runs) // 2] or 1.0
    entry = isinstance(problem.horizon, FirstEntry)
    runs.sort(key=lambda run: (run.violation * entry, GUESSES.penalty * run.violation - run.merit / size))
    near, chosen = alike(problem, runs).tolist(), list[int]()
    for k in range(len(runs)):
        if not any(near[k][other] for other in chosen):
            chosen.append(k)
    return [runs[k] for k in chosen] + [run for k, run in enumerate(runs) if k not in chosen]


def alike(problem: Problem, guesses: Sequence[Guess]) -> Mask:
    """Tell for each pair whether it would lead to one optimum. The logarithmic scale allows zero and either sign."""
    states = np.array([guess.sample(_SHAPE_TIMES * guess.duration).states for guess in guesses])
    shapes = np.arcsinh(1e3 * states / problem.state_scales)
    return np.asarray(np.abs(shapes - shapes[:, None]).mean(axis=-2).max(axis=-1) <= GUESSES.distinct)


def straight_line_guess(problem: Problem) -> InitialGuess:
    """Return the line from the start to the nearest point of the target, with the controls in mid-range.

    It obeys no dynamics, but it serves where no simple trial control comes near the target.
    """
    duration, start, scales = sum(final_times(problem)) / 2, np.array(problem.start), np.array(problem.state_scales)
    at_start = terminal_tape(problem.system)(duration, start, problem.parameters)[1:]
    values, gradients = np.split(at_start, [problem.system.n_target])
    missed = (np.arange(len(values)) < problem.system.n_equal) | (values > 0)
    slopes = np.nan_to_num(gradients.reshape(-1, len(start))[missed] * scales)
    step = np.linalg.lstsq(slopes, -np.nan_to_num(values[missed]), rcond=None)[0]
    controls = np.mean(control_range(problem), axis=0)
    line = np.array([[*start, *controls], [*(start + step * scales), *controls]])
    return InitialGuess(np.array([0.0, duration]), line, len(start), -np.inf, 0.0, np.inf)


def _scored(problem: Problem, end: Tape, rows: Array) -> InitialGuess | None:
    """Cut a run off at its best final time. The part before a breakdown may still serve."""
    n, earliest = len(problem.start), final_times(problem)[0]
    rows = np.concatenate([rows, end.map(rows[:, : 1 + n])[:, : 1 + problem.system.n_target]], axis=1)
    if not np.abs(rows[1:]).max() < HUGE:
        rows = rows[: 1 + (np.abs(rows[1:]) < HUGE).all(axis=1).argmin()]
    if len(rows) < 2:
        return None
    terminal = 2 + n + len(problem.control_bounds)
    integral, final = rows[1:, 1 + n], rows[1:, terminal]
    merits, sizes = problem.sign * (integral + final), np.abs(integral) + np.abs(final)
    violations = _violations(problem, rows[1:, 1 : 1 + n], rows[1:, terminal + 1 :])
    if isinstance(problem.horizon, FirstEntry):
        last = int(violations.argmin())
    elif rows[-1, 0] <= earliest:
        last = len(merits) - 1
    else:
        scores = merits / (np.median(sizes) or 1.0) - GUESSES.penalty * violations
        last = int(np.where(rows[1:, 0] >= earliest, scores, -np.inf).argmax())
    kept = rows[: last + 2]
    stretch = max(1.0, earliest / kept[-1, 0])
    values = np.concatenate([kept[:, 1 : 1 + n], kept[:, 2 + n : terminal]], axis=1)
    violation = float(violations[last] + 1 - 1 / stretch)
    return InitialGuess(kept[:, 0] * stretch, values, n, float(merits[last]), float(sizes[last]), violation)


def _violations(problem: Problem, states: Array, target: Array) -> Array:
    """Return how far a run is from being near to its constraints, if it ends at each sample."""
    if not (problem.system.n_target or problem.state_constrained):
        return np.zeros(len(states))
    n_equal = problem.system.n_equal
    violations = np.hstack([np.abs(target[:, :n_equal]), target[:, n_equal:]]).max(axis=1, initial=0.0)
    near = GUESSES.near * min(1.0, violations[0]) if isinstance(problem.horizon, FirstEntry) else GUESSES.near
    if problem.state_constrained:
        violations = np.maximum(violations, np.maximum.accumulate(bound_excess(problem, states).max(axis=1)))
    return np.asarray(np.maximum(violations - near, 0.0))
