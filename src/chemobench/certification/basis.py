"""The tensor-product B-splines in (t, x) from which W is made, and sparse rows of linear conditions on them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from math import comb
from typing import NamedTuple

import numpy as np
from scipy.interpolate import BSpline

from chemobench.arrays import Array, Indices
from chemobench.checker.spline import Spline
from chemobench.compile.kernels import kernel

AXES = 3  # the kernels always have t and two states; a missing state has one constant function


class Axis(NamedTuple):
    knots: Array
    powers: Array  # [cell, function, k]: the coefficient of the k-th power of the position in the cell
    stride: int  # in the vector of all coefficients


@dataclass(frozen=True, eq=False)
class Basis:
    """The coefficients are ordered with the longest axis outermost, which keeps the band of a matrix narrow."""

    knots: tuple[Array, ...]
    degrees: tuple[int, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(knots) - 1 + degree for knots, degree in zip(self.knots, self.degrees, strict=True))

    @property
    def size(self) -> int:
        return int(np.prod(self.shape))

    @cached_property
    def places(self) -> Indices:
        """Where each coefficient is in the vector of all."""
        order = np.argsort(self.shape)[::-1]
        return np.arange(self.size).reshape(np.take(self.shape, order)).transpose(np.argsort(order))

    @cached_property
    def offsets(self) -> Indices:
        """The places of a cell's coefficients, from that of its first."""
        return self.places[tuple(slice(degree + 1) for degree in self.degrees)].ravel()

    @cached_property
    def axes(self) -> tuple[Axis, ...]:
        axes = []
        for knots, degree, stride in zip(self.knots, self.degrees, self.places.strides, strict=True):
            nodes = (np.arange(degree + 1) + 0.5) / (degree + 1)
            points = knots[:-1, None] + np.diff(knots)[:, None] * nodes
            values = BSpline.design_matrix(points.ravel(), np.pad(knots, degree, "edge"), degree).data
            powers = np.linalg.solve(np.vander(nodes, increasing=True), values.reshape(-1, degree + 1, degree + 1))
            axes.append(Axis(knots, np.ascontiguousarray(powers.transpose(0, 2, 1)), stride // self.places.itemsize))
        return (*axes, *[Axis(np.array([0.0, 1.0]), np.ones((1, 1, 1)), 0)] * (AXES - len(axes)))

    def cells(self, points: Array) -> tuple[Indices, ...]:
        """Return along each axis the cell of each of the `points` (variables, n)."""
        return tuple(np.searchsorted(knots[1:-1], own) for knots, own in zip(self.knots, points, strict=False))

    def rows(self, points: Array, factors: Array) -> "Rows":
        """At each of the `points` (axes, n), add up the `factors` (1 + axes, n) times W and its derivatives."""
        where, weights = np.zeros((points.shape[1], AXES)), np.zeros((points.shape[1], 1 + AXES))
        where[:, : len(self.knots)], weights[:, : len(factors)] = points[: len(self.knots)].T, factors.T
        one, two, three = self.axes
        return Rows(*_rows(one, two, three, where, weights))

    def on_grid(self, coefficients: Array, lines: Sequence[Array], by: int | None, order: int = 1) -> Array:
        """Return W, or its derivative by one axis, on the grid of some `lines`."""
        values = coefficients[self.places]
        for k in reversed(range(len(self.knots))):
            functions = BSpline(np.pad(self.knots[k], self.degrees[k], "edge"), np.eye(self.shape[k]), self.degrees[k])
            values = np.tensordot(functions(lines[k], nu=order * (k == by)), values, (1, -1))
        return np.asarray(values)

    def spline(self, coefficients: Array) -> Spline:
        """Return the same function in the checker's form."""
        values = coefficients[self.places]
        for k, degree in enumerate(self.degrees):
            powers, steps = self.axes[k].powers, range(degree + 1)
            to_bernstein = np.array([[comb(j, i) / comb(degree, i) for i in steps] for j in steps])
            matrix = np.zeros((degree * len(powers) + 1, self.shape[k]))
            for cell, own in enumerate(powers):
                matrix[degree * cell : degree * cell + degree + 1, cell : cell + degree + 1] = to_bernstein @ own.T
            values = np.moveaxis(np.tensordot(matrix, values, (1, k)), 0, k)
        return Spline(self.knots, np.ascontiguousarray(values))


class Rows(NamedTuple):
    """Each row has its `entries` at its `first` place plus the `offsets` of the basis."""

    first: Indices
    entries: Array


@cache
def precompile() -> None:
    """Compile the kernels, or load them, so that no proof pays for it from its time."""
    basis, ones = Basis((np.array([0.0, 1.0]),), (0,)), np.ones(1)
    rows = basis.rows(np.zeros((1, 1)), np.ones((2, 1)))
    transposed_product(rows, basis.offsets, product(rows, basis.offsets, ones), 1)
    normal_matrix(rows, rows.first, basis.offsets, ones, np.zeros((1, 1)))


@kernel
def _rows(one: Axis, two: Axis, three: Axis, points: Array, factors: Array) -> tuple[Indices, Array]:
    sizes = one.powers.shape[1], two.powers.shape[1], three.powers.shape[1]
    first, entries = np.zeros(len(points), np.int64), np.empty((len(points), sizes[0] * sizes[1] * sizes[2]))
    values, slopes = np.empty((AXES, max(sizes))), np.empty((AXES, max(sizes)))
    for n in range(len(points)):
        for a, axis in enumerate((one, two, three)):
            cell, last = 0, len(axis.powers) - 1
            while cell < last:
                middle = (cell + last + 1) // 2
                cell, last = (middle, last) if axis.knots[middle] <= points[n, a] else (cell, middle - 1)
            width = axis.knots[cell + 1] - axis.knots[cell]
            position, first[n] = (points[n, a] - axis.knots[cell]) / width, first[n] + cell * axis.stride
            for i in range(sizes[a]):
                value, slope = 0.0, 0.0
                for k in range(sizes[a] - 1, -1, -1):
                    value, slope = value * position + axis.powers[cell, i, k], slope * position + value
                values[a, i], slopes[a, i] = value, slope * factors[n, 1 + a] / width
        for i in range(sizes[0]):
            for j in range(sizes[1]):
                both = values[0, i] * values[1, j]
                varied = both * factors[n, 0] + slopes[0, i] * values[1, j] + values[0, i] * slopes[1, j]
                for k in range(sizes[2]):
                    entries[n, (i * sizes[1] + j) * sizes[2] + k] = varied * values[2, k] + both * slopes[2, k]
    return first, entries


@kernel
def product(rows: Rows, offsets: Indices, vector: Array) -> Array:
    result = np.empty(len(rows.first))
    for n in range(len(result)):
        total, own = 0.0, vector[rows.first[n] :]
        for k in range(len(offsets)):
            total += rows.entries[n, k] * own[np.uint64(offsets[k])]
        result[n] = total
    return result


@kernel
def transposed_product(rows: Rows, offsets: Indices, vector: Array, size: int) -> Array:
    by_cell, result = np.zeros((size, len(offsets))), np.zeros(size)
    for n in range(len(vector)):
        own, row, weight = by_cell[rows.first[n]], rows.entries[n], vector[n]
        for k in range(len(offsets)):
            own[k] += row[k] * weight
    for first in range(size - offsets.max()):
        for k in range(len(offsets)):
            result[first + offsets[k]] += by_cell[first, k]
    return result


@kernel
def normal_matrix(rows: Rows, order: Indices, offsets: Indices, weights: Array, band: Array) -> None:
    """Add A' diag(weights) A to `band`, whose entry [j, i - j] is (i, j). `order` sorts the rows by their cells."""
    count, begin = len(offsets), 0
    while begin < len(order):
        first, end = rows.first[order[begin]], begin
        while end < len(order) and rows.first[order[end]] == first:
            end += 1
        own = np.empty((end - begin, count))
        for n in range(begin, end):
            root = np.sqrt(weights[order[n]])
            for k in range(count):
                own[n - begin, k] = rows.entries[order[n], k] * root
        block, begin = own.T @ own, end
        for i in range(count):
            for j in range(count):
                if offsets[j] >= offsets[i]:
                    band[first + offsets[i], offsets[j] - offsets[i]] += block[i, j]
