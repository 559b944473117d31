"""Random laws, units, starts and horizons. Set CHEMOBENCH_DRAWS to run more of them."""

import os

import draws
import pytest
from cases import build, solved

from chemobench import plugins
from chemobench.runner.attempt import attempt

DRAWS = int(os.environ.get("CHEMOBENCH_DRAWS", "18"))
RIVALS = ("smoothing", "casadi-collocation", "pyomo-collocation", "hjb-grid", "casadi-collocation")  # in turn


def verdict(problem, method):
    return attempt(problem, plugins.load("method", method)()).verdict


@pytest.mark.parametrize("number", range(DRAWS))
def test_the_exact_methods_agree_and_no_method_beats_them(number):
    problem = build("biogas", **draws.biogas(number))
    shot = solved(problem, "pmp-shooting")
    optimum = shot.verdict.objective
    assert shot.message == ""
    assert shot.verdict.pmp_residual < 1e-7

    feedback = verdict(problem, "hjb-fixed-point")
    if feedback.status != "unsupported":
        assert feedback.objective == pytest.approx(optimum, rel=1e-9, abs=0), feedback.message
        assert feedback.switch_times == pytest.approx(shot.verdict.switch_times, abs=1e-5 * problem.time_scale)

    for method in ("most-rapid-approach", RIVALS[number % len(RIVALS)]):
        rival = verdict(problem, method)
        if rival.status != "unsupported":
            assert rival.status == "ok", f"{method}: {rival.message}"
            assert rival.objective <= optimum * (1 + 1e-9), method
            assert method != "smoothing" or rival.objective >= optimum * (1 - 1e-5)
