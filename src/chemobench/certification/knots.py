"""Place the knots: close together where the best paths go and where the rates bend, and wide apart elsewhere."""

from collections.abc import Sequence

import numpy as np

from chemobench.arrays import Array
from chemobench.checker.certificate import Model

from .basis import Basis
from .programme import Occupation
from .settings import KNOTS
from .steps import evaluated

DEGREE = 3
QUANTILES = (np.arange(200) + 0.5) / 200
_NEAR_ZERO = np.geomspace(1e-9, 1, 400)
LINE = np.unique([*np.linspace(0, 1, 4001), *_NEAR_ZERO, *(1 - _NEAR_ZERO)])  # on which the density of knots is sampled


def basis_for(model: Model, box: Array, timeless: bool, paths: Sequence[Occupation], level: int) -> Basis:
    """The knots divide a density equally. Each `level` has more of them than the last."""
    n = len(model.rates)
    moving = [_by_length(path, box) for path in paths]
    counts = (1, *KNOTS.without_time) if timeless else KNOTS.first
    knots = []
    for axis, (low, high) in enumerate(box.T):
        line = low + (high - low) * LINE
        total = KNOTS.even * LINE
        for points in moving:
            spread = KNOTS.spread * max(np.ptp(points[axis]), 1e-3 * (high - low))
            near = np.arctan((line[:, None] - points[axis]) / spread).mean(axis=1)
            total = total + KNOTS.occupied / len(moving) * _cumulative(np.diff(near))
        if axis == 0:
            total = total + KNOTS.final * _cumulative(-np.diff(np.log(1.01 - LINE)))
        elif moving:
            total = total + KNOTS.curved * _curvature(model, moving[0][:, len(QUANTILES) // 2], axis, line)
        count = 1 if timeless and axis == 0 else round(counts[axis] * KNOTS.growth ** level)
        knots.append(np.array([low, *np.interp(np.linspace(0, total[-1], count + 1)[1:-1], total, line), high]))
    return Basis(tuple(knots), (0 if timeless else DEGREE, *[DEGREE] * n))


def _by_length(path: Occupation, box: Array) -> Array:
    """Return points that are evenly spread over the length of a path in (t, x), each variable by its own extent."""
    points, times = path.points[: len(box.T)], path.times
    extents = np.maximum([np.ptp(_quantiles(each, times)) for each in points], 1e-3 * (box[1] - box[0]))
    lengths = times * np.sqrt((np.nan_to_num(path.velocities / extents[:, None]) ** 2).sum(axis=0))
    return np.array([_quantiles(each, lengths) for each in points])


def _quantiles(values: Array, weights: Array) -> Array:
    order = np.argsort(values)
    return np.interp(QUANTILES, _cumulative(weights[order])[1:], values[order])


def _cumulative(density: Array) -> Array:
    sums = np.concatenate([[0], np.cumsum(np.nan_to_num(density, posinf=0))])
    return sums / (sums[-1] or 1)


def _curvature(model: Model, point: Array, axis: int, line: Array) -> Array:
    """Return the integral of the square root of the rates' relative curvature along a line, as a fraction up to 1."""
    lowest = [low for low, _ in model.control_bounds]
    where = [line if k == axis else each for k, each in enumerate([*point[: 1 + len(model.rates)], *lowest])]
    values = np.array(evaluated(model.steps, [*model.rates, model.running], where))
    with np.errstate(all="ignore"):
        slopes = np.diff(values) / np.diff(line) / np.nanmax(np.abs(values), axis=1, keepdims=True, initial=0)
        bends = np.nan_to_num(np.sqrt(np.abs(np.diff(slopes, prepend=slopes[:, :1])) * np.diff(line)), posinf=0)
    return _cumulative(bends.sum(axis=0)) * min(1.0, bends.sum() / 5)
