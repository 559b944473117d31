"""Taylor models: a polynomial with an error bound, which encloses a function on a box.

The box is scaled to |d_i| <= 1. At each of its points the function is within `error` of the polynomial in d. Every
operation adds to `error` a bound on its own rounding errors. The last axis of each array runs over many boxes.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import product
from math import factorial

import numpy as np

from chemobench.arrays import Array, Indices

from .intervals import UNDERFLOW, Interval

ORDER = 3  # of the polynomial, so the error falls as the fourth power of a box's size
# A sum of n rounded products errs by less than n 2^-52 times the sum of their sizes. No sum here has 500 terms.
SUM_ERROR = 2.0**-43


@dataclass(frozen=True)
class Monomials:
    """Those of degree up to ORDER in some variables: first 1, then each variable, and so on by degree."""

    exponents: Indices  # (monomials, variables)
    degrees: Indices
    products: tuple[Indices, ...]  # for each monomial: where its products with the first ones are, while within ORDER

    @staticmethod
    @cache
    def of(variables: int) -> "Monomials":
        every = (each for each in product(range(ORDER, -1, -1), repeat=variables) if sum(each) <= ORDER)
        place = {each: k for k, each in enumerate(sorted(every, key=sum))}
        exponents = np.array(list(place), dtype=np.int64)
        products = [np.array([place[c] for c in map(tuple, exponents + a) if c in place]) for a in exponents]
        return Monomials(exponents, exponents.sum(axis=1), tuple(products))


@dataclass(frozen=True)
class TaylorModel:
    monomials: Monomials
    coefficients: Array  # (monomials, boxes)
    error: Array

    @classmethod
    def constant(cls, monomials: Monomials, value: Interval, boxes: int) -> "TaylorModel":
        """Enclose any function whose values are within `value`."""
        coefficients = np.zeros((len(monomials.degrees), boxes))
        middle = coefficients[0]
        middle[:] = value.low / 2 + value.high / 2
        return cls(monomials, coefficients, _up(np.maximum(value.high - middle, middle - value.low)))

    @property
    def size(self) -> Array:
        """The sum of the sizes of the coefficients, which bounds the polynomial but for rounding."""
        return np.asarray(np.abs(self.coefficients).sum(axis=0))

    def __neg__(self) -> "TaylorModel":
        return TaylorModel(self.monomials, -self.coefficients, self.error)

    def __add__(self, other: "TaylorModel") -> "TaylorModel":
        total = self.coefficients + other.coefficients
        return TaylorModel(self.monomials, total, _up(self.error + other.error + SUM_ERROR * np.abs(total).sum(axis=0)))

    def __sub__(self, other: "TaylorModel") -> "TaylorModel":
        return self + -other

    def __mul__(self, other: "TaylorModel") -> "TaylorModel":
        a, b, monomials = self.coefficients, other.coefficients, self.monomials
        if np.count_nonzero(a[:, 0]) > np.count_nonzero(b[:, 0]):  # it is quicker to loop over the sparser one
            return other * self
        result = np.zeros_like(a)
        for k in np.flatnonzero(a.any(axis=1)):
            result[monomials.products[k]] += a[k] * b[: len(monomials.products[k])]
        by_degree = (monomials.degrees == np.arange(ORDER + 1)[:, None]).astype(float)
        of_a, of_b = by_degree @ np.abs(a), by_degree @ np.abs(b)
        dropped = sum(of_a[i] * of_b[ORDER + 1 - i :].sum(axis=0) for i in range(1, ORDER + 1))
        size_a, size_b = of_a.sum(axis=0), of_b.sum(axis=0)
        error = dropped + SUM_ERROR * size_a * size_b + size_a * other.error + self.error * (size_b + other.error)
        return TaylorModel(monomials, result, _up(error))

    def composed(self, derivatives: Callable[[Interval], Sequence[Interval]], values: Interval) -> "TaylorModel":
        """Apply a function, given its `derivatives` of order 0 to ORDER + 1, and the `values` of its operand.

        This is Taylor's theorem with Lagrange's remainder: the last derivative is taken over all of the `values`.
        """
        boxes, centre = len(self.error), Interval.of(np.clip(self.coefficients[0], values.low, values.high))
        offset = self - TaylorModel.constant(self.monomials, centre, boxes)
        terms = [*derivatives(centre)[: ORDER + 1], derivatives(values)[ORDER + 1]]
        factors = [TaylorModel.constant(self.monomials, each / factorial(k), boxes) for k, each in enumerate(terms)]
        result = factors.pop()
        while factors:
            result = result * offset + factors.pop()
        return result

    def upper_bound(self) -> Array:
        """Take the largest of each parabola a d + b d^2 exactly, and each other term by its size."""
        exponents, c = self.monomials.exponents, self.coefficients
        n, even = exponents.shape[1], (exponents % 2 == 0).all(axis=1)
        squares = np.flatnonzero(even & (self.monomials.degrees == 2))
        slope, bend = np.abs(c[1 : 1 + n]), c[squares]
        parabolas = np.where(slope < -2 * bend, slope * (slope / (-4 * bend)), slope + bend)
        others = np.abs(np.delete(c, [*range(1 + n), *squares], axis=0)).sum(axis=0)
        bound = c[0] + parabolas.sum(axis=0) + others + _up(self.error + SUM_ERROR * self.size)
        return np.where(np.isfinite(bound), bound, np.inf)


def _up(error: Array) -> Array:
    """Allow for the rounding in the error bound itself."""
    return error * (1 + SUM_ERROR) + UNDERFLOW
