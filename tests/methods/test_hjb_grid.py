import math
import tracemalloc

import numpy as np
import pytest
from cases import MONOD, build, known, solved

from chemobench import plugins
from chemobench.runner.attempt import attempt

METHOD = "hjb-grid"
BIOGAS = known("biogas")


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
        ("classics", "catalyst-mixing"),
    ],
)
def test_three_digits_of_the_references(file, name):
    case = known(file)[name]
    outcome = solved(case.problem(), METHOD)
    assert outcome.verdict.objective == pytest.approx(case.value, rel=1e-3)
    assert outcome.solution.claimed == pytest.approx(case.value, rel=3e-3)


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
        assert details.at(BIOGAS[name].problem().start) == pytest.approx(BIOGAS[name].value, rel=5e-3)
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
