"""Infinite horizons: a long extremal comes to rest on its turnpike, and its control is held from there on."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from chemobench.arrays import Array
from chemobench.core import Chain, OpenLoop, Phase, Problem, Solution
from chemobench.errors import SolveError, Unsupported
from chemobench.numerics.horizons import replay

from .extremal import Extremal
from .truncation import Truncated, discount_of

SPANS = (40.0, 120.0, 400.0, 1600.0)  # time scales
FORGOTTEN = 30.0  # discount times: holding any sensible control from 80% of them on loses less than 1e-10
MIDDLE = (0.3, 0.8)  # the shares of the span between which the extremal is neither arriving nor leaving to cash in
AT_REST = 1e-5  # the relative motion in a time scale. Holding the control there loses about its square
HELD = 1e-3  # a simulation that differs from the turnpike by this share of the objective has left it


def truncations(problem: Problem) -> Iterator[Problem]:
    """Yield ever longer finite problems."""
    rate = problem.discount
    for span in SPANS:
        forgotten = rate * span * problem.time_scale >= FORGOTTEN
        yield replace(problem, horizon=Truncated(FORGOTTEN / rate if forgotten else span * problem.time_scale, rate))
        if forgotten:
            return


def solve_endless(problem: Problem, solve: Callable[[Problem], Solution]) -> Solution:
    for finite in truncations(problem):
        solution, rate = solve(finite), discount_of(finite)
        path: Extremal = solution.details.path
        steps = path.samples[:, -1, 0]
        unrest = _motion(problem, path) * np.exp(-rate * steps / 2)
        unrest[(steps < MIDDLE[0] * steps[-1]) | (steps > MIDDLE[1] * steps[-1])] = np.inf
        if unrest.min() <= AT_REST:
            return _held(problem, solution, path.first_steps(int(unrest.argmin()) + 1), rate)
    raise Unsupported(f"the extremal has not come to rest by t = {steps[-1]:.6g}; use casadi-collocation")


def _motion(problem: Problem, path: Extremal) -> Array:
    """Return the largest relative change of a state in a time scale, over each step."""
    states = path.states.reshape(len(path.samples), -1, path.n)
    widths = np.ptp(path.samples[..., 0], axis=1) + 1e-300
    change = np.ptp(states, axis=1) / (np.abs(states).max(axis=1) + 1e-300)
    return np.asarray(change.max(axis=1) * problem.time_scale / widths)


def _held(problem: Problem, solution: Solution, approach: Extremal, rate: float) -> Solution:
    arrival = float(approach.t[-1])
    low, high = np.array(problem.control_bounds).T
    holding = OpenLoop.constant(np.clip(approach.controls[-1], low, high))
    control = Chain((Phase(approach.control(), arrival), Phase(holding)))
    earned = rate * approach.weights @ (approach.running * np.exp(-rate * approach.t))
    claimed = float(earned + np.exp(-rate * arrival) * approach.running[-1])
    if abs(replay(problem, control).objective - claimed) > HELD * np.abs(approach.running).max():
        raise SolveError("the best steady state is unstable under a constant control; use casadi-collocation")
    return replace(solution, control=control, claimed=claimed)
