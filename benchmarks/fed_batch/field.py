"""The field of extremals of the smoothed problem, traced backwards from the target as in section 5 of the paper.

An extremal that dwells near a peak is exponentially sensitive to its final costate: following a sharp peak down
the tank would take thousands of digits of the angle alpha. The angles are therefore refined only as far as
rounding allows. Below that, all dwelling extremals share one trunk. We find its costate anew at each volume, by
bisection between the extremals that leave it to the left and to the right, and draw one of each.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import casadi as ca
import numpy as np
from scipy.optimize import bisect

from chemobench.arrays import Array
from chemobench.compile.tape import Tape
from chemobench.core import Problem
from chemobench.indirect.smoothed_flow import smoothed_leg
from chemobench.ode.integrate import Events, Options, integrate
from chemobench.ode.tableau import LOBATTO

from .setting import reactor_of

TOLERANCE = 1e-11
MIN_VOLUME = 0.01  # of v_max; the equations are singular in an empty tank
SPACING = 0.035  # between neighbouring extremals, as a fraction of each axis
MIN_ANGLE = 1e-13  # below this the integrator's error decides where an extremal goes
NEAR = 0.02  # the relative distance from a peak, and from the pump's bounds, that counts as dwelling
NUDGE = 0.02  # of the tilt: an extremal then dwells just long enough to forget where it was started
MAX_STEPS = 4000


@dataclass(frozen=True, eq=False)
class Curve:
    """An extremal, backwards in time."""

    s: Array
    volume: Array
    flow: Array

    def part(self, samples: slice) -> "Curve":
        return Curve(self.s[samples], self.volume[samples], self.flow[samples])


class ExtremalField:
    def __init__(self, problem: Problem, epsilon: float) -> None:
        self.reactor, self.epsilon = reactor_of(problem), epsilon
        leg = smoothed_leg(problem, epsilon, "s")
        self._flow = leg.flow.observed.bind(leg.values)
        point, limits = ca.SX.sym("point", 5), ca.SX.sym("limits", 3)
        self._limits = Tape.record([point, limits], [point[[1, 1, 2]] / limits - 1])

    def fan(self, abscissa: Callable[[Array], Array]) -> list[Curve]:
        """Return extremals from the target, refined until they leave the domain evenly on this axis of s."""
        reactor = self.reactor
        width = float(np.ptp(abscissa(np.array([reactor.s_ref, reactor.s_in]))))

        def at(alpha: float) -> tuple[float, Curve]:
            return alpha, self._trace([reactor.s_ref, reactor.v_max, math.cos(alpha), math.sin(alpha)])

        def apart(a: Curve, b: Curve) -> float:
            across = float(abs(abscissa(a.s[-1]) - abscissa(b.s[-1]))) / width
            return math.hypot(across, (a.volume[-1] - b.volume[-1]) / reactor.v_max)

        ahead, last = [at(alpha) for alpha in np.linspace(math.pi / 2, math.pi, 9)[1:]], None
        kept: list[Curve] = []
        while ahead:
            alpha, curve = ahead[-1]
            if last and apart(last[1], curve) > SPACING / 2 and last[0] - alpha > MIN_ANGLE:
                ahead.append(at((last[0] + alpha) / 2))
                continue
            last = ahead.pop()
            if not kept or apart(kept[-1], curve) > 0.75 * SPACING:
                kept.append(curve)
        return kept

    def dwelling(self, curve: Curve, peak: float) -> Array:
        """Return the volumes at which an extremal is near a peak with the pump off its bounds."""
        free = np.abs(2 * curve.flow / self.reactor.q_max - 1) < 1 - NEAR
        return np.asarray(curve.volume[free & (np.abs(curve.s / peak - 1) < NEAR)])

    def branches(self, peak: float, top: float) -> list[Curve]:
        """Return the extremals that leave a peak's trunk, to either side, at even steps of volume below the top."""
        step, curves = SPACING * self.reactor.v_max, []
        for volume in np.arange(top, step / 2, -step).tolist():
            tilt = self._trunk(peak, volume)
            curves += [self._trace(self._point(peak, volume, tilt + side * NUDGE)) for side in (1, -1)]
        return curves

    def _trunk(self, peak: float, volume: float) -> float:
        def exit_side(tilt: float) -> float:
            self._advance(y := self._point(peak, volume, tilt), 0.8 * peak, 1.25 * peak, np.empty((0, 0, 0)))
            return float(y[0] - peak)

        return float(bisect(exit_side, -20, 20, xtol=NUDGE / 200))

    def _point(self, s: float, volume: float, tilt: float) -> Array:
        """Return a state and costate at which the two terms of (49) have this ratio, so that u1 / |u2| is the tilt."""
        switching = tilt * self.epsilon / (self.reactor.q_max / 2)
        return np.array([s, volume, -1.0, (self.reactor.s_in - s) / volume + switching])

    def _trace(self, point: Array | list[float]) -> Curve:
        record = np.empty((MAX_STEPS, len(LOBATTO), 1 + int(self._flow.code[0, 1])))
        steps = self._advance(np.array(point), self.reactor.s_ref, 0.999 * self.reactor.s_in, record)
        return Curve(*record[:steps].reshape(-1, record.shape[-1]).T[[1, 2, 5]])

    def _advance(self, y: Array, low: float, high: float, record: Array) -> int:
        limits, inside = self._limits.bind(low, high, MIN_VOLUME * self.reactor.v_max), np.array([1.0, -1.0, 1.0])
        options = Options(TOLERANCE, np.abs(y), 1e-5, MAX_STEPS, Events(limits, inside), record=record)
        return integrate(self._flow, y, 0.0, -1e3, options).steps


def families(field: ExtremalField, abscissa: Callable[[Array], Array]) -> list[list[Curve]]:
    """Return the extremals of each peak. One that dwells at none goes with the peak nearest its last switch."""
    peaks, fan = np.array(field.reactor.peaks), field.fan(abscissa)

    def home(curve: Curve) -> int:
        feeding = curve.s[curve.flow > NEAR * field.reactor.q_max]
        return int(np.abs(np.log(peaks / feeding[0])).argmin()) if len(feeding) else len(peaks) - 1

    found = []
    for k, peak in enumerate(peaks.tolist()):
        own = [curve for curve in fan if home(curve) == k]
        reach = min(field.dwelling(curve, peak).min(initial=field.reactor.v_max) for curve in own)
        found.append(own + field.branches(peak, reach))
    return found
