"""The speed benchmark's bookkeeping. Nothing here asserts a time, and no peer is installed."""

import json
import math
import sys
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from cases import build, known

from chemobench.benchmarks.speed import cases, goals, ours, race, solvers
from chemobench.benchmarks.speed.peers import harness, with_casadi
from chemobench.benchmarks.speed.peers.models import model_of
from chemobench.benchmarks.speed.processes import Finished, run_command
from chemobench.benchmarks.speed.trials import CaseTiming, Timing, referee, try_method, try_peer
from chemobench.ocp import ipopt
from chemobench.referee import Verdict
from chemobench.runner.attempt import Attempt


def test_the_cases_are_the_reference_cases():
    references = known("biogas") | known("fed-batch")
    assert {case.name for case in cases.MONOD} == {name for name in references if name.startswith("monod")}
    for case in (*cases.MONOD, *cases.FED_BATCH):
        mine, theirs = build(case.problem, **case.keys), references[case.name].problem()
        assert (case.optimum, mine.start) == (references[case.name].value, theirs.start)
        assert mine.control_bounds[0] == pytest.approx(theirs.control_bounds[0])
        rates = [each.system.rates(0, each.start, 0.1, each.parameters).full() for each in (mine, theirs)]
        np.testing.assert_allclose(*rates, rtol=1e-13)


@pytest.mark.parametrize("case", [*cases.MONOD, *cases.FED_BATCH], ids=lambda case: case.name)
def test_the_peers_solve_our_equations(case):
    problem, model = build(case.problem, **case.keys), model_of({"problem": case.problem, "keys": case.keys})
    assert model.start == problem.start
    expected = problem.system.rates(0, (2, 7), 0.3, problem.parameters).elements()
    assert model.rates(2, 7, 0.3)[:2] == pytest.approx(expected, rel=1e-13)


def test_a_peer_s_control_is_refereed_and_its_claim_is_not_the_score():
    (score,) = try_peer(solvers.BASELINE, 12, cases.TABLE_1[:1], Path(), 300).scores
    assert score.status == "ok" and 1e-6 < score.gap < 1e-4
    assert 1e-9 < abs(score.claimed - score.objective) < 1e-5


@pytest.mark.parametrize("peer", solvers.PEERS, ids=lambda peer: peer.name)
def test_each_peer_gets_the_ipopt_options_that_all_our_solves_use(peer):
    own = (ipopt.FROM_GUESS, ipopt.FROM_COARSER, ipopt.FROM_SOLUTION, ipopt.CAUTIOUS)
    common = dict(set.intersection(*(set(options.items()) for options in own)))
    withheld = {"nlp_scaling_method", "bound_mult_init_method", "acceptable_iter", "max_iter"}
    if peer.name == "gekko":
        withheld |= {"mumps_scaling", "mumps_permuting_scaling", "mumps_pivot_order", "option_file_name"}
    assert peer.ipopt == {name: value for name, value in common.items() if name not in withheld} | {"tol": 1e-10}
    assert {"min_refinement_steps", "bound_relax_factor"} <= peer.ipopt.keys()


def test_the_options_reach_the_baseline_s_ipopt(monkeypatch):
    monkeypatch.setattr(solvers.Peer, "ipopt", solvers.BASELINE.ipopt | {"max_iter": 1})
    assert try_peer(solvers.BASELINE, 12, cases.TABLE_1[:1], Path(), 300).scores[0].status == "failed"


def test_the_baseline_takes_a_new_k_without_building_again():
    setting, claims = harness.Setting(12, solvers.BASELINE.ipopt), []
    with_casadi._biogas.cache_clear()
    for half_saturation in (3.0, 7.1):
        keys = cases.monod("k", 3, 2, 2.5, growth={"mu_max": 1.2, "K": half_saturation}).keys
        solve = with_casadi.from_start(with_casadi._biogas)(model_of({"problem": "biogas", "keys": keys}), setting)
        claims.append(solve()().claimed)
    assert claims[0] > claims[1] == pytest.approx(cases.MONOD[0].optimum, rel=1e-4)
    assert with_casadi._biogas.cache_info().misses == 1


@pytest.mark.parametrize("case", [cases.MONOD[0], cases.FED_BATCH[2]], ids=lambda case: case.name)
@pytest.mark.parametrize(("renew", "reactors"), [(cases.NEW_START, 1), (cases.NEW_K, 1 + harness.MAX_ROUNDS)])
def test_no_solve_has_the_numbers_of_an_earlier_one(case, renew, reactors, tmp_path, monkeypatch):
    job, seen = tmp_path / "job.json", []
    cases_given = [{"name": case.name, "keys": case.keys}]
    job.write_text(json.dumps({"cases": cases_given, "setting": {}, "renew": renew, "first_only": False}))
    monkeypatch.setattr(sys, "argv", ["", job, tmp_path / "records"])
    harness.serve(lambda given, setting: seen.append(given["keys"]) or {})
    problems = [build(case.problem, **keys) for keys in seen]
    assert len({problem.start for problem in problems}) == 1 + harness.MAX_ROUNDS
    assert len({problem.reactor for problem in problems}) == reactors
    first, last = ((*each.start, *each.parameters) for each in (problems[0], problems[-1]))
    assert last == pytest.approx(first, rel=1e-14, abs=0)


def test_building_the_problem_counts_as_solving_and_checking_its_keys_does_not(monkeypatch):
    monkeypatch.setattr(ours, "process_time", mock.Mock(side_effect=[0, 1, 11]))
    monkeypatch.setattr(ours, "attempt", lambda *given: Attempt(Verdict("ok"), mock.Mock(), 100, (1000,)))
    record = ours.measure(dict, {"problem": "biogas", "keys": cases.MONOD[0].keys}, {})
    assert (record["setup_s"], record["solve_s"]) == (101, 1010)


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
        return Timing(
            "peer", "biogas", "", tuple(CaseTiming(str(k), "ok", "", seconds, gap=g) for k, g in enumerate(gaps))
        )

    ladder = [trial(1.0, 1e-5, 1e-3, 1e-3), trial(4.0, 1e-10, 1e-7, 1e-5)]
    assert race.times_to_reach(ladder, 1e-4) == [1, 4, 4]
    assert race.accuracy_table(ladder).rows[0][2:8] == [4, "3/3", 4, "2/3", None, "1/3"]
    (overview,) = race.overview_tables(ladder)
    line = dict(zip(overview.header, overview.rows[0], strict=True))
    assert [line[name] for name in ("ms to 1e-6", "ms to 1e-9", "later solve, ms")] == [4000, None, 4000]
    assert (line["ok"], line["worst gap"]) == ("3/3", 1e-5)


@pytest.mark.parametrize(
    ("second", "met"),
    [
        (CaseTiming("b", "ok", "", 0.005, gap=1e-10), True),
        (CaseTiming("b", "ok", "", 0.05, gap=1e-10), False),
        (CaseTiming("b", "ok", "", 0.005, gap=1e-8), False),
        (CaseTiming("b", "failed", "why"), False),
        (CaseTiming("b", "unsupported", "why"), True),
    ],
)
def test_a_speed_up_counts_only_with_its_accuracy(second, met, speed_ups):
    goal = speed_ups(
        [CaseTiming("a", "ok", "", 0.005, gap=0), second], [CaseTiming(name, "ok", "", 1.0) for name in "ab"]
    )[0]
    assert goal.met == met
    assert ("declines b" in goal.measured) == (second.status == "unsupported")


@pytest.fixture
def speed_ups(monkeypatch):
    """Return the goals for given scores of our side and of the baseline."""

    def measured(mine, theirs):
        monkeypatch.setattr(goals, "precompile", mock.Mock())
        for name, scores in (("try_method", mine), ("try_peer", theirs)):
            monkeypatch.setattr(goals, name, mock.Mock(return_value=Timing("", "", "", tuple(scores))))
        return list(goals.speed_ups(goals.Bench(1, quick=False)))

    return measured


def test_a_speed_up_is_of_the_cases_that_both_sides_solve(speed_ups):
    mine = [
        CaseTiming("a", "ok", "", 1.0, gap=0),
        CaseTiming("b", "unsupported"),
        CaseTiming("c", "ok", "", 0.001, gap=0),
    ]
    theirs = [CaseTiming("a", "ok", "", 2.0), CaseTiming("b", "ok", "", 900.0), CaseTiming("c", "failed")]
    found = speed_ups(mine, theirs)
    assert found[0].measured.startswith("2 times") and "the baseline does not solve c" in found[0].measured
    asked = [(call.args[1], call.kwargs["renew"]) for call in goals.try_method.call_args_list]
    assert asked == [(call.args[2], call.args[5]) for call in goals.try_peer.call_args_list for _ in goals.SPEED_UPS]
    assert asked == [(cases.MONOD, cases.NEW_START)] * 3 + [(cases.MONOD, cases.NEW_K)] * 3
    assert [goal.met for goal in found] == [False, False, True, None, None, None]


def test_a_peer_that_will_not_install_is_reported(tmp_path, monkeypatch):
    monkeypatch.setattr(solvers, "run_command", lambda command, limit: Finished(0, 0, 0, "exit status 1: no", False))
    trials = list(race.race(["yapss"], tmp_path, 1, quick=True))
    assert [row[-1] for row in race.accuracy_table(trials).rows] == ["not installed"] * 2
    assert "did not install" in race.costs_table(trials).rows[0][-1]


def test_a_command_that_fails_or_overruns_says_so():
    assert run_command([sys.executable, "-c", "raise SystemExit('why')"], 60).fault == "exit status 1: why"
    assert run_command([sys.executable, "-c", "import time; time.sleep(60)"], 0.2).timed_out
