"""The speed benchmark's bookkeeping. Nothing here asserts a time, and no peer is installed."""

import math
import sys
from pathlib import Path

import numpy as np
import pytest
from cases import build, known

from chemobench.benchmarks.speed import cases, goals, race, solvers
from chemobench.benchmarks.speed.peers.models import model_of
from chemobench.benchmarks.speed.processes import Finished, run_command
from chemobench.benchmarks.speed.trials import Score, Trial, referee, try_method, try_peer


def test_the_cases_are_the_reference_cases():
    references = known("biogas") | known("fed-batch")
    assert {case.name for case in cases.MONOD} == {name for name in references if name.startswith("monod")}
    for case in (*cases.MONOD, *cases.FED_BATCH):
        ours, theirs = build(case.problem, **case.keys), references[case.name].problem()
        assert (case.optimum, ours.start) == (references[case.name].value, theirs.start)
        assert ours.control_bounds[0] == pytest.approx(theirs.control_bounds[0])
        rates = [each.system.rates(0, each.start, 0.1, each.parameters).full() for each in (ours, theirs)]
        np.testing.assert_allclose(*rates, rtol=1e-13)


@pytest.mark.parametrize("case", [*cases.TABLE_1, *cases.FED_BATCH], ids=lambda case: case.name)
def test_the_peers_solve_our_equations(case):
    problem, model = build(case.problem, **case.keys), model_of({"problem": case.problem, "keys": case.keys})
    assert model.start == problem.start
    expected = problem.system.rates(0, (2, 7), 0.3, problem.parameters).elements()
    assert model.rates(2, 7, 0.3)[:2] == pytest.approx(expected, rel=1e-13)


def test_a_peer_s_control_is_refereed_and_its_claim_is_not_the_score():
    (score,) = try_peer(solvers.BASELINE, 12, cases.TABLE_1[:1], Path(), 300).scores
    assert score.status == "ok" and 1e-6 < score.gap < 1e-4
    assert 1e-9 < abs(score.claimed - score.objective) < 1e-5


def test_our_method_is_timed_in_a_process_of_its_own():
    trial = try_method("hjb-fixed-point", [cases.TABLE_1[2], cases.FED_BATCH[0]], 900)
    assert [score.status for score in trial.scores] == ["ok", "unsupported"]
    assert trial.scores[0].gap < 1e-9 and trial.worst_gap == math.inf and "no-peak" in trial.fault


def test_a_feed_that_just_misses_the_volume_is_stretched_and_the_best_reading_counts():
    case = cases.FED_BATCH[0]
    readings = [{"breaks": [0, 1], "values": [[45]]}, {"breaks": [0, 0.749], "values": [[60, 60]]}]
    assert referee(build(case.problem, **case.keys), readings).objective == pytest.approx(case.optimum, rel=1e-9)


def test_each_case_takes_the_cheapest_mesh_that_is_accurate_enough():
    def trial(seconds, *gaps):
        return Trial("peer", "biogas", "", tuple(Score(str(k), "ok", "", seconds, gap=g) for k, g in enumerate(gaps)))

    ladder = [trial(1.0, 1e-5, 1e-3, 1e-3), trial(4.0, 1e-10, 1e-7, 1e-5)]
    assert race.times_to_reach(ladder, 1e-4) == [1, 4, 4]
    assert race.accuracy_table(ladder).rows[0][2:8] == [4, "3/3", 4, "2/3", None, "1/3"]


@pytest.mark.parametrize(
    ("second", "met"),
    [
        (Score("b", "ok", "", 0.005, gap=1e-10), True),
        (Score("b", "ok", "", 0.05, gap=1e-10), False),
        (Score("b", "ok", "", 0.005, gap=1e-8), False),
        (Score("b", "failed", "why"), False),
        (Score("b", "unsupported", "why"), True),
    ],
)
def test_a_speed_up_counts_only_with_its_accuracy(second, met, monkeypatch):
    first = Score("a", "ok", "", 0.005, gap=0)
    monkeypatch.setattr(goals, "warm_up", lambda *given: None)
    monkeypatch.setattr(goals, "try_peer", lambda *given: Trial("", "", "", (Score("a", "ok", "", 1.0),)))
    monkeypatch.setattr(goals, "try_method", lambda *given: Trial("", "", "", (first, second)))
    goal = next(goals.speed_ups(goals.Bench(1, quick=True)))
    assert goal.met == met
    assert ("declines b" in goal.measured) == (second.status == "unsupported")


def test_a_peer_that_will_not_install_is_reported(tmp_path, monkeypatch):
    monkeypatch.setattr(solvers, "run_command", lambda command, limit: Finished(0, 0, 0, "exit status 1: no", False))
    trials = list(race.race(["yapss"], tmp_path, 1, quick=True))
    assert [row[-1] for row in race.accuracy_table(trials).rows] == ["not installed"] * 2
    assert "did not install" in race.costs_table(trials).rows[0][-1]


def test_a_command_that_fails_or_overruns_says_so():
    assert run_command([sys.executable, "-c", "raise SystemExit('why')"], 60).fault == "exit status 1: why"
    assert run_command([sys.executable, "-c", "import time; time.sleep(60)"], 0.2).timed_out
