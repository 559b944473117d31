"""Try strategies out, from any state of a problem."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import NamedTuple

import casadi as ca
import numpy as np

from chemobench.arrays import Array
from chemobench.core import Problem, System
from chemobench.growth import Kinetics
from chemobench.numerics.closed_loop import plant_of
from chemobench.numerics.simulation import Simulation
from chemobench.numerics.tape import Tape
from chemobench.numerics.trajectory import Trajectory
from chemobench.reactors.fed_batch import FedBatchModel, FedBatchReactor

from .strategy import Strategy, appetite

TIE = 1e-12  # a relative saving of time that is only rounding
BRIEF = 1e-9  # a step shorter than this share of the run only settles the state on a surface
WAIT, HOLD, FEED = 0, 1, 2


class Arc(NamedTuple):
    kind: int
    path: Trajectory


@dataclass(frozen=True, eq=False)
class Run:
    """What a strategy does from some state."""

    strategy: Strategy
    time: float  # infinite if the target is missed
    path: Trajectory
    q_max: float

    @cached_property
    def arcs(self) -> list[Arc]:
        samples = self.path.samples
        lasting = samples[samples[:, -1, 0] - samples[:, 0, 0] > BRIEF * samples[-1, -1, 0]]
        flows = lasting[:, lasting.shape[1] // 2, -1]
        kinds = (flows > 0).astype(int) + (flows >= self.q_max)
        cuts = [*np.flatnonzero(np.diff(kinds, prepend=-1)).tolist(), len(kinds)]
        return [Arc(int(kinds[a]), replace(self.path, samples=lasting[a:b])) for a, b in pairwise(cuts)]


def fastest(runs: list[Run]) -> Run:
    """Return the fastest run; of equals, the first."""
    least = min(run.time for run in runs)
    return next(run for run in runs if run.time <= least * (1 + TIE))


class Tank:
    """One problem's reactor, on which a strategy can be run from any state."""

    def __init__(self, problem: Problem, reactor: FedBatchReactor, limit: float) -> None:
        self.problem, self.reactor, self.limit = problem, reactor, limit
        self.tapes = tank_tapes(problem.system, reactor.growth.kinetics)

    def run(self, start: Array, strategy: Strategy) -> Run:
        plant = self.simulate(start, strategy, self.limit)
        return Run(strategy, plant.t if plant.entered else math.inf, plant.trajectory(), self.reactor.q_max)

    def simulate(self, start: Array, strategy: Strategy, until: float) -> Simulation:
        plant = Simulation(replace(self.problem, start=tuple(start.tolist())))
        return plant.run(strategy.feedback(self.problem.system, self.reactor), until)

    def biomass(self, state: Array) -> float:
        """Return the total biomass x V."""
        return float((state[2] if len(self.problem.start) == 3 else self.reactor.biomass(*state[:2])) * state[1])


class TankTapes(NamedTuple):
    """Maps from (t, state, gain, ...). The gain is q_max times the integral of the derivative of log mu by V."""

    flow: Tape  # (..., Q, q_max, parameters) -> rates
    guards: Tape  # (..., level, parameters) -> gain, appetite, overfill, and the relative excess of s over the level


@lru_cache(maxsize=64)
def tank_tapes(system: System, kinetics: Kinetics) -> TankTapes:
    plant = plant_of(system)
    model = FedBatchModel(kinetics, plant.x, plant.p)
    gain, q_max, level = ca.SX.sym("gain"), ca.SX.sym("q_max"), ca.SX.sym("level")
    gaining = ca.if_else(model.mu > 0, q_max * model.feeding_gain / (model.mu * model.volume), 0)
    point = [plant.t, plant.x, gain]
    return TankTapes(
        Tape.record([*point, plant.u, q_max, plant.p], [*model.rates(plant.u), gaining]),
        Tape.record([*point, level, plant.p], [gain, appetite(model), model.overfill, model.s / level - 1]),
    )
