"""Compiled access to the tapes: follow one arc, read a function, find a point on the singular curve."""

import math
from typing import NamedTuple

import numpy as np

from chemobench.arrays import Array
from chemobench.numerics.integrator import REACHED, advance
from chemobench.numerics.kernels import kernel, leaf_kernel
from chemobench.numerics.tape import Code, run

from .theory import BANG, CURVE, DILUTION, ELASTICITY, EVENTS, HAMILTONIAN, LOOK_AHEAD, SATURATION, SINGULAR

MAX_STEPS = 1_000_000
SCAN = 12  # intervals in which to look for the first crossing along the singular curve
NEARLY = 1e-9  # the share by which a search keeps clear of the ends of the curve, where it is infinite or zero
NO_EVENT = (0, 0.0)


class Model(NamedTuple):
    codes: tuple[Code, ...]
    memory: Array
    s_in: float
    d_max: float
    exact: bool  # the true switching curve, not the paper's
    lean: float  # 1 where x + s <= s_in, and -1 beyond; no trajectory crosses that line
    s_star: float = 0.0  # where mu(s) (s_in - s) is greatest
    s_top: float = 0.0  # where the singular curve meets x = 0: the peak of mu, or s_in
    pace: float = 0.0  # a typical time


@leaf_kernel
def set_input(model: Model, slot: int, value: float) -> None:
    for tape in range(len(model.memory)):
        model.memory[tape, slot] = value


@leaf_kernel
def read(model: Model, tape: int, output: int, x: float, s: float) -> float:
    code, work = model.codes[tape], model.memory[tape]
    work[1], work[2] = x, s
    run(code, work)
    return float(work[code[0, 0] + output])


@kernel
def follow(
    model: Model,
    flow: int,
    dilution: float,
    y: Array,
    t: float,
    end: float,
    first: tuple[int, float],
    second: tuple[int, float],
    tolerance: float,
) -> tuple[int, float]:
    """Move y along a flow while two events, each (output, sign), keep their signs. Return what ended it, and when."""
    guards = SATURATION if flow == SINGULAR else EVENTS
    model.memory[flow, DILUTION] = dilution
    signs = np.zeros(model.codes[guards][0, 1] if first[1] or second[1] else 0)
    for output, sign in (first, second):
        if sign:
            signs[output] = sign
    # The biomass may be tiny, so its error is purely relative.
    floors = np.empty(4)
    floors[0], floors[1], floors[3] = 1e-300, 1e-3 * model.s_star, 0.1 * model.pace
    floors[2] = 1.0 if flow == LOOK_AHEAD else 1e-3 * model.pace * model.memory[flow, HAMILTONIAN]
    ending, t, _, _ = advance(
        model.codes[flow],
        model.memory[flow],
        model.codes[guards],
        model.memory[guards],
        signs,
        y,
        t,
        end,
        3 * model.pace * tolerance**0.125,
        tolerance,
        floors,
        MAX_STEPS,
        np.empty((0, 5, 0)),
    )
    if ending < REACHED:
        y[:] = math.nan
        return REACHED, end
    return ending, t


@leaf_kernel
def next_guess(low: float, high: float, old: float, at_old: float, new: float, at_new: float, count: int) -> float:
    """Return the secant step if it stays in the bracket. Bisect if not, and at every third step after the first few."""
    guess = new - at_new * (new - old) / (at_new - at_old)
    return guess if low <= guess <= high and (count < 8 or count % 3) else 0.5 * (low + high)


@leaf_kernel
def first_crossing(model: Model, output: int, level: float, start: float, stop: float) -> float:
    """Return the first s from `start` to `stop` where a function along the singular curve crosses a level, or NaN."""
    old, at_old = start, read(model, CURVE, output, 0.0, start) - level
    for k in range(1, SCAN + 1):
        new = start + (stop - start) * k / SCAN
        at_new = read(model, CURVE, output, 0.0, new) - level
        if (at_new > 0) != (at_old > 0):
            break
        old, at_old = new, at_new
    else:
        return math.nan
    low, high, rising = min(old, new), max(old, new), (at_new > 0) == (new > old)
    for count in range(200):
        # Next to a pole the secant barely moves, so bisect until the bracket is narrow.
        guess = next_guess(low, high, old, at_old, new, at_new, count) if high < 1.5 * low else 0.5 * (low + high)
        if abs(guess - new) <= 1e-14 * guess:
            break
        old, at_old, new, at_new = new, at_new, guess, read(model, CURVE, output, 0.0, guess) - level
        low, high = (low, new) if (at_new > 0) == rising else (new, high)
    return new


@kernel
def locate(model: Model) -> Model:
    """Fill in the landmarks of the law."""
    s_star = first_crossing(model, ELASTICITY, 1.0, model.s_in, 0.0)
    peak = first_crossing(model, ELASTICITY, 0.0, s_star, model.s_in * (1 - NEARLY))
    s_top, pace = model.s_in if math.isnan(peak) else peak, 1 / read(model, BANG, 2, 1.0, s_star)
    return Model(model.codes, model.memory, model.s_in, model.d_max, model.exact, model.lean, s_star, s_top, pace)
