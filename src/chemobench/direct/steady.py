"""The best steady states of a plant, and a control that keeps it at one."""

from dataclasses import dataclass, replace
from functools import lru_cache

import casadi as ca
import numpy as np

from chemobench.arrays import Array
from chemobench.core import Feedback, OpenLoop, Problem, SwitchingLaw, System
from chemobench.errors import SolveError

from .ipopt import FROM_GUESS, Ipopt
from .scaling import Model, Scaling, proportional
from .strategies import control_range, spread

STARTS = 30  # each is a programme with a handful of unknowns
DISTINCT = 1e-4  # scaled distance between two steady states
SMALL = 1e-2  # of its scale: the offsets of a smaller state are measured in this
GONE = 1e-9  # of its scale: a state this small is zero but for rounding
STABLE = 1e-2  # the slowest decay, per time scale, for which a constant control is enough


@dataclass(frozen=True, eq=False)
class SteadyState:
    states: Array
    controls: Array
    running: float  # the running objective there

    def sizes(self, problem: Problem) -> Array:
        """Return what the offset of each state is measured in."""
        return np.asarray(np.maximum(np.abs(self.states), SMALL * np.array(problem.state_scales)))

    def distance(self, problem: Problem, states: Array) -> Array:
        return np.asarray((np.abs(states - self.states) / self.sizes(problem)).max(axis=-1))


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
    shares = spread(np.random.default_rng(seed), (STARTS, n + m))
    low, high = control_range(problem)
    states, controls = shares[:, :n] * problem.state_scales, low + shares[:, n:] * (high - low)
    typical = np.abs(problem.system.running(0, states.T, controls.T, problem.parameters).full())
    scalings = steady_scalings(problem, float(np.nanmean(typical)) or 1.0)
    found: list[SteadyState] = []
    for k, guess in enumerate(zip(states, controls, strict=True)):
        steady = _nearest_steady_state(scalings[k % 3 == 2], *guess)
        if steady and all(steady.distance(problem, other.states) > DISTINCT for other in found):
            found.append(steady)
    if not found:
        raise SolveError("no steady state was found within the bounds; widen them, or use a finite horizon")
    return sorted(found, key=lambda each: -problem.sign * each.running)


def steady_scalings(problem: Problem, size: float = 1.0) -> tuple[Scaling, Scaling]:
    """The usual scaling, and one without logarithms, which can reach a state where a species has washed out."""
    return Scaling(problem, size), Scaling(replace(problem, start=(0.0,) * len(problem.start)), size)


def _nearest_steady_state(scaling: Scaling, states: Array, controls: Array) -> SteadyState | None:
    problem, n = scaling.problem, len(states)
    outcome = steady_solver(scaling.model).solve(
        np.append(scaling.encode(states), controls / problem.control_scales),
        np.append(scaling.numbers, problem.time_scale),
        np.hstack([scaling.state_bounds, scaling.control_bounds]),
        np.zeros((2, n)),
    )
    if outcome.status != "Solve_Succeeded":
        return None
    x, u = scaling.decode(outcome.unknowns[:n]), outcome.unknowns[n:] * problem.control_scales
    steady = SteadyState(x, u, float(problem.system.running(0, x, u, problem.parameters)))
    # A species that is all but gone must not be negative, nor able to come back.
    shares, own_growth = x / problem.state_scales, _linearised(problem, steady)[0].diagonal()
    gone = np.array(proportional(problem.system)) & (np.abs(shares) < 2 * DISTINCT) & (not any(scaling.logarithmic))
    return None if (gone & ((shares < -GONE) | (own_growth > 0))).any() else steady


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
    costates = np.linalg.lstsq(discount * np.eye(len(by_state)) - by_state.T, gradient.ravel(), rcond=None)[0]
    return np.asarray(costates, dtype=float)


def holding_control(problem: Problem, steady: SteadyState) -> OpenLoop | Feedback:
    """Return the constant control if the steady state is stable under it, and else a linear-quadratic regulator."""
    by_state, by_control, _ = _linearised(problem, steady)
    if np.linalg.eigvals(by_state).real.max() * problem.time_scale < -STABLE:
        return OpenLoop.constant(np.clip(steady.controls, *np.array(problem.control_bounds).T))

    from scipy.linalg import solve_continuous_are

    sizes, reach = steady.sizes(problem), problem.control_scales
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
