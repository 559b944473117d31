"""The feedback of Mairet and Gouzé."""

import numpy as np
import pytest
from cases import known, solved
from hypothesis import assume, given
from hypothesis import strategies as st

from chemobench import plugins
from chemobench.errors import InputError, Unsupported
from chemobench.reactors.quantized import Sensor
from chemobench.runner.attempt import attempt
from chemobench.simulation.simulator import Simulation

CASE = known("am1-and-quantized")["near-washout"]
PRINTED = [0.19, 0.29, 0.4, 0.47]
Feedback = plugins.load("method", "quantized-feedback")


def outputs(problem, states):
    return problem.system.outputs(0, states.T, problem.parameters).full().ravel()


def test_the_printed_dilutions_take_the_reference_time():
    outcome = solved(CASE.problem(), "quantized-feedback", dilutions=PRINTED)
    assert outcome.verdict.objective == pytest.approx(33.1503046215, rel=1e-10)
    assert not outcome.solution.message


def test_the_printed_dilutions_allow_an_overlap_of_a_tenth_of_a_region():
    assert not solved(CASE.problem(overlap=0.1), "quantized-feedback", dilutions=PRINTED).solution.message


@pytest.mark.parametrize("x0", [1e-3, 1e-6, 1e-9, 1e-12, 1e-20])
def test_a_trace_of_biomass_still_reaches_the_top_region(x0):
    problem = CASE.problem(x0=x0)
    assert outputs(problem, solved(problem, "quantized-feedback").verdict.trajectory.states)[-1] == pytest.approx(4)


def test_entry_is_found_although_the_last_threshold_is_also_the_target():
    sensors = [Sensor.equidistant(regions, 4) for regions in (4, 8, 16, 24)]
    times = [
        solved(CASE.problem(thresholds=each.thresholds), "quantized-feedback").verdict.objective for each in sensors
    ]
    assert times == sorted(times, reverse=True)


def test_a_design_takes_its_place_in_each_interval():
    design = Feedback(place=0.25).solve(CASE.problem()).details
    assert design.dilutions == pytest.approx([0.1562, 0.2677, 0.3813, 0.47], abs=1e-4)
    with pytest.raises(InputError, match="key 'place'"):
        Feedback(place=0.25, dilutions=PRINTED)


def test_a_start_in_the_top_region_takes_no_time():
    assert solved(CASE.problem(s0=3, x0=1), "quantized-feedback").verdict.objective == 0


@pytest.mark.parametrize(
    "growth",
    [
        {"law": "contois", "mu_max": 0.74, "K": 1},
        {"law": "aiba", "mu_max": 0.74, "K": 0.59, "Ki": 20},
        "0.74*s/(0.59 + s + s^2/16.4) + 0.2*s/(1 + s)*exp(-((s - 17)/2)^2)",
    ],
    ids=["contois", "aiba", "two-peaks"],
)
@pytest.mark.parametrize("start", [(29, 1e-3), (0.1, 0.01), (15, 0.5), (40, 2)])
def test_the_design_is_stable_for_other_laws(growth, start):
    problem = CASE.problem(growth=growth, thresholds=np.linspace(0.5, 4, 8).tolist(), s0=start[0], x0=start[1])
    plant = Simulation(problem, stop_at_target=False).run(Feedback().solve(problem).control, 1000)
    assert plant.state[0] == pytest.approx(problem.reactor.equilibria(0.47)[0], rel=1e-6)


def test_a_first_dilution_that_outruns_growth_in_the_feed_is_called_washout():
    outcome = attempt(CASE.problem(), Feedback(dilutions=[0.27, *PRINTED[1:]]))
    assert outcome.verdict.status == "infeasible"
    assert "washout" in outcome.solution.message


def test_three_regions_suffice_although_the_paper_denies_it():
    assert solved(CASE.problem(thresholds=[2, 4]), "quantized-feedback").verdict.objective < 60


def test_a_bad_dilution_sticks_at_a_sliding_equilibrium_without_chatter():
    outcome = attempt(CASE.problem(thresholds=[2, 4]), Feedback(dilutions=[0.19, 0.4, 0.47]))
    verdict = outcome.verdict
    assert verdict.status == "infeasible"
    assert all(words in verdict.message for words in ("sliding equilibrium", "s = 15.417497", "x = 0.486083"))
    assert "region 2" in outcome.solution.message
    s, x = verdict.trajectory.states[-1]
    assert verdict.trajectory["u"][-1] == pytest.approx(2 / (11 * x))  # the equivalent control is mu
    assert s + 30 * x == pytest.approx(30)
    assert len(verdict.trajectory.samples) < 2000


@given(
    s0=st.floats(0.01, 45),
    x0=st.floats(-4, 0.3).map(lambda exponent: 10**exponent),
    set_point=st.floats(0.38, 0.5),
    inhibition=st.floats(14, 30),
    widths=st.lists(st.floats(1, 1.5), min_size=3, max_size=7),
    place=st.floats(0.3, 0.7),
    overlap=st.sampled_from([0, 0, 0.1]),
    share=st.floats(0.1, 0.7),
)
def test_any_designed_controller_is_globally_stable(s0, x0, set_point, inhibition, widths, place, overlap, share):
    keys = {"growth": {"law": "haldane", "mu_max": 0.74, "K": 0.59, "Ki": inhibition}, "set_point": set_point}
    reactor = CASE.problem(**keys).reactor
    rests = reactor.equilibria(set_point)
    y_a, y_b = np.append(reactor.steady_output(rests), 0)[:2]
    thresholds = (y_b + place * (y_a - y_b)) * np.cumsum(widths) / sum(widths)
    problem = CASE.problem(**keys, s0=s0, x0=x0, thresholds=thresholds.tolist(), overlap=overlap)
    try:
        control = Feedback(step=0.2, place=share).solve(problem).control
    except Unsupported:
        assume(False)
    plant = Simulation(problem, stop_at_target=False).run(control, 300)
    assert plant.state == pytest.approx([rests[0], reactor.steady_biomass(rests[0])], rel=1e-6)
    if not overlap:  # Lemmas 4 to 6: the regions are passed in order
        regions = np.searchsorted(thresholds * (1 - 1e-9), outputs(problem, plant.trajectory().states))
        assert (np.diff(regions) >= 0).all()


def test_in_an_overlap_the_choice_is_seeded_and_changes_only_at_the_papers_step():
    problem = CASE.problem(overlap=0.1)
    first, again, other = (solved(problem, "quantized-feedback", seed=seed).verdict for seed in (1, 1, 2))
    assert first.objective == again.objective != other.objective
    path = first.trajectory
    jumps = np.flatnonzero(np.diff(path["u"]))
    assert len(jumps) > 20
    assert path.t[jumps] / 0.05 == pytest.approx(np.round(path.t[jumps] / 0.05))
    assert outputs(problem, path.states)[-1] == pytest.approx(4 + 0.1 * 4 / 3)


@pytest.mark.parametrize("overlap", [0, 0.1])
def test_the_entry_time_is_the_same_in_other_units(overlap):
    growth = {"law": "haldane", "mu_max": 740, "K": 590, "Ki": 16400}
    scaled = CASE.problem(growth=growth, set_point=470, s_in=3e4, s0=25e3, k=3e4, alpha=0.011, overlap=overlap)
    plain, fast = (
        solved(each, "quantized-feedback", step=step)
        for each, step in [(CASE.problem(overlap=overlap), 0.05), (scaled, 5e-5)]
    )
    assert 1000 * fast.verdict.objective == pytest.approx(plain.verdict.objective, rel=1e-9)


@pytest.mark.parametrize(
    ("keys", "region", "enough"),
    [({"thresholds": [4]}, 1, 3), ({"thresholds": [1, 4.9]}, 2, 5), ({"overlap": 0.3}, 4, 6)],
)
def test_a_sensor_that_is_too_coarse_is_told_how_many_regions_would_do(keys, region, enough):
    problem = CASE.problem(**keys)
    with pytest.raises(Unsupported, match=f"region {region} has no valid dilution.*; {enough} regions would do"):
        Feedback().solve(problem)
    top = problem.reactor.sensor.thresholds[-1]
    fewer, just = (
        CASE.problem(**keys | {"thresholds": Sensor.equidistant(count, top).thresholds})
        for count in (enough - 1, enough)
    )
    assert [attempt(each, Feedback()).verdict.status for each in (fewer, just)] == ["unsupported", "ok"]


def test_no_sensor_helps_if_nothing_grows_in_pure_feed():
    with pytest.raises(Unsupported, match=r"region 1 has no valid dilution.*pure feed"):
        Feedback().solve(CASE.problem(growth="0.74*s/(0.59 + s)*(1 - s/30)"))


@pytest.mark.parametrize(("dilutions", "words"), [([0.2, 0.47], "give 4"), ([0.2, 0.3, 0.4, 0.5], "above the set")])
def test_dilutions_that_do_not_fit_the_problem_are_declined(dilutions, words):
    assert words in Feedback(dilutions=dilutions).decline(CASE.problem())
