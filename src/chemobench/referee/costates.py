"""The costates along a replayed path."""

import numpy as np

from chemobench.arrays import Array
from chemobench.numerics.kernels import kernel, leaf_kernel
from chemobench.numerics.tableau import LOBATTO

# Lobatto IIIA: row i integrates the interpolant of the samples from sample i to the end of the step.
_POWERS = np.arange(1, len(LOBATTO) + 1)
_TO_END = (1 - LOBATTO[:, None] ** _POWERS) / _POWERS @ np.linalg.inv(np.vander(LOBATTO, increasing=True))


@kernel
def costates_along(slopes: Array, lengths: Array, final: Array) -> Array:
    """Solve p' = -H_x backwards from each column of `final`, by collocation at the samples of each step.

    `slopes[k, j, a]` is the derivative of (rates, running) by state a, at sample j of step k. The last row of a
    costate, the weight of the running objective, is constant.
    """
    n, n_columns, inner = len(final) - 1, final.shape[1], len(LOBATTO) - 1
    costates, equations = (
        np.empty((len(slopes), inner + 1, n + 1, n_columns)),
        np.empty((inner * n, inner * n + n_columns)),
    )
    later = final
    for k in range(len(slopes) - 1, -1, -1):
        _collocate(slopes[k], lengths[k], later, equations)
        _eliminate(equations)
        for j in range(inner + 1):
            for a in range(n + 1):
                for c in range(n_columns):
                    solved = j < inner and a < n
                    costates[k, j, a, c] = equations[j * n + a, inner * n + c] if solved else later[a, c]
        later = costates[k, 0]
    return costates


@leaf_kernel
def _collocate(slopes: Array, length: float, later: Array, equations: Array) -> None:
    """Write one step's equations for the costates at all but its last sample, with the right-hand sides beside them."""
    n, inner, size = len(later) - 1, len(LOBATTO) - 1, len(equations)
    for row in range(size):
        i, a = row // n, row % n
        for column in range(size):
            j, b = column // n, column % n
            equations[row, column] = (row == column) - length * _TO_END[i, j] * slopes[j, a, b]
        for c in range(later.shape[1]):
            known = 0.0
            for b in range(n):
                known += _TO_END[i, inner] * slopes[inner, a, b] * later[b, c]
            for j in range(inner + 1):
                known += _TO_END[i, j] * slopes[j, a, n] * later[n, c]
            equations[row, size + c] = later[a, c] + length * known


@leaf_kernel
def _eliminate(equations: Array) -> None:
    """Replace the right-hand sides by the solutions (Gauss-Jordan). numba's own solver would load SciPy first."""
    size, width = equations.shape
    for k in range(size):
        pivot = k
        for row in range(k + 1, size):
            pivot = row if abs(equations[row, k]) > abs(equations[pivot, k]) else pivot
        scale = 1 / equations[pivot, k]
        for column in range(k, width):
            equations[pivot, column], equations[k, column] = equations[k, column], equations[pivot, column] * scale
        for row in range(size):
            factor = equations[row, k] if row != k else 0.0
            for column in range(k, width):
                equations[row, column] -= factor * equations[k, column]
