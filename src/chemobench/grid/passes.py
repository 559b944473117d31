"""Solve on ever better grids: coarse passes find where the nodes should go."""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from chemobench.core import Discounted, FirstEntry, Fixed, Free, Problem
from chemobench.ocp.features import unsupported_features

from .charts import chart_of
from .forward import Rollout, roll_out
from .nodes import control_levels, extra_levels, first_grid, refined, widened
from .recursion import BackwardPass, Recursion
from .settings import SETTINGS
from .terminal_conditions import Penalty


class Resolution(NamedTuple):
    points: int
    levels: int
    steps: int | None = None
    careful: bool = False  # whether to follow bangs to the target, and to split the last policy's steps

    def node_levels(self, problem: Problem) -> int:
        """Rates that depend on t are integrated anew in each step, so then several controls share the levels."""
        n_controls = 1 if problem.system.autonomous else len(problem.control_bounds)
        return max(math.ceil(self.levels ** (1 / n_controls) - 1e-9), min(self.levels, 3))

    def time_steps(self, problem: Problem, duration: float, fraction: float = 1.0) -> int:
        wanted = math.ceil(SETTINGS.steps_per_time_scale * duration / problem.time_scale)
        entering = self.careful and isinstance(problem.horizon, FirstEntry)
        least = SETTINGS.min_entry_steps if entering else SETTINGS.min_steps
        return math.ceil((self.steps or min(max(wanted, least), SETTINGS.max_steps)) * math.sqrt(fraction))


class GridSolution(NamedTuple):
    backward: BackwardPass
    path: Rollout
    size: float  # of the objective
    iterations: int


def obstacle(problem: Problem) -> str | None:
    """Return the reason why no grid can take a problem, if there is one."""
    system, timed = problem.system, isinstance(problem.horizon, Fixed | Free)
    if reason := unsupported_features(problem):
        return reason
    if len(system.states) != 2:
        return f"its grid has two states, and this problem has {len(system.states)}; try casadi-collocation"
    if not np.isfinite(problem.control_bounds).all():
        return "it searches each control between its bounds, so give every control a min and a max"
    if timed and system.n_target and problem.state_constrained:
        return "a grid cannot meet terminal conditions exactly and keep state bounds too; try casadi-collocation"
    if isinstance(problem.horizon, Free) and problem.horizon.upper == math.inf:
        return "it goes back from the latest final time, so give the horizon a max"
    if not (timed or system.autonomous):
        return "without a final time it needs rates that do not depend on t; try casadi-collocation"
    return None


def solve_on_grids(problem: Problem, resolution: Resolution, threads: int = 1) -> GridSolution:
    horizon, levels, points = problem.horizon, control_levels(problem, resolution.levels), resolution.points
    chart, duration, timed = chart_of(problem), first_duration(problem), isinstance(horizon, Fixed | Free)
    # The penalty on a node with no way to the target must exceed the cost of the longest way that counts.
    longest = horizon.limit / SETTINGS.bound_weight if isinstance(horizon, FirstEntry) else 0.0
    penalty = Penalty.first(problem, max(duration, longest))
    fractions = [*(SETTINGS.multiplier_passes if timed and problem.system.n_target else SETTINGS.coarse_passes), 1.0]
    grid = first_grid(chart, duration, math.ceil(fractions[0] * points))
    even = at_nodes = control_levels(problem, resolution.node_levels(problem))
    iterations, widenings = 0, 0
    with ThreadPoolExecutor(threads) as pool:
        while fractions:
            fraction = fractions.pop(0)
            steps = partial(resolution.time_steps, problem, fraction=fraction)
            recursion = Recursion(
                chart, grid, levels, at_nodes, duration / steps(duration), penalty, resolution.careful, pool, threads
            )
            if isinstance(horizon, FirstEntry):
                backward = recursion.until_entered(horizon.limit, steps)
            else:
                backward = recursion.over(steps(duration)) if timed else recursion.until_settled()
            if resolution.careful and not fractions:
                worthwhile = SETTINGS.worthwhile * (abs(backward.claimed) or penalty.size)
                backward = replace(backward, value=replace(backward.value, worthwhile=worthwhile))
            path, iterations = roll_out(recursion, backward), iterations + backward.iterations
            penalty = penalty.improved(path.trajectory, path.objective)
            margin = SETTINGS.margins[resolution.careful and math.isnan(backward.value.at(problem.start))]
            wider = widened(chart, grid, path.trajectory, margin)
            if wider and fractions and widenings < SETTINGS.max_widenings:
                grid, fractions, widenings = wider, [fraction, *fractions], widenings + 1
            elif fractions:
                grid = refined(chart, grid, path.trajectory, math.ceil(fractions[0] * points))
                at_nodes = extra_levels(even, path.steps)
                if isinstance(horizon, FirstEntry):
                    duration = path.steps.end or duration
                elif isinstance(horizon, Free):
                    duration = min(horizon.upper, max(SETTINGS.free_time_factor * path.steps.end, duration / 2))
    return GridSolution(backward, path, penalty.size, iterations)


def first_duration(problem: Problem) -> float:
    """The time that the steps divide; with no final time, it only sets their length."""
    if isinstance(horizon := problem.horizon, Fixed | Free):
        return horizon.time if isinstance(horizon, Fixed) else horizon.upper
    scale = min(problem.time_scale, 1 / horizon.rate) if isinstance(horizon, Discounted) else problem.time_scale
    return scale * SETTINGS.min_steps / SETTINGS.steps_per_time_scale
