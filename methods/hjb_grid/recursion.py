"""Run the Bellman operator backwards in time, on several threads."""

import itertools
import math
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from chemobench.arrays import Array
from chemobench.core import Average, FirstEntry, Free, Problem
from chemobench.errors import SolveError

from .bellman import CARRIED, Grid, best_moves, find_sags, interpolate, sweep, tabulate
from .model import dynamics
from .moves import HOLDS
from .penalty import Penalty
from .value import ValueFunction

SETTLED = 1e-4  # the relative change of the gain of one more step, between two checks, that counts as none
STRANDED = 0.2  # interpolation leaks to nodes that never reach the target; up to this share, that is no failure
FIRST_CHECK, MAX_SWEEPS = 16, 2**14


@dataclass(frozen=True)
class Backward:
    """What a recursion gives."""

    value: ValueFunction
    claimed: float
    duration: float  # how far back it went


@dataclass(frozen=True, eq=False)
class Recursion:
    problem: Problem
    grid: Grid
    levels: Array  # evenly spaced, for the policy to search from
    at_nodes: Array  # the levels that are tried at each node
    dt: float
    penalty: Penalty
    pool: Executor
    threads: int

    def over(self, steps: int) -> Backward:
        """Go back from the last time. Where the final time is free, stopping is one more choice."""
        horizon = self.problem.horizon
        table = self._table(0.0) if self.problem.system.autonomous else None
        earliest = horizon.lower - self.dt / 2 if isinstance(horizon, Free) else math.inf
        values = self.penalty.ending(steps * self.dt, self._nodes)
        layers = np.empty((steps + 1, len(values)))
        layers[steps] = values
        for step in reversed(range(steps)):
            t = step * self.dt
            values = self._sweep(self._table(t) if table is None else table, values)
            layers[step] = values = np.maximum(values, self.penalty.ending(t, self._nodes)) if t >= earliest else values
        return self._result(layers, self._from_start(values) + self.penalty.offset, steps)

    def until_entered(self, limit: float) -> Backward:
        """Add steps until a further one costs nothing from the start, for the target has been reached."""
        most, earlier = min(MAX_SWEEPS, limit / self.dt), math.inf
        for count, values, total, gain in self._sweeps(most):
            leak = abs(gain) * count / (abs(total) or 1.0)
            stranded = count % FIRST_CHECK == 0 and leak <= STRANDED and abs(gain) >= 0.99 * earlier
            if count > 1 and (leak <= SETTLED or stranded):
                return self._result(values[None], total, count)
            earlier = abs(gain) if count % FIRST_CHECK == 0 else earlier
        raise self._endless("reach the target", most)

    def until_settled(self) -> Backward:
        """Add steps until each further one gains the same from the start, but for any discount."""
        discount, earlier, check = math.exp(-self.problem.discount * self.dt), math.inf, FIRST_CHECK
        for count, values, total, gain in self._sweeps(MAX_SWEEPS):
            if count < check:
                continue
            if abs(gain - earlier) <= SETTLED * abs(total / count):
                if isinstance(self.problem.horizon, Average):
                    return self._result(values[None], gain / self.dt, count)
                to_come = gain * discount / (1 - discount)
                return self._result(values[None] + to_come, total + to_come, count)
            check = math.ceil(1.3 * count)
            earlier = gain * discount ** (check - count)
        raise self._endless("settle", MAX_SWEEPS)

    def _sweeps(self, most: float) -> Iterator[tuple[int, Array, float, float]]:
        """Yield the number of steps, the values, the value at the start, and what the last step added to that."""
        table, values, total = self._table(0.0), np.zeros(len(self._nodes)), 0.0
        for count in range(1, math.ceil(most) + 1):
            values = self._sweep(table, values)
            before, total = total, self._from_start(values)
            yield count, values, total, total - before

    def _endless(self, what: str, steps: float) -> SolveError:
        return SolveError(f"on the grid the state does not {what} by t = {steps * self.dt:.4g}; try casadi-collocation")

    @cached_property
    def _nodes(self) -> Array:
        return self.grid.nodes()

    def _from_start(self, values: Array) -> float:
        return interpolate(self.grid, values, *map(float, self.problem.start))

    def _result(self, layers: Array, gain: float, steps: int) -> Backward:
        value = ValueFunction(self.problem, self.grid, layers, self.levels, self.dt, self.penalty.fine)
        return Backward(value, self.problem.sign * gain, steps * self.dt)

    def _table(self, t: float) -> Array:
        table = np.empty((len(self._nodes), len(self.at_nodes) + HOLDS, CARRIED + 1))
        self._share(
            lambda *part: tabulate(
                dynamics(self.problem, self.dt, self.penalty.fine), self.grid, self.at_nodes, t, table, *part
            )
        )
        return table

    def _sweep(self, table: Array, later: Array) -> Array:
        now, sags = np.empty_like(later), np.zeros((len(later), 2))
        # The value jumps where a bound or a target gets out of reach, and only the plain bilinear scheme is monotone.
        if not (self.problem.state_constrained or isinstance(self.problem.horizon, FirstEntry)):
            self._share(lambda *part: find_sags(self.grid, later, sags, *part))
        self._share(lambda *part: sweep(table, len(self.grid.second), later, sags, now, *part))
        return now

    def _share(self, task: Callable[..., None]) -> None:
        """Run `task(begin, end)` on a part of the nodes in each thread. No result depends on how they are split."""
        own, *parts = itertools.pairwise(len(self._nodes) * k // self.threads for k in range(self.threads + 1))
        others = [self.pool.submit(task, *part) for part in parts]
        task(*own)
        for other in others:
            other.result()


def load_kernels(problem: Problem) -> None:
    """Record the tapes, and compile or load each kernel by calling it on no nodes."""
    model, axis, nothing = dynamics(problem, 1.0, 1.0), np.arange(4.0), np.empty((0, 2))
    grid, levels, table = Grid(axis, axis), np.zeros((2, len(problem.control_bounds))), np.empty((0, 0, 0))
    tabulate(model, grid, levels, 0.0, table, 0, 0)
    find_sags(grid, axis, nothing, 0, 0)
    sweep(table, 0, axis, nothing, axis, 0, 0)
    interpolate(grid, np.zeros(16), 0.0, 0.0)
    best_moves(model, grid, levels, axis, 0.0, nothing)
