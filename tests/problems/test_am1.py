"""The problems of the digester AM1: their domain and their keys."""

import numpy as np
import pytest
from cases import known
from hypothesis import given
from hypothesis import strategies as st

from chemobench.errors import InputError

CASES = known("am1-and-quantized")
STEERING, AVERAGE = CASES["steering"], CASES["best-steady-methane"]


def rates(problem, state, u):
    return problem.system.rates(0, state, u, problem.parameters).full().ravel()


@given(st.lists(st.floats(0, 1), min_size=5, max_size=5), st.integers(0, 3))
def test_no_control_makes_a_state_negative_or_raises_s1_above_its_feed(shares, face):
    problem = AVERAGE.problem()
    c, ceilings = problem.reactor.coefficients, np.array(problem.state_domain)[:, 1]
    state = ceilings * shares[:4]
    state[face] = 0
    assert rates(problem, state, shares[4])[face] >= 0
    assert rates(problem, [c.s1_in, *state[1:]], shares[4])[0] <= 0


def test_a_key_overrides_the_preset():
    assert AVERAGE.problem(preset="bernard", k4=400).reactor.coefficients[:4] == (42.14, 116.5, 268, 400)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"bod_band": [20, 12]}, "bod_band.*is empty"),
        ({"bod_band": [12, 12]}, "bod_band.*is empty"),
        ({"bod_band": [12]}, "bod_band.*two numbers"),
        ({"bod_band": [12, 100]}, "bod_band.*no equilibrium.*below 64"),
        ({"bod_band": [50, 80]}, "bod_band.*no stable equilibrium"),
        ({"bod_band": [30, 40], "m1": 0.5}, "bod_band.*acidogens.*washout"),
        ({"u_min": 1.1}, "u_min.*washout"),
        ({"u_min": 1.3}, "u_min.*below u_max"),
        ({"start": {"s1": 5, "x1": 0.3, "s2": 40, "x2": 0}}, "x2.*washout"),
        ({"alpha": 1}, "alpha.*flat"),
        ({"growth2": "s/(1 + s)", "kI": 3}, "kI.*growth2"),
        ({"growth1": "s*(1 - s)"}, "growth1.*negative"),
        ({"preset": "bernhard"}, "did you mean 'bernard'"),
    ],
)
def test_bad_keys_get_a_clear_message(changes, words):
    with pytest.raises(InputError, match=words):
        STEERING.problem(**changes)
