"""The best steady states of a plant, and a control that keeps it at one."""

from dataclasses import dataclass
from functools import lru_cache

import casadi as ca
import numpy as np

from chemobench.arrays import Array
from chemobench.core import Feedback, OpenLoop, Problem, SwitchingLaw, System
from chemobench.errors import SolveError

from .ipopt import FROM_GUESS, Ipopt
from .scaling import Model, Scaling
from .strategies import spread

STARTS = 24  # each is a programme with a handful of unknowns
DISTINCT = 1e-4  # scaled distance between two steady states
STABLE = 1e-2  # the slowest decay, per time scale, for which a constant control is enough


@dataclass(frozen=True, eq=False)
class SteadyState:
    states: Array
    controls: Array
    running: float  # the running objective there


@lru_cache(maxsize=64)
def steady_solver(model: Model) -> Ipopt:
    _, y, v, numbers = model.motion.sx_in()
    time_scale, motion = ca.SX.sym("time_scale"), model.motion(0, y, v, numbers)
    programme = {"x": ca.vertcat(y, v), "p": ca.vertcat(numbers, time_scale)}
    programme |= {"f": motion[-1], "g": time_scale * motion[:-1]}
    return Ipopt(programme, FROM_GUESS | {"tol": 1e-11, "max_iter": 60}, {})


def steady_states(problem: Problem, seed: int) -> list[SteadyState]:
    """Return the steady states that are locally best, the best first."""
    n, m = len(problem.start), len(problem.control_bounds)
    rng = np.random.default_rng(seed)
    shares = spread(rng, (STARTS, n + m))
    states, controls = shares[:, :n] * problem.state_scales, shares[:, n:] * problem.control_scales
    typical = np.abs(problem.system.running(0, states.T, controls.T, problem.parameters).full())
    scaling = Scaling(problem, float(np.nanmean(typical)) or 1.0)
    bounds = np.hstack([scaling.state_bounds, scaling.control_bounds])
    low = bounds[0]
    solver, numbers = steady_solver(scaling.model), np.append(scaling.numbers, problem.time_scale)
    found: dict[float, Array] = {}
    for guess in np.hstack([scaling.encode(states), shares[:, n:] + np.where(low[n:] > -np.inf, low[n:], 0)]):
        outcome = solver.solve(guess, numbers, bounds, np.zeros((2, n)))
        new = all(np.abs(outcome.unknowns - other).max() > DISTINCT for other in found.values())
        if outcome.status == "Solve_Succeeded" and new:
            found[outcome.cost] = outcome.unknowns
    if not found:
        raise SolveError("no steady state was found within the bounds; widen them, or use a finite horizon")
    points = [(scaling.decode(found[cost][:n]), found[cost][n:] * problem.control_scales) for cost in sorted(found)]
    return [SteadyState(x, u, float(problem.system.running(0, x, u, problem.parameters))) for x, u in points]


@lru_cache(maxsize=64)
def _jacobians(system: System) -> ca.Function:
    t, x, u, p = system.symbols()
    rates, running = system.rates(t, x, u, p), system.running(t, x, u, p)
    return ca.Function(
        "jacobians", [t, x, u, p], [ca.jacobian(rates, x), ca.jacobian(rates, u), ca.gradient(running, x)]
    )


def _linearised(problem: Problem, steady: SteadyState) -> list[Array]:
    return [each.full() for each in _jacobians(problem.system)(0, steady.states, steady.controls, problem.parameters)]


def steady_costates(problem: Problem, steady: SteadyState, discount: float) -> Array:
    """Return what a small offset of each state adds to the integral of the running objective from then on."""
    by_state, _, gradient = _linearised(problem, steady)
    return np.linalg.lstsq(discount * np.eye(len(by_state)) - by_state.T, gradient.ravel(), rcond=None)[0]


def holding_control(problem: Problem, steady: SteadyState) -> OpenLoop | Feedback:
    """Return the constant control if the steady state is stable under it, and else a linear-quadratic regulator."""
    by_state, by_control, _ = _linearised(problem, steady)
    if np.linalg.eigvals(by_state).real.max() * problem.time_scale < -STABLE:
        return OpenLoop.constant(np.clip(steady.controls, *np.array(problem.control_bounds).T))

    from scipy.linalg import solve_continuous_are

    sizes, reach = Scaling(problem).slopes(steady.states), problem.control_scales
    a, b = (problem.time_scale * each / sizes[:, None] for each in (by_state * sizes, by_control * reach))
    try:
        gains = b.T @ solve_continuous_are(a, b, np.eye(len(sizes)), np.eye(len(reach))) * reach[:, None] / sizes
    except np.linalg.LinAlgError:  # a mode that no control moves, and that may yet rest
        gains = np.zeros_like(b.T)
    numbers = [steady.states, steady.controls, gains.T, np.array(problem.control_bounds).T]
    return Feedback(_regulator(problem.system), np.concatenate(numbers, axis=None))


@lru_cache(maxsize=64)
def _regulator(system: System) -> SwitchingLaw:
    n, m = len(system.states), len(system.controls)
    sizes = [0, n, m, m * n, m, m]

    def control(t: ca.SX, x: ca.SX, outputs: ca.SX, q: ca.SX, above: ca.SX) -> ca.SX:
        states, controls, gains, low, high = ca.vertsplit(q, np.cumsum(sizes).tolist())
        return ca.fmin(ca.fmax(controls - ca.reshape(gains, m, n) @ (x - states), low), high)

    return SwitchingLaw.build(system, sum(sizes), control)
