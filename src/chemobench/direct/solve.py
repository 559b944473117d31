"""A direct solve over a finite horizon: search on the coarse mesh, then refine the optima that could be the best."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from chemobench.core import Problem
from chemobench.errors import SolveError
from chemobench.ocp.terminal_conditions import final_times
from chemobench.search.initial_guesses import alike
from chemobench.simulation.forcing import PartOfRange, forcing_of
from chemobench.simulation.settings import FORCING

from .coarse_solve import local_optima
from .mesh_refinement.refine import MeshRefinement, Refined
from .settings import COARSE
from .transcription.nlp import Effort
from .transcription.solution import NlpSolution


def solve_finite(problem: Problem, effort: Effort) -> Refined:
    (earliest, latest), anchors = final_times(problem), forcing_of(problem).anchors
    if earliest == latest or not len(anchors):
        return _refine_candidates(local_optima(problem, effort), effort)
    limits = [earliest, *anchors[(earliest < anchors) & (anchors < latest)].tolist(), latest]
    return _solve_by_ranges([replace(problem, horizon=PartOfRange(*ends, latest)) for ends in pairwise(limits)], effort)


def _solve_by_ranges(parts: list[Problem], effort: Effort) -> Refined:
    """A free end cannot cross an anchor of the forcing, so each range of final times between two is solved apart.

    Each wide range is searched, and a narrow one if its neighbour's final time presses towards it. Those that could
    hold the best optimum are refined.
    """
    starts, ends = np.array([final_times(part) for part in parts]).T
    widths = ends - starts
    unrefined: dict[int, list[NlpSolution]] = {}
    searched: set[int] = set()
    failures: list[SolveError] = []

    def search(k: int) -> None:
        while 0 <= k < len(parts) and k not in searched:
            searched.add(k)
            try:
                unrefined[k] = local_optima(parts[k], effort)
                k = pressed_towards(k, unrefined[k][0])
            except SolveError as error:
                failures.append(error)

    def pressed_towards(k: int, path: NlpSolution) -> int:
        place = float((path.duration - starts[k]) / widths[k])
        return k - (place < COARSE.at_limit) + (place > 1 - COARSE.at_limit)

    for k in np.flatnonzero(widths >= min(FORCING.narrow * ends[-1], widths.max())).tolist():
        search(k)
    best: Refined | None = None
    while unrefined:
        k = max(unrefined, key=lambda k: unrefined[k][0].merit)
        optima = unrefined.pop(k)
        if best and _beaten(optima[0], best, COARSE.margin * optima[0].size):
            break
        found = _refine_candidates(optima, effort)
        best = found if best is None or best < found else best
        search(pressed_towards(k, found.path))
    if best is None:
        raise failures[-1]
    return best


def _refine_candidates(optima: list[NlpSolution], effort: Effort) -> Refined:
    refined, margin = {optima[0]: MeshRefinement(optima[0], effort).run()}, COARSE.margin * optima[0].size
    for coarse in optima[1:]:
        best = max(refined.values())
        underrated = [3 * (found.merit - tried.merit) for tried, found in refined.items() if found.feasible]
        if len(refined) == COARSE.candidates or _beaten(coarse, best, max([margin, *underrated])):
            break
        if not (best.feasible and alike(coarse.problem, [coarse, *refined])[0, 1:].any()):
            hard = best.feasible and not best.converged  # a rival would use up the whole limit as well
            own = replace(effort, refinements=effort.refinements // 3) if hard else effort
            refined[coarse] = MeshRefinement(coarse, own).run()
    return max(refined.values())


def _beaten(coarse: NlpSolution, best: Refined, margin: float) -> bool:
    return best.feasible and coarse.merit + margin < best.merit
