"""Carry expressions from CasADi into Pyomo, and back for their derivatives."""

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import casadi as ca
import pyomo.environ as pyo
from pyomo.core import expr as nodes
from pyomo.core.expr.numvalue import native_types

from chemobench.errors import Unsupported
from chemobench.numerics.tape import operation_name

_ELEMENTARY = "exp log sqrt sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh floor ceil"

_TO_PYOMO: dict[int, Callable[..., Any]] = {
    ca.OP_ADD: operator.add,
    ca.OP_SUB: operator.sub,
    ca.OP_MUL: operator.mul,
    ca.OP_DIV: operator.truediv,
    ca.OP_NEG: operator.neg,
    ca.OP_POW: operator.pow,
    ca.OP_CONSTPOW: operator.pow,
    ca.OP_FABS: abs,
    ca.OP_SQ: lambda a: a**2,
    ca.OP_TWICE: lambda a: 2 * a,
    ca.OP_INV: lambda a: 1 / a,
    ca.OP_LOG1P: lambda a: pyo.log(1 + a),
    ca.OP_EXPM1: lambda a: pyo.exp(a) - 1,
    ca.OP_FMIN: lambda a, b: pyo.Expr_if(a <= b, a, b),
    ca.OP_FMAX: lambda a, b: pyo.Expr_if(a <= b, b, a),
    ca.OP_LT: lambda a, b: pyo.Expr_if(a < b, 1, 0),
    ca.OP_LE: lambda a, b: pyo.Expr_if(a <= b, 1, 0),
    ca.OP_NOT: lambda a: pyo.Expr_if(a == 0, 1, 0),
    ca.OP_IF_ELSE_ZERO: lambda a, b: pyo.Expr_if(a == 0, 0, b),
    **{getattr(ca, f"OP_{name.upper()}"): getattr(pyo, name) for name in _ELEMENTARY.split()},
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
        function = ca.Function("formulas", [ca.vertcat(*arguments)], [ca.densify(values)], {"cse": True})
        self._steps = [_instruction(function, k) for k in range(function.n_instructions())]
        self._sizes = function.sz_w(), function.nnz_out(0)

    def __call__(self, *arguments: Any) -> list[Any]:
        work: list[Any] = [0.0] * self._sizes[0]
        values: list[Any] = [0.0] * self._sizes[1]
        for operation, target, sources in self._steps:
            if operation == ca.OP_INPUT:
                work[target[0]] = arguments[sources[1]]
            elif operation == ca.OP_CONST:
                work[target[0]] = sources[0]
            elif operation == ca.OP_OUTPUT:
                values[target[1]] = work[sources[0]]
            else:
                work[target[0]] = _TO_PYOMO[operation](*[work[source] for source in sources])
        return values


def _instruction(function: ca.Function, k: int) -> tuple[int, list[int], list[Any]]:
    operation = function.instruction_id(k)
    if operation == ca.OP_CONST:
        return operation, function.instruction_output(k), [function.instruction_constant(k)]
    if operation not in (*_TO_PYOMO, ca.OP_INPUT, ca.OP_OUTPUT):
        raise Unsupported(f"Pyomo has no function '{operation_name(operation)[3:].lower()}'; use casadi-collocation")
    return operation, function.instruction_output(k), function.instruction_input(k)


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
