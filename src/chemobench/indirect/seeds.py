"""Coarse direct solves, ever more thorough, for an indirect method to start from."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from chemobench.core import Problem
from chemobench.direct.casadi_programme import CasadiProgramme
from chemobench.direct.finite import Effort, solve_finite
from chemobench.direct.path import Path
from chemobench.direct.search import default_effort
from chemobench.direct.warm_up import warm_up

from . import quick
from .extremal import Sketch
from .hamiltonian import hamiltonian_of
from .truncation import discount_of

FINENESS, FINE_ENOUGH = (1, 4, 16, 64, 256), 16  # of the sweeps' meshes; the finest are for stiff models only
RIVAL = 2e-2  # a sweep's optimum within this share of the best may be the better one on a finer mesh
FLATTERY = 1e-3  # the share by which the sweeps' mesh may overrate its own control
SEED_TOLERANCE = 1e-6  # collocation has only to show the arcs and tell the optima apart
SEED_REFINEMENTS = 12
DENSE = np.linspace(1e-6, 1, 33)  # the shares of each interval at which a seed is read


class Round(NamedTuple):
    seeds: list[Path]  # the best first
    doubt: float  # the share by which their objectives may be overrated
    conclusive: bool  # whether an extremal that matches the best of them ends the search
    constrained: bool = False  # whether they obey the state bounds


def prepare(problem: Problem) -> None:
    warm_up(problem)
    if quick.suits(problem):
        quick.tapes(problem.system)


def rounds(problem: Problem) -> Iterator[Round]:
    discounted = bool(discount_of(problem))  # which collocation would not see
    for fineness in FINENESS if quick.suits(problem) else ():
        seeds, agreed, stiff = quick.quick_optima(problem, fineness)
        rivals = [seed for seed in seeds if seed.merit >= seeds[0].merit - RIVAL * seeds[0].size]
        yield Round(rivals, FLATTERY, agreed or (discounted and fineness > 1))
        if fineness >= FINE_ENOUGH and not stiff:
            break
    if not discounted:
        intervals = default_effort(problem)[0]
        for k in range(2):
            effort = Effort(CasadiProgramme, intervals * 3**k, None, k, SEED_TOLERANCE / 100**k, SEED_REFINEMENTS << k)
            yield Round([solve_finite(problem, effort).path], 10 * SEED_TOLERANCE, conclusive=True, constrained=True)


def sketch_of(seed: Path) -> Sketch:
    """Return points so dense that straight lines follow a seed's polynomials, and keep its jumps."""
    if seed.mesh.degree == 1:
        t = seed.mesh.breaks
        states, controls, costates = (
            np.vstack([each[0], each[:, 0]]) for each in (seed.states, seed.controls, seed.costates)
        )
        states[0] = seed.problem.start
    else:
        t = np.append(0.0, seed.mesh.breaks[:-1, None] + seed.mesh.widths[:, None] * DENSE)
        (states, controls), costates = seed.sample(t), seed.costates_at(t)
    return Sketch(t, np.hstack([states, costates, controls[:, list(hamiltonian_of(seed.problem.system).curved)]]))
