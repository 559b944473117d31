"""Write CasADi expressions as the checker's steps, and evaluate steps on numbers.

Each rewriting here is an identity of real numbers, and no number is rounded.
"""

from collections.abc import Callable, Sequence
from typing import Any

import casadi as ca
import numpy as np
from scipy.special import erf

from chemobench.arrays import Array
from chemobench.checker.formulas import ARITHMETIC, Step, needed
from chemobench.errors import Unsupported

Term = tuple[Any, ...] | int | float  # an operation on terms, the place of a step, or a number

_SAME = ("add", "sub", "mul", "div", "neg", "exp", "log", "sin", "cos", "tanh", "atan", "erf")
_RULES: dict[str, Callable[..., Term]] = {
    **{name: lambda *given, name=name: (name, *given) for name in _SAME},
    "assign": lambda a: a,
    "twice": lambda a: ("add", a, a),
    "sq": lambda a: ("square", a),
    "inv": lambda a: ("div", 1.0, a),
    "sqrt": lambda a: ("pow", a, 0.5),
    "pow": lambda a, b: ("pow", a, b),
    "constpow": lambda a, b: ("pow", a, b),
    "expm1": lambda a: ("sub", ("exp", a), 1.0),
    "log1p": lambda a: ("log", ("add", a, 1.0)),
    "tan": lambda a: ("div", ("sin", a), ("cos", a)),
    "sinh": lambda a: ("mul", 0.5, ("sub", ("exp", a), ("exp", ("neg", a)))),
    "cosh": lambda a: ("mul", 0.5, ("add", ("exp", a), ("exp", ("neg", a)))),
    "asin": lambda a: ("mul", 2.0, ("atan", ("div", a, ("add", 1.0, ("pow", ("sub", 1.0, ("square", a)), 0.5))))),
    "acos": lambda a: ("sub", ("mul", 2.0, ("atan", 1.0)), _RULES["asin"](a)),
    "asinh": lambda a: ("log", ("add", a, ("pow", ("add", ("square", a), 1.0), 0.5))),
    "acosh": lambda a: ("log", ("add", a, ("pow", ("sub", ("square", a), 1.0), 0.5))),
    "atanh": lambda a: ("mul", 0.5, ("log", ("div", ("add", 1.0, a), ("sub", 1.0, a)))),
    "hypot": lambda a, b: ("pow", ("add", ("square", a), ("square", b)), 0.5),
    "fmax": lambda a, b: ("max", a, b),
    "fmin": lambda a, b: ("neg", ("max", ("neg", a), ("neg", b))),
    "fabs": lambda a: ("add", ("max", a, 0.0), ("max", ("neg", a), 0.0)),
    "sign": lambda a: ("sub", ("step", a), ("step", ("neg", a))),
    "lt": lambda a, b: ("step", ("sub", b, a)),
    "le": lambda a, b: ("sub", 1.0, ("step", ("sub", a, b))),
    "not": lambda a: ("sub", 1.0, ("step", ("square", a))),
    "if_else_zero": lambda a, b: ("mul", ("step", ("square", a)), b),
}
_NAMES = {getattr(ca, name): name[3:].lower() for name in dir(ca) if name.startswith("OP_")}
_ON_NUMBERS: dict[str, Callable[..., Array]] = {
    **ARITHMETIC,
    **{name: getattr(np, name) for name in ("exp", "log", "sin", "cos", "tanh", "square")},
    "mul": lambda a, b: np.where((a == 0) | (b == 0), 0.0, a * b),  # a branch that is not taken may be undefined
    "div": np.divide,
    "pow": np.power,
    "atan": np.arctan,
    "erf": erf,
    "max": np.maximum,
    "step": lambda a: 1.0 * (a > 0),
}


def steps_of(
    variables: ca.SX, parameters: ca.SX, numbers: Sequence[float], formulas: Sequence[ca.SX]
) -> tuple[tuple[Step, ...], list[tuple[int, ...]]]:
    """Return the steps, and the places of the entries of each column of `formulas`."""
    function = ca.Function("model", [variables, parameters], [ca.densify(each) for each in formulas])
    steps: dict[Step, int] = {}
    registers: dict[int, int] = {}
    results = [[0] * each.numel() for each in formulas]

    def place(term: Term) -> int:
        if isinstance(term, int):
            return term
        step = ("number", term) if isinstance(term, float) else (term[0], *map(place, term[1:]))
        return steps.setdefault(step, len(steps))

    for k in range(function.n_instructions()):
        name, given, target = (
            _NAMES[function.instruction_id(k)],
            function.instruction_input(k),
            function.instruction_output(k),
        )
        if name == "output":
            results[target[0]][target[1]] = registers[given[0]]
            continue
        term: Term
        if name == "const":
            term = float(function.instruction_constant(k))
        elif name == "input":
            term = float(numbers[given[1]]) if given[0] else ("variable", given[1])
        elif name in _RULES:
            term = _RULES[name](*(registers[i] for i in given))
        else:
            raise Unsupported(f"the checker has no enclosure of the operation '{name}'; write the model without it")
        registers[target[0]] = place(term)
    return tuple(steps), [tuple(each) for each in results]


def evaluated(steps: Sequence[Step], results: Sequence[int], points: Array | Sequence[Array]) -> list[Array]:
    """Return the results in plain floating point, given the values of each variable. These need only broadcast."""
    values: dict[int, Any] = {}
    with np.errstate(all="ignore"):
        for k in needed(steps, results):
            name, *given = steps[k]
            if name in _ON_NUMBERS:
                values[k] = _ON_NUMBERS[name](*(values[i] for i in given))
            else:
                values[k] = points[given[0]] if name == "variable" else np.float64(given[0])
    shape = np.broadcast_shapes(*(np.shape(each) for each in points))
    return [np.broadcast_to(values[k], shape) for k in results]
