"""Find a box that is shown to hold every path, or from which leaving does not pay."""

import math
import time
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from chemobench.arrays import Array
from chemobench.checker import NotProved
from chemobench.checker.certificate import Model, Supersolution, Wall
from chemobench.checker.spline import Spline
from chemobench.checker.theorem import leaving, most_to_earn
from chemobench.checker.walls import check_wall, walls
from chemobench.core import Problem
from chemobench.errors import SolveError
from chemobench.ocp.domain import OUTWARD
from chemobench.ocp.invariant_box import with_domain

from .boxes import around, distinct, moved, objective_sizes, off_the_edges, reached, widened
from .refinement import Goal, Refinement
from .statements import Statement

MARGINS = (0.3, 2.0, 10.0)  # of the range of those paths: tried in turn
AROUND = 1.5  # of the best path's range: the margin of a box that paths may leave
VAST = 10.0  # times the size of that box: if paths go further, it is tried first
BARRIER_GOAL = Goal(attained=0.0, tolerance=0.8, scale=1.0)  # any bound below 1 will do
BARRIER_TIME = 0.3  # of the time that is left, for the barrier of one box
NUDGES = (1e-6, 1e-3)  # of the box's width: how far a wall that fails is moved, in turn
WALL_SECONDS = 2.0  # a wall that takes longer is left to the barrier


class Region(NamedTuple):
    box: Array  # (2, 1 + states): the least and the greatest (t, x)
    exits: tuple[Wall, ...]
    barrier: Supersolution | None = None
    seconds: float = 0.0  # that the checker needs for the barrier


def regions(problem: Problem, statement: Statement, stop: float, goal: Goal, deadline: float) -> Iterator[Region]:
    """Yield regions for the times up to `stop`, the most promising first."""
    model = statement.model
    if statement.box:
        yield from _in_known_box(problem, statement, stop, goal, deadline)
        return
    hull, limits = reached(problem, statement, stop, goal.path), with_domain(problem).state_limits.T
    payable = math.isfinite(most_to_earn(model))
    if payable and goal.path:
        near = widened(around(model, goal.path), AROUND, problem, limits)
        if (np.ptp(hull, axis=0) > VAST * np.ptp(near, axis=0)).any():
            yield _classified(model, stop, near.clip(*widened(hull, MARGINS[0], problem, limits)), deadline)
    for margin in MARGINS:
        for box in distinct(widened(hull, margin, problem, limits), off_the_edges(hull, margin, problem, limits)):
            region = _classified(model, stop, box, deadline)
            if closed := _closed(model, region, deadline):
                yield closed
            elif payable:
                yield region


def _in_known_box(problem: Problem, statement: Statement, stop: float, goal: Goal, deadline: float) -> Iterator[Region]:
    """Where a path could earn vastly more in a part of the box that it cannot reach, first try without that part."""
    model, known = statement.model, np.array(statement.box).T
    boxes = [known]
    if objective_sizes(model, np.column_stack([(0.0, stop), known]), stop).max() > VAST * goal.scale:
        hull = reached(problem, statement, stop, goal.path)
        smaller = (hull + OUTWARD * np.maximum(MARGINS[0] * np.ptp(hull, axis=0), 0.05 * np.ptp(known, axis=0))).clip(
            *known
        )
        boxes.insert(0, np.where(np.abs(smaller - known) > np.ptp(known, axis=0) / 10, smaller, known))
    for box in distinct(boxes[0], known):
        region = _classified(model, stop, box, deadline)
        if region.exits and box is known:
            region = _classified(model, stop, moved(region.box[:, 1:], region.exits, MARGINS[0]), deadline)
        if closed := _closed(model, region, deadline):
            yield closed


def _classified(model: Model, stop: float, box: Array, deadline: float) -> Region:
    """The exits are the walls that are not shown to hold.

    A wall may hold if it is moved a little outwards: that of s = 0 does, for a growth law that is 1e-20 there.
    """

    def holds(wall: Wall, box: Array) -> bool:
        if time.monotonic() > deadline:
            raise TimeoutError
        with suppress(NotProved, TimeoutError):
            check_wall(model, _blank(np.column_stack([(0.0, stop), box])), wall, time.monotonic() + WALL_SECONDS)
            return True
        return False

    if failing := [wall for wall in walls(model) if not holds(wall, box)]:
        for wall in failing:
            box = next((wider for each in NUDGES if holds(wall, wider := moved(box, [wall], each))), box)
        failing = [wall for wall in walls(model) if not holds(wall, box)]
    return Region(np.column_stack([(0.0, stop), box]), tuple(failing))


def _blank(box: Array) -> Spline:
    return Spline(tuple(box.T), np.zeros([1] * len(box.T)))


def _closed(model: Model, region: Region, deadline: float) -> Region | None:
    """Return the region with the barrier that it needs, if one is found."""
    if not region.exits:
        return region
    now, earning_nothing = time.monotonic(), leaving(model, _blank(region.box))
    until = now + BARRIER_TIME * (deadline - now)
    search = Refinement(earning_nothing, region.box, region.exits, 1.0, False, BARRIER_GOAL, until, best=1.0)
    with suppress(NotProved, SolveError, TimeoutError):
        for barrier in search.supersolutions():
            return region._replace(barrier=barrier, seconds=search.reserve)
    return None
