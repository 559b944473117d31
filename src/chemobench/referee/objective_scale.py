"""How large an objective's terms are around a path: a value far below this is zero but for rounding."""

import math

import numpy as np

from chemobench.core import Average, Discounted, Problem
from chemobench.simulation.plant import plant_of
from chemobench.simulation.trajectory import Trajectory

UNMOVED = 1e-7  # of its scale: a state that starts at zero and stays below this has no size of its own
# Of the sizes of the time, the states and the controls. They are odd, for an objective often vanishes at round values.
_FRACTIONS = np.array([[0.37], [0.61], [0.93]])


def objective_scale(problem: Problem, path: Trajectory) -> float:
    """Return the median size of the objective at a few points of the path's own size, or 1 where it vanishes at all.

    The problem's scales would not do. A state that can run away, or a very wide bound, makes them far too large.
    """
    n, plant, scales = len(problem.start), plant_of(problem.system), np.array(problem.state_scales)
    sizes = np.abs(path.samples).max(axis=(0, 1))
    duration = sizes[0] = sizes[0] or problem.time_scale
    states, controls = sizes[1 : 1 + n], sizes[2 + n :]
    states[:] = np.where(np.equal(problem.start, 0) & (states < UNMOVED * scales), scales, states)
    # A control that rests near zero gets the size at which it would move a state markedly.
    rows = np.tile([*sizes[: 2 + n], *np.zeros(2 + len(controls))], (1 + len(controls), 1))
    rows[1:, 4 + n :] = np.diag(reach := problem.control_scales)
    rates = plant.polynomial(1).tape.bind(problem.parameters, 1.0, 0.0).map(rows)[:, :n]
    with np.errstate(all="ignore"):
        effect = (duration * np.abs(rates[1:] - rates[0]) / states).max(axis=1)
    controls[:] = np.fmax(controls, reach / np.fmax(effect, 1))
    weight = 1.0 if isinstance(problem.horizon, Average | Discounted) else duration
    points = sizes * _FRACTIONS ** np.linspace(1, 2, len(sizes))  # unlike fractions, or x^2 - y^2 could cancel
    terms = plant.summary_tape.bind(problem.parameters, 1.0, 0.0).map(points).tolist()
    values = (weight * abs(running) + abs(terminal) for running, terminal, *_ in terms)
    usable = sorted(value for value in values if 0 < value < math.inf)
    return float(usable[len(usable) // 2]) if usable else 1.0
