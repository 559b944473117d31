"""The Bellman operator on a grid, V(x) = max over u of gain(x, u) + V(foot(x, u)).

Beside the value it carries the leak: the weight with which a node's best path leaves the grid, where nothing is known.
"""

import math
from typing import NamedTuple

import numpy as np

from chemobench.arrays import Array
from chemobench.compile.kernels import kernel, leaf_kernel

from .dynamics import Dynamics
from .interpolation import Grid, bilinear, blend, held, is_off, place
from .moves import CONTROLS, EXCESS, FIRST, GAIN, HOLDS, ONWARD, SECOND, TIME, find_moves

CELL, ALONG_FIRST, ALONG_SECOND, REWARD, CARRIED = range(5)
LEAVES, LASTS = range(2)
TABLE_COLUMNS = 6  # of eight bytes, for each move


class Table(NamedTuple):
    """The moves from all nodes, as [node, move, column]."""

    feet: Array  # the foot's cell and place in it, the gain, and the foot's weight
    notes: Array  # whether the move leaves the grid, and how long it lasts; only the best move's are read

    @classmethod
    def empty(cls, n_nodes: int, n_moves: int) -> "Table":
        shape = n_nodes, n_moves
        return cls(np.empty((*shape, CARRIED + 1)), np.empty((*shape, LASTS + 1), dtype=np.float32))


class Layer(NamedTuple):
    """What is known at each node."""

    values: Array
    leaks: Array
    times: Array = np.empty(0)  # on a first entry, how long the best path takes


@leaf_kernel
def enter_moves(model: Dynamics, grid: Grid, moves: Array, table: Table, node: int) -> None:
    """Write one node's moves into the table."""
    feet, notes = table
    for k in range(len(moves)):
        a, b = moves[k, FIRST], moves[k, SECOND]
        i, feet[node, k, ALONG_FIRST] = place(grid.first, held(grid.first, model.limits, 0, a))
        j, feet[node, k, ALONG_SECOND] = place(grid.second, held(grid.second, model.limits, 1, b))
        feet[node, k, CELL], feet[node, k, REWARD] = i * len(grid.second) + j, moves[k, GAIN]
        feet[node, k, CARRIED], notes[node, k, LASTS] = moves[k, ONWARD], moves[k, TIME]
        notes[node, k, LEAVES] = moves[k, EXCESS] == 0 and (is_off(grid.first, a) or is_off(grid.second, b))


@kernel
def tabulate(
    model: Dynamics, grid: Grid, levels: Array, t: float, dt: float, table: Table, begin: int, end: int
) -> None:
    """Fill in the moves of one time step, for some nodes."""
    moves, stride = np.empty((len(levels) + HOLDS, CONTROLS + levels.shape[1])), len(grid.second)
    for node in range(begin, end):
        find_moves(model, t, dt, grid.first[node // stride], grid.second[node % stride], levels, moves)
        enter_moves(model, grid, moves, table, node)


@leaf_kernel
def bellman_update(
    table: Table, stride: int, later: Layer, curvatures: Array, now: Layer, begin: int, end: int, step: int
) -> None:
    """Apply the operator at a range of nodes."""
    feet, notes = table
    for node in range(begin, end, step):
        best, chosen = -math.inf, 0
        for k in range(feet.shape[1]):
            a, b = feet[node, k, ALONG_FIRST], feet[node, k, ALONG_SECOND]
            foot = blend(later.values, curvatures, int(feet[node, k, CELL]), stride, a, b)
            value = feet[node, k, REWARD] + feet[node, k, CARRIED] * foot
            if value > best:
                best, chosen = value, k
        cell, a, b = int(feet[node, chosen, CELL]), feet[node, chosen, ALONG_FIRST], feet[node, chosen, ALONG_SECOND]
        leak = max(notes[node, chosen, LEAVES], bilinear(later.leaks, cell, stride, a, b))
        now.values[node] = best
        now.leaks[node] = feet[node, chosen, CARRIED] * leak if leak > 1e-9 else 0.0  # subnormal numbers are slow
        if len(now.times):
            onward = feet[node, chosen, CARRIED] * bilinear(later.times, cell, stride, a, b)
            now.times[node] = notes[node, chosen, LASTS] + onward
