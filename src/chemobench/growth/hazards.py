"""The parts of a formula at whose zeros it can break: denominators, radicands, the arguments of abs, and so on.

Sampling a law can step over a pole or a kink. These parts are smooth there, so their zeros are easy to find.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache

import casadi as ca

from .law import Kinetics

_Part = Callable[[ca.SX, ca.SX], ca.SX]  # of an operation's first and last operand


def _table(*rows: tuple[str, _Part]) -> dict[int, _Part]:
    return {getattr(ca, f"OP_{name}"): part for names, part in rows for name in names.split()}


_UNDEFINED_AT_ZERO = _table(
    ("DIV INV LOG", lambda a, b: b),
    ("LOG1P", lambda a, b: 1 + a),
    ("TAN", lambda a, b: ca.cos(a)),
    ("ATANH", lambda a, b: 1 - a**2),
)
_SUSPECT_AT_ZERO = _table(
    ("SQRT POW CONSTPOW FABS SIGN ATAN2 HYPOT", lambda a, b: a),
    ("EXP", lambda a, b: a),  # harmless, but it marks the middle of a narrow dip
    ("COPYSIGN", lambda a, b: a * b),
    ("FMIN FMAX LT LE", lambda a, b: a - b),
    ("ASIN ACOS ACOSH", lambda a, b: 1 - a**2),
    ("FLOOR CEIL", lambda a, b: ca.sin(math.pi * a)),
    ("FMOD", lambda a, b: ca.sin(math.pi * a / b)),
)


@dataclass(frozen=True)
class Hazards:
    """The law itself and then its hazards, along s or along x."""

    curves: ca.Function  # (s, x, parameters) -> the curves, then their slopes
    fatal: tuple[bool, ...]  # whether the law is surely undefined where each curve is zero


@lru_cache(maxsize=256)
def hazards_of(kinetics: Kinetics, along: str) -> Hazards:
    s, x, values = ca.SX.sym("s"), ca.SX.sym("x"), ca.SX.sym("theta", len(kinetics.parameters))
    rate = kinetics(s, x, values)
    parts = {rate.element_hash(): (rate, False)}
    for node in _nodes(rate):
        for table in (_SUSPECT_AT_ZERO, _UNDEFINED_AT_ZERO):
            if node.op() in table:
                part = table[node.op()](node.dep(0), node.dep(node.n_dep() - 1))
                if table is _UNDEFINED_AT_ZERO or part.element_hash() not in parts:
                    parts[part.element_hash()] = part, table is _UNDEFINED_AT_ZERO
    curves = ca.vertcat(*(part for part, _ in parts.values()))
    slopes = ca.jtimes(curves, s if along == "s" else x, ca.SX(1))
    function = ca.Function("hazards", [s, x, values], [ca.densify(ca.vertcat(curves, slopes))])
    return Hazards(function, tuple(fatal for _, fatal in parts.values()))


def _nodes(expression: ca.SX) -> Iterator[ca.SX]:
    """Yield each operation of an expression once."""
    seen, pending = set(), [expression]
    while pending:
        node = pending.pop()
        if node.n_dep() and node.element_hash() not in seen:
            seen.add(node.element_hash())
            pending.extend(node.dep(k) for k in range(node.n_dep()))
            yield node
