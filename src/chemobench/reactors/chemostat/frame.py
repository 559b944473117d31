"""The auxiliary problem of Haddon, Ramírez and Rapaport, and the frame that it puts round the biogas optimum.

With z = x / (s_in - s) the biogas flow is z phi(s, z), and z moves monotonically to 1. The auxiliary problem
freezes z at z1 in the reward: its value W(z1) is the largest integral of phi(s, z1).
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import casadi as ca
import numpy as np

from chemobench.case_cache import case_cache
from chemobench.compile.tape import Tape
from chemobench.core import Assumption, Average, Discounted, Fixed, Problem
from chemobench.errors import SolveError
from chemobench.growth import Kinetics
from chemobench.ode.integrate import Events, Options, Termination, integrate
from chemobench.simulation.settings import SIMULATION

from . import turnpike as theory
from .model import Chemostat, chemostat_rates
from .turnpike import ADDED, FRACTIONS, PAPER, ROUNDING, Turnpike

_PUMP = "Assumption 2"
_cached_turnpike = case_cache(theory.find_turnpike)


@dataclass(frozen=True)
class Frame:
    """Propositions 3, 6 and 7 for one biogas problem."""

    reactor: Chemostat
    x0: float
    s0: float
    horizon: Fixed | Discounted | Average

    @classmethod
    def of(cls, problem: Problem) -> "Frame | None":
        """Return the frame of a biogas problem, and None for any other."""
        if isinstance(problem.reactor, Chemostat) and isinstance(problem.horizon, Fixed | Discounted | Average):
            return cls(problem.reactor, problem.start[0], problem.start[1], problem.horizon)
        return None

    @property
    def z0(self) -> float:
        return self.x0 / (self.reactor.s_in - self.s0) if self.s0 < self.reactor.s_in else math.inf

    def covers(self, z1: float) -> bool:
        """Whether Proposition 7 speaks of z1: it lies between z0 and 1, or the growth law makes it immaterial."""
        between = min(self.z0, 1) * (1 - ROUNDING) <= z1 <= max(self.z0, 1) * (1 + ROUNDING)
        return between or not self.reactor.growth.density_dependent

    def upper_bound(self) -> float | None:
        """Return a proved bound on the optimum, or None if Assumption 1 fails or z0 is infinite."""
        top = self._top
        if not top or not self._crowding().holds:
            return None
        # A stronger pump can only raise W, and from above the approach does not use the pump.
        if all(each.holds or (each.name == _PUMP and self.s0 >= top.level) for each in self._needed(top)):
            return self._largest_z * self.auxiliary_value(top)
        # Without Proposition 8, W is still at most what a start on the turnpike would earn.
        return self._largest_z * top.phi * (self.horizon.time if isinstance(self.horizon, Fixed) else 1.0)

    def broken(self, turnpike: Turnpike) -> Assumption | None:
        """Return the first assumption that fails, of those behind the guarantee of the approach to a turnpike."""
        return next((each for each in (self._crowding(), *self._needed(turnpike)) if not each.holds), None)

    def _needed(self, turnpike: Turnpike) -> tuple[Assumption, ...]:
        """What Proposition 8 asks for, or for an average Proposition 5."""
        pump = self._pump(self._largest_z, turnpike.level)
        if isinstance(self.horizon, Average) or self.z0 == math.inf:
            return (pump,)
        return pump, theory.one_maximum([turnpike]), self._no_short_cut(turnpike)

    def assumptions(self) -> tuple[Assumption, ...]:
        """Check Assumptions 1 to 3 for every z1 between z0 and 1, and what Proposition 8 needs besides."""
        ratios = np.geomspace(self.z0, 1.0, 5).tolist() if self.z0 < math.inf else [1.0]
        turnpikes = [self._turnpike(z1) for z1 in ratios]
        level = max((each.level for each in turnpikes if each), default=self.reactor.s_in * FRACTIONS[-2])
        papers = self._crowding(), self._pump(max(self.z0, 1.0), level), theory.one_maximum(turnpikes)
        return (*papers, self._no_short_cut(self._top)) if self._top and self.z0 < math.inf else papers

    def auxiliary_value(self, turnpike: Turnpike) -> float:
        """Return W(z1) as Proposition 8 gives it: one bang arc to the turnpike, and then its phi for good."""
        match self.horizon:
            case Fixed(time):
                arrival, earned = self._approach(turnpike, time, decay=0.0)
                return earned + turnpike.phi * (time - arrival)
            case Discounted(rate):
                arrival, earned = self._approach(turnpike, SIMULATION.discount_times / rate, decay=rate)
                return rate * earned + turnpike.phi * math.exp(-rate * arrival)
            case Average():
                return turnpike.phi

    def _approach(self, turnpike: Turnpike, end: float, decay: float) -> tuple[float, float]:
        """Return the time of arrival at the turnpike, and the integral of exp(-decay t) phi(s, z1) until then."""
        reactor, tapes, below = self.reactor, frame_tapes(self.reactor.growth.kinetics), self.s0 < turnpike.level
        flow = tapes.approach.bind(reactor.d_max * below, decay, turnpike.z1, reactor.parameters)
        arrival = Events(tapes.arrival.bind(turnpike.level), np.array([-1.0 if below else 1.0]))
        step = min(end, turnpike.level / turnpike.phi) / 16
        y = np.array([self.x0, self.s0, 0.0])
        floors = np.array([SIMULATION.floor * self.x0, SIMULATION.floor * turnpike.level, turnpike.phi * step])
        result = integrate(flow, y, 0.0, end, Options(SIMULATION.tolerance, floors, step, events=arrival))
        if result.termination not in (Termination.EVENT, Termination.REACHED_END):
            raise SolveError(f"the approach to s = {turnpike.level:.6g} breaks down at t = {result.t:.6g}; check mu")
        return result.t, float(y[2])

    @property
    def _largest_z(self) -> float:
        """An average depends only on the limit, where z is 1."""
        return 1.0 if isinstance(self.horizon, Average) else max(self.z0, 1.0)

    @cached_property
    def _top(self) -> Turnpike | None:
        """The turnpike that gives the tightest bound: W never rises with z1."""
        return self._turnpike(self._largest_z) if self._largest_z < math.inf else None

    def _turnpike(self, z1: float) -> Turnpike | None:
        growth = self.reactor.growth
        return _cached_turnpike(growth, self.reactor.s_in, z1 if growth.density_dependent else 1.0)

    def _crowding(self) -> Assumption:
        # The proofs reach up to x = s_in max(z0, 1). Rounded up, so that the cases of a sweep share the check.
        ratio = self.z0 if self.z0 < math.inf else 1 + self.x0 / self.reactor.s_in
        doublings = math.ceil(math.log2(max(ratio, 1.0)))
        return theory.check_crowding(self.reactor.growth, self.reactor.s_in, self.reactor.s_in * 2.0**doublings)

    def _pump(self, z: float, level: float) -> Assumption:
        """Assumption 2, up to the level approached, for the proofs use no more of it."""
        if z == math.inf:
            return Assumption(PAPER, _PUMP, False, "it needs a start with s0 below s_in")
        growth, d_max = self.reactor.growth, self.reactor.d_max
        needed = z * theory.fastest_growth(growth, self.reactor.s_in, level, z if growth.density_dependent else 1.0)
        detail = f"to raise s to {level:.6g} and hold it, d_max must exceed {needed:.6g}; it is {d_max:g}"
        return Assumption(PAPER, _PUMP, d_max > needed, detail)

    def _no_short_cut(self, turnpike: Turnpike) -> Assumption:
        if abs(self.z0 - 1) <= ROUNDING:  # z stays at 1, and the paper's proof stands
            return Assumption(PAPER, ADDED, True, "it asks for nothing where x + s = s_in")
        growth = self.reactor.growth
        ratios = (self.z0, 1.0) if growth.density_dependent else (1.0,)
        return theory.check_growing_loss(growth, self.reactor.s_in, turnpike, self.s0 > turnpike.level, ratios)


class FrameTapes(NamedTuple):
    approach: Tape  # (t, x, s, W, D, decay, z, parameters) -> rates
    arrival: Tape  # (t, x, s, W, level) -> the relative excess of s


@lru_cache(maxsize=256)
def frame_tapes(kinetics: Kinetics) -> FrameTapes:
    t, x, s, earned, dilution, decay, z, level, s_in = ca.vertsplit(ca.SX.sym("v", 9))
    values = ca.SX.sym("theta", len(kinetics.parameters))
    phi = theory.phi_of(kinetics, s, z, s_in, values)
    rates = chemostat_rates(kinetics(s, x, values), x, s, dilution, s_in)
    return FrameTapes(
        Tape.record([t, x, s, earned, dilution, decay, z, s_in, values], [*rates, ca.exp(-decay * t) * phi]),
        Tape.record([t, x, s, earned, level], [s / level - 1]),
    )
