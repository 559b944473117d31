"""A grid of two coordinates, and values between its nodes."""

from typing import NamedTuple

import numpy as np

from chemobench.arrays import Array
from chemobench.compile.kernels import kernel, leaf_kernel

OVERSHOOT = 0.01  # of the outermost cell


class Grid(NamedTuple):
    """The nodes along each state. Node (i, j) has the number i * len(second) + j."""

    first: Array
    second: Array

    def nodes(self) -> Array:
        """Return the two states of each node, in the order of their numbers."""
        return np.stack(np.meshgrid(self.first, self.second, indexing="ij"), axis=-1).reshape(-1, 2)


@leaf_kernel
def place(axis: Array, value: float) -> tuple[int, float]:
    """Return the interval that holds a value, and how far along it lies. Off the axis, that is beyond 0 or 1."""
    i = min(max(int(np.searchsorted(axis, value, side="right")) - 1, 0), len(axis) - 2)
    return i, (value - axis[i]) / (axis[i + 1] - axis[i])


@leaf_kernel
def _limited(curvature: float, left: float, right: float) -> float:
    """Keep a curvature within twice the smaller of two estimates, and at zero if they differ in sign.

    That is the most with which a kink adds no wave. But a convex estimate beside a concave kink is kept: a chord would
    be too high there, and best paths run along such kinks.
    """
    if -min(left, right) > max(left, right) > 0:
        return max(left, right)
    return min(max(curvature, 2 * min(max(left, right), 0.0)), 2 * max(min(left, right), 0.0))


@leaf_kernel
def _curvature(axis: Array, i: int, values: Array, node: int, stride: int, wary: bool) -> float:
    """Return half the second derivative along the edge from a node, times its length squared."""
    if not 0 < i < len(axis) - 2:
        return 0.0
    before, width, after = axis[i] - axis[i - 1], axis[i + 1] - axis[i], axis[i + 2] - axis[i + 1]
    slope = (values[node + stride] - values[node]) / width
    left = (slope - (values[node] - values[node - stride]) / before) / (before + width)
    right = ((values[node + 2 * stride] - values[node + stride]) / after - slope) / (width + after)
    return float(
        width**2 * _limited(max(left, right) if wary and left + right < 0 else (left + right) / 2, left, right)
    )


@leaf_kernel
def find_curvatures(grid: Grid, values: Array, curvatures: Array, wary: bool, begin: int, end: int) -> None:
    """Fill in, for some nodes, the curvatures of the two edges that leave each.

    To be `wary` is to take the smaller of two concave estimates, so that no gain builds up beside a steep penalty.
    """
    stride = len(grid.second)
    for node in range(begin, end):
        curvatures[node, 0] = _curvature(grid.first, node // stride, values, node, stride, wary)
        curvatures[node, 1] = _curvature(grid.second, node % stride, values, node, 1, wary)


@leaf_kernel
def blend(values: Array, curvatures: Array, cell: int, stride: int, a: float, b: float) -> float:
    """Interpolate at the fractions (a, b) of a cell. Without the curvatures, the value would blur at each step."""
    near = values[cell] + b * (values[cell + 1] - values[cell] - (1 - b) * curvatures[cell, 1])
    row = cell + stride
    far = values[row] + b * (values[row + 1] - values[row] - (1 - b) * curvatures[row, 1])
    curvature = curvatures[cell, 0] + b * (curvatures[cell + 1, 0] - curvatures[cell, 0])
    return float(near + a * (far - near - (1 - a) * curvature))


@leaf_kernel
def _cubic(axis: Array, first: int, i: int, x: float, values: tuple[float, float, float, float]) -> float:
    """Interpolate in interval i, from the values at four nodes."""
    x0, x1, x2, x3 = axis[first], axis[first + 1], axis[first + 2], axis[first + 3]
    slopes = (
        (values[1] - values[0]) / (x1 - x0),
        (values[2] - values[1]) / (x2 - x1),
        (values[3] - values[2]) / (x3 - x2),
    )
    left, right, k = (slopes[1] - slopes[0]) / (x2 - x0), (slopes[2] - slopes[1]) / (x3 - x1), i - first
    curvature = left + (right - left) * (x + axis[i] + axis[i + 1] - x0 - x1 - x2) / (x3 - x0)
    return float(values[k] + (x - axis[i]) * (slopes[k] + (x - axis[i + 1]) * _limited(curvature, left, right)))


@leaf_kernel
def _along_second(axis: Array, first: int, j: int, b: float, values: Array, row: int) -> float:
    n = row * len(axis) + first
    return _cubic(axis, first, j, b, (values[n], values[n + 1], values[n + 2], values[n + 3]))


@leaf_kernel
def interpolate(grid: Grid, values: Array, a: float, b: float) -> float:
    """Return the bicubic value, with limited curvatures. A point off the grid counts as on its edge."""
    xs, ys = grid.first, grid.second
    a, b = min(max(a, xs[0]), xs[-1]), min(max(b, ys[0]), ys[-1])
    i, j = place(xs, a)[0], place(ys, b)[0]
    row, column = min(max(i - 1, 0), len(xs) - 4), min(max(j - 1, 0), len(ys) - 4)
    rows = (
        _along_second(ys, column, j, b, values, row),
        _along_second(ys, column, j, b, values, row + 1),
        _along_second(ys, column, j, b, values, row + 2),
        _along_second(ys, column, j, b, values, row + 3),
    )
    return _cubic(xs, row, i, a, rows)


@leaf_kernel
def bilinear(values: Array, cell: int, stride: int, a: float, b: float) -> float:
    """Interpolate at the fractions (a, b) of a cell, and never beyond it."""
    a, b = min(max(a, 0.0), 1.0), min(max(b, 0.0), 1.0)
    near = values[cell] + b * (values[cell + 1] - values[cell])
    far = values[cell + stride] + b * (values[cell + stride + 1] - values[cell + stride])
    return float(near + a * (far - near))


@leaf_kernel
def held(axis: Array, limits: Array, k: int, value: float) -> float:
    """Return coordinate k within its limits or, if there are none, within its axis."""
    low, high = (limits[k, 0], limits[k, 1]) if len(limits) else (axis[0], axis[-1])
    return float(min(max(value, low), high))


@leaf_kernel
def extrapolate(grid: Grid, values: Array, limits: Array, a: float, b: float) -> float:
    """As `interpolate`, but go on in a straight line from the edge of the grid to the limits."""
    xs, ys = grid.first, grid.second
    a, b = held(xs, limits, 0, a), held(ys, limits, 1, b)
    total = edge = interpolate(grid, values, a, b)
    if not xs[0] <= a <= xs[-1]:
        end, inner = (xs[0], xs[1]) if a < xs[0] else (xs[-1], xs[-2])
        total += (edge - interpolate(grid, values, inner, b)) * (a - end) / (end - inner)
    if not ys[0] <= b <= ys[-1]:
        end, inner = (ys[0], ys[1]) if b < ys[0] else (ys[-1], ys[-2])
        total += (edge - interpolate(grid, values, a, inner)) * (b - end) / (end - inner)
    return float(total)


@leaf_kernel
def is_off(axis: Array, value: float) -> bool:
    """Whether a value lies beyond the ends of an axis, by more than a rough step may err."""
    return not axis[0] - OVERSHOOT * (axis[1] - axis[0]) <= value <= axis[-1] + OVERSHOOT * (axis[-1] - axis[-2])


@kernel
def interpolate_known(grid: Grid, values: Array, unknown: Array, points: Array) -> Array:
    """Return the value at each point, or NaN if it is off the grid or mostly among `unknown` nodes."""
    found, stride = np.full(len(points), np.nan), len(grid.second)
    for n in range(len(points)):
        a, b = points[n, 0], points[n, 1]
        if not (is_off(grid.first, a) or is_off(grid.second, b)):
            (i, along_first), (j, along_second) = place(grid.first, a), place(grid.second, b)
            if bilinear(unknown, i * stride + j, stride, along_first, along_second) < 0.5:
                found[n] = interpolate(grid, values, a, b)
    return found
