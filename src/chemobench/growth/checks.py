"""Refuse a growth law that no method can work with, say where it goes wrong, and find its corners.

Sampling can step over a pole or a kink. So the check also follows the formula's hazards: the parts at whose zeros it
can break, such as denominators, radicands and the arguments of abs. They are smooth there, so their zeros show.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import casadi as ca
import numpy as np

from chemobench.arrays import Array, Mask
from chemobench.errors import InputError, shortened

from .advice import DECAY
from .law import GrowthLaw, Kinetics, evaluate, function_of


class CheckSettings(NamedTuple):
    rounding: float = 1e-12  # a rate this far below zero, relative to the usual rate, is cancellation in the formula
    zero_fraction: float = 1e-10  # a hazard that falls to this fraction of its value a tenth of the way back has a zero
    side_distance: float = 1e-7  # the relative distance at which the two sides of a place are compared
    min_jump: float = 1e-6  # the least relative jump that is not put down to rounding
    max_places: int = 200  # to look at closely on one line; only a growth law that oscillates has more


CHECK = CheckSettings()
_ALONG = np.concatenate([np.geomspace(1e-12, 0.05, 120, endpoint=False), np.linspace(0.05, 1, 191)])
_ACROSS = np.array([1.0, 0.7, 0.4, 0.1, 1e-2, 1e-4])  # the lines on which a growth law of both s and x is followed
_CUTS = np.linspace(0, 1, 65)
_POLE, _JUMP = "is undefined (it has a pole)", "is not continuous (it jumps)"
_DEFECTS = (  # of mu and of its two derivatives: where that is unbounded, and where it jumps
    (_POLE, _JUMP),
    ("is not smooth (its slope is infinite)", "its slope jumps"),
    ("its curvature is infinite", "its curvature jumps"),
)
_CORNERS = (_DEFECTS[1][1], *_DEFECTS[2])  # the defects that are allowed
_FATAL = {ca.OP_DIV, ca.OP_INV, ca.OP_LOG, ca.OP_LOG1P, ca.OP_TAN, ca.OP_ATANH}  # undefined where their hazard is zero
_HAZARDS: dict[tuple[int, ...], Callable[[ca.SX, ca.SX], ca.SX]] = {  # from an operation's first and last operand
    (ca.OP_DIV, ca.OP_INV, ca.OP_LOG): lambda a, b: b,
    (ca.OP_LOG1P,): lambda a, b: 1 + a,
    (ca.OP_TAN,): lambda a, b: ca.cos(a),
    (ca.OP_ATANH, ca.OP_ASIN, ca.OP_ACOS, ca.OP_ACOSH): lambda a, b: 1 - a**2,
    (ca.OP_SQRT, ca.OP_POW, ca.OP_CONSTPOW, ca.OP_FABS, ca.OP_SIGN, ca.OP_ATAN2, ca.OP_HYPOT): lambda a, b: a,
    (ca.OP_EXP,): lambda a, b: a,  # harmless, but it marks the middle of a narrow dip or peak
    (ca.OP_TANH, ca.OP_ATAN, ca.OP_ERF): lambda a, b: 1 + ca.log1p(a**2),  # never near zero, and least amid a step
    (ca.OP_COPYSIGN,): lambda a, b: a * b,
    (ca.OP_FMIN, ca.OP_FMAX, ca.OP_LT, ca.OP_LE): lambda a, b: a - b,
    (ca.OP_FLOOR, ca.OP_CEIL): lambda a, b: ca.sin(math.pi * a),
    (ca.OP_FMOD,): lambda a, b: ca.sin(math.pi * a / b),
}
_HAZARD_OF = {operation: hazard for operations, hazard in _HAZARDS.items() for operation in operations}


class Corner(NamedTuple):
    """A place at which a growth law is continuous, but not twice differentiable."""

    defect: str
    where: str

    @property
    def kink(self) -> bool:
        """Whether the slope jumps, and not only the curvature."""
        return self.defect == _CORNERS[0]

    def __str__(self) -> str:
        return f"a corner {self.where}, where {self.defect}"


def check_law(law: GrowthLaw, s_max: float, x_max: float, key: str = "growth") -> None:
    """Raise `InputError` if `law` is undefined, negative or jumps for 0 <= s <= `s_max` and 0 < x <= `x_max`.

    It may have corners, but no infinite slope away from s = 0. The message names `key` and the place.

    >>> check_law(chemobench.GrowthLaw.from_function(lambda s: s / (1 + s)), s_max=10, x_max=10)
    """
    if fault := _survey(law, s_max, x_max if law.density_dependent else s_max).fault:
        reach = f"s up to {s_max:.6g}" + (f" and x up to {x_max:.6g}" if law.density_dependent else "")
        remedy = f"give a law that is defined, continuous, of finite slope and not negative for {reach}"
        raise InputError(f"key '{key}': the law {shortened(str(law), 200)} {fault.what}; {remedy}{fault.hint}")


def corners_of(law: GrowthLaw, s_max: float, x_max: float) -> tuple[Corner, ...]:
    """Return the corners of a law within the range of `check_law`, the kinks first."""
    return _survey(law, s_max, x_max if law.density_dependent else s_max).corners


def landmarks_of(law: GrowthLaw, s_max: float) -> tuple[float, ...]:
    """Return the s at which a law may have a peak, a dip or a step that is too narrow for an even scan."""
    return _survey(law, s_max, s_max).landmarks


class _Fault(NamedTuple):
    what: str
    hint: str = ""


class _Survey(NamedTuple):
    fault: _Fault | None
    corners: tuple[Corner, ...]
    landmarks: tuple[float, ...]


@lru_cache(maxsize=1024)
def _survey(law: GrowthLaw, s_max: float, x_max: float) -> _Survey:
    lines = [_Line(law, "s", s_max, x_max)]
    if law.density_dependent:
        lines = [_Line(law, "s", s_max, x) for x in x_max * _ACROSS]
        lines += [_Line(law, "x", x_max, s) for s in s_max * _ACROSS]
    with np.errstate(all="ignore"):
        found = dict.fromkeys(each for line in lines for each in line.findings())
    corners = sorted((each for each in found if isinstance(each, Corner)), key=lambda corner: not corner.kink)
    fault = next((each for each in found if isinstance(each, _Fault)), None)
    return _Survey(fault, tuple(corners), tuple(each for each in found if isinstance(each, float)))


class _Hazards(NamedTuple):
    curves: ca.Function  # (s, x, parameters) -> the growth law and its hazards, then their slopes
    fatal: Mask  # whether the growth law is surely undefined where each curve is zero


@lru_cache(maxsize=256)
def _hazards(kinetics: Kinetics, along: str) -> _Hazards:
    s, x, values = function_of(kinetics).sx_in()
    rate = kinetics(s, x, values)
    parts, fatal = {rate.element_hash(): rate}, set()
    for node in reversed(ca.Function("mu", [s, x, values], [rate]).instructions_sx().elements()):  # outermost first
        if node.op() in _HAZARD_OF:
            part = _HAZARD_OF[node.op()](node.dep(0), node.dep(node.n_dep() - 1))
            parts[part.element_hash()] = part
            if node.op() in _FATAL:
                fatal.add(part.element_hash())
    curves = ca.vertcat(*parts.values())
    both = ca.densify(ca.vertcat(curves, ca.jtimes(curves, s if along == "s" else x, ca.SX(1))))
    return _Hazards(ca.Function("hazards", [s, x, values], [both]), np.array([key in fatal for key in parts]))


class _Places(NamedTuple):
    suspect: Array  # where a curve changes sign or comes nearest to zero
    zeros: Array  # those at which a hazard is zero
    undefined: Array  # those at which a fatal one is


@dataclass(frozen=True)
class _Line:
    """The growth law as a function of one variable from 0 to `end`, with the other held."""

    law: GrowthLaw
    along: str
    end: float
    held: float

    def findings(self) -> Iterator[_Fault | Corner | float]:
        """Yield what is wrong, causes before their effects, the corners and the landmarks."""
        points = self.end * _ALONG
        curves, slopes = self._curves(points)
        finite = np.sort(np.abs(curves[0, np.isfinite(curves[0]) & (_ALONG >= 0.05)]))
        usual = float(finite[len(finite) // 2] or finite[-1]) if len(finite) else 0.0
        places = self._places(points, curves, slopes)
        yield from places.suspect.tolist() if self.along == "s" else ()
        yield from (_Fault(f"is undefined {self._at(place)}") for place in places.undefined)
        defects = [(self._defect(place, usual), place) for place in np.unique(places.zeros) if place < self.end]
        yield from (_Fault(f"{defect} {self._at(place)}") for defect, place in defects if defect == _POLE)
        around = np.minimum(np.outer(places.suspect, 1 + CHECK.side_distance * np.array([-1, 0, 1])), self.end).ravel()
        dense = np.sort(np.concatenate([[0.0] * (self.along == "s"), points, around]))
        rates = self._rate(dense)
        if not np.isfinite(rates).all():
            yield _Fault(f"is undefined {self._stretch(dense, lambda mu: ~np.isfinite(mu))}")
        if (rates < (floor := -CHECK.rounding * usual)).any():
            hint = ", as by max(0, ...)" + (f"; {DECAY}" if rates[0] < floor else "")
            yield _Fault(f"is negative {self._stretch(dense, lambda mu: mu < floor)}", hint)
        yield from (self._finding(defect, place) for defect, place in defects if defect)
        for place in points[~np.isfinite(slopes[0]) & (_ALONG > 1e-3)]:
            yield _Fault(f"is not smooth (its slope is infinite or overflows) {self._at(place)}")

    def _finding(self, defect: str, place: float) -> _Fault | Corner:
        if defect in _CORNERS:
            return Corner(defect, self._at(place))
        hint = ""
        if defect == _JUMP:
            before, after = self._rate(place * (1 + 1e-12 * np.array([-1, 1])))
            hint = (
                f". It goes from {before:.7g} to {after:.7g} there: make the two pieces meet, as min and max do, "
                "or join them by a steep line"
            )
        return _Fault(f"{defect} {self._at(place)}", hint)

    def _places(self, points: Array, curves: Array, slopes: Array) -> _Places:
        def signs(curves: Array, slopes: Array) -> Mask:
            return np.concatenate([curves > 0, np.sign(curves) * np.sign(slopes) > 0])

        flags = signs(curves, slopes)
        turns = flags[:, :-1] != flags[:, 1:]
        turns[len(curves) :] &= flags[len(curves) :, 1:]  # where a curve starts to move away from zero
        cell, row = (each[: CHECK.max_places] for each in np.nonzero(turns.T))
        if not len(cell):
            return _Places(points[:0], points[:0], points[:0])
        own, curve = np.arange(len(cell)), row % len(curves)
        places = _first_change(lambda at: signs(*self._curves(at))[row, own], points[cell], points[cell + 1])
        there, before = np.abs(self._curves(np.outer(places, [1, np.exp(-0.1)]))[0][curve, own]).T
        # A curve that was already zero before has underflowed, or is flat up to a corner that another curve marks.
        zero = (curve > 0) & (there < CHECK.zero_fraction * before)
        return _Places(places, places[zero], places[zero & _hazards(self.law.kinetics, self.along).fatal[curve]])

    def _defect(self, place: float, usual: float) -> str:
        """Compare the two sides of a place from two distances: a smooth difference shrinks with the distance."""
        for order, (unbounded, jumping) in enumerate(_DEFECTS):
            sides = self._rate(place * (1 + CHECK.side_distance * np.array([-1, 1, -16, 16])), order)
            near, far = np.abs(sides).reshape(2, 2).max(axis=1)
            visible = CHECK.min_jump * (usual / place**order + far)
            if near > 1.5 * far + visible:
                return unbounded
            if abs(sides[1] - sides[0]) > 0.3 * abs(sides[3] - sides[2]) + visible:
                return jumping
        return ""

    def _stretch(self, points: Array, fails: Callable[[Array], Mask]) -> str:
        """Name the first stretch on which the rate fails a test."""
        failing = fails(self._rate(points))
        cells = np.flatnonzero(failing[:-1] != failing[1:])[:2]
        edges = _first_change(lambda at: fails(self._rate(at)), points[cells], points[cells + 1]).tolist()
        low, high = ([0.0] * bool(failing[0]) + edges + [self.end])[:2]
        low, high = (0.0 if each < points[1] else each for each in (low, high))
        if f"{low:.6g}" == f"{high:.6g}":
            return self._at(low)
        return f"for {self.along} between {low:.6g} and {high:.6g}{self._where_held()}"

    def _at(self, place: float) -> str:
        return f"at {self.along} = {place:.6g}{self._where_held()}"

    def _where_held(self) -> str:
        return f", with {'x' if self.along == 's' else 's'} = {self.held:.6g}" if self.law.density_dependent else ""

    def _rate(self, at: Array, order: int = 0) -> Array:
        return self.law(at, self.held, by_s=order) if self.along == "s" else self.law(self.held, at, by_x=order)

    def _curves(self, at: Array) -> tuple[Array, Array]:
        s, x = (at, self.held) if self.along == "s" else (self.held, at)
        both = evaluate(_hazards(self.law.kinetics, self.along).curves, s, x, self.law.values)
        return both[: len(both) // 2], both[len(both) // 2 :]


def _first_change(flag: Callable[[Array], Mask], low: Array, high: Array) -> Array:
    """Narrow many brackets at once, by a flag for a row of points in each. `roots` needs a continuous function."""
    each = np.arange(len(low))
    for _ in range(8):
        points = np.outer(low, 1 - _CUTS) + np.outer(high, _CUTS)
        flags = flag(points)
        cut = np.maximum((flags != flags[:, :1]).argmax(axis=1), 1)
        low, high = points[each, cut - 1], points[each, cut]
    return high
