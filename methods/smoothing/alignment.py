"""Adjust a coarse solution's costates so that the smoothed flow starts out with that solution's control."""

from functools import lru_cache

import casadi as ca
import numpy as np

from chemobench.arrays import Array
from chemobench.core import System
from chemobench.direct.path import Path
from chemobench.indirect.hamiltonian import hamiltonian_of, numbers_of
from chemobench.numerics.tape import Tape

ON_BOUND = 1e-6  # of half the control's range
FIRM = 3.0  # H_u, in epsilons, that holds the smoothed control within 5% of a bound


@lru_cache(maxsize=64)
def switching_tape(system: System) -> Tape:
    """From (t, y): each switching function, followed by its gradient in the costates."""
    h = hamiltonian_of(system)
    switching = h.under(ca.SX.zeros(h.m), h.switching)
    return Tape.record([h.t, h.y, h.numbers], [ca.horzcat(switching, ca.jacobian(switching, h.p)).T])


def aligned(seed: Path, extra: Array, t: Array, y: Array) -> Array:
    """Return points with the least change of their costates that gives the seed's controls.

    On a singular arc the seed has H_u = 0, which the smoothed flow would read as the middle of the control's range.
    `extra` is the coefficient of the extra control in H, at each point.
    """
    problem, n = seed.problem, len(seed.problem.start)
    low, high = np.array(problem.control_bounds).T
    halves = np.maximum((high - low) / 2, 1e-300)
    rows = switching_tape(problem.system).bind(numbers_of(problem)).map(np.column_stack([t, y]))
    rows = rows.reshape(len(t), len(halves), 1 + n) * halves[:, None]
    switching, gradients = rows[..., 0], rows[..., 1:]

    u1 = (seed.sample(t)[1] - low) / halves - 1
    free = np.abs(u1) < 1 - ON_BOUND
    ratio = np.where(free, u1 / np.sqrt(1 - np.where(free, u1, 0) ** 2), 0.0)  # equation (50), solved for H_u
    # Beside a singular arc that is itself near a bound, the bang arc must be nearer still.
    beside = np.column_stack(
        [np.interp(t, t[on], own[on]) if on.any() else own for on, own in zip(free.T, ratio.T, strict=True)]
    )
    pressed = np.sign(u1) * np.maximum(np.abs(switching) + np.sign(u1) * beside * extra, FIRM * extra)
    wanted = np.where(free, extra * ratio, pressed)

    sizes = np.maximum(np.abs(y[:, :n]), 0.1 * np.abs(y[:, :n]).max(axis=0)) + 1e-300
    change = np.linalg.pinv(np.nan_to_num(gradients / sizes[:, None])) @ (wanted - switching)[..., None]
    return np.hstack([y[:, :n], y[:, n:] + change[..., 0] / sizes])
