"""An inequality in W and the model's formulas, and an upper bound of its left side on a box."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from chemobench.arrays import Array, Mask

from .formulas import Boxes, Enclosures, Step, degrees_in, needed
from .intervals import Interval
from .spline import Spline
from .taylor_models import TaylorModel


@dataclass(frozen=True, eq=False)
class Inequality:
    """The formula, plus each derivative of W times its factor, is to be at most a ceiling.

    That must hold for (t, x, u) from `low` to `high`, wherever all `constraints` are at most zero. The formula, factors
    and constraints are places in `steps`. A derivative is named by its axis, and W itself by None.
    """

    name: str
    steps: tuple[Step, ...]
    formula: int
    factors: dict[int | None, int]
    low: Array
    high: Array
    constraints: tuple[int, ...] = ()

    @cached_property
    def places(self) -> list[int]:
        return needed(self.steps, [self.formula, *self.factors.values(), *self.constraints])

    @cached_property
    def degrees(self) -> Array:
        """(variables, steps): the degree of each step in each variable."""
        return np.array([degrees_in(self.steps, i) for i in range(len(self.low))])

    def free(self, degrees_of_w: list[int]) -> list[int]:
        """Return the variables that have a range, and that something depends on."""
        used = self.degrees[:, self.places].max(axis=1) > 0
        used[: len(degrees_of_w)] |= np.array(degrees_of_w) * bool(self.factors) > 0
        return [k for k in range(len(used)) if used[k] and self.low[k] < self.high[k]]


def for_all_controls(inequality: Inequality, bounds: Sequence[tuple[float, float]]) -> list[Inequality]:
    """Extend an inequality in (t, x) to the controls within their `bounds`.

    A function that is affine in a control is largest at one of its bounds, unless a constraint uses the control.
    """
    ranges, formulas = [], [inequality.formula, *inequality.factors.values()]
    for j, (low, high) in enumerate(bounds, start=len(inequality.low)):
        degrees = degrees_in(inequality.steps, j)
        affine = all(degrees[k] <= 1 for k in formulas) and not any(degrees[k] for k in inequality.constraints)
        ranges.append([(low, low), (high, high)] if affine and low < high else [(low, high)])
    return [
        replace(inequality, low=np.append(inequality.low, low), high=np.append(inequality.high, high))
        for low, high in (zip(*each, strict=True) for each in product(*ranges))
    ]


class Cut(NamedTuple):
    """A constraint, and the boxes through which its edge may pass."""

    boxes: Mask
    model: TaylorModel


class LeftSide(NamedTuple):
    """`upper` bounds it at the feasible points of each box. The rest only helps to choose a split."""

    upper: Array
    model: TaylorModel
    error_of_formulas: Array
    cuts: list[Cut]
    sides: Array


def left_side(inequality: Inequality, w: Spline, boxes: Boxes) -> LeftSide:
    free = inequality.free(w.degrees)
    found = Enclosures(inequality.steps, inequality.places, boxes, free)
    total = found.models[inequality.formula]
    of_formulas, upper = total.error, found.values[inequality.formula].high  # only an interval can be exactly zero
    if factors := inequality.factors:
        for of_w, k in zip(w.enclosures(boxes, free, list(factors)), factors.values(), strict=True):
            total, of_formulas = total + of_w * found.models[k], of_formulas + of_w.size * found.models[k].error
        upper = np.array(np.inf)
    upper, cuts = np.minimum(upper, total.upper_bound()), []
    constraints = [(found.values[k], found.models[k]) for k in inequality.constraints]
    for value, model in constraints + found.assumed:
        upper = np.where((value.low > 0) | ((-model).upper_bound() < 0), -np.inf, upper)
        if (cut := (value.high > 0) & (model.upper_bound() > 0) & np.isfinite(model.size + model.error)).any():
            cuts.append(Cut(cut, model))
    if cuts:  # where a constraint holds, taking off a multiple of it that is not negative can only raise the left side
        lagrangian = total
        for multiplier, each in zip(_multipliers(total, cuts), cuts, strict=True):
            lagrangian -= each.model * found.constant(Interval.of(np.maximum(multiplier, 0)))
        upper = np.minimum(upper, lagrangian.upper_bound())
    return LeftSide(upper, total, of_formulas, cuts, found.sides)


def _multipliers(total: TaylorModel, cuts: list[Cut]) -> Array:
    """Any would do. These cancel as much of the slope as they can: least squares, one multiplier at a time."""
    linear = total.monomials.degrees == 1
    slope, multipliers = total.coefficients[linear], np.zeros((len(cuts), len(total.error)))
    for _ in range(1 if len(cuts) == 1 else 4):
        for k, cut in enumerate(cuts):
            normal = np.where(cut.boxes, cut.model.coefficients[linear], 0)
            change = np.nan_to_num((slope * normal).sum(axis=0) / (normal**2).sum(axis=0), posinf=0, neginf=0)
            change = np.maximum(change, -multipliers[k])
            slope, multipliers[k] = slope - change * normal, multipliers[k] + change
    return multipliers
