"""A band of BOD in AM1, and the two parallelograms that every control between its edges keeps invariant.

The examples use this `digester`, the `reactor` of an am1 problem:

>>> start = {"s1": 5, "x1": 0.3, "s2": 40, "x2": 0.03}
>>> digester = chemobench.problem("am1-average", start=start, u_min=0.05, u_max=1.2).build().reactor
"""

from dataclasses import dataclass
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import AfterValidator, BeforeValidator

from chemobench.arrays import Array
from chemobench.case_cache import case_cache
from chemobench.errors import InputError
from chemobench.inputs import Positive
from chemobench.roots import scan_points

from .equilibria import SteadyState, at_bod, steady_curve
from .model import Coefficients, Digester


class Parallelogram(NamedTuple):
    """L(low, high) in the plane of a substrate s and its biomass x. Two of its corners are equilibria.

    This is equation (13), whose fourth line repeats a corner in print. `low` and `high` bound s, `feed` is s in the
    feed, `k` the substrate used for a unit of x, and `alpha` the fraction of x that leaves with the flow.

    >>> Parallelogram(low=1, high=2, feed=7, k=10, alpha=0.5).mass(1)
    13.0
    """

    low: Any
    high: Any
    feed: Any
    k: Any
    alpha: Any

    def mass(self, s: Any) -> Any:
        """Return s + k x at the equilibrium with the substrate `s`."""
        return s + (self.feed - s) / self.alpha

    def excess(self, s: Any, x: Any) -> list[Any]:
        """Return how far (`s`, `x`) is beyond each side, in widths of the parallelogram. None is positive inside."""
        across = (s - self.low) / (self.high - self.low)
        up = (s + self.k * x - self.mass(self.high)) / (self.mass(self.low) - self.mass(self.high))
        return [-across, across - 1, -up, up - 1]

    def corners(self) -> Array:
        """Return the corners (s, x) in order round the edge, as an array of shape (4, 2)."""
        s = np.array([self.low, self.low, self.high, self.high])
        return np.column_stack([s, (self.mass(np.roll(s, 1)) - s) / self.k])


def parallelograms(c: Coefficients, s1_band: Any, bod_band: Any) -> tuple[Parallelogram, Parallelogram]:
    """Return those in (s1, x1) and in (BOD, x2) for the coefficients `c`, and `s1_band` and `bod_band` as (low, high).

    >>> parallelograms(digester.coefficients, (2, 3), (12, 20))[1].corners()[:, 0].tolist()
    [12.0, 12.0, 20.0, 20.0]
    """
    return (
        Parallelogram(s1_band[0], s1_band[1], c.s1_in, c.k1, c.alpha),
        Parallelogram(bod_band[0], bod_band[1], c.bod_in, c.k3, c.alpha),
    )


@dataclass(frozen=True)
class Band:
    """The equilibria at the `low` edge of a band, at its `middle` and at its `high` edge (Assumptions A8 and A9).

    >>> band_of(digester, (12, 20)).middle.bod
    16.0
    """

    low: SteadyState
    middle: SteadyState
    high: SteadyState

    def parallelograms(self, c: Coefficients) -> tuple[Parallelogram, Parallelogram]:
        """Return those in (s1, x1) and in (BOD, x2), given the digester's coefficients `c`."""
        return parallelograms(c, (self.low.s1, self.high.s1), (self.low.bod, self.high.bod))


def _check_pair(band: Any) -> Any:
    if not isinstance(band, list | tuple | np.ndarray) or len(band) != 2:
        raise InputError(f"must be two numbers, [low, high], not {band!r}")
    return band


def _check_order(band: tuple[float, float]) -> tuple[float, float]:
    if not band[0] < band[1]:
        raise InputError(f"the band [{band[0]:g}, {band[1]:g}] is empty; give [low, high] with low below high")
    return band


BodBand = Annotated[tuple[Positive, Positive], BeforeValidator(_check_pair), AfterValidator(_check_order)]


@case_cache
def band_of(digester: Digester, bod_band: tuple[float, float]) -> Band:
    """Return the `digester`'s equilibria for a `bod_band` (low, high), or raise `InputError` unless all are stable.

    >>> round(band_of(digester, (12, 20)).middle.u, 4)
    0.6869
    """
    low, high = _check_order(bod_band)
    feed = digester.coefficients.bod_in
    if high >= feed:
        fault = f"no equilibrium has a BOD of {high:g}, for the feed has only {feed:.6g}"
    elif (curve := steady_curve(digester, np.linspace(low, high, 65))).x1.min() <= 0:
        fault = f"no equilibrium with living acidogens has a BOD near {curve.bod[curve.x1.argmin()]:.3g} (washout)"
    elif not (rising := np.diff(curve.u) > 0).all():
        fault = f"no stable equilibrium has a BOD near {curve.bod[rising.argmin()]:.3g}, where growth is inhibited"
    else:
        return Band(*(at_bod(digester, bod) for bod in (low, (low + high) / 2, high)))
    raise InputError(f"key 'bod_band': {fault}; choose a band below {_highest_stable_bod(digester):.3g}")


def outside_band(digester: Digester, rest: SteadyState, setting: Literal["u", "beta"]) -> str:
    """Say so if an equilibrium misses the digester's own band, and which values of the setting would not."""
    if not digester.bod_band or digester.bod_band[0] < rest.bod < digester.bod_band[1]:
        return ""
    band = band_of(digester, digester.bod_band)
    own, low, high = (f"{getattr(each, setting):.6g}" for each in (rest, band.low, band.high))
    needs = f"{setting} between {low} and {high}"
    return f"{setting} = {own} rests at a BOD of {rest.bod:.6g}, outside the band, which needs {needs}"


def _highest_stable_bod(digester: Digester) -> float:
    curve = steady_curve(digester, scan_points(0, digester.coefficients.bod_in))
    stable = np.append((np.diff(curve.u) > 0) & (curve.x1[1:] > 0), False)
    return float(curve.bod[max(int(stable.argmin()) - 1, 0)])
