"""A fed-batch strategy, the state feedback that carries it out, and its run from any state."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import casadi as ca
import numpy as np

from chemobench.arrays import Array
from chemobench.compile.tape import Tape
from chemobench.core import Feedback, Problem, SwitchingLaw, System
from chemobench.growth import Kinetics
from chemobench.ocp.arcs import Arc, Arcs, Kind, classify, detect_arcs
from chemobench.reactors.fed_batch.model import FedBatchModel, FedBatchReactor
from chemobench.simulation.plant import plant_of
from chemobench.simulation.simulator import Simulation
from chemobench.simulation.trajectory import Trajectory

from .settings import SETTINGS

WAIT, FILL = 0.0, math.inf  # levels that s never reaches, so that the pump stays off or runs flat out
CURVE = -1.0  # in place of a peak where the growth law depends on biomass: the curve on which feed leaves mu unchanged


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
    """The feedback for n levels. The pump is on or off; sliding on a level gives the singular flow (29), if it can."""

    def surfaces(t: ca.SX, state: ca.SX, y: ca.SX, q: ca.SX) -> list[ca.SX]:
        model = FedBatchModel(kinetics, state, q[2 * n :])
        below = [_level_surface(model, q[1 + k]) for k in range(n)]
        passed = [model.x * model.volume / q[n + k] - 1 for k in range(1, n)]
        return [*below, *passed, model.overfill]

    def control(t: ca.SX, state: ca.SX, y: ca.SX, q: ca.SX, above: ca.SX) -> ca.SX:
        feeding = above[0]
        for k in range(1, n):
            feeding = ca.if_else(above[n + k - 1], above[k], feeding)
        return q[0] * feeding * (1 - above[2 * n - 1])

    return SwitchingLaw.build(system, 2 * n + system.n_parameters, control, surfaces)


def feeding_effect(model: FedBatchModel) -> ca.SX:
    """Return a number between -1 and 1 that is positive where feeding raises mu."""
    gain = model.feeding_gain
    return ca.if_else(model.mu > 0, gain / ca.hypot(gain, model.mu), 1)


def _level_surface(model: FedBatchModel, level: ca.SX) -> ca.SX:
    """Return a number of about unit size that is positive where the pump should run."""
    below = ca.if_else(level > WAIT, 1 - model.s / level, -1)
    return ca.if_else(level == CURVE, feeding_effect(model), below) if model.kinetics.density_dependent else below


@dataclass(frozen=True, eq=False)
class Run:
    """What a strategy does from some state."""

    strategy: Strategy
    time: float  # infinite if the target is missed
    path: Trajectory

    def during(self, arc: Arc) -> Trajectory:
        starts, lengths = self.path.samples[:, 0, 0], self.path.weights.sum(axis=1)
        lasting = lengths > SETTINGS.shortest_arc * self.path.samples[-1, -1, 0]
        return replace(self.path, samples=self.path.samples[lasting & (arc.start <= starts) & (starts < arc.end)])


def fastest(runs: list[Run]) -> Run:
    """Return the fastest run; of equals, the first."""
    least = min(run.time for run in runs)
    return next(run for run in runs if run.time <= least * (1 + SETTINGS.tie))


class Tank:
    """One problem's reactor, on which a strategy can be run from any state."""

    def __init__(self, problem: Problem, reactor: FedBatchReactor, limit: float) -> None:
        self.problem, self.reactor, self.limit = problem, reactor, limit
        flow, self.events = tank_tapes(problem.system, reactor.growth.kinetics)
        self.n_runs = 0
        self.flows = [flow.bind(rate, reactor.q_max, problem.parameters) for rate in (0, reactor.q_max)]  # off, on

    def run(self, start: Array, strategy: Strategy) -> Run:
        plant = self.simulate(start, strategy, self.limit)
        self.n_runs += 1
        return Run(strategy, plant.t if plant.entered else math.inf, plant.trajectory())

    def simulate(self, start: Array, strategy: Strategy, until: float) -> Simulation:
        plant = Simulation(replace(self.problem, start=tuple(start.tolist())))
        return plant.run(strategy.feedback(self.problem.system, self.reactor), until)

    def arcs(self, run: Run) -> Arcs:
        samples = run.path.samples
        breaks, flows = np.append(samples[:, 0, 0], samples[-1, -1, 0]), samples[:, samples.shape[1] // 2, -1]
        kinds = classify(flows <= 0, flows >= self.reactor.q_max, np.zeros(len(flows), bool), Kind.SINGULAR)
        return detect_arcs(breaks, kinds, SETTINGS.shortest_arc * breaks[-1])

    def biomass(self, state: Array) -> float:
        """Return the total biomass x V."""
        return float((state[2] if len(self.problem.start) == 3 else self.reactor.biomass(*state[:2])) * state[1])


class TankTapes(NamedTuple):
    """Maps from (t, state, gain, ...). The gain is q_max times the integral of the derivative of log mu by V."""

    flow: Tape  # (..., Q, q_max, parameters) -> rates
    events: Tape  # (..., level, parameters) -> gain, feeding effect, overfill, and the excess of s over the level


@lru_cache(maxsize=64)
def tank_tapes(system: System, kinetics: Kinetics) -> TankTapes:
    plant = plant_of(system)
    model = FedBatchModel(kinetics, plant.x, plant.p)
    gain, q_max, level = ca.SX.sym("gain"), ca.SX.sym("q_max"), ca.SX.sym("level")
    gaining = ca.if_else(model.mu > 0, q_max * model.feeding_gain / (model.mu * model.volume), 0)
    point = [plant.t, plant.x, gain]
    return TankTapes(
        Tape.record([*point, plant.u, q_max, plant.p], [*model.rates(plant.u), gaining]),
        Tape.record([*point, level, plant.p], [gain, feeding_effect(model), model.overfill, model.s / level - 1]),
    )
