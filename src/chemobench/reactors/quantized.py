"""A chemostat whose gas flow is known only by region. Condition numbers are those of Mairet and Gouzé."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from chemobench.arrays import Array
from chemobench.growth import GrowthLaw
from chemobench.growth.checks import landmarks_of
from chemobench.roots import peaks, roots

from .chemostat.turnpike import find_turnpike


@dataclass(frozen=True)
class Sensor:
    """Regions of the output y, counted from 0, between rising thresholds.

    Two regions overlap on each side of their threshold by the fraction `overlap` of the narrower one's width.
    """

    thresholds: tuple[float, ...]
    overlap: float = 0.0

    @classmethod
    def equidistant(cls, regions: int, top: float, overlap: float = 0.0) -> "Sensor":
        return cls(tuple(top * (i / (regions - 1)) for i in range(1, regions)), overlap)

    @property
    def regions(self) -> int:
        return len(self.thresholds) + 1

    @property
    def lower(self) -> Array:
        """The least y of each region."""
        return np.append(0.0, self.thresholds - self._margins)

    @property
    def upper(self) -> Array:
        """The greatest y of each region. The top regular domain lies above `upper[-2]`."""
        return np.append(self.thresholds + self._margins, np.inf)

    @property
    def _margins(self) -> Array:
        widths = np.diff([0.0, *self.thresholds, np.inf])
        return np.asarray(self.overlap * np.minimum(widths[:-1], widths[1:]))


class Interval(NamedTuple):
    """An open interval of dilutions."""

    low: float
    high: float

    @property
    def empty(self) -> bool:
        return not self.low < self.high

    def holds(self, dilution: float) -> bool:
        return self.low < dilution < self.high


@dataclass(frozen=True)
class QuantizedChemostat:
    """Its problem has the states (s, x) and the one output y = alpha mu x.

    Every equilibrium lies on the line s + k x = s_in, so the design needs only functions of s along that line.
    """

    growth: GrowthLaw
    s_in: float
    k: float
    alpha: float
    set_point: float  # the dilution to work at, which is also the largest allowed
    sensor: Sensor

    def steady_biomass(self, s: ArrayLike) -> Array:
        biomass: Array = (self.s_in - np.asarray(s, dtype=float)) / self.k
        return biomass

    def steady_dilution(self, s: ArrayLike) -> Array:
        return self.growth(s, self.steady_biomass(s))

    def steady_output(self, s: ArrayLike) -> Array:
        return self.alpha * self.steady_dilution(s) * self.steady_biomass(s)

    def equilibria(self, dilution: float) -> list[float]:
        """Return s at each equilibrium with biomass: the stable s_a, and then the saddle s_b if there is one."""
        return roots(lambda s: self.steady_dilution(s) - dilution, 0, self.s_in, self._landmarks)

    def most_productive(self) -> float:
        """Return s at the equilibrium with the largest output."""
        best = find_turnpike(self.growth, self.s_in, 1 / self.k)
        return best.level if best else 0.0

    def admissible(self, region: int) -> Interval:
        """Return the dilutions that meet Conditions (5) and (6) in a region, or (5) and (7) in the top one.

        On the line, s' = (D - mu)(s_in - s). The conditions say that this points towards the set point wherever the
        region meets the line: D is above mu where s is low, and below it where s is high. So put, they fit any mu.
        """
        sensor, top = self.sensor, region == self.sensor.regions - 1
        ceiling = sensor.upper[region - top]
        working = self.equilibria(self.set_point)[0]
        inside = working if self.steady_output(working) > ceiling else self.most_productive()
        if not self.steady_output(inside) > ceiling:
            return Interval(np.inf, 0.0)
        low = max(self._crossings(ceiling, 0, inside), default=0.0)
        high = [min(self._crossings(y, inside, self.s_in), default=self.s_in) for y in (ceiling, sensor.lower[region])]
        # mu may dip between two peaks:
        high += peaks(lambda s: -self._slope(s), inside if top else high[0], high[1], self._landmarks)
        return Interval(float(self.steady_dilution(low)), float(self.steady_dilution(high).min()))

    def _crossings(self, level: float, low: float, high: float) -> list[float]:
        return roots(lambda s: self.steady_output(s) - level, low, high, self._landmarks)

    @property
    def _landmarks(self) -> tuple[float, ...]:
        return landmarks_of(self.growth, self.s_in)

    def _slope(self, s: Array) -> Array:
        x = self.steady_biomass(s)
        return self.growth(s, x, by_s=1) - self.growth(s, x, by_x=1) / self.k
