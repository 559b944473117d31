"""Look for the global optimum: solve on the coarse mesh from several initial guesses."""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from chemobench.core import FirstEntry, Fixed, Problem
from chemobench.errors import SolveError
from chemobench.ocp.hamiltonian import hamiltonian_of, numbers_of
from chemobench.ocp.scaling import Scaling
from chemobench.ocp.terminal_conditions import final_times
from chemobench.search.initial_guesses import InitialGuess, simulated_guesses, straight_line_guess
from chemobench.search.multi_start import Optima, multi_start
from chemobench.search.trial_controls import control_range

from .settings import COARSE
from .transcription.mesh import Mesh
from .transcription.nlp import Effort, Nlp
from .transcription.solution import NlpSolution

N = TypeVar("N", bound=Nlp)

_SCAN = np.geomspace(1e-4, 1, 96)  # fractions of a state's scale


class Defaults(NamedTuple):
    intervals: int
    starts: int


def default_effort(problem: Problem) -> Defaults:
    """A target or a free end brings more local optima."""
    size = len(problem.start) * len(problem.control_bounds)
    aimed = bool(problem.system.n_target) or not isinstance(problem.horizon, Fixed)
    simple = size <= 2 and problem.system.affine and bool(np.isfinite(problem.control_bounds).all())
    multimodal = _multimodal(problem)
    simple &= not (aimed or multimodal or problem.state_constrained)
    span = final_times(problem)[0] / problem.time_scale
    more = 2 * round(3 * math.log(max(span / COARSE.short, 1.0)))
    starts = COARSE.starts[2 if aimed or multimodal else 0 if simple and span <= COARSE.short else 1]
    return Defaults(COARSE.intervals[not simple] + more, starts)


def _multimodal(problem: Problem) -> bool:
    """Whether the running objective has several peaks along some state. Each may then hold an optimum of its own."""
    n, (low, high) = len(problem.start), control_range(problem)
    states = np.where(np.eye(n)[:, None], _SCAN[:, None], 0.5) * problem.state_scales
    rows = np.dstack([np.zeros((n, len(_SCAN))), states, np.tile((low + high) / 2, (n, len(_SCAN), 1))])
    tape = hamiltonian_of(problem.system).by_controls.bind(numbers_of(problem))
    values = problem.sign * tape.map(rows.reshape(n * len(_SCAN), -1))[:, 0].reshape(n, -1)
    with np.errstate(invalid="ignore"):
        rising = np.diff(values) >= -1e-9 * np.abs(values[:, 1:])
    return bool((np.count_nonzero(np.diff(rising), axis=1) > 1).any())


def local_optima(problem: Problem, effort: Effort) -> list[NlpSolution]:
    """Return the distinct local optima that a problem with a finite horizon has on the coarse mesh, the best first."""
    usual, entry = default_effort(problem), isinstance(problem.horizon, FirstEntry)
    starts, counts = effort.starts or usual.starts, effort.counts
    guesses = simulated_guesses(problem, starts * (COARSE.trials_for_entry if entry else COARSE.trials), effort.seed)
    nlp = coarse_nlp(problem, guesses, effort.intervals or usual.intervals, effort.transcribe)
    if not entry and (problem.system.n_equal or guesses[0].violation):
        guesses.insert(1, straight_line_guess(problem))
    failures: list[SolveError] = []
    cautious, solved, before = False, False, counts.iterations

    def solve(guess: InitialGuess) -> NlpSolution | None:
        nonlocal cautious, solved
        counts.starts += 1
        for _ in range(1 if solved else 2):
            try:
                path, solved = effort.solve(nlp, guess, cautious), True
                return path
            except SolveError as error:
                failures.append(error)
                cautious ^= not solved  # until one way works, try both in turn
        return None

    def enough(optima: Optima[NlpSolution]) -> bool:
        allowed = COARSE.persistence * starts * COARSE.usual_iterations * (1 if solved else 3)
        costly = not effort.starts and counts.iterations - before > allowed
        return costly or (optima.starts >= starts and optima.hits >= min(starts, 2))

    def same(one: NlpSolution, other: NlpSolution) -> bool:
        return abs(one.merit - other.merit) <= COARSE.same * one.scaling.size

    if optima := multi_start(guesses[: COARSE.persistence * starts], solve, same, enough).distinct:
        return optima
    raise SolveError(f"no start led to a solution: {failures[-1]}")


def coarse_nlp(
    problem: Problem, guesses: list[InitialGuess], intervals: int | None, transcribe: Callable[[Scaling, Mesh], N]
) -> N:
    """Return the NLP on the coarse mesh, with the scale and the duration of the best guess."""
    scaling = Scaling(problem, guesses[0].size or max(guess.size for guess in guesses) or 1.0)
    mesh = Mesh.graded(problem, guesses[0].duration, intervals or default_effort(problem).intervals)
    return transcribe(scaling, mesh)
