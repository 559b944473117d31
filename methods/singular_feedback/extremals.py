"""The fastest strategy where the paper's assumptions fail, by listing the extremals.

From any switch on, the maximum principle runs the pump exactly while the gain (see `chains`) is negative. All that
is free is when to switch first, and when to leave each singular arc. Each such choice is one number, and the events
that follow it change their order just where the extremal joins a singular arc or meets the target.
Bisection on that order finds them.
"""

import math
from collections.abc import Callable, Iterator
from enum import IntEnum
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from chemobench.arrays import Array
from chemobench.ocp.arcs import Kind
from chemobench.ode.integrate import Events, Options, integrate
from chemobench.ode.settings import STEP
from chemobench.simulation.settings import SIMULATION

from .settings import SETTINGS
from .strategy import CURVE, FILL, WAIT, Run, Strategy, Tank, fastest


class Event(IntEnum):
    """What an extremal meets. The first four are the event functions of `TankTapes`."""

    SWITCH = 0
    TURN = 1  # the effect of feeding on mu changes sign, at a peak or a trough
    FULL = 2
    LOST = 3
    CLEAN = 4  # full, with s at most s_ref


WITHIN = {Event.SWITCH, Event.TURN}  # the others end an extremal


class Waypoint(NamedTuple):
    """A state, with the time and the strategy that lead to it."""

    t: float
    state: Array
    strategy: Strategy


class Shot(NamedTuple):
    """The extremal that leaves an arc after a fraction of it."""

    fraction: float
    events: tuple[Event, ...]
    places: tuple[Waypoint, ...]


class Extremals:
    def __init__(self, tank: Tank, known: list[Run]) -> None:
        self.tank, self.best = tank, fastest(known)
        problem, reactor = tank.problem, tank.reactor
        self._start = np.array(problem.start)
        self._floor = SETTINGS.min_substrate * min([reactor.s_ref, *reactor.peaks])
        self._functions = tank.events.bind(self._floor, problem.parameters)
        self._step = problem.time_scale / 16
        self._held: list[Array] = []  # log B, t and s along each singular arc that has been searched

    def search(self) -> Run:
        self._hold(Waypoint(0.0, self._start, Strategy(())))
        for level in (WAIT, FILL):
            self._first_arc(level)
        return self.best

    def _first_arc(self, level: float) -> None:
        """A first switch is possible while the arc raises mu, and such a stretch ends on a peak."""
        place, feeding = Waypoint(0.0, self._start, Strategy((level,))), level == FILL
        raises_mu = bool(self._functions(0.0, self._start, 0.0)[Event.TURN] > 0)
        for event, end in self._follow(place, feeding, raises_mu, switching=False):
            if raises_mu == feeding:
                if event == Event.TURN:
                    self._hold(end)
                self._leave(place, end.t - place.t, not feeding)
            place, raises_mu = end, not raises_mu

    def _hold(self, place: Waypoint) -> None:
        """Search the extremals that join a singular arc here, if the pump can hold it."""
        tank = self.tank
        level = min(tank.reactor.peaks or [CURVE], key=lambda peak: abs(peak - place.state[0]))
        if place.t >= self.best.time or self._reached_sooner(place):
            return
        if level == CURVE and not tank.reactor.growth.density_dependent:
            return
        arcs = tank.arcs(run := tank.run(place.state, Strategy((level,))))
        if not arcs or arcs[0].kind != Kind.SINGULAR:
            return
        path, place = run.during(arcs[0]), self._turn_to(place, level)
        biomasses = [tank.biomass(state) for state in path.states]
        self._held.append(np.array([np.log(biomasses), place.t + path.t, path.states[:, 0]]))
        self._offer(place.strategy)
        for feeding in (True, False):
            self._leave(place, float(path.t[-1]), feeding)

    def _reached_sooner(self, place: Waypoint) -> bool:
        here = math.log(self.tank.biomass(place.state))
        return any(
            clock[0] <= here <= clock[-1]
            and np.interp(here, clock, t) <= place.t
            and math.isclose(np.interp(here, clock, s), place.state[0], rel_tol=SETTINGS.same_arc)
            for clock, t, s in self._held
        )

    def _leave(self, first: Waypoint, duration: float, feeding: bool) -> None:
        """Search the extremals that leave an arc with the pump on, or off."""
        arc = Strategy(first.strategy.levels[-1:])

        def shoot(fraction: float) -> Shot:
            state = self.tank.simulate(first.state, arc, fraction * duration).state
            place = self._turn_to(
                Waypoint(first.t + fraction * duration, state, first.strategy), FILL if feeding else WAIT
            )
            events, places = zip(*self._follow(place, feeding, raises_mu=not feeding), strict=True)
            return Shot(fraction, events, places)

        for sides in _changes(shoot):
            if (differing := _first_difference(*sides)).keys() == WITHIN:
                self._hold(differing[Event.TURN])
            for side in (side for side in sides if side.events[-1] != Event.LOST):
                self._offer(side.places[-1].strategy)

    def _follow(
        self, place: Waypoint, feeding: bool, raises_mu: bool, switching: bool = True
    ) -> Iterator[tuple[Event, Waypoint]]:
        """Follow bang arcs from a place where the gain is zero, until the tank is full or the extremal is lost."""
        t, y, switches = place.t, np.append(place.state, 0.0), 0
        while switches <= SETTINGS.max_switches and (feeding or y[0] > self._floor):
            signs = np.array([switching * (1.0 - 2 * feeding), 2 * raises_mu - 1, -feeding, not feeding])
            fired, end, reached = self._advance(feeding, signs, y, t, self.tank.limit)
            if fired == Event.TURN and signs[0] * reached[-1] < -STEP.hysteresis:
                # The gain is extreme at a turn, and a brief change of its sign has slipped between two samples.
                signs[Event.TURN] = 0
                if (again := self._advance(feeding, signs, y, t, end))[0] == Event.SWITCH:
                    fired, end, reached = again
            t, y = end, reached
            place = Waypoint(t, y[:-1].copy(), place.strategy)
            if fired == Event.FULL:
                yield Event.FULL if y[0] > self.tank.reactor.s_ref else Event.CLEAN, place
                return
            if fired not in WITHIN:
                break
            yield Event(fired), place
            if fired == Event.TURN:
                raises_mu = not raises_mu
            else:
                feeding, switches = not feeding, switches + 1
                place = self._turn_to(place, FILL if feeding else WAIT)
        yield Event.LOST, place

    def _advance(self, feeding: bool, signs: Array, start: Array, t: float, until: float) -> tuple[int, float, Array]:
        y = start.copy()
        floors = np.append(SIMULATION.floor * np.append(max(y[0], self._floor), y[1:-1]), 1.0)
        options = Options(SETTINGS.tolerance, floors, self._step, events=Events(self._functions, signs))
        result = integrate(self.tank.flows[feeding], y, t, until, options)
        self._step = result.next_step
        return result.event, result.t, y

    def _turn_to(self, place: Waypoint, level: float) -> Waypoint:
        rest = Strategy((level,))
        joined = place.strategy.then(self.tank.biomass(place.state), rest) if place.t else rest
        return place._replace(strategy=joined)

    def _offer(self, strategy: Strategy) -> None:
        self.best = fastest([self.best, self.tank.run(self._start, strategy)])


def _changes(shoot: Callable[[float], Shot]) -> Iterator[tuple[Shot, Shot]]:
    """Yield the shots on either side of each fraction at which the order of events changes."""
    # The ends are left out: there the gain and the effect of feeding are both zero, and their signs are noise.
    brackets = list(pairwise(map(shoot, np.linspace(0, 1, SETTINGS.extremal_probes).clip(1e-9, 1 - 1e-9).tolist())))
    for _ in range(SETTINGS.max_shots):
        if not (brackets := [(a, b) for a, b in brackets if a.events != b.events]):
            return
        a, b = brackets.pop()
        if b.fraction - a.fraction <= SETTINGS.switch_tolerance:
            yield a, b
        else:
            middle = shoot((a.fraction + b.fraction) / 2)
            brackets += [(a, middle), (middle, b)]


def _first_difference(a: Shot, b: Shot) -> dict[Event, Waypoint]:
    """Return the first events in which two shots differ. A turn against a switch grazes a singular arc."""
    k = next(k for k, (one, other) in enumerate(zip(a.events, b.events, strict=False)) if one != other)
    return {a.events[k]: a.places[k], b.events[k]: b.places[k]}
