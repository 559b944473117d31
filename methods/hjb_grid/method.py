"""The method's options, and the memory that they need."""

from dataclasses import fields
from typing import ClassVar

import numba
from pydantic import Field

from chemobench.core import Fixed, Free, Method, Problem, Solution
from chemobench.errors import Unsupported
from chemobench.grid.bellman import TABLE_COLUMNS
from chemobench.grid.forward import final_control
from chemobench.grid.moves import BANGS, HOLDS
from chemobench.grid.nodes import EXTRA_LEVELS
from chemobench.grid.passes import Resolution, first_duration, obstacle, solve_on_grids
from chemobench.grid.precompile import load_kernels
from chemobench.inputs import Count, Positive

from .doubts import doubts
from .value import ValueFunction

LAYER_SIZE = 9 / 8  # a value, and whether it is known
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
        if reason := obstacle(problem):
            return reason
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
        found = solve_on_grids(problem, self._resolution, threads)
        backward = found.backward
        value = ValueFunction(**{each.name: getattr(backward.value, each.name) for each in fields(backward.value)})
        control = final_control(value, found.path)
        return Solution(control, backward.claimed, doubts(found, control), value, iterations=found.iterations, starts=1)

    @property
    def _resolution(self) -> Resolution:
        return Resolution(self.points, self.levels, self.steps, careful=True)

    def _megabytes(self, problem: Problem) -> float:
        """A layer of values for each step that is kept, and the table of moves, twice if it changes in time."""
        timed = isinstance(problem.horizon, Fixed | Free)
        layers = self._resolution.time_steps(problem, first_duration(problem)) if timed else 0
        levels = self._resolution.node_levels(problem) ** len(problem.control_bounds)
        table = (levels + EXTRA_LEVELS + HOLDS + BANGS * (not timed)) * TABLE_COLUMNS
        tables = 1 if problem.system.autonomous else 2
        at_a_node = (1 + COARSE_LAYERS) * LAYER_SIZE * layers + WORKING_LAYERS + tables * table
        return float(8e-6 * self.points**2 * at_a_node)
