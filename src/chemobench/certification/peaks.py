"""Look for the points where a W comes nearest to breaking an inequality."""

import math
from typing import NamedTuple

import numpy as np

from chemobench.arrays import Array

from .samples import Sampler
from .settings import PEAKS
from .steps import evaluated


class Peaks(NamedTuple):
    points: Array
    heights: Array


def scanned(sampler: Sampler, coefficients: Array, notable: Array, parts: int, rng: np.random.Generator) -> Peaks:
    """Scan a fine grid, and return the highest point in each of the `parts` that a cell has along each axis."""
    inequality, n = sampler.inequality, len(sampler.basis.knots)
    density = PEAKS.solid_density if sampler.solid else PEAKS.flat_density
    lines, shape = [], []
    for k, count in enumerate(sampler.cells):
        each = 1 if not count else density if k < n else PEAKS.control_density
        lines.append(_line(count, each, notable[:, k], rng))
        shape += [count * parts, each // parts] if count and k < n else [max(count, 1), each]
    along = [np.interp(line, np.arange(len(edges)), edges) for line, edges in zip(lines, sampler.edges, strict=True)]
    places = [inequality.formula, *inequality.factors.values(), *inequality.constraints]
    formula, *given = evaluated(inequality.steps, places, np.meshgrid(*along, indexing="ij", sparse=True))
    total = formula.copy()
    for by, factor in zip(inequality.factors, given, strict=False):
        total += factor * sampler.basis.on_grid(coefficients, along[:n], by)[(..., *[None] * (len(lines) - n))]
    for constraint in given[len(inequality.factors) :]:
        total[constraint > 0] = -np.inf
    total[~(total < np.inf)] = -np.inf
    order = *range(0, len(shape), 2), *range(1, len(shape), 2)
    by_part = total.reshape(shape).transpose(order).reshape(math.prod(shape[::2]), -1)
    first = np.indices(shape[::2]).reshape(len(lines), -1) * np.array(shape[1::2])[:, None]
    highest = first + np.unravel_index(by_part.argmax(axis=1), shape[1::2])
    return Peaks(np.array([line[own] for line, own in zip(lines, highest, strict=True)]).T, by_part.max(axis=1))


def _line(cells: int, density: int, notable: Array, rng: np.random.Generator) -> Array:
    """The line is shifted anew each time. It has both faces, points close to them, and some `notable` ones.

    Those are where the inequality was broken before: a narrow peak of a growth law lies at one s for all t and x.
    """
    line = (np.arange(max(cells, 1) * density) + rng.random()) / density
    for slot in range(1, density - 3, 2):
        near_faces = PEAKS.near_faces * rng.random(2 * (slot == 1)) ** 2
        drawn = np.concatenate([rng.permutation(notable)[: 5 * cells], near_faces[:1], cells - near_faces[1:]])
        line[np.minimum(drawn.astype(int), cells - 1) * density + rng.integers(1, density - 1)] = drawn
    line[[0, -1]] = 0, cells
    return np.sort(line)


def climbed(sampler: Sampler, coefficients: Array, peaks: Peaks, rng: np.random.Generator) -> Peaks:
    """Move the highest peaks uphill, by random steps that shrink."""
    own = np.argsort(-peaks.heights)[: PEAKS.climbers]
    points, heights = peaks.points.copy(), peaks.heights.copy()
    for distance in PEAKS.steps:
        steps = distance * rng.standard_normal((PEAKS.trials, len(own), points.shape[1]))
        found = sampler.at((points[own] + steps).reshape(-1, points.shape[1]))
        values = sampler.heights(found, coefficients)
        best = values.reshape(-1, len(own)).argmax(axis=0) * len(own) + np.arange(len(own))
        higher = values[best] > heights[own]
        points[own[higher]], heights[own[higher]] = found.points[best[higher]], values[best[higher]]
    return Peaks(points, heights)


def beside(points: Array, rng: np.random.Generator) -> Array:
    """Move each point by anything from a thousandth of a cell to a whole one, along each axis."""
    distances = 10 ** (rng.uniform(-2, 0, (len(points), 1)) + rng.uniform(-1, 0, points.shape))
    return np.asarray(points + distances * rng.standard_normal(points.shape))
