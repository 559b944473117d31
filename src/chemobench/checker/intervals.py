"""Interval arithmetic with outward rounding, on many intervals at once.

An operation encloses its result at every point of its operands where it is defined. A result that is known to be exact
is not widened, and no result is widened across zero: the walls of a region need both.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from chemobench.arrays import Array, Mask

ROUNDING = 2.0**-51  # relative: twice the spacing of doubles, for an operation that IEEE 754 rounds correctly
LIBRARY_ERROR = 2.0**-44  # relative: 256 times that spacing, for exp, log, pow, sin, cos, tanh, atan and erf
UNDERFLOW = 1e-100  # absolute: more than any operation loses by underflow
LARGEST = float(np.finfo(float).max)


@dataclass(frozen=True)
class Interval:
    low: Array
    high: Array

    @classmethod
    def of(cls, value: "Interval | Array | float") -> "Interval":
        return value if isinstance(value, Interval) else cls(np.asarray(value, float), np.asarray(value, float))

    @property
    def magnitude(self) -> Array:
        return np.maximum(-self.low, self.high)

    def __neg__(self) -> "Interval":
        return Interval(-self.high, -self.low)

    def __add__(self, other: "Interval | float") -> "Interval":
        other = Interval.of(other)
        return Interval(_sum(self.low, other.low, -1), _sum(self.high, other.high, 1))

    def __sub__(self, other: "Interval | float") -> "Interval":
        return self + -Interval.of(other)

    def __mul__(self, other: "Interval | float") -> "Interval":
        a, b = _corners(self, Interval.of(other))
        zero = (a == 0) | (b == 0)  # an infinite end stands for finite numbers, so zero times it is zero
        return _hull(np.where(zero, 0.0, a * b), zero | (np.abs(a) == 1) | (np.abs(b) == 1), ROUNDING)

    def __truediv__(self, other: "Interval | float") -> "Interval":
        other = Interval.of(other)
        a, b = _corners(self, Interval(other.low + 0.0, -(-other.high + 0.0)))  # an end at zero has the other's sign
        quotient = _hull(np.where(a == 0, 0.0, a / b), (a == 0) | (a == b), ROUNDING)
        return select((other.low < 0) & (other.high > 0) | (other.magnitude == 0), EVERYTHING, quotient)

    def __pow__(self, exponent: "Interval | float") -> "Interval":
        """A negative base has a power only where the exponent is a whole number."""
        exponent = Interval.of(exponent)
        of_positive = _power(Interval(np.maximum(self.low, 0), self.high), exponent)
        of_negative = _power(Interval(np.maximum(-self.high, 0), -self.low), exponent)
        of_negative = select(exponent.low % 2 == 1, -of_negative, of_negative)
        both = Interval(np.minimum(of_positive.low, of_negative.low), np.maximum(of_positive.high, of_negative.high))
        both = select(exponent.low == exponent.high, select(self.high < 0, of_negative, both), EVERYTHING)
        return select((self.low < 0) & (np.ceil(exponent.low) <= exponent.high), both, of_positive)


EVERYTHING = Interval(np.asarray(-math.inf), np.asarray(math.inf))


def select(where: Mask, one: Interval, other: Interval) -> Interval:
    return Interval(np.where(where, one.low, other.low), np.where(where, one.high, other.high))


def maximum(a: Interval, b: Interval) -> Interval:
    return Interval(np.maximum(a.low, b.low), np.maximum(a.high, b.high))


def exp(a: Interval) -> Interval:
    value = _rising(np.exp, a)
    return Interval(np.maximum(value.low, 1.0 * (a.low >= 0)), np.minimum(value.high, np.where(a.high <= 0, 1, np.inf)))


def log(a: Interval) -> Interval:
    return _rising(np.log, Interval(np.maximum(a.low, 0), a.high), exact_at=1.0)


def tanh(a: Interval) -> Interval:
    return _rising(np.tanh, a)


def atan(a: Interval) -> Interval:
    return _rising(np.arctan, a)


def erf(a: Interval) -> Interval:
    return _rising(np.vectorize(math.erf), a)


def sin(a: Interval) -> Interval:
    return _wave(np.sin, a, crest=0.25)


def cos(a: Interval) -> Interval:
    return _wave(np.cos, a, crest=0.0)


def _wave(function: Callable[[Array], Array], a: Interval, crest: float) -> Interval:
    """The range is that of the two ends, unless a crest or a trough lies between. `crest` is in turns."""
    ends = np.array([a.low, a.high])
    value = _hull(function(ends), ends == 0, LIBRARY_ERROR)
    turns = a / _hull(np.array([2 * math.pi]), np.array([False]), ROUNDING) - crest
    has_crest, has_trough = (np.ceil(each.low) <= each.high for each in (turns, turns - 0.5))
    return Interval(np.where(has_trough, -1.0, value.low), np.where(has_crest, 1.0, value.high))


def _rising(function: Callable[[Array], Array], a: Interval, exact_at: float = 0.0) -> Interval:
    ends = np.array([a.low, a.high])
    return _hull(function(ends), ends == exact_at, LIBRARY_ERROR)


def _power(base: Interval, exponent: Interval) -> Interval:
    a, b = _corners(base, exponent)
    value = _hull(np.power(a + 0.0, b), (a == 0) | (a == 1) | (b == 0), LIBRARY_ERROR)
    return select(base.high < 0, EVERYTHING, value)


def _corners(a: Interval, b: Interval) -> tuple[Array, Array]:
    ends = np.broadcast_arrays(a.low, a.high, b.low, b.high)
    return np.array([ends[0], ends[0], ends[1], ends[1]]), np.array([ends[2], ends[3], ends[2], ends[3]])


def _sum(a: Array, b: Array, side: int) -> Array:
    total = a + b
    exact = (total - a == b) & (total - b == a)  # one of these differences has no rounding error (Dekker)
    return _end(np.where(exact, total, total + side * ROUNDING * np.abs(total) + side * UNDERFLOW), total, side)


def _hull(values: Array, exact: Mask, error: float) -> Interval:
    """Enclose the true values behind the rounded `values`, along the first axis. Rounding keeps a sign bit."""
    size, negative = np.abs(values), np.signbit(values)
    least = np.where(exact, size, np.maximum(np.minimum(size, LARGEST) * (1 - error) - UNDERFLOW, 0))
    most = np.where(exact, size, size * (1 + error) + UNDERFLOW)
    low, high = np.where(negative, -most, least).min(axis=0), np.where(negative, -least, most).max(axis=0)
    return Interval(_end(low, low, -1), _end(high, high, 1))


def _end(rounded: Array, value: Array, side: int) -> Array:
    """An end that overflowed inwards is the largest double, and one that is not a number is infinite."""
    return np.where(
        side * value == -math.inf, -side * LARGEST / 2, np.where(np.isnan(rounded), side * math.inf, rounded)
    )
