"""The one way to integrate: `integrate(flow, y, t, end, options)`, from Python or from a kernel.

A flow is a tape from (t, y, ...) to y' and then any further outputs, which are recorded beside y.
"""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from chemobench.arrays import Array
from chemobench.compile.kernels import kernel
from chemobench.compile.tape import Tape

from . import dop853
from .events import NO_EVENT, first_event, start_levels
from .settings import STEP
from .tableau import LOBATTO

MAX_STEPS = 1_000_000  # about 300 MB of samples for a small model


class Events(NamedTuple):
    """Stop when some `signs[i] * functions(t, y)[i]` turns negative. A zero sign turns its function off."""

    functions: Tape
    signs: Array


class Options(NamedTuple):
    """The error of a step in y[i] is held to `tolerance * max(|y[i]|, floors[i])`. A kernel must give every field."""

    tolerance: float
    floors: Array
    first_step: float
    max_steps: int = MAX_STEPS
    events: Events = Events(Tape(np.zeros((1, 4), np.uint32), np.empty(0)), np.empty(0))
    stops: Array = np.empty(0)  # sorted times that no step may straddle
    record: Array = np.empty((0, len(LOBATTO), 0))  # if not empty, gets (t, y, further outputs): [step, Lobatto point]


class Termination(IntEnum):
    REACHED_END = 0
    EVENT = 1
    OUT_OF_STEPS = 2
    BROKE_DOWN = 3  # the rates are NaN or unbounded


class Integration(NamedTuple):
    termination: Termination
    event: int  # the index of the event function that fired, or NO_EVENT
    t: float
    next_step: float
    steps: int


@kernel
def integrate(flow: Tape, y: Array, t: float, end: float, options: Options) -> Integration:
    """Move y in place from t to `end`, forwards or backwards, by the explicit Runge-Kutta method DOP853."""
    tolerance, floors, (functions, signs), record = options.tolerance, options.floors, options.events, options.record
    scratch, levels = np.empty((dop853.ROWS, len(y))), start_levels(functions, signs, t, y)
    direction, size, steps = math.copysign(1.0, end - t), abs(options.first_step), 0
    stop, passed, growth, jumps, jumping = t, 0, STEP.max_factor, 0, False
    while t != end:
        if steps == options.max_steps:
            return Integration(Termination.OUT_OF_STEPS, NO_EVENT, t, size, steps)
        if t == stop:  # the rates may jump here
            stop, growth, jumps = end, STEP.max_factor, 0
            while passed < len(options.stops) and stop == end:
                later = options.stops[passed if direction > 0 else -1 - passed]
                stop, passed = later if min(t, end) < later < max(t, end) else end, passed + 1
            dop853.begin(flow, t, y, scratch)
        last = size >= abs(stop - t)
        step = dop853.Step(t, stop - t if last else direction * size, y, scratch)
        error = dop853.attempt(flow, step, tolerance, floors, STEP.jump_floors if jumping else 1.0)
        if not error <= 1:
            factor = max(STEP.min_factor, STEP.safety * error**-0.125) if error < math.inf else STEP.min_factor
            size, growth = abs(step.h) * factor, 1.0
            stuck = t + direction * size == t
            singular = stuck and (jumps == STEP.max_jumps or dop853.at_pole(flow, step, tolerance, floors))
            if jumping or singular or not size > 1e-300:
                return Integration(Termination.BROKE_DOWN, NO_EVENT, t, size, steps)
            if stuck:
                size, jumps, jumping = STEP.jump_step * abs(t), jumps + 1, True
            continue
        jumping, event, fraction = False, NO_EVENT, 1.0
        if not last:
            size, growth = size * min(growth, STEP.safety * (error + 1e-30) ** -0.125), STEP.max_factor
        if len(signs) or len(record):
            dop853.prepare_dense_output(flow, step)
            if dop853.overshoots(step, tolerance, floors):
                size, growth = abs(step.h) / 4, 1.0
                continue
            if len(signs):
                event, fraction = first_event(functions, signs, levels, step)
            if len(record):
                dop853.record(flow, step, fraction, record[steps])
            dop853.interpolate(step, fraction)
        dop853.accept(step)
        t, steps = stop if last and fraction == 1 else t + fraction * step.h, steps + 1
        if event != NO_EVENT:
            return Integration(Termination.EVENT, event, t, size, steps)
    return Integration(Termination.REACHED_END, NO_EVENT, t, size, steps)
