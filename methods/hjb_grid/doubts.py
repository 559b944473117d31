"""The row's message: the signs that the grid was too small or too coarse."""

import math
from contextlib import suppress

from chemobench.core import Control, Controller
from chemobench.grid.nodes import widened
from chemobench.grid.passes import GridSolution
from chemobench.grid.settings import SETTINGS
from chemobench.simulation.replay import ReplayError, replay


def doubts(solution: GridSolution, control: Control) -> str:
    value, claimed, found = solution.backward.value, solution.backward.claimed, []
    chart, nodes, _ = value.placed
    if math.isnan(value.at(value.problem.start)) or widened(
        chart, nodes, solution.path.trajectory, SETTINGS.margins[0]
    ):
        found.append("the path comes near the grid's edge, so a better one may lie outside")
    objective = solution.path.objective
    if not isinstance(control, Controller):  # the path's steps were corrected, or go on for ever
        with suppress(ReplayError):  # the referee will say why
            objective = replay(value.problem, control, 1e-8, quick=True).objective
    difference, size = abs(claimed - objective), max(abs(claimed), abs(objective))
    if difference > SETTINGS.max_value_error * size:
        found.append(f"the grid's value and its control's differ by {difference:.2g} ({difference / size:.1%})")
    return "; ".join([*found, "try more points and steps, or casadi-collocation"]) if found else ""
