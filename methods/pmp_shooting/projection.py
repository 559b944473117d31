"""Put the guess for a singular arc onto its surface, off which the singular control is meaningless."""

import numpy as np

from chemobench.arrays import Array
from chemobench.core import Problem
from chemobench.direct.mesh import Arc, Kind
from chemobench.indirect.extremal import Leg
from chemobench.indirect.mesh import measure
from chemobench.indirect.shooting import Shooting
from chemobench.numerics.tape import Tape

from .flows import SWITCHING, SWITCHING_RATE, flows_of

MOST_STEPS = 20  # of Newton's method
LONGEST, ENOUGH = 0.2, 3e-2  # steps, in the sizes of the unknowns; after a short one, shooting does the rest


def projected(shooting: Shooting) -> Array:
    """Return the guess with H_u and its rate near zero at each singular node but the start."""
    z = shooting.guess.copy()
    times, nodes, singular = shooting.times(z), shooting.nodes(z), flows_of(shooting.problem.system).singular
    for leg, own in zip(shooting.legs, shooting.legs_nodes(), strict=True):
        if leg.flow is singular and leg.entry is not None:
            moving = np.arange(max(own.start, 1), own.stop)
            for _ in range(MOST_STEPS):
                sizes = np.maximum(shooting.sizes[moving], np.abs(nodes[moving]))
                step, _ = _step(leg.entry, times[moving], nodes[moving], sizes)
                nodes[moving] += step
                if not len(moving := moving[np.abs(step / sizes).max(axis=1) > ENOUGH]):
                    break
    return z


def approach(problem: Problem, bang: Leg, y: Array) -> Arc | None:
    """Return the first arc that would reach the singular surface from y if the plant had no motion of its own."""
    if flows_of(problem.system).singular is None or bang.entry is None:
        return None
    point, total, ((low, high),) = y[None].copy(), 0.0, problem.control_bounds
    for _ in range(MOST_STEPS):
        step, dose = _step(bang.entry, np.zeros(1), point, measure(problem, bang.flow.hamiltonian, point)[0])
        point, total = point + step, total + float(dose[0])
    length = abs(total) / (high - low)
    return Arc(Kind.MAX if total > 0 else Kind.MIN, 0.0, length) if 0 < length < problem.time_scale else None


def _step(junction: Tape, t: Array, y: Array, sizes: Array) -> tuple[Array, Array]:
    """A pulse of the control, which is what a rough control gets wrong, mends the rate. The costates mend H_u."""
    n = y.shape[1] // 2
    switching, rate, pulse = _conditions(junction, t, y)
    shift = np.hstack([np.zeros((len(t), n)), pulse[:, :n] * sizes[:, n:] ** 2])
    shift *= -switching[:, :1] / (switching[:, 2:] * shift).sum(axis=1, keepdims=True)
    miss = rate[:, :1] + (rate[:, 2:] * shift).sum(axis=1, keepdims=True)
    dose = -miss / (rate[:, 2:] * pulse).sum(axis=1, keepdims=True)
    dose /= np.maximum(np.abs(dose * pulse / sizes).max(axis=1, keepdims=True) / LONGEST, 1.0)
    # The midpoint rule keeps what no pulse changes, such as a trace of biomass that is a difference of two states.
    step = shift + dose * _conditions(junction, t, y + shift + dose / 2 * pulse)[2]
    return np.where(np.isfinite(step), step, 0.0), dose[:, 0]


def _conditions(junction: Tape, t: Array, y: Array) -> tuple[Array, Array, Array]:
    """Return H_u and its rate, each with its derivatives, and the Hamiltonian field of H_u: the effect of a pulse."""
    n = y.shape[1] // 2
    rows = junction.map(np.column_stack([t, y])).reshape(len(t), -1, 2 + 2 * n)
    switching = rows[:, SWITCHING]
    return switching, rows[:, SWITCHING_RATE], np.hstack([switching[:, 2 + n :], -switching[:, 2 : 2 + n]])
