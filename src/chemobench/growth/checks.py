"""Refuse a law that no method can work with, and say where it goes wrong."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from chemobench.arrays import Array
from chemobench.errors import InputError

from .hazards import hazards_of
from .law import GrowthLaw, evaluate

Flags = NDArray[np.bool_]

ROUNDING = 1e-12  # a rate this far below zero, relative to the usual rate, is cancellation in the formula
VANISHED = 1e-10  # a hazard that falls to this share of its value a tenth of the way back has a zero
NEAR = 1e-7  # the relative distance at which the two sides of a place are compared
VISIBLE = 1e-6  # the least relative jump that is not put down to rounding
_ALONG = np.concatenate([np.geomspace(1e-12, 0.05, 120, endpoint=False), np.linspace(0.05, 1, 191)])
_ACROSS = np.array([1.0, 0.7, 0.4, 0.1, 1e-2, 1e-4])  # the lines on which a law of both s and x is followed
_CUTS = np.linspace(0, 1, 65)
_MOST_PLACES = 200  # to look at closely on one line; only a law that oscillates has more
_DEFECTS = (
    ("is undefined (it has a pole)", "is not smooth (it jumps)"),
    ("is not smooth (its slope is infinite)", "is not smooth (it has a kink)"),
    ("is not smooth (its curvature is infinite)", "is not smooth (its curvature jumps)"),
)


@lru_cache(maxsize=1024)
def check_law(law: GrowthLaw, s_max: float, x_max: float, key: str = "growth") -> None:
    """Raise `InputError` if the law is undefined, negative or not smooth for 0 <= s <= s_max and 0 < x <= x_max.

    Smooth means twice differentiable, away from s = 0.
    """
    lines = [_Line(law, "s", s_max, x_max)]
    if law.density_dependent:
        lines = [_Line(law, "s", s_max, x) for x in x_max * _ACROSS] + [
            _Line(law, "x", x_max, s) for s in s_max * _ACROSS
        ]
    with np.errstate(all="ignore"):
        fault = next((fault for line in lines for fault in line.faults()), None)
    if fault:
        reach = f"s up to {s_max:.6g}" + (f" and x up to {x_max:.6g}" if law.density_dependent else "")
        shown = str(law) if len(str(law)) <= 200 else str(law)[:197] + "..."
        raise InputError(
            f"key '{key}': the law {shown} {fault}; give a law that is defined, smooth and not negative for {reach}"
        )


@dataclass(frozen=True)
class _Line:
    """The law as a function of one variable from 0 to `end`, with the other held."""

    law: GrowthLaw
    along: str
    end: float
    held: float

    def faults(self) -> Iterator[str]:
        """Yield what is wrong, causes before their effects."""
        points = self.end * _ALONG
        curves, slopes = self._curves(points)
        finite = np.sort(np.abs(curves[0, np.isfinite(curves[0]) & (_ALONG >= 0.05)]))
        usual = float(finite[len(finite) // 2] or finite[-1]) if len(finite) else 0.0
        places, zeros, fatal = self._places(points, curves, slopes)
        for place in places[zeros & fatal]:
            yield f"is undefined {self._at(place)}"
        defects = [(self._defect(place, usual), place) for place in np.unique(places[zeros & (places < self.end)])]
        yield from (f"{defect} {self._at(place)}" for defect, place in defects if defect == _DEFECTS[0][0])
        around = np.minimum(np.outer(places, [1 - NEAR, 1, 1 + NEAR]), self.end).ravel()
        dense = np.sort(np.concatenate([[0.0] * (self.along == "s"), points, around]))
        rates = self._rate(dense)
        tests: dict[str, Callable[[Array], Flags]] = {
            "undefined": lambda mu: ~np.isfinite(mu),
            "negative": lambda mu: mu < -ROUNDING * usual,
        }
        for fault, fails in tests.items():
            if fails(rates).any():
                yield f"is {fault} {self._stretch(dense, fails)}"
        yield from (f"{defect} {self._at(place)}" for defect, place in defects if defect)
        for place in points[~np.isfinite(slopes[0]) & (_ALONG > 1e-3)]:
            yield f"is not smooth (its slope is infinite or overflows) {self._at(place)}"

    def _places(self, points: Array, curves: Array, slopes: Array) -> tuple[Array, Flags, Flags]:
        """Return the places where a curve changes sign or comes nearest zero, whether it is zero, and if fatally."""

        def signs(curves: Array, slopes: Array) -> Flags:
            return np.concatenate([curves > 0, np.sign(curves) * np.sign(slopes) > 0])

        flags = signs(curves, slopes)
        turns = flags[:, :-1] != flags[:, 1:]
        turns[len(curves) :] &= flags[len(curves) :, 1:]  # where a curve starts to move away from zero
        cell, row = (each[:_MOST_PLACES] for each in np.nonzero(turns.T))
        if not len(cell):
            return points[:0], turns[0, :0], turns[0, :0]
        own, curve = np.arange(len(cell)), row % len(curves)
        places = _first_change(lambda at: signs(*self._curves(at))[row, own], points[cell], points[cell + 1])
        there, before = np.abs(self._curves(np.outer(places, [1, np.exp(-0.1)]))[0][curve, own]).T
        fatal = np.array(hazards_of(self.law.kinetics, self.along).fatal)[curve]
        # A curve that was already zero before has underflowed, or is flat up to a corner that another curve marks.
        return places, (curve > 0) & (there < VANISHED * before), fatal

    def _defect(self, place: float, usual: float) -> str:
        """Compare the two sides of a place from two distances: a smooth difference shrinks with the distance."""
        for order, (unbounded, jumping) in enumerate(_DEFECTS):
            sides = self._rate(place * (1 + NEAR * np.array([-1, 1, -16, 16])), order)
            near, far = np.abs(sides).reshape(2, 2).max(axis=1)
            visible = VISIBLE * (usual / place**order + far)
            if near > 1.5 * far + visible:
                return unbounded
            if abs(sides[1] - sides[0]) > 0.3 * abs(sides[3] - sides[2]) + visible:
                return jumping
        return ""

    def _stretch(self, points: Array, fails: Callable[[Array], Flags]) -> str:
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
        both = evaluate(hazards_of(self.law.kinetics, self.along).curves, s, x, self.law.values)
        return both[: len(both) // 2], both[len(both) // 2 :]


def _first_change(flag: Callable[[Array], Flags], low: Array, high: Array) -> Array:
    """Narrow brackets down to rounding. `flag` takes a row of points for each bracket."""
    each = np.arange(len(low))
    for _ in range(8):
        points = np.outer(low, 1 - _CUTS) + np.outer(high, _CUTS)
        flags = flag(points)
        cut = np.maximum((flags != flags[:, :1]).argmax(axis=1), 1)
        low, high = points[each, cut - 1], points[each, cut]
    return high
