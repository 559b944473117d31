"""The row's message: the signs that the grid was too small or too coarse."""

from chemobench.core import Control, Controller
from chemobench.grid.nodes import widened
from chemobench.grid.passes import GridSolution
from chemobench.grid.settings import SETTINGS
from chemobench.simulation.replay import ReplayError, replay


def doubts(solution: GridSolution, control: Control) -> str:
    backward, path = solution.backward, solution.path
    problem, found = backward.value.problem, []
    layout = backward.value.layout
    if layout and widened(layout.chart, layout.nodes, path.trajectory, SETTINGS.margins[0]):
        found.append("the path comes near the grid's edge, so a better one may lie outside")
    try:
        objective = (
            path.objective if isinstance(control, Controller) else replay(problem, control, 1e-8, quick=True).objective
        )
    except ReplayError:  # the referee will say why
        objective = backward.claimed
    difference, size = abs(backward.claimed - objective), max(abs(backward.claimed), abs(objective))
    if difference > SETTINGS.max_value_error * size:
        found.append(f"the grid's value and its control's differ by {difference:.2g} ({difference / size:.1%})")
    return "; ".join([*found, "try more points and steps, or casadi-collocation"]) if found else ""
