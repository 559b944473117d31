"""What the proof takes for granted about a certificate's shape. A file may hold anything, so this comes first."""

import math
from itertools import chain

import numpy as np

from .branch_and_bound import NotProved
from .certificate import Certificate, Model, Supersolution
from .formulas import BINARY, OPERATIONS, degrees_in

MAX_STATES, MAX_CONTROLS, MAX_DEGREE = 2, 4, 5  # the bounds on rounding errors count on these
LARGEST = 1e100  # of a knot, a coefficient or a ceiling, so that their sums and differences cannot overflow
NARROWEST = 1e-12  # of a knot's size: a narrower cell would have too few doubles in it


def check_form(certificate: Certificate) -> None:
    model, claims = certificate.model, [each for each in (certificate.value, certificate.barrier) if each]
    try:
        sound = _is_model(model) and all(_is_supersolution(each, model) for each in claims)
        sound &= all(_are_below([state], len(model.rates)) and side in (-1, 1) for state, side in certificate.exits)
    except (ValueError, TypeError, LookupError, AttributeError):
        sound = False
    if not (sound and certificate.sense in ("maximize", "minimize")):
        raise NotProved("the certificate is not well formed")


def _is_model(model: Model) -> bool:
    n, m = len(model.rates), len(model.control_bounds)
    pairs = *model.start, *model.state_bounds, *model.control_bounds
    lists = model.names, model.steps, model.rates, model.constraints, model.target, model.at_start, *model.steps, *pairs
    numbers = model.earliest, model.latest, *chain(*model.state_bounds, *model.control_bounds)
    if {*map(type, lists)} != {tuple} or {*map(len, pairs)} != {2} or {*map(type, numbers)} != {float}:
        return False
    for k, (name, *given) in enumerate(model.steps):
        if name == "number":
            sound = len(given) == 1 and type(given[0]) is float and not math.isnan(given[0])
        else:
            limit, count = 1 + n + m if name == "variable" else k, 2 if name in BINARY else 1
            sound = name in (*OPERATIONS, "variable") and len(given) == count and _are_below(given, limit)
        if not sound:
            return False
    at_end = [model.terminal, *model.target, *model.at_start]
    every = [*at_end, model.running, *model.rates, *model.constraints, *chain(*model.start)]
    return (
        1 <= n <= MAX_STATES
        and 1 <= m <= MAX_CONTROLS
        and len(model.names) - 1 - m == len(model.start) == len(model.state_bounds) == n
        and _are_below(every, len(model.steps))
        and not any(degrees_in(model.steps, j)[k] for j in range(1 + n, 1 + n + m) for k in at_end)
        and all(low <= high for low, high in model.state_bounds)
        and all(-math.inf < low <= high < math.inf for low, high in model.control_bounds)
        and 0 <= model.earliest <= model.latest < math.inf
    )


def _is_supersolution(claim: Supersolution, model: Model) -> bool:
    w, times = claim.w, claim.w.knots[0]
    arrays = [*w.knots, w.coefficients, claim.residuals, np.array([claim.start, claim.end])]
    return (
        all(each.dtype == np.float64 and (np.abs(each) < LARGEST).all() for each in arrays)
        and len(w.knots) == w.coefficients.ndim == 1 + len(model.rates)
        and all(k.ndim == 1 and len(k) > 1 and (np.diff(k) > NARROWEST * np.abs(k[1:])).all() for k in w.knots)
        and all(
            0 <= degree <= MAX_DEGREE and size == degree * (len(knots) - 1) + 1
            for knots, degree, size in zip(w.knots, w.degrees, w.coefficients.shape, strict=True)
        )
        and times[0] == 0
        and model.earliest <= times[-1]
        and claim.residuals.shape == (len(times) - 1,)
    )


def _are_below(places: list[int], limit: int) -> bool:
    return all(type(k) is int and 0 <= k < limit for k in places)
