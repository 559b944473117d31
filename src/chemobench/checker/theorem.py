"""The conditions under which a certificate proves its bound. docs/proofs.md states the theorem.

Along any path that stays in the box, W(end) - W(start) is the integral of W_t + W_x f. So the objective is

    W(start) + the integral of (W_t + W_x f + L) + (m - W)(end),

and a ceiling on each of the three terms gives a bound.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from chemobench.arrays import Array

from .branch_and_bound import NotProved, check_ceiling
from .certificate import Certificate, Model, Supersolution, Wall
from .formulas import SWITCHES, Boxes, Enclosures, Step, needed
from .inequalities import Inequality, for_all_controls
from .intervals import Interval
from .spline import Spline
from .walls import check_wall, on_wall, state_constraints, walls
from .well_formed import check_form


class Conditions(NamedTuple):
    """The inequalities whose ceilings a `Supersolution` gives."""

    start: list[Inequality]
    end: list[Inequality]
    residual: list[Inequality]


def check(certificate: Certificate, deadline: float = math.inf) -> float:
    """Prove the certificate's bound and return it, or raise `NotProved`."""
    check_form(certificate)
    model, value, exits = certificate.model, certificate.value, certificate.exits
    for wall in walls(model):
        if wall not in exits:
            check_wall(model, value.w, wall, deadline)
    if barrier := certificate.barrier:
        if (barrier.w.box != value.w.box).any():
            raise NotProved("the barrier is for another box")
        _check_ceilings(conditions(leaving(model, barrier.w), barrier.w, exits, 1.0), barrier, deadline)
        if not total(barrier) < 1:
            raise NotProved("the barrier does not show that every path stays in the box")
        exits = ()
    _check_ceilings(conditions(model, value.w, exits, most_to_earn(model)), value, deadline)
    stated = certificate.bound if certificate.sense == "maximize" else -certificate.bound
    if not bound_of(model, value) <= stated:
        raise NotProved("the ceilings add up to a weaker bound than the stated one")
    return certificate.bound


def conditions(model: Model, w: Spline, exits: tuple[Wall, ...], on_leaving: float) -> Conditions:
    """A path that leaves the box ends there, and earns `on_leaving`."""
    low, high = w.box
    steps = (*model.steps, *(("number", value) for value in (0.0, 1.0, -1.0, on_leaving)))
    zero, one, minus_one, paid = range(len(model.steps), len(steps))
    first, last = np.insert(start_of(model), 0, 0.0, axis=1)
    if not ((low <= first) & (first <= last) & (last <= high)).all():
        raise NotProved("the start is outside the box")
    if exits and not math.isfinite(on_leaving):
        raise NotProved("a path may leave the box, and nothing limits what it earns then")
    of_states = state_constraints(model)
    end = Inequality("the condition at the end", steps, model.terminal, {None: minus_one}, low, high)
    factors: dict[int | None, int] = {0: one, **dict(enumerate(model.rates, start=1))}
    residual = Inequality("the bound on the residual", steps, model.running, factors, low, high, model.constraints)
    return Conditions(
        [Inequality("the condition at the start", steps, zero, {None: one}, first, last, model.at_start)],
        [replace(end, low=np.array([model.earliest, *low[1:]]), constraints=model.target + of_states)]
        + [on_wall(replace(end, formula=paid, constraints=of_states), wall) for wall in exits],
        for_all_controls(residual, model.control_bounds),
    )


def bound_of(model: Model, value: Supersolution) -> float:
    """W may stop before the latest final time. A path that lasts longer earns no more than the whole model allows."""
    stop = value.w.knots[0][-1]
    bound = total(value) if stop >= model.latest else max(total(value), most_to_earn(model, at_least=stop))
    return min(bound, most_to_earn(model))


def total(claim: Supersolution) -> float:
    """Add up the ceilings. A negative residual counts as zero, since a path may end early."""
    times, result = claim.w.knots[0], Interval.of(claim.start) + claim.end
    for begin, end, residual in zip(times, times[1:], claim.residuals, strict=False):
        with np.errstate(all="ignore"):
            result += (Interval.of(end) - begin) * max(residual, 0.0)
    return float(result.high)


def most_to_earn(model: Model, at_least: float = 0.0) -> float:
    """Bound the objective over a stretch of `at_least` this time, wherever in its state bounds the path goes."""
    ranges = np.array([(0.0, model.latest), *model.state_bounds, *model.control_bounds])
    running, terminal = _enclosed(model.steps, [model.running, model.terminal], ranges)
    with np.errstate(all="ignore"):
        return float((running * Interval(np.array(at_least), np.array(model.latest)) + terminal).high.item())


def leaving(model: Model, w: Spline) -> Model:
    """Return the model that earns nothing. If leaving the box pays 1, a bound below 1 shows that no path leaves."""
    zero, stop = len(model.steps), float(w.knots[0][-1])
    steps = (*model.steps, ("number", 0.0))
    return replace(model, steps=steps, running=zero, terminal=zero, target=(), earliest=stop, latest=stop)


def start_of(model: Model) -> Array:
    """(2, states): enclose the starts that are within the state bounds."""
    anywhere = np.tile([-math.inf, math.inf], (len(model.names), 1))
    ends = [_enclosed(model.steps, list(pair), anywhere) for pair in model.start]
    found = np.array([(least.low.item(), most.high.item()) for least, most in ends]).T
    return np.asarray(found.clip(*np.array(model.state_bounds).T))


def _check_ceilings(wanted: Conditions, claim: Supersolution, deadline: float) -> None:
    for inequalities, ceilings in zip(wanted, claim.ceilings, strict=True):
        for each in inequalities:
            check_ceiling(each, claim.w, ceilings, deadline)


def _enclosed(steps: tuple[Step, ...], results: list[int], ranges: Array) -> list[Interval]:
    places = needed(steps, results)
    sides = np.zeros((sum(steps[k][0] in SWITCHES for k in places), 1))
    with np.errstate(all="ignore"):
        values = Enclosures(steps, places, Boxes(ranges[:, :1], ranges[:, 1:], sides), []).values
    return [values[k] for k in results]
