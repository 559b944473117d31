"""The problem of a chemostat with a quantized sensor."""

import pytest
from cases import known, solved

from chemobench import plugins
from chemobench.core import OpenLoop
from chemobench.errors import InputError
from chemobench.runner.attempt import attempt
from chemobench.simulation.simulator import Simulation

CASE = known("am1-and-quantized")["near-washout"]
Feedback = plugins.load("method", "quantized-feedback")


def test_the_optimum_with_full_information_stops_the_feed():
    problem = CASE.problem()
    batch = Simulation(problem).run(OpenLoop.constant(0), 100).t
    assert solved(problem, "casadi-collocation").verdict.objective == pytest.approx(batch, rel=1e-8)


@pytest.mark.parametrize(("top", "condition"), [(3, "Condition (5)"), (5.2, "Condition (7)")])
def test_a_misplaced_top_threshold_names_its_condition(top, condition):
    spec = plugins.load("problem", "quantized")(**CASE.keys | {"thresholds": [1, 2, top]})
    assert [check.name for check in spec.assumptions() if not check.holds] == [condition]
    assert condition in attempt(spec.build(), Feedback()).verdict.message


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"thresholds": [2, 1]}, "thresholds.*rising"),
        ({"thresholds": []}, "thresholds.*one or more"),
        ({"set_point": 0.6}, "set_point.*washout.*0.5365"),
        ({"x0": 0}, "x0.*washout"),
        ({"overlap": 0.5}, "overlap"),
    ],
)
def test_bad_keys_get_a_clear_message(changes, words):
    with pytest.raises(InputError, match=words):
        CASE.problem(**changes)
