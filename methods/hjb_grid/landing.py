"""Close the small gap that a grid leaves in the end conditions."""

import numpy as np

from chemobench.arrays import Array
from chemobench.core import Fixed, Free, OpenLoop, Problem
from chemobench.errors import SolveError
from chemobench.numerics.simulation import Simulation

KNOTS = 6  # the shift of the controls and the stretch of time are linear between so many
MET = 1e-9
NUDGE = 1e-6
LONGEST_STEP = 0.2
MAX_ITERATIONS = 25


def land(problem: Problem, control: OpenLoop) -> OpenLoop:
    """Return the control, changed by Newton steps of least size until it meets the end conditions.

    The objective plays no part, so the result is still the grid's answer.
    """
    n_equal, directions = problem.system.n_equal, np.eye(KNOTS * (1 + len(problem.control_bounds)))
    active = np.arange(problem.system.n_target) < n_equal
    for _ in range(MAX_ITERATIONS):
        rows = _end_rows(problem, control)
        if max(np.abs(rows[:n_equal]).max(initial=0), rows[n_equal:].max(initial=0)) <= MET:
            return control
        active |= rows > MET
        nudged = [_end_rows(problem, _changed(problem, control, NUDGE * each))[active] for each in directions]
        change = np.linalg.lstsq((np.array(nudged) - rows[active]).T / NUDGE, -rows[active], rcond=1e-6)[0]
        control = _changed(problem, control, change * LONGEST_STEP / max(np.abs(change).max(), LONGEST_STEP))
    raise SolveError(
        "the grid's control cannot be brought onto the end conditions; try more points, or casadi-collocation"
    )


def _end_rows(problem: Problem, control: OpenLoop) -> Array:
    return Simulation(problem, tolerance=1e-11).run(control, control.end).target_rows()


def _changed(problem: Problem, control: OpenLoop, change: Array) -> OpenLoop:
    """Stretch time, and shift each control in proportion to its room on both sides, so that a bang stays one."""
    middles = (control.breaks[1:] + control.breaks[:-1]) / (2 * control.end)
    stretch, *shifts = (np.interp(middles, np.linspace(0, 1, KNOTS), row) for row in change.reshape(-1, KNOTS))
    breaks = np.append(0, np.cumsum(np.diff(control.breaks) * np.exp(stretch)))
    match problem.horizon:
        case Fixed(time):
            breaks *= time / breaks[-1]
        case Free(lower, upper):
            breaks *= min(max(breaks[-1], lower), upper) / breaks[-1]
    (low, high), values = np.array(problem.control_bounds).T, control.coefficients[:, 0]
    room = (values - low) * (high - values) / problem.control_scales
    return OpenLoop.steps(breaks, np.clip(values + 4 * room * np.transpose(shifts), low, high))
