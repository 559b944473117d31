"""The feedback for a given h, and the path that it makes.

Call the bound that the singular control can run into the *last* bang (0 below the invariant line x + s = s_in, d_max
above it), and the other the *first*. The feedback switches on the singular curve up to a point, the *anchor*, and
beyond it on a curve that anticipates the saturation:

- published: the last bang's arc drawn backwards from the point of saturation, (13) of the paper;
- exact: the points from which the last bang brings the switching function from zero back to zero, just as it meets
  the singular curve or the level mu x = h. Here the anchor is the point of saturation or s*, whichever comes first.
"""

import math
from typing import NamedTuple

import numpy as np

from chemobench.arrays import Array
from chemobench.compile.kernels import kernel
from chemobench.compile.tape import Tape
from chemobench.ode.events import NO_EVENT
from chemobench.ode.settings import STEP
from chemobench.roots import MAX_ITERATIONS, Bracket, narrowed, next_point

from .compiled_model import UNWATCHED, CompiledChemostat, Watch, anchor, follow, read, set_hamiltonian
from .settings import SETTINGS
from .theory import ANCHOR_MASS, ANCHOR_SUBSTRATE, BIOGAS_FLOW, LEVEL, OVER_MIN, SIDE, UNDER_MAX, WASHOUT


class ClosedLoopRun(NamedTuple):
    biogas: float
    final_flow: float  # mu x at the end
    switch: float  # when the first bang ends
    switch_x: float
    switch_s: float
    anticipated: bool  # it ends on the switching curve beyond the anchor
    saturated: float  # the time spent on a bound because the singular curve could not be held


@kernel
def _bang(model: CompiledChemostat, dilution: float, y: Array, t: float, end: float, watch: Watch) -> float:
    return follow(model, model.tapes.bang, dilution, y, t, end, (watch, UNWATCHED), SETTINGS.tolerance)[1]


@kernel
def extension(model: CompiledChemostat, mass: float) -> tuple[float, float]:
    """Follow the published curve above the line back to x + s = mass, or to s_in. Return the point reached."""
    y = np.zeros(3)
    y[0], y[1] = anchor(model)
    if y[0] == 0:
        return 0.0, model.s_in
    time = math.log((y[0] + y[1] - model.s_in) / (mass - model.s_in)) / model.d_max
    _bang(model, model.d_max, y, 0.0, time, (WASHOUT, 1.0))
    return y[0], y[1]


@kernel
def _approach(model: CompiledChemostat, flow: Tape, y: Array, t: float, end: float, tolerance: float) -> float:
    """Follow the last bang from the switching curve until it crosses the singular curve or passes the anchor."""
    watches = (SIDE, -model.sign if model.exact else 0.0), (ANCHOR_SUBSTRATE if model.sign > 0 else ANCHOR_MASS, 1.0)
    return follow(model, flow, model.last_bang, y, t, end, watches, tolerance)[1]


@kernel
def switching_residual(model: CompiledChemostat, x: float, s: float, tolerance: float) -> float:
    """Return zero on the switching curve, more where the last bang is due, and minus infinity short of the anchor."""
    sign, tapes, (anchor_x, anchor_s) = model.sign, model.tapes, anchor(model)
    if sign > 0 and x < anchor_x and not model.exact:
        return x + s - anchor_x - anchor_s
    if x + s <= anchor_x + anchor_s or (sign > 0 and x >= anchor_x):
        return -math.inf
    if not model.exact:
        reached_x, reached_s = extension(model, x + s)
        return reached_s - s if reached_x + reached_s > (x + s) * (1 - 1e-9) else math.inf
    y = np.empty(4)
    y[0], y[1], y[2], y[3] = x, s, 1.0, 0.0
    end, early = SETTINGS.max_look_ahead * model.time_scale, sign * read(tapes.events, SIDE, x, s) < 0
    if early:
        _approach(model, tapes.look_ahead, y, 0.0, end, tolerance)
    crossed = sign * read(tapes.events, SIDE, y[0], y[1]) > -STEP.on_surface
    if crossed and sign * read(tapes.events, LEVEL, y[0], y[1]) < 0:
        follow(model, tapes.look_ahead, model.last_bang, y, 0.0, end, ((SIDE, sign), (LEVEL, -sign)), tolerance)
    return float(sign * y[3]) if early or sign * y[3] > 0 else math.inf


@kernel
def _first_bang(model: CompiledChemostat, y: Array, horizon: float, guess: float) -> tuple[float, bool]:
    """Follow the first bang until the feedback leaves it. Return the time, and whether that is beyond the anchor."""
    tolerance, crossing = SETTINGS.tolerance, (SIDE, -model.sign)
    before, y_before, at_start = 0.0, y.copy(), switching_residual(model, y[0], y[1], tolerance)
    if at_start >= 0:
        return 0.0, True
    watches = crossing, (WASHOUT, max(model.sign, 0.0))  # at washout the residual is only rounding
    event, t = follow(model, model.tapes.bang, model.first_bang, y, 0.0, horizon, watches, tolerance)
    bracket = Bracket(0.0, at_start, t, switching_residual(model, y[0], y[1], tolerance))
    if not bracket.at_new > 0:
        return _bang(model, model.first_bang, y, t, horizon, crossing) if event == WASHOUT else t, False
    for count in range(MAX_ITERATIONS):
        t = guess if count == 0 and 0 < guess < t else next_point(bracket)
        for i in range(3):
            y[i] = y_before[i]
        _bang(model, model.first_bang, y, before, t, UNWATCHED)
        if count > 1 and abs(t - bracket.new) <= SETTINGS.switch_tolerance * model.time_scale:
            break
        bracket = narrowed(bracket, t, switching_residual(model, y[0], y[1], tolerance))
        if not bracket.at_new > 0:
            before, y_before = t, y.copy()
    return t, True


@kernel
def closed_loop(
    model: CompiledChemostat, h: float, start: tuple[float, ...], horizon: float, switch_guess: float
) -> ClosedLoopRun:
    """Run the reactor under the feedback for h. The guess at the switching time may be NaN."""
    set_hamiltonian(model, h)
    y, tapes, tolerance = np.zeros(3), model.tapes, SETTINGS.tolerance
    y[0], y[1] = start
    t, anticipated, on_curve = 0.0, False, False
    if model.sign * read(tapes.events, SIDE, y[0], y[1]) < 0:
        t, anticipated = _first_bang(model, y, horizon, switch_guess)
        on_curve = not anticipated
    switch, switch_x, switch_s = t, y[0], y[1]
    if anticipated or (not model.exact and switching_residual(model, y[0], y[1], tolerance) > 0):
        t = _approach(model, tapes.bang, y, t, horizon, tolerance)
    if not on_curve:
        t = _bang(model, model.last_bang, y, t, horizon, (SIDE, model.sign))
    saturated = 0.0
    for _ in range(SETTINGS.max_arcs):
        if t >= horizon:
            break
        fraction = read(tapes.saturation, OVER_MIN, y[0], y[1])
        event = OVER_MIN if fraction < 0 else UNDER_MAX
        if 0 <= fraction <= 1:
            event, t = follow(
                model, tapes.singular, math.nan, y, t, horizon, ((OVER_MIN, 1.0), (UNDER_MAX, 1.0)), tolerance
            )
            if event == NO_EVENT:
                break
        dilution, side = (0.0, 1.0) if event == OVER_MIN else (model.d_max, -1.0)
        left, t = t, _bang(model, dilution, y, t, horizon, (SIDE, side))
        saturated += t - left
    flow = read(tapes.bang, BIOGAS_FLOW, y[0], y[1]) if t >= horizon else math.nan
    return ClosedLoopRun(y[2], flow, switch, switch_x, switch_s, anticipated and switch > 0, saturated)
