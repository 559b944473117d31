"""Adjust a coarse solution's costates so that the smoothed flow starts out with that solution's control."""

from functools import lru_cache

import casadi as ca
import numpy as np

from chemobench.arrays import Array
from chemobench.compile.tape import Tape
from chemobench.core import System
from chemobench.direct.transcription.solution import NlpSolution
from chemobench.ocp.hamiltonian import hamiltonian_of, numbers_of

from .settings import LAYERS


@lru_cache(maxsize=64)
def switching_tape(system: System) -> Tape:
    """From (t, y): each switching function, followed by its gradient in the costates."""
    h = hamiltonian_of(system)
    switching = h.under(ca.SX.zeros(h.m), h.switching)
    return Tape.record([h.t, h.y, h.numbers], [ca.horzcat(switching, ca.jacobian(switching, h.p)).T])


def aligned(coarse: NlpSolution, extra: Array, t: Array, y: Array) -> Array:
    """Return points with the least change of their costates that gives the coarse solution's controls.

    On a singular arc that has H_u = 0, which the smoothed flow would read as the middle of the control's range.
    `extra` is the coefficient of the extra control in H, at each point.
    """
    problem, n = coarse.problem, len(coarse.problem.start)
    low, high = np.array(problem.control_bounds).T
    halves = np.maximum((high - low) / 2, 1e-300)
    rows = switching_tape(problem.system).bind(numbers_of(problem)).map(np.column_stack([t, y]))
    rows = rows.reshape(len(t), len(halves), 1 + n) * halves[:, None]
    switching, gradients = rows[..., 0], rows[..., 1:]

    u1 = (coarse.sample(t).controls - low) / halves - 1
    free = np.abs(u1) < 1 - LAYERS.on_bound
    ratio = np.where(free, u1 / np.sqrt(1 - np.where(free, u1, 0) ** 2), 0.0)  # equation (50), solved for H_u
    # Beside a singular arc that is itself near a bound, the bang arc must be nearer still.
    beside = np.column_stack(
        [np.interp(t, t[on], own[on]) if on.any() else own for on, own in zip(free.T, ratio.T, strict=True)]
    )
    pressed = np.sign(u1) * np.maximum(np.abs(switching) + np.sign(u1) * beside * extra, LAYERS.firm * extra)
    wanted = np.where(free, extra * ratio, pressed)

    sizes = np.maximum(np.abs(y[:, :n]), 0.1 * np.abs(y[:, :n]).max(axis=0)) + 1e-300
    change = np.linalg.pinv(np.nan_to_num(gradients / sizes[:, None])) @ (wanted - switching)[..., None]
    return np.hstack([y[:, :n], y[:, n:] + change[..., 0] / sizes])
