"""The paper's two fixed-point iterations for the value of the Hamiltonian."""

import math

import numpy as np

from chemobench.arrays import Array
from chemobench.compile.kernels import kernel

from .compiled_model import CompiledChemostat, secant_step
from .settings import SETTINGS
from .synthesis import ClosedLoopRun, closed_loop


def algorithm_1(
    model: CompiledChemostat,
    start: tuple[float, ...],
    remaining: Array,
    h: Array,
    tolerance: float,
    max_iterations: int,
) -> tuple[Array, Array]:
    """Iterate h = -dJ/dt0 at all initial times at once. `remaining` holds T - t0.

    Return the last h, and the change of each component at each iteration.
    """
    changes = []
    for _ in range(max_iterations):
        h, before = np.diff(_biogas(model, start, remaining, h), append=0.0) / np.diff(remaining, append=0.0), h
        changes.append(np.abs(h - before))
        if not (h > 0).all() or (changes[-1] <= tolerance * h).all():
            break
    return h, np.array(changes)


@kernel
def _biogas(model: CompiledChemostat, start: tuple[float, ...], remaining: Array, h: Array) -> Array:
    return np.array([closed_loop(model, h[k], start, remaining[k], math.nan).biogas for k in range(len(h))])


@kernel
def algorithm_2(
    model: CompiledChemostat,
    start: tuple[float, ...],
    end: float,
    h: float,
    tolerance: float,
    secant: bool,
    changes: Array,
) -> tuple[float, ClosedLoopRun, int]:
    """Iterate h = mu x at the final time, or take safeguarded secant steps on the logarithm of that equation.

    `changes` gets |mu x - h| at each iteration. Return the last h, its run and the number of iterations.
    """
    low, high = -math.inf, math.inf
    old = at_old = switch = math.nan
    count = 0
    while True:
        run = closed_loop(model, h, start, end, switch)
        changes[count] = abs(run.final_flow - h)
        count, switch = count + 1, run.switch
        if not changes[count - 1] > tolerance * h or count == len(changes):
            return h, run, count
        new, at_new = math.log(h), math.log(max(run.final_flow, 1e-300) / h)
        low, high = (new, high) if at_new > 0 else (low, new)
        if not secant:
            guess = new + at_new
        elif high - low < 1e-14:
            return h, run, count
        elif high - low < math.inf:
            guess = secant_step(low, high, old, at_old, new, at_new, count)
        else:  # go the way that the plain iteration goes, as far as the secant says
            stretch = (new - old) / (at_old - at_new)
            stretch = stretch if stretch > 0 else 1.0
            guess = new + min(max(stretch * at_new, -SETTINGS.max_log_step), SETTINGS.max_log_step)
        old, at_old, h = new, at_new, math.exp(guess)
