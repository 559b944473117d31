"""Guess boxes that hold the paths, from simulations."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from chemobench.arrays import Array
from chemobench.checker.certificate import Model, Wall
from chemobench.checker.theorem import start_of
from chemobench.core import Fixed, OpenLoop, Problem
from chemobench.errors import SolveError
from chemobench.ocp.domain import OUTWARD, start_ranges
from chemobench.simulation.simulator import Simulation

from .programme import Occupation
from .statements import Statement
from .steps import evaluated

TRIALS = 48  # simulated bang-bang controls, which show roughly where paths can go
NEARBY = 2.0  # of that range: a wall moves this far to reach a state bound, or the edge of the model's domain


def widened(hull: Array, margin: float, problem: Problem, limits: Array) -> Array:
    """Add a margin. A wall goes to one of the `limits` instead, if that is near."""
    span = np.maximum(np.ptp(hull, axis=0), 1e-3 * np.array(problem.state_scales))
    room = OUTWARD * (limits - hull) / span
    box = np.where((room > -1e-6) & (room <= max(NEARBY, margin)), limits, hull + OUTWARD * margin * span)
    return np.asarray(box + [[0], [1]] * (box[0] == box[1]) * span)


def off_the_edges(hull: Array, margin: float, problem: Problem, limits: Array) -> Array:
    """Keep clear of the edges of the domain that no path reaches, where a rate may be undefined, as s / (x + s) is."""
    box = widened(hull, margin, problem, limits)
    with np.errstate(invalid="ignore"):
        return np.where((box == limits) & (box[0] < hull[1]), limits + (hull - limits) / (2 + 10 * margin), box)


def distinct(one: Array, other: Array) -> list[Array]:
    return [one] if np.array_equal(one, other) else [one, other]


def reached(problem: Problem, statement: Statement, stop: float, path: Occupation | None) -> Array:
    """Return the least box around the trial paths and the best one."""
    return around(statement.model, path, statement.coordinates(_simulated(problem, stop)))


def around(model: Model, path: Occupation | None, *states: Array) -> Array:
    """Return the least box around the starts, a path, and some more `states` (states, n)."""
    every = np.hstack([start_of(model).T, *states, *([path.points[1 : 1 + len(model.rates)]] if path else [])])
    every = every[:, np.isfinite(every).all(axis=0)]
    return np.array([every.min(axis=1), every.max(axis=1)])


def _simulated(problem: Problem, stop: float) -> Array:
    """Return (states, n): where trial paths go before they break a state bound."""
    rng, bounds = np.random.default_rng(0), replace(problem, state_domain=()).state_limits.T
    starts = start_ranges(problem).clip(*bounds)
    (low, high), found = np.array(problem.control_bounds).T, [starts]
    if not np.isfinite(starts).all():
        raise SolveError("a free start has no limit; give it a `min` and a `max`")
    for trial in range(TRIALS):
        breaks = np.array([0, *np.sort(rng.uniform(0, stop, trial // 8)), stop])
        at_high = (rng.integers(0, 2, len(low)) + np.arange(len(breaks) - 1)[:, None]) % 2
        start = tuple(np.where(rng.integers(0, 2, starts.shape[1]), starts[0], starts[1]).tolist())
        plant = Simulation(replace(problem, horizon=Fixed(stop), start=start))
        with suppress(SolveError):
            plant.run(OpenLoop.steps(breaks, np.where(at_high, high, low)), stop)
        if plant.t:
            states = plant.trajectory().states
            inside = np.isfinite(states).all(axis=1) & ((bounds[0] <= states) & (states <= bounds[1])).all(axis=1)
            found.append(states[np.logical_and.accumulate(inside)])
    return np.vstack(found).T


def moved(box: Array, which: Sequence[Wall], fraction: float) -> Array:
    result = box.copy()
    for state, side in which:
        result[int(side > 0), state] += side * fraction * np.ptp(box[:, state])
    return result


def objective_sizes(model: Model, box: Array, duration: float) -> Array:
    """Return the size of the objective of paths that rest at random points of a box."""
    ends = np.hstack([box, np.array(model.control_bounds).T])
    points = np.random.default_rng(0).uniform(ends[0], ends[1], (100, ends.shape[1])).T
    running, terminal = np.nan_to_num(evaluated(model.steps, [model.running, model.terminal], points))
    return np.asarray(np.abs(running) * duration + np.abs(terminal))
