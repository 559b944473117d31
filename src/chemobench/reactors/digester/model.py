"""The two-step digester AM1. Equation numbers are those of Dimitrova and Krastanov."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from chemobench.growth import GrowthLaw

STATES = ("s1", "x1", "s2", "x2")
NOT_A_DIGESTER = "it is made for the two-step digester AM1; use it on an am1 problem"


class Coefficients(NamedTuple):
    """Every constant of the model but those of its growth laws, as numbers or as symbols."""

    k1: Any  # COD used by a unit of acidogens
    k2: Any  # fatty acids made by a unit of acidogens
    k3: Any  # fatty acids used by a unit of methanogens
    k4: Any  # methane made by a unit of methanogens
    alpha: Any  # the fraction of the bacteria that the flow carries out
    s1_in: Any
    s2_in: Any

    def rates(self, mu1: Any, mu2: Any, state: Any, u: Any) -> tuple[Any, Any, Any, Any]:
        """Equation (1)."""
        s1, x1, s2, x2 = state
        return (
            u * (self.s1_in - s1) - self.k1 * mu1 * x1,
            (mu1 - self.alpha * u) * x1,
            u * (self.s2_in - s2) + self.k2 * mu1 * x1 - self.k3 * mu2 * x2,
            (mu2 - self.alpha * u) * x2,
        )

    def methane(self, mu2: Any, x2: Any) -> Any:
        """The methane flow Q, equation (2)."""
        return self.k4 * mu2 * x2

    def bod(self, s1: Any, s2: Any) -> Any:
        """The biological oxygen demand s, equation (4)."""
        return self.k2 / self.k1 * s1 + s2

    @property
    def bod_in(self) -> Any:
        return self.bod(self.s1_in, self.s2_in)

    @property
    def least_gain(self) -> Any:
        """The gain beta at and below which the feedback u = beta Q starves the plant, equation (6)."""
        return self.k3 / (self.k4 * self.bod_in)

    def steady_x1(self, s1: Any) -> Any:
        return (self.s1_in - s1) / (self.alpha * self.k1)

    def steady_x2(self, bod: Any) -> Any:
        return (self.bod_in - bod) / (self.alpha * self.k3)


@dataclass(frozen=True)
class Digester:
    """Acidogens x1 turn COD s1 into fatty acids s2, which methanogens x2 turn into methane.

    Its problems have the states `STATES`, the one output Q, and parameters that begin with those below.
    """

    coefficients: Coefficients
    growth1: GrowthLaw
    growth2: GrowthLaw
    bod_band: tuple[float, float] | None = None  # the band to steer into, if that is the goal

    @property
    def parameters(self) -> tuple[float, ...]:
        return (*self.coefficients, *self.growth1.values, *self.growth2.values)

    def methane(self, s2: Any, x2: Any) -> Any:
        """Return Q for numbers or arrays."""
        return self.coefficients.methane(self.growth2(s2, x2), x2)
