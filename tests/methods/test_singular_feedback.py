"""The singular feedback of Rapaport and Dochain, and the best way to chain it."""

import math
import re

import numpy as np
import pytest
from cases import build, known, solved
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad

import chemobench as cb
from chemobench.benchmarks.fed_batch import setting

CASES = known("fed-batch")
METHOD = "singular-feedback"
TANK = {"s_in": 10, "s_ref": 0.1, "v_max": 50, "q_max": 60, "s0": 1, "v0": 5}
ONE_PEAK, TWO_PEAKS = CASES["one-peak"].keys["growth"], CASES["two-peaks"].keys["growth"]
THREE_PEAKS = "s/(0.05 + s + 20*s^2) + 0.27*s/(0.1 + s)*exp(-(s - 2)^2) + 0.33*s/(1 + s)*exp(-(s - 6)^2/3)"


def tank(growth=ONE_PEAK, **changes):
    return cb.problem("fed-batch", growth=growth, **(TANK | ({} if "m0" in changes else {"x0": 43}) | changes))


def least_time(spec, **options):
    return solved(spec.build(), METHOD, **options).verdict.objective


@pytest.mark.parametrize("name", CASES)
def test_reference_values(name):
    outcome = solved(CASES[name].problem(), METHOD)
    assert outcome.verdict.objective == pytest.approx(CASES[name].value, rel=1e-10)
    assert outcome.solution.claimed == pytest.approx(outcome.verdict.objective, rel=1e-11)
    assert outcome.verdict.pmp_residual < 1e-7
    assert not outcome.message


@pytest.mark.parametrize("name", [name for name, case in CASES.items() if "takes" in case.comment])
def test_the_slower_peak(name):
    case = CASES[name]
    peak, value = 2 if case.comment.startswith("first") else 1, float(re.search(r"takes (\S+)", case.comment)[1])
    assert solved(case.problem(), METHOD, peak=peak).verdict.objective == pytest.approx(value, rel=1e-9)


def test_the_conjecture_fails_with_a_small_inoculum():
    problem = CASES["both-peaks"].problem()
    pure = [solved(problem, METHOD, peak=peak).verdict.objective for peak in (1, 2)]
    assert pure == pytest.approx([18.9947089, 19.5411519], abs=1e-7)
    verdict = solved(problem, METHOD).verdict
    assert verdict.arcs == "min singular min singular min"
    assert np.interp(verdict.switch_times[1], verdict.trajectory.t, verdict.trajectory["V"]) == pytest.approx(
        2.30872, abs=1e-5
    )


@pytest.mark.parametrize("x0", [1e-9, 0.5, 5, 40])  # M0 is negative, zero at 5, and positive
def test_closed_form_from_above_the_peak(x0):
    """Two batch phases, which are quadratures, and between them the singular arc (28)."""
    peak, m0 = math.sqrt(10), 5 * (x0 + 5 - 10)

    def mu(s):
        return 1.5 * s / (5 + s + 0.5 * s**2)

    def batch(s, x, low):
        return quad(lambda log_x: 1 / mu(s + x - math.exp(log_x)), math.log(x), math.log(x + s - low), epsrel=1e-13)[0]

    full = m0 / 50 + 10 - peak
    held = math.log(50 * full / (5 * (x0 + 5 - peak))) / mu(peak)
    assert least_time(tank(s0=5, x0=x0)) == pytest.approx(batch(5, x0, peak) + held + batch(peak, full, 0.1), rel=1e-10)


@settings(max_examples=20)
@given(
    growth=st.sampled_from([ONE_PEAK, TWO_PEAKS, setting.SECOND_HIGHER, THREE_PEAKS]),
    s0=st.floats(0, 10),
    v0=st.floats(0.5, 49),
    log_x0=st.floats(-3, 1.5),
)
def test_the_best_strategy_is_an_extremal_that_no_single_peak_beats(growth, s0, v0, log_x0):
    spec = tank(growth, s0=s0, v0=v0, x0=10**log_x0, s_ref=0.04, q_max=300)
    outcome = solved(spec.build(), METHOD)
    assert not outcome.message
    assert outcome.verdict.pmp_residual < 1e-6
    for peak in range(len(spec.reactor.peaks)):
        assert outcome.verdict.objective <= least_time(spec, peak=peak + 1) * (1 + 1e-11)


@pytest.mark.parametrize(
    ("spec", "arcs", "caveat"),
    [
        (tank(q_max=15, s0=6, x0=10), "min singular max min", "saturates, and optimality is no longer assured"),
        (tank(TWO_PEAKS, q_max=20, s_ref=0.03, s0=4, v0=10, x0=33), "min max min max min", "too weak"),
        (tank(s_ref=4, s0=6, x0=3), "min singular max", "Assumption 2"),
        (tank("1.5*s/(2 + s + s^2/2)/(1 + x/20)", s0=9, v0=14, x0=8, q_max=200), "min singular min", "biomass"),
    ],
)
def test_agrees_with_collocation_beyond_the_paper(spec, arcs, caveat):
    outcome = solved(spec.build(), METHOD)
    assert outcome.verdict.objective == pytest.approx(
        solved(spec.build(), "casadi-collocation").verdict.objective, rel=1e-6
    )
    assert outcome.verdict.arcs == arcs
    assert caveat in outcome.message


@pytest.mark.parametrize(
    ("growth", "keys"), [(TWO_PEAKS, {"s0": 1.2, "v0": 2, "x0": 0.1}), (THREE_PEAKS, {"s0": 4, "x0": 2, "s_ref": 0.04})]
)
def test_listing_the_extremals_finds_the_chain_of_peaks_too(growth, keys):
    """A low peak far below s_ref changes nothing, but it breaks Assumption 2, so the other search is used."""
    chained = solved(tank(growth, **keys).build(), METHOD)
    listed = solved(tank(f"{growth} + 200*s*exp(-2e3*s)", **keys).build(), METHOD)
    assert (chained.message, "Assumption 2" in listed.message) == ("", True)
    assert listed.verdict.arcs == chained.verdict.arcs == "max singular min singular min"
    assert listed.verdict.objective == pytest.approx(chained.verdict.objective, rel=1e-10)
    assert listed.verdict.switch_times == pytest.approx(chained.verdict.switch_times, rel=1e-6)


def test_the_papers_feedback_saturates_under_a_weak_pump():
    spec = tank(q_max=15, s0=6, x0=10)
    outcome = solved(spec.build(), METHOD, peak=1)
    assert outcome.verdict.arcs == "min singular max min"
    assert "optimality is no longer assured" in outcome.message
    assert outcome.verdict.objective > least_time(spec)


def test_the_printed_pump_leaves_only_the_filling_time():
    outcome = solved(tank(TWO_PEAKS, q_max=5, m0=170).build(), METHOD)
    assert outcome.verdict.objective == pytest.approx(9, rel=1e-11)
    assert "must exceed 29.3" in outcome.message


@pytest.mark.parametrize(("mass", "volume", "time", "q_max"), [(1e3, 1e-3, 3600, 60), (1e-4, 1e6, 1 / 24, 10)])
def test_other_units(mass, volume, time, q_max):
    def scaled(mass, volume, time):
        laws = [(1.2, 0.1, 0.1), (1.5, 5, 2)][q_max < 60 :]  # one peak will do for the weak pump
        growth = [{"law": "haldane", "mu_max": top / time, "K": k * mass, "Ki": ki * mass} for top, k, ki in laws]
        masses = {key: value * mass for key, value in {"s_in": 10, "s_ref": 0.1, "s0": 2.8, "x0": 0.1}.items()}
        return least_time(tank(growth, **masses, v0=2 * volume, v_max=50 * volume, q_max=q_max * volume / time)) / time

    assert scaled(mass, volume, time) == pytest.approx(scaled(1, 1, 1), rel=1e-9)


@pytest.mark.parametrize("growth", [TWO_PEAKS, "s/(0.5*x + s)"])
def test_a_full_tank_can_only_wait(growth):
    spec = tank(growth, s0=2, v0=50, x0=3)
    verdict = solved(spec.build(), METHOD).verdict
    assert verdict.arcs == "min"
    waited = quad(lambda s: 1 / (spec.growth(s, 5 - s) * (5 - s)), 0.1, 2, epsrel=1e-12)[0]
    assert verdict.objective == pytest.approx(waited, rel=1e-10)


def test_a_peak_that_is_not_there_is_declined():
    result = cb.solve(tank(), cb.method(METHOD, peak=2))
    assert (result.status, "no peak 2" in result.message) == ("unsupported", True)
    assert (
        cb.solve(build("biogas-average", growth=ONE_PEAK, s_in=10, d_max=1, x0=1, s0=1), METHOD).status == "unsupported"
    )


def test_it_counts_the_strategies_that_it_runs():
    given, best = (solved(tank(TWO_PEAKS).build(), METHOD, peak=peak).solution for peak in (1, "best"))
    assert given.iterations == given.starts == best.starts == 1
    assert best.iterations > 2
