"""The value function on a grid, and the feedback that it gives."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from chemobench.arrays import Array
from chemobench.core import Controller, OpenLoop, Phase, Problem
from chemobench.core.control import Decide

from .bellman import Grid, best_moves, interpolate
from .model import dynamics

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class ValueFunction(Controller):
    """The `details` of a solution. As a control, it takes the best move from the state at the start of each step."""

    problem: Problem
    grid: Grid  # the nodes along each state
    layers: Array  # the gain to come, at each step and node; a single layer where time does not matter
    levels: Array
    dt: float
    fine: float

    def value(self, t: float = 0.0) -> Array:
        """Return the optimal objective from time t on; entry [i, j] is for the node (grid.first[i], grid.second[j])."""
        return self.problem.sign * self._layer(round(t / self.dt)).reshape(len(self.grid.first), -1)

    def policy(self, t: float = 0.0) -> Array:
        """Return the best controls at time t; entry [i, j, k] is control k at node (i, j)."""
        model, step = dynamics(self.problem, self.dt, self.fine), round(t / self.dt)
        chosen = best_moves(model, self.grid, self.levels, self._layer(step + 1), t, self.grid.nodes())
        return chosen[:, 1:].reshape(*map(len, self.grid), -1)

    def at(self, state: ArrayLike, t: float = 0.0) -> float:
        """Return the optimal objective from any state."""
        a, b = np.asarray(state, dtype=float)
        return self.problem.sign * interpolate(self.grid, self._layer(round(t / self.dt)), a, b)

    def begin(self) -> Decide:
        model = dynamics(self.problem, self.dt, self.fine, on_path=True)

        def decide(t: float, state: Array, outputs: Array) -> Phase:
            step = round(t / self.dt) + 1
            chosen = best_moves(model, self.grid, self.levels, self._layer(step), t, state[None])
            last = step == len(self.layers) - 1  # so that rounding leaves no sliver of the horizon
            return Phase(OpenLoop.constant(chosen[0, 1:]), math.inf if last else step * self.dt)

        return decide

    def plot(self, t: float = 0.0) -> "Figure":
        """Draw the value function and each control's policy at time t."""
        from chemobench.reports.style import COLOUR_MAP, figure

        system = self.problem.system
        drawn, panels = figure(1, 1 + len(system.controls), sharey=True)
        maps = [self.value(t), *self.policy(t).transpose(2, 0, 1)]
        for axes, values, title in zip(panels, maps, ["value", *system.controls], strict=True):
            mesh = axes.pcolormesh(*self.grid, values.T, shading="gouraud", cmap=COLOUR_MAP, rasterized=True)
            drawn.colorbar(mesh, ax=axes).ax.tick_params(labelsize=8)
            axes.set(xlabel=system.states[0], title=f"{title} at t = {t:g}" if len(self.layers) > 1 else title)
        panels[0].set_ylabel(system.states[1])
        return drawn

    def _layer(self, step: int) -> Array:
        return np.asarray(self.layers[min(max(step, 0), len(self.layers) - 1)])
