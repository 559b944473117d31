"""The frame that Haddon, Ramírez and Rapaport put round the biogas optimum, and its assumptions."""

import numpy as np
import pytest
from cases import MONOD, known, solved
from hypothesis import given, settings
from hypothesis import strategies as st

import chemobench as cb

CASES = known("infinite-horizon")
METHOD = "most-rapid-approach"
LAWS = {
    "monod": lambda s, x: 1.2 * s / (7.1 + s),
    "haldane": lambda s, x: 2 * s / (1 + s + s**2 / 3),
    "contois": lambda s, x: 0.9 * s / (0.6 * x + s),
    "crowded": lambda s, x: s / (2 + s) / (1 + x / 20),
}


def failing(spec):
    return [each.name for each in spec.assumptions() if not each.holds and each.paper.endswith("Rapaport")]


def test_upper_bound_stands_beside_every_method():
    rows = cb.compare(cb.problem("biogas", **CASES["contois-lean"].keys), [METHOD, "casadi-collocation"])
    assert rows["upper_bound"].tolist() == pytest.approx([110.3327477637] * 2, rel=1e-10)


@settings(max_examples=20)
@given(
    law=st.sampled_from(sorted(LAWS)),
    z0=st.floats(0.05, 3),
    s0=st.floats(0.1, 9),
    between=st.floats(0, 1),
    horizon=st.floats(0.3, 8),
)
def test_frame_of_proposition_6_holds_the_true_optimum(law, z0, s0, between, horizon):
    spec = cb.problem("biogas", growth=LAWS[law], s_in=10, d_max=4, x0=z0 * (10 - s0), s0=s0, horizon=horizon)
    assert not failing(spec)
    feedback = solved(spec.build(), METHOD, z1=z0 + between * (1 - z0))
    earned, w = feedback.verdict.objective, feedback.solution.details.auxiliary_value
    optimum = solved(spec.build(), "casadi-collocation").verdict.objective
    chain = [min(z0, 1) * w, earned, optimum, spec.columns()["upper_bound"], max(z0, 1) * w]
    assert (np.diff(chain) >= -1e-7 * optimum).all(), chain
    assert feedback.solution.columns["loss_bound"] == pytest.approx(abs(1 - z0) * w, abs=1e-9 * w)


@pytest.mark.parametrize(
    ("changes", "names"),
    [
        ({}, []),  # although mu(s_in) is above d_max
        ({"d_max": 0.3}, ["Assumption 2"]),
        ({"x0": 7, "s0": 8}, ["Assumption 2"]),
        ({"s0": 10}, ["Assumption 2"]),
        ({"growth": "s/(7 + s)/(1 + (x/9)^2)"}, ["Assumption 1"]),
        ({"growth": "0.3*s/(7 + s)*(1 + x/10)"}, ["Assumption 1"]),
        ({"growth": "s/(0.1 + s + 10*s^2) + 0.02*s^2", "x0": 8}, ["Assumption 3"]),
    ],
)
def test_assumptions_are_checked(changes, names):
    assert failing(cb.problem("biogas-average", **(MONOD | {"x0": 3, "s0": 2} | changes))) == names


@pytest.mark.parametrize("name", list(known("biogas")))
def test_upper_bound_is_above_each_known_optimum(name):
    case = known("biogas")[name]
    bound = cb.problem("biogas", **case.keys).columns().get("upper_bound")
    assert (bound is None) == (case.keys["s0"] == case.keys["s_in"])
    assert bound is None or bound >= case.value * (1 - 1e-10)


def test_no_bound_is_shown_where_assumption_1_fails():
    spec = cb.problem("biogas", **(MONOD | {"growth": "0.3*s/(7 + s)*(1 + x/10)"}), x0=3, s0=2, horizon=4)
    outcome = solved(spec.build(), METHOD)
    assert spec.columns() == {} == outcome.solution.columns
    assert "mu rises with x" in outcome.message


def test_proposition_8_needs_a_further_condition():
    """Assumptions 1 to 3 hold, and yet a detour to faster growth beats the most rapid approach."""

    def mu(s):
        return 2 * s / (0.1 + s + 5 * s**2) + 0.04 * s / (11 - s)

    spec = cb.problem("biogas", growth=mu, s_in=10, d_max=5, x0=1e-3, s0=5, horizon=120)
    assert failing(spec) == ["the condition that we add to Proposition 8"]
    rapid = solved(spec.build(), METHOD).solution.control
    detour = cb.Chain((cb.Phase(cb.OpenLoop.constant(5.0), 0.35), cb.Phase(rapid)))

    def auxiliary_reward(control):
        path = cb.judge(spec.build(), control).trajectory
        s = path.step_states[..., 1]
        return (path.weights * mu(s) * (10 - s)).sum()

    assert 1.1 * auxiliary_reward(rapid) < auxiliary_reward(detour) < spec.columns()["upper_bound"]
