"""The model that the checker sees is the user's problem. A proof trusts that, so it is tested apart."""

from dataclasses import replace

import numpy as np
import pytest
from cases import MONOD, build

import chemobench
from chemobench.certification import no_proof_reason
from chemobench.certification.statements import statements
from chemobench.certification.steps import evaluated
from chemobench.checker.theorem import start_of
from chemobench.core import Equations, System

CONTOIS = "0.74*s/(0.5*x + s)"
TANK = {"growth": CONTOIS, "s_in": 10, "s_ref": 0.1, "v_max": 50, "q_max": 6, "s0": 2, "v0": 5, "yield": 0.4}
PROBLEMS = {
    "log(z)": build("biogas", **MONOD | {"growth": CONTOIS}, x0=3, s0=2, horizon=2),
    "x + s": build("biogas", **MONOD | {"growth": CONTOIS}, x0=3, s0=10, horizon=2),
    "V": build("fed-batch", **TANK, x0=30),
    "log(x V)": build("fed-batch", **TANK, x0=0.5),
}


@pytest.mark.parametrize("second_state", PROBLEMS)
def test_a_reactor_in_other_coordinates_has_the_same_paths_and_objective(second_state):
    problem = PROBLEMS[second_state]
    statement, system, p, u = next(statements(problem)), problem.system, problem.parameters, 0.4
    model, start = statement.model, np.array(problem.start)
    assert model.names[2] == second_state
    assert start_of(model) == pytest.approx(np.array([statement.coordinates(start)] * 2), rel=1e-12)
    for x in start * [[0.9, 0.95], [0.3, 0.6]] if problem.sense == "maximize" else start * [[0.9, 1.2], [0.01, 10]]:
        rate, point = system.rates(1, x, u, p).full().ravel(), np.array([1, *statement.coordinates(x), u])
        along = np.subtract(*(statement.coordinates(x + h * rate) for h in (1e-6, -1e-6))) / 2e-6
        assert evaluated(model.steps, model.rates, point) == pytest.approx(along, rel=1e-6)
        assert evaluated(model.steps, [model.running], point)[0] == pytest.approx(
            problem.sign * float(system.running(0, x, u, p))
        )


@pytest.mark.parametrize("second_state", ["V", "log(x V)"])
@pytest.mark.parametrize(
    ("s", "volume", "done"), [(0.1, 50, True), (0.01, 50, True), (0.11, 50, False), (0.1, 49, False)]
)
def test_the_target_of_a_fed_batch_is_kept(second_state, s, volume, done):
    statement = next(statements(PROBLEMS[second_state]))
    point = np.array([0, *statement.coordinates(np.array([s, volume], float)), 0])
    assert (max(evaluated(statement.model.steps, statement.model.target, point)) < 1e-12) == done


@pytest.mark.parametrize("s0", [2, 10])
def test_a_trace_of_biomass_is_stated_with_two_states(s0):
    problem = build("fed-batch", **TANK | {"s0": s0, "growth": "s/(1 + s)"}, x0=1e-7)
    assert len(problem.start) == 3
    assert no_proof_reason(problem) is None
    statement, x = next(statements(problem)), np.array(problem.start)
    rate = problem.system.rates(0, x, 0, problem.parameters).full().ravel()
    found = evaluated(statement.model.steps, statement.model.rates, np.array([0, *statement.coordinates(x), 0]))
    assert found[0] == pytest.approx(rate[0], rel=1e-6)


def test_a_variation_of_a_reactor_is_stated_as_it_is_given():
    plain = PROBLEMS["log(z)"]

    def harvest(t, x, u, p):
        return Equations([plain.system.rates(t, x, u, p)[k] for k in range(2)], running=u * x[0])

    for varied in (
        replace(plain, system=System.build(("x", "s"), ("D",), plain.system.n_parameters, harvest)),
        replace(plain, state_bounds=((1.0, 9.0), (0.0, 3.0))),
        replace(plain, parameters=(12.0,)),
    ):
        assert [each.model.names for each in statements(varied)] == [("t", "x", "s", "D")]


@pytest.mark.parametrize("start", [(3.0, 20.0), (0.0, 2.0), (3.0, -1.0)])
def test_a_start_that_the_keys_would_refuse_keeps_its_rates(start):
    problem = replace(build("biogas", **MONOD, x0=3, s0=2, horizon=2), start=start)
    for each in statements(problem):
        earned = evaluated(each.model.steps, [each.model.running], np.array([0, *start_of(each.model)[0], 0]))[0]
        assert earned == pytest.approx(float(problem.system.running(0, start, 0, problem.parameters)))


def test_a_reactor_takes_no_range_of_the_substrate_for_granted():
    for problem in PROBLEMS.values():
        assert all(each.model.state_bounds[0] == (-np.inf, np.inf) for each in statements(problem))


def test_a_whole_number_as_a_start_does_not_round_a_free_one():
    problem = replace(build("custom", **ONE), start=(1,), choices=(chemobench.Choice("x", (0,), 0.5, 2.9),))
    assert start_of(next(statements(problem)).model).tolist() == [[0.5], [2.9]]


ONE = {"horizon": 1, "maximize": {"terminal": "x"}, "controls": {"u": {"min": 0, "max": 1}}}
ONE["states"] = {"x": {"start": 0, "rate": "u"}}


@pytest.mark.parametrize(
    ("kind", "keys", "reason"),
    [
        ("biogas-average", MONOD | {"x0": 3, "s0": 2}, "finite horizon"),
        ("custom", ONE | {"controls": {"u": {"min": 0}}}, "give 'u' a `min` and a `max`"),
        ("custom", ONE | {"states": {name: {"start": 0, "rate": "u"} for name in "xyz"}}, "this problem has 3"),
        ("custom", ONE | {"events": [{"t": 0.5, "set": {"x": "2*x"}}]}, "events"),
        (
            "custom",
            ONE | {"maximize": {"terminal": "a*b*x"}, "parameters": dict.fromkeys("ab", ONE["controls"]["u"])},
            "a constant to optimise",
        ),
    ],
)
def test_a_problem_with_no_proof_says_why(kind, keys, reason):
    found = chemobench.certify(chemobench.problem(kind, **keys))
    assert (found.bound, found.certificate) == (None, None)
    assert reason in found.message
