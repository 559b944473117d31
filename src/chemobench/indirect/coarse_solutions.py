"""Coarse direct solves, ever more thorough, that give an indirect method its initial guesses."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from chemobench.core import Problem
from chemobench.direct.coarse_solve import default_effort
from chemobench.direct.solve import solve_finite
from chemobench.direct.transcription.casadi_nlp import CasadiNlp
from chemobench.direct.transcription.mesh import Mesh
from chemobench.direct.transcription.nlp import Effort
from chemobench.direct.transcription.solution import NlpSolution
from chemobench.ocp.arcs import Kind
from chemobench.ocp.hamiltonian import hamiltonian_of
from chemobench.ocp.infinite_horizon import discount_of
from chemobench.ocp.scaling import SCALING, Scaling
from chemobench.search import ddp
from chemobench.search.settings import DDP

from .extremal import ExtremalGuess
from .settings import START

_DENSE = np.linspace(1e-6, 1, 33)  # the fractions of each interval at which a solution is read


class Round(NamedTuple):
    solutions: list[NlpSolution]  # the best first
    error: float  # the fraction by which their objectives may be overrated
    conclusive: bool  # whether an extremal that matches the best of them ends the search
    constrained: bool = False  # whether they obey the state bounds


def rounds(problem: Problem) -> Iterator[Round]:
    """Yield the optima of DDP on ever finer meshes, and then those of collocation."""
    discounted = bool(discount_of(problem))  # which collocation would not see
    for fineness in START.ddp_fineness if ddp.applies(problem) else ():
        optima = ddp.ddp_optima(problem, fineness)
        found = [_as_nlp_solution(problem, optimum) for optimum in optima.distinct]
        rivals = [each for each in found if each.merit >= found[0].merit - START.rival * found[0].size]
        yield Round(rivals, START.ddp_error, optima.hits > 1 or (discounted and fineness > 1))
        stiff = optima.failures and ddp.intervals(problem, fineness) < DDP.max_intervals
        if fineness >= START.fine_enough and not stiff:
            break
    for k in range(0 if discounted else 2):
        intervals = default_effort(problem).intervals * 3**k
        effort = Effort(CasadiNlp, intervals, None, k, START.tolerance / 100**k, START.refinements << k)
        yield Round([solve_finite(problem, effort).path], 10 * START.tolerance, conclusive=True, constrained=True)


def _as_nlp_solution(problem: Problem, optimum: ddp.DdpOptimum) -> NlpSolution:
    """It has one node an interval."""
    scaling, states = Scaling(problem, abs(optimum.merit) or 1.0), optimum.states[1:, None]
    mesh, weight = Mesh(optimum.times, np.full((len(states), 1), Kind.FREE), degree=1), SCALING.cost_size / scaling.size
    controls, multipliers = optimum.controls[:, None] / problem.control_scales, optimum.costates[1:, None] * weight
    multipliers *= scaling.slopes(states)
    return NlpSolution(scaling, mesh, scaling.encode(states), controls, multipliers.ravel(), -optimum.merit * weight)


def guess_from(coarse: NlpSolution) -> ExtremalGuess:
    """Return points so dense that straight lines follow the solution's polynomials, and keep its jumps."""
    if coarse.mesh.degree == 1:
        t, own = coarse.mesh.breaks, (coarse.states, coarse.controls, coarse.costates)
        states, controls, costates = (np.vstack([each[0], each[:, 0]]) for each in own)
        states[0] = coarse.problem.start
    else:
        t = np.append(0.0, coarse.mesh.breaks[:-1, None] + coarse.mesh.widths[:, None] * _DENSE)
        (states, controls), costates = coarse.sample(t), coarse.costates_at(t)
    curved = list(hamiltonian_of(coarse.problem.system).curved)
    return ExtremalGuess(t, np.hstack([states, costates, controls[:, curved]]))
