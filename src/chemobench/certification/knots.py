"""Place the knots: close together where the best paths go and where the rates bend, and wide apart elsewhere."""

from collections.abc import Sequence

import numpy as np

from chemobench.arrays import Array
from chemobench.checker.certificate import Model

from .basis import Basis
from .indicators import Indicators
from .programme import Occupation
from .settings import KNOTS
from .steps import evaluated

DEGREE = 3
MOST = 3.0  # times as many cells as usual: for an axis, or for a cell of the last spline
MAX_CURVATURE = 30.0  # a rate with a pole would otherwise draw all the knots
QUANTILES = (np.arange(200) + 0.5) / 200
_NEAR_ZERO = np.geomspace(1e-9, 1, 400)
LINE = np.unique([*np.linspace(0, 1, 4001), *_NEAR_ZERO, *(1 - _NEAR_ZERO)])  # on which the density of knots is sampled


def basis_for(
    model: Model, box: Array, timeless: bool, paths: Sequence[Occupation], level: int, earlier: Indicators | None
) -> Basis:
    """The knots divide a density equally. Each `level` has more of them than the last."""
    moving, knots = [_by_length(model, path, box) for path in paths], []
    for axis, (first, (low, high)) in enumerate(
        zip(KNOTS.without_time if timeless else KNOTS.first, box.T, strict=False)
    ):
        line = low + (high - low) * LINE
        total = _first_density(model, axis, line, moving, paths)
        cells = round(first * np.clip(total[-1] / KNOTS.usual, 1, MOST) * KNOTS.growth**level) if first > 1 else 1
        total = total / total[-1] + (KNOTS.adapted * _adapted(earlier, axis, line) if earlier else 0)
        knots.append(np.array([low, *np.interp(np.linspace(0, total[-1], cells + 1)[1:-1], total, line), high]))
    return Basis(tuple(knots), (0 if timeless else DEGREE, *[DEGREE] * len(model.rates)))


def _first_density(model: Model, axis: int, line: Array, moving: list[Array], paths: Sequence[Occupation]) -> Array:
    """Return the integral of the density along the `line`."""
    total: Array = KNOTS.even * LINE
    span = line[-1] - line[0]
    for points in moving:
        spread = KNOTS.spread * max(np.ptp(points[axis]), 1e-3 * span)
        near = np.arctan((line[:, None] - points[axis]) / spread).mean(axis=1)
        total = total + KNOTS.occupied / len(moving) * _cumulative(np.diff(near))
    if paths:  # an objective that grows exponentially needs cells for each factor of e, in time and in what grows
        total = total + KNOTS.exponential * _exponential_growth(model, paths[0], axis) * LINE
    if axis == 0:
        return total + KNOTS.final * _cumulative(-np.diff(np.log(1.01 - LINE)))
    if moving:
        total = total + KNOTS.curved * _curvature(model, moving[0][:, len(QUANTILES) // 2], axis, line)
    least, most = _quantiles(paths[0].points[axis], paths[0].times)[[2, -1]] if paths else line[[0, -1]]
    if line[0] >= 0 and least > 0:
        logarithm = np.log(np.minimum(line, most) + least / 2)
        total = total + KNOTS.logarithmic * np.maximum(logarithm - logarithm[0] - 1, 0)
    return total


def _exponential_growth(model: Model, path: Occupation, axis: int) -> float:
    """Return by how many factors of e, beyond a few, the running objective grows along a path that moves one way."""
    size = np.abs(evaluated(model.steps, [model.running], path.points)[0])
    first, middle, last = (np.median(each) for each in np.array_split(size, 9)[::4])
    changes = np.diff(path.points[axis])
    if not (0 < first < middle < last and ((changes >= 0).all() or (changes <= 0).all())):
        return 0.0
    return float(max(np.log(last / first) - 3, 0))


def _adapted(earlier: Indicators, axis: int, line: Array) -> Array:
    """Keep the earlier knots' density, but raise it where the gap arose and lower it elsewhere."""
    knots, lost = earlier.knots[axis], np.convolve(earlier.errors[axis], [1, 4, 1])[1:-1]
    factors = np.sqrt(lost / (lost.mean() or 1)).clip(1 / 2, MOST)
    return np.interp(line, knots, _cumulative(factors))


def _by_length(model: Model, path: Occupation, box: Array) -> Array:
    """Return points that are evenly spread over the length of a path in (t, x), each variable by its own extent."""
    points, times = path.points[: len(box.T)], path.times
    extents = np.maximum([np.ptp(_quantiles(each, times)) for each in points], 1e-3 * (box[1] - box[0]))
    velocities = np.array([np.ones(len(times)), *evaluated(model.steps, model.rates, path.points)])
    lengths = times * np.sqrt((np.nan_to_num(velocities / extents[:, None]) ** 2).sum(axis=0))
    return np.array([_quantiles(each, lengths) for each in points])


def _quantiles(values: Array, weights: Array) -> Array:
    order = np.argsort(values)
    return np.interp(QUANTILES, _cumulative(weights[order])[1:], values[order])


def _cumulative(density: Array) -> Array:
    sums = np.concatenate([[0], np.cumsum(np.nan_to_num(density, posinf=0))])
    return np.asarray(sums / (sums[-1] or 1))


def _curvature(model: Model, point: Array, axis: int, line: Array) -> Array:
    """Return the integral of the square root of the rates' relative curvature along a line."""
    lowest = [low for low, _ in model.control_bounds]
    where = [
        line if k == axis else np.asarray(each) for k, each in enumerate([*point[: 1 + len(model.rates)], *lowest])
    ]
    values = np.array(evaluated(model.steps, [*model.rates, model.running], where))
    with np.errstate(all="ignore"):
        slopes = np.diff(values) / np.diff(line) / np.nanmax(np.abs(values), axis=1, keepdims=True, initial=0)
        bends = np.nan_to_num(np.sqrt(np.abs(np.diff(slopes, prepend=slopes[:, :1])) * np.diff(line)), posinf=0)
    return _cumulative(bends.sum(axis=0)) * min(MAX_CURVATURE, float(bends.sum()))
