"""Least squares for one named growth law, with no initial guess and in any units.

The search runs over the logarithms of the parameters, in units taken from the data. Every law is mu_max times a
shape, so mu_max is solved for exactly at each trial (variable projection), and a grid over the rest gives the starts.
"""

import math
from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import NamedTuple

import casadi as ca
import numpy as np

from chemobench.arrays import Array
from chemobench.growth import LAWS
from chemobench.growth.law import evaluate

from .layout import MIN_ROWS


class FitSettings(NamedTuple):
    # A concentration is sought on a grid up to the first factor beyond the measured range, and in all up to the third.
    # Beyond the second it has run off: the growth law has turned into a simpler one.
    range_factors: tuple[float, float, float] = (30.0, 1e3, 1e6)
    exponents: tuple[float, float] = (0.02, 30.0)
    min_misfit: float = 1e-9  # a smaller one, relative to the largest rate, is rounding
    coupling: float = 0.5  # a coordinate runs off with another if a unit change in that one moves it by more
    starts: int = 4
    tolerance: float = 1e-14  # the valleys are flat, and a table must give the same digits in any order and units
    grid_points: tuple[int, ...] = (61, 19, 10)  # along each of one, two or three axes
    grid_rows: int = 150  # of a long table, enough to find the starts


FIT = FitSettings()


@dataclass(frozen=True, eq=False)
class Estimate:
    """A Gaussian estimate of a law's coordinates, which `parameters` turns into its parameters."""

    law: str
    coordinates: Array
    covariance: Array
    units: tuple[float, float, float]  # of the rate, the substrate and the biomass
    at_limit: tuple[bool, ...]  # whether each coordinate ran to the edge of its range, or follows one that did
    misfit: float  # the weighted sum of squares, in the unit of the rate squared

    def parameters(self, coordinates: Array) -> Array:
        """Return the parameters in the user's units. The last axis runs over them."""
        logs = np.array(coordinates, dtype=float)
        rate, substrate, biomass = np.log(self.units)
        for k, name in enumerate(LAWS[self.law].parameters):
            logs[..., k] += {"mu_max": rate, "n": 0.0}.get(name, substrate)
        if self.law == "contois":
            logs[..., 1] -= biomass
        if self.law == "moser":
            logs[..., 1] *= np.exp(logs[..., 2])
        with np.errstate(over="ignore", under="ignore"):
            return np.asarray(np.exp(logs))

    @property
    def log_covariance(self) -> Array:
        """The covariance of the logarithms of the parameters."""
        slopes = np.eye(len(self.coordinates))
        if self.law == "moser":
            n = math.exp(self.coordinates[2])
            slopes[1, 1:] = n, n * (self.coordinates[1] + math.log(self.units[1]))
        return np.asarray(slopes @ self.covariance @ slopes.T)


def estimate(law: str, s: Array, mu: Array, x: Array | None, weights: Array | None) -> Estimate | None:
    """Return the best fit, or None if no positive mu_max does better than zero."""
    from scipy.optimize import least_squares

    fit = _Scaled(law, s, mu, x, weights)
    tol = FIT.tolerance
    trials = [
        least_squares(fit.residuals, start, fit.jacobian, fit.bounds, ftol=tol, xtol=tol, gtol=tol, max_nfev=150)
        for start in fit.grid()[0][: FIT.starts]
    ]
    z = min(trials, key=lambda trial: trial.cost).x
    shape, slopes, height = fit.curve(z)
    if not height > 0:
        return None
    misfit = max(float(np.sum(fit.residuals(z) ** 2)), len(s) * FIT.min_misfit**2)
    sensitivity = height * np.column_stack([shape, slopes])
    covariance = misfit / (len(s) - 1 - len(z)) * _inverse_gram(sensitivity)
    ran_off = np.append(False, (z <= fit.plausible[0]) | (z >= fit.plausible[1]))
    # What is coupled to it is as arbitrary: on a straight line, mu_max runs off with K.
    at_limit = tuple(bool((row > FIT.coupling).any()) for row in np.abs(covariance / np.diag(covariance))[:, ran_off])
    return Estimate(law, np.append(math.log(height), z), covariance, fit.units, at_limit, misfit)


def haldane_misfit(s: Array, mu: Array) -> float:
    """Return the fraction of the variance of mu that the best of a grid of Haldane curves leaves unexplained."""
    valid = s >= 0
    if valid.sum() < max(MIN_ROWS, 0.9 * len(s)) or not (s > 0).any() or np.ptp(mu[valid]) == 0:
        return math.inf
    fit = _Scaled("haldane", s[valid], mu[valid], None, None)
    return float(fit.grid()[1] / np.var(fit.mu))


def _inverse_gram(matrix: Array) -> Array:
    """Invert M'M. A direction that M does not feel gets a huge variance, where a pseudo-inverse would give it none."""
    _, singular, directions = np.linalg.svd(matrix, full_matrices=False)
    floored = np.maximum(singular, 1e-14 * singular[0])
    return np.asarray(directions.T / floored**2 @ directions)


@cache
def _shape(law: str) -> ca.Function:
    """Return mu / mu_max and its gradient in the coordinates."""
    kinetics = LAWS[law]
    s, x, z = ca.SX.sym("s"), ca.SX.sym("x"), ca.SX.sym("z", len(kinetics.parameters) - 1)
    values = ca.exp(z)
    if law == "moser":  # its K is a concentration to the power n, so the coordinate is that concentration
        values[0] = ca.exp(z[0] * values[1])
    shape = kinetics(s, x, ca.vertcat(1, values))
    return ca.Function("shape", [s, x, z], [ca.densify(ca.if_else(s > 0, ca.vertcat(shape, ca.gradient(shape, z)), 0))])


class _Scaled:
    """The least-squares problem for the shape's coordinates z, in the units of the data."""

    def __init__(self, law: str, s: Array, mu: Array, x: Array | None, weights: Array | None) -> None:
        x = x if x is not None and LAWS[law].density_dependent else np.ones_like(s)
        order = np.lexsort((mu, s))
        self.shape = _shape(law)
        self.units = float(np.abs(mu).max()), float(np.median(s[s > 0])), float(np.median(x))
        self.weights = np.ones_like(s) if weights is None else (weights / weights.max())[order]
        self.mu = self.weights * mu[order] / self.units[0]
        self.s, self.x = s[order] / self.units[1], x[order] / self.units[2]
        level = np.log((self.s / self.x)[self.s > 0])
        ranges = np.array([_ranges(name, level.min(), level.max()) for name in LAWS[law].parameters[1:]])
        self.likely, self.plausible, self.bounds = (tuple(pair) for pair in ranges.transpose(1, 2, 0))

    def curve(self, z: Array) -> tuple[Array, Array, float]:
        """Return the weighted shape, its slopes in z, and the best mu_max for it."""
        rows = evaluate(self.shape, self.s, self.x, z) * self.weights
        return rows[0], rows[1:].T, float(rows[0] @ self.mu / _squared(rows[0]))

    def residuals(self, z: Array) -> Array:
        shape, _, height = self.curve(z)
        return np.asarray(max(height, 0.0) * shape - self.mu)

    def jacobian(self, z: Array) -> Array:
        shape, slopes, height = self.curve(z)
        growth = (self.mu - 2 * height * shape) @ slopes / _squared(shape)
        return np.asarray((height * slopes + np.outer(shape, growth)) * (height > 0))

    def grid(self) -> tuple[Array, float]:
        """Return the grid's local minima, best first, and the best mean square."""
        count = FIT.grid_points[len(self.likely[0]) - 1]
        points = np.array(list(product(*np.linspace(self.likely[0], self.likely[1], count).T)))
        rows = np.unique(np.linspace(0, len(self.s) - 1, FIT.grid_rows).round().astype(int))
        shapes = evaluate(self.shape, self.s[rows], self.x[rows], points[:, None])[0]
        shapes, mu = shapes * self.weights[rows], self.mu[rows]
        heights = np.maximum(shapes @ mu, 0) / _squared(shapes)
        misfits = np.mean((heights[:, None] * shapes - mu) ** 2, axis=1)
        landscape = misfits.reshape([count] * points.shape[1])
        lowest = np.ones(landscape.shape, dtype=bool)
        for axis in range(landscape.ndim):
            rises = np.diff(landscape, axis=axis, prepend=np.inf, append=np.inf)
            lowest &= (np.delete(rises, -1, axis) <= 0) & (np.delete(rises, 0, axis) >= 0)
        return points[np.lexsort((misfits, ~lowest.ravel()))], float(misfits.min())


def _squared(shapes: Array) -> Array:
    return np.asarray(np.maximum(np.sum(shapes**2, axis=-1), 1e-200))


def _ranges(name: str, low: float, high: float) -> list[tuple[float, float]]:
    """Return where a coordinate is likely, plausible and allowed, given the logarithms of the measured range."""
    if name == "n":
        lower, upper = np.log(FIT.exponents)
        return [(math.log(0.2), math.log(8)), (lower + 0.01, upper - 0.01), (lower, upper)]
    likely, far, reach = map(math.log, FIT.range_factors)
    if name == "Sm":  # the law is undefined above it
        return [(high + 0.01, high + likely), (high + 1e-6, high + far), (high + 1e-9, high + reach)]
    return [(low - likely, high + likely), (low - far, high + far), (low - reach, high + reach)]
