"""The theorems of Dimitrova and Krastanov, and their extremum seeking."""

import math

import numpy as np
import pytest
from cases import MONOD, build, known, solved
from hypothesis import given
from hypothesis import strategies as st

from chemobench import plugins
from chemobench.errors import InputError
from chemobench.reactors.digester.band import band_of
from chemobench.reactors.digester.equilibria import at_dilution, at_gain, best_steady_state
from chemobench.runner.attempt import attempt
from chemobench.simulation.simulator import Simulation

CASES = known("am1-and-quantized")
STEERING, AVERAGE, METHANE = (CASES[name] for name in ("steering", "best-steady-methane", "methane-20-days"))
METHODS = ("constant-dilution", "bounded-open-loop", "methane-feedback", "extremum-seeking")
STARVED = {"u_min": 0, "start": {"s1": 0, "x1": 0.1, "s2": 0, "x2": 0.1}}

biomass = st.floats(-4, 0.3).map(lambda exponent: 10**exponent)
starts = st.fixed_dictionaries({"s1": st.floats(0.1, 15), "x1": biomass, "s2": st.floats(0.1, 150), "x2": biomass})
bands = st.builds(lambda low, width: (low, low + width), st.floats(3, 25), st.floats(1, 12))
signals = st.fixed_dictionaries(
    {
        "signal": st.sampled_from(["random", "bang-bang", "periodic"]),
        "seed": st.integers(0, 1000),
        "period": st.floats(1, 20),
    }
)


def method(name, **options):
    return plugins.load("method", name)(**options)


def path(problem, name, until, **options):
    """Run on past the target."""
    return Simulation(problem, stop_at_target=False).run(method(name, **options).solve(problem).control, until)


def distances(problem, states):
    """Return how far each state is outside the parallelograms."""
    return problem.system.target(0, states.T, problem.parameters).full().max(axis=0)


def test_the_middle_of_the_band_takes_the_reference_time():
    assert solved(STEERING.problem(), "constant-dilution").verdict.objective == pytest.approx(14.7809903199, rel=1e-10)


def test_collocation_matches_the_best_known_steering_time():
    assert solved(STEERING.problem(), "casadi-collocation").verdict.objective == pytest.approx(STEERING.value, rel=1e-6)


def test_the_general_methods_agree_on_the_most_methane_and_beat_the_feedback():
    names = ("casadi-collocation", "pmp-shooting", "smoothing", "methane-feedback")
    direct, shot, smoothed, feedback = (solved(METHANE.problem(), name).verdict.objective for name in names)
    assert shot == pytest.approx(direct, rel=1e-9)
    assert smoothed == pytest.approx(direct, rel=1e-5)
    assert feedback < direct


def test_collocation_reaches_the_best_steady_flow():
    assert solved(AVERAGE.problem(), "casadi-collocation").verdict.objective == pytest.approx(AVERAGE.value, rel=1e-9)


@pytest.mark.parametrize("name", METHODS[:3])
def test_a_start_in_both_parallelograms_takes_no_time(name):
    middle = band_of(STEERING.problem().reactor, (12, 20)).middle
    start = dict(zip(("s1", "x1", "s2", "x2"), middle, strict=False))
    assert solved(STEERING.problem(start=start), name).verdict.objective == 0


@pytest.mark.parametrize("name", METHODS[:3])
def test_entry_times_are_the_same_in_other_units(name):
    hours = {"m1": 1.2 / 24, "m2": 0.74 / 24, "u_min": 0.05 / 24, "u_max": 1.2 / 24}
    milligrams = {"k1": 0.01053, "k2": 0.0286, "k3": 1.074, "start": {"s1": 5, "x1": 300, "s2": 40, "x2": 30}}
    days = solved(STEERING.problem(), name).verdict.objective
    assert days > STEERING.value
    assert solved(STEERING.problem(**hours, **milligrams), name).verdict.objective == pytest.approx(24 * days, rel=1e-9)


@pytest.mark.parametrize("name", METHODS)
def test_each_method_serves_the_methane_problems_and_declines_other_reactors(name):
    assert solved(AVERAGE.problem(), name).verdict.objective == pytest.approx(AVERAGE.value, rel=2e-3)
    assert solved(METHANE.problem(), name).verdict.violation < 1e-10
    assert "AM1" in method(name).decline(build("biogas", **MONOD, x0=3, s0=2, horizon=1))


@given(starts, st.floats(0.2, 0.95))
def test_theorem_1_a_constant_dilution_reaches_its_equilibrium_from_any_start(start, u):
    problem = AVERAGE.problem(start=start)
    assert path(problem, "constant-dilution", 1500, u=u).state == pytest.approx(at_dilution(problem.reactor, u)[:4])


@given(starts, st.floats(0.12, 0.2), st.sampled_from([16, 6]))
def test_theorem_2_the_feedback_reaches_its_equilibrium_even_where_washout_is_stable(start, beta, inhibition):
    problem = AVERAGE.problem(start=start, kI=inhibition, u_min=0, u_max=1e3)
    rest = at_gain(problem.reactor, beta)
    assert path(problem, "methane-feedback", 1500, beta=beta).state == pytest.approx(rest[:4])


@given(st.lists(st.floats(-0.1, 0.1), min_size=3, max_size=3))
def test_a_gain_chosen_under_uncertainty_works_on_every_plant_within_it(errors):
    beta = method("methane-feedback", uncertainty=0.1).solve(STEERING.problem()).columns["beta"]
    k3, k4, feed = 1 + np.array(errors)
    plant = AVERAGE.problem(k3=1074 * k3, k4=100 * k4, s1_in=7.5 * feed, s2_in=75 * feed, u_min=0, u_max=2)
    outcome = solved(plant, "methane-feedback", beta=beta)
    assert outcome.verdict.objective == pytest.approx(outcome.solution.claimed, rel=1e-8)
    assert outcome.verdict.objective > 0


@given(bands, signals, st.lists(st.sampled_from([0, 1]) | st.floats(0, 1), min_size=4, max_size=4))
def test_theorem_4_no_control_between_the_edges_leaves_the_parallelograms(band, signal, shares):
    digester = STEERING.problem(bod_band=band).reactor
    c, points = digester.coefficients, []
    for shape, (a, b) in zip(band_of(digester, band).parallelograms(c), (shares[:2], shares[2:]), strict=True):
        origin, above, _, beside = shape.corners()
        points.append(origin + a * (above - origin) + b * (beside - origin))
    (s1, x1), (bod, x2) = points
    if (s2 := bod - c.bod(s1, 0)) >= 0:  # a wide band's parallelograms reach beyond the states that exist
        problem = STEERING.problem(bod_band=band, start={"s1": s1, "x1": x1, "s2": s2, "x2": x2})
        assert distances(problem, path(problem, "bounded-open-loop", 60, **signal).trajectory().states).max() < 1e-9


@given(starts, bands, signals)
def test_theorem_4_every_start_tends_to_the_parallelograms(start, band, signal):
    problem = STEERING.problem(start=start, bod_band=band)
    assert distances(problem, path(problem, "bounded-open-loop", 400, **signal).state[None]) < 1e-6


def test_a_control_beyond_an_edge_does_leave_the_parallelograms():
    problem = STEERING.problem()
    assert distances(problem, path(problem, "constant-dilution", 200, u=0.78).state[None]) > 0.01


def test_a_random_signal_follows_its_seed():
    first, again, other = (solved(STEERING.problem(), "bounded-open-loop", seed=seed) for seed in (1, 1, 2))
    assert first.verdict.objective == again.verdict.objective != other.verdict.objective


def test_a_users_signal_is_applied_as_given():
    once = method("bounded-open-loop", values=[0.6, 0.7], times=[0, 3]).solve(STEERING.problem()).control
    cycle = method("bounded-open-loop", values=[0.6, 0.7], period=4).solve(STEERING.problem()).control
    assert once([2.9, 3.1, 1e6]).ravel().tolist() == [0.6, 0.7, 0.7]
    assert cycle([1, 3, 5]).ravel().tolist() == [0.6, 0.7, 0.6]


@pytest.mark.parametrize("over", ["beta", "u"])
@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"preset": "bernard", "u_max": 5, "u_min": 0},
        {"u_max": 0.3},
        {"u_min": 0.95},
        {"start": {"s1": 7, "x1": 1e-14, "s2": 5, "x2": 0.1}},
        {"growth2": "0.6*s/(0.3 + s)", "u_max": 2},
    ],
    ids=["reference", "wide-bounds", "weak-pump", "strong-pump", "trace-of-acidogens", "sharp-peak"],
)
def test_extremum_seeking_finds_the_best_steady_flow(keys, over):
    problem = AVERAGE.problem(**keys)
    best = best_steady_state(problem.reactor, *problem.control_bounds[0])
    assert solved(problem, "extremum-seeking", over=over).verdict.objective == pytest.approx(best.methane, rel=1e-7)


def test_only_the_search_over_the_gain_reaches_a_peak_where_washout_is_stable():
    problem = AVERAGE.problem(kI=5)
    best, cautious = best_steady_state(problem.reactor, 0.05, 1), solved(problem, "extremum-seeking", over="u")
    assert solved(problem, "extremum-seeking").verdict.objective == pytest.approx(best.methane, rel=1e-7)
    assert cautious.verdict.objective < 0.6 * best.methane
    assert 'over = "beta"' in cautious.solution.message


def test_extremum_seeking_follows_the_measured_flow_and_not_the_model():
    decide = method("extremum-seeking", over="u").solve(AVERAGE.problem()).control.begin()
    phase = decide(0.0, None, [0.0])
    while phase.until < math.inf:
        phase = decide(phase.until, None, [1 - (phase.control(0)[0] - 0.3) ** 2])
    assert phase.control(0)[0] == pytest.approx(0.3, abs=1e-5)


def test_a_dilution_below_the_papers_bound_can_still_end_in_washout():
    problem = AVERAGE.problem(start={"s1": 5.4, "x1": 0.4, "s2": 80, "x2": 1e-4}, u_max=1.2)
    digester = problem.reactor
    assert min(digester.growth1(7.5), digester.growth2(75)) / 0.5 > 1.04
    assert path(problem, "constant-dilution", 5000, u=1.04).state[3] < 1e-8


@pytest.mark.parametrize(
    ("name", "case", "keys", "words"),
    [
        ("constant-dilution", AVERAGE, {"kI": 6}, "keeps clear of washout"),
        ("methane-feedback", STEERING, {"u_max": 0.4}, "beyond the bounds"),
        ("methane-feedback", AVERAGE, {"u_min": 1.05, "u_max": 1.2}, "washout is possible"),
        ("methane-feedback", AVERAGE, STARVED, "never feeds"),
        ("extremum-seeking", AVERAGE, STARVED, "never feeds"),
    ],
)
def test_a_default_that_falls_short_says_why(name, case, keys, words):
    assert words in method(name).solve(case.problem(**keys)).message


def test_washout_is_called_by_its_name():
    outcome = attempt(STEERING.problem(), method("constant-dilution", u=1.15))
    assert outcome.verdict.status == "infeasible"
    assert outcome.solution.message.startswith("washout: the methanogens")


@pytest.mark.parametrize(
    ("name", "options", "keys", "words"),
    [
        ("constant-dilution", {"u": 2}, {}, "outside the bounds"),
        ("methane-feedback", {"beta": 0.11}, {}, "0.112614"),
        ("methane-feedback", {"beta": 0.13, "k3_max": 1300}, {}, "not admissible"),
        ("methane-feedback", {"k4_min": 200}, {}, "A4"),
        ("bounded-open-loop", {"values": [0.6, 0.9]}, {}, "0.9 is outside"),
        ("bounded-open-loop", {}, {"u_max": 0.5}, "A9"),
        ("bounded-open-loop", {"bod_band": [12, 100]}, {}, "no equilibrium"),
        ("extremum-seeking", {}, {}, "am1-average"),
    ],
)
def test_what_a_theorem_does_not_cover_is_declined_with_the_reason(name, options, keys, words):
    verdict = attempt(STEERING.problem(**keys), method(name, **options)).verdict
    assert verdict.status == "unsupported"
    assert words in verdict.message


@pytest.mark.parametrize(
    ("name", "options", "key"),
    [
        ("bounded-open-loop", {"values": [0.6], "times": [0, 1]}, "times"),
        ("bounded-open-loop", {"values": [0.6, 0.7], "times": [1, 2]}, "times"),
        ("bounded-open-loop", {"values": [0.6, 0.7], "times": [0, 2], "period": 1}, "period"),
        ("bounded-open-loop", {"values": [0.6], "signal": "periodic"}, "signal"),
        ("extremum-seeking", {"interval": [0.3, 0.2]}, "interval"),
    ],
)
def test_bad_options_name_their_key(name, options, key):
    with pytest.raises(InputError, match=f"key '{key}'"):
        method(name, **options)
