"""A damped Gauss-Newton method for the shooting equations.

A step is accepted by Deuflhard's natural test (*Newton Methods for Nonlinear Problems*, section 3.3): the next
correction, taken with the old derivative, must be shorter. Unlike the residual, that does not depend on how the
equations are weighted.
"""

import math
from typing import NamedTuple

import numpy as np

from chemobench.arrays import Array

from .shooting import Shooting

ROUGH = 1e-6  # the integrator's tolerance while the solution is still far
NEAR = 1e-2  # after a step this short, integrate to the full tolerance
LONGEST_STEP = 2.0  # in the sizes of the unknowns: no linearisation holds further
LEAST_DAMPING = 1e-3  # a path that needs shorter steps is running into a singular derivative
MISFIT = 1e3  # tolerances of residual that rounding and integration may leave in equations that are consistent


class Outcome(NamedTuple):
    z: Array
    converged: bool
    evaluations: int


def newton(shooting: Shooting, z: Array, tolerance: float, budget: int = 30) -> Outcome:
    """Solve to about the integrator's tolerance, within a number of evaluations."""
    accuracy, damping, evaluations = max(ROUGH, tolerance), 1.0, 1
    here = shooting.linearise(z, accuracy)
    while here is not None:
        step, misfit = here.correction(here.residual)
        length, error = float(np.abs(step).max()), _norm(here.weights * here.residual)
        consistent = misfit <= MISFIT * accuracy
        if accuracy == tolerance and consistent:
            if length**2 <= tolerance / 100:  # what the step leaves is of the order of its square
                return Outcome(z + shooting.scales * step, True, evaluations)
            if error <= 10 * tolerance:  # the derivative is nearly singular, and the step is noise
                return Outcome(z, True, evaluations)
        if not consistent and misfit > 0.99 * error and length < NEAR:
            break
        damping = min(1.0, 4 * damping, LONGEST_STEP / (length or 1.0))
        accuracy = tolerance if length < NEAR or error < accuracy else accuracy
        while True:
            if evaluations >= budget or damping < LEAST_DAMPING:
                return Outcome(z, False, evaluations)
            trial = z + damping * shooting.scales * step
            there, evaluations = shooting.linearise(trial, accuracy), evaluations + 1
            if there is None:
                damping /= 4
                continue
            following = here.correction(there.residual)[0]
            settled = _norm(here.weights * there.residual) < max(error / 2, 10 * ROUGH)
            if settled or _norm(following) <= (1 - damping / 4) * _norm(step):
                break
            ideal = damping**2 * _norm(step) / (2 * _norm(following - (1 - damping) * step))
            damping = max(damping / 10, min(damping / 2, ideal))
        z, here = trial, there
    return Outcome(z, False, evaluations)


def _norm(vector: Array) -> float:
    return math.sqrt(vector @ vector)
