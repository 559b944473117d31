"""Run the Bellman operator backwards in time, on several threads."""

import itertools
import math
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from chemobench.arrays import Array
from chemobench.core import Average, Free, Problem
from chemobench.errors import SolveError

from .bellman import Layer, Table, bellman_update, tabulate
from .charts import Chart
from .dynamics import Dynamics, dynamics
from .interpolation import Grid, find_curvatures, interpolate
from .moves import HOLDS
from .nodes import shown_grid
from .policy import GridPolicy, Layout
from .settings import SETTINGS
from .sweeping import count_moves, sweep, tabulate_cells
from .terminal_conditions import Penalty


@dataclass(frozen=True)
class BackwardPass:
    value: GridPolicy
    claimed: float
    steps: int  # of the policy, to the end of the horizon or to the target
    iterations: int  # how many times the Bellman operator was applied


@dataclass(frozen=True, eq=False)
class Recursion:
    chart: Chart
    grid: Grid
    levels: Array  # evenly spaced, for the policy to search from
    at_nodes: Array  # the levels that are tried at each node
    dt: float
    penalty: Penalty
    careful: bool
    pool: Executor
    threads: int

    @property
    def problem(self) -> Problem:
        return self.chart.problem

    def over(self, steps: int) -> BackwardPass:
        """Go back from the last time. Where the final time is free, stopping is one more choice."""
        horizon = self.problem.horizon
        table = self._table(0.0) if self.problem.system.autonomous else None
        earliest = horizon.lower - self.dt / 2 if isinstance(horizon, Free) else math.inf
        layer = Layer(self.penalty.terminal_gain(steps * self.dt, self._nodes), np.zeros(len(self._nodes)))
        layers, unknown = np.empty((steps + 1, len(self._nodes))), np.zeros((steps + 1, len(self._nodes)), dtype=bool)
        layers[steps] = layer.values
        for step in reversed(range(steps)):
            t = step * self.dt
            layer = self._update(self._table(t) if table is None else table, layer)
            if t >= earliest:
                stopping = self.penalty.terminal_gain(t, self._nodes)
                layer = Layer(np.maximum(layer.values, stopping), layer.leaks * (layer.values > stopping))
            layers[step], unknown[step] = layer.values, layer.leaks > SETTINGS.max_leak
        claimed = self.problem.sign * (self._from_start(layer.values) + self.penalty.offset)
        return BackwardPass(self._policy(layers, unknown, self.dt), claimed, steps, steps)

    def until_entered(self, limit: float, steps: Callable[[float], int]) -> BackwardPass:
        """Sweep from the worst value until nothing changes, and then again with the curvatures.

        No time step is needed for that. The policy's comes from the time to the target, and the `steps` for it.
        """

        def fill(model: Dynamics, table: Table, begin: int, end: int) -> None:
            tabulate_cells(
                model if self.careful else model._replace(patience=0), self.grid, self.levels, table, begin, end
            )

        table = self._filled(count_moves(self.levels), fill)
        count, floor, stride = len(self._nodes), -self.penalty.on_bounds, len(self.grid.second)
        layer = Layer(np.full(count, floor), np.full(count, SETTINGS.bound_weight), np.zeros(count))
        curvatures = np.zeros((count, 2))
        for cycle in range(1, SETTINGS.max_cycles + 1):
            before = layer.values.copy()
            for rising in (False, True):
                sweep(table, stride, layer, curvatures, floor, rising)
                find_curvatures(
                    self.grid, np.where(layer.leaks <= 1, layer.values, -math.inf), curvatures, True, 0, count
                )
                np.nan_to_num(curvatures, copy=False, neginf=0.0, posinf=0.0)
            sweeps, total = 4 * cycle, self._from_start(layer.values)
            change = max(np.abs(layer.values - before).mean(), abs(total - self._from_start(before)))
            if change <= SETTINGS.swept[self.careful] * abs(total):
                break
        if total <= floor / 2:
            raise SolveError("the grid knows no way to the target; try more points, or casadi-collocation")
        duration = min(self._from_start(layer.times), limit) or self.dt
        policy = self._policy(layer.values[None], layer.leaks[None] > SETTINGS.max_leak, duration / steps(duration))
        return BackwardPass(policy, self.problem.sign * total, steps(duration), sweeps)

    def until_settled(self) -> BackwardPass:
        """Add steps until each further one gains the same from the start, but for any discount."""
        discount, earlier, check = math.exp(-self.problem.discount * self.dt), math.inf, SETTINGS.first_check
        table, layer, total = self._table(0.0), Layer(*np.zeros((2, len(self._nodes)))), 0.0
        for count in range(1, SETTINGS.max_iterations + 1):
            layer, before = self._update(table, layer), total
            total = self._from_start(layer.values)
            if count < check:
                continue
            if abs((gain := total - before) - earlier) <= SETTINGS.settled * abs(total / count):
                average = isinstance(self.problem.horizon, Average)
                to_come = 0.0 if average else gain * discount / (1 - discount)
                policy = self._policy(layer.values[None] + to_come, layer.leaks[None] > SETTINGS.max_leak, self.dt)
                claimed = self.problem.sign * (gain / self.dt if average else total + to_come)
                return BackwardPass(policy, claimed, count, count)
            check = math.ceil(1.3 * count)
            earlier = gain * discount ** (check - count)
        raise SolveError(f"on the grid the state does not settle by t = {count * self.dt:.4g}; try casadi-collocation")

    @cached_property
    def _nodes(self) -> Array:
        return self.grid.nodes()

    def _from_start(self, values: Array) -> float:
        return interpolate(self.grid, values, *map(float, self.chart.mapped.start))

    def _policy(self, layers: Array, unknown: NDArray[np.bool_], dt: float) -> GridPolicy:
        shown, layout = shown_grid(self.chart, self.grid), Layout(self.chart, self.grid, unknown)
        return GridPolicy(self.problem, shown, layers, self.levels, dt, self.penalty.on_bounds, layout)

    def _table(self, t: float) -> Table:
        return self._filled(
            len(self.at_nodes) + HOLDS,
            lambda model, *rest: tabulate(model, self.grid, self.at_nodes, t, self.dt, *rest),
        )

    def _filled(self, n_moves: int, fill: Callable[[Dynamics, Table, int, int], None]) -> Table:
        table = Table.empty(len(self._nodes), n_moves)
        self._in_threads(lambda *part: fill(dynamics(self.chart, self.penalty.on_bounds, self.dt), table, *part))
        return table

    def _update(self, table: Table, later: Layer) -> Layer:
        now, curvatures = Layer(*np.empty((2, len(self._nodes)))), np.zeros((len(self._nodes), 2))
        # The value jumps where a bound gets out of reach, and only the plain bilinear scheme is monotone.
        if not self.chart.constrained:
            self._in_threads(
                lambda *part: find_curvatures(self.grid, later.values, curvatures, self.problem.constrained, *part)
            )
        stride = len(self.grid.second)
        self._in_threads(lambda begin, end: bellman_update(table, stride, later, curvatures, now, begin, end, 1))
        return now

    def _in_threads(self, task: Callable[[int, int], None]) -> None:
        """Run `task(begin, end)` on a part of the nodes in each thread. No result depends on how they are split."""
        own, *parts = itertools.pairwise(len(self._nodes) * k // self.threads for k in range(self.threads + 1))
        others = [self.pool.submit(task, *part) for part in parts]
        task(*own)
        for other in others:
            other.result()
