"""The coordinates in which a grid is laid. They are the states, unless the reactor has better ones."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from chemobench.arrays import Array
from chemobench.compile.tape import Tape
from chemobench.core import Equations, FirstEntry, Problem, System
from chemobench.ocp.invariant_box import with_domain
from chemobench.reactors.chemostat.model import Chemostat
from chemobench.reactors.fed_batch.model import FedBatchReactor

from .settings import SETTINGS

Map = Callable[[ca.SX, ca.SX], ca.SX]  # of a point and the chart's numbers
FREE = (-math.inf, math.inf)
TINY = 1e-300  # takes the place of a negative amount under a logarithm, so that such a state lies far off the grid


@dataclass(frozen=True, eq=False)
class Chart:
    problem: Problem  # as it was given
    plant: Problem  # in the states, with the bounds that the policy must keep
    mapped: Problem  # in the coordinates; the grid covers its domain where `known`
    known: NDArray[np.bool_]  # (2, 2): the faces of that domain which need no exploring
    forward: Tape  # (t, states) to coordinates
    marks: tuple[float, ...] = ()  # values of the first coordinate that deserve a node

    @property
    def is_plain(self) -> bool:
        """Whether the nodes are states, and cover no more than the problem's own domain."""
        return self.mapped is self.plant

    @property
    def is_curved(self) -> bool:
        """Whether the coordinates are other than the states."""
        return self.mapped.system is not self.plant.system

    @property
    def constrained(self) -> bool:
        """Whether the problem has a state bound that a control can break."""
        return self.problem.state_constrained and self.plant.state_constrained

    def coordinates(self, states: Array) -> Array:
        return self.forward.map(np.column_stack([np.zeros(len(states)), states]))


def chart_of(problem: Problem) -> Chart:
    reactor, known = problem.reactor, np.isfinite(problem.state_domain or np.full((2, 2), np.inf))
    if not problem.state_constrained and known.all():
        if isinstance(reactor, FedBatchReactor) and isinstance(problem.horizon, FirstEntry):
            return _fed_batch_chart(problem, reactor)
        if isinstance(reactor, Chemostat):
            # The box of (x, s) is not invariant: from its corner, all the substrate may still become biomass.
            (low, high), substrate = problem.state_domain
            wider = (low, (1 + SETTINGS.padding) * (high + reactor.s_in)), substrate
            return Chart(problem, problem, replace(problem, state_domain=wider), known, _identity())
    return plain_chart(problem)


def plain_chart(problem: Problem) -> Chart:
    plant, known = with_domain(problem), np.isfinite(problem.state_domain or np.full((2, 2), np.inf))
    return Chart(problem, plant, plant, known | np.isfinite(problem.state_limits).all(), _identity())


@lru_cache(maxsize=1)
def _identity() -> Tape:
    t, x = ca.SX.sym("t"), ca.SX.sym("x", 2)
    return Tape.record([t, x], [x], native=True)


def _fed_batch_chart(problem: Problem, reactor: FedBatchReactor) -> Chart:
    """The least time grows as the logarithm of the biomass x V, which in (s, V) is a small difference of large terms.

    A full tank has no biomass at s = `top`. The first coordinate is logarithmic towards that value and towards zero.
    The second is the logarithm of the fraction that is filled, of the volume beyond which there is biomass. It never
    falls, and is zero in a full tank.
    """
    (s0, v0), v_max, margin = problem.start, reactor.v_max, SETTINGS.inoculum_margin
    top, small = reactor.s_in + reactor.m0 / v_max, min((reactor.s_ref, *reactor.peaks)) / 2
    numbers = (small, top, max(-reactor.m0, 0.0), v_max)
    forward = _forward_tape(_to_logarithms, len(numbers)).bind(numbers)
    inoculum = float(reactor.biomass(s0, v0)) * v0 / (reactor.biomass_yield * v_max)
    highest = min(reactor.s_in, top - inoculum / margin)
    corners = forward(0.0, (0.0, v_max)), forward(0.0, (highest, v_max))
    start = forward(0.0, problem.start)
    mapped = replace(
        problem,
        system=_mapped_system(problem.system, _from_logarithms, len(numbers)),
        parameters=(*problem.parameters, *numbers),
        start=tuple(start.tolist()),
        state_scales=(1.0, 1.0),
        state_bounds=(FREE, (-math.inf, 0.0)),
        state_domain=((float(corners[0][0]), float(corners[1][0])), (float(start[1]) - SETTINGS.volume_margin, 0.0)),
        reactor=None,
    )
    plant = replace(problem, state_bounds=(FREE, (-math.inf, v_max)))  # an overfull tank never meets the target
    marks = tuple(float(forward(0.0, (s, v_max))[0]) for s in (reactor.s_ref, *reactor.peaks) if s < highest)
    return Chart(problem, plant, mapped, np.full((2, 2), True), forward, marks)


def _to_logarithms(state: ca.SX, numbers: ca.SX) -> ca.SX:
    (s, volume), (small, top, deficit, v_max) = ca.vertsplit(state), ca.vertsplit(numbers)
    room = ca.fmax(top - s, TINY)
    barren = deficit / (room + deficit / v_max)  # the volume at which x = 0
    return ca.log(ca.fmax(ca.vertcat((s + small) / room, (volume - barren) / (v_max - barren)), TINY))


def _from_logarithms(point: ca.SX, numbers: ca.SX) -> ca.SX:
    (odds, filled), (small, top, deficit, v_max) = ca.vertsplit(ca.exp(point)), ca.vertsplit(numbers)
    barren = deficit / ((top + small) / (1 + odds) + deficit / v_max)
    return ca.vertcat((top * odds - small) / (1 + odds), barren + filled * (v_max - barren))


@lru_cache(maxsize=4)
def _forward_tape(forward: Map, n_numbers: int) -> Tape:
    t, x, numbers = ca.SX.sym("t"), ca.SX.sym("x", 2), ca.SX.sym("numbers", n_numbers)
    return Tape.record([t, x, numbers], [forward(x, numbers)], native=True)


@lru_cache(maxsize=64)
def _mapped_system(system: System, inverse: Map, n_numbers: int) -> System:
    """Write the equations in the coordinates. The chart's numbers follow the parameters."""

    def equations(t: ca.SX, point: ca.SX, u: ca.SX, all_numbers: ca.SX) -> Equations:
        p, numbers = all_numbers[: system.n_parameters], all_numbers[system.n_parameters :]
        x = inverse(point, numbers)
        (aa, ba, ab, bb), (da, db) = ca.vertsplit(ca.vec(ca.jacobian(x, point))), ca.vertsplit(system.rates(t, x, u, p))
        determinant = aa * bb - ab * ba
        target = ca.vertsplit(system.target(t, x, p))
        return Equations(
            [(bb * da - ab * db) / determinant, (aa * db - ba * da) / determinant],
            running=system.running(t, x, u, p),
            terminal=system.terminal(t, x, p),
            end_equal=target[: system.n_equal],
            end_below=target[system.n_equal :],
        )

    return System.build(("first", "second"), system.controls, system.n_parameters + n_numbers, equations)
