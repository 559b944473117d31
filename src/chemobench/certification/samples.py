"""Points at which one of the checker's inequalities is imposed, as linear conditions on the coefficients of W."""

from typing import NamedTuple

import numpy as np

from chemobench.arrays import Array, Indices, Mask
from chemobench.checker.inequalities import Inequality

from .basis import Basis, Rows, product
from .steps import evaluated

CONTROL_CELLS = 2  # a control that is not at a bound is sampled as if its range had this many cells
FEASIBLE = 1e-9  # in cells: how near a point must come to its constraints
DIFFERENCE = 1e-6  # in cells: the step for the slope of a constraint
MAX_PROJECTIONS = 12


class Samples(NamedTuple):
    """At each of the `points`, the left side is a row times the coefficients, plus `constant`."""

    points: Array
    rows: Rows
    constant: Array  # NaN where a point is infeasible, or the model is not defined
    speed: Array  # how many times a path would cross the box at this point's rates, plus one


class Sampler:
    """A point has the shape (variables,) and counts cells from the region's corner, so points crowd as knots do."""

    def __init__(self, inequality: Inequality, basis: Basis) -> None:
        self.inequality, self.basis, self.edges = inequality, basis, []
        free = inequality.free(list(basis.degrees))
        for k, (low, high) in enumerate(zip(inequality.low, inequality.high, strict=True)):
            knots = basis.knots[k] if k < len(basis.knots) else np.linspace(low, high, CONTROL_CELLS + 1)
            self.edges.append(np.unique([low, *knots.clip(low, high)]) if k in free else np.array([low]))
        self.cells = np.array([len(edges) - 1 for edges in self.edges])
        self.solid = len(free) > 2

    def grid(self, density: float) -> Array:
        """Return `density` points for each cubic B-spline along each axis. They crowd in the outermost cells."""
        lines = []
        for count in self.cells[: len(self.basis.knots)]:
            centres = np.convolve(np.pad(np.arange(count + 1), 2, "edge"), np.ones(3) / 3, "valid")
            places = np.linspace(0, count + 2, round(density * (count + 2)) + 1)
            lines.append(np.unique(np.interp(places, np.arange(count + 3), centres)))
        lines += [np.arange(count + 1.0) for count in self.cells[len(lines) :]]
        return np.array(np.meshgrid(*lines, indexing="ij")).reshape(len(lines), -1).T

    def cell_of(self, points: Array) -> Indices:
        places = tuple(points[:, : len(self.cells)].astype(int).T)
        return np.asarray(np.ravel_multi_index(places, tuple(np.maximum(self.cells, 1)), mode="clip"))

    def values(self, points: Array) -> Array:
        """Return (t, x, u) in the shape (variables, n)."""
        return np.array([np.interp(own, np.arange(len(e)), e) for own, e in zip(points.T, self.edges, strict=False)])

    def located(self, values: Array) -> Array:
        return np.array([np.interp(own, e, np.arange(len(e))) for own, e in zip(values, self.edges, strict=True)]).T

    def at(self, points: Array) -> Samples:
        """A point that is outside the region, or breaks a constraint, is moved onto the edge."""
        points, feasible = self._projected(points.clip(0, self.cells))
        return self.at_values(self.values(points), feasible)._replace(points=points)

    def at_values(self, values: Array, feasible: Mask | bool = True) -> Samples:
        inequality, factors = self.inequality, np.zeros((1 + len(self.basis.knots), values.shape[1]))
        constant, *given = evaluated(inequality.steps, [inequality.formula, *inequality.factors.values()], values)
        factors[[0 if by is None else 1 + by for by in inequality.factors]] = given
        constant = np.where(feasible & np.isfinite(constant + factors.sum(axis=0)), constant, np.nan)
        spans = np.array([knots[-1] - knots[0] for knots in self.basis.knots])
        speed = 1 + spans[0] * (np.abs(factors[2:]) / spans[1:, None]).sum(axis=0)
        return Samples(values.T, self.basis.rows(values, factors), constant, speed)

    def heights(self, found: Samples, coefficients: Array) -> Array:
        """Return the left side, with minus infinity where it does not count."""
        return np.nan_to_num(found.constant + product(found.rows, self.basis.offsets, coefficients), nan=-np.inf)

    def _projected(self, points: Array) -> tuple[Array, Mask]:
        """Take Newton steps onto the constraint that is broken most. A step does not push against a face."""
        unsettled, feasible = np.arange(len(points) if self.inequality.constraints else 0), np.ones(len(points), bool)
        for _ in range(MAX_PROJECTIONS):
            if not len(unsettled):
                break
            here = self._constraints(points[unsettled])
            broken = ~(here <= 0).all(axis=0)
            unsettled, here = unsettled[broken], here[:, broken]
            own, each = points[unsettled], np.arange(len(unsettled))
            steps = np.where(own + DIFFERENCE > self.cells, -DIFFERENCE, DIFFERENCE)
            moved = np.array([self._constraints(own + steps * unit) for unit in np.eye(len(self.cells))])
            slopes = (moved - here) / steps.T[:, None]
            distances = np.nan_to_num(here / np.sqrt((slopes**2).sum(axis=0)), nan=-1)
            worst = distances.argmax(axis=0)
            slope = slopes[:, worst, each].T
            slope[(own <= 0) & (slope > 0) | (own >= self.cells) & (slope < 0)] = 0
            step = np.nan_to_num(slope * (here[worst, each] / (slope**2).sum(axis=1))[:, None])
            points[unsettled] = (own - step).clip(0, self.cells)
            unsettled = unsettled[distances[worst, each] > FEASIBLE]
        feasible[unsettled] = False
        return points, feasible

    def _constraints(self, points: Array) -> Array:
        return np.array(evaluated(self.inequality.steps, self.inequality.constraints, self.values(points)))
