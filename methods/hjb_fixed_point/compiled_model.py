"""The chemostat as the kernels see it: follow one arc, read a function, find a point on the singular curve."""

import math
from typing import NamedTuple

import numpy as np

from chemobench.arrays import Array
from chemobench.compile.kernels import kernel, leaf_kernel
from chemobench.compile.tape import Tape, output, run
from chemobench.ode.events import NO_EVENT
from chemobench.ode.integrate import MAX_STEPS, Events, Options, Termination, integrate
from chemobench.roots import MAX_ITERATIONS, NEAREST, Bracket, narrowed, next_point

from . import theory
from .settings import SETTINGS

Watch = tuple[int, float]  # an output of a tape of events, and the sign that it must keep
UNWATCHED = (0, 0.0)


class CompiledChemostat(NamedTuple):
    tapes: theory.Tapes
    s_in: float
    d_max: float
    exact: bool  # the true switching curve, not the paper's
    sign: float  # 1 below the invariant line x + s = s_in and on it, and -1 above; no trajectory crosses that line
    first_bang: float  # the dilutions; see `synthesis`
    last_bang: float
    s_star: float  # where mu(s) (s_in - s) is greatest
    s_top: float  # where the singular curve meets x = 0: the peak of mu, or s_in
    time_scale: float


def compiled(
    tapes: theory.Tapes, parameters: tuple[float, ...], d_max: float, exact: bool, below: bool
) -> CompiledChemostat:
    numbers = np.array([d_max, *parameters])
    tapes, s_in = theory.Tapes(*(tape.bind(numbers) for tape in tapes)), parameters[0]
    s_star = _first_crossing(tapes.curve, theory.ELASTICITY, 1.0, s_in, 0.0)
    peak = _first_crossing(tapes.curve, theory.ELASTICITY, 0.0, s_star, s_in * (1 - NEAREST))
    s_top, time_scale = s_in if math.isnan(peak) else peak, 1 / read(tapes.bang, theory.BIOGAS_FLOW, 1.0, s_star)
    sign, first_bang, last_bang = (1.0, d_max, 0.0) if below else (-1.0, 0.0, d_max)
    return CompiledChemostat(tapes, s_in, d_max, exact, sign, first_bang, last_bang, s_star, s_top, time_scale)


@leaf_kernel
def read(tape: Tape, i: int, x: float, s: float) -> float:
    tape.work[1], tape.work[2] = x, s
    run(tape.code, tape.work)
    return output(tape, i)


@leaf_kernel
def anchor(model: CompiledChemostat) -> tuple[float, float]:
    return model.tapes.bang.work[theory.ANCHOR_X], model.tapes.bang.work[theory.ANCHOR_S]


@leaf_kernel
def set_hamiltonian(model: CompiledChemostat, h: float) -> None:
    """Set h and place its anchor. Where there is none, the anchor lies where no state is beyond it."""
    curve, s_star = model.tapes.curve, model.s_star
    curve.work[theory.HAMILTONIAN] = h
    bottom, top = NEAREST * s_star, (1 - NEAREST) * model.s_top  # at its very ends the curve is infinite or zero
    if model.sign > 0:
        admissible = read(curve, theory.CURVE_FOLD, 0.0, s_star) < 0
        s = _first_crossing(curve, theory.CURVE_FOLD, 0.0, s_star, top if admissible else bottom)
    else:
        admissible = read(curve, theory.CURVE_DILUTION, 0.0, s_star) < model.d_max
        s = _first_crossing(curve, theory.CURVE_DILUTION, model.d_max, s_star, bottom if admissible else top)
        s = bottom if admissible and math.isnan(s) else s  # with a trace of biomass it saturates only there
    if model.exact and not admissible:
        s = s_star
    x = read(curve, theory.CURVE_X, 0.0, s)
    if math.isnan(s) or (model.sign < 0 and x + s <= model.s_in):
        # The published feedback never stops the pump on a side with no admissible singular arc.
        x, s = 0.0, model.s_in
    for tape in model.tapes:
        tape.work[theory.HAMILTONIAN], tape.work[theory.ANCHOR_X], tape.work[theory.ANCHOR_S] = h, x, s


@kernel
def follow(
    model: CompiledChemostat,
    flow: Tape,
    dilution: float,
    y: Array,
    t: float,
    end: float,
    watches: tuple[Watch, Watch],
    tolerance: float,
) -> tuple[int, float]:
    """Move y along a flow while two event functions keep their signs. Return the one that ended it, and the time.

    The singular flow finds its own dilution, and is given NaN.
    """
    flow.work[theory.DILUTION] = dilution
    functions = model.tapes.saturation if math.isnan(dilution) else model.tapes.events
    signs = np.zeros(functions.code[0, 1] if watches[0][1] or watches[1][1] else 0)
    for i, sign in watches:
        if sign:
            signs[i] = sign
    # The biomass may be tiny, so its error is purely relative. Only the look-ahead has four states.
    floors = np.empty(4)
    floors[0], floors[1], floors[3] = 1e-300, 1e-3 * model.s_star, 0.1 * model.time_scale
    floors[2] = 1.0 if len(y) == 4 else 1e-3 * model.time_scale * flow.work[theory.HAMILTONIAN]
    events, step = Events(functions, signs), 3 * model.time_scale * tolerance**0.125
    result = integrate(
        flow, y, t, end, Options(tolerance, floors, step, MAX_STEPS, events, np.empty(0), np.empty((0, 0, 0)))
    )
    if result.termination in (Termination.OUT_OF_STEPS, Termination.BROKE_DOWN):
        y[:] = math.nan
        return NO_EVENT, end
    return result.event, result.t


@leaf_kernel
def secant_step(low: float, high: float, old: float, at_old: float, new: float, at_new: float, count: int) -> float:
    """Return the secant step if it stays in the bracket. Bisect if not, and at every third step after the first few.

    It is Algorithm 2's step. The curve's knots take it too: they have a close guess, and no bracket for `roots`.
    """
    guess = new - at_new * (new - old) / (at_new - at_old)
    return guess if low <= guess <= high and (count < 8 or count % 3) else 0.5 * (low + high)


@leaf_kernel
def _first_crossing(curve: Tape, i: int, level: float, start: float, stop: float) -> float:
    """Return the first s from `start` to `stop` where a function along the singular curve crosses a level, or NaN."""
    bracket = Bracket(start, 0.0, start, read(curve, i, 0.0, start) - level)
    for k in range(1, SETTINGS.scan_intervals + 1):
        s = start + (stop - start) * k / SETTINGS.scan_intervals
        bracket = Bracket(bracket.new, bracket.at_new, s, read(curve, i, 0.0, s) - level)
        if (bracket.at_new > 0) != (bracket.at_old > 0):
            break
    else:
        return math.nan
    for _ in range(2 * MAX_ITERATIONS):
        ends = bracket.old, bracket.new
        # Next to a pole false position barely moves, so bisect until the bracket is narrow.
        s = next_point(bracket) if max(ends) < 1.5 * min(ends) else 0.5 * (ends[0] + ends[1])
        if s in ends:
            break
        bracket = narrowed(bracket, s, read(curve, i, 0.0, s) - level)
    return s
