"""The best steady states of a plant, and a control that keeps it at one."""

from dataclasses import dataclass, replace
from functools import lru_cache

import casadi as ca
import numpy as np

from chemobench.arrays import Array
from chemobench.core import Feedback, OpenLoop, Problem, SwitchingLaw, System
from chemobench.errors import SolveError
from chemobench.ocp.domain import proportional_states
from chemobench.ocp.ipopt import FROM_GUESS, Ipopt
from chemobench.ocp.scaling import ScaledSystem, Scaling

from .multi_start import multi_start
from .settings import STEADY
from .trial_controls import control_range, random_fractions


@dataclass(frozen=True, eq=False)
class SteadyState:
    states: Array
    controls: Array
    running: float  # the running objective there
    merit: float  # the same, with the sign that makes more better
    by_states: Array  # the derivatives of the rates
    by_controls: Array
    gradient: Array  # of the running objective, by the states

    def sizes(self, problem: Problem) -> Array:
        """Return what the offset of each state is measured in."""
        return np.asarray(np.maximum(np.abs(self.states), STEADY.floor * np.array(problem.state_scales)))

    def distance(self, problem: Problem, states: Array) -> Array:
        return np.asarray((np.abs(states - self.states) / self.sizes(problem)).max(axis=-1))

    def costates(self, discount: float) -> Array:
        """Return what a small offset of each state adds to the integral of the running objective from then on."""
        matrix = discount * np.eye(len(self.states)) - self.by_states.T
        return np.asarray(np.linalg.lstsq(matrix, self.gradient.ravel(), rcond=None)[0], dtype=float)


@lru_cache(maxsize=64)
def steady_solver(system: ScaledSystem) -> Ipopt:
    _, y, v, numbers = system.dynamics.sx_in()
    time_scale, rates = ca.SX.sym("time_scale"), system.dynamics(0, y, v, numbers)
    nlp = {"x": ca.vertcat(y, v), "p": ca.vertcat(numbers, time_scale), "f": rates[-1], "g": time_scale * rates[:-1]}
    return Ipopt(nlp, FROM_GUESS | {"tol": 1e-11, "max_iter": 60}, {})


def steady_states(problem: Problem, seed: int) -> list[SteadyState]:
    """Return the steady states that are locally best, the best first."""
    n, (low, high) = len(problem.start), control_range(problem)
    fractions = random_fractions(np.random.default_rng(seed), (STEADY.starts, n + len(low)))
    states, controls = fractions[:, :n] * problem.state_scales, low + fractions[:, n:] * (high - low)
    typical = np.abs(problem.system.running(0, states.T, controls.T, problem.parameters).full())
    scalings = steady_scalings(problem, float(np.nanmean(typical)) or 1.0)
    found = multi_start(
        range(STEADY.starts),
        lambda k: _nearest_steady_state(scalings[k % 3 == 2], states[k], controls[k]),
        lambda one, other: bool(one.distance(problem, other.states) <= STEADY.distinct),
    )
    if not found.distinct:
        raise SolveError("no steady state was found within the bounds; widen them, or use a finite horizon")
    return found.distinct


def steady_scalings(problem: Problem, size: float = 1.0) -> tuple[Scaling, Scaling]:
    """The usual scaling, and one without logarithms, which can reach a state where a species has washed out."""
    return Scaling(problem, size), Scaling(replace(problem, start=(0.0,) * len(problem.start)), size)


def _nearest_steady_state(scaling: Scaling, states: Array, controls: Array) -> SteadyState | None:
    problem, n = scaling.problem, len(states)
    result = steady_solver(scaling.system).solve(
        np.append(scaling.encode(states), controls / problem.control_scales),
        np.append(scaling.numbers, problem.time_scale),
        np.hstack([scaling.state_bounds, scaling.control_bounds]),
        np.zeros((2, n)),
    )
    if not result.converged:
        return None
    x, u = scaling.decode(result.unknowns[:n]), result.unknowns[n:] * problem.control_scales
    running = float(problem.system.running(0, x, u, problem.parameters))
    derivatives = (each.full() for each in _jacobians(problem.system)(0, x, u, problem.parameters))
    steady = SteadyState(x, u, running, problem.sign * running, *derivatives)
    # A species that is all but gone must not be negative, nor able to come back.
    ratios, own_growth = x / problem.state_scales, steady.by_states.diagonal()
    gone = (np.abs(ratios) < 2 * STEADY.distinct) & proportional_states(problem.system) & (not any(scaling.logarithmic))
    return None if (gone & ((ratios < -STEADY.zero) | (own_growth > 0))).any() else steady


@lru_cache(maxsize=64)
def _jacobians(system: System) -> ca.Function:
    t, x, u, p = system.symbols()
    rates, running = system.rates(t, x, u, p), system.running(t, x, u, p)
    outputs = [ca.jacobian(rates, x), ca.jacobian(rates, u), ca.gradient(running, x)]
    return ca.Function("jacobians", [t, x, u, p], outputs)


def holding_control(problem: Problem, steady: SteadyState) -> OpenLoop | Feedback:
    """Return the constant control if the steady state is stable under it, and else a linear-quadratic regulator."""
    if np.linalg.eigvals(steady.by_states).real.max() * problem.time_scale < -STEADY.min_decay:
        return OpenLoop.constant(np.clip(steady.controls, *np.array(problem.control_bounds).T))

    from scipy.linalg import solve_continuous_are

    sizes, ranges = steady.sizes(problem), problem.control_scales
    a, b = (
        problem.time_scale * each / sizes[:, None] for each in (steady.by_states * sizes, steady.by_controls * ranges)
    )
    try:
        gains = b.T @ solve_continuous_are(a, b, np.eye(len(sizes)), np.eye(len(ranges))) * ranges[:, None] / sizes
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
