"""The explicit and the stiff integrator take the same options, and give the same kind of result."""

import math

import casadi as ca
import numpy as np
import pytest

from chemobench.compile.tape import Tape
from chemobench.ode.integrate import Events, Options, Termination, integrate
from chemobench.ode.stiff import integrate_stiff

T, Y = ca.SX.sym("t"), ca.SX.sym("y", 2)
RATES = ca.vertcat(Y[1], -Y[0])
SPRING, JACOBIAN = Tape.record([T, Y], [RATES]), Tape.record([T, Y], [ca.jacobian(RATES, Y)])


def options(**changes):
    return Options(1e-12, np.ones(2), 0.01, 1000, record=np.empty((1000, 5, 3)))._replace(**changes)


def stiff(flow, *task):
    return integrate_stiff(flow, JACOBIAN, *task)


@pytest.mark.parametrize("solver", [integrate, stiff])
def test_it_stops_at_the_first_event_that_is_watched(solver):
    y, functions = np.array([1.0, 0.0]), Tape.record([T, Y], [Y[0] - 0.9, Y[0], Y[0] - 0.5])
    result = solver(SPRING, y, 0.0, 10.0, options(events=Events(functions, np.array([0.0, 1.0, 1.0]))))
    assert (result.termination, result.event) == (Termination.EVENT, 2)
    assert [result.t, *y] == pytest.approx([math.pi / 3, 0.5, -math.sqrt(0.75)], rel=1e-9)


@pytest.mark.parametrize("solver", [integrate, stiff])
def test_it_says_when_its_steps_are_used_up(solver):
    result = solver(SPRING, np.array([1.0, 0.0]), 0.0, 10.0, options(max_steps=3))
    assert (result.termination, result.steps) == (Termination.OUT_OF_STEPS, 3)


@pytest.mark.parametrize("end", [2.0, -2.0])
def test_a_step_ends_at_each_stop_on_the_way(end):
    y, given = np.array([1.0, 0.0]), options(stops=np.array([-3.0, -1.1, -0.3, 0.0, 0.3, 1.1, 3.0]))
    result = integrate(SPRING, y, 0.0, end, given)
    assert (result.termination, result.t) == (Termination.REACHED_END, end)
    assert y == pytest.approx([math.cos(end), -math.sin(end)], rel=1e-11)
    assert {0.3, 1.1} <= set(np.sign(end) * given.record[: result.steps, 0, 0])
