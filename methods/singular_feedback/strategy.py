"""A fed-batch strategy, and the state feedback that carries it out."""

import math
from dataclasses import dataclass
from functools import lru_cache

import casadi as ca

from chemobench.core import Feedback, SwitchingLaw, System
from chemobench.growth import Kinetics
from chemobench.reactors.fed_batch import FedBatchModel, FedBatchReactor

STARVE, FILL = 0.0, math.inf  # levels that s never reaches, so that the pump stays off or runs flat out
CURVE = -1.0  # in place of a peak where the law depends on biomass: the curve on which feed leaves mu unchanged


@dataclass(frozen=True)
class Strategy:
    """Apply the paper's feedback (62) to one level after another."""

    levels: tuple[float, ...]
    biomasses: tuple[float, ...] = ()  # the total x V at which each level gives way; unlike V, it always grows

    def then(self, biomass: float, rest: "Strategy") -> "Strategy":
        """Return the strategy that follows this one up to a total biomass, and another from there."""
        return Strategy(self.levels + rest.levels, (*self.biomasses, biomass, *rest.biomasses))

    def feedback(self, system: System, reactor: FedBatchReactor) -> Feedback:
        law = switching_law(system, reactor.growth.kinetics, len(self.levels))
        return Feedback(law, (reactor.q_max, *self.levels, *self.biomasses, *reactor.parameters))


@lru_cache(maxsize=64)
def switching_law(system: System, kinetics: Kinetics, n: int) -> SwitchingLaw:
    """The law for n levels. The pump is on or off; sliding on a level gives the singular flow (29), if it can."""

    def surfaces(t: ca.SX, state: ca.SX, y: ca.SX, q: ca.SX) -> list[ca.SX]:
        model = FedBatchModel(kinetics, state, q[2 * n :])
        hungry = [_hunger(model, q[1 + k]) for k in range(n)]
        passed = [model.x * model.volume / q[n + k] - 1 for k in range(1, n)]
        return [*hungry, *passed, model.overfill]

    def control(t: ca.SX, state: ca.SX, y: ca.SX, q: ca.SX, above: ca.SX) -> ca.SX:
        feeding = above[0]
        for k in range(1, n):
            feeding = ca.if_else(above[n + k - 1], above[k], feeding)
        return q[0] * feeding * (1 - above[2 * n - 1])

    return SwitchingLaw.build(system, 2 * n + system.n_parameters, control, surfaces)


def appetite(model: FedBatchModel) -> ca.SX:
    """Return a number between -1 and 1 that is positive where feeding raises mu."""
    gain = model.feeding_gain
    return ca.if_else(model.mu > 0, gain / ca.hypot(gain, model.mu), 1)


def _hunger(model: FedBatchModel, level: ca.SX) -> ca.SX:
    """Return a number of about unit size that is positive where the pump should run."""
    below = ca.if_else(level > STARVE, 1 - model.s / level, -1)
    return ca.if_else(level == CURVE, appetite(model), below) if model.kinetics.density_dependent else below
