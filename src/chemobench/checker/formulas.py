"""A model's formulas as a list of steps, and their enclosures on boxes of (t, x, u).

A step is ("variable", index), ("number", value), or an operation with the places of earlier steps. "max" and "step",
which is 1 above zero and 0 elsewhere, are the only ones that are not smooth. Each of them is a switch with two sides.
Zero times anything is zero, so a branch that is not taken may be undefined.
"""

import math
import operator
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from chemobench.arrays import Array, Mask

from . import intervals as iv
from .intervals import Interval
from .taylor_models import ORDER, Monomials, TaylorModel

Step = tuple[Any, ...]
ARITHMETIC: dict[str, Callable[..., Any]] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "neg": operator.neg,
}
SWITCHES = ("max", "step")
OPERATIONS: dict[str, Callable[..., Interval]] = {
    **ARITHMETIC,
    **{name: getattr(iv, name) for name in ("exp", "log", "sin", "cos", "tanh", "atan", "erf")},
    "div": operator.truediv,
    "pow": operator.pow,
    "square": lambda a: a**2,
    "max": iv.maximum,
    "step": lambda a: Interval(1.0 * (a.low > 0), 1.0 * (a.high > 0)),
}
BINARY = ("add", "sub", "mul", "div", "pow", "max")


def derivatives(name: str, a: Interval, exponent: Interval | None = None) -> list[Interval]:
    """Return a function and its first four derivatives at `a`."""
    one = Interval.of(1.0)
    if exponent is not None:
        factors = [one]
        for k in range(ORDER + 1):
            factors.append(factors[-1] * (exponent - k))
        return [factor * a ** (exponent - k) for k, factor in enumerate(factors)]
    y = OPERATIONS[name](a) if name != "inverse" else one / a
    match name:
        case "inverse":
            return [y, -(square := y * y), square * y * 2, square * square * -6, square * square * y * 24]
        case "exp":
            return [y] * 5
        case "log":
            return [y, *derivatives("inverse", a)[:4]]
        case "sin" | "cos":
            slope = iv.cos(a) if name == "sin" else -iv.sin(a)
            return [y, slope, -y, -slope, y]
        case "tanh":
            q = one - y**2
            return [y, q, y * q * -2, q * (y**2 * 6 - 2), y * q * (y**2 * -24 + 16)]
        case "atan":
            q = one / (a**2 + 1)
            return [y, q, a * q**2 * -2, (a**2 * 6 - 2) * q**3, a * (one - a**2) * q**4 * 24]
    q = iv.exp(-(a**2)) / iv.atan(one) ** 0.5  # erf, whose slope at zero is 2 / sqrt(pi)
    return [y, q, a * q * -2, (a**2 * 4 - 2) * q, a * (a**2 * -8 + 12) * q]


def operands(step: Step) -> tuple[int, ...]:
    return () if step[0] in ("variable", "number") else step[1:]


def needed(steps: Sequence[Step], results: Iterable[int]) -> list[int]:
    """Return the places of the steps that the `results` are made from, in order."""
    found = set(results)
    for k in reversed(range(len(steps))):
        if k in found:
            found.update(operands(steps[k]))
    return sorted(found)


def degrees_in(steps: Sequence[Step], variable: int) -> list[float]:
    """Return each step's degree as a polynomial in one variable: 0 if free of it, and infinite if no polynomial."""
    degrees: list[float] = []
    for step in steps:
        own = [degrees[k] for k in operands(step)]
        if not any(own):
            degrees.append(float(step == ("variable", variable)))
        elif step[0] in ARITHMETIC or (step[0] == "div" and not own[1]):
            degrees.append(sum(own) if step[0] == "mul" else max(own))
        else:
            degrees.append(math.inf)
    return degrees


class Boxes(NamedTuple):
    """Boxes of (t, x, u), one in each column. Each holds only its points that are on the given `sides`."""

    low: Array
    high: Array
    sides: Array  # for each switch in use: 1 where its argument is above zero, -1 where not, and 0 for both

    def where(self, chosen: Mask | slice) -> "Boxes":
        return Boxes(*(each[:, chosen] for each in self))

    @property
    def centre(self) -> Array:
        return self.low / 2 + self.high / 2

    @property
    def radius(self) -> Array:
        return np.maximum(self.high - self.centre, self.centre - self.low) * (1 + iv.ROUNDING)


class Enclosures:
    """The steps at some `places`, as `values` and as Taylor `models` in the variables that are `free`.

    `sides` adds those that a box is seen to lie on, and `assumed` has a quantity that is at most zero for each that it
    was given.
    """

    def __init__(self, steps: Sequence[Step], places: Sequence[int], boxes: Boxes, free: Sequence[int]) -> None:
        self.values: dict[int, Interval] = {}
        self.models: dict[int, TaylorModel] = {}
        self.sides, self.assumed = boxes.sides.copy(), list[tuple[Interval, TaylorModel]]()
        self._boxes, self._free = boxes, free
        for k in places:
            name, *given = steps[k]
            if name in SWITCHES:
                self._switch(k, name, *given)
            elif name in OPERATIONS:
                self.values[k] = OPERATIONS[name](*(self.values[i] for i in given))
            elif name == "variable":
                self.values[k] = Interval(boxes.low[given[0]], boxes.high[given[0]])
            else:
                self.values[k] = Interval.of(given[0])
            if name not in SWITCHES:
                self.models[k] = self._model(name, given, self.values[k])

    def constant(self, value: Interval) -> TaylorModel:
        return TaylorModel.constant(Monomials.of(len(self._free)), value, self._boxes.low.shape[1])

    def _model(self, name: str, given: list[Any], value: Interval) -> TaylorModel:
        plain, free = self.constant(value), self._free
        if name == "variable" and given[0] in free:
            coefficients = np.zeros_like(plain.coefficients)
            coefficients[[0, 1 + free.index(given[0])]] = self._boxes.centre[given[0]], self._boxes.radius[given[0]]
            return TaylorModel(plain.monomials, coefficients, np.zeros_like(plain.error))
        if name not in OPERATIONS or not (free and np.ndim(value.low)):  # nothing varies
            return plain
        a, b = self.models[given[0]], self.models[given[-1]]
        of_a, of_b = self.values[given[0]], self.values[given[-1]]
        if name in ARITHMETIC:
            model = ARITHMETIC[name](*(self.models[i] for i in given))
        elif name == "square":
            model = a * a
        elif name == "div":
            model = a * b.composed(lambda at: derivatives("inverse", at), of_b)
        elif name == "pow" and np.ndim(of_b.low):  # a^b = exp(b log a). The model of log is finite only if a > 0
            exponent = b * a.composed(lambda at: derivatives("log", at), of_a)
            model = exponent.composed(lambda at: derivatives("exp", at), of_b * iv.log(of_a))
        else:
            model = a.composed(lambda at: derivatives(name, at, of_b if name == "pow" else None), of_a)
        return _chosen(np.isfinite(model.size + model.error) & ~(model.error > plain.error), model, plain)

    def _switch(self, k: int, name: str, first: int, second: int | None = None) -> None:
        argument = self.values[first] if second is None else self.values[first] - self.values[second]
        row = len(self.assumed)  # each switch adds one entry
        given, sides = self._boxes.sides[row], self.sides[row]
        sides[:] = np.where(given, given, np.where(argument.low > 0, 1, np.where(argument.high <= 0, -1, 0)))
        if second is None:
            self.values[k] = Interval(1.0 * (sides > 0), 1.0 * (sides >= 0))
        else:  # this holds on both sides, and keeps the sign of max(0, ...)
            self.values[k] = iv.maximum(self.values[first], self.values[second])
        self.models[k], model = self.constant(self.values[k]), self.models[first]
        if second is not None:
            branch = _chosen(sides > 0, model, self.models[second])
            self.models[k], model = _chosen(sides != 0, branch, self.models[k]), model - self.models[second]
        self.assumed.append((argument * Interval.of(-given), model * self.constant(Interval.of(-given))))


def _chosen(where: Mask, one: TaylorModel, other: TaylorModel) -> TaylorModel:
    coefficients = np.where(where, one.coefficients, other.coefficients)
    return TaylorModel(one.monomials, coefficients, np.where(where, one.error, other.error))
