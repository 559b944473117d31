"""The feedback for a given h, and the path that it makes.

Call the bound that the singular control can run into the *last* bang (0 on the lean side of x + s = s_in, d_max on
the rich side), and the other the *first*. The feedback switches on the singular curve up to a point, the *anchor*,
and beyond it on a curve that anticipates the saturation:

- published: the last bang's arc drawn backwards from the point of saturation, (13) of the paper;
- exact: the points from which the last bang brings the switching function from zero back to zero, just as it meets
  the singular curve or the level mu x = h. Here the anchor is the point of saturation or s*, whichever comes first.
"""

import math
from typing import NamedTuple

import numpy as np

from chemobench.arrays import Array
from chemobench.numerics.integrator import ON_SURFACE, REACHED
from chemobench.numerics.kernels import kernel, leaf_kernel

from .arcs import NEARLY, NO_EVENT, Model, first_crossing, follow, next_guess, read, set_input
from .theory import (
    ANCHOR_MASS,
    ANCHOR_S,
    ANCHOR_SUBSTRATE,
    ANCHOR_X,
    BANG,
    CURVE,
    CURVE_DILUTION,
    CURVE_FOLD,
    CURVE_X,
    EVENTS,
    HAMILTONIAN,
    LEVEL,
    LOOK_AHEAD,
    SATURATION,
    SIDE,
    SINGULAR,
    WASHOUT,
)

TOLERANCE = 1e-11  # of the integration along the path
SWITCH_TOLERANCE = 1e-9  # of the last secant step on the switching time, in paces; the error left is far smaller
MAX_ARCS = 32
FOR_EVER = 1e6  # paces


class Path(NamedTuple):
    biogas: float
    final_flow: float  # mu x at the end
    switch: float  # when the first bang ends
    switch_x: float
    switch_s: float
    anticipated: bool  # it ends on the switching curve beyond the anchor
    saturated: float  # the time spent on a bound because the singular curve could not be held


@leaf_kernel
def select(model: Model, h: float) -> None:
    """Set h and place its anchor. Where there is none, the anchor lies where no state is beyond it."""
    set_input(model, HAMILTONIAN, h)
    s_star, nearly_zero, nearly_top = model.s_star, NEARLY * model.s_star, (1 - NEARLY) * model.s_top
    if model.lean > 0:
        admissible = read(model, CURVE, CURVE_FOLD, 0.0, s_star) < 0
        s = first_crossing(model, CURVE_FOLD, 0.0, s_star, nearly_top if admissible else nearly_zero)
    else:
        admissible = read(model, CURVE, CURVE_DILUTION, 0.0, s_star) < model.d_max
        s = first_crossing(model, CURVE_DILUTION, model.d_max, s_star, nearly_zero if admissible else nearly_top)
        s = nearly_zero if admissible and math.isnan(s) else s
    if model.exact and not admissible:
        s = s_star
    x = read(model, CURVE, CURVE_X, 0.0, s)
    if math.isnan(s) or (model.lean < 0 and x + s <= model.s_in):
        # The published feedback never stops the pump on a side with no admissible singular arc.
        x, s = 0.0, model.s_in
    set_input(model, ANCHOR_X, x)
    set_input(model, ANCHOR_S, s)


@kernel
def extension(model: Model, mass: float) -> tuple[float, float]:
    """Follow the published extension of the rich side back to x + s = mass, or to s_in. Return the point reached."""
    y = np.zeros(3)
    y[0], y[1] = model.memory[0, ANCHOR_X], model.memory[0, ANCHOR_S]
    if y[0] == 0:
        return 0.0, model.s_in
    time = math.log((y[0] + y[1] - model.s_in) / (mass - model.s_in)) / model.d_max
    follow(model, BANG, model.d_max, y, 0.0, time, (WASHOUT, 1.0), NO_EVENT, TOLERANCE)
    return y[0], y[1]


@kernel
def _approach(model: Model, flow: int, y: Array, t: float, end: float, tolerance: float) -> float:
    """Follow the last bang from the switching curve until it crosses the singular curve or passes the anchor."""
    lean = model.lean
    last, passing = (0.0, ANCHOR_SUBSTRATE) if lean > 0 else (model.d_max, ANCHOR_MASS)
    crossing = (SIDE, -lean if model.exact else 0.0)
    return follow(model, flow, last, y, t, end, crossing, (passing, 1.0), tolerance)[1]


@kernel
def lateness(model: Model, x: float, s: float, tolerance: float) -> float:
    """Return a value that is zero on the switching curve and positive where the last bang is due.

    It is minus infinity short of the anchor.
    """
    lean, anchor_x, anchor_s = model.lean, model.memory[0, ANCHOR_X], model.memory[0, ANCHOR_S]
    if lean > 0 and x < anchor_x and not model.exact:
        return float(x + s - anchor_x - anchor_s)
    if x + s <= anchor_x + anchor_s or (lean > 0 and x >= anchor_x):
        return -math.inf
    if not model.exact:
        reached_x, reached_s = extension(model, x + s)
        return reached_s - s if reached_x + reached_s > (x + s) * (1 - 1e-9) else math.inf
    y = np.empty(4)
    y[0], y[1], y[2], y[3] = x, s, 1.0, 0.0
    end, early = FOR_EVER * model.pace, lean * read(model, EVENTS, SIDE, x, s) < 0
    if early:
        _approach(model, LOOK_AHEAD, y, 0.0, end, tolerance)
    crossed = lean * read(model, EVENTS, SIDE, y[0], y[1]) > -ON_SURFACE
    if crossed and lean * read(model, EVENTS, LEVEL, y[0], y[1]) < 0:
        last = 0.0 if lean > 0 else model.d_max
        follow(model, LOOK_AHEAD, last, y, 0.0, end, (SIDE, lean), (LEVEL, -lean), tolerance)
    return float(lean * y[3]) if early or lean * y[3] > 0 else math.inf


@kernel
def _first_bang(model: Model, y: Array, horizon: float, hint: float) -> tuple[float, bool]:
    """Follow the first bang until the feedback leaves it. Return the time, and whether that is beyond the anchor."""
    lean, first = model.lean, model.d_max if model.lean > 0 else 0.0
    low, at_low, y_low = 0.0, lateness(model, y[0], y[1], TOLERANCE), y.copy()
    if at_low >= 0:
        return 0.0, True
    ending, high = follow(model, BANG, first, y, 0.0, horizon, (SIDE, -lean), (WASHOUT, max(lean, 0.0)), TOLERANCE)
    new, at_new = high, lateness(model, y[0], y[1], TOLERANCE)
    if not at_new > 0:
        if ending == WASHOUT:
            high = follow(model, BANG, first, y, high, horizon, (SIDE, -lean), NO_EVENT, TOLERANCE)[1]
        return high, False
    old, at_old = low, at_low
    for count in range(100):
        finite = math.isfinite(at_old) and math.isfinite(at_new)
        guess = next_guess(low, high, old, at_old, new, at_new, count) if finite else 0.5 * (low + high)
        guess = hint if count == 0 and low < hint < high else guess
        for i in range(3):
            y[i] = y_low[i]
        follow(model, BANG, first, y, low, guess, NO_EVENT, NO_EVENT, TOLERANCE)
        if count > 1 and abs(guess - new) <= SWITCH_TOLERANCE * model.pace:
            break
        value = lateness(model, y[0], y[1], TOLERANCE)
        if not abs(at_old) < abs(at_new):
            old, at_old = new, at_new
        new, at_new = guess, value
        if at_new > 0:
            high = new
        else:
            low, y_low = new, y.copy()
    return guess, True


@kernel
def closed_loop(model: Model, h: float, x0: float, s0: float, horizon: float, hint: float) -> Path:
    """Run the reactor under the feedback for h. `hint` is a guess at the switching time, or NaN."""
    select(model, h)
    y = np.zeros(3)
    y[0], y[1] = x0, s0
    lean = model.lean
    t, anticipated, on_curve = 0.0, False, False
    if lean * read(model, EVENTS, SIDE, x0, s0) < 0:
        t, anticipated = _first_bang(model, y, horizon, hint)
        on_curve = not anticipated
    switch, switch_x, switch_s = t, y[0], y[1]
    last = 0.0 if lean > 0 else model.d_max
    if anticipated or (not model.exact and lateness(model, y[0], y[1], TOLERANCE) > 0):
        t = _approach(model, BANG, y, t, horizon, TOLERANCE)
    if not on_curve:
        t = follow(model, BANG, last, y, t, horizon, (SIDE, lean), NO_EVENT, TOLERANCE)[1]
    saturated = 0.0
    for _ in range(MAX_ARCS):
        if t >= horizon:
            break
        share = read(model, SATURATION, 0, y[0], y[1])
        if 0 <= share <= 1:
            ending, t = follow(model, SINGULAR, 0.0, y, t, horizon, (0, 1.0), (1, 1.0), TOLERANCE)
            if ending == REACHED:
                break
            share = 2.0 * ending - 0.5
        bang, side = (0.0, 1.0) if share < 0 else (model.d_max, -1.0)
        left, t = t, follow(model, BANG, bang, y, t, horizon, (SIDE, side), NO_EVENT, TOLERANCE)[1]
        saturated += t - left
    flow = read(model, BANG, 2, y[0], y[1]) if t >= horizon else math.nan
    return Path(y[2], flow, switch, switch_x, switch_s, anticipated and switch > 0, saturated)
