"""The method's options, its scope, and its passes over ever better grids."""

import math
from concurrent.futures import ThreadPoolExecutor
from typing import ClassVar

import numba
import numpy as np
from pydantic import Field

from chemobench.core import Average, Discounted, FirstEntry, Fixed, Free, Method, Problem, Solution
from chemobench.errors import Unsupported
from chemobench.inputs import Count, Positive

from .bellman import CARRIED
from .forward import final_control, roll_out
from .moves import HOLDS
from .nodes import EXTRA_LEVELS, control_levels, extra_levels, first_grid, refined
from .recursion import Recursion, load_kernels
from .settings import SETTINGS
from .terminal_conditions import Penalty

COARSE_LAYERS = 0.2  # of the layers' memory, for those of the pass before
WORKING_LAYERS = 12  # arrays of the size of a layer that a pass needs besides


class HjbGrid(Method):
    """Semi-Lagrangian dynamic programming over the whole state space of a problem with two states.

    >>> import chemobench
    >>> keys = {"growth": "1.2*s/(7.1 + s)", "s_in": 10, "d_max": 0.7, "x0": 3, "s0": 2, "horizon": 2.5}
    >>> found = HjbGrid(points=41).solve(chemobench.problem("biogas", **keys).build()).details
    >>> round(found.at((3, 2)), 1), found.value().shape, found.policy(t=1).shape
    (3.2, (41, 41), (41, 41, 1))
    """

    name: ClassVar[str] = "hjb-grid"
    points: Count = Field(161, ge=21, description="nodes along each state")
    steps: Count | None = Field(None, description="time steps over the path; by default 150 to 700")
    levels: Count = Field(7, ge=2, description="values of each control that are tried at a node")
    threads: Count | None = Field(None, le=256, description="by default one for each core, up to 4")
    max_memory_mb: Positive = Field(1000, description="decline a grid that would need more than this")

    def decline(self, problem: Problem) -> str | None:
        system, timed = problem.system, isinstance(problem.horizon, Fixed | Free)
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
        if (needed := self._megabytes(problem)) > self.max_memory_mb:
            return (
                f"the grid needs {needed:,.0f} MB, over max_memory_mb = {self.max_memory_mb:g}; "
                "raise that, or lower points, steps or levels"
            )
        return None

    def prepare(self, problem: Problem) -> None:
        load_kernels(problem)

    def solve(self, problem: Problem) -> Solution:
        if reason := self.decline(problem):
            raise Unsupported(reason)
        threads = self.threads or min(numba.config.NUMBA_DEFAULT_NUM_THREADS, 4)  # the cores that we may run on
        horizon, levels = problem.horizon, control_levels(problem, self.levels)
        duration = _first_duration(problem)
        penalty, timed = Penalty.first(problem, duration), isinstance(horizon, Fixed | Free)
        fractions = (
            *(SETTINGS.multiplier_passes if timed and problem.system.n_target else SETTINGS.coarse_passes),
            1.0,
        )
        grid = first_grid(problem, duration, math.ceil(fractions[0] * self.points))
        at_nodes, iterations = levels, 0
        with ThreadPoolExecutor(threads) as pool:
            for fraction, following in zip(fractions, (*fractions[1:], 1.0), strict=True):
                steps = math.ceil(self._steps(problem, duration) * math.sqrt(fraction))
                recursion = Recursion(problem, grid, levels, at_nodes, duration / steps, penalty, pool, threads)
                if isinstance(horizon, FirstEntry):
                    backward = recursion.until_entered(horizon.limit)
                else:
                    backward = recursion.over(steps) if timed else recursion.until_settled()
                path, iterations = roll_out(recursion, backward), iterations + backward.steps
                grid = refined(grid, path.trajectory, math.ceil(following * self.points))
                at_nodes = extra_levels(levels, path.steps)
                penalty = penalty.improved(path.trajectory, path.objective)
                if isinstance(horizon, FirstEntry):
                    duration = path.steps.end or duration
                elif isinstance(horizon, Free):
                    duration = min(horizon.upper, max(SETTINGS.free_time_factor * path.steps.end, duration / 2))
        error = abs(backward.claimed - path.objective) / penalty.size
        coarse = error > SETTINGS.max_value_error and not isinstance(horizon, Average | Discounted)
        message = f"the grid's value is {error:.0%} off its own path's; more points would help" if coarse else ""
        control = final_control(backward.value, path)
        return Solution(control, backward.claimed, message, backward.value, iterations=iterations, starts=1)

    def _steps(self, problem: Problem, duration: float) -> int:
        wanted = math.ceil(SETTINGS.steps_per_time_scale * duration / problem.time_scale)
        return self.steps or min(max(wanted, SETTINGS.min_steps), SETTINGS.max_steps)

    def _megabytes(self, problem: Problem) -> float:
        """A layer of values for each step that is kept, and the table of moves, twice if it changes in time."""
        timed = isinstance(problem.horizon, Fixed | Free)
        layers = self._steps(problem, _first_duration(problem)) if timed else 0
        table = (self.levels ** len(problem.control_bounds) + EXTRA_LEVELS + HOLDS) * (CARRIED + 1)
        tables = 1 if problem.system.autonomous else 2
        return float(8e-6 * self.points**2 * ((1 + COARSE_LAYERS) * layers + WORKING_LAYERS + tables * table))


def _first_duration(problem: Problem) -> float:
    """The time that the steps divide; with no final time, it only sets their length."""
    if isinstance(horizon := problem.horizon, Fixed | Free):
        return horizon.time if isinstance(horizon, Fixed) else horizon.upper
    scale = min(problem.time_scale, 1 / horizon.rate) if isinstance(horizon, Discounted) else problem.time_scale
    return scale * SETTINGS.min_steps / SETTINGS.steps_per_time_scale
