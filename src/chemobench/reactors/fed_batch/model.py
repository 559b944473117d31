"""The fed-batch reactor of Rapaport and Dochain, with substrate s, volume V, biomass x and feed rate Q."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import casadi as ca

from chemobench.core import Equations, System
from chemobench.growth import GrowthLaw, Kinetics
from chemobench.growth.checks import landmarks_of
from chemobench.reactors.chemostat.model import chemostat_rates
from chemobench.roots import NEAREST, peaks


@dataclass(frozen=True)
class FedBatchReactor:
    """A tank to be filled and cleaned. Its problems have the states (s, V), perhaps then x, and x as their output."""

    growth: GrowthLaw
    s_in: float
    s_ref: float
    v_max: float
    q_max: float
    m0: float  # V (x / yield + s - s_in), which no control changes
    biomass_yield: float = 1.0

    @property
    def parameters(self) -> tuple[float, ...]:
        return (self.s_in, self.s_ref, self.v_max, self.m0, self.biomass_yield, *self.growth.values)

    @cached_property
    def peaks(self) -> tuple[float, ...]:
        """The local maxima of mu in (0, s_in), in order. A law that depends on biomass has no fixed ones."""
        if self.growth.density_dependent:
            return ()
        return tuple(peaks(lambda s: self.growth(s, by_s=1), 0.0, self.s_in, landmarks_of(self.growth, self.s_in)))

    @property
    def rises_at_the_feed(self) -> bool:
        """Whether s_in itself is a local maximum of mu."""
        return bool(self.growth(self.s_in * (1 - NEAREST), by_s=1) > 0)

    def biomass(self, s: Any, volume: Any) -> Any:
        return _biomass(s, volume, self.s_in, self.m0, self.biomass_yield)

    def holding_flow(self, s: Any, volume: Any) -> Any:
        """Return the feed rate that keeps s where it is: equation (29)."""
        x = self.biomass(s, volume)
        return self.growth(s, x) * x * volume / (self.biomass_yield * (self.s_in - s))


class FedBatchModel:
    """The reactor's equations on symbols. Given only (s, V), it takes x from the conserved mass."""

    def __init__(self, kinetics: Kinetics, state: Any, p: Any) -> None:
        self.s_in, self.s_ref, self.v_max, m0, self.biomass_yield = (p[k] for k in range(5))
        self.s, self.volume, self.n_states = state[0], state[1], state.numel()
        self.x = state[2] if self.n_states == 3 else _biomass(self.s, self.volume, self.s_in, m0, self.biomass_yield)
        self.kinetics, self.values = kinetics, p[5:, 0]
        self.mu = kinetics(self.s, self.x, self.values)

    def rates(self, flow: Any) -> list[Any]:
        """Equations (2) to (4): a chemostat whose dilution rate is Q / V, and which keeps its outflow."""
        x_rate, s_rate = chemostat_rates(self.mu, self.x, self.s, flow / self.volume, self.s_in, 1 / self.biomass_yield)
        return [s_rate, flow, x_rate][: self.n_states]

    @property
    def feeding_gain(self) -> Any:
        """V times the derivative of mu by V when feed is added at once. It is zero on a singular arc: equation (30)."""
        s, x, values = ca.SX.sym("s"), ca.SX.sym("x"), self.values
        state = ca.vertcat(s, x)
        gain = ca.jtimes(self.kinetics(s, x, values), state, ca.vertcat(self.s_in - s, -x))
        return ca.substitute(gain, state, ca.vertcat(self.s, self.x))

    @property
    def overfill(self) -> Any:
        return self.volume / self.v_max - 1

    @property
    def excess_substrate(self) -> Any:
        return self.s / self.s_ref - 1


@lru_cache(maxsize=256)
def fed_batch_system(kinetics: Kinetics, states: tuple[str, ...]) -> System:
    def equations(t: ca.SX, state: ca.SX, u: ca.SX, p: ca.SX) -> Equations:
        model = FedBatchModel(kinetics, state, p)
        return Equations(
            model.rates(u),
            running=1,
            end_equal=[model.overfill],  # V never falls, so this keeps it below v_max too
            end_below=[model.excess_substrate],
            outputs={"x": model.x},
        )

    return System.build(states, ("Q",), 5 + len(kinetics.parameters), equations)


def _biomass(s: Any, volume: Any, s_in: Any, m0: Any, biomass_yield: Any) -> Any:
    """Equation (25)."""
    return biomass_yield * (m0 / volume + s_in - s)
