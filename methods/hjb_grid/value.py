"""The value function as the user gets it."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from chemobench.grid.policy import GridPolicy

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class ValueFunction(GridPolicy):
    """The `details` of a solution. As a control, it takes the best move from the state at the start of each step.

    The `grid` of the `problem` has p by q nodes, and a time step `dt`. `layers` (steps + 1, p q) is the gain to come,
    with one layer where time does not matter. Its nodes are those of the `layout`, which for a reactor may be laid in
    other coordinates than the states; `value`, `policy` and `at` take care of that. The policy searches from the m
    controls in `levels` (k, m), and splits a step if that gains more than `worthwhile`. `fine` is the penalty for
    crossing a state bound by a whole scale.

    >>> tank = chemobench.problem("biogas", growth="1.2*s/(7.1 + s)", s_in=10, d_max=0.7, x0=3, s0=2, horizon=2.5)
    >>> values = chemobench.solve(tank, HjbGrid(points=21)).solution.details.value(t=1.0)
    """

    def plot(self, t: float = 0.0) -> "Figure":
        """Draw the value function and each control's policy at time t. What the grid cannot know is left blank."""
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
