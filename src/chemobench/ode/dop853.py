"""One step of Dormand and Prince's method of order 8, with its error estimate and its dense output."""

import math
from typing import NamedTuple

from chemobench.arrays import Array
from chemobench.compile.kernels import leaf_kernel
from chemobench.compile.tape import Tape, evaluate, output, run

from .settings import STEP
from .tableau import DENSE, ERRORS, LOBATTO, NODES, STAGES

# Rows of the scratch array: 16 stages, then the dense output's 7 coefficients, then the trial state.
_DENSE, _TRIAL, ROWS = 16, 23, 24


class Step(NamedTuple):
    """From y at t to t + h."""

    t: float
    h: float
    y: Array
    scratch: Array


@leaf_kernel
def begin(flow: Tape, t: float, y: Array, scratch: Array) -> None:
    evaluate(flow, t, y)
    for i in range(len(y)):
        scratch[0, i] = output(flow, i)


@leaf_kernel
def accept(step: Step) -> None:
    """Move y to the trial state. The last stage is the first of the next step."""
    for i in range(len(step.y)):
        step.y[i], step.scratch[0, i] = step.scratch[_TRIAL, i], step.scratch[12, i]


@leaf_kernel
def _stages(flow: Tape, step: Step, first: int, stop: int) -> None:
    (code, work), (t, h, y, scratch) = flow, step
    outputs = code[0, 0]
    for stage in range(first, stop):
        for i in range(len(y)):
            slope = 0.0
            for j in range(stage):
                slope += STAGES[stage, j] * scratch[j, i]
            work[1 + i] = scratch[_TRIAL, i] = y[i] + h * slope
        work[0] = t + NODES[stage] * h
        run(code, work)
        for i in range(len(y)):
            scratch[stage, i] = work[outputs + i]


@leaf_kernel
def attempt(flow: Tape, step: Step, tolerance: float, floors: Array, raised: float) -> float:
    """Compute the trial state. Return its error over what is allowed. `raised` is a factor on the floors."""
    _stages(flow, step, 1, 13)
    _, h, y, scratch = step
    fifth = third = 0.0
    for i in range(len(y)):
        estimate5 = estimate3 = 0.0
        for j in range(13):
            estimate5 += ERRORS[0, j] * scratch[j, i]
            estimate3 += ERRORS[1, j] * scratch[j, i]
        weight = h / (tolerance * max(abs(y[i]), abs(scratch[_TRIAL, i]), raised * floors[i]))
        fifth += (estimate5 * weight) ** 2 + 0 * scratch[_TRIAL, i]  # the last term turns an overflow into NaN
        third += (estimate3 * weight) ** 2
    return fifth / math.sqrt(fifth + 0.01 * third + 1e-300)


@leaf_kernel
def at_pole(flow: Tape, step: Step, tolerance: float, floors: Array) -> bool:
    t, h, y, scratch = step
    for row in range(1, 3):
        back = -math.copysign(t, h) * (STEP.nearby if row == 1 else STEP.far)
        for i in range(len(y)):
            scratch[_TRIAL, i] = y[i] + back * scratch[0, i]
        evaluate(flow, t + back, scratch[_TRIAL])
        for i in range(len(y)):
            scratch[row, i] = output(flow, i)
    for i in range(len(y)):
        now, nearby, far = abs(scratch[0, i]), abs(scratch[1, i]), abs(scratch[2, i])
        matters = STEP.jump_step * abs(t) * now > tolerance * max(abs(y[i]), floors[i])
        if matters and now > STEP.pole_growth * nearby > STEP.pole_growth**2 * far:
            return True
    return False


@leaf_kernel
def prepare_dense_output(flow: Tape, step: Step) -> None:
    _, h, y, scratch = step
    for i in range(len(y)):
        change = scratch[_TRIAL, i] - y[i]
        scratch[_DENSE, i] = change
        scratch[_DENSE + 1, i] = h * scratch[0, i] - change
        scratch[_DENSE + 2, i] = 2 * change - h * (scratch[0, i] + scratch[12, i])
    _stages(flow, step, 13, 16)
    for row in range(4):
        for i in range(len(y)):
            total = 0.0
            for j in range(16):
                total += DENSE[row, j] * scratch[j, i]
            scratch[_DENSE + 3 + row, i] = h * total


@leaf_kernel
def overshoots(step: Step, tolerance: float, floors: Array) -> bool:
    """Whether the dense output swings far out in a state that has decayed.

    Error control lets the steps of such a state grow past its stability, and only their ends stay near zero.
    A rough integration, as of an initial guess, is not worth the shorter steps.
    """
    (t, h, y, scratch), allowed = step, STEP.max_overshoot * tolerance
    for i in range(len(y) if allowed < 1 and abs(h) > STEP.nearby * abs(t) else 0):
        if abs(y[i]) + abs(scratch[_DENSE, i]) < allowed * floors[i] < abs(scratch[_DENSE + 6, i]):
            return True
    return False


@leaf_kernel
def interpolate(step: Step, fraction: float) -> None:
    """Make the state at a fraction of the step the trial state."""
    for i in range(len(step.y)):
        total = 0.0
        for row in range(6, -1, -1):
            total = (total + step.scratch[_DENSE + row, i]) * (1 - fraction if row % 2 else fraction)
        step.scratch[_TRIAL, i] = step.y[i] + total


@leaf_kernel
def evaluate_within(tape: Tape, step: Step, fraction: float) -> None:
    interpolate(step, fraction)
    evaluate(tape, step.t + fraction * step.h, step.scratch[_TRIAL])


@leaf_kernel
def record(flow: Tape, step: Step, fraction: float, rows: Array) -> None:
    for node in range(len(LOBATTO)):
        evaluate_within(flow, step, fraction * LOBATTO[node])
        for i in range(rows.shape[1]):
            rows[node, i] = flow.work[i] if i <= len(step.y) else output(flow, i - 1)
