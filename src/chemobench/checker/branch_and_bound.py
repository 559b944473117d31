"""Prove an inequality on a region: cover it with boxes, and halve each box until its enclosure is low enough."""

import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from chemobench.arrays import Array, Mask

from .estimates import blame, reached
from .formulas import SWITCHES, Boxes
from .inequalities import Inequality, left_side
from .spline import Spline

BATCH = 4096  # boxes that are enclosed at once
SMALLEST = 2.0**-44  # of a variable's size: a box that still fails at this width will not pass later
MAX_BOXES = 50_000_000  # for one inequality, which takes some minutes


class NotProved(Exception):
    """A certificate does not prove the bound that it states. The message says which condition fails.

    >>> error = NotProved("the start is outside the box")
    """

    @classmethod
    def near(cls, inequality: Inequality, point: Array) -> "NotProved":
        """Say that an `inequality` could not be proved at a `point`."""
        names = "(t, x, u)" if inequality.factors.keys() != {None} else "(t, x)"
        return cls(f"{inequality.name} is not proved near {names} = ({', '.join(f'{v:.6g}' for v in point)})")


class Verdicts(NamedTuple):
    """Which boxes have `passed`. Each other one is split: at an open side of a switch, or else where the `blame` is."""

    passed: Mask
    blame: Array  # (variables, boxes)
    open_sides: Mask  # (switches, boxes)


def check_ceiling(inequality: Inequality, w: Spline, ceilings: Array, deadline: float) -> None:
    """Prove that the left side is within `ceilings`, which has one for each cell of the time, or raise `NotProved`."""

    def judge(boxes: Boxes) -> Verdicts:
        found, ceiling = left_side(inequality, w, boxes), ceilings[w.cell(0, boxes.low[0])]
        passed = found.upper <= ceiling
        if (broken := ~passed & (reached(inequality, w, boxes, found) > ceiling)).any():
            raise NotProved.near(inequality, boxes.centre[:, broken.argmax()])
        return Verdicts(passed, blame(inequality, w, boxes, found), found.sides == 0)

    cover(inequality, w, judge, deadline)


def cover(inequality: Inequality, w: Spline, judge: Callable[[Boxes], Verdicts], deadline: float) -> None:
    """Return only when the boxes that have passed cover the region. Raise `TimeoutError` at the `deadline`."""
    stack, count = [_cells(inequality, w)], 0
    while stack:
        boxes = stack.pop()
        while stack and boxes.low.shape[1] < BATCH:
            boxes = _joined([stack.pop(), boxes])
        if boxes.low.shape[1] > BATCH:
            stack.append(boxes.where(slice(None, -BATCH)))
            boxes = boxes.where(slice(-BATCH, None))
        if time.monotonic() > deadline:
            raise TimeoutError
        if (count := count + boxes.low.shape[1]) > MAX_BOXES:
            raise NotProved.near(inequality, boxes.centre[:, 0])
        with np.errstate(all="ignore"):
            passed, to_blame, open_sides = judge(boxes)
        if not passed.all():
            stack.append(_halves(inequality, boxes.where(~passed), to_blame[:, ~passed], open_sides[:, ~passed]))


def _cells(inequality: Inequality, w: Spline) -> Boxes:
    """Cut the region at the knots, if the inequality has W in it."""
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


def _halves(inequality: Inequality, boxes: Boxes, to_blame: Array, open_sides: Mask) -> Boxes:
    one, other = Boxes(*map(np.copy, boxes)), Boxes(*map(np.copy, boxes))
    if (by_side := open_sides.any(axis=0)).any():
        where = open_sides[:, by_side].argmax(axis=0), np.flatnonzero(by_side)
        one.sides[where], other.sides[where] = -1, 1
    wide = boxes.high - boxes.low > SMALLEST * np.maximum(np.abs(inequality.low), np.abs(inequality.high))[:, None]
    where = to_blame[:, ~by_side].argmax(axis=0), np.flatnonzero(~by_side)
    if not wide[where].all():
        raise NotProved.near(inequality, boxes.centre[:, where[1][wide[where].argmin()]])
    one.high[where] = other.low[where] = boxes.centre[where]
    return _joined([one, other])


def _joined(parts: Sequence[Boxes]) -> Boxes:
    return Boxes(*(np.concatenate(each, axis=1) for each in zip(*parts, strict=True)))
