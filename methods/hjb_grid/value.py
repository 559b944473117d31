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
from .dynamics import dynamics

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class ValueFunction(Controller):
    """The `details` of a solution. As a control, it takes the best move from the state at the start of each step.

    The `grid` of the `problem` has p by q nodes, and a time step `dt`. `layers` (steps + 1, p q) is the gain to come,
    with one layer where time does not matter. The policy searches from the m controls in `levels` (k, m). `fine` is the
    penalty for crossing a state bound by a whole scale.

    >>> tank = chemobench.problem("biogas", growth="1.2*s/(7.1 + s)", s_in=10, d_max=0.7, x0=3, s0=2, horizon=2.5)
    >>> values = chemobench.solve(tank, HjbGrid(points=21)).solution.details.value(t=1.0)
    """

    problem: Problem
    grid: Grid
    layers: Array
    levels: Array
    dt: float
    fine: float

    def value(self, t: float = 0.0) -> Array:
        """Return the optimal objective from time t on, as (p, q); [i, j] is at (grid.first[i], grid.second[j])."""
        return self.problem.sign * self._layer(round(t / self.dt)).reshape(len(self.grid.first), -1)

    def policy(self, t: float = 0.0) -> Array:
        """Return the best controls at time t at each node, as (p, q, m)."""
        model, step = dynamics(self.problem, self.dt, self.fine), round(t / self.dt)
        chosen = best_moves(model, self.grid, self.levels, self._layer(step + 1), t, self.grid.nodes())
        return chosen[:, 1:].reshape(*map(len, self.grid), -1)

    def at(self, state: ArrayLike, t: float = 0.0) -> float:
        """Return the optimal objective from any state, of shape (2,), at time t."""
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
        from chemobench.reports.figures.style import COLOUR_MAP, figure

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
