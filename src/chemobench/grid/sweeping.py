"""The kernels of a first entry: moves of one cell each, however long that takes, and Gauss-Seidel sweeps over them."""

import math

import numpy as np

from chemobench.arrays import Array
from chemobench.compile.kernels import kernel, leaf_kernel
from chemobench.compile.tape import Tape
from chemobench.roots import Bracket, narrowed, next_point

from .bellman import Layer, Table, bellman_update, enter_moves
from .dynamics import Dynamics
from .interpolation import Grid
from .moves import (
    BANGS,
    CONTROLS,
    EXCESS,
    FIRST,
    GAIN,
    HOLDS,
    ONWARD,
    SECOND,
    TIME,
    keep_inside,
    take_step,
    try_bang,
    try_levels,
)
from .settings import SETTINGS
from .substeps import rates_at


def count_moves(levels: Array) -> int:
    return len(levels) + (len(SETTINGS.shifts) if levels.shape[1] == 1 else 0) + HOLDS + BANGS


@leaf_kernel
def _held_rates(flow: Tape, levels: Array, state: int, a: float, b: float) -> tuple[float, float]:
    """Return the rates of the other state and of the gain, under the control that holds one state; else NaN."""
    flow.work[3] = levels[0, 0]
    at_low = rates_at(flow, 0.0, a, b)[state]
    flow.work[3] = levels[-1, 0]
    bracket = Bracket(levels[0, 0], at_low, levels[-1, 0], rates_at(flow, 0.0, a, b)[state])
    size = abs(bracket.at_old) + abs(bracket.at_new)
    for _ in range(20 if bracket.at_old * bracket.at_new < 0 else 0):
        u = flow.work[3] = next_point(bracket)
        rates = rates_at(flow, 0.0, a, b)
        if abs(rates[state]) <= 1e-9 * size:
            return rates[1 - state], rates[2]
        bracket = narrowed(bracket, u, rates[state])
    return math.nan, math.nan


@leaf_kernel
def _slide(model: Dynamics, grid: Grid, levels: Array, i: int, j: int, moves: Array, state: int) -> None:
    """Hold one state exactly, up to the next node along the other, by Simpson's rule. However stiff, this is cheap."""
    a, b, axis = grid.first[i], grid.second[j], grid.second if state == FIRST else grid.first
    rate, gain_rate = _held_rates(model.flow, levels, state, a, b)
    here = j if state == FIRST else i
    there = here + (1 if rate > 0 else -1)
    if not (abs(rate) > 0 and 0 <= there < len(axis)):
        return
    width = axis[there] - axis[here]
    time, gain = width / (6 * rate), gain_rate * width / (6 * rate)
    for weight in (4.0, 1.0):
        along = axis[there] if weight == 1 else axis[here] + width / 2
        a, b = (a, along) if state == FIRST else (along, b)
        rate, gain_rate = _held_rates(model.flow, levels, state, a, b)
        if not rate * width > 0:
            return
        time, gain = time + weight * width / (6 * rate), gain + weight * gain_rate * width / (6 * rate)
    k = len(moves) - BANGS - HOLDS + state
    moves[k, FIRST], moves[k, SECOND], moves[k, GAIN], moves[k, TIME] = a, b, gain, time
    moves[k, EXCESS], moves[k, ONWARD] = 0.0, 1.0


@leaf_kernel
def _set_reach(reach: Array, k: int, axis: Array, i: int) -> None:
    reach[k, 0] = axis[i - 1] if i else 2 * axis[0] - axis[1]
    reach[k, 1] = axis[i + 1] if i < len(axis) - 1 else 2 * axis[-1] - axis[-2]


@leaf_kernel
def _steer(model: Dynamics, levels: Array, a: float, b: float, tried: Array) -> None:
    """Add the values of a single control that shift a state by a few cells in the shortest move.

    Under a strong control the even levels would all step over a narrow singular arc.
    """
    low, high, flow, reach = levels[0, 0], levels[-1, 0], model.flow, model.reach
    flow.work[3] = low
    at_low = rates_at(flow, 0.0, a, b)
    flow.work[3] = high
    at_high = rates_at(flow, 0.0, a, b)
    widths = (reach[0, 1] - reach[0, 0]) / 2, (reach[1, 1] - reach[1, 0]) / 2
    state = int(abs(at_high[1] - at_low[1]) / widths[1] > abs(at_high[0] - at_low[0]) / widths[0])
    for k, cells in enumerate(SETTINGS.shifts):
        wanted = cells * widths[state] / (SETTINGS.shortest_move * model.period)
        fraction = (wanted - at_low[state]) / (at_high[state] - at_low[state])
        tried[len(levels) + k, 0] = low + min(fraction, 1.0) * (high - low) if fraction > 0 else low


@kernel
def tabulate_cells(model: Dynamics, grid: Grid, levels: Array, table: Table, begin: int, end: int) -> None:
    """Fill in, for some nodes, the moves as far as the neighbouring nodes."""
    n_moves, single, stride = table.feet.shape[1], levels.shape[1] == 1, len(grid.second)
    moves, tried = np.empty((n_moves, CONTROLS + levels.shape[1])), np.empty((n_moves - HOLDS - BANGS, levels.shape[1]))
    for k in range(len(levels)):
        for j in range(levels.shape[1]):
            tried[k, j] = levels[k, j]
    brief, longest = moves[:-BANGS], SETTINGS.longest_move * model.period
    for node in range(begin, end):
        i, j = node // stride, node % stride
        for k in range(2):
            model.reach[k, 0], model.reach[k, 1] = -math.inf, math.inf
        for side in range(BANGS):
            try_bang(model, grid.first[i], grid.second[j], levels, side, moves, len(brief) + side)
        _set_reach(model.reach, 0, grid.first, i)
        _set_reach(model.reach, 1, grid.second, j)
        if single:
            _steer(model, levels, grid.first[i], grid.second[j], tried)
        try_levels(model, 0.0, longest, grid.first[i], grid.second[j], tried, brief)
        model.reach[2, 0] = 0.0  # the upper bang alone may be brief, for then brief moves make no cycle
        take_step(model, 0.0, longest, grid.first[i], grid.second[j], brief, len(levels) - 1)
        model.reach[2, 0] = SETTINGS.shortest_move * model.period
        keep_inside(model, 0.0, longest, grid.first[i], grid.second[j], brief)
        for state in range(HOLDS if single else 0):
            _slide(model, grid, levels, i, j, moves, state)
        enter_moves(model, grid, moves, table, node)


@leaf_kernel
def sweep(table: Table, stride: int, layer: Layer, curvatures: Array, floor: float, rising: bool) -> None:
    """Apply the operator in place: there and back along the first axis, for each node of the second in turn.

    A node whose value falls to the `floor` knows no way to the target, and its leak is far above 1.
    """
    count = len(layer.values)
    for k in range(stride):
        first = k if rising else stride - 1 - k
        bellman_update(table, stride, layer, curvatures, layer, first + count - stride, -1, -stride)
        bellman_update(table, stride, layer, curvatures, layer, first + stride, count, stride)
        for node in range(first, count, stride):
            if not layer.values[node] > floor:
                layer.values[node], layer.leaks[node], layer.times[node] = floor, SETTINGS.bound_weight, 0.0
