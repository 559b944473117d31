"""The one-reaction chemostat, with biomass x, substrate s and dilution rate D."""

from dataclasses import dataclass
from typing import Any

from chemobench.growth import GrowthLaw


@dataclass(frozen=True)
class Chemostat:
    """A chemostat run for its biogas, mu x. Its problems have the states (x, s) and the parameters below."""

    growth: GrowthLaw
    s_in: float
    d_max: float

    @property
    def parameters(self) -> tuple[float, ...]:
        return (self.s_in, *self.growth.values)


def chemostat_rates(mu: Any, x: Any, s: Any, dilution: Any, s_in: Any, consumption: Any = 1) -> tuple[Any, Any]:
    """Return x' and s'. `consumption` is the substrate used for a unit of biomass."""
    return (mu - dilution) * x, dilution * (s_in - s) - consumption * mu * x
