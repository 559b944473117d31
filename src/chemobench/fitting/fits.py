"""Fitted growth laws with their uncertainty, ranked by AICc."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from chemobench.arrays import Array
from chemobench.errors import InputError, did_you_mean
from chemobench.growth import LAWS, GrowthLaw

from .least_squares import Estimate, estimate
from .measurements import Measurements

CONFIDENCE = 0.95
MAX_INTERVAL_FACTOR = 10.0  # an interval that reaches further from the estimate leaves a parameter undetermined


@dataclass(frozen=True)
class Parameter:
    """A fitted parameter: its `name`, `value` and `standard_error`, and whether the data have `determined` it.

    `interval` is Student's 95% confidence interval, on the logarithm, so it holds no negative value.

    >>> data = Measurements(s=np.array([1.0, 3, 7, 15]), mu=np.array([0.25, 0.5, 0.71, 0.83]))
    >>> low, high = fit_laws(data, "monod").best().parameters[0].interval
    """

    name: str
    value: float
    standard_error: float
    interval: tuple[float, float]
    determined: bool


@dataclass(frozen=True, eq=False)
class Fit:
    """The growth `law` called `name`, with its fitted `parameters`, of which those in `undetermined` are left open.

    `rmse` is the root mean square error. `aicc` is Akaike's criterion, infinite where there are too few rows for it.
    `estimate` is the Gaussian from which `draw` samples. `suite_line` is the line to paste into a suite file.

    >>> data = Measurements(s=np.array([1.0, 3, 7, 15]), mu=np.array([0.25, 0.5, 0.71, 0.83]))
    >>> drawn = fit_laws(data, "monod").best().draw(np.random.default_rng(0))
    """

    law: GrowthLaw
    parameters: tuple[Parameter, ...]
    rmse: float
    aicc: float
    estimate: Estimate

    @property
    def name(self) -> str:
        return self.estimate.law

    @property
    def covariance(self) -> Array:
        """(parameters, parameters): their covariance, to first order."""
        return np.asarray(self.estimate.log_covariance * np.outer(self.law.values, self.law.values))

    @property
    def undetermined(self) -> tuple[str, ...]:
        return tuple(each.name for each in self.parameters if not each.determined)

    @property
    def table(self) -> dict[str, Any]:
        """The growth law as the key `growth` of a suite takes it."""
        return {"law": self.name, **self.law.parameters}

    @property
    def suite_line(self) -> str:
        numbers = ", ".join(f"{key} = {value:.7g}" for key, value in self.law.parameters.items())
        return f'growth = {{ law = "{self.name}", {numbers} }}'

    def objection(self, s_max: float = math.inf) -> str:
        """Return why it should not be used for substrate up to `s_max` without being asked for, or an empty text."""
        if self.undetermined:
            return f"the data do not determine {', '.join(self.undetermined)}"
        if (limit := self.law.parameters.get("Sm", math.inf)) <= s_max and limit < math.inf:
            return f"it is undefined above s = {limit:.6g}"
        return ""

    def draw(self, random: np.random.Generator) -> GrowthLaw:
        """Return a growth law drawn with the generator `random`, with jointly log-normal parameters."""
        spread, axes = np.linalg.eigh(self.estimate.covariance)
        root = axes * np.sqrt(np.maximum(spread, 0)) @ axes.T  # the symmetric root does not depend on the axes' signs
        values = self.estimate.parameters(self.estimate.coordinates + root @ random.standard_normal(len(root)))
        return GrowthLaw(self.law.kinetics, tuple(values.tolist()), self.name)


@dataclass(frozen=True, eq=False)
class Fits:
    """The growth laws that the `measurements` support, `ranked` by AICc. `skipped` pairs each other one with why.

    >>> data = Measurements(s=np.array([1.0, 3, 7, 15]), mu=np.array([0.25, 0.5, 0.71, 0.83]))
    >>> fit_laws(data).best(s_max=10).name
    'monod'
    """

    measurements: Measurements
    ranked: tuple[Fit, ...]
    skipped: tuple[tuple[str, str], ...] = ()

    def best(self, s_max: float = math.inf) -> Fit:
        """Return the first fit with no `objection` up to `s_max`; else the first with the fewest parameters."""
        simplest = min(self.ranked, key=lambda fit: len(fit.parameters))
        return next((fit for fit in self.ranked if not fit.objection(s_max)), simplest)

    def remarks(self, s_max: float = math.inf) -> list[str]:
        """Return what the user should know about `best(s_max)`."""
        best = self.best(s_max)
        passed = self.ranked[: self.ranked.index(best)]
        remarks = [f"Passed over {fit.name}, which ranks higher: {fit.objection(s_max)}." for fit in passed]
        if best.undetermined:
            remarks.append(f"Warning: for {best.name}, {best.objection()}; measure over a wider range of substrate.")
        return remarks


def fit_laws(data: Measurements, law: str | None = None) -> Fits:
    """Fit the growth `law` of that name, or else all that the `data` suffice for. Raise `InputError` if none fits.

    >>> data = Measurements(s=np.array([1.0, 3, 7, 15]), mu=np.array([0.25, 0.5, 0.71, 0.83]))
    >>> fits = fit_laws(data, "monod")
    """
    if law is not None and law.lower() not in LAWS:
        raise InputError(f"unknown law '{law}'; {did_you_mean(law, LAWS)}")
    fits, skipped = [], []
    for name in [law.lower()] if law else LAWS:
        reason = _unsupported(name, data, ranked=law is None)
        if not reason and (fit := _fit(name, data)):
            fits.append(fit)
        else:
            skipped.append((name, reason or "no curve with positive, finite parameters fits these rates"))
    if not fits:
        raise InputError(f"cannot fit {skipped[0][0]}: {skipped[0][1]}. {' '.join(data.notes)}".strip())
    return Fits(data, tuple(sorted(fits, key=lambda fit: (fit.aicc, fit.rmse))), tuple(skipped))


def _unsupported(name: str, data: Measurements, ranked: bool) -> str:
    kinetics = LAWS[name]
    count = len(kinetics.parameters)
    # AICc needs three rows more than parameters. The simplest laws are fitted even so, and ranked by their misfit.
    rows = count + 3 if ranked and count > 2 else count + 1
    if kinetics.density_dependent and data.x is None:
        return "it needs the biomass of each row (--biomass COLUMN)"
    if len(data.s) < rows:
        return f"it needs {rows} rows, and there are {len(data.s)}"
    levels = data.s / data.x if kinetics.density_dependent and data.x is not None else data.s
    if len(np.unique(levels[levels > 0])) < count:
        return f"it needs rates at {count} different positive concentrations"
    return "" if (data.mu > 0).any() else "no rate is positive"


def _fit(name: str, data: Measurements) -> Fit | None:
    from scipy.special import stdtrit

    found = estimate(name, data.s, data.mu, data.x, None if data.deviation is None else 1 / data.deviation)
    if found is None or not all(0 < value < math.inf for value in found.parameters(found.coordinates)):
        return None
    law = GrowthLaw(LAWS[name], tuple(found.parameters(found.coordinates).tolist()), name)
    rows, count = len(data.s), len(law.values)
    quantile = float(stdtrit(rows - count, (1 + CONFIDENCE) / 2))
    # Judged on the coordinates, which unlike Moser's K do not depend on the units.
    loose = (quantile * np.sqrt(np.diag(found.covariance)) > math.log(MAX_INTERVAL_FACTOR)) | found.at_limit
    errors = np.sqrt(np.diag(found.log_covariance)).tolist()
    parameters = tuple(
        Parameter(key, value, value * error, _interval(value, math.inf if edge else quantile * error), not vague)
        for (key, value), error, vague, edge in zip(law.parameters.items(), errors, loose, found.at_limit, strict=True)
    )
    residuals = (law(data.s, 1.0 if data.x is None else data.x) - data.mu) / found.units[0]
    return Fit(law, parameters, found.units[0] * math.sqrt(np.mean(residuals**2)), _aicc(found, rows), found)


def _interval(value: float, log_width: float) -> tuple[float, float]:
    factor = math.exp(log_width) if log_width < 50 else math.inf
    return value / factor, value * factor


def _aicc(found: Estimate, rows: int) -> float:
    """Akaike's criterion for small samples. The variance of the errors counts as a parameter."""
    k = len(found.coordinates) + 1
    if rows <= k + 1:
        return math.inf
    log_variance = math.log(found.misfit / rows) + 2 * math.log(found.units[0])
    return rows * log_variance + 2 * k + 2 * k * (k + 1) / (rows - k - 1)
