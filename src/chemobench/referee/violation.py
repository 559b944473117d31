"""Find the worst breach of a constraint in a replay."""

import math

import numpy as np
from numpy.polynomial.polynomial import polyder, polyval

from chemobench.arrays import Array
from chemobench.core import Chain, Control, OpenLoop, Problem
from chemobench.numerics.horizons import Replay
from chemobench.numerics.tableau import LOBATTO

_PROBES = np.cos(np.linspace(0, np.pi, 33))
_SAMPLES_TO_POLYNOMIAL = np.linalg.inv(np.vander(2 * LOBATTO - 1, increasing=True))


def largest_violation(problem: Problem, control: Control, played: Replay) -> tuple[float, str]:
    """Return the largest scaled violation of a bound or an end condition, and a sentence about it."""
    system, trajectory = problem.system, played.trajectory
    controls = trajectory.step_controls.reshape(-1, len(system.controls))
    if len(pieces := _curved_pieces(control, trajectory.samples[-1, -1, 0])):
        controls = np.concatenate([controls, _extremes(pieces)])
    checks = [(system.controls, controls, problem.control_bounds, problem.control_scales.tolist())]
    if problem.state_constrained:
        states = _extremes(_SAMPLES_TO_POLYNOMIAL @ trajectory.step_states)
        checks.append((system.states, states, problem.state_bounds, problem.state_scales))
    worst = played.end_miss, played.ending
    for names, values, bounds, scales in checks:
        ranges = zip(names, values.min(axis=0).tolist(), values.max(axis=0).tolist(), bounds, scales, strict=True)
        for name, least, most, (low, high), scale in ranges:
            excess, value = max((low - least, least), (most - high, most))
            if excess / scale > worst[0]:
                worst = excess / scale, f"{name} reaches {value:.8g}, outside its bounds [{low:g}, {high:g}]"
    return worst


def _curved_pieces(control: Control, final_time: float) -> Array:
    """Return the polynomial pieces that were played in full, for they may bulge between the integrator's samples."""
    piecewise, until = control.phases[0] if isinstance(control, Chain) else (control, math.inf)
    if not isinstance(piecewise, OpenLoop) or piecewise.coefficients.shape[1] <= 2:
        return np.empty(0)
    ends = piecewise.breaks[1:]
    return piecewise.coefficients[(ends <= min(until, final_time)) & (ends > piecewise.breaks[:-1])]


def _extremes(pieces: Array) -> Array:
    """Return rows of values that include the least and the greatest of each `pieces[k, :, j]` on [-1, 1]."""
    coefficients = pieces.transpose(1, 0, 2)
    probed = polyval(_PROBES, coefficients)
    z = probed_at = _PROBES[np.stack([probed.argmin(axis=-1), probed.argmax(axis=-1)])]
    slope, curvature = polyder(coefficients), polyder(coefficients, 2)
    for _ in range(3):  # Newton's method, from the best probe
        bend = polyval(z, curvature, tensor=False)
        z = np.clip(z - polyval(z, slope, tensor=False) / np.where(bend == 0, np.inf, bend), -1, 1)
    return np.asarray(polyval(np.concatenate([probed_at, z]), coefficients, tensor=False)).reshape(-1, pieces.shape[2])
