"""Starting points for a solver, found by simulating simple strategies on the true dynamics."""

from dataclasses import dataclass
from functools import lru_cache

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from chemobench.arrays import Array
from chemobench.core import FirstEntry, Problem, System
from chemobench.errors import SolveError
from chemobench.numerics.tape import Tape

from . import strategies
from .programme import final_times
from .scaling import Guess

NEAR = 1e-2  # the scaled distance at which a guess counts as meeting a constraint
PENALTY = 10.0  # in sizes of the objective, for a scaled miss of one
UNLIKE = 0.2  # the mean logarithmic distance between the states of two guesses that are both worth a solve
_SHAPE_TIMES = np.linspace(0.05, 1, 12)


@dataclass(frozen=True, eq=False)
class Simulated:
    """The run of one strategy, cut off at its best final time."""

    times: Array
    values: Array  # the states and then the controls
    n_states: int
    merit: float  # the objective, with the sign that makes more better
    size: float  # the objective as it would be if none of its parts cancelled
    miss: float  # how far it is from being `NEAR` to all constraints

    @property
    def duration(self) -> float:
        return float(self.times[-1])

    def sample(self, times: Array) -> tuple[Array, Array]:
        rows = np.array([np.interp(times, self.times, column) for column in self.values.T]).T
        return rows[:, : self.n_states], rows[:, self.n_states :]


def simulated_guesses(problem: Problem, count: int, seed: int = 0) -> list[Simulated]:
    """Try so many strategies on a problem with a finite horizon. Return the best run first, and unlike ones next."""
    rng = np.random.default_rng(seed)
    latest = final_times(problem)[1]
    span = min(4 * problem.time_scale, latest) if isinstance(problem.horizon, FirstEntry) else latest
    ending = ending_tape(problem.system).bind(problem.parameters)
    while True:
        runs = [run for rows in strategies.runs(problem, count, span, rng) if (run := _scored(problem, ending, rows))]
        if span == latest or sum(not run.miss for run in runs) > count / 8:
            break
        span = min(3 * span, latest)
    if not runs:
        raise SolveError("the model is NaN or unbounded at the start for every control tried; check its formulas")
    size = sorted(run.size for run in runs)[len(runs) // 2] or 1.0
    entry = isinstance(problem.horizon, FirstEntry)
    runs.sort(key=lambda run: (run.miss * entry, PENALTY * run.miss - run.merit / size))
    return _unlike_first(problem, runs)


def straight_guess(problem: Problem) -> Simulated:
    """Return the line from the start to the nearest point of the target, with the controls in mid-range.

    It obeys no dynamics, but it serves where no simple strategy comes near the target.
    """
    duration, start, scales = sum(final_times(problem)) / 2, np.array(problem.start), np.array(problem.state_scales)
    rows, slopes = (each.full() for each in _linear_target(problem.system)(duration, start, problem.parameters))
    missed = (np.arange(len(rows)) < problem.system.n_equal) | (rows.ravel() > 0)
    step = np.linalg.lstsq(np.nan_to_num(slopes[missed] * scales), -np.nan_to_num(rows[missed, 0]), rcond=None)[0]
    controls = np.mean(strategies.control_range(problem), axis=0)
    values = np.array([[*start, *controls], [*(start + step * scales), *controls]])
    return Simulated(np.array([0.0, duration]), values, len(start), -np.inf, 0.0, np.inf)


@lru_cache(maxsize=64)
def _linear_target(system: System) -> ca.Function:
    t, x, _, p = system.symbols()
    return ca.Function("target", [t, x, p], [system.target(t, x, p), ca.jacobian(system.target(t, x, p), x)])


def shape(problem: Problem, guess: Guess) -> Array:
    """Return the states at a few times, on a logarithmic scale that allows zero and either sign."""
    states = guess.sample(_SHAPE_TIMES * guess.duration)[0]
    return np.asarray(np.arcsinh(1e3 * states / problem.state_scales))


def alike(shapes: Array, one: Array) -> NDArray[np.bool_]:
    """Tell which of the shapes are so near to one that they would lead to the same optimum."""
    return np.asarray(np.abs(shapes - one).mean(axis=-2).max(axis=-1) <= UNLIKE)


def _unlike_first(problem: Problem, runs: list[Simulated]) -> list[Simulated]:
    shapes = np.array([shape(problem, run) for run in runs])
    near = alike(shapes, shapes[:, None]).tolist()
    chosen: list[int] = []
    for k in range(len(runs)):
        if not any(near[k][other] for other in chosen):
            chosen.append(k)
    return [runs[k] for k in chosen] + [run for k, run in enumerate(runs) if k not in chosen]


@lru_cache(maxsize=64)
def ending_tape(system: System) -> Tape:
    t, x, _, p = system.symbols()
    return Tape.record([t, x, p], [system.terminal(t, x, p), system.target(t, x, p)])


def _scored(problem: Problem, ending: Tape, rows: Array) -> Simulated | None:
    """Cut a run off at its best final time. The part before a breakdown may still serve."""
    n, earliest = len(problem.start), final_times(problem)[0]
    rows = np.concatenate([rows, ending.map(rows[:, : 1 + n])], axis=1)
    if not np.abs(rows[1:]).max() < strategies.FAR:
        rows = rows[: 1 + (np.abs(rows[1:]) < strategies.FAR).all(axis=1).argmin()]
    if len(rows) < 2:
        return None
    terminal = 2 + n + len(problem.control_bounds)
    integral, final = rows[1:, 1 + n], rows[1:, terminal]
    merits, sizes = problem.sign * (integral + final), np.abs(integral) + np.abs(final)
    misses = _misses(problem, rows[1:, 1 : 1 + n], rows[1:, terminal + 1 :])
    if isinstance(problem.horizon, FirstEntry):
        last = int(misses.argmin())
    elif rows[-1, 0] <= earliest:
        last = len(merits) - 1
    else:
        scores = merits / (np.median(sizes) or 1.0) - PENALTY * misses
        last = int(np.where(rows[1:, 0] >= earliest, scores, -np.inf).argmax())
    kept = rows[: last + 2]
    stretch = max(1.0, earliest / kept[-1, 0])
    values = np.concatenate([kept[:, 1 : 1 + n], kept[:, 2 + n : terminal]], axis=1)
    miss = float(misses[last] + 1 - 1 / stretch)
    return Simulated(kept[:, 0] * stretch, values, n, float(merits[last]), float(sizes[last]), miss)


def _misses(problem: Problem, states: Array, target: Array) -> Array:
    """Return how far a run is from being near to its constraints, if it ends at each sample."""
    if not (problem.system.n_target or problem.state_constrained):
        return np.zeros(len(states))
    n_equal = problem.system.n_equal
    misses = np.hstack([np.abs(target[:, :n_equal]), target[:, n_equal:]]).max(axis=1, initial=0.0)
    near = NEAR * min(1.0, misses[0]) if isinstance(problem.horizon, FirstEntry) else NEAR
    if problem.state_constrained:
        excess = np.abs(states - np.clip(states, *np.array(problem.state_bounds).T)) / problem.state_scales
        misses = np.maximum(misses, np.maximum.accumulate(excess.max(axis=1)))
    return np.asarray(np.maximum(misses - near, 0.0))
