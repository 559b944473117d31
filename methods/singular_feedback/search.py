"""Find the fastest strategy, by listing those that satisfy the maximum principle.

The total biomass B = x V grows at the rate mu, so the time taken is the integral of 1 / mu over log B, and the
pump only chooses V as a function of B. The switching function is zero at both ends of a bang arc between two
switches exactly when the arc's *gain* is: the integral over time of the derivative of log mu by V, at fixed B.
Each switch is therefore the root of one scalar equation along the path that leads to it.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from itertools import pairwise
from typing import NamedTuple

import casadi as ca
import numpy as np

from chemobench.arrays import Array
from chemobench.core import FirstEntry, OpenLoop, Problem, System
from chemobench.growth import Kinetics
from chemobench.numerics.closed_loop import plant_of
from chemobench.numerics.simulation import Simulation
from chemobench.numerics.tape import Tape
from chemobench.numerics.trajectory import Trajectory
from chemobench.reactors.fed_batch import FedBatchModel, FedBatchReactor
from chemobench.reactors.fed_batch_assumptions import strong_pump

from .strategy import FILL, Strategy

PROBES = 7  # on each arc. Along a held peak the gain changes sign at most as often as mu' does below that peak.
TIE = 1e-12  # a relative saving of time that is only rounding
SWITCH_TOLERANCE = 1e-12  # of the arc's duration: the time is first order in a switch that aims at the target's corner
WAIT, HOLD, FEED = 0, 1, 2
PUMP_OFF = OpenLoop.constant(0.0)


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
        lasting = samples[samples[:, -1, 0] - samples[:, 0, 0] > 10 * TIE * samples[-1, -1, 0]]
        flows = lasting[:, lasting.shape[1] // 2, -1]
        kinds = (flows > 0).astype(int) + (flows >= self.q_max)
        cuts = [*np.flatnonzero(np.diff(kinds, prepend=-1)).tolist(), len(kinds)]
        return [Arc(int(kinds[a]), replace(self.path, samples=lasting[a:b])) for a, b in pairwise(cuts)]

    @property
    def saturates(self) -> bool:
        """Whether s falls although the pump runs flat out."""
        return any(arc.kind == FEED and (np.diff(arc.path.step_states[..., 0]) < 0).any() for arc in self.arcs)


def fastest(runs: list[Run]) -> Run:
    """Return the fastest run; of equals, the first."""
    least = min(run.time for run in runs)
    return next(run for run in runs if run.time <= least * (1 + TIE))


class Search:
    """The strategies of one problem. Every start is a state of that problem's system."""

    def __init__(self, problem: Problem, reactor: FedBatchReactor, horizon: FirstEntry) -> None:
        self.problem, self.reactor, self.limit = problem, reactor, horizon.limit
        self._observe = observer(problem.system, reactor.growth.kinetics).bind(problem.parameters)

    def run(self, start: Array, strategy: Strategy) -> Run:
        plant = self._simulate(start, strategy, self.limit)
        return Run(strategy, plant.t if plant.entered else math.inf, plant.trajectory(), self.reactor.q_max)

    def best_from(self, start: Array, level: float) -> Run:
        """Return the fastest run that aims first at this level. It may leave for any lower peak on the way."""
        staying = self.run(start, Strategy((level,)))
        runs = [self._finished(start, staying)]
        for lower in (peak for peak in self.reactor.peaks if peak < level):
            for state in self._switches(staying, (FEED, HOLD), partial(self._regret, peak=lower)):
                rest = self.best_from(state, lower).strategy
                runs.append(self.run(start, rest.after(level, float(state[1]))))
        return fastest(runs)

    def _finished(self, start: Array, staying: Run) -> Run:
        """Start the last filling early where that pays: the pump will saturate, or the level is below s_ref."""
        if not (staying.saturates or (staying.arcs and staying.arcs[-1].kind != WAIT)):
            return staying
        runs = [staying]
        for state in self._switches(staying, (WAIT, HOLD), self._lateness, or_at_once=True):
            biomass = float(self._observe(0.0, state)[1])
            runs.append(self.run(start, replace(staying.strategy, fill_from=biomass)))
        return fastest(runs)

    def _regret(self, state: Array, peak: float) -> float:
        """Return a number that is positive if less feed before the descent to a lower peak would save time."""
        if state[0] <= peak:
            return math.nan
        descent = self._descent(state, peak)
        arrival = descent.step_states[-1, -1]
        if peak in self._safe_peaks or self._lateness(arrival) < 0:
            return -self._gain(descent)
        # The last filling cuts the descent short.
        arcs = self._finished(state, self.run(state, Strategy((peak,)))).arcs
        return -self._gain(arcs[0].path) if arcs and arcs[0].kind == WAIT else math.nan

    def _descent(self, state: Array, level: float) -> Trajectory:
        """Return the batch phase down to a level: the whole problem of a tank that is full already."""
        batch = replace(self.reactor, s_ref=level, v_max=float(state[1]))
        plant = Simulation(replace(self.problem, start=tuple(state.tolist()), parameters=batch.parameters))
        return plant.run(PUMP_OFF, self.limit).trajectory()

    @cached_property
    def _safe_peaks(self) -> list[float]:
        """The peaks that can be held until the tank is full, with a wait to follow."""
        reactor = self.reactor
        return [peak for peak in reactor.peaks if peak > reactor.s_ref and strong_pump(reactor, [peak]).holds]

    def _lateness(self, state: Array) -> float:
        """Return a number that is positive if the last filling should have begun before this state."""
        arcs = self.run(state, Strategy((FILL,))).arcs
        feeding = arcs[0].path if arcs and arcs[0].kind == FEED else None
        s_full, gain = (feeding.step_states[-1, -1, 0], self._gain(feeding)) if feeding else (state[0], -math.inf)
        return max(1 - float(s_full) / self.reactor.s_ref, gain)

    def _gain(self, arc: Trajectory) -> float:
        points = arc.samples[..., : 1 + len(self.problem.start)]
        rates = self._observe.map(points.reshape(-1, points.shape[-1]))[:, 0]
        return float(arc.weights.ravel() @ np.nan_to_num(rates, posinf=0.0, neginf=0.0))

    def _switches(
        self, run: Run, kinds: tuple[int, ...], excess: Callable[[Array], float], or_at_once: bool = False
    ) -> Iterator[Array]:
        """Yield the states where `excess` turns positive, on arcs of these kinds that begin short of a full tank."""
        for kind, path in run.arcs:
            times, states = path.t, path.states
            if kind not in kinds or states[0, 1] >= self.reactor.v_max * (1 - TIE):
                continue
            probes = np.unique(
                np.searchsorted(times, np.linspace(times[0], times[-1], PROBES)).clip(max=len(times) - 1)
            )
            values = [excess(states[k]) for k in probes]
            if or_at_once and values[0] >= 0:
                yield states[0]
            for (a, before), (b, after) in pairwise(zip(probes, values, strict=True)):
                if before < 0 <= after:
                    yield self._root(run.strategy, states[a], times[b] - times[a], excess, (before, after))

    def _root(
        self, strategy: Strategy, start: Array, span: float, excess: Callable[[Array], float], ends: tuple[float, float]
    ) -> Array:
        from scipy.optimize import brentq

        def at(t: float) -> float:
            if t in (0, span):
                return ends[t > 0]
            return float(np.nan_to_num(excess(self._simulate(start, strategy, t).state)))

        return self._simulate(start, strategy, brentq(at, 0, span, xtol=SWITCH_TOLERANCE * span, disp=False)).state

    def _simulate(self, start: Array, strategy: Strategy, until: float) -> Simulation:
        plant = Simulation(replace(self.problem, start=tuple(start.tolist())))
        return plant.run(strategy.feedback(self.problem.system, self.reactor), until)


@lru_cache(maxsize=64)
def observer(system: System, kinetics: Kinetics) -> Tape:
    """The map from (t, state, parameters) to the integrand of the gain, and the total biomass."""
    plant = plant_of(system)
    model = FedBatchModel(kinetics, plant.x, plant.p)
    integrand = model.feeding_gain / (model.mu * model.volume)
    return Tape.record([plant.t, plant.x, plant.p], [ca.vertcat(integrand, model.x * model.volume)])
