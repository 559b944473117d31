"""The most rapid approach of Haddon, Ramírez and Rapaport."""

import math
import re

import numpy as np
import pytest
from cases import MONOD, build, known, solved
from scipy.integrate import solve_ivp
from scipy.optimize import minimize_scalar

import chemobench as cb
from chemobench.reports.tables.standings import comparison

CASES = known("infinite-horizon")
METHOD = "most-rapid-approach"
CONTOIS = {"growth": {"law": "contois", "mu_max": 0.74, "K": 1}, "s_in": 100, "d_max": 1.5}
LAWS = {
    "monod": lambda s, x: 1.2 * s / (7.1 + s),
    "haldane": lambda s, x: 2 * s / (1 + s + s**2 / 3),
    "contois": lambda s, x: 0.9 * s / (0.6 * x + s),
    "crowded": lambda s, x: s / (2 + s) / (1 + x / 20),
}
PRECISE = {"method": "DOP853", "rtol": 1e-12, "atol": 1e-14}


def approach_by_scipy(mu, s_in, d_max, x0, s0, level, end, discount=0.0):
    """The paper's own equations in (s, z): a bang arc to a level, and then z alone moves."""

    def rates(t, y, held):
        s, z, _ = y
        growth = mu(s, (s_in - s) * z)
        dilution = growth * z if held else d_max * (s0 < level)
        return [
            (dilution - growth * z) * (s_in - s),
            growth * z * (1 - z),
            math.exp(-discount * t) * growth * z * (s_in - s),
        ]

    def arrival(t, y, held):
        return y[0] - level

    arrival.terminal = True
    first = solve_ivp(rates, (0, end), [s0, x0 / (s_in - s0), 0], args=(False,), events=arrival, **PRECISE)
    return solve_ivp(rates, (first.t[-1], end), first.y[:, -1], args=(True,), **PRECISE).y[2, -1] * (discount or 1)


@pytest.mark.parametrize("name", ["average-monod", "average-contois", "discounted-on-manifold"])
def test_reference_values(name):
    outcome = solved(CASES[name].problem(), METHOD)
    assert outcome.verdict.objective == pytest.approx(CASES[name].value, rel=1e-10)
    assert outcome.solution.columns["loss_bound"] == pytest.approx(0, abs=1e-10)
    assert not outcome.message


@pytest.mark.parametrize("name", ["contois-lean", "contois-rich"])
def test_values_in_the_reference_comments(name):
    case = CASES[name]
    for z1, value in zip((1, "start"), re.findall(r"gives ([\d.]+)", case.comment), strict=True):
        outcome = solved(case.problem(), METHOD, z1=z1)
        assert outcome.verdict.objective == pytest.approx(float(value), rel=1e-10)
        assert 0 < case.value - outcome.verdict.objective < outcome.solution.columns["loss_bound"]


@pytest.mark.parametrize(("z1", "value"), [(0.25, 197.2047809969), (1, 110.3327477637)])
def test_auxiliary_value_and_its_guarantee(z1, value):
    solution = solved(CASES["contois-lean"].problem(), METHOD, z1=z1).solution
    assert solution.details.auxiliary_value == pytest.approx(value, rel=1e-10)
    assert solution.columns["loss_bound"] == pytest.approx(0.75 * value, rel=1e-10)


def test_both_bounds_are_in_the_table_for_people():
    table = comparison([cb.solve(cb.problem("biogas", **CASES["contois-lean"].keys), METHOD).row])
    shown = dict(zip(table.header, table.rows[0], strict=True))
    assert [shown["loss_bound"], shown["upper_bound"]] == pytest.approx([0.75 * 110.3327477637, 110.3327477637])


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize(("x0", "s0", "z1"), [(0.01, 0, 1), (3, 9, 2.5), (12, 1, "start"), (1, 7, "start")])
def test_agrees_with_the_equations_in_z(law, x0, s0, z1):
    mu, keys = LAWS[law], {"growth": LAWS[law], "s_in": 10, "d_max": 6, "x0": x0, "s0": s0}
    finite = solved(build("biogas", **keys, horizon=7), METHOD, z1=z1)
    level, ratio = finite.solution.details.turnpike.level, x0 / (10 - s0) if z1 == "start" else z1
    best = minimize_scalar(lambda s: -mu(s, (10 - s) * ratio) * (10 - s), bounds=(0, 10), options={"xatol": 1e-9})
    assert level == pytest.approx(best.x, rel=1e-6)
    assert finite.verdict.objective == pytest.approx(approach_by_scipy(mu, 10, 6, x0, s0, level, 7), rel=1e-9)
    discounted = solved(build("biogas-discounted", **keys, discount=0.3), METHOD, z1=z1).verdict.objective
    assert discounted == pytest.approx(approach_by_scipy(mu, 10, 6, x0, s0, level, 120, 0.3), rel=1e-9)
    average = solved(build("biogas-average", **keys), METHOD, z1=z1).verdict.objective
    assert average == pytest.approx(mu(level, 10 - level) * (10 - level), rel=1e-9)


@pytest.mark.parametrize(("x0", "s0"), [(20, 20), (70, 60), (5, 100), (150, 0)])
def test_tracking_stays_on_the_curve_of_maxima_and_earns_the_best_average(x0, s0):
    verdict = solved(build("biogas-average", **CONTOIS, x0=x0, s0=s0), METHOD, z1="track").verdict
    assert verdict.objective == pytest.approx(18.5, rel=1e-10)
    x, s = verdict.trajectory.states[verdict.trajectory.t > verdict.switch_times[-1]].T
    root = np.sqrt(x / (100 - s))
    assert s == pytest.approx(100 * root / (1 + root), rel=1e-9)


def test_discounted_reward_tends_to_the_average():
    problems = [build("biogas-discounted", **CONTOIS, x0=20, s0=20, discount=rate) for rate in (1e-2, 1e-4, 1e-6)]
    shortfalls = np.array([18.5 - solved(problem, METHOD).verdict.objective for problem in problems])
    assert shortfalls[:-1] / shortfalls[1:] == pytest.approx(100, rel=0.05)


@pytest.mark.parametrize(("mass", "time"), [(1e3, 86400), (1e-6, 1 / 24)])
@pytest.mark.parametrize("z1", [1, "start", "track"])
def test_other_units(mass, time, z1):
    def earned(mass, time):
        law = {"law": "contois", "mu_max": 0.74 / time, "K": 1}
        keys = {"s_in": 100 * mass, "d_max": 1.5 / time, "x0": 20 * mass, "s0": 20 * mass, "discount": 0.2 / time}
        return solved(build("biogas-discounted", growth=law, **keys), METHOD, z1=z1).verdict.objective * time / mass

    assert earned(mass, time) == pytest.approx(earned(1, 1), rel=1e-10)


def test_a_weak_pump_loses_the_guarantee_but_keeps_a_bound():
    spec = cb.problem("biogas", **(MONOD | {"d_max": 0.2}), x0=9, s0=1, horizon=4)
    outcome = solved(spec.build(), METHOD)
    assert "Assumption 2 fails" in outcome.message
    assert outcome.solution.details.auxiliary_value is None
    assert outcome.verdict.objective + outcome.solution.columns["loss_bound"] == pytest.approx(4 * 2.595310552022)


def test_start_is_declined_where_z0_is_infinite():
    result = cb.solve(cb.problem("biogas-average", **CONTOIS, x0=5, s0=100), cb.method(METHOD, z1="start"))
    assert result.status == "unsupported"
    assert "infinite" in result.message


@pytest.mark.parametrize("z1", [0, -1, "trak", True])
def test_bad_z1_is_refused(z1):
    with pytest.raises(cb.InputError, match="z1"):
        cb.method(METHOD, z1=z1)
