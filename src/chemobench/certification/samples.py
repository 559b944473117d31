"""Points at which the checker's inequalities are imposed, as linear conditions on the coefficients of W."""

from typing import NamedTuple

import numpy as np

from chemobench.arrays import Array, Indices
from chemobench.checker.branch_and_bound import Inequality

from .basis import Basis, Rows, product
from .steps import evaluated

CONTROL_CELLS = 4  # a control that is not at a bound is sampled as if its range had this many cells
FEASIBLE = 1e-9  # in cells: how near a point must come to its constraints
PROJECTIONS = 6


class Samples(NamedTuple):
    """Each says that a row times the coefficients, plus `constant`, is at most zero."""

    points: Array  # (n, variables), in cells from the lower corner of the region
    first: Indices
    entries: Array
    constant: Array
    speed: Array  # how many times the path would cross the box in the time that the box spans, plus one

    @property
    def rows(self) -> Rows:
        return Rows(self.first, self.entries)


class Sampler:
    """Draws points of one inequality's region. A coordinate counts cells, so points are dense where the knots are."""

    def __init__(self, inequality: Inequality, basis: Basis) -> None:
        self.inequality, self._basis, self._edges = inequality, basis, []
        used = inequality.degrees[:, inequality.places].any(axis=1)
        used[: len(basis.degrees)] |= np.array(basis.degrees) > 0
        for k, (low, high) in enumerate(zip(inequality.low, inequality.high, strict=True)):
            knots = basis.knots[k] if k < len(basis.knots) else np.linspace(low, high, CONTROL_CELLS + 1)
            self._edges.append(np.unique([low, *knots.clip(low, high)]) if used[k] else np.array([low]))
        self.cells = np.array([len(edges) - 1 for edges in self._edges])
        self.solid = int(np.count_nonzero(self.cells) > 2)

    def grid(self, density: float) -> Array:
        """Return `density` points for each cubic B-spline along each axis. Those crowd in the first and the last cell."""
        lines = []
        for count in self.cells:
            centres = np.convolve(np.pad(np.arange(count + 1), 2, "edge"), np.ones(3) / 3, "valid")
            places = np.linspace(0, count + 2, round(density * (count + 2)) + 1)
            lines.append(np.unique(np.interp(places, np.arange(count + 3), centres)))
        return np.array(np.meshgrid(*lines, indexing="ij")).reshape(len(lines), -1).T

    def random(self, count: int, rng: np.random.Generator) -> Array:
        """Some fall on the faces."""
        return rng.uniform(-0.1, self.cells + 0.1, (count, len(self.cells))).clip(0, self.cells)

    def peaks(self, coefficients: Array, scale: float, density: int, notable: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """Scan a fine grid, which is shifted anew each time. Return the highest point of each cell, and its value."""
        inequality, n = self.inequality, len(self._basis.knots)
        lines, shape = [], []
        for k, count in enumerate(self.cells):
            each = 1 if not count else density if k < n else 2
            line = (np.arange(max(count, 1) * each) + rng.random()) / each
            for slot in range(1, each - 1, 3):
                near_faces = 0.2 * rng.random(2 * (slot == 1)) ** 2
                drawn = np.concatenate([rng.permutation(notable[:, k])[: 5 * count], near_faces[:1], count - near_faces[1:]])
                line[np.minimum(drawn.astype(int), count - 1) * each + slot + rng.integers(min(3, each - 1 - slot))] = drawn[:]
            line[[0, -1]] = 0, count
            lines.append(line)
            shape += [max(count, 1), each]
        values = np.meshgrid(*(np.interp(line, np.arange(len(e)), e) for line, e in zip(lines, self._edges, strict=True)), indexing="ij", sparse=True)
        formula, *given = evaluated(inequality.steps, [inequality.formula, *inequality.factors.values(), *inequality.constraints], values)
        total = formula / scale
        for by, factor in zip(inequality.factors, given, strict=False):
            of_w = self._basis.on_grid(coefficients, [each.ravel() for each in values[:n]], by)
            total += factor * of_w.reshape(of_w.shape + (1,) * (len(lines) - n))
        for constraint in given[len(inequality.factors) :]:
            total[constraint > 0] = -np.inf
        total[~(total < np.inf)] = -np.inf
        by_cell = total.reshape(shape).transpose(*range(0, len(shape), 2), *range(1, len(shape), 2)).reshape(np.prod(shape[::2]), -1)
        cells, within = np.indices(shape[::2]).reshape(len(lines), -1), np.unravel_index(by_cell.argmax(axis=1), shape[1::2])
        points = np.array([line[cell * each + own] for line, cell, each, own in zip(lines, cells, shape[1::2], within, strict=True)])
        return points.T, by_cell.max(axis=1)

    def cell_of(self, points: Array) -> Indices:
        counts = np.maximum(self.cells, 1)
        return np.asarray(np.ravel_multi_index(tuple(points[:, : len(counts)].astype(int).T), tuple(counts), mode="clip"))

    def near(self, points: Array, rng: np.random.Generator) -> Array:
        """Move each point by anything from a thousandth of a cell to a whole one, along each axis."""
        distances = 10 ** (rng.uniform(-2, 0, (len(points), 1)) + rng.uniform(-1, 0, points.shape))
        return np.asarray(points + distances * rng.standard_normal(points.shape)).clip(0, self.cells)

    def values(self, points: Array) -> Array:
        """Return (t, x, u) in the shape (variables, n)."""
        return np.array([np.interp(own, np.arange(len(e)), e) for own, e in zip(points.T, self._edges, strict=True)])

    def located(self, values: Array) -> Array:
        return np.array([np.interp(own, e, np.arange(len(e))) for own, e in zip(values, self._edges, strict=False)]).T

    def at(self, points: Array) -> Samples:
        """A point that breaks a constraint is moved onto it. One that cannot be, or has no rates, gets a constant of NaN."""
        points, feasible = self._projected(points)
        constant, factors = self._formulas(values := self.values(points))
        constant = np.where(feasible & np.isfinite(constant + factors.sum(axis=0)), constant, np.nan)
        spans = np.array([knots[-1] - knots[0] for knots in self._basis.knots])
        speed = 1 + spans[0] * (np.abs(factors[2:]) / spans[1:, None]).sum(axis=0)
        return Samples(points, *self._basis.rows(values, factors), constant, speed)

    def value_at(self, values: Array, coefficients: Array) -> Array:
        """Return the left side of the inequality at (t, x, u)."""
        constant, factors = self._formulas(values)
        return constant + product(self._basis.rows(values, factors), self._basis.offsets, coefficients)

    def _formulas(self, values: Array) -> tuple[Array, Array]:
        """Return the formula, and the factors of W and of each of its derivatives."""
        inequality, factors = self.inequality, np.zeros((1 + len(self._basis.knots), values.shape[1]))
        constant, *given = evaluated(inequality.steps, [inequality.formula, *inequality.factors.values()], values)
        factors[[0 if by is None else 1 + by for by in inequality.factors]] = given
        return constant, factors

    def _projected(self, points: Array) -> tuple[Array, Array]:
        """Newton steps onto the constraint that is broken most. A step does not push against a face."""
        points, open_ones = points.copy(), np.arange(len(points) if self.inequality.constraints else 0)
        feasible = np.ones(len(points), bool)
        for _ in range(2 * PROJECTIONS if len(open_ones) else 0):
            own = points[open_ones]
            here = self._constraints(own)
            broken = ~(here <= 0).all(axis=0)
            open_ones, own, here = open_ones[broken], own[broken], here[:, broken]
            steps = np.where(own + 1e-6 > self.cells, -1e-6, 1e-6).T
            moved = [self._constraints(own + step[:, None] * unit) for step, unit in zip(steps, np.eye(len(steps)))]
            with np.errstate(all="ignore"):
                slopes = (np.array(moved) - here) / steps[:, None]
                distances = np.nan_to_num(here / np.sqrt((slopes**2).sum(axis=0)), nan=-1)
                worst, each = distances.argmax(axis=0), np.arange(len(own))
                slope = slopes[:, worst, each].T
                slope[(own <= 0) & (slope > 0) | (own >= self.cells) & (slope < 0)] = 0
                step = np.nan_to_num(slope * (here[worst, each] / (slope**2).sum(axis=1))[:, None])
            points[open_ones] = (own - step).clip(0, self.cells)
            if not len(open_ones := open_ones[distances[worst, each] > FEASIBLE]):
                break
        feasible[open_ones] = False
        return points, feasible

    def _constraints(self, points: Array) -> Array:
        return np.array(evaluated(self.inequality.steps, self.inequality.constraints, self.values(points)))
