"""Carry expressions from CasADi into Pyomo, and back for their derivatives."""

import math
import operator
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import casadi as ca
import pyomo.environ as pyo
from pyomo.core import expr as nodes
from pyomo.core.expr.numvalue import native_types

from chemobench.compile.tape import Op, Tape
from chemobench.errors import Unsupported

_ELEMENTARY = "exp log sqrt sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh floor ceil"

_TO_PYOMO: dict[str, Callable[..., Any]] = {  # a tape gives two operands to every operation
    "ADD": operator.add,
    "SUB": operator.sub,
    "MUL": operator.mul,
    "DIV": operator.truediv,
    "POW": operator.pow,
    "ASSIGN": lambda a, _: a,
    "NEG": lambda a, _: -a,
    "FABS": lambda a, _: abs(a),
    "SQ": lambda a, _: a**2,
    "TWICE": lambda a, _: 2 * a,
    "INV": lambda a, _: 1 / a,
    "LOG1P": lambda a, _: pyo.log(1 + a),
    "EXPM1": lambda a, _: pyo.exp(a) - 1,
    "FMIN": lambda a, b: pyo.Expr_if(a <= b, a, b),
    "FMAX": lambda a, b: pyo.Expr_if(a <= b, b, a),
    "LT": lambda a, b: pyo.Expr_if(a < b, 1, 0),
    "LE": lambda a, b: pyo.Expr_if(a <= b, 1, 0),
    "NOT": lambda a, _: pyo.Expr_if(a == 0, 1, 0),
    "IF_ELSE_ZERO": lambda a, b: pyo.Expr_if(a == 0, 0, b),
    **{name.upper(): partial(lambda f, a, _: f(a), getattr(pyo, name)) for name in _ELEMENTARY.split()},
}
_TO_CASADI: dict[str, Callable[..., Any]] = {
    "sum": lambda *terms: sum(terms),
    "prod": operator.mul,
    "mon": operator.mul,
    "div": operator.truediv,
    "pow": operator.pow,
    "neg": operator.neg,
    "abs": ca.fabs,
    "max": lambda *terms: ca.mmax(ca.vertcat(*terms)),
    "min": lambda *terms: ca.mmin(ca.vertcat(*terms)),
    "Expr_if": ca.if_else,
    "<": operator.lt,
    "<=": operator.le,
    "==": operator.eq,
    **{name: getattr(ca, name) for name in (*_ELEMENTARY.split(), "log10")},
}


class Formulas:
    """A CasADi function of one vector, which can be applied to Pyomo's variables."""

    def __init__(self, arguments: Sequence[ca.SX], values: ca.SX) -> None:
        self._tape = Tape.record(arguments, [values])
        self._steps = [(Op(k).name, result, a, b) for k, result, a, b in self._tape.code[1:].tolist()]
        if name := next((step[0] for step in self._steps if step[0] not in _TO_PYOMO), None):
            raise Unsupported(f"Pyomo has no function '{name.lower()}'; use casadi-collocation")

    def __call__(self, *arguments: Any) -> list[Any]:
        work = [*arguments, *self._tape.work[len(arguments) :].tolist()]
        for operation, result, a, b in self._steps:
            work[result] = _TO_PYOMO[operation](work[a], work[b])
        return work[len(arguments) : len(arguments) + self._tape.n_outputs]


# Each step is "variable", "number", or an operation's name and the earlier steps that it takes.
Form = tuple[Any, ...]


class Walked(NamedTuple):
    """A Pyomo expression, split into a form that many constraints share, and what this one puts into it."""

    form: Form
    variables: list[Any]
    numbers: list[float]


def walk(expression: Any) -> Walked:
    steps: list[Any] = []
    variables, numbers = [], []
    seen: dict[int, int] = {}

    def visit(node: Any) -> int:
        if (step := seen.get(id(node))) is not None:
            return step
        if type(node) in native_types or not node.is_potentially_variable():
            numbers.append(node if type(node) in native_types else pyo.value(node))
            steps.append("number")
            return len(steps) - 1
        if node.is_named_expression_type():
            return visit(node.expr)
        if node.is_expression_type():
            steps.append((_name(node), *map(visit, node.args)))
        elif node.fixed:
            return visit(math.nan if node.value is None else node.value)
        else:
            variables.append(node)
            steps.append("variable")
        seen[id(node)] = len(steps) - 1
        return len(steps) - 1

    visit(expression)
    return Walked(tuple(steps), variables, numbers)


def _name(node: Any) -> str:
    if isinstance(node, nodes.InequalityExpression):
        return "<" if node.strict else "<="
    return "==" if isinstance(node, nodes.EqualityExpression) else str(node.getname())


def in_casadi(form: Form) -> tuple[ca.SX, ca.SX, ca.SX]:
    """Return symbols for a form's variables and its numbers, and its expression in them."""
    variables, numbers = ca.SX.sym("w", form.count("variable")), ca.SX.sym("c", form.count("number"))
    leaves = {"variable": iter(variables.elements()), "number": iter(numbers.elements())}
    values: list[Any] = []
    for step in form:
        if step in leaves:
            values.append(ca.SX(next(leaves[step])))
        elif step[0] in _TO_CASADI:
            values.append(_TO_CASADI[step[0]](*[values[k] for k in step[1:]]))
        else:
            raise Unsupported(f"the model uses '{step[0]}', which cannot be differentiated here; write it out")
    return variables, numbers, values[-1]
