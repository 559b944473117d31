"""Record the tapes, and compile or load each kernel, before the clock starts."""

import math

import numpy as np

from chemobench.core import FirstEntry, Problem

from .bellman import Layer, Table, bellman_update, tabulate
from .charts import chart_of
from .choice import next_move
from .dynamics import dynamics
from .interpolation import Grid, find_curvatures, interpolate, interpolate_known
from .moves import take_step
from .sweeping import count_moves, sweep, tabulate_cells


def load_kernels(problem: Problem) -> None:
    """Call each kernel on no nodes."""
    chart, axis, values, nothing = chart_of(problem), np.arange(4.0), np.zeros(16), np.empty((0, 2))
    grid, levels = Grid(axis, axis), np.zeros((2, len(problem.control_bounds)))
    table = Table.empty(0, count_moves(levels))
    model, layer = dynamics(chart, 1.0, 1.0), Layer(np.empty(0), np.empty(0))
    if isinstance(problem.horizon, FirstEntry):
        tabulate_cells(model, grid, levels, table, 0, 0)
        sweep(table, 1, layer, nothing, 0.0, True)
    else:
        tabulate(model, grid, levels, 0.0, 1.0, table, 0, 0)
        bellman_update(table, 0, layer, nothing, layer, 0, 0, 1)
    find_curvatures(grid, axis, nothing, False, 0, 0)
    interpolate(grid, values, 0.0, 0.0)
    interpolate_known(grid, values, values, nothing)
    start = np.array(chart.mapped.start, dtype=float)
    move = next_move(model, grid, levels, values, 0.0, 0.0, start, math.inf)
    take_step(
        dynamics(chart, 1.0, 1.0, in_states=True),
        0.0,
        0.0,
        float(problem.start[0]),
        float(problem.start[1]),
        move[None],
        0,
    )
