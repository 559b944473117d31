"""Refine a certificate until its bound is near enough, or the time is up. Then hand it to the checker."""

import math
import time
from collections.abc import Iterator

import numpy as np
from threadpoolctl import threadpool_limits

from chemobench.checker import Certificate, NotProved, check
from chemobench.checker.certificate import Model
from chemobench.checker.formulas import degrees_in
from chemobench.checker.theorem import bound_of, most_to_earn
from chemobench.core import Problem
from chemobench.errors import SolveError, Unsupported

from .basis import precompile
from .boxes import objective_sizes
from .programme import Occupation
from .refinement import STALLED, Goal, Refinement
from .region import regions
from .result import Attained, ProofOptions, ProvedBound
from .statements import Statement, no_proof_reason, statements
from .steps import evaluated

LATER = 1.02  # times a least time that is attained: W need not go on for longer
PATH_SAMPLES = 2000
MAX_OVERSHOOT = 1e-4  # by which a refereed control may pass a bound, as it may break a constraint by 1e-6
CONTRADICTED = (
    "a refereed control passes the bound, so the bound is withheld; either a formula is undefined along that path, or "
    "the problem is very sensitive to the violation that the referee accepts"
)
OUT_OF_TIME = "the time ran out; raise the time limit"
NO_REGION = (
    "no box was found that holds every path; the states may grow or shrink by many orders of magnitude, "
    "so give them a `min` and a `max` if the problem has such limits"
)


def prove_bound(problem: Problem, options: ProofOptions, attained: Attained | None) -> ProvedBound:
    """Return the best bound that is proved within the time limit. The compiling of kernels does not count."""
    value = attained.value if attained else None
    if reason := no_proof_reason(problem):
        return ProvedBound(None, problem.sense, value, message=reason)
    precompile()
    began, best, gap, why = time.monotonic() - (attained.seconds if attained else 0.0), None, None, ""
    # The matrices are small, and more threads of the linear algebra only wait for each other.
    with np.errstate(all="ignore"), threadpool_limits(1):
        try:
            for best in _certificates(problem, options.gap, attained, began + options.time_limit):
                if attained:
                    gap, of_attained = _gaps(problem.sign * (best.bound - attained.value), best.bound, attained)
                    if max(gap, of_attained) <= options.gap:
                        break
        except TimeoutError:
            why = OUT_OF_TIME
        except (SolveError, Unsupported, NotProved) as error:
            why = str(error)
        try:
            bound = check(best) if best else None
        except NotProved as error:
            best, bound, gap, why = None, None, None, f"the checker rejects the certificate: {error}"
    if gap is not None and gap < -MAX_OVERSHOOT:
        best, bound, gap, why = None, None, None, CONTRADICTED
    message = _shortfall(problem, options.gap, gap, why) if best and why else why
    return ProvedBound(bound, problem.sense, value, gap, message, time.monotonic() - began, best)


def _gaps(distance: float, bound: float, attained: Attained) -> tuple[float, float]:
    """Return the distance as a fraction of the bound, as in a row, and of the attained value, unless that is zero."""
    of_attained = distance / attained.size
    return distance / abs(bound) if bound and attained.size == abs(attained.value) else of_attained, of_attained


def _shortfall(problem: Problem, wanted: float, gap: float | None, why: str) -> str:
    if gap is None:
        return "the bound is proved, but no feasible control was found, so it is not known how tight it is"
    if gap <= wanted:
        return ""
    if any(each.time is not None for each in problem.constraints):
        why = "the proof leaves out the values that are asked for at inner times"
    elif why == STALLED:
        why += ". Either a better control exists, or the optimum is too sensitive for them"
    return f"a gap of {gap:.1e} is proved, and not the wanted {wanted:.1e}: {why}"


def _certificates(problem: Problem, gap: float, attained: Attained | None, deadline: float) -> Iterator[Certificate]:
    """Yield better and better ones, and raise an error that says why there are no more."""
    value, best, reserve, ending = attained and problem.sign * attained.value, math.inf, 0.0, NO_REGION
    for statement in statements(problem):
        model, path = statement.model, attained and _occupation(statement, attained)
        # A least time that the earliest final time does not hold back:
        least_time = _is_least_time(model) and (not model.earliest or -(value or 0.0) > LATER * model.earliest)
        stop = min(model.latest, -LATER * value) if least_time and value else model.latest
        timeless = least_time and not any(degrees_in(model.steps, 0))
        goal = Goal(value, gap * attained.size, attained.size, path) if attained else Goal(None, gap, math.inf)
        for box, exits, barrier, seconds in regions(problem, statement, stop, goal, deadline - reserve):
            if not attained:
                scale = float(np.median(objective_sizes(model, box, problem.time_scale if least_time else stop))) or 1.0
                goal = Goal(None, gap * scale, scale)
            paid = () if barrier else exits
            search = Refinement(
                model, box, paid, most_to_earn(model), timeless, goal, deadline - seconds, best, reserve
            )
            try:
                for claim in search.supersolutions():
                    yield Certificate(
                        problem.sign * bound_of(model, claim), problem.sense, model, claim, exits, barrier
                    )
            except (NotProved, SolveError) as error:
                search.ending = str(error)
            else:
                if not paid:  # every path is in the box, so another box has nothing to add
                    raise SolveError(search.ending)
            best, reserve, ending = search.best, search.reserve, search.ending
    raise SolveError(ending)


def _is_least_time(model: Model) -> bool:
    objective = model.running, model.terminal
    if any(degrees_in(model.steps, k)[place] for k in range(len(model.names)) for place in objective):
        return False
    running, terminal = evaluated(model.steps, objective, [np.zeros(())])
    return bool(running == -1 and terminal == 0) and model.earliest < model.latest


def _occupation(statement: Statement, attained: Attained) -> Occupation | None:
    times = np.unique(
        [*np.linspace(0, attained.t[-1], PATH_SAMPLES), *attained.t[:: 1 + len(attained.t) // PATH_SAMPLES]]
    )
    if len(times) < 2:
        return None
    values = [attained.t, *statement.coordinates(attained.x.T), *attained.u.T]
    return Occupation(np.array([np.interp(times, attained.t, each) for each in values]), np.gradient(times))
