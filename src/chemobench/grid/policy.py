"""The value function on a grid, and the feedback that it gives."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from chemobench.arrays import Array
from chemobench.core import Controller, OpenLoop, Phase, Problem
from chemobench.core.control import Decide

from .charts import Chart, plain_chart
from .choice import best_controls, next_move
from .dynamics import dynamics
from .interpolation import Grid, interpolate_known
from .moves import CONTROLS, TIME, take_step

ROUNDING = 1e-6  # of a time step


class Layout(NamedTuple):
    """Where the layers of values belong, and which of them cannot be trusted."""

    chart: Chart
    nodes: Grid  # in the chart's coordinates
    unknown: NDArray[np.bool_]  # as the layers


@dataclass(frozen=True, eq=False)
class GridPolicy(Controller):
    """It takes the best move from the state at the start of each step. `ValueFunction` describes the fields."""

    problem: Problem
    grid: Grid
    layers: Array
    levels: Array
    dt: float
    fine: float
    layout: Layout | None = None
    worthwhile: float = math.inf

    def value(self, t: float = 0.0) -> Array:
        """Return the optimal objective from time t on, as (p, q); [i, j] is at (grid.first[i], grid.second[j])."""
        return self._values(self.grid.nodes(), t).reshape(len(self.grid.first), -1)

    def policy(self, t: float = 0.0) -> Array:
        """Return the best controls at time t at each node, as (p, q, m). They are NaN where the value is."""
        (chart, nodes, _), later = self.placed, self.layers[self._index(round(t / self.dt) + 1)]
        known, model = np.isfinite(self.value(t)), dynamics(chart, self.fine, self.dt)
        points = chart.coordinates(self.grid.nodes()[known.ravel()])
        controls = np.full((*known.shape, self.levels.shape[1]), np.nan)
        controls[known] = best_controls(model, nodes, self.levels, later, t, self.dt, points)
        return controls

    def at(self, state: ArrayLike, t: float = 0.0) -> float:
        """Return the optimal objective from any state, of shape (2,), at time t; NaN if the grid cannot know it."""
        return float(self._values(np.asarray(state, dtype=float).reshape(1, 2), t)[0])

    def begin(self) -> Decide:
        chart, nodes, _ = self.placed
        model, plant = (dynamics(chart, self.fine, self.dt, in_states, on_path=True) for in_states in (False, True))

        def decide(t: float, state: Array, outputs: Array) -> Phase:
            step = math.floor(t / self.dt + ROUNDING) + 1
            left, later = step * self.dt - t, self.layers[self._index(step)]
            move = next_move(
                model, nodes, self.levels, later, t, left, chart.coordinates(state[None])[0], self.worthwhile
            )
            if chart.is_curved:  # only in the states does a move end on its bound as exactly as the target asks
                take_step(plant, t, move[TIME], state[0], state[1], move[None], 0)
            last = step == len(self.layers) - 1  # so that rounding leaves no sliver of the horizon
            until = math.inf if last else step * self.dt
            if move[TIME] < left - ROUNDING * self.dt:
                until = max(t + move[TIME], math.nextafter(t, math.inf))
            return Phase(OpenLoop.constant(move[CONTROLS:]), until)

        return decide

    @cached_property
    def placed(self) -> Layout:
        """The `layout`; without one, the layers are at the nodes of `grid`."""
        if self.layout:
            return self.layout
        return Layout(plain_chart(self.problem), self.grid, np.zeros(self.layers.shape, dtype=bool))

    def _index(self, step: int) -> int:
        return min(max(step, 0), len(self.layers) - 1)

    def _values(self, states: Array, t: float) -> Array:
        """Between two layers, the value is linear in time."""
        (chart, nodes, unknown), step = self.placed, math.floor(t / self.dt + ROUNDING)
        before, after, fraction = self._index(step), self._index(step + 1), max(t / self.dt - step, 0.0)
        layer = self.layers[before] + fraction * (self.layers[after] - self.layers[before])
        return self.problem.sign * interpolate_known(nodes, layer, 1.0 * unknown[before], chart.coordinates(states))
