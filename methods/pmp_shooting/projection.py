"""Put the guess for a singular arc onto its surface, off which the singular control is meaningless."""

import numpy as np

from chemobench.arrays import Array
from chemobench.indirect.shooting import Shooting

from .flows import SWITCHING, SWITCHING_RATE, flows_of

STEPS = 2  # of Newton's method: shooting does the rest
LONGEST = 0.3  # step, in the sizes of the unknowns


def projected(shooting: Shooting) -> Array:
    """Return the guess with the least change of each singular node that makes H_u and its rate vanish there."""
    z = shooting.guess.copy()
    times, nodes, singular = shooting.times(z), shooting.nodes(z), flows_of(shooting.problem.system).singular
    free = shooting.sizes.copy()
    free[0, : shooting.hamiltonian.n] = 0  # the start is given
    for leg, own in zip(shooting.legs, shooting.legs_nodes(), strict=True):
        if leg.flow is not singular or leg.entry is None:
            continue
        for _ in range(STEPS):
            rows = leg.entry.map(np.column_stack([times[own], nodes[own]])).reshape(
                len(times[own]), -1, 2 + nodes.shape[1]
            )
            rows = rows[:, [SWITCHING, SWITCHING_RATE]]
            slopes = rows[..., 2:] * free[own, None]
            lengths = np.sqrt((slopes**2).sum(axis=2, keepdims=True)) + 1e-300
            slopes, misses = np.nan_to_num(slopes / lengths), np.nan_to_num(rows[..., :1] / lengths)
            across = slopes.transpose(0, 2, 1)
            step = (across @ np.linalg.solve(slopes @ across + 1e-9 * np.eye(2), misses))[..., 0]
            nodes[own] -= free[own] * step / np.maximum(np.abs(step).max(axis=1, keepdims=True) / LONGEST, 1.0)
    return z
