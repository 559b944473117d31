"""Stiff models replay, and a replay that fails keeps its path."""

import math
from dataclasses import replace

import numpy as np
import pytest
from cases import MONOD, build
from scipy.integrate import solve_ivp

from chemobench.core import Equations, Feedback, FirstEntry, OpenLoop, Problem, Sampled, SwitchingLaw, System
from chemobench.referee import judge

UNIT, ON = {"u": {"min": 0, "max": 1}}, OpenLoop.constant(1.0)
FEW_STEPS = 20_000  # each costs some tens of microseconds, and an explicit integrator would need millions


def test_robertsons_reactions():
    states = {
        "a": {"start": 1, "rate": "-0.04*u*a + 1e4*b*c"},
        "b": {"start": 0, "rate": "0.04*u*a - 1e4*b*c - 3e7*b^2"},
        "c": {"start": 0, "rate": "3e7*b^2"},
    }
    problem = build("custom", horizon=4e5, maximize={"terminal": "a"}, controls=UNIT, states=states)
    verdict = judge(problem, ON)

    def rates(t, y):
        back, pairing = 1e4 * y[1] * y[2] - 0.04 * y[0], 3e7 * y[1] ** 2
        return [back, -back - pairing, pairing]

    radau = solve_ivp(rates, (0, 4e5), [1, 0, 0], "Radau", rtol=1e-10, atol=1e-16).y[:, -1]
    assert verdict.trajectory.states[-1] == pytest.approx(radau, rel=1e-9)
    assert verdict.trajectory.states.sum(axis=1) == pytest.approx(1, abs=1e-12)
    assert verdict.replay_error < 1e-10
    assert len(verdict.trajectory.samples) < FEW_STEPS


@pytest.mark.parametrize("horizon", [1, 4e5])
def test_a_rate_of_1e10_under_a_control_that_jumps(horizon):
    states = {"x": {"start": 0, "rate": "1e10*(u - x)"}}
    problem = build("custom", horizon=horizon, maximize={"running": "x"}, controls=UNIT, states=states)
    verdict = judge(problem, OpenLoop.steps(np.linspace(0, horizon, 21), [1, 0.3] * 10))
    assert verdict.objective == pytest.approx(0.65 * horizon - 0.3e-10, rel=1e-12)
    assert len(verdict.trajectory.samples) < FEW_STEPS


def test_a_stiff_state_that_passes_through_zero():
    """The equation of Prothero and Robinson, whose solution is cos t."""
    states = {"x": {"start": 0, "rate": "-1e10*(x - cos(t)) - u*sin(t)"}}
    verdict = judge(build("custom", horizon=10, maximize={"terminal": "x"}, controls=UNIT, states=states), ON)
    assert verdict.objective == pytest.approx(math.cos(10), rel=1e-11)
    assert len(verdict.trajectory.samples) < FEW_STEPS


def test_a_stiff_model_with_a_narrow_pulse():
    states = {
        "x": {"start": 0, "rate": "1e8*(y - x)"},
        "y": {"start": 0, "rate": "u + max(0, 1 - abs(t - 7.3)/5e-5)/5e-5"},
    }
    problem = build("custom", horizon=10, maximize={"terminal": "x"}, controls=UNIT, states=states)
    assert judge(problem, ON).objective == pytest.approx(11 - 1e-8, rel=1e-10)


def test_a_stiff_plant_switches_slides_and_enters_its_target():
    def equations(t, x, u, p):
        return Equations([u - 0.5, 1e9 * (x[0] - x[1]), x[1]], running=1, end_below=[2 - x[2]])

    system = System.build(("level", "sensor", "total"), ("u",), 0, equations)
    problem = Problem(system, (), (0.0, 0.0, 0.0), ((0.0, 1.0),), FirstEntry(100), "minimize", (1.0,) * 3, 1.0)
    hold = SwitchingLaw.build(system, 0, lambda t, x, y, q, above: 1 - above, lambda t, x, y, q: [x[0] - 1])
    verdict = judge(problem, Feedback(hold))
    assert (verdict.objective, *verdict.switch_times) == pytest.approx((3 + 1e-9, 2), rel=1e-11)
    assert verdict.arcs == "max singular"


def test_a_tiny_saturation_constant():
    """With s near zero all that is fed is eaten, and x + s = s_in."""
    keys = MONOD | {"growth": {"law": "monod", "mu_max": 1.2, "K": 1e-7}}
    verdict = judge(build("biogas", **keys, x0=10, s0=0, horizon=100), OpenLoop.constant(0.6))
    assert verdict.objective == pytest.approx(600 - 61e-7, rel=1e-11)


def test_a_failed_replay_keeps_its_path():
    states = {"x": {"start": 1, "rate": "u*x^2"}}
    problem = build("custom", horizon=10, maximize={"terminal": "x"}, controls=UNIT, states=states)
    verdict = judge(problem, ON)
    path = verdict.trajectory
    assert (verdict.status, verdict.objective, verdict.arcs) == ("failed", None, "")
    assert np.isfinite(path.samples).all()
    assert path.t[-1] == pytest.approx(1)
    assert path["x"][path.t < 0.9] == pytest.approx(1 / (1 - path.t[path.t < 0.9]), rel=1e-10)
    gentle = replace(problem, start=(0.01,))
    for control in (OpenLoop.constant(1.0, end=4), Sampled(lambda t, state: 1 if t < 4 else math.nan, 1)):
        verdict = judge(gentle, control)
        assert (verdict.status, verdict.trajectory.t[-1]) == ("failed", 4)


@pytest.mark.parametrize("saturation", [1e-3, 1e-5, 1e-9])
def test_a_batch_that_runs_dry_and_stays_within_its_bound(saturation):
    """All substrate becomes half as much biomass."""
    states = {"x": {"start": 0.1, "rate": "u*mu*x"}, "s": {"start": 5, "rate": "-2*u*mu*x", "min": 0, "scale": 5}}
    keys = {"define": {"mu": f"0.5*s/({saturation} + s)"}, "controls": UNIT, "states": states}
    problem = build("custom", horizon=120, maximize={"terminal": "x"}, **keys)
    verdict = judge(problem, OpenLoop.steps([0, 50, 60, 120], [1, 0.5, 1]))
    assert verdict.objective == pytest.approx(2.6, rel=1e-12)
    assert verdict.violation < 1e-12
