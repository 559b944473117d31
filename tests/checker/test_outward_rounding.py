"""Each interval operation against exact arithmetic."""

import math
import operator
from decimal import Decimal, localcontext
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from chemobench.checker import intervals as iv
from chemobench.checker.intervals import Interval

NUMBERS = st.one_of(
    st.floats(allow_nan=False, allow_infinity=False), st.floats(-3, 3), st.sampled_from([0.0, 1.0, -1.0])
)
PAIRS = st.tuples(NUMBERS, NUMBERS).map(sorted)
INF = math.inf


@pytest.fixture(autouse=True)
def quiet():
    with np.errstate(all="ignore"):
        yield


def interval(low, high=None):
    return Interval(np.array(float(low)), np.array(float(low if high is None else high)))


def ends(found):
    return float(found.low), float(found.high)


@pytest.mark.parametrize("operation", [operator.add, operator.sub, operator.mul, operator.truediv])
@settings(max_examples=150)
@given(a=PAIRS, b=PAIRS)
def test_arithmetic_holds_the_exact_result(operation, a, b):
    low, high = ends(operation(interval(*a), interval(*b)))
    for x in (*map(Fraction, a), sum(map(Fraction, a)) / 2):
        for y in (*map(Fraction, b), sum(map(Fraction, b)) / 2):
            if y or operation is not operator.truediv:
                assert low <= operation(x, y) <= high


def test_a_rounded_result_is_widened_and_only_a_little():
    low, high = ends(interval(0.1) + 0.2)
    assert low < Fraction(0.1) + Fraction(0.2) < high
    assert high - low < 1e-15


@pytest.mark.parametrize(
    ("enclosure", "exact"),
    [
        (iv.exp, Decimal.exp),
        (iv.log, Decimal.ln),
        (iv.tanh, lambda x: 1 - 2 / ((2 * x).exp() + 1)),
        (lambda a: a**0.7, lambda x: x ** Decimal.from_float(0.7)),
        (lambda a: a**-3, lambda x: x**-3),
    ],
)
def test_the_library_is_as_exact_as_the_checker_assumes(enclosure, exact):
    points = np.exp(np.random.default_rng(0).uniform(-6, 6, 200))
    found = enclosure(Interval.of(points))
    with localcontext(prec=60):
        for x, low, high in zip(points, found.low, found.high, strict=True):
            assert Decimal(low) <= exact(Decimal(x)) <= Decimal(high)
            assert high - low <= 1e-12 * abs(high)


@given(a=st.tuples(st.floats(-20, 20), st.floats(-20, 20)).map(sorted))
def test_waves_and_whole_powers_hold_their_turning_points(a):
    points = np.linspace(*a, 201)
    for enclosure, function in [(iv.sin, np.sin), (iv.cos, np.cos), *((lambda x, n=n: x**n,) * 2 for n in (2, 3, 4))]:
        low, high = ends(enclosure(interval(*a)))
        assert low <= function(points).min() <= function(points).max() <= high


def test_what_a_wall_needs_is_exact():
    assert ends(interval(10) - 10.0) == (0, 0)
    assert ends(interval(1) - iv.exp(-interval(0) / 4.0)) == (0, 0)
    assert ends(interval(0) * interval(-INF, INF)) == (0, 0)
    assert ends(interval(1e-200, 1) * interval(1e-200, 1))[0] == 0  # it underflows, but keeps its sign


@pytest.mark.parametrize(
    ("found", "expected"),
    [
        (lambda: interval(1) / interval(-1, 1), (-INF, INF)),
        (lambda: interval(1) / interval(0), (-INF, INF)),
        (lambda: interval(1) / interval(-0.0, 1), (1, INF)),
        (lambda: interval(-1) / interval(-1, 0), (1, INF)),
        (lambda: interval(-1, 1) ** -1, (-INF, INF)),
        (lambda: interval(-1, 1) ** 0.5, (0, 1)),
        (lambda: interval(-2, -1) ** 0.5, (-INF, INF)),
        (lambda: iv.log(interval(-1, 1)), (-INF, 0)),
        (lambda: interval(-INF, 0) + interval(0, INF), (-INF, INF)),
    ],
)
def test_poles_and_the_edges_of_a_domain(found, expected):
    assert ends(found()) == expected
