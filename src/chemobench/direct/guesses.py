"""Starting points for a solver, found by simulating simple strategies on the true dynamics."""

from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from chemobench.arrays import Array
from chemobench.core import Chain, Feedback, FirstEntry, Phase, Problem, SwitchingLaw, System
from chemobench.errors import SolveError
from chemobench.numerics.simulation import Simulation
from chemobench.numerics.tape import Tape

from .programme import final_times
from .scaling import Guess

TOLERANCE = 1e-5  # of a simulation: it only has to rank the strategies
GAIN = 20.0  # of the feedbacks, per time scale
NEAR = 1e-2  # the scaled distance at which a guess counts as meeting a constraint
PENALTY = 10.0  # in sizes of the objective, for a scaled miss of one
UNLIKE = 0.2  # the mean logarithmic distance between the states of two guesses that are both worth a solve
FAR = 1e30  # stands for no bound, since a tape would turn inf - inf into NaN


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
        rows = np.column_stack([np.interp(times, self.times, column) for column in self.values.T])
        return rows[:, : self.n_states], rows[:, self.n_states :]


def simulated_guesses(problem: Problem, count: int, seed: int = 0) -> list[Simulated]:
    """Try so many strategies on a problem with a finite horizon. Return the best run first, and unlike ones next."""
    rng = np.random.default_rng(seed)
    latest = final_times(problem)[1]
    span = min(4 * problem.time_scale, latest) if isinstance(problem.horizon, FirstEntry) else latest
    while True:
        runs = [run for k in range(count) if (run := _simulate(problem, _strategy(problem, k, span, rng), span))]
        if span == latest or sum(not run.miss for run in runs) > count / 8:
            break
        span = min(3 * span, latest)
    if not runs:
        raise SolveError("the model is NaN or unbounded at the start for every control tried; check its formulas")
    size = float(np.median([run.size for run in runs])) or 1.0
    entry = isinstance(problem.horizon, FirstEntry)
    runs.sort(key=lambda run: (run.miss * entry, PENALTY * run.miss - run.merit / size))
    return _unlike_first(problem, runs)


def shape(problem: Problem, guess: Guess) -> Array:
    """Return the states at a few times, on a logarithmic scale that allows zero and either sign."""
    states = guess.sample(np.linspace(0.05, 1, 12) * guess.duration)[0]
    return np.asarray(np.arcsinh(1e3 * states / problem.state_scales))


def alike(shapes: Array, one: Array) -> NDArray[np.bool_]:
    """Tell which of the shapes are so near to one that they would lead to the same optimum."""
    return np.asarray(np.abs(shapes - one).mean(axis=1).max(axis=1) <= UNLIKE)


def _unlike_first(problem: Problem, runs: list[Simulated]) -> list[Simulated]:
    shapes = np.array([shape(problem, run) for run in runs])
    chosen: list[int] = []
    for k, own in enumerate(shapes):
        if not alike(shapes[chosen], own).any():
            chosen.append(k)
    return [runs[k] for k in chosen] + [run for k, run in enumerate(runs) if k not in chosen]


@lru_cache(maxsize=64)
def holding_law(system: System) -> SwitchingLaw:
    """Constant controls, of which one may be bent so as to hold a state at a level, as singular arcs often do.

    Each control is also bent as far as it takes to stop a state short of its bounds.
    """
    n, m = len(system.states), len(system.controls)
    sizes = (system.n_parameters, n, n, m, m, 1, m, n, m, 1)

    def control(t: ca.SX, x: ca.SX, outputs: ca.SX, q: ca.SX, above: ca.SX) -> ca.SX:
        p, floor, ceiling, low, high, gain, base, held, holder, level = ca.vertsplit(q, np.cumsum([0, *sizes]).tolist())
        rates = system.rates(t, x, base, p)
        effect = ca.jacobian(rates, base)
        wanted = gain * (level - ca.dot(held, x)) - ca.dot(held, rates)
        authority = ca.bilin(effect, held, holder)
        u = ca.fmin(ca.fmax(base + holder * ca.if_else(authority != 0, wanted / authority, 0), low), high)
        for i, j in _steerable(system):
            rate = rates[i] + effect[i, :] @ (u - base)
            excess = rate - ca.fmin(ca.fmax(rate, gain * (floor[i] - x[i])), gain * (ceiling[i] - x[i]))
            u[j] = ca.fmin(ca.fmax(u[j] - ca.if_else(effect[i, j] != 0, excess / effect[i, j], 0), low[j]), high[j])
        return u

    return SwitchingLaw.build(system, sum(sizes), control)


@lru_cache(maxsize=64)
def _steerable(system: System) -> tuple[tuple[int, int], ...]:
    """The pairs of a state and a control that appears in its rate."""
    t, x, u, p = system.symbols()
    return tuple(zip(*ca.jacobian(system.rates(t, x, u, p), u).sparsity().get_triplet(), strict=True))


def _strategy(problem: Problem, k: int, span: float, rng: np.random.Generator) -> Chain:
    """Return the k-th strategy: a constant control for the first three, then holds and steps in turn."""
    n, m = len(problem.start), len(problem.control_bounds)
    (low, high), reach = np.array(problem.control_bounds).T, problem.control_scales
    # Without a bound, a control ranges over a few times its scale.
    low = np.where(low > -np.inf, low, np.minimum(high, 2 * reach) - 4 * reach)
    high = np.where(high < np.inf, high, low + 4 * reach)
    limits = np.array([bounds for bounds in (problem.state_bounds, problem.state_domain, [(-FAR, FAR)] * n) if bounds])
    floor, ceiling = limits[..., 0].max(axis=0), limits[..., 1].min(axis=0)
    shared = np.concatenate([problem.parameters, floor, ceiling, low, high, [GAIN / problem.time_scale]])
    pairs = _steerable(problem.system)
    holding = bool(pairs) and k >= 3 and k % 4 != 2
    state, holder = pairs[rng.integers(len(pairs))] if holding else (0, 0)
    ends = np.sort(rng.random(0 if k < 3 else k % 2 if holding else 3)) * span
    phases = []
    for until in [*ends.tolist(), np.inf]:
        base = low + (high - low) * ((0.5, 0.0, 1.0)[k] if k < 3 else np.array([_share(rng) for _ in range(m)]))
        level = problem.state_scales[state] * _share(rng)
        own = [base, holding * np.eye(n)[state], holding * np.eye(m)[holder], [level]]
        phases.append(Phase(Feedback(holding_law(problem.system), np.concatenate([shared, *own])), until))
    return Chain(tuple(phases))


def _share(rng: np.random.Generator) -> float:
    """Draw from (0, 1), evenly or over three decades."""
    return rng.random() if rng.random() < 0.5 else 1e-3 ** rng.random()


@lru_cache(maxsize=64)
def ending_tape(system: System) -> Tape:
    t, x, _, p = system.symbols()
    return Tape.record([t, x, p], [system.terminal(t, x, p), system.target(t, x, p)])


def _simulate(problem: Problem, strategy: Chain, span: float) -> Simulated | None:
    plant = Simulation(problem, stop_at_target=False, tolerance=TOLERANCE)
    with suppress(SolveError):  # the part before a breakdown may still serve
        plant.run(strategy, span)
    n, samples = len(problem.start), plant.trajectory().samples
    rows = samples[:, 1:].reshape(-1, samples.shape[-1])
    ending = ending_tape(problem.system).bind(problem.parameters).map(rows[:, : 1 + n])
    sound = np.logical_and.accumulate(np.isfinite(rows).all(axis=1) & (np.abs(rows) < FAR).all(axis=1))
    sound &= np.isfinite(ending).all(axis=1)
    if not plant.t or not sound.any():
        return None
    rows, terminal, target = rows[sound], ending[sound, 0], ending[sound, 1:]
    merits, sizes = problem.sign * (rows[:, 1 + n] + terminal), np.abs(rows[:, 1 + n]) + np.abs(terminal)
    misses = _misses(problem, rows[:, 1 : 1 + n], target)
    earliest = final_times(problem)[0]
    if isinstance(problem.horizon, FirstEntry):
        last = int(np.argmin(misses))
    else:
        scores = merits / (np.median(sizes) or 1.0) - PENALTY * misses
        last = int(np.argmax(np.where(rows[:, 0] >= min(earliest, rows[-1, 0]), scores, -np.inf)))
    kept = np.delete(np.vstack([samples[0, 0], rows[: last + 1]]), 1 + n, axis=1)
    short = max(1 - kept[-1, 0] / earliest, 0.0) if earliest else 0.0
    times = kept[:, 0] * max(1.0, earliest / kept[-1, 0])
    return Simulated(times, kept[:, 1:], n, float(merits[last]), float(sizes[last]), float(misses[last] + short))


def _misses(problem: Problem, states: Array, target: Array) -> Array:
    """Return how far a run is from being near to its constraints, if it ends at each sample."""
    n_equal = problem.system.n_equal
    misses = np.hstack([np.abs(target[:, :n_equal]), target[:, n_equal:]]).max(axis=1, initial=0.0)
    near = NEAR * min(1.0, misses[0]) if isinstance(problem.horizon, FirstEntry) else NEAR
    if problem.state_constrained:
        excess = np.abs(states - np.clip(states, *np.array(problem.state_bounds).T)) / problem.state_scales
        misses = np.maximum(misses, np.maximum.accumulate(excess.max(axis=1)))
    return np.asarray(np.maximum(misses - near, 0.0))
