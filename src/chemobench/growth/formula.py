"""Read a formula into a CasADi expression. The text is never run as Python.

sum     = product (("+" | "-") product)*
product = signed (("*" | "/") signed)*
signed  = ("+" | "-") signed | atom (("^" | "**") signed)?
atom    = number | name | function "(" sum ("," sum)* ")" | "(" sum ")"
"""

import math
import operator
import re
from collections import ChainMap
from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import NamedTuple, NoReturn, cast

import casadi as ca

from chemobench.errors import InputError, did_you_mean, shortened

MAX_LENGTH = 10_000
MAX_NESTING = 100

_SMOOTH = ("exp", "log", "log10", "log1p", "expm1", "sqrt", "sin", "cos", "tan", "asin", "acos", "atan", "erf")
_HYPERBOLIC = ("sinh", "cosh", "tanh", "asinh", "acosh", "atanh")
FUNCTIONS: dict[str, tuple[Callable[..., ca.SX], int]] = {
    **{name: (getattr(ca, name), 1) for name in _SMOOTH + _HYPERBOLIC},
    "ln": (ca.log, 1),
    "abs": (ca.fabs, 1),
    "min": (ca.fmin, 2),
    "max": (ca.fmax, 2),
    "pow": (operator.pow, 2),
}
CONSTANTS = {"pi": math.pi}
NAME = re.compile(r"[^\W\d]\w*")

_OPERATORS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
_TOKEN = re.compile(
    rf"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)|(?P<name>{NAME.pattern})|(?P<mark>\*\*|\S)"
)
# What a word processor makes of the operators.
_TYPESET = str.maketrans({"\u2212": "-", "\u00d7": "*", "\u00b7": "*", "\u22c5": "*", "\u00b2": "^2", "\u00b3": "^3"})


class _Token(NamedTuple):
    kind: str
    text: str
    column: int


def parse_formula(text: str, symbols: Mapping[str, ca.SX | float]) -> ca.SX:
    """Return the CasADi expression that `text` spells, with each name taken from `symbols`, or raise `InputError`.

    >>> parse_formula("s/(K + s)", {"s": 1, "K": 3})
    SX(0.25)
    """
    if len(text) > MAX_LENGTH:
        raise InputError(f"the formula has {len(text):,} characters, and the limit is {MAX_LENGTH:,}; shorten it")
    return _Parser(text, symbols).sum_until("")


def names_in(text: str) -> set[str]:
    """Return the names that a formula uses as values, not as functions."""
    return {this.text for this, after in pairwise(_tokens(text)) if this.kind == "name" and after.text != "("}


def rename(text: str, new_names: Mapping[str, str]) -> str:
    """Return the formula with some of its names replaced."""
    return _TOKEN.sub(lambda token: new_names.get(token[0], token[0]), text.translate(_TYPESET))


def _tokens(text: str) -> list[_Token]:
    matches = _TOKEN.finditer(text.translate(_TYPESET))
    found = [_Token(each.lastgroup or "", each[0], each.start() + 1) for each in matches]
    return [*found, _Token("end", "", len(text) + 1)]


class _Parser:
    def __init__(self, text: str, symbols: Mapping[str, ca.SX | float]) -> None:
        self.text = text
        self.symbols = ChainMap(cast(dict[str, ca.SX | float], symbols), CONSTANTS)  # no copy: there may be thousands
        self.pending = _tokens(text)[::-1]
        self.depth = 0

    def sum_until(self, closing: str) -> ca.SX:
        value = self.sum()
        self.expect(closing)
        return value

    def sum(self) -> ca.SX:
        value = self.product()
        while token := self.take("+", "-"):
            value = self.apply(token, _OPERATORS[token.text], value, self.product())
        return value

    def product(self) -> ca.SX:
        value = self.signed()
        while token := self.take("*", "/"):
            operand = self.signed()
            if token.text == "/" and operand.is_zero():
                self.refuse(token, "this divides by zero")
            value = self.apply(token, _OPERATORS[token.text], value, operand)
        return value

    def signed(self) -> ca.SX:
        if self.depth > MAX_NESTING:
            self.refuse(self.pending[-1], f"it is nested more than {MAX_NESTING} deep; flatten it")
        self.depth += 1
        if sign := self.take("+", "-"):
            value = -self.signed() if sign.text == "-" else self.signed()
        else:
            value = self.atom()
            if power := self.take("^", "**"):
                value = self.apply(power, operator.pow, value, self.signed())
        self.depth -= 1
        return value

    def atom(self) -> ca.SX:
        token = self.pending.pop()
        if token.kind == "number":
            return self.apply(token, ca.SX, float(token.text))
        if token.text == "(":
            return self.sum_until(")")
        if token.kind != "name":
            found = f"'{token.text}'" if token.text else "the end"
            self.refuse(token, f"expected a number, a name or '(', but found {found}")
        if self.pending[-1].text == "(" or (token.text in FUNCTIONS and token.text not in self.symbols):
            self.expect("(")
            return self.call(token)
        if token.text not in self.symbols:
            self.refuse(token, f"unknown name '{token.text}'; {did_you_mean(token.text, self.symbols)}")
        return ca.SX(self.symbols[token.text])

    def call(self, token: _Token) -> ca.SX:
        if token.text not in FUNCTIONS:
            remedy = "write '*' to multiply" if token.text in self.symbols else did_you_mean(token.text, FUNCTIONS)
            self.refuse(token, f"unknown function '{token.text}'; {remedy}")
        function, count = FUNCTIONS[token.text]
        arguments = [self.sum()]
        while self.take(","):
            arguments.append(self.sum())
        self.expect(")")
        if len(arguments) != count:
            self.refuse(token, f"{token.text} takes {count} argument(s), not {len(arguments)}")
        return self.apply(token, function, *arguments)

    def apply(self, token: _Token, function: Callable[..., ca.SX], *arguments: ca.SX | float) -> ca.SX:
        value = function(*arguments)
        if value.is_constant() and not math.isfinite(float(value)):
            self.refuse(token, "this number overflows or is undefined")
        return value

    def take(self, *texts: str) -> _Token | None:
        return self.pending.pop() if self.pending[-1].text in texts else None

    def expect(self, text: str) -> None:
        token = self.pending[-1]
        if self.take(text):
            return
        if not token.text or text == "(":
            self.refuse(token, f"a '{text}' is missing")
        hints = {",": "; write decimals with a point", ")": "; it closes nothing"}
        juxtaposed = token.kind != "mark" or token.text == "("
        hint = "; write '*' to multiply" if juxtaposed else hints.get(token.text, "")
        self.refuse(token, f"unexpected '{token.text}'{hint}")

    def refuse(self, token: _Token, reason: str) -> NoReturn:
        raise InputError(f"in the formula {shortened(self.text, 80)!r}, at character {token.column}: {reason}")
