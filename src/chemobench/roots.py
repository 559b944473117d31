"""Roots of a function of one variable, by the Illinois method (Dowell and Jarratt).

It is ours because kernels run `next_point` and `narrowed` too, and because the check of a problem's keys cannot wait
for SciPy's import. Where neither matters, use `scipy.optimize.brentq`.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from chemobench.arrays import Array

Curve = Callable[[Array], Array]

MAX_ITERATIONS = 100
NEAREST = 1e-9  # how close to the ends a scan looks, as a fraction of the interval
_GRADED = np.geomspace(NEAREST, 0.04, 181)
_FRACTIONS = np.concatenate([_GRADED, np.linspace(0.04, 0.96, 231)[1:-1], 1 - _GRADED[::-4]])
_BESIDE = 1 + np.outer([-1, 1], np.geomspace(1e-7, 0.1, 35)).ravel()


class Bracket(NamedTuple):
    """Two points with a root between them, the one evaluated last as `new`."""

    old: float
    at_old: float
    new: float
    at_new: float


def next_point(bracket: Bracket) -> float:
    """Return where to evaluate next. Once that is an end of the bracket, it is the root."""
    old, at_old, new, at_new = bracket
    if not math.isfinite(at_new - at_old):
        return 0.5 * (old + new)
    return min(max(new - at_new * (new - old) / (at_new - at_old), min(old, new)), max(old, new))


def narrowed(bracket: Bracket, point: float, value: float) -> Bracket:
    if (value > 0) != (bracket.at_new > 0):
        return Bracket(bracket.new, bracket.at_new, point, value)
    return Bracket(bracket.old, bracket.at_old / 2, point, value)


def find_root(function: Callable[[float], float], bracket: Bracket) -> float:
    for _ in range(MAX_ITERATIONS):
        if (point := next_point(bracket)) in (bracket.old, bracket.new):
            break
        bracket = narrowed(bracket, point, function(point))
    return float(point)


def scan_points(low: float, high: float, near: Sequence[float] = ()) -> Array:
    """Return points strictly inside an interval: evenly spaced, and geometric towards both ends.

    They also crowd towards each place in `near`, where a narrow feature may be.
    """
    points = low + (high - low) * _FRACTIONS
    if not near:
        return points
    more = np.outer(near, _BESIDE).ravel()
    return np.union1d(points, more[(points[0] < more) & (more < points[-1])])


def roots(function: Curve, low: float, high: float, near: Sequence[float] = ()) -> list[float]:
    """Return the places inside the interval where the function changes sign, in order."""
    return [place for place, _ in _crossings(function, scan_points(low, high, near))]


def peaks(slope: Curve, low: float, high: float, near: Sequence[float] = ()) -> list[float]:
    """Return the local maxima inside the interval, in order, given the function's derivative."""
    return [place for place, falling in _crossings(slope, scan_points(low, high, near)) if falling]


def _crossings(function: Curve, points: Array) -> list[tuple[float, bool]]:
    values = function(points)
    signed = np.isfinite(values) & (values != 0)
    points, values = points[signed], values[signed]
    found = np.flatnonzero((values[:-1] > 0) != (values[1:] > 0))
    brackets = [Bracket(points[k], values[k], points[k + 1], values[k + 1]) for k in found]
    return [(find_root(lambda x: function(np.array([x]))[0], each), bool(each.at_old > 0)) for each in brackets]
