import math
import pickle
import tracemalloc

import numpy as np
import pytest
from cases import MONOD, build, known, solved

from chemobench import plugins
from chemobench.core import Equations, FirstEntry, Problem, System
from chemobench.runner.attempt import attempt

METHOD = "hjb-grid"
BIOGAS = known("biogas")
TWO_PEAKS = "1.2*s/(0.1 + s + 10*s^2) + 1.5*s/(5 + s + 0.5*s^2)"


def tank(**keys):
    usual = {"growth": TWO_PEAKS, "s_in": 10, "s_ref": 0.1, "v_max": 50, "q_max": 60, "s0": 2.8, "v0": 2}
    return build("fed-batch", **usual | ({} if "m0" in keys else {"x0": 0.1}) | keys)


def cart(x=None, v=None, start=(0, 0), push=1, **keys):
    states = {"x": {"start": start[0], "rate": "v", **(x or {})}, "v": {"start": start[1], "rate": "u", **(v or {})}}
    return build("custom", states=states, controls={"u": {"min": -push, "max": push} if push else {}}, **keys)


def declined(problem, **options):
    verdict = attempt(problem, plugins.load("method", METHOD)(**options)).verdict
    assert verdict.status == "unsupported"
    return verdict.message


@pytest.mark.parametrize(
    ("file", "name"),
    [
        ("biogas", "monod-3-2"),
        ("biogas", "haldane-230-23"),
        ("biogas", "contois-lean"),
        ("biogas", "monod-weak-pump"),
        ("infinite-horizon", "average-contois"),
        ("infinite-horizon", "discounted-on-manifold"),
        ("fed-batch", "higher-second-peak-nearly-full"),
        ("fed-batch", "two-peaks"),
        ("fed-batch", "both-peaks"),
        ("classics", "catalyst-mixing"),
    ],
)
def test_three_digits_of_the_references(file, name):
    case = known(file)[name]
    outcome = solved(case.problem(), METHOD)
    assert outcome.verdict.objective == pytest.approx(case.value, rel=1e-3)
    assert outcome.solution.claimed == pytest.approx(case.value, rel=1e-3)
    assert not outcome.solution.message


@pytest.mark.parametrize(
    "keys",
    [
        {"q_max": 4},
        {"q_max": 1},
        {"q_max": 20, "s_ref": 0.03, "s0": 4, "v0": 10, "x0": 33},
        {"s0": 0, "v0": 0.05, "x0": 1},
        {"growth": "1.5*(1 - exp(-s/1.5))", "q_max": 600, "s0": 7, "v0": 1, "x0": 0.002},
        {
            "growth": "0.55*s/(0.005 + s + s^2/40)",
            "s_in": 500,
            "s_ref": 1e-3,
            "v_max": 10,
            "q_max": 1,
            "s0": 10,
            "v0": 5,
        },
    ],
    ids=["weak pump", "filling alone", "four switches", "strong pump", "trace of biomass", "small K"],
)
def test_hard_tanks(keys):
    problem = tank(**keys)
    least, outcome = solved(problem, "singular-feedback").verdict.objective, solved(problem, METHOD)
    assert (outcome.verdict.objective, outcome.solution.claimed) == pytest.approx((least, least), rel=1e-3)


def test_the_least_time_holds_from_other_starts_with_the_same_mass():
    found = pickle.loads(pickle.dumps(solved(tank(m0=-14.2, q_max=4), METHOD, points=81).solution.details))
    for s0, v0 in [(0.5, 10), (6, 30), (3, 50)]:
        least = solved(tank(m0=-14.2, q_max=4, s0=s0, v0=v0), "singular-feedback").verdict.objective
        assert found.at((s0, v0)) == pytest.approx(least, rel=3e-3)
    assert found.at((0.05, 50)) == 0
    assert math.isnan(found.at((9, 3)))  # the biomass would be negative
    assert math.isnan(found.at((1, 51)))


def test_a_first_entry_of_another_plant():
    """Full thrust takes the cart from rest to x = 2 in the time 2."""
    system = System.build(
        ["x", "v"], ["u"], 0, lambda t, x, u, p: Equations([x[1], u], running=1, end_equal=[x[0] - 2])
    )
    problem = Problem(system, (), (0.0, 0.0), ((-1.0, 1.0),), FirstEntry(10.0), "minimize", (1.0, 1.0), time_scale=0.3)
    outcome = solved(problem, METHOD, points=41)
    assert (outcome.verdict.objective, outcome.solution.claimed) == pytest.approx((2, 2), rel=1e-3)


def test_the_edge_of_the_grid_is_no_state_bound():
    """From these starts the biomass outgrows the largest x that the first start can reach."""
    found = solved(build("biogas", **MONOD, x0=3, s0=2, horizon=2.5), METHOD, points=61).solution.details
    for x0, s0 in [(9.5, 9), (10, 6)]:
        best = solved(build("biogas", **MONOD, x0=x0, s0=s0, horizon=2.5), "hjb-fixed-point").verdict.objective
        assert found.at((x0, s0)) == pytest.approx(best, rel=3e-3)


def test_a_value_that_needs_states_off_the_grid_is_nan():
    found = solved(cart(horizon=2, maximize={"terminal": "x"}), METHOD, points=41).solution.details
    assert found.at((-1, -0.5)) == pytest.approx(-1 - 0.5 * 2 + 2, abs=1e-6)
    assert found.at((0, 0), t=0.505) == pytest.approx(1.495**2 / 2, rel=1e-4)
    assert math.isnan(found.at((2, 2)))
    assert math.isnan(found.at((100, 0)))
    assert np.array_equal(np.isnan(found.value()), np.isnan(found.policy()[..., 0]))


@pytest.mark.parametrize(
    ("keys", "value"),
    [
        ({"horizon": 1, "high": 5, "start": (1, 0), "rates": ("-(u + u^2/2)*a", "u*a")}, 0.5735450575),
        ({"horizon": 200, "high": 1, "start": (1, 0), "rates": ("(0.1*u - 0.02)*a", "0.1*(1 - u)*a")}, 3639750.8692),
    ],
    ids=["beyond every bang-bang control", "growth by millions"],
)
def test_the_grid_grows_to_hold_the_path(keys, value):
    states = {
        name: {"start": x, "rate": rate} for name, x, rate in zip("ab", keys["start"], keys["rates"], strict=True)
    }
    controls = {"u": {"min": 0, "max": keys["high"]}}
    problem = build("custom", states=states, controls=controls, horizon=keys["horizon"], maximize={"terminal": "b"})
    assert solved(problem, METHOD, points=41).verdict.objective == pytest.approx(value, rel=2e-3)


def test_a_step_never_jumps_over_the_pole_of_a_small_saturation_constant():
    problem = build("biogas", growth="1.2*s/(1e-5 + s)", s_in=10, d_max=2, x0=3, s0=2, horizon=6)
    best = solved(problem, "hjb-fixed-point").verdict.objective
    assert solved(problem, METHOD, points=41).solution.claimed == pytest.approx(best, rel=3e-3)


def test_the_message_tells_of_a_grid_that_is_too_coarse():
    outcome = solved(tank(), METHOD, points=21, steps=20)
    assert abs(outcome.solution.claimed / outcome.verdict.objective - 1) > 1e-3
    assert "differ by" in outcome.solution.message


def test_a_tiny_inoculum_over_a_long_horizon():
    problem = build("biogas", **MONOD, x0=1e-6, s0=2, horizon=60)
    best = solved(problem, "hjb-fixed-point").verdict.objective
    assert solved(problem, METHOD).verdict.objective == pytest.approx(best, rel=1e-3)


@pytest.mark.parametrize(
    ("keys", "value", "error"),
    [
        ({"horizon": 3, "maximize": {"running": "x"}, "x": {"max": 1}}, 2, 5e-2),
        ({"horizon": 2, "maximize": {"terminal": "x"}, "v": {"max": 0.5}}, 0.875, 1e-3),
        ({"horizon": {"min": 0.1, "max": 5}, "maximize": {"terminal": "x - t^3/3"}}, 1 / 6, 1e-3),
        (
            {"horizon": {"max": 10}, "minimize": {"running": "1"}, "start": (1, 1), "x": {"end": 0}, "v": {"end": 0}},
            1 + math.sqrt(6),
            2e-2,
        ),
    ],
    ids=["bound on position", "bound on speed", "free time", "end values"],
)
def test_closed_forms(keys, value, error):
    assert solved(cart(**keys), METHOD).verdict.objective == pytest.approx(value, rel=error)


def test_rates_that_depend_on_time():
    problem = cart(horizon=4, maximize={"running": "cos(t)*u"})
    assert solved(problem, METHOD, points=31).verdict.objective == pytest.approx(2 - math.sin(4), rel=1e-3)


def test_value_function_and_policy_hold_away_from_the_start():
    details = solved(BIOGAS["monod-3-2"].problem(), METHOD).solution.details
    for name in ("monod-3-6", "monod-1-4.5"):
        assert details.at(BIOGAS[name].problem().start) == pytest.approx(BIOGAS[name].value, rel=1e-3)
    x, s = details.grid
    assert (np.diff(details.value()[:, np.searchsorted(s, 4)]) > 0).all()
    policy = details.policy()[np.searchsorted(x, 3), :, 0]
    assert policy[np.searchsorted(s, 1)] == pytest.approx(0.7)
    assert policy[np.searchsorted(s, 6.5)] == 0
    assert [axes.get_title() for axes in details.plot().axes[:2]] == ["value at t = 0", "D at t = 0"]


def test_threads_do_not_change_the_answer():
    problem = BIOGAS["monod-7-8"].problem()
    one, three = (solved(problem, METHOD, points=41, threads=count).solution.details for count in (1, 3))
    assert np.array_equal(one.layers, three.layers)


def test_memory_stays_within_the_stated_limit():
    problem = BIOGAS["monod-3-2"].problem()
    assert "max_memory_mb" in declined(problem, points=5000)
    limit = int(declined(problem, max_memory_mb=1).split()[3]) + 1
    method = plugins.load("method", METHOD)(max_memory_mb=limit)
    method.prepare(problem)
    tracemalloc.start()
    method.solve(problem)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 0.5e6 * limit < peak < 1e6 * limit


def test_declines_with_a_reason():
    assert "has 3" in declined(known("classics")["goddard"].problem())
    assert "a min and a max" in declined(cart(horizon=1, minimize={"running": "u^2 + x"}, push=None))
    assert "state bounds" in declined(cart(horizon=3, maximize={"running": "x"}, x={"max": 1}, v={"end": 0}))


def test_a_narrow_peak_is_held_between_the_levels():
    growth = "1.2*s/(0.1 + s + 10*s^2) + 1.5*s/(5 + s + 0.5*s^2)"
    problem = build("biogas", growth=growth, s_in=10, d_max=1.5, x0=3, s0=0, horizon=60)
    best = solved(problem, "casadi-collocation").verdict.objective
    assert solved(problem, METHOD).verdict.objective == pytest.approx(best, rel=1e-3)


def test_it_counts_the_time_steps_of_all_passes():
    solution = solved(BIOGAS["monod-3-2"].problem(), METHOD, points=21, steps=20).solution
    assert (solution.iterations, solution.starts) == (10 + 13 + 20, 1)
