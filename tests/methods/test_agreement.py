"""Random laws, units, starts and horizons. Set CHEMOBENCH_DRAWS to run more of them."""

import os

import draws
import pytest
from cases import build, solved

from chemobench import plugins
from chemobench.runner.attempt import attempt

DRAWS = int(os.environ.get("CHEMOBENCH_DRAWS", "18"))
RIVALS = ("smoothing", "casadi-collocation", "pyomo-collocation", "hjb-grid", "casadi-collocation")  # in turn
# The most that each may fall short of the optimum. The grid is of low order, and its hardest of 40 draws leaves 8e-5.
SHORTFALL = {"smoothing": 1e-5, "casadi-collocation": 1e-7, "pyomo-collocation": 1e-6, "hjb-grid": 2e-4}


def tried(problem, method):
    return attempt(problem, plugins.load("method", method)())


@pytest.mark.parametrize("number", range(DRAWS))
def test_the_exact_methods_agree_and_each_other_method_is_just_below_them(number):
    problem = build("biogas", **draws.biogas(number))
    shot = solved(problem, "pmp-shooting")
    optimum = shot.verdict.objective
    assert shot.message == ""
    assert shot.verdict.pmp_residual < 1e-7

    feedback = tried(problem, "hjb-fixed-point").verdict
    if feedback.status != "unsupported":
        assert feedback.objective == pytest.approx(optimum, rel=1e-9, abs=0), feedback.message
        assert feedback.switch_times == pytest.approx(shot.verdict.switch_times, abs=1e-5 * problem.time_scale)

    for method in ("most-rapid-approach", RIVALS[number % len(RIVALS)]):
        rival = tried(problem, method)
        if rival.verdict.status == "unsupported":
            assert method in ("most-rapid-approach", "pyomo-collocation"), rival.message  # Pyomo's needs an extra
            continue
        assert rival.verdict.status == "ok", f"{method}: {rival.message}"
        shortfall = 1 - rival.verdict.objective / optimum
        assert shortfall >= -1e-9, method
        if method in SHORTFALL:
            assert shortfall <= SHORTFALL[method], method
        elif "loss_bound" in rival.solution.columns:
            assert shortfall <= rival.solution.columns["loss_bound"] / optimum + 1e-9
