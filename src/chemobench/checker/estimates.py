"""Guesses that steer the branch and bound. A wrong one costs time or a proof, but cannot let a false bound pass."""

import numpy as np

from chemobench.arrays import Array

from .formulas import Boxes
from .inequalities import Inequality, LeftSide
from .spline import Spline

TINY = 1e-4  # of a cell: a box of this size on the edge of a constraint is taken to have a feasible point
STRAIGHT = 1e-4  # the weight in the formulas' error of a variable in which they are polynomials


def widths(inequality: Inequality, w: Spline, boxes: Boxes) -> Array:
    """(variables, boxes): each side of a box, as a fraction of its cell."""
    whole = np.tile((inequality.high - inequality.low)[:, None], boxes.low.shape[1])
    for axis, knots in enumerate(w.knots if inequality.factors else ()):
        whole[axis] = np.diff(knots)[w.cell(axis, boxes.low[axis])]
    return np.asarray((boxes.high - boxes.low) / np.where(whole > 0, whole, 1))


def blame(inequality: Inequality, w: Spline, boxes: Boxes, found: LeftSide) -> Array:
    """(variables, boxes): how much each variable adds to the excess of the upper bound over the true maximum."""
    free, monomials, sizes = inequality.free(w.degrees), found.model.monomials, np.abs(found.model.coefficients)
    exact = (monomials.exponents.max(axis=1, initial=0) == monomials.degrees) & (monomials.degrees <= 2)
    shares = monomials.exponents.T / np.maximum(monomials.degrees, 1)
    on_edge = np.any([cut.boxes for cut in found.cuts], axis=0)
    of_terms = (shares * ~exact) @ sizes + on_edge * ((shares * exact) @ sizes) / 4
    curved = np.isinf(inequality.degrees[free][:, inequality.places]).any(axis=1)
    plain = widths(inequality, w, boxes)[free] ** 2
    weighted = plain * np.where(curved, 1, STRAIGHT)[:, None]
    of_formulas = found.error_of_formulas * weighted / weighted.sum(axis=0)
    total = of_terms + of_formulas + np.abs(found.model.error - found.error_of_formulas) * plain / plain.sum(axis=0)
    result = np.zeros_like(boxes.low)
    result[free] = np.where(np.isfinite(total).all(axis=0), total, weighted)
    return result


def reached(inequality: Inequality, w: Spline, boxes: Boxes, found: LeftSide) -> Array:
    """Return a value that the left side takes at a feasible point of each box, or minus infinity if none is known."""
    model, tiny = found.model, widths(inequality, w, boxes)[inequality.free(w.degrees)].max(axis=0, initial=0) < TINY
    value = model.coefficients[0] - model.error
    for cut in found.cuts:
        outside = cut.boxes & (cut.model.coefficients[0] + cut.model.error > 0)
        anywhere = model.coefficients[0] - model.error - np.abs(model.coefficients[1:]).sum(axis=0)
        value = np.where(outside, np.minimum(value, np.where(tiny, anywhere, -np.inf)), value)
    return np.where(np.isfinite(value) & (found.upper > -np.inf), value, -np.inf)
