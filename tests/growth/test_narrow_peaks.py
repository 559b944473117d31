"""A peak of a growth law that is narrower than the spacing of an even scan is still found."""

import pytest
from cases import build, solved

import chemobench as cb
from chemobench.reactors.chemostat.turnpike import find_turnpike

PLACE = 4.879
SHAPES = {
    "gaussian": "exp(-(({s})/{w})^2)",
    "lorentzian": "1/(1 + (({s})/{w})^2)",
    "two steps": "(tanh(({s})/{w} + 1) - tanh(({s})/{w} - 1))/1.5",
}
TANK = {"s_in": 10, "s_ref": 0.3, "v_max": 50, "q_max": 60, "s0": 3.7, "v0": 6.6, "x0": 0.58}
REACTOR = {"s_in": 10, "d_max": 3, "x0": 3, "s0": 2, "horizon": 2.5}


def bump(shape, width):
    return " + 0.08*s*" + SHAPES[shape].format(s=f"s - {PLACE}", w=width)


@pytest.mark.parametrize("width", [1e-2, 1e-4])
@pytest.mark.parametrize("shape", SHAPES)
def test_the_theory_of_each_reactor_sees_it(shape, width):
    tank = build("fed-batch", growth="1.5*s/(2 + s + s^2/2)" + bump(shape, width), **TANK)
    assert tank.reactor.peaks[-1] == pytest.approx(PLACE, abs=width / 10)
    assert len(tank.reactor.peaks) == 2
    chemostat = build("biogas", growth="1.2*s/(7.1 + s)" + bump(shape, width), **REACTOR)
    assert find_turnpike(chemostat.reactor.growth, 10, 1).level == pytest.approx(PLACE, abs=width / 10)
    assert "monotone" in cb.method("hjb-fixed-point").decline(chemostat)


def test_the_singular_feedback_holds_it():
    """On the wide peak alone the tank takes half as long again."""
    tank = build("fed-batch", growth="1.5*s/(2 + s + s^2/2)" + bump("gaussian", 1e-2), **TANK)
    best, wide = (solved(tank, "singular-feedback", peak=peak).verdict.objective for peak in ("best", 1))
    assert best < 0.75 * wide
