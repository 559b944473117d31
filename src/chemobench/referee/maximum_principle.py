"""How far a replayed control is from Pontryagin's maximum condition.

The costates come from the replayed path alone. The residual is the first-order gain of the best other control,
the integral of max over v of H_u (v - u), as a share of the size of the objective.
"""

from dataclasses import dataclass
from functools import lru_cache

import casadi as ca
import numpy as np

from chemobench.arrays import Array
from chemobench.core import Average, Discounted, Fixed, Free, Problem, System
from chemobench.numerics.closed_loop import plant_of
from chemobench.numerics.horizons import FORGOTTEN
from chemobench.numerics.tape import Tape
from chemobench.numerics.trajectory import Trajectory

from .costates import costates_along

ACTIVE = 1e-5  # of its scale: a state this near to its bound may carry a multiplier
MAX_STEPS = 100_000  # past this the check would cost more than the replay by far
FITTED_SAMPLES = 2_000  # the multipliers are fitted on at most about this many samples


@dataclass(frozen=True, eq=False)
class Optimality:
    residual: float
    switching: Array  # H_u at the trajectory's flat samples, for each control; where positive, more is better


def check_maximum_principle(problem: Problem, trajectory: Trajectory) -> Optimality | None:
    """Return the residual, or None where it does not apply: an average, no motion, or an active state constraint."""
    samples, weights = trajectory.samples, trajectory.weights
    final_time = samples[-1, -1, 0]
    if isinstance(problem.horizon, Average) or final_time == 0 or len(samples) > MAX_STEPS:
        return None
    if _touches_state_bound(problem, trajectory):
        return None
    n, m = len(problem.start), len(problem.control_bounds)
    decay = problem.discount
    along, at_end = (tape.bind(problem.parameters, decay or 1.0, decay) for tape in _tapes(problem.system))
    values = along.map(samples.reshape(-1, samples.shape[-1])).reshape(*samples.shape[:2], -1, n + 1)
    by_state, by_control, running = values[:, :, :n], values[:, :, n:-1], values[:, :, -1, n]
    # Column 0 belongs to the objective and the others to the rows of the target.
    end = at_end(samples[-1, -1]).reshape(n + 2, -1)
    final = np.vstack([end[:n], np.eye(1, end.shape[1])])
    if decay and decay * final_time < 0.99 * FORGOTTEN:  # the state rests from here on
        resting = decay * np.eye(n) - by_state[-1, -1, :, :n]
        if not np.isfinite(resting).all() or np.linalg.matrix_rank(resting) < n:
            return None
        final[:n, 0] = np.linalg.solve(resting, by_state[-1, -1, :, n])
    costates = costates_along(values, weights.sum(axis=1), final)
    size = float((weights * np.abs(running)).sum() + abs(end[n + 1, 0]))
    slopes = by_control @ costates
    gains = (slopes * weights[..., None, None]).reshape(-1, end.shape[1])
    controls = trajectory.step_controls
    bounds, reach = np.array(problem.control_bounds), problem.control_scales
    down = np.clip(bounds[:, 0] - controls, -reach, 0).ravel()
    up = np.clip(bounds[:, 1] - controls, 0, reach).ravel()
    if not isinstance(problem.horizon, Fixed | Discounted):  # the final time is one more thing to vary
        lower, upper = (
            (problem.horizon.lower, problem.horizon.upper) if isinstance(problem.horizon, Free) else (0, np.inf)
        )
        gains = np.vstack([gains, values[-1, -1, -1] @ final + end[n]])
        down = np.append(down, np.clip(lower - final_time, -final_time, 0))
        up = np.append(up, np.clip(upper - final_time, 0, final_time))
    if not (size > 0 and np.isfinite(gains).all()):
        return None
    multipliers, unused = np.array([problem.sign]), 0.0
    if problem.system.n_target:
        room = np.maximum(-end[n + 1, 1 + problem.system.n_equal :], 0)  # that each inequality still leaves
        fitted = _fit_multipliers(problem.sign * gains[:, 0] / size, gains[:, 1:], down, up, room)
        multipliers, unused = np.append(multipliers, size * fitted), -float(fitted[problem.system.n_equal :] @ room)
    gain = gains @ multipliers
    residual = float(np.maximum(gain * down, gain * up).sum()) / size + unused
    return Optimality(residual, (slopes @ multipliers)[trajectory.distinct].reshape(-1, m))


@lru_cache(maxsize=64)
def _tapes(system: System) -> tuple[Tape, Tape]:
    plant = plant_of(system)
    t, x, u = plant.t, plant.x, plant.u
    motion = plant.motion(u)[: x.numel() + 1]
    ends = ca.vertcat(system.terminal(t, x, plant.p), plant.target)
    inputs = [*plant.point, u, *plant.numbers]
    return (
        Tape.record(inputs, [ca.jacobian(motion, x), ca.jacobian(motion, u), motion], native=True),
        Tape.record(inputs, [ca.jacobian(ends, x), ca.jacobian(ends, t), ends]),
    )


def _touches_state_bound(problem: Problem, trajectory: Trajectory) -> bool:
    """A start on a bound does not count, for no control can change it."""
    if not problem.state_constrained:
        return False
    distance = np.abs(trajectory.step_states[..., None] - np.array(problem.state_bounds))
    near = (distance <= ACTIVE * np.array(problem.state_scales)[:, None]).reshape(-1, 2 * len(problem.start))
    return bool((near & ~np.logical_and.accumulate(near)).any() or near[-1].any())


def _fit_multipliers(own: Array, others: Array, down: Array, up: Array, room: Array) -> Array:
    """Return the multipliers of the target's rows that make the residual least.

    They are the dual values of the linear programme "gain most, and keep the target met to first order".
    """
    from scipy.optimize import linprog

    width = up - down
    chosen = np.unique(np.linspace(0, len(own) - 1, min(len(own), FITTED_SAMPLES)).round().astype(int))
    share = np.where(chosen < len(own) - 1, len(own) / len(chosen), 1.0) * width[chosen]
    rows = (others[chosen] * share[:, None]).T
    equal = np.arange(len(rows)) < len(rows) - len(room)
    limits = np.column_stack([down[chosen], up[chosen]]) / np.where(width > 0, width, 1.0)[chosen, None]
    zeros, magnified = np.zeros(len(rows)), 1e4  # so that the solver's absolute tolerances are far below the residual
    programme = linprog(
        -magnified * own[chosen] * share,
        magnified * rows[~equal],
        magnified * room,
        magnified * rows[equal],
        zeros[equal],
        limits.tolist(),
    )
    if programme.success:
        zeros[equal], zeros[~equal] = programme["eqlin"].marginals, programme["ineqlin"].marginals
    return zeros
