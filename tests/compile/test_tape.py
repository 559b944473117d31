"""The compiled interpreter, and the machine code, compute what CasADi does."""

import ctypes
import math
from itertools import product

import casadi as ca
import numpy as np
import pytest

from chemobench.compile.machine_code import _TEMPLATES, MAX_OPERATIONS, machine_code
from chemobench.compile.tape import _FROM_CASADI, Tape
from chemobench.errors import SolveError

A, B = ca.SX.sym("a"), ca.SX.sym("b")
VALUES = [0.0, 1.0, -1.0, 0.3, -0.3, 2.0, -2.5, 1e-200, 800.0, math.inf, -math.inf, math.nan]
POINTS = np.array(list(product(VALUES, repeat=2)))
NAMES = {getattr(ca, name): name for name in dir(ca) if name.startswith("OP_")}
BINARY = "MUL ADD SUB DIV POW CONSTPOW IF_ELSE_ZERO LT LE EQ NE AND OR FMIN FMAX COPYSIGN FMOD ATAN2 HYPOT"


def by_casadi(expressions, points):
    return ca.Function("f", [A, B], [ca.densify(ca.vertcat(*expressions))])(*points.T[:, None]).full().T


def applied(operation):
    binary = NAMES[operation].removeprefix("OP_") in BINARY.split()
    return ca.SX.binary(operation, A, B) if binary else ca.SX.unary(operation, A)


@pytest.mark.parametrize("operation", _TEMPLATES, ids=NAMES.get)
def test_the_machine_code_of_each_operation_matches_casadi(operation):
    """It is called through ctypes, with no tape and no kernel in between."""
    value = applied(operation)
    address = machine_code(ca.Function("f", [ca.vertcat(A, B)], [value]))
    assert address
    work = np.column_stack([POINTS, np.zeros(len(POINTS))])
    for row in work:
        ctypes.CFUNCTYPE(None, ctypes.c_void_p)(address)(row.ctypes.data)
    np.testing.assert_allclose(work[:, 2:], by_casadi([value], POINTS), rtol=1e-15)


def test_what_has_no_machine_code_is_left_to_the_interpreter():
    long = A
    for _ in range(MAX_OPERATIONS):
        long = ca.sin(long)
    for value in (ca.tanh(A) * B, long * B):
        tape = Tape.record([A, B], [value], native=True)
        assert not tape.code[0, 2:].any()
        np.testing.assert_allclose(tape.map(POINTS), by_casadi([value], POINTS), rtol=1e-14)


@pytest.mark.parametrize("operation", _FROM_CASADI, ids=NAMES.get)
def test_each_operation_and_its_slope_match_casadi(operation):
    value = applied(operation)
    expressions = [value, ca.gradient(value, ca.vertcat(A, B))]
    np.testing.assert_allclose(Tape.record([A, B], expressions).map(POINTS), by_casadi(expressions, POINTS), rtol=1e-14)


@pytest.mark.parametrize(("native", "squash", "other"), [(False, ca.tanh, ca.atan2), (True, ca.sin, ca.fmax)])
def test_a_long_program_that_reuses_its_registers_matches_casadi(native, squash, other):
    random, terms = np.random.default_rng(0), [A, B, ca.SX(0.5)]
    operations = [ca.plus, ca.minus, ca.times, ca.fmin, other]
    for _ in range(300):
        left, right = (terms[k] for k in random.integers(len(terms), size=2))
        terms.append(squash(operations[random.integers(len(operations))](left, right)))
    points = random.normal(size=(20, 2))
    tape = Tape.record([A, B], terms[::7], native)
    assert tape.code[0, 2:].any() == native
    np.testing.assert_allclose(tape.map(points), by_casadi(terms[::7], points), atol=1e-12)


def test_inputs_constants_and_structural_zeros_can_be_outputs():
    matrix = ca.SX.sym("m", 2, 2)
    tape = Tape.record([matrix], [matrix.T, 7, ca.SX(1, 1)])
    assert tape([1, 2, 3, 4]).tolist() == [1, 3, 2, 4, 7, 0]


def test_bound_copies_keep_their_own_last_inputs():
    tape = Tape.record([A, B], [A - B])
    one, ten = tape.bind(1), tape.bind(10)
    assert [one(5)[0], ten(5)[0], one(5, 2)[0], one(5)[0]] == [4, -5, 3, 4]
    with pytest.raises(ValueError, match="more values"):
        tape(1, 2, 3)


def test_an_unknown_operation_is_named():
    with pytest.raises(SolveError, match="OP_ERFINV"):
        Tape.record([A], [ca.erfinv(A)])
