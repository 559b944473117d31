"""Refine a certificate until its bound is near enough, or the time is up."""

import math
import time
from collections.abc import Iterator

import numpy as np

from chemobench.checker import Certificate, NotProved
from chemobench.checker.certificate import Model
from chemobench.checker.formulas import degrees_in
from chemobench.checker.theorem import bound_of, most_to_earn
from chemobench.checker.well_formed import check_form
from chemobench.core import Problem
from chemobench.errors import SolveError, Unsupported

from .programme import Occupation
from .refinement import Search
from .region import regions
from .result import Attained, ProofOptions, ProvedBound
from .statements import Statement, no_proof_reason, statements

LATER = 1.02  # times a least time that is attained: W need not go on for longer


def prove_bound(problem: Problem, options: ProofOptions, attained: Attained | None) -> ProvedBound:
    """Return the best bound that is proved within the time limit."""
    began = time.monotonic() - (attained.seconds if attained else 0.0)
    value = attained.value if attained else None
    if reason := no_proof_reason(problem):
        return ProvedBound(None, problem.sense, value, message=reason)
    best, gap, why = None, None, "no finer spline fits in the memory"
    try:
        for each in _certificates(problem, options.gap, attained, began + options.time_limit):
            if best is None or problem.sign * each.bound < problem.sign * best.bound:
                best = each
                gap = None if value is None else problem.sign * (best.bound - value) / (abs(value) or 1.0)
            if gap is not None and gap <= options.gap:
                why = ""
                break
    except TimeoutError:
        why = "the time ran out"
    except (SolveError, Unsupported, NotProved) as error:
        why = str(error)
    return ProvedBound(best and best.bound, problem.sense, value, gap, why, time.monotonic() - began, best)


def _certificates(problem: Problem, gap: float, attained: Attained | None, deadline: float) -> Iterator[Certificate]:
    value = problem.sign * attained.value if attained else None
    scale = abs(value or 1.0)
    fault: Exception = SolveError("no box was found that holds every path")
    for statement in statements(problem):
        model, path = statement.model, attained and _occupation(statement, attained)
        least_time = _is_least_time(model) and value is not None and -value > LATER * model.earliest
        stop = min(model.latest, -LATER * value) if least_time and value else model.latest
        timeless = least_time and not any(degrees_in(model.steps, 0))
        for box, exits, barrier in regions(problem, statement, stop, path, deadline):
            paid = () if barrier else exits
            search = Search(model, box, paid, most_to_earn(model), timeless, scale, gap * scale, value, path, deadline)
            try:
                for claim in search.supersolutions():
                    bound = problem.sign * bound_of(model, claim)
                    check_form(certificate := Certificate(bound, problem.sense, model, claim, exits, barrier))
                    yield certificate
                return
            except (NotProved, SolveError) as error:
                fault = error
    raise fault


def _is_least_time(model: Model) -> bool:
    constant = not any(degrees_in(model.steps, k)[place] for k in range(len(model.names)) for place in (model.running, model.terminal))
    return constant and model.earliest < model.latest and most_to_earn(model) == 0 and most_to_earn(model, 1.0) == -1


def _occupation(statement: Statement, attained: Attained) -> Occupation | None:
    times = np.unique(np.concatenate([np.linspace(0, attained.t[-1], 2000), attained.t]))
    if len(times) < 2:
        return None
    values = [attained.t, *statement.coordinates(attained.x.T), *attained.u.T]
    return Occupation(np.array([np.interp(times, attained.t, each) for each in values]), np.gradient(times))
