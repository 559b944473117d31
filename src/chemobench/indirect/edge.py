"""Start a hair inside the domain where the model has no derivatives on its edge, as sqrt(s) at s = 0."""

from dataclasses import replace
from functools import lru_cache

import casadi as ca
import numpy as np

from chemobench.core import Problem, System
from chemobench.numerics.tape import Tape

from .hamiltonian import hamiltonian_of, numbers_of

HAIR = 1e-13  # of a state's scale: below what the objective can show


@lru_cache(maxsize=64)
def start_tape(system: System) -> Tape:
    """From (t, x, u, costates): the rates, and then all that shooting differentiates."""
    h = hamiltonian_of(system)
    return Tape.record([h.t, h.x, h.u, h.p, h.numbers], [h.rates, ca.jacobian(h.canonical, h.x)])


def off_the_edge(problem: Problem) -> Problem:
    if all(problem.start):
        return problem
    start, (low, high) = np.array(problem.start), np.array(problem.control_bounds).T
    control = np.where(np.isfinite(high - low), (low + high) / 2, np.clip(0.0, low, high))
    values = start_tape(problem.system)(0.0, start, control, np.ones(len(start)), numbers_of(problem))
    if np.isfinite(values).all():
        return problem
    inside = HAIR * np.where(values[: len(start)] < 0, -1.0, 1.0) * problem.state_scales
    return replace(problem, start=tuple(np.where(start == 0, inside, start).tolist()))
