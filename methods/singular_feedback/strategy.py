"""A fed-batch strategy, and the state feedback that carries it out."""

import math
from dataclasses import dataclass
from functools import lru_cache

import casadi as ca

from chemobench.core import Feedback, SwitchingLaw, System
from chemobench.growth import Kinetics
from chemobench.reactors.fed_batch import FedBatchModel, FedBatchReactor

FILL = math.inf  # a level that s never reaches, so that the pump runs flat out
CURVE = math.nan  # in place of a level where the law depends on biomass: the curve on which feed leaves mu unchanged


@dataclass(frozen=True)
class Strategy:
    """Apply the paper's feedback (62) to one level after another, and perhaps end by filling at full flow."""

    levels: tuple[float, ...]
    volumes: tuple[float, ...] = ()  # at which each level gives way to the next
    fill_from: float = math.inf  # the total biomass x V from which the pump runs flat out; unlike V, it always grows

    def after(self, level: float, volume: float) -> "Strategy":
        """Return the strategy that aims at another level up to a volume, and then follows this one."""
        return Strategy((level, *self.levels), (volume, *self.volumes), self.fill_from)

    def feedback(self, system: System, reactor: FedBatchReactor) -> Feedback:
        law = switching_law(system, reactor.growth.kinetics, len(self.levels))
        return Feedback(law, (reactor.q_max, self.fill_from, *self.levels, *self.volumes, *reactor.parameters))


@lru_cache(maxsize=64)
def switching_law(system: System, kinetics: Kinetics, n: int) -> SwitchingLaw:
    """The law for n levels. The pump is on or off; sliding on a level gives the singular flow (29), if it can."""

    def surfaces(t: ca.SX, state: ca.SX, y: ca.SX, q: ca.SX) -> list[ca.SX]:
        model = FedBatchModel(kinetics, state, q[2 * n + 1 :])
        hungry = [_hunger(model, level) for level in ca.vertsplit(q[2 : n + 2])]
        passed = [model.volume / q[n + 2 + k] - 1 for k in range(n - 1)]
        return [*hungry, *passed, model.x * model.volume / q[1] - 1, model.overfill]

    def control(t: ca.SX, state: ca.SX, y: ca.SX, q: ca.SX, above: ca.SX) -> ca.SX:
        feeding, filling, full = above[0], above[2 * n - 1], above[2 * n]
        for k in range(1, n):
            feeding = ca.if_else(above[n + k - 1], above[k], feeding)
        return q[0] * ca.fmax(feeding, filling) * (1 - full)

    return SwitchingLaw.build(system, 2 * n + 1 + system.n_parameters, control, surfaces)


def _hunger(model: FedBatchModel, level: ca.SX) -> ca.SX:
    """Return a number of about unit size that is positive where the pump should run."""
    if not model.kinetics.density_dependent:
        return 1 - model.s / level
    gain = model.feeding_gain
    return ca.if_else(ca.logic_or(level == FILL, model.mu <= 0), 1, gain / ca.hypot(gain, model.mu))
