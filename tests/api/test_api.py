"""The Python interface, and the timing that it shares with the runner."""

from unittest import mock

import pandas as pd
import pytest
from cases import MONOD
from commands import OPTIMUM, own_plugins, write_suite

import chemobench
from chemobench.referee import Verdict
from chemobench.runner.attempt import Attempt

KEYS = MONOD | {"x0": 3, "s0": 2, "horizon": 2.5}
LEAN = chemobench.problem("biogas", **KEYS)


def idle():
    return chemobench.Solution(chemobench.OpenLoop.constant(0.0))


class Broken(chemobench.Method):
    name = "broken"

    def solve(self, problem):
        raise KeyError("oops")


def test_every_exported_name_exists():
    assert all(getattr(chemobench, name) is not None for name in chemobench.__all__)


def test_a_result_is_refereed_and_plots_itself(tmp_path):
    result = chemobench.solve(LEAN, "hjb-fixed-point")
    assert (result.status, result.objective) == ("ok", pytest.approx(OPTIMUM, rel=1e-10))
    figure = result.plot(tmp_path / "path.png")
    assert [axes.get_ylabel() for axes in figure.axes] == ["x", "s", "D", "switching function", "s"]
    assert (tmp_path / "path.png").read_bytes().startswith(b"\x89PNG")


def test_a_result_has_its_gap_to_the_reference():
    case = {"problem": "biogas", **dict(LEAN), "reference": {"value": 2 * OPTIMUM}}
    known, lone = chemobench.solve(case, "hjb-fixed-point"), chemobench.solve(LEAN, "hjb-fixed-point")
    assert (known.gap, known.gap_from, lone.gap, lone.gap_from) == (pytest.approx(0.5), "reference", 0, "itself")


def test_a_result_and_a_frame_have_the_online_time_and_the_replay_error():
    tried = Attempt(Verdict("ok", objective=1.0, replay_error=3e-12), online_s=0.125)
    with mock.patch("chemobench.api.calls.guarded_attempt", return_value=tried):
        for row in (chemobench.solve(LEAN, Broken), *chemobench.compare(LEAN, Broken).itertuples()):
            assert (row.online_s, row.replay_error, row.gap_from) == (0.125, 3e-12, "itself")


def test_a_result_has_the_iterations_and_starts_of_its_solution():
    class Counting(chemobench.Method):
        def solve(self, problem):
            return chemobench.Solution(idle().control, iterations=7, starts=2)

    counted, failed = chemobench.solve(LEAN, Counting), chemobench.solve(LEAN, Broken)
    assert (counted.iterations, counted.starts, failed.iterations, failed.starts) == (7, 2, None, None)


def test_labels_that_come_twice_get_numbers_that_are_free():
    frame = chemobench.compare(LEAN, {"a": [Broken, Broken], "a-1": Broken})
    assert frame.method.tolist() == ["a-2", "a-3", "a-1"]


def test_a_problem_and_a_method_come_in_several_forms(tmp_path):
    in_python = chemobench.problem("biogas", **KEYS | {"growth": lambda s: 1.2 * s / (7.1 + s)})
    problems = [in_python, LEAN.build(), {"problem": "biogas", **KEYS}, write_suite(tmp_path, '["smoothing"]')]
    methods = ["hjb-fixed-point", {"name": "hjb-fixed-point", "label": "b"}, chemobench.method("hjb-fixed-point")]
    frame = chemobench.compare(problems, methods)
    assert isinstance(frame, pd.DataFrame)
    assert frame.pivot(index="case", columns="method", values="objective").shape == (4, 3)
    assert frame.objective.tolist() == pytest.approx([OPTIMUM] * 12, rel=1e-10)


def test_a_fault_is_a_status_with_its_traceback():
    result = chemobench.solve(LEAN, Broken)
    assert (result.status, result.objective, type(result.error)) == ("failed", None, KeyError)
    with pytest.raises(chemobench.SolveError, match="oops"):
        result.require_ok()


def test_the_gap_is_positive_for_the_worse_row_of_a_minimisation():
    problem = chemobench.problem("fed-batch", **chemobench.plugins.load("problem", "fed-batch").example)
    best = chemobench.solve(problem, "singular-feedback").require_ok().objective
    case = {"problem": "fed-batch", **problem.example, "reference": {"value": best / 2}}
    assert chemobench.compare(case, "singular-feedback").gap[0] == pytest.approx(1)


@own_plugins()
def test_run_refuses_a_method_that_no_worker_could_load(tmp_path):
    chemobench.register(Broken)
    with pytest.raises(chemobench.InputError, match="move its class to a file"):
        chemobench.run(write_suite(tmp_path, '["broken"]'), tmp_path / "out")
