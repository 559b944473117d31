"""What depends explicitly on time is resolved wherever it lies, by the referee and by the methods."""

import math

import casadi as ca
import numpy as np
import pytest
from cases import build, solved
from hypothesis import given, settings
from hypothesis import strategies as st

from chemobench.core import Equations, Feedback, FirstEntry, Fixed, OpenLoop, Problem, SwitchingLaw, System
from chemobench.referee import judge
from chemobench.simulation.forcing import forcing_of

HORIZON = 120
NARROWEST = 0.5e-5 * HORIZON  # half of a pulse's width
FEED, FULL_FEED = {"F": {"min": 0, "max": 0.1}}, OpenLoop.constant(0.1)
# Each has the area 1, the middle c and the half-width w. The second entry is its integral against exp(0.01 (t - c)).
PULSES = {
    "bell": ("exp(-((t - c)/w)^2)/(w*sqrt(pi))", lambda k: math.exp(k**2 / 4)),
    "triangle": ("max(0, 1 - abs(t - c)/w)/w", lambda k: (math.sinh(k / 2) / (k / 2)) ** 2),
    "box": ("(tanh(1e12*(t - c + w)) - tanh(1e12*(t - c - w)))/(4*w)", lambda k: math.sinh(k) / k),
}


def pulsed(shape, middle, width, **keys):
    usual = {"horizon": HORIZON, "controls": FEED, "parameters": {"c": middle, "w": width}}
    return build("custom", define={"pulse": PULSES[shape][0]} | keys.pop("define", {}), **usual | keys)


def fed_tank(shape, middle, width):
    """Return the problem, and its optimum in closed form."""
    states = {"G": {"start": 5, "rate": "F + 20*pulse - 0.01*G"}}
    dose = 20 * PULSES[shape][1](0.01 * width) * math.exp(-0.01 * (HORIZON - middle))
    return pulsed(shape, middle, width, maximize={"terminal": "G"}, states=states), 10 - 5 * math.exp(-1.2) + dose


@settings(max_examples=20)
@given(st.sampled_from(list(PULSES)), st.floats(1, 119), st.floats(math.log(NARROWEST), math.log(0.1)))
def test_the_referee_finds_a_pulse_wherever_it_lies(shape, middle, log_width):
    problem, optimum = fed_tank(shape, middle, math.exp(log_width))
    assert judge(problem, FULL_FEED, twice=False).objective == pytest.approx(optimum, rel=2e-10)


@pytest.mark.parametrize(
    ("states", "objective", "gain"),
    [
        ({"G": {"start": 0, "rate": "F"}}, {"running": "G*pulse"}, 7.77),  # in the objective alone
        ({"G": {"start": 0, "rate": "F + 1e-6*pulse"}}, {"terminal": "G - 12"}, 1e-6),  # faint
        ({"G": {"start": 0, "rate": "F + sin(pi*t/6) + pulse"}}, {"terminal": "G - 12"}, 1),  # on a daily rhythm
        (
            {"G": {"start": 0, "rate": "F + exp(-(sin(pi*(t - 1)/12)/0.0002)^2)"}},
            {"terminal": "G - 12"},
            0.024 / math.sqrt(math.pi),
        ),
        (  # where the states put it
            {"G": {"start": 0, "rate": "F"}, "H": {"start": 0, "rate": "exp(-((t - 50 - G)/w)^2)/(w*sqrt(pi))"}},
            {"terminal": "H"},
            1 / 0.9,
        ),
        (  # by a clock among the states
            {"G": {"start": 0, "rate": "F + exp(-((clock - c)/w)^2)/(w*sqrt(pi))"}, "clock": {"start": 0, "rate": 1}},
            {"terminal": "G - 12"},
            1,
        ),
    ],
)
def test_the_referee_finds_other_kinds_of_pulse(states, objective, gain):
    verdict = judge(pulsed("bell", 77.7, NARROWEST, maximize=objective, states=states), FULL_FEED, twice=False)
    assert verdict.objective == pytest.approx(gain, rel=1e-7, abs=1e-11)


def test_the_referee_finds_what_a_feedback_does_for_a_moment():
    tank = build(
        "custom", horizon=HORIZON, controls=FEED, maximize={"terminal": "G"}, states={"G": {"start": 0, "rate": "F"}}
    )
    window = SwitchingLaw.build(
        tank.system, 0, lambda t, x, y, q, above: 0.1 * above, lambda t, x, y, q: [1 - ((t - 77.7) / NARROWEST) ** 2]
    )
    assert judge(tank, Feedback(window)).objective == pytest.approx(0.2 * NARROWEST, rel=1e-9)
    spike = SwitchingLaw.build(tank.system, 0, lambda t, x, y, q, above: 9 * ca.exp(-(((t - 77.7) / NARROWEST) ** 2)))
    assert "F reaches" in judge(tank, Feedback(spike), twice=False).message


def test_the_referee_enters_a_target_that_opens_for_a_moment():
    system = System.build(["x"], ["u"], 0, lambda t, x, u, p: Equations([u], 1, end_below=[((t - 3) / 2e-5) ** 2 - 1]))
    problem = Problem(system, (), (0.0,), ((0.0, 1.0),), FirstEntry(100), "minimize", (1.0,), 1.0)
    assert judge(problem, OpenLoop.constant(1.0)).objective == pytest.approx(3 - 2e-5, rel=1e-10)


def test_only_narrow_features_anchor_a_mesh():
    gentle = {"G": {"start": 5, "rate": "F + sin(t) + exp(-0.15*t)"}}
    assert not len(forcing_of(pulsed("bell", 1, 1, maximize={"terminal": "G"}, states=gentle)).anchors)
    assert forcing_of(fed_tank("box", 33.3, 0.002)[0]).anchors[[0, -1]] == pytest.approx([33.298, 33.302], abs=1e-10)


GENERAL = [
    "casadi-collocation",
    pytest.param("pyomo-collocation", marks=pytest.mark.cyipopt),
    "pmp-shooting",
    "smoothing",
]


@pytest.mark.parametrize("method", GENERAL)
def test_a_method_claims_what_the_pulse_gives(method):
    problem, _ = fed_tank("bell", 24, 0.1)
    tried = solved(problem, method)
    assert (tried.verdict.objective, tried.solution.claimed) == pytest.approx((16.15189, 16.15189), rel=2e-6)
    assert not tried.message


@pytest.mark.parametrize("method", GENERAL)
def test_a_method_switches_for_a_pulse_in_its_objective(method):
    """Feed pays from the time at which exp(-0.01 (c - t)) = 0.8, until the harvest at c."""
    states = {"G": {"start": 5, "rate": "F - 0.01*G"}}
    problem = pulsed("bell", 77.7, NARROWEST, maximize={"running": "G*pulse - 0.8*F"}, states=states)
    instant = 5 * math.exp(-0.777) + 2 + 8 * math.log(0.8)
    tried = solved(problem, method)
    assert tried.verdict.objective == pytest.approx(instant, rel=1e-5)  # the pulse has some width
    assert tried.solution.claimed == pytest.approx(tried.verdict.objective, rel=1e-6)
    assert tried.verdict.trajectory["F"].max() == pytest.approx(0.1, rel=1e-3)


def chemostat(shape, middle, width):
    states = {"x": {"start": 3, "rate": "(mu - D)*x"}, "s": {"start": 2, "rate": "D*(10 - s) - mu*x + 4*pulse"}}
    keys = {"controls": {"D": {"min": 0, "max": 0.03}}, "define": {"mu": "0.05*s/(7.1 + s)"}}
    return pulsed(shape, middle, width, maximize={"running": "mu*x"}, states=states, **keys)


def test_three_unrelated_methods_agree_on_a_chemostat_with_a_shock_load():
    problem = chemostat("bell", 77.7, NARROWEST)
    direct, indirect = (solved(problem, name).verdict for name in ("casadi-collocation", "pmp-shooting"))
    assert direct.objective == pytest.approx(indirect.objective, rel=1e-9)
    assert direct.arcs == indirect.arcs == "max singular min singular"
    grid = solved(problem, "hjb-grid", points=21, steps=40, threads=1)
    assert (grid.verdict.objective, grid.solution.claimed) == pytest.approx((direct.objective,) * 2, rel=5e-3)


@pytest.mark.parametrize(("level", "time"), [(34, 90), (18.33, 33.3)], ids=["after", "within"])
def test_a_free_end_comes_after_a_pulse_or_within_it(level, time):
    states = {"G": {"start": 5, "rate": "F + 20*pulse", "end": {"min": level}}}
    problem = pulsed("box", 33.3, 0.002, horizon={"max": HORIZON}, minimize={"terminal": "t"}, states=states)
    assert solved(problem, "casadi-collocation", starts=1).verdict.objective == pytest.approx(time, rel=1e-7)


def test_a_state_that_only_a_pulse_feeds_gets_its_scale():
    problem = pulsed("bell", 24, NARROWEST, maximize={"terminal": "G"}, states={"G": {"start": 0, "rate": "F*pulse"}})
    assert 1e-3 < np.squeeze(problem.state_scales) < 0.1


@pytest.mark.parametrize("saturation", [0.1, 1e-7], ids=["mild", "stiff"])
def test_a_square_pulse_into_a_tank_that_has_run_dry(saturation):
    """All substrate becomes half as much biomass: 5 at the start and 20 from the pulse."""
    states = {"x": {"start": 0.1, "rate": "mu*x"}, "s": {"start": 5, "rate": "200*F*pulse - 2*mu*x"}}
    problem = pulsed(
        "box", 24.1, 0.1, maximize={"terminal": "x"}, states=states, define={"mu": f"0.5*s/({saturation} + s)"}
    )
    verdict = judge(problem, FULL_FEED)
    assert verdict.objective == pytest.approx(12.6, rel=1e-10), verdict.message


@pytest.mark.parametrize("rate", [1, 1e8])
def test_a_rate_and_a_cost_that_jump_from_zero(rate):
    def equations(t, x, u, p):
        return Equations([ca.if_else(t > 33.3, u, 0), rate * (x[0] - x[1])], ca.if_else(t > 66.6, u, 0), x[1])

    system = System.build(["x", "lagging"], ["u"], 0, equations)
    problem = Problem(system, (), (0.0, 0.0), ((0.0, 1.0),), Fixed(100), "maximize", (1.0, 1.0), 1.0)
    verdict = judge(problem, OpenLoop.constant(1.0))
    assert verdict.objective == pytest.approx(66.7 + 33.4 - 1 / rate, rel=1e-11), verdict.message


def test_a_clock_that_only_a_feedback_or_the_target_reads():
    def problem(horizon, **target):
        system = System.build(
            ["clock", "x"],
            ["u"],
            0,
            lambda t, x, u, p: Equations([1, u], 1, x[1], **{k: f(x) for k, f in target.items()}),
        )
        return Problem(system, (), (0.0, 0.0), ((0.0, 1.0),), horizon, "maximize", (1.0, 1.0), 1.0)

    def window(x):
        return [((x[0] - 55.37) / 0.01) ** 2 - 1]

    fixed = problem(Fixed(100))
    dose = SwitchingLaw.build(fixed.system, 0, lambda t, x, y, q, above: 1 - above, lambda t, x, y, q: window(x))
    assert judge(fixed, Feedback(dose)).objective == pytest.approx(100.02, rel=1e-12)
    assert judge(problem(FirstEntry(100), end_below=window), OpenLoop.constant(0.0)).objective == pytest.approx(55.36)


def test_a_plant_at_rest_waits_for_a_target_that_moves():
    system = System.build(["x"], ["u"], 0, lambda t, x, u, p: Equations([u - x], 1, end_below=[2 - x - t / 500]))
    problem = Problem(system, (), (0.0,), ((0.0, 1.0),), FirstEntry(1000), "minimize", (1.0,), 1.0)
    assert judge(problem, OpenLoop.constant(1.0)).objective == pytest.approx(500, rel=1e-11)


@pytest.mark.parametrize("cost", ["1/x", "1/x^2", "1/sqrt(abs(x))", "1/(t - 0.77)", "x + 1e-3/x"])
def test_a_pole_is_not_crossed_as_if_it_were_a_jump(cost):
    keys = {"controls": {"u": {"min": -2, "max": 0}}, "states": {"x": {"start": 1, "rate": "u"}}}
    problem = build("custom", horizon=1, minimize={"running": cost}, **keys)
    assert judge(problem, OpenLoop.constant(-1.3), twice=False).status == "failed"


@pytest.mark.parametrize(("reads", "autonomous", "varying"), [(0, False, True), (1, True, False), (2, True, True)])
def test_a_law_varies_in_time_only_if_it_reads_the_time_or_a_clock(reads, autonomous, varying):
    system = System.build(["x", "clock"], ["u"], 0, lambda t, x, u, p: Equations([u, 1], 1))
    law = SwitchingLaw.build(system, 0, lambda t, x, y, q, above: ca.vertcat(t, x)[reads])
    assert (law.autonomous, law.time_varying(system)) == (autonomous, varying)
