"""The fastest strategy under the paper's assumptions: a chain of peaks, each at a lower s than the last.

The total biomass B = x V grows at the rate mu, so the time taken is the integral of 1 / mu over log B, and the
pump only chooses V as a function of B. The switching function is zero at both ends of a bang arc exactly when the
arc's *gain* is: the integral over time of the derivative of log mu by V, at fixed B. The place to leave for a lower
peak is therefore the root of one scalar equation along the path that leads to it.
"""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from chemobench.arrays import Array
from chemobench.ocp.arcs import Kind
from chemobench.ode.integrate import Events, Options, integrate
from chemobench.simulation.settings import SIMULATION

from .settings import SETTINGS
from .strategy import Run, Strategy, Tank, fastest

_AT_THE_LEVEL = np.array([0.0, 0.0, 0.0, 1.0])


def best_chain(tank: Tank, start: Array, level: float) -> Run:
    """Return the fastest run that aims first at this peak. It may leave for any lower peak on the way."""
    staying = tank.run(start, Strategy((level,)))
    runs = [staying]
    for lower in (peak for peak in tank.reactor.peaks if peak < level):
        for state in _departures(tank, staying, lower):
            rest = best_chain(tank, state, lower).strategy
            runs.append(tank.run(start, staying.strategy.then(tank.biomass(state), rest)))
    return fastest(runs)


def _departures(tank: Tank, run: Run, peak: float) -> Iterator[Array]:
    """Yield the states of a run at which leaving for a lower peak is a local minimum of the time."""
    for path in (run.during(arc) for arc in tank.arcs(run) if arc.kind != Kind.MIN):
        times, states = path.t, path.states
        even = np.linspace(times[0], times[-1], SETTINGS.chain_probes)
        probes = np.unique(np.searchsorted(times, even).clip(max=len(times) - 1))
        gains = [_descent_gain(tank, states[k], peak) for k in probes]
        for (a, before), (b, after) in pairwise(zip(probes, gains, strict=True)):
            if before > 0 >= after:
                yield _root(tank, run.strategy, states[a], peak, {0.0: before, float(times[b] - times[a]): after})


def _descent_gain(tank: Tank, state: Array, peak: float) -> float:
    """Return the gain of the wait down to a peak. It is positive if more feed before the wait would save time."""
    if state[0] <= peak:
        return math.nan
    y, floors = np.append(state, 0.0), np.append(SIMULATION.floor * state, 1.0)
    events, step = Events(tank.events.bind(peak, tank.problem.parameters), _AT_THE_LEVEL), tank.problem.time_scale / 16
    integrate(tank.flows[0], y, 0.0, tank.limit, Options(SIMULATION.tolerance, floors, step, events=events))
    return float(y[-1])


def _root(tank: Tank, strategy: Strategy, start: Array, peak: float, ends: dict[float, float]) -> Array:
    """Return the state at which the descent's gain is zero, given its values at two times."""
    from scipy.optimize import brentq

    def gain(t: float) -> float:
        return ends[t] if t in ends else _descent_gain(tank, tank.simulate(start, strategy, t).state, peak)

    time = brentq(gain, 0, max(ends), xtol=SETTINGS.switch_tolerance * max(ends), disp=False)
    return tank.simulate(start, strategy, time).state
