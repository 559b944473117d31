"""Simple controls to try on a plant: steps of constants, and feedbacks that hold a state at a level."""

from collections.abc import Iterator
from functools import lru_cache

import casadi as ca
import numpy as np

from chemobench.arrays import Array
from chemobench.compile.tape import Tape
from chemobench.core import Problem, System
from chemobench.ode.integrate import Options, Termination, integrate
from chemobench.ode.tableau import LOBATTO
from chemobench.simulation.forcing import forcing_of
from chemobench.simulation.plant import plant_of

from .settings import GUESSES

HUGE = 1e30  # stands for no bound, since a tape would turn inf - inf into NaN


@lru_cache(maxsize=64)
def holding_flow(system: System) -> Tape:
    """The flow under constant controls, of which one may be adjusted to hold a state at a level, as singular arcs do.

    Each control is also adjusted as far as it takes to stop a state short of its bounds.
    """
    plant, n, m = plant_of(system), len(system.states), len(system.controls)
    sizes = (m, n, m, 1, n, n, m, m, 1)
    q = ca.SX.sym("q", sum(sizes))
    base, held, holder, level, floor, ceiling, low, high, gain = ca.vertsplit(q, np.cumsum([0, *sizes]).tolist())
    x, rates = plant.x, system.rates(plant.t, plant.x, base, plant.p)
    effect = ca.jacobian(rates, base)
    wanted = gain * (level - ca.dot(held, x)) - ca.dot(held, rates)
    u = ca.fmin(ca.fmax(base + holder * _ratio(wanted, ca.bilin(effect, held, holder)), low), high)
    for i, j in _steerable(system):
        rate = rates[i] + effect[i, :] @ (u - base)
        excess = rate - ca.fmin(ca.fmax(rate, gain * (floor[i] - x[i])), gain * (ceiling[i] - x[i]))
        u[j] = ca.fmin(ca.fmax(u[j] - _ratio(excess, effect[i, j]), low[j]), high[j])
    return Tape.record([*plant.point, q, *plant.numbers], [plant.flow(u)], native=True)


def _ratio(change: ca.SX, authority: ca.SX) -> ca.SX:
    return ca.if_else(ca.fabs(authority) > 0, change / authority, 0)


@lru_cache(maxsize=64)
def _steerable(system: System) -> tuple[tuple[int, int], ...]:
    """The pairs of a state and a control that appears in its rate."""
    t, x, u, p = system.symbols()
    return tuple(zip(*ca.jacobian(system.rates(t, x, u, p), u).sparsity().get_triplet(), strict=True))


def simulate_trials(problem: Problem, count: int, span: float, rng: np.random.Generator) -> Iterator[Array]:
    """Run so many trials for as long as the model holds. Yield rows of (t, states, objective so far, controls)."""
    n, m = len(problem.start), len(problem.control_bounds)
    shared = (*np.clip(problem.state_limits.T, -HUGE, HUGE), *control_range(problem), GUESSES.gain / problem.time_scale)
    flow = holding_flow(problem.system).bind(*shared, problem.parameters, 1.0, 0.0)
    stops = forcing_of(problem).anchors
    floors = 1e-6 * np.array([*np.where(problem.start, np.abs(problem.start), problem.state_scales), np.inf])
    record = np.empty((GUESSES.max_steps, len(LOBATTO), 2 + n + m))
    for ends, stages in zip(*_draw(problem, count, rng), strict=True):
        y, t, step, room = np.array([*problem.start, 0.0]), 0.0, problem.time_scale / 16, record
        for end, stage in zip((ends * span).tolist(), stages, strict=True):
            if end > t:
                flow.work[2 + n : 2 + n + len(stage)] = stage
                options = Options(GUESSES.tolerance, floors, step, len(room), stops=stops, record=room)
                result = integrate(flow, y, t, end, options)
                t, step, room = result.t, result.next_step, room[result.steps :]
                if result.termination != Termination.REACHED_END:
                    break
        if done := len(record) - len(room):
            yield np.concatenate([record[0, :1], record[:done, 1:].reshape(-1, 2 + n + m)])


def control_range(problem: Problem) -> tuple[Array, Array]:
    (low, high), reach = np.array(problem.control_bounds).T, GUESSES.unbounded_range * problem.control_scales
    low = np.where(low > -np.inf, low, np.minimum(high, 0) - reach)
    return low, np.where(high < np.inf, high, np.maximum(low, 0) + reach)


def _draw(problem: Problem, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Return the fraction of the span at which each stage ends, and its numbers: [trial, stage].

    The first three trials are constant. Then come a hold, steps, two holds in turn, and so on.
    """
    n, m, k, stages = len(problem.start), len(problem.control_bounds), np.arange(count), GUESSES.stages
    pairs = np.array(_steerable(problem.system) or [(0, 0)])
    holding = (k >= 3) & (k % 4 != 2)
    switches = np.where(holding, k % 2, (stages - 1) * (k >= 3))
    ends = np.sort(np.where(np.arange(stages) < switches[:, None], rng.random((count, stages)), 1.0), axis=1)
    fractions = random_fractions(rng, (count, stages, m + 1))
    low, high = control_range(problem)
    idle = np.clip(0.0, low, high)
    towards = np.where(rng.random((count, stages, m)) * (high - low) < idle - low, low, high)
    base = idle + (towards - idle) * fractions[..., :m]
    base[:3] = np.array([(low + high) / 2, low, high])[:count, None]
    state, holder = pairs[rng.integers(len(pairs), size=count)].T
    chosen = (np.hstack([np.eye(n)[state], np.eye(m)[holder]]) * holding[:, None])[:, None].repeat(stages, axis=1)
    levels = np.array(problem.state_scales)[state, None, None] * fractions[..., m:]
    return ends, np.concatenate([base, chosen, levels], axis=-1)


def random_fractions(rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
    """Draw from (0, 1), half of the time evenly and else over three decades."""
    return np.where(rng.random(shape) < 0.5, rng.random(shape), 1e-3 ** rng.random(shape))
