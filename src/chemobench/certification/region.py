"""Find a box that is shown to hold every path, or from which leaving does not pay."""

import math
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from chemobench.arrays import Array
from chemobench.checker import NotProved
from chemobench.checker.certificate import Model, Supersolution, Wall
from chemobench.checker.spline import Spline
from chemobench.checker.theorem import leaving, most_to_earn, start_of
from chemobench.checker.walls import check_wall, walls
from chemobench.core import Fixed, OpenLoop, Problem
from chemobench.errors import SolveError
from chemobench.ocp.domain import OUTWARD
from chemobench.ocp.invariant_box import with_domain
from chemobench.simulation.simulator import Simulation

from .programme import Occupation
from .refinement import Goal, Refinement
from .statements import Statement

TRIALS = 48  # simulated bang-bang controls, which show roughly where paths can go
MARGINS = (0.3, 2.0, 10.0)  # of the range of those paths: tried in turn
NEARBY = 2.0  # of that range: a wall moves this far to reach a state bound, or the edge of the model's domain
AROUND = 1.5  # of the best path's range: the margin of a box that paths may leave
VAST = 10.0  # times the size of that box: if paths go further, it is tried first
BARRIER_GOAL = Goal(attained=0.0, tolerance=0.8, scale=1.0)  # any bound below 1 will do
BARRIER_TIME = 0.3  # of the time that is left, for the barrier of one box
WALL_SECONDS = 2.0  # a wall that takes longer is left to the barrier


class Region(NamedTuple):
    box: Array  # (2, 1 + states): the least and the greatest (t, x)
    exits: tuple[Wall, ...]
    barrier: Supersolution | None = None
    seconds: float = 0.0  # that the checker needs for the barrier


def regions(
    problem: Problem, statement: Statement, stop: float, path: Occupation | None, deadline: float
) -> Iterator[Region]:
    """Yield regions for the times up to `stop`, the most promising first."""
    model = statement.model
    if statement.box:
        if not (region := _classified(model, stop, np.array(statement.box).T, deadline)).exits:
            yield region
        return
    reached = np.hstack([_simulated(problem, model, stop), *([path.points[1 : 1 + len(model.rates)]] if path else [])])
    hull, limits = np.array([reached.min(axis=1), reached.max(axis=1)]), with_domain(problem).state_limits.T
    payable = math.isfinite(most_to_earn(model))
    if payable and path:
        own = np.hstack([path.points[1 : 1 + len(model.rates)], start_of(model).T])
        near = _widened(np.array([own.min(axis=1), own.max(axis=1)]), AROUND, problem, limits)
        if (np.ptp(hull, axis=0) > VAST * np.ptp(near, axis=0)).any():
            wide = _widened(hull, MARGINS[0], problem, limits)
            yield _classified(model, stop, near.clip(*wide), deadline)
    for margin in MARGINS:
        for box in _distinct(_widened(hull, margin, problem, limits), _off_the_edges(hull, margin, problem, limits)):
            if time.monotonic() > deadline:
                raise TimeoutError
            region = _classified(model, stop, box, deadline)
            if not region.exits:
                yield region
            elif closed := _with_barrier(model, region, deadline):
                yield closed
            elif payable:
                yield region


def _classified(model: Model, stop: float, box: Array, deadline: float) -> Region:
    """The exits are the walls that are not shown to hold."""
    box = np.column_stack([(0.0, stop), box])
    blank, exits = _blank(box), []
    for wall in walls(model):
        try:
            check_wall(model, blank, wall, min(deadline, time.monotonic() + WALL_SECONDS))
        except (NotProved, TimeoutError):
            exits.append(wall)
    return Region(box, tuple(exits))


def _blank(box: Array) -> Spline:
    return Spline(tuple(box.T), np.zeros([1] * len(box.T)))


def _with_barrier(model: Model, region: Region, deadline: float) -> Region | None:
    now, earning_nothing = time.monotonic(), leaving(model, _blank(region.box))
    until = now + BARRIER_TIME * (deadline - now)
    search = Refinement(earning_nothing, region.box, region.exits, 1.0, False, BARRIER_GOAL, until, best=1.0)
    with suppress(NotProved, SolveError, TimeoutError):
        for barrier in search.supersolutions():
            return region._replace(barrier=barrier, seconds=search.reserve)
    return None


def _widened(hull: Array, margin: float, problem: Problem, limits: Array) -> Array:
    span = np.maximum(np.ptp(hull, axis=0), 1e-3 * np.array(problem.state_scales))
    box = np.where(np.abs(limits - hull) <= max(NEARBY, margin) * span, limits, hull + OUTWARD * margin * span)
    return np.asarray(box + [[0], [1]] * (box[0] == box[1]) * span)


def _off_the_edges(hull: Array, margin: float, problem: Problem, limits: Array) -> Array:
    """Keep clear of the edges of the domain that no path reaches, where a rate may be undefined, as s / (x + s) is."""
    box = _widened(hull, margin, problem, limits)
    with np.errstate(invalid="ignore"):
        return np.where((box == limits) & (box[0] < hull[1]), limits + (hull - limits) / (2 + 10 * margin), box)


def _distinct(one: Array, other: Array) -> list[Array]:
    return [one] if np.array_equal(one, other) else [one, other]


def _simulated(problem: Problem, model: Model, stop: float) -> Array:
    """Return (states, n): where trial paths go before they break a state bound."""
    rng, starts, bounds = np.random.default_rng(0), start_of(model), np.array(model.state_bounds).T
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
