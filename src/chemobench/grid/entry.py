"""Where a move of a first entry ends: in the target, on a surface, or a cell away from its node."""

import math

from chemobench.arrays import Array
from chemobench.compile.kernels import leaf_kernel
from chemobench.compile.tape import output
from chemobench.simulation.settings import SIMULATION

from .dynamics import Dynamics
from .settings import SETTINGS
from .substeps import evaluate_at

SLACK = SIMULATION.entry_slack / 10  # a move ends so near a surface that the plant, too, counts as on it


@leaf_kernel
def read_target(model: Dynamics, t: float, a: float, b: float, row: int) -> float:
    """Keep the terminal conditions, in row 0 before a substep or in row 1 after it. Return the terminal gain."""
    evaluate_at(model.terminal, t, a, b)
    for i in range(model.conditions.shape[1]):
        model.conditions[row, i] = output(model.terminal, 1 + i)
    return output(model.terminal, 0)


@leaf_kernel
def leave_time(reach: Array, a: float, b: float, rate_a: float, rate_b: float) -> float:
    """Return when the present rates would take the state out of a box."""
    first = (reach[0, int(rate_a > 0)] - a) / rate_a if rate_a else math.inf
    second = (reach[1, int(rate_b > 0)] - b) / rate_b if rate_b else math.inf
    return float(min(first, second))


@leaf_kernel
def has_left(reach: Array, a: float, b: float) -> bool:
    first, second = (a - reach[0, 0]) / (reach[0, 1] - reach[0, 0]), (b - reach[1, 0]) / (reach[1, 1] - reach[1, 0])
    return bool(abs(first - 0.5) > 0.5 - SETTINGS.reach_margin or abs(second - 0.5) > 0.5 - SETTINGS.reach_margin)


@leaf_kernel
def _towards(before: float, after: float, fraction: float, arrived: bool) -> tuple[float, bool]:
    """Take one more surface into account, given the distance that is left to it before and after a substep."""
    if before <= SLACK or after > SLACK:
        return fraction, arrived
    return (min(fraction, before / (before - after)) if after < -SLACK else fraction), True


@leaf_kernel
def before_surface(model: Dynamics, a: float, b: float, new_a: float, new_b: float) -> tuple[float, bool]:
    """Return the fraction of a substep that crosses no bound and no equality, and whether the move ends with it."""
    fraction, arrived = 1.0, False
    for i in range(model.n_equal):
        before, after = model.conditions[0, i], model.conditions[1, i]
        fraction, arrived = _towards(abs(before), after if before > 0 else -after, fraction, arrived)
    for i, (old, new) in enumerate(((a, new_a), (b, new_b))):
        low, high, scale = model.bounds[i, 0], model.bounds[i, 1], model.scales[i]
        fraction, arrived = _towards((old - low) / scale, (new - low) / scale, fraction, arrived)
        fraction, arrived = _towards((high - old) / scale, (high - new) / scale, fraction, arrived)
    return fraction, fraction == 1 and arrived


@leaf_kernel
def entry_fraction(model: Dynamics) -> float:
    """Return the fraction of a substep at which it enters the target, or infinity. The substep is then taken."""
    fraction = 0.0
    for i in range(model.conditions.shape[1]):
        before, after = model.conditions[0, i], model.conditions[1, i]
        if (abs(after) > SLACK) if i < model.n_equal else not after <= 0:
            fraction = math.inf
        elif i < model.n_equal:
            fraction = max(fraction, 1.0) if abs(before) > SLACK else fraction
        elif before > 0:
            fraction = max(fraction, before / (before - after))
        model.conditions[0, i] = after
    return fraction
