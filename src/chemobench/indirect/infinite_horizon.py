"""Infinite horizons: a long extremal comes to rest on its turnpike, and its control is held from there on."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from chemobench.arrays import Array
from chemobench.core import OpenLoop, Problem, Solution
from chemobench.errors import SolveError, Unsupported
from chemobench.ocp.infinite_horizon import Truncated, approach_and_hold
from chemobench.simulation.replay import replay

from .extremal import Extremal, by_step
from .settings import CONFIRMATION, TURNPIKE


def truncations(problem: Problem) -> Iterator[Problem]:
    """Yield ever longer finite problems."""
    rate = problem.discount
    enough = TURNPIKE.discount_times / rate if rate else np.inf
    for span in dict.fromkeys(min(each * problem.time_scale, enough) for each in TURNPIKE.spans):
        yield replace(problem, horizon=Truncated(span, rate))


def solve_infinite(problem: Problem, solve: Callable[[Problem], Solution]) -> Solution:
    iterations = starts = 0
    for solution in map(solve, truncations(problem)):
        iterations, starts = iterations + (solution.iterations or 0), starts + (solution.starts or 0)
        path: Extremal = solution.details.path
        times, (early, late) = by_step(path.t)[:, -1], np.multiply(TURNPIKE.middle, path.t[-1])
        motion = _motion(problem, path) * np.exp(-problem.discount * times / 2)
        motion[(times < early) | (times > late)] = np.inf
        if motion.min() <= TURNPIKE.at_rest:
            counted = replace(solution, iterations=iterations, starts=starts)
            return _held(problem, counted, path.first_steps(int(motion.argmin()) + 1))
    raise Unsupported(f"the extremal has not come to rest by t = {times[-1]:.6g}; use casadi-collocation")


def _motion(problem: Problem, path: Extremal) -> Array:
    """Return the largest relative change of a state in a time scale, over each step."""
    states, widths = by_step(path.states), np.ptp(by_step(path.t), axis=1) + 1e-300
    change = np.ptp(states, axis=1) / (np.abs(states).max(axis=1) + 1e-300)
    return np.asarray(change.max(axis=1) * problem.time_scale / widths)


def _held(problem: Problem, solution: Solution, approach: Extremal) -> Solution:
    arrival, rate = float(approach.t[-1]), problem.discount
    holding = OpenLoop.constant(np.clip(approach.controls[-1], *np.array(problem.control_bounds).T))
    control = approach_and_hold(approach.control(), arrival, holding)
    integral = rate * approach.weights @ (approach.running * np.exp(-rate * approach.t))
    claimed = float(integral + np.exp(-rate * arrival) * approach.running[-1])
    if abs(replay(problem, control).objective - claimed) > CONFIRMATION.max_error * np.abs(approach.running).max():
        raise SolveError("the best steady state is unstable under a constant control; use casadi-collocation")
    return replace(solution, control=control, claimed=claimed)
