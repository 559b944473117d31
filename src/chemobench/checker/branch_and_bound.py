"""Prove an inequality on a region: cover it with boxes, and split each box until its enclosure is low enough.

A box is dropped only if its upper bound is within the ceiling, or if it has no feasible point. Which box is split, and
how, decides the cost and never the result.
"""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from chemobench.arrays import Array, Mask

from .formulas import SWITCHES, Boxes, Enclosures, Step, degrees_in, needed, operands
from .intervals import Interval
from .spline import Spline
from .taylor_models import TaylorModel

BATCH = 4096  # boxes that are enclosed at once
SMALLEST = 2.0**-44  # of the region's width: a box that still fails at this size will not pass later


class NotProved(Exception):
    """A certificate does not prove the bound that it states. The message says which condition fails.

    >>> error = NotProved("the start is outside the region")
    """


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


class Assessment(NamedTuple):
    """Only `upper` has to be right, which is minus infinity for a box with no feasible point."""

    upper: Array
    reached: Array  # a value that the function is thought to reach in the box, or minus infinity
    blame: Array  # (variables, boxes): how much each is thought to add to the excess of `upper`
    open_sides: Mask  # (switches, boxes): a switch that has both of its sides in the box


def cover(
    inequality: Inequality, w: Spline, fails: Callable[[Boxes], tuple[Mask, Assessment]], deadline: float
) -> int:
    """Split the region until no box `fails`. Return how many boxes that took."""
    stack, count = [_cells(inequality, w)], 0
    while stack:
        if time.monotonic() > deadline:
            raise TimeoutError
        boxes = stack.pop()
        while stack and boxes.low.shape[1] < BATCH:
            boxes = _joined([stack.pop(), boxes])
        if boxes.low.shape[1] > BATCH:
            stack.append(boxes.where(slice(None, -BATCH)))
            boxes = boxes.where(slice(-BATCH, None))
        with np.errstate(all="ignore"):
            failed, found = fails(boxes)
        count += len(failed)
        if failed.any():
            stack.append(_halves(inequality, boxes.where(failed), found.blame[:, failed], found.open_sides[:, failed]))
    return count


def not_proved(inequality: Inequality, point: Array) -> NotProved:
    return NotProved(f"{inequality.name} is not proved near (t, x, u) = ({', '.join(f'{v:.6g}' for v in point)})")


def assess(inequality: Inequality, w: Spline, boxes: Boxes) -> Assessment:
    """Bound the left side on each box."""
    used = inequality.degrees[:, inequality.places].any(axis=1)
    used[: len(w.knots)] |= np.array(w.degrees) * bool(inequality.factors) > 0
    free = np.flatnonzero(used & (inequality.low < inequality.high)).tolist()
    found = Enclosures(inequality.steps, inequality.places, boxes, free)
    total = found.models[inequality.formula]
    of_formulas = total.error
    if inequality.factors:
        for of_w, k in zip(w.enclosures(boxes, free, list(inequality.factors)), inequality.factors.values(), strict=True):
            total, of_formulas = total + of_w * found.models[k], of_formulas + of_w.size * found.models[k].error
    upper = total.upper_bound()
    if not inequality.factors:  # only an interval can show that a rate is exactly zero
        upper = np.minimum(upper, found.values[inequality.formula].high)
    feasible, cuts = np.ones(len(upper), bool), []
    for value, model in [(found.values[k], found.models[k]) for k in inequality.constraints] + found.assumed:
        assert model is not None
        feasible &= ~((value.low > 0) | ((-model).upper_bound() < 0))
        if (cut := (value.high > 0) & (model.upper_bound() > 0) & np.isfinite(model.size + model.error)).any():
            cuts.append((cut, model))
    if cuts:
        upper = np.minimum(upper, _lagrangian(total, cuts, found).upper_bound())
    upper = np.where(feasible, upper, -np.inf)
    return Assessment(upper, *_estimates(inequality, w, boxes, free, total, of_formulas, cuts), found.sides == 0)


def _lagrangian(total: TaylorModel, cuts: list[tuple[Mask, TaylorModel]], found: Enclosures) -> TaylorModel:
    """Take off multiples of constraints. Any multiples that are not negative leave an upper bound where these hold."""
    linear = total.monomials.degrees == 1
    slope, multipliers = total.coefficients[linear].copy(), np.zeros((len(cuts), len(total.error)))
    for _ in range(1 if len(cuts) == 1 else 4):  # least squares, one multiplier at a time
        for k, (cut, model) in enumerate(cuts):
            normal = np.where(cut, model.coefficients[linear], 0)
            change = np.nan_to_num((slope * normal).sum(axis=0) / (normal**2).sum(axis=0), posinf=0, neginf=0)
            change = np.maximum(change, -multipliers[k])
            slope, multipliers[k] = slope - change * normal, multipliers[k] + change
    for multiplier, (_, model) in zip(multipliers, cuts, strict=True):
        total = total - model * found.constant(Interval.of(np.maximum(multiplier, 0)))
    return total


def _estimates(
    inequality: Inequality,
    w: Spline,
    boxes: Boxes,
    free: list[int],
    total: TaylorModel,
    of_formulas: Array,
    cuts: list[tuple[Mask, TaylorModel]],
) -> tuple[Array, Array]:
    """Return `reached` and `blame` of an `Assessment`."""
    monomials, on_edge = total.monomials, np.any([cut for cut, _ in cuts], axis=0)
    widths = (boxes.high - boxes.low) / np.maximum(inequality.high - inequality.low, 1e-300)[:, None]
    for axis, knots in enumerate(w.knots):
        widths[axis] = (boxes.high - boxes.low)[axis] / np.diff(knots)[w.cell(axis, boxes.low[axis])]
    sizes = np.abs(total.coefficients)
    exact = (monomials.exponents.max(axis=1, initial=0) == monomials.degrees) & (monomials.degrees <= 2)
    shares = monomials.exponents.T / np.maximum(monomials.degrees, 1)
    curved = np.isinf(inequality.degrees[free][:, inequality.places]).any(axis=1)
    own, weighted = widths[free] ** 2, widths[free] ** 2 * np.where(curved, 1, 1e-4)[:, None]
    of_terms = (shares * ~exact) @ sizes + np.where(on_edge, 0.25, 0.0) * ((shares * exact) @ sizes)
    of_error = of_formulas * weighted / weighted.sum(axis=0) + np.abs(total.error - of_formulas) * own / own.sum(axis=0)
    blame = np.zeros_like(widths)
    blame[free] = np.where(np.isfinite(of_terms + of_error).all(axis=0), of_terms + of_error, weighted)
    reached = total.coefficients[0] - total.error - np.where(on_edge, sizes[1:].sum(axis=0), 0)
    for cut, model in cuts:  # a cut box may have no feasible point at all, so it counts only when it is tiny
        reached = np.where(cut & (model.coefficients[0] > 0) & (own.max(axis=0, initial=0) > 1e-8), -np.inf, reached)
    return np.where(np.isfinite(reached), reached, -np.inf), blame


def lipschitz(inequality: Inequality, variable: int, boxes: Boxes) -> tuple[Mask, Mask]:
    """Return on which boxes every step is Lipschitz in one variable, and the open sides of the switches without it."""
    found = Enclosures(inequality.steps, inequality.places, boxes, None)
    switches = [k for k in inequality.places if inequality.steps[k][0] in SWITCHES]
    values, open_sides = found.values, (found.sides == 0) & (inequality.degrees[variable, switches] == 0)[:, None]
    holds = np.ones(boxes.low.shape[1], bool)
    for k in (k for k in inequality.places if inequality.degrees[variable, k]):
        name, given = inequality.steps[k][0], [values[i] for i in operands(inequality.steps[k])]
        holds &= values[k].magnitude < math.inf
        if name == "step":
            holds &= values[k].low == values[k].high
        if name == "pow":
            holds &= (given[0].low > 0) | (given[0].high < 0) | (given[1].low >= 1)
    return holds | np.any([value.low > 0 for value, _ in found.assumed], axis=0), open_sides


def _cells(inequality: Inequality, w: Spline) -> Boxes:
    """Cut the region at the knots. A wall is not cut along the states, since it has no W."""
    edges = []
    for axis, (low, high) in enumerate(zip(inequality.low, inequality.high, strict=True)):
        knots = w.knots[axis] if axis < len(w.knots) and inequality.factors else np.empty(0)
        edges.append(np.array([low, *knots[(low < knots) & (knots < high)], high]))
    low, high = (
        np.array(np.meshgrid(*(each[part] for each in edges), indexing="ij")).reshape(len(edges), -1)
        for part in (slice(-1), slice(1, None))
    )
    switches = sum(inequality.steps[k][0] in SWITCHES for k in inequality.places)
    return Boxes(low, high, np.zeros((switches, low.shape[1])))


def _halves(inequality: Inequality, boxes: Boxes, blame: Array, open_sides: Mask) -> Boxes:
    """Split each box at its first open switch, or else in the middle of the variable that is most to blame."""
    one, other = Boxes(*map(np.copy, boxes)), Boxes(*map(np.copy, boxes))
    by_side = open_sides.any(axis=0)
    if by_side.any():
        where = open_sides[:, by_side].argmax(axis=0), np.flatnonzero(by_side)
        one.sides[where], other.sides[where] = -1, 1
    wide = boxes.high - boxes.low > SMALLEST * np.maximum(np.abs(inequality.low), np.abs(inequality.high))[:, None]
    where = blame[:, ~by_side].argmax(axis=0), np.flatnonzero(~by_side)
    if not wide[where].all():
        raise not_proved(inequality, boxes.centre[:, where[1][~wide[where]][0]])
    one.high[where] = other.low[where] = boxes.centre[where]
    return _joined([one, other])


def _joined(parts: Sequence[Boxes]) -> Boxes:
    return Boxes(*(np.concatenate(each, axis=1) for each in zip(*parts, strict=True)))
