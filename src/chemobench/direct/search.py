"""Look for the global optimum: solve on a plain mesh from several simulated guesses."""

import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from chemobench.core import FirstEntry, Fixed, Problem
from chemobench.errors import SolveError

from .casadi_programme import CasadiProgramme
from .guesses import Simulated, simulated_guesses, straight_guess
from .mesh import Mesh
from .path import Path, hamiltonian_tape
from .programme import Programme, Transcribe, final_times
from .scaling import Scaling
from .strategies import control_range

P = TypeVar("P", bound=Programme)

TRIALS = 6  # strategies simulated for each start, of which the solver gets the best
TRIALS_FOR_ENTRY = 30  # a least time has an optimum for each level worth holding, and few random levels are near one
SAME = 1e-6  # optima whose objectives agree to this share are one
SHORT = 4.0  # time scales: a longer horizon needs more intervals, and leaves time to reach other steady states
USUAL_ITERATIONS = 50  # of one start; where they take far more, the search makes do with fewer
PERSISTENCE = 3  # the search goes on, to this many times its starts, until it has met its best optimum twice

_SCAN = np.geomspace(1e-4, 1, 96)  # shares of a state's scale


def default_effort(problem: Problem) -> tuple[int, int]:
    """Return the intervals and the starts for a problem. A target or a free end brings more local optima."""
    size = len(problem.start) * len(problem.control_bounds)
    aimed = bool(problem.system.n_target) or not isinstance(problem.horizon, Fixed)
    simple = size <= 2 and problem.system.affine and bool(np.isfinite(problem.control_bounds).all())
    rugged = _rugged(problem)
    simple &= not (aimed or rugged or problem.state_constrained)
    span = final_times(problem)[0] / problem.time_scale
    intervals = (16 if simple else 40) + 2 * round(3 * math.log(max(span / SHORT, 1.0)))
    return intervals, 8 if aimed or rugged else 2 if simple and span <= SHORT else 5


def _rugged(problem: Problem) -> bool:
    """Whether the running objective has several peaks along some state. Each may then hold an optimum of its own."""
    n, (low, high) = len(problem.start), control_range(problem)
    states = np.where(np.eye(n)[:, None], _SCAN[:, None], 0.5) * problem.state_scales
    rows = np.concatenate(
        [np.zeros((n, len(_SCAN), 1)), states, np.tile((low + high) / 2, (n, len(_SCAN), 1))], axis=-1
    )
    tape = hamiltonian_tape(problem.system).bind(problem.sign, problem.parameters)
    worth = problem.sign * tape.map(rows.reshape(n * len(_SCAN), -1))[:, 0].reshape(n, -1)
    with np.errstate(invalid="ignore"):
        rising = np.diff(worth) >= -1e-9 * np.abs(worth[:, 1:])
    return bool((np.count_nonzero(np.diff(rising), axis=1) > 1).any())


def local_optima(
    problem: Problem,
    intervals: int | None = None,
    starts: int | None = None,
    seed: int = 0,
    transcribe: Transcribe = CasadiProgramme,
) -> list[Path]:
    """Return the distinct local optima that a problem with a finite horizon has on a plain mesh, the best first."""
    usual_intervals, usual_starts = default_effort(problem)
    least = starts or usual_starts
    trials = TRIALS_FOR_ENTRY if isinstance(problem.horizon, FirstEntry) else TRIALS
    guesses = simulated_guesses(problem, trials * least, seed)
    programme = first_programme(problem, guesses, intervals or usual_intervals, transcribe)
    if not isinstance(problem.horizon, FirstEntry) and (problem.system.n_equal or guesses[0].miss):
        guesses.insert(1, straight_guess(problem))
    found: list[Path] = []
    failure, iterations = None, 0
    cautious = False
    for tried, guess in enumerate(guesses[: PERSISTENCE * least], start=1):
        for _ in range(1 if found else 2):
            try:
                found.append(programme.solve(guess, cautious))
                break
            except SolveError as error:
                failure, cautious = error, cautious ^ (not found)  # until one way works, try both in turn
            finally:
                iterations += programme.iterations
        found.sort(key=lambda path: path.cost)
        if not starts and iterations > PERSISTENCE * least * USUAL_ITERATIONS * (1 if found else 3):
            break
        if tried >= least and len(found) >= min(least, 2) and _same(found[0], found[min(least, 2) - 1]):
            break
    if not found:
        raise SolveError(f"no start led to a solution: {failure}")
    return [path for k, path in enumerate(found) if not (k and _same(path, found[k - 1]))]


def first_programme(
    problem: Problem, guesses: list[Simulated], intervals: int | None, transcribe: Callable[[Scaling, Mesh], P]
) -> P:
    """Return the programme on a plain mesh, with the scale and the duration of the best guess."""
    scaling = Scaling(problem, guesses[0].size or max(guess.size for guess in guesses) or 1.0)
    return transcribe(scaling, Mesh.graded(problem, guesses[0].duration, intervals or default_effort(problem)[0]))


def _same(one: Path, other: Path) -> bool:
    return bool(np.abs(one.merit - other.merit) <= SAME * one.scaling.size)
