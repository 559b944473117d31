"""Estimate in which cells a spline is too coarse."""

from typing import NamedTuple

import numpy as np

from chemobench.arrays import Array, Indices
from chemobench.checker.certificate import Model

from .programme import Occupation, Programme
from .steps import evaluated


class Indicators(NamedTuple):
    """For each axis: the knots of a spline, and the fraction of its error that is laid to each cell."""

    knots: tuple[Array, ...]
    errors: list[Array]


def error_indicators(model: Model, programme: Programme, path: Occupation | None) -> Indicators:
    """Two signs count. One is the slack along the best known `path`, which adds up to the gap.

    The other is where the best relaxed path crosses cells in which W bends sharply, for there it can cheat.
    """
    knots, relaxed = programme.basis.knots, programme.occupation()
    cells = programme.basis.cells(relaxed.points)
    rates = [np.ones(len(relaxed.times)), *evaluated(model.steps, model.rates, relaxed.points)]
    crossings = relaxed.times * sum(np.abs(v) / np.diff(k)[c] for v, k, c in zip(rates, knots, cells, strict=True))
    errors = []
    for axis, own in enumerate(knots):
        cheating = crossings * _interpolation_errors(programme, axis)[cells]
        errors.append(_fractions(cells[axis], cheating, len(own) - 1))
        if path:
            errors[-1] += _fractions(
                programme.basis.cells(path.points)[axis], programme.slack_along(path), len(own) - 1
            )
    return Indicators(knots, errors)


def _interpolation_errors(programme: Programme, axis: int) -> Array:
    """Return for each cell how much W's highest derivative along an axis jumps at its faces, in the units of W."""
    basis = programme.basis
    centres, degree = [(each[1:] + each[:-1]) / 2 for each in basis.knots], basis.degrees[axis]
    highest = np.moveaxis(basis.on_grid(programme.coefficients, centres, axis, degree), axis, -1)
    jumps = np.abs(np.diff(highest, prepend=highest[..., :1], append=highest[..., -1:]))
    lesser = np.minimum(*(np.pad(np.diff(basis.knots[axis]), pad, "edge") for pad in ((1, 0), (0, 1))))
    sizes = jumps * lesser**degree
    return np.asarray(np.moveaxis(sizes[..., 1:] + sizes[..., :-1], -1, axis))


def _fractions(cells: Indices, amounts: Array, count: int) -> Array:
    sums = np.bincount(cells, np.nan_to_num(amounts, posinf=0), count)
    return np.asarray(sums / (sums.sum() or 1))
