"""The one-reaction chemostat, with biomass x, substrate s and dilution rate D."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import casadi as ca

from chemobench.core import Equations, System
from chemobench.growth import GrowthLaw, Kinetics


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


@lru_cache(maxsize=256)
def biogas_system(kinetics: Kinetics) -> System:
    def equations(t: ca.SX, state: ca.SX, u: ca.SX, p: ca.SX) -> Equations:
        x, s = ca.vertsplit(state)
        mu = kinetics(s, x, p[1:, 0])
        return Equations(chemostat_rates(mu, x, s, u, s_in=p[0]), running=mu * x)

    return System.build(("x", "s"), ("D",), 1 + len(kinetics.parameters), equations)
