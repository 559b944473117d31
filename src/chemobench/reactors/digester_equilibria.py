"""The steady states of AM1. They form one curve, along which the BOD rises from zero to that of the feed."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from chemobench.arrays import Array

from .digester import Digester
from .scan import peaks, roots

DIFFERENCE = 1e-5  # the relative step of a central difference, where truncation and rounding both cost about 1e-10
ROUNDING = 4e-16
SAFE_SHARE = 0.98  # of the dilution at which washout becomes stable: nearer to it, a small population hardly grows
_SHARES = np.linspace(0, 1, 17)[:, None]  # of the range of s1: enough to tell the roots of a law with a peak apart


class SteadyState(NamedTuple):
    """One equilibrium with living methanogens, or an array of them. x1 is zero if the acidogens are washed out."""

    s1: Any
    x1: Any
    s2: Any
    x2: Any
    u: Any
    bod: Any
    methane: Any

    @property
    def beta(self) -> Any:
        """The gain at which the feedback u = beta Q rests here."""
        return self.u / self.methane


def steady_curve(digester: Digester, bod: ArrayLike) -> SteadyState:
    """Return the equilibria at these levels of BOD, stable or not (Assumptions A5 and A8)."""
    c, levels = digester.coefficients, np.asarray(bod, dtype=float)
    s1 = _balanced_s1(digester, levels)
    s2, x2 = levels - c.bod(s1, 0), c.steady_x2(levels)
    mu2 = digester.growth2(s2, x2)
    return SteadyState(s1, c.steady_x1(s1), s2, x2, mu2 / c.alpha, levels, c.methane(mu2, x2))


def at_bod(digester: Digester, bod: float) -> SteadyState:
    return SteadyState(*(float(value[0]) for value in steady_curve(digester, [bod])))


def at_gain(digester: Digester, beta: float) -> SteadyState:
    """Return the equilibrium of the feedback u = beta Q, for a gain above the least."""
    c = digester.coefficients
    return at_bod(digester, c.bod_in * (1 - c.least_gain / beta))


def at_dilution(digester: Digester, u: float) -> SteadyState | None:
    """Return the working equilibrium of a constant dilution, or None if it washes the methanogens out."""
    levels = roots(lambda bod: steady_curve(digester, bod).u - u, 0, digester.coefficients.bod_in)
    return at_bod(digester, levels[0])._replace(u=u) if levels else None


def methane_peaks(digester: Digester) -> list[SteadyState]:
    """Return the local maxima of the steady methane flow."""

    def slope(bod: Array) -> Array:
        both = steady_curve(digester, np.concatenate([bod * (1 + DIFFERENCE), bod * (1 - DIFFERENCE)])).methane
        return np.asarray(both[: len(bod)] - both[len(bod) :])

    return [at_bod(digester, bod) for bod in peaks(slope, 0, digester.coefficients.bod_in)]


def best_steady_state(digester: Digester, u_min: float, u_max: float) -> SteadyState | None:
    """Return the equilibrium with most methane in a range of dilutions, or None if the range has none."""
    summits = methane_peaks(digester)
    inside = [peak for peak in summits if u_min <= peak.u <= u_max]
    if len(inside) == len(summits) == 1:
        return inside[0]
    ends = [end for u in (u_min, u_max) if (end := at_dilution(digester, u))]
    return max(inside + ends, key=lambda state: state.methane, default=None)


def safe_dilution(digester: Digester) -> float:
    """Return the dilution below which a trace of either population grows, so that neither can be washed out."""
    c = digester.coefficients
    return float(min(digester.growth1(c.s1_in) / c.alpha, at_bod(digester, c.bod_in).u))


def safe_range(digester: Digester, u_min: float, u_max: float) -> tuple[float, float]:
    """Return the part of a range of dilutions that keeps clear of washout, or its lower end if none does."""
    return u_min, max(u_min, min(u_max, SAFE_SHARE * safe_dilution(digester)))


def _balanced_s1(digester: Digester, bod: Array) -> Array:
    """Return the least s1 at which both populations grow equally fast, or s1_in if the acidogens never keep up."""
    c = digester.coefficients

    def lead(s1: Array) -> Array:
        mu2 = digester.growth2(np.maximum(bod - c.bod(s1, 0), 0), c.steady_x2(bod))
        return np.asarray(digester.growth1(s1, c.steady_x1(s1)) - mu2)

    grid = _SHARES * np.minimum(c.s1_in, bod / c.bod(1, 0))
    leads = lead(grid)
    first, columns = (leads > 0).argmax(axis=0), np.arange(len(bod))
    a, at_a, b, at_b = (table[row, columns] for row in (first - 1, first) for table in (grid, leads))
    with np.errstate(invalid="ignore", divide="ignore"):
        for _ in range(100):  # the Illinois method, on every bracket at once
            step = np.nan_to_num(at_b * (b - a) / (at_b - at_a), posinf=0, neginf=0) * (first > 0)
            if (np.abs(step) <= ROUNDING * b).all():
                break
            value = lead(b - step)
            crossed = (value > 0) != (at_b > 0)
            a, at_a = np.where(crossed, b, a), np.where(crossed, at_b, at_a / 2)
            b, at_b = b - step, value
    return np.where(first > 0, b, np.where(leads[0] > 0, 0.0, grid[-1]))
