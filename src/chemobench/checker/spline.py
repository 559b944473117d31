"""The function W(t, x): a polynomial on each cell of a grid, and continuous by its construction."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import prod

import numpy as np

from chemobench.arrays import Array, Indices

from .formulas import Boxes
from .intervals import UNDERFLOW
from .taylor_models import SUM_ERROR, Monomials, TaylorModel


@dataclass(frozen=True, eq=False)
class Spline:
    """`knots` has the edges of the cells along t and along each state.

    Along an axis of degree p, cell k has the Bernstein `coefficients` from k p to k p + p. So two neighbours share
    those of their common face, and agree on it.
    """

    knots: tuple[Array, ...]
    coefficients: Array

    @property
    def degrees(self) -> list[int]:
        return [(size - 1) // (len(knots) - 1) for size, knots in zip(self.coefficients.shape, self.knots, strict=True)]

    @property
    def box(self) -> Array:
        """(2, 1 + states): the least and the greatest (t, x)."""
        return np.array([knots[[0, -1]] for knots in self.knots]).T

    def cell(self, axis: int, low: Array) -> Indices:
        """Return the cells along an axis of boxes that begin at `low`, and cross no knot."""
        return np.searchsorted(self.knots[axis][1:-1], low, "right")

    def enclosures(self, boxes: Boxes, free: Sequence[int], wanted: Sequence[int | None]) -> list[TaylorModel]:
        """Enclose, on boxes that lie each in one cell, W's derivative by each `wanted` axis, or W itself for None."""
        n, centre, radius = len(self.knots), boxes.centre, boxes.radius
        places, widths, bases = [], [], []
        for axis, (knots, degree) in enumerate(zip(self.knots, self.degrees, strict=True)):
            cell = self.cell(axis, boxes.low[axis])
            own = cell * degree + np.arange(degree + 1)[:, None]
            places.append(own.reshape([degree + 1 if k == axis else 1 for k in range(n)] + [-1]))
            widths.append(knots[cell + 1] - knots[cell])
            bases.append(_bernstein(degree, (centre[axis] - knots[cell]) / widths[-1], radius[axis] / widths[-1]))
        local, models = self.coefficients[tuple(places)], []
        for by in wanted:
            own = local if by is None else np.diff(local, axis=by) * (self.degrees[by] / widths[by])
            models.append(_expanded(own, bases, free))
        return models


def _bernstein(degree: int, centre: Array, radius: Array) -> list[Array]:
    """Return for each degree the coefficient of d^k in Bernstein polynomial j at centre + radius d, as [k, j, box]."""
    bases = [np.ones((1, 1, len(centre)))]
    for p in range(1, degree + 1):
        lower, basis = bases[-1], np.zeros((p + 1, p + 1, len(centre)))
        basis[:-1, :-1] += (1 - centre) * lower
        basis[:-1, 1:] += centre * lower
        basis[1:, :-1] -= radius * lower
        basis[1:, 1:] += radius * lower
        bases.append(basis)
    return bases


def _expanded(bernstein: Array, bases: list[list[Array]], free: Sequence[int]) -> TaylorModel:
    """Turn Bernstein coefficients into powers of d, and keep those that a Taylor model has.

    The radius is at most 1/2, so along an axis of degree p the sizes in a basis add up to at most 2^p. That, times the
    largest coefficient, bounds the terms of every sum. It also bounds the effect of rounding the centre and the radius.
    """
    shape, boxes, monomials = bernstein.shape[:-1], bernstein.shape[-1], Monomials.of(len(free))
    if not bernstein.size:  # the derivative along an axis of degree zero
        return TaylorModel(monomials, np.zeros((len(monomials.degrees), boxes)), np.zeros(boxes))
    terms = np.abs(bernstein).reshape(-1, boxes).max(axis=0) * 2.0 ** sum(size - 1 for size in shape)
    powers = bernstein
    for axis, size in enumerate(shape):
        powers = np.einsum("kjn,ajbn->akbn", bases[axis][size - 1], powers.reshape(prod(shape[:axis]), size, -1, boxes))
    powers = powers.reshape(-1, boxes)
    exponents = np.zeros((len(monomials.degrees), max([len(shape) - 1, *free]) + 1), dtype=np.int64)
    exponents[:, list(free)] = monomials.exponents
    present = (exponents < [*shape, *[1] * (exponents.shape[1] - len(shape))]).all(axis=1)
    kept = np.ravel_multi_index(tuple(exponents[present, : len(shape)].T), shape)
    coefficients = np.zeros((len(exponents), boxes))
    coefficients[present] = powers[kept]
    dropped = np.abs(np.delete(powers, kept, axis=0)).sum(axis=0)
    return TaylorModel(monomials, coefficients, dropped + 2 * SUM_ERROR * terms + UNDERFLOW)
