"""Run CasADi expressions inside compiled loops.

A tape is an expression graph as plain arrays. One compiled interpreter runs every tape, so a new model needs no
compiler and costs a few milliseconds to set up.
"""

import math
from collections.abc import Sequence
from enum import IntEnum
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike, NDArray

from chemobench.arrays import Array
from chemobench.errors import SolveError

from .kernels import kernel, leaf_kernel
from .machine_code import call_at, machine_code

# Row 0 holds the numbers of inputs and of outputs, and the two halves of the address of any machine code.
# Each other row is (operation, result, operand, operand).
Code = NDArray[np.uint32]

Op = IntEnum(
    "Op",
    "MUL ADD SUB DIV ASSIGN NEG SQ TWICE INV SQRT EXP LOG POW IF_ELSE_ZERO NOT LT LE EQ NE AND OR FMIN FMAX FABS SIGN "
    "COPYSIGN FLOOR CEIL FMOD SIN COS TAN ASIN ACOS ATAN ATAN2 SINH COSH TANH ASINH ACOSH ATANH ERF LOG1P EXPM1 HYPOT",
)
_FROM_CASADI = {getattr(ca, f"OP_{each.name}"): each for each in Op} | {ca.OP_CONSTPOW: Op.POW}


class Tape(NamedTuple):
    """A program and its memory. `work` holds the inputs, then the outputs, then constants and scratch."""

    code: Code
    work: Array

    @classmethod
    def record(cls, inputs: Sequence[ca.SX], outputs: Sequence[Any], native: bool = False) -> "Tape":
        """Record the map from symbols to expressions. Matrices are flattened column by column.

        A native tape runs several times faster and takes some milliseconds more to record. Its `code` then holds an
        address in this process: pickle the tape, never its bare code.
        """
        flat = [ca.densify(ca.veccat(ca.SX(0, 1), *each)) for each in (inputs, outputs)]
        function = ca.Function("tape", flat[:1], flat[1:], {"cse": True})
        code, work = _translate(function)
        if native:
            code[0, 2:] = divmod(machine_code(function), 2**32)
        return cls(code, work)

    def __reduce__(self) -> tuple[type["Tape"], tuple[Code, Array]]:
        portable = self.code.copy()
        portable[0, 2:] = 0
        return Tape, (portable, self.work)

    @property
    def n_outputs(self) -> int:
        return int(self.code[0, 1])

    def bind(self, *last_inputs: ArrayLike) -> "Tape":
        """Return a copy with memory of its own and its last inputs filled in."""
        work = self.work.copy()
        values = np.concatenate(last_inputs, axis=None) if last_inputs else work[:0]
        n_inputs = int(self.code[0, 0])
        work[n_inputs - len(values) : n_inputs] = values
        return Tape(self.code, work)

    def __call__(self, *first_inputs: ArrayLike) -> Array:
        """Return the outputs at one point. Inputs that are left out keep their bound values."""
        return np.asarray(_map(self.code, self.work, np.concatenate(first_inputs, axis=None, dtype=float)[None])[0])

    def map(self, rows: Array) -> Array:
        """Return a row of outputs for each row of first inputs."""
        return _map(self.code, self.work, np.ascontiguousarray(rows, dtype=float))


def _translate(function: ca.Function) -> tuple[Code, Array]:
    n_inputs, n_outputs = function.nnz_in(0), function.nnz_out(0)
    first_scratch = n_inputs + n_outputs
    work = [0.0] * (first_scratch + function.sz_w())
    code = [(n_inputs, n_outputs, 0, 0)]
    place: dict[int, int] = {}  # where the value in each of CasADi's registers lives now
    for k in range(function.n_instructions()):
        operation, target = function.instruction_id(k), function.instruction_output(k)
        if operation == ca.OP_CONST:
            place[target[0]] = len(work)
            work.append(function.instruction_constant(k))
            continue
        sources = function.instruction_input(k)
        if operation == ca.OP_INPUT:
            place[target[0]] = sources[1]
        elif operation == ca.OP_OUTPUT:
            code.append((Op.ASSIGN, n_inputs + target[1], place[sources[0]], 0))
        elif operation in _FROM_CASADI:
            code.append((_FROM_CASADI[operation], first_scratch + target[0], place[sources[0]], place[sources[-1]]))
            place[target[0]] = first_scratch + target[0]
        else:
            name = next(name for name in dir(ca) if name.startswith("OP_") and getattr(ca, name) == operation)
            raise SolveError(f"the model uses CasADi's {name}; write it with arithmetic and elementary functions")
    return np.array(code, dtype=np.uint32), np.array(work)


@leaf_kernel
def run(code: Code, work: Array) -> None:
    """Compute the outputs `work[n:]` from the inputs `work[:n]`, where n is `code[0, 0]`."""
    address = np.uint64(code[0, 2]) * np.uint64(2**32) + np.uint64(code[0, 3])
    if address != 0:
        call_at(address, work)
    else:
        _interpret(code, work)


@leaf_kernel
def evaluate(tape: Tape, t: float, y: Array) -> None:
    """Run a tape whose first inputs are (t, y)."""
    tape.work[0] = t
    for i in range(len(y)):
        tape.work[1 + i] = y[i]
    run(tape.code, tape.work)


@leaf_kernel
def output(tape: Tape, i: int) -> float:
    """Return an output of the tape's last run."""
    return float(tape.work[tape.code[0, 0] + i])


@leaf_kernel
def _interpret(code: Code, work: Array) -> None:
    for k in range(1, len(code)):
        operation, a, b = code[k, 0], work[code[k, 2]], work[code[k, 3]]
        if operation == Op.MUL:
            value = a * b
        elif operation == Op.ADD:
            value = a + b
        elif operation == Op.SUB:
            value = a - b
        elif operation == Op.DIV:
            value = a / b
        elif operation == Op.ASSIGN:
            value = a
        elif operation == Op.NEG:
            value = -a
        elif operation == Op.SQ:
            value = a * a
        elif operation == Op.TWICE:
            value = a + a
        else:
            value = _rarer(operation, a, b)
        work[code[k, 1]] = value


@leaf_kernel
def _rarer(operation: int, a: float, b: float) -> float:
    # Where the result can be NaN or infinite, these are NumPy's functions: uncompiled, those of `math` would raise.
    # fmt: off
    if operation == Op.INV: return 1 / a
    if operation == Op.SQRT: return float(np.sqrt(a))
    if operation == Op.EXP: return float(np.exp(a))
    if operation == Op.LOG: return float(np.log(a))
    if operation == Op.POW: return float(np.power(a, b))
    if operation == Op.IF_ELSE_ZERO: return b if a != 0 else 0.0
    if operation == Op.NOT: return 1.0 if a == 0 else 0.0
    if operation == Op.LT: return 1.0 if a < b else 0.0
    if operation == Op.LE: return 1.0 if a <= b else 0.0
    if operation == Op.EQ: return 1.0 if a == b else 0.0
    if operation == Op.NE: return 1.0 if a != b else 0.0
    if operation == Op.AND: return 1.0 if a != 0 and b != 0 else 0.0
    if operation == Op.OR: return 1.0 if a != 0 or b != 0 else 0.0
    if operation == Op.FMIN: return float(np.fmin(a, b))
    if operation == Op.FMAX: return float(np.fmax(a, b))
    if operation == Op.FABS: return abs(a)
    if operation == Op.SIGN: return float(np.sign(a))
    if operation == Op.COPYSIGN: return math.copysign(a, b)
    if operation == Op.FLOOR: return float(np.floor(a))
    if operation == Op.CEIL: return float(np.ceil(a))
    if operation == Op.FMOD: return float(np.fmod(a, b))
    if operation == Op.SIN: return float(np.sin(a))
    if operation == Op.COS: return float(np.cos(a))
    if operation == Op.TAN: return float(np.tan(a))
    if operation == Op.ASIN: return float(np.arcsin(a))
    if operation == Op.ACOS: return float(np.arccos(a))
    if operation == Op.ATAN: return math.atan(a)
    if operation == Op.ATAN2: return math.atan2(a, b)
    if operation == Op.SINH: return float(np.sinh(a))
    if operation == Op.COSH: return float(np.cosh(a))
    if operation == Op.TANH: return math.tanh(a)
    if operation == Op.ASINH: return math.asinh(a)
    if operation == Op.ACOSH: return float(np.arccosh(a))
    if operation == Op.ATANH: return float(np.arctanh(a))
    if operation == Op.ERF: return math.erf(a)
    if operation == Op.LOG1P: return float(np.log1p(a))
    if operation == Op.EXPM1: return float(np.expm1(a))
    return math.hypot(a, b)
    # fmt: on


@kernel
def _map(code: Code, bound: Array, rows: Array) -> Array:
    n_inputs, n_outputs = int(code[0, 0]), int(code[0, 1])
    if rows.shape[1] > n_inputs:
        raise ValueError("more values than the tape has inputs")
    work = bound.copy()
    results = np.empty((len(rows), n_outputs))
    for k in range(len(rows)):
        for i in range(rows.shape[1]):
            work[i] = rows[k, i]
        run(code, work)
        for i in range(n_outputs):
            results[k, i] = work[n_inputs + i]
    return results
