"""Least squares for the staircase matrices of multiple shooting, in time linear in the number of nodes.

A row touches one node, the next node, and a border of a few columns: switching times and multipliers. Orthogonal
elimination stays stable where the flow has both growing and decaying modes, which condensing does not (Wright,
*Stable parallel algorithms for two-point boundary value problems*).
"""

import math
from typing import NamedTuple

import numpy as np

from chemobench.arrays import Array, Indices
from chemobench.compile.kernels import kernel, leaf_kernel


class LeastSquares(NamedTuple):
    z: Array  # with the border last
    misfit: float  # the norm of the residual that is left


@kernel
def solve_staircase(rows: Array, first_nodes: Indices, right: Array, size: int, ridge: float) -> LeastSquares:
    """Minimise |A z - right|^2 + |ridge z|^2.

    `rows[r]` holds `size` entries for node `first_nodes[r]`, as many for the next node, and then the border.
    `first_nodes` never decreases, and ends with the last node.
    """
    width = rows.shape[1]
    inner = (first_nodes[-1] + 1) * size
    total = inner + width - 2 * size
    upper, row = np.zeros((total, width + 1)), np.empty(width + 1)
    for column in range(total):
        upper[column, _pivot(column, inner, size)] = ridge
    misfit = 0.0
    for r in range(len(rows)):
        for j in range(width):
            row[j] = rows[r, j]
        row[width] = right[r]
        for offset in range(first_nodes[r] * size, min((first_nodes[r] + 2) * size, inner), size):
            for i in range(size):
                _rotate(upper[offset + i], row, i)
            for i in range(size):
                row[i], row[size + i] = row[size + i], 0.0
        for column in range(inner, total):
            _rotate(upper[column], row, _pivot(column, inner, size))
        misfit += row[width] ** 2
    z = np.zeros(total)
    _substitute(upper, z, inner, size)
    return LeastSquares(z, math.sqrt(misfit))


@leaf_kernel
def _pivot(column: int, inner: int, size: int) -> int:
    return column % size if column < inner else 2 * size + column - inner


@leaf_kernel
def _rotate(kept: Array, row: Array, pivot: int) -> None:
    """Clear `row[pivot]` by a Givens rotation with a row of the triangular factor."""
    if row[pivot] != 0:
        length = math.sqrt(kept[pivot] ** 2 + row[pivot] ** 2)
        cosine, sine = kept[pivot] / length, row[pivot] / length
        for j in range(pivot, len(row)):
            kept[j], row[j] = cosine * kept[j] + sine * row[j], cosine * row[j] - sine * kept[j]


@leaf_kernel
def _substitute(upper: Array, z: Array, inner: int, size: int) -> None:
    width = upper.shape[1] - 1
    for column in range(len(z) - 1, -1, -1):
        pivot, remainder = _pivot(column, inner, size), upper[column, width]
        for j in range(pivot + 1, width):
            if j >= 2 * size:
                remainder -= upper[column, j] * z[inner + j - 2 * size]
            elif column - pivot + j < inner:
                remainder -= upper[column, j] * z[column - pivot + j]
        z[column] = remainder / upper[column, pivot]
