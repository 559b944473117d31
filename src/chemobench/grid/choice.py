"""The policy's choice from one state, among all controls within the bounds."""

import math

import numpy as np

from chemobench.arrays import Array
from chemobench.compile.kernels import kernel, leaf_kernel

from .dynamics import Dynamics
from .interpolation import Grid, extrapolate, place
from .moves import BANGS, CONTROLS, FIRST, GAIN, HOLDS, ONWARD, SECOND, TIME, find_moves, try_bang
from .settings import SETTINGS

NO_BANG = -1


@leaf_kernel
def _worth(model: Dynamics, grid: Grid, later: Array, move: Array) -> float:
    return float(move[GAIN] + move[ONWARD] * extrapolate(grid, later, model.limits, move[FIRST], move[SECOND]))


@leaf_kernel
def _has_controls(move: Array, controls: Array) -> bool:
    same = True
    for j in range(len(controls)):
        same &= move[CONTROLS + j] == controls[j]
    return same


@leaf_kernel
def _cells_apart(grid: Grid, one: Array, other: Array, chosen: Array) -> float:
    """Return the distance between the feet of two moves, in cells of the size of that at the chosen foot."""
    (i, _), (j, _) = place(grid.first, chosen[FIRST]), place(grid.second, chosen[SECOND])
    first = abs(one[FIRST] - other[FIRST]) / (grid.first[i + 1] - grid.first[i])
    return float(max(first, abs(one[SECOND] - other[SECOND]) / (grid.second[j + 1] - grid.second[j])))


@kernel
def _final_bang(model: Dynamics, grid: Grid, levels: Array, later: Array, a: float, b: float) -> int:
    """Return the side of the bang that is nearly the best way from a state to the target, if there is one."""
    bang, found, here = np.empty((1, CONTROLS + levels.shape[1])), NO_BANG, extrapolate(grid, later, model.limits, a, b)
    for side in range(BANGS if model.entering else 0):
        try_bang(model, a, b, levels, side, bang, 0)
        margin = SETTINGS.near_best * model.period * abs(bang[0, GAIN]) / bang[0, TIME]
        if bang[0, TIME] > model.period and _worth(model, grid, later, bang[0]) > here - margin:
            found = side
    return found


@kernel
def _best_move(
    model: Dynamics, grid: Grid, levels: Array, later: Array, t: float, dt: float, a: float, b: float, side: int
) -> tuple[float, Array]:
    """Return the value and the row of the best move, from ever finer sets of levels around the best so far."""
    n_controls = levels.shape[1]
    moves, tried = np.empty((len(levels) + HOLDS, CONTROLS + n_controls)), levels.copy()
    shrink = min(2 / (len(levels) ** (1 / n_controls) - 1), 0.5)
    best, chosen = -math.inf, np.empty(CONTROLS + n_controls)
    bang = np.empty((1, len(chosen)))
    for zoom in range(SETTINGS.max_zooms + 1):
        for k in range(len(levels) if zoom else 0):
            for j in range(n_controls):
                low, high = levels[0, j], levels[-1, j]
                nearby = chosen[CONTROLS + j] + (levels[k, j] - (low + high) / 2) * shrink**zoom
                tried[k, j] = min(max(nearby, low), high)
        find_moves(model, t, dt, a, b, tried, moves)
        for k in range(len(moves)):
            value = _worth(model, grid, later, moves[k])
            if side != NO_BANG and moves[k, ONWARD]:
                try_bang(model, moves[k, FIRST], moves[k, SECOND], levels, side, bang, 0)
                value = max(value, moves[k, GAIN] + _worth(model, grid, later, bang[0]))
            if value > best or not (zoom or k):
                best = value if value > best else best
                for j in range(len(chosen)):
                    chosen[j] = moves[k, j]
        spread = _cells_apart(grid, moves[0], moves[len(levels) - 1], chosen)
        on_bang = side != NO_BANG and _has_controls(chosen, levels[-side])
        if (on_bang and spread <= len(levels)) or (zoom >= SETTINGS.zooms and not spread > SETTINGS.spread):
            break
    return best, chosen


@kernel
def best_controls(
    model: Dynamics, grid: Grid, levels: Array, later: Array, t: float, dt: float, states: Array
) -> Array:
    """Return, for each state, the controls of the best move."""
    controls = np.empty((len(states), levels.shape[1]))
    for n in range(len(states)):
        move = _best_move(model, grid, levels, later, t, dt, states[n, 0], states[n, 1], NO_BANG)[1]
        for j in range(levels.shape[1]):
            controls[n, j] = move[CONTROLS + j]
    return controls


@kernel
def next_move(
    model: Dynamics, grid: Grid, levels: Array, later: Array, t: float, dt: float, state: Array, worthwhile: float
) -> Array:
    """Return the row of the move to take. It is shorter than dt if a second one after it gains what is `worthwhile`."""
    careful = worthwhile < math.inf
    side = _final_bang(model, grid, levels, later, state[0], state[1]) if careful else NO_BANG
    best, chosen = _best_move(model, grid, levels, later, t, dt, state[0], state[1], side)
    for _ in range(SETTINGS.splits if careful else 0):
        total, first = _best_move(model, grid, levels, later, t, chosen[TIME] / 4, state[0], state[1], side)
        if _has_controls(first, chosen[CONTROLS:]):
            break
        if first[ONWARD]:
            spent = first[TIME]
            rest = _best_move(model, grid, levels, later, t + spent, dt - spent, first[FIRST], first[SECOND], side)[0]
            total = first[GAIN] + first[ONWARD] * rest
        if not total > best + worthwhile:
            break
        best, chosen = total, first
    return chosen
