"""Differential dynamic programming with one bounded control: a coarse direct solve in a fraction of a millisecond.

The control is constant on each interval. A backward sweep builds a quadratic model of the value and a clipped
feedback on it, and a forward sweep applies that (Tassa, Mansard and Todorov, *Control-limited differential dynamic
programming*). The control runs from 0 to 1 here.
"""

import math

import numpy as np

from chemobench.arrays import Array
from chemobench.numerics.kernels import kernel, leaf_kernel
from chemobench.numerics.tape import Code, run

MOST_SWEEPS = 100
SETTLED = 1e-7  # the share of the objective still to gain at which the arcs have stopped moving
FIRST_PENALTY, LEAST_PENALTY = 0.1, 1e-5  # on a change of control, as shares of the objective; the least damps ringing


@kernel
def optimise(
    step: Code,
    step_work: Array,
    model: Code,
    model_work: Array,
    times: Array,
    weights: Array,
    path: Array,
    costates: Array,
) -> tuple[float, bool]:
    """Improve `path[k] = (states, control)` in place. Return the objective, and whether it has settled.

    Both tapes take (t, duration, states, control). `step` gives the next states, the reward, and the terminal reward
    there. `model` also takes the next costates and the weight of that terminal reward. It gives the derivative of
    the next states, and the gradient and Hessian of reward + costates . next states, all by (states, control).
    `weights` discounts the reward of each interval; the model is in current value.
    """
    n = costates.shape[1]
    trial, gains, scratch = np.empty(path.shape), np.zeros(path.shape), np.empty((3, n + 1, n + 1))
    value, size = _forward(step, step_work, times, weights, path, gains, 0.0, trial)
    penalty, hopes, duration = FIRST_PENALTY, np.empty(len(times) - 1), 0.0
    for k in range(len(hopes)):
        duration += weights[k] * (times[k + 1] - times[k])
    for _ in range(MOST_SWEEPS if math.isfinite(value) else 0):
        for k in range(len(path)):
            for i in range(n + 1):
                path[k, i] = trial[k, i]
        stride = 0.0
        while stride == 0:
            _backward(model, model_work, times, path, penalty * size / duration, costates, gains, hopes, scratch)
            hope = 0.0
            for k in range(len(hopes)):
                hope += weights[k] * hopes[k]
            if hope <= SETTLED * size and penalty <= 100 * LEAST_PENALTY:
                return value, True
            stride = 1.0
            while stride > 0:
                better, new_size = _forward(step, step_work, times, weights, path, gains, stride, trial)
                if math.isfinite(better) and better - value >= 0.05 * stride * hope - 1e-14 * size:
                    value, size = better, new_size
                    break
                stride = stride / 2 if stride > 0.2 else 0.0
            penalty = max(LEAST_PENALTY, penalty * (0.2 if stride == 1 else 10.0 if stride == 0 else 1.5))
            if penalty > 1 / LEAST_PENALTY:
                return value, False
    return value, False


@leaf_kernel
def _forward(
    code: Code, work: Array, times: Array, weights: Array, path: Array, gains: Array, stride: float, trial: Array
) -> tuple[float, float]:
    """Apply the feedback about a path. Return the objective, and the sum of the sizes of its terms."""
    n, outputs = path.shape[1] - 1, code[0, 0]
    value = size = 0.0
    for i in range(n):
        trial[0, i] = path[0, i]
    for k in range(len(times) - 1):
        control = path[k, n] + stride * gains[k, n]
        for i in range(n):
            control += gains[k, i] * (trial[k, i] - path[k, i])
            work[2 + i] = trial[k, i]
        work[0], work[1] = times[k], times[k + 1] - times[k]
        work[2 + n] = trial[k, n] = trial[k + 1, n] = min(max(control, 0.0), 1.0)
        run(code, work)
        for i in range(n):
            trial[k + 1, i] = work[outputs + i]
        value, size = value + weights[k] * work[outputs + n], size + weights[k] * abs(work[outputs + n])
    return value + work[outputs + n + 1], size + abs(work[outputs + n + 1]) + 1e-300


@leaf_kernel
def _backward(
    code: Code,
    work: Array,
    times: Array,
    path: Array,
    penalty: float,
    costates: Array,
    gains: Array,
    hopes: Array,
    scratch: Array,
) -> None:
    """Fill in the costates, `gains[k] = (feedback, change of control)`, and what the model hopes from each change."""
    n = path.shape[1] - 1
    width, jacobian = n + 1, int(code[0, 0])
    gradient = jacobian + n * width
    curvature, product, local = scratch[0], scratch[1], scratch[2]
    for i in range(n):
        costates[-1, i] = 0.0
        for j in range(n):
            curvature[i, j] = 0.0
    for k in range(len(times) - 2, -1, -1):
        work[0], work[1], work[3 + 2 * n] = times[k], times[k + 1] - times[k], 1.0 if k == len(times) - 2 else 0.0
        for i in range(n):
            work[2 + i], work[3 + n + i] = path[k, i], costates[k + 1, i]
        work[2 + n] = path[k, n]
        run(code, work)
        for i in range(n):
            for j in range(width):
                product[i, j] = 0.0
                for m in range(n):
                    product[i, j] += curvature[i, m] * work[jacobian + m * width + j]
        for i in range(width):
            for j in range(width):
                local[i, j] = work[gradient + width + i * width + j]
                for m in range(n):
                    local[i, j] += work[jacobian + m * width + i] * product[m, j]
        slope, bend = work[gradient + n], abs(local[n, n]) + penalty * work[1]
        change = min(max(slope / bend, -path[k, n]), 1 - path[k, n])
        hopes[k] = change * (slope - 0.5 * bend * change)
        for i in range(n):
            gains[k, i] = local[n, i] / bend if change == slope / bend else 0.0
        gains[k, n] = change
        for i in range(n):
            costates[k, i] = work[gradient + i] + local[n, i] * change
            for j in range(n):
                curvature[i, j] = local[i, j] + bend * gains[k, i] * gains[k, j]
