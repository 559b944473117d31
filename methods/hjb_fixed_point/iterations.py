"""The paper's two fixed-point iterations for the value of the Hamiltonian."""

import math

import numpy as np

from chemobench.arrays import Array
from chemobench.numerics.kernels import kernel

from .arcs import Model, next_guess
from .synthesis import Path, closed_loop

LONGEST_STEP = 6.0  # in log h, until the fixed point is bracketed


def algorithm_1(
    model: Model, start: tuple[float, ...], remaining: Array, h: Array, tolerance: float, max_iterations: int
) -> tuple[Array, Array]:
    """Iterate h = -dJ/dt0 at all initial times at once. `remaining` holds T - t0.

    Return the last h, and the change of each component at each iteration.
    """
    x0, s0 = start
    changes = []
    for _ in range(max_iterations):
        biogas = [
            closed_loop(model, each, x0, s0, time, math.nan).biogas for each, time in zip(h, remaining, strict=True)
        ]
        h, before = np.diff([*biogas, 0.0]) / np.diff(remaining, append=0.0), h
        changes.append(np.abs(h - before))
        if not (h > 0).all() or (changes[-1] <= tolerance * h).all():
            break
    return h, np.array(changes)


@kernel
def algorithm_2(
    model: Model, x0: float, s0: float, horizon: float, h: float, tolerance: float, accelerate: bool, changes: Array
) -> tuple[float, Path, int]:
    """Iterate h = mu x at the final time, or take bracketed secant steps on the logarithm of that equation.

    `changes` gets |mu x - h| at each iteration. Return the last h, its path and the number of iterations.
    """
    low, high = -math.inf, math.inf
    old = at_old = hint = math.nan
    count = 0
    while True:
        path = closed_loop(model, h, x0, s0, horizon, hint)
        changes[count] = abs(path.final_flow - h)
        count, hint = count + 1, path.switch
        if not changes[count - 1] > tolerance * h or count == len(changes):
            return h, path, count
        new, at_new = math.log(h), math.log(max(path.final_flow, 1e-300) / h)
        low, high = (new, high) if at_new > 0 else (low, new)
        if not accelerate:
            guess = new + at_new
        elif high - low < 1e-14:
            return h, path, count
        elif high - low < math.inf:
            guess = next_guess(low, high, old, at_old, new, at_new, count)
        else:
            # Go the way that the plain iteration goes, as far as the secant says.
            stretch = (new - old) / (at_old - at_new)
            stretch = 1.0 if count == 1 else stretch if stretch > 0 else 2 * (new - old) / at_new
            guess = new + min(max(stretch * at_new, -LONGEST_STEP), LONGEST_STEP)
        old, at_old, h = new, at_new, math.exp(guess)
