"""Put the guess for a singular arc onto its surface, off which the singular control is meaningless."""

import numpy as np

from chemobench.arrays import Array
from chemobench.compile.tape import Tape
from chemobench.indirect.shooting import Shooting

from .flows import SWITCHING, SWITCHING_RATE, flows_of
from .settings import SEARCH


def projected(shooting: Shooting) -> Array:
    """Return the guess with H_u and its rate near zero at each singular node but the start."""
    z = shooting.initial.copy()
    times, nodes, singular = shooting.times(z), shooting.nodes(z), flows_of(shooting.problem.system).singular
    for leg, own in zip(shooting.legs, shooting.legs_nodes(), strict=True):
        if leg.flow is singular and leg.entry is not None:
            moving = np.arange(max(own.start, 1), own.stop)
            for _ in range(SEARCH.projection_steps):
                sizes = np.maximum(shooting.sizes[moving], np.abs(nodes[moving]))
                step = _step(leg.entry, times[moving], nodes[moving], sizes)
                nodes[moving] += step
                if not len(moving := moving[np.abs(step / sizes).max(axis=1) > SEARCH.projected]):
                    break
    return z


def _step(junction: Tape, t: Array, y: Array, sizes: Array) -> Array:
    """A pulse of the control, which is what a rough control gets wrong, corrects the rate. The costates correct H_u."""
    n = y.shape[1] // 2
    switching, rate, pulse = _conditions(junction, t, y)
    shift = np.hstack([np.zeros((len(t), n)), pulse[:, :n] * sizes[:, n:] ** 2])
    shift *= -switching[:, :1] / (switching[:, 2:] * shift).sum(axis=1, keepdims=True)
    miss = rate[:, :1] + (rate[:, 2:] * shift).sum(axis=1, keepdims=True)
    dose = -miss / (rate[:, 2:] * pulse).sum(axis=1, keepdims=True)
    dose /= np.maximum(np.abs(dose * pulse / sizes).max(axis=1, keepdims=True) / SEARCH.max_projection_step, 1.0)
    # The midpoint rule keeps what no pulse changes, such as a trace of biomass that is a difference of two states.
    step = shift + dose * _conditions(junction, t, y + shift + dose / 2 * pulse)[2]
    return np.where(np.isfinite(step), step, 0.0)


def _conditions(junction: Tape, t: Array, y: Array) -> tuple[Array, Array, Array]:
    """Return H_u and its rate, each with its derivatives, and the Hamiltonian field of H_u: the effect of a pulse."""
    n = y.shape[1] // 2
    rows = junction.map(np.column_stack([t, y])).reshape(len(t), -1, 2 + 2 * n)
    switching = rows[:, SWITCHING]
    return switching, rows[:, SWITCHING_RATE], np.hstack([switching[:, 2 + n :], -switching[:, 2 : 2 + n]])
