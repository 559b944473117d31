"""The formula parser agrees with ordinary arithmetic, and refuses everything else."""

import math
import operator

import casadi as ca
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from chemobench.errors import InputError
from chemobench.growth import as_growth, parse_formula
from chemobench.growth.formula import FUNCTIONS, MAX_LENGTH, MAX_NESTING, names_in, rename

S = 0.7
BINARY = {"+": (1, operator.add), "-": (1, operator.sub), "*": (2, operator.mul), "/": (2, operator.truediv)}


def value_of(text):
    return float(as_growth(text)(S))


def joined(left, mark, right, space):
    """Join two terms (text, value, binding strength) with no more brackets than the usual rules need."""
    strength, function = BINARY[mark]
    if mark == "/":
        right = (f"(2 + sin({right[0]}))", 2 + math.sin(right[1]), 3)
    texts = [f"({left[0]})" if left[2] < strength else left[0], f"({right[0]})" if right[2] <= strength else right[0]]
    return f"{space}{mark}{space}".join(texts), function(left[1], right[1]), strength


TERMS = st.recursive(
    st.just(("s", S, 3)) | st.floats(1e-3, 10).map(lambda number: (repr(number), number, 3)),
    lambda terms: (
        st.builds(joined, terms, st.sampled_from(list(BINARY)), terms, st.sampled_from(["", " ", "\n"]))
        | terms.map(lambda term: (f"-atan({term[0]})^2", -(math.atan(term[1]) ** 2), 3))
    ),
    max_leaves=10,
)


@settings(max_examples=100)
@given(TERMS)
def test_a_formula_has_the_value_of_its_tree(term):
    assert value_of(term[0]) == pytest.approx(term[1], rel=1e-10, abs=1e-10)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("2^3^2", 512),
        ("-2**2", -4),
        ("2^-1*4", 2),
        ("8/4/2 - 1 - 1", -1),
        (".5e1 + 5. + 1E-1", 10.1),
        ("3 \u00d7 s\u00b2 \u2212 1", 3 * S**2 - 1),
        ("pow(s, 2) + min(s, 1) + max(s, 1) + abs(-s) + ln(pi)", S**2 + 2 * S + 1 + math.log(math.pi)),
        ("acosh(1 + s)", math.acosh(1 + S)),
    ],
)
def test_precedence_and_spelling(text, value):
    assert value_of(text) == pytest.approx(value, rel=1e-15)


def test_each_function_is_that_of_the_math_module():
    for name in FUNCTIONS.keys() & set(dir(math)) - {"pow", "acosh"}:
        assert value_of(f"{name}(s)") == pytest.approx(getattr(math, name)(S), rel=1e-15), name


@settings(max_examples=200)
@given(st.text(max_size=20) | st.lists(st.sampled_from([*"s()+-*/^,.e09 ", "exp(", "min(", "1e308"])).map("".join))
def test_any_text_is_parsed_or_refused(text):
    try:
        assert parse_formula(text, {"s": ca.SX.sym("s")}).is_scalar()
    except InputError as error:
        assert "at character" in str(error)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "character 1: expected a number"),
        ("1.2*S/(7 + s)", "character 5: unknown name 'S'; did you mean 's'"),
        ("1.2s", "write '\\*' to multiply"),
        ("s(1 + s)", "write '\\*' to multiply"),
        ("1,2*s", "write decimals with a point"),
        ("s/(1 + s", "'\\)' is missing"),
        ("s)", "closes nothing"),
        ("epx(s)", "did you mean 'exp'"),
        ("min(s)", "takes 2"),
        ("s/(1 - 1)", "divides by zero"),
        ("s*9^9^9^9", "overflows"),
        ("s*1e999", "overflows"),
        ("s*" + "9" * 5000, "overflows"),
        ("s*log(-1)", "undefined"),
        ("__import__('os').getcwd()", "unknown function"),
        ("s.real", "unexpected '.'"),
        ("s+" * MAX_LENGTH + "s", "limit is 10,000"),
        ("(" * 2000 + "s" + ")" * 2000, "more than 100 deep"),
        ("-" * 2000 + "s", "more than 100 deep"),
        ("s^" * 2000 + "s", "more than 100 deep"),
    ],
    ids=lambda text: text[:20],
)
def test_a_broken_formula_is_refused_with_the_reason(text, message):
    with pytest.raises(InputError, match=message):
        as_growth(text)


def test_formulas_at_the_limits_are_read():
    terms = MAX_LENGTH // 2
    assert value_of("+".join("s" * terms)) == pytest.approx(terms * S)
    assert value_of("sqrt(" * MAX_NESTING + "s" + ")" * MAX_NESTING) == pytest.approx(1)


def test_names_are_whole_words_outside_numbers_and_calls():
    assert names_in("exp(K)*Ki + 1e3*e") == {"K", "Ki", "e"}
    assert rename("K*Ki + 1e3*e3", {"K": "a", "e3": "b"}) == "a*Ki + 1e3*b"
