"""The steady states of AM1. They form one curve, along which the BOD rises from zero to that of the feed.

The examples use this `digester`, the `reactor` of an am1 problem:

>>> start = {"s1": 5, "x1": 0.3, "s2": 40, "x2": 0.03}
>>> digester = chemobench.problem("am1-average", start=start, u_min=0.05, u_max=1.2).build().reactor
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from chemobench.arrays import Array
from chemobench.roots import peaks, roots

from .model import Digester

DIFFERENCE = 1e-5  # the relative step of a central difference, where truncation and rounding both cost about 1e-10
ROUNDING = 4e-16
SAFE_FRACTION = 0.98  # of the dilution at which washout becomes stable: nearer, a small population hardly grows
_FRACTIONS = np.linspace(0, 1, 17)[:, None]  # of the range of s1: enough to tell the roots of a law with a peak apart


class SteadyState(NamedTuple):
    """One equilibrium with living methanogens, or arrays of them: the states `s1`, `x1`, `s2` and `x2`, the dilution
    rate `u`, the `bod` and the `methane` flow. x1 is zero if the acidogens are washed out.

    >>> round(at_dilution(digester, 0.8).s1, 4)
    3.55
    """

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
    """Return the `digester`'s equilibria, stable or not (A5 and A8), at each `bod`. It and each field have shape (n,).

    >>> steady_curve(digester, [12, 16, 20]).u.round(3).tolist()
    [0.573, 0.687, 0.777]
    """
    c, levels = digester.coefficients, np.asarray(bod, dtype=float)
    s1 = _balanced_s1(digester, levels)
    s2, x2 = levels - c.bod(s1, 0), c.steady_x2(levels)
    mu2 = digester.growth2(s2, x2)
    return SteadyState(s1, c.steady_x1(s1), s2, x2, mu2 / c.alpha, levels, c.methane(mu2, x2))


def at_bod(digester: Digester, bod: float) -> SteadyState:
    """Return the `digester`'s equilibrium, stable or not, at a `bod` between zero and that of the feed.

    >>> u = at_bod(digester, 16).u
    """
    return SteadyState(*(float(value[0]) for value in steady_curve(digester, [bod])))


def at_gain(digester: Digester, beta: float) -> SteadyState:
    """Return the `digester`'s equilibrium under the feedback u = `beta` Q, for a gain above the least.

    >>> rest = at_gain(digester, 2 * digester.coefficients.least_gain)
    """
    c = digester.coefficients
    return at_bod(digester, c.bod_in * (1 - c.least_gain / beta))


def at_dilution(digester: Digester, u: float) -> SteadyState | None:
    """Return the `digester`'s working equilibrium at the dilution rate `u`, or None if the methanogens wash out.

    >>> rest = at_dilution(digester, 0.8)
    """
    levels = roots(lambda bod: steady_curve(digester, bod).u - u, 0, digester.coefficients.bod_in)
    return at_bod(digester, levels[0])._replace(u=u) if levels else None


def methane_peaks(digester: Digester) -> list[SteadyState]:
    """Return the local maxima of the `digester`'s steady methane flow.

    >>> (peak,) = methane_peaks(digester)
    """

    def slope(bod: Array) -> Array:
        both = steady_curve(digester, np.concatenate([bod * (1 + DIFFERENCE), bod * (1 - DIFFERENCE)])).methane
        return np.asarray(both[: len(bod)] - both[len(bod) :])

    return [at_bod(digester, bod) for bod in peaks(slope, 0, digester.coefficients.bod_in)]


def best_steady_state(digester: Digester, u_min: float, u_max: float) -> SteadyState | None:
    """Return the `digester`'s equilibrium with most methane for u from `u_min` to `u_max`, or None if there is none.

    >>> round(best_steady_state(digester, 0.05, 1.2).u, 4)
    0.8977
    """
    summits = methane_peaks(digester)
    inside = [peak for peak in summits if u_min <= peak.u <= u_max]
    if len(inside) == len(summits) == 1:
        return inside[0]
    ends = [end for u in (u_min, u_max) if (end := at_dilution(digester, u))]
    return max(inside + ends, key=lambda state: state.methane, default=None)


def safe_dilution(digester: Digester) -> float:
    """Return the dilution rate below which a trace of either population grows in the `digester`: none can wash out.

    >>> u_safe = safe_dilution(digester)
    """
    c = digester.coefficients
    return float(min(digester.growth1(c.s1_in) / c.alpha, at_bod(digester, c.bod_in).u))


def safe_range(digester: Digester, u_min: float, u_max: float) -> tuple[float, float]:
    """Return the part of [`u_min`, `u_max`] that keeps the `digester` clear of washout, or u_min twice if none does.

    >>> u_low, u_high = safe_range(digester, 0.05, 1.2)
    """
    return u_min, max(u_min, min(u_max, SAFE_FRACTION * safe_dilution(digester)))


def _balanced_s1(digester: Digester, bod: Array) -> Array:
    """Return the least s1 at which both populations grow equally fast, or s1_in if the acidogens never keep up."""
    c = digester.coefficients

    def lead(s1: Array) -> Array:
        mu2 = digester.growth2(np.maximum(bod - c.bod(s1, 0), 0), c.steady_x2(bod))
        return np.asarray(digester.growth1(s1, c.steady_x1(s1)) - mu2)

    grid = _FRACTIONS * np.minimum(c.s1_in, bod / c.bod(1, 0))
    leads = lead(grid)
    first, columns = (leads > 0).argmax(axis=0), np.arange(len(bod))
    a, at_a, b, at_b = (table[row, columns] for row in (first - 1, first) for table in (grid, leads))
    with np.errstate(invalid="ignore", divide="ignore"):
        # The Illinois method of `roots`, on all brackets at once: a call of mu costs more than 400 of its values.
        for _ in range(100):
            step = np.nan_to_num(at_b * (b - a) / (at_b - at_a), posinf=0, neginf=0) * (first > 0)
            if (np.abs(step) <= ROUNDING * b).all():
                break
            value = lead(b - step)
            crossed = (value > 0) != (at_b > 0)
            a, at_a = np.where(crossed, b, a), np.where(crossed, at_b, at_a / 2)
            b, at_b = b - step, value
    return np.where(first > 0, b, np.where(leads[0] > 0, 0.0, grid[-1]))
