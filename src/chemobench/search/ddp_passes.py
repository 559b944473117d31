"""The backward and forward passes of differential dynamic programming, with one control that runs from 0 to 1.

The control is constant on each interval. A backward pass builds a quadratic model of the value and a clipped feedback
on it, and a forward pass applies that (Tassa, Mansard and Todorov, *Control-limited differential dynamic programming*).
"""

import math

import numpy as np

from chemobench.arrays import Array
from chemobench.compile.kernels import kernel, leaf_kernel
from chemobench.compile.tape import Tape, run

from .settings import DDP


@kernel
def optimise(step: Tape, model: Tape, times: Array, weights: Array, path: Array, costates: Array) -> float:
    """Improve `path[k] = (states, control)` in place. Return the objective.

    Both tapes take (t, duration, states, control). `step` gives the next states, the reward, and the terminal reward
    there. `model` also takes the next costates and the weight of that terminal reward. It gives the derivative of
    the next states, and the gradient and Hessian of reward + costates . next states, all by (states, control).
    `weights` discounts the reward of each interval; the model is in current value.
    """
    n = costates.shape[1]
    trial, gains, scratch = np.empty(path.shape), np.zeros(path.shape), np.empty((3, n + 1, n + 1))
    value, size = _forward(step, times, weights, path, gains, 0.0, trial)
    penalty, predicted, duration = DDP.first_penalty, np.empty(len(times) - 1), 0.0
    for k in range(len(predicted)):
        duration += weights[k] * (times[k + 1] - times[k])
    for _ in range(DDP.max_iterations if math.isfinite(value) else 0):
        for k in range(len(path)):
            for i in range(n + 1):
                path[k, i] = trial[k, i]
        alpha = 0.0
        while alpha == 0:
            _backward(model, times, path, penalty * size / duration, costates, gains, predicted, scratch)
            expected = 0.0
            for k in range(len(predicted)):
                expected += weights[k] * predicted[k]
            if expected <= DDP.tolerance * size and penalty <= 100 * DDP.min_penalty:
                return value
            alpha = 1.0
            while alpha > 0:
                better, new_size = _forward(step, times, weights, path, gains, alpha, trial)
                if math.isfinite(better) and better - value >= 0.05 * alpha * expected - 1e-14 * size:
                    value, size = better, new_size
                    break
                alpha = alpha / 2 if alpha > 0.2 else 0.0
            penalty = max(DDP.min_penalty, penalty * (0.2 if alpha == 1 else 10.0 if alpha == 0 else 1.5))
            if penalty > 1 / DDP.min_penalty:
                return value
    return value


@leaf_kernel
def _forward(
    step: Tape, times: Array, weights: Array, path: Array, gains: Array, alpha: float, trial: Array
) -> tuple[float, float]:
    """Apply the feedback about a path. Return the objective, and the sum of the sizes of its terms."""
    (code, work), n, outputs = step, path.shape[1] - 1, step.code[0, 0]
    value = size = 0.0
    for i in range(n):
        trial[0, i] = path[0, i]
    for k in range(len(times) - 1):
        control = path[k, n] + alpha * gains[k, n]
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
    model: Tape,
    times: Array,
    path: Array,
    penalty: float,
    costates: Array,
    gains: Array,
    predicted: Array,
    scratch: Array,
) -> None:
    """Fill in the costates, `gains[k] = (feedback, change of control)`, and the gain that each change predicts."""
    (code, work), n = model, path.shape[1] - 1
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
        slope, second = work[gradient + n], abs(local[n, n]) + penalty * work[1]
        change = min(max(slope / second, -path[k, n]), 1 - path[k, n])
        predicted[k] = change * (slope - 0.5 * second * change)
        for i in range(n):
            gains[k, i] = local[n, i] / second if change == slope / second else 0.0
        gains[k, n] = change
        for i in range(n):
            costates[k, i] = work[gradient + i] + local[n, i] * change
            for j in range(n):
                curvature[i, j] = local[i, j] + second * gains[k, i] * gains[k, j]
