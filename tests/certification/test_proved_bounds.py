"""Whole proofs, against closed forms, reference optima and refereed controls."""

import math
import time

import numpy as np
import pytest
from cases import MONOD, build, known
from hypothesis import given, settings
from hypothesis import strategies as st

import chemobench
from chemobench.benchmarks.stress.families import draw
from chemobench.certification import Attained, ProofOptions, prove, prove_bound

UNIT = {"u": {"min": 0, "max": 1}}
PUSH = {"u": {"min": -1, "max": 1}}


def custom(**keys):
    return chemobench.problem("custom", **{"controls": UNIT} | keys)


def assert_tight(found, optimum, gap):
    assert found.message == ""
    excess = (found.bound - optimum) * (1 if found.sense == "maximize" else -1)
    assert 0 <= excess <= gap * abs(optimum)


def one_state(rate, start=0, **others):
    return {"x": {"start": start, "rate": rate, **others}}


CLOSED_FORMS = {
    "bang": ({"horizon": 1, "maximize": {"terminal": "x"}, "states": one_state("u*(1 - x)")}, 1 - math.exp(-1)),
    "smooth": (
        {"horizon": 1, "minimize": {"running": "x^2 + u^2"}, "controls": PUSH, "states": one_state("u", 1)},
        math.tanh(1),
    ),
    "least-time": (
        {"horizon": {"max": 9}, "minimize": {"terminal": "t"}, "states": one_state("u*x", 1, end=3)},
        math.log(3),
    ),
    "free-time": ({"horizon": {"max": 3}, "maximize": {"terminal": "x - t^2/2"}, "states": one_state("u")}, 0.5),
    "state-bound": ({"horizon": 2, "maximize": {"running": "x"}, "states": one_state("u", max=1)}, 1.5),
    "free-start": (
        {"horizon": 1, "maximize": {"running": "u + x*(1 - x)"}, "states": one_state("0", {"min": 0, "max": 2})},
        1.25,
    ),
    "mixed-constraint": (
        {
            "horizon": 1,
            "maximize": {"terminal": "x"},
            "states": one_state("u"),
            "constraints": {"c": {"formula": "u + x", "max": 1}},
        },
        1 - math.exp(-1),
    ),
    "corner": ({"horizon": 2, "minimize": {"running": "abs(x - 1)"}, "controls": PUSH, "states": one_state("u")}, 0.5),
    "two-states": (
        {
            "horizon": {"max": 10},
            "minimize": {"terminal": "t"},
            "controls": PUSH,
            "states": {"x": {"start": 1, "rate": "v", "end": 0}, "v": {"start": 0, "rate": "u", "end": 0}},
        },
        2.0,
    ),
}


@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_a_closed_form_is_bounded_closely(name):
    keys, optimum = CLOSED_FORMS[name]
    assert_tight(chemobench.certify(custom(**keys), gap=1e-3), optimum, 1e-3)


def test_a_gap_of_a_millionth():
    keys, optimum = CLOSED_FORMS["bang"]
    assert_tight(chemobench.certify(custom(**keys), gap=1e-6), optimum, 1e-6)


REFERENCE = known("biogas") | known("fed-batch")


def test_a_smaller_gap_first_proves_what_the_default_gap_would():
    """So a gap that cannot be reached in the time limit does not give a worse bound."""
    problem = REFERENCE["monod-7-8"].problem()
    best = chemobench.solve(problem, "casadi-collocation")
    path = best.trajectory
    attained = Attained(best.objective, path.t, path.states, path.controls, best.objective)

    def first_within_default(gap):
        with np.errstate(all="ignore"):
            bounds = (each.bound for each in prove._certificates(problem, gap, attained, time.monotonic() + 1000))
            return next(bound for bound in bounds if bound <= best.objective * (1 + 1e-4))

    assert first_within_default(1e-9) == pytest.approx(first_within_default(1e-4), rel=1e-9)


@pytest.mark.parametrize(
    "name", ["monod-7-8", "monod-1-4.5", "contois-lean", "monod-long", "tessier", "no-peak", "two-peaks", "both-peaks"]
)
def test_a_reference_optimum_is_bounded_closely(name):
    assert_tight(chemobench.certify(REFERENCE[name].problem()), REFERENCE[name].value, 1e-4)


@pytest.mark.parametrize(
    "changes",
    [
        {"s0": 10, "growth": "0.74*s/(x + s)"},
        {"x0": 1e-3, "horizon": 40},
        {"x0": 1e-6, "horizon": 1},
        {"growth": "piecewise(s < 2, 0.2*s, s < 7, 0.3 + 0.05*s, 4.55/s)"},
        {"growth": "1.2*s/(7.1 + s) + 0.5*exp(-(s - 6)^2)"},
    ],
    ids=["full", "small", "brief-trace", "piecewise", "not-zero-at-zero"],
)
def test_an_awkward_chemostat(changes):
    found = chemobench.certify(build("biogas", **MONOD | {"x0": 1, "s0": 8, "horizon": 5} | changes), gap=1e-3)
    assert_tight(found, found.attained, 1e-3)


def test_a_law_that_grows_without_substrate_is_bounded_where_s_is_negative_too():
    problem = build("biogas", **MONOD | {"growth": "0.5 + 0.01*s"}, x0=3, s0=2, horizon=2.5)
    closed = chemobench.judge(problem, chemobench.OpenLoop.constant(0.0))
    assert closed.trajectory["s"][-1] < 0
    assert closed.objective <= chemobench.certify(problem, gap=0.2).bound


def test_a_periodic_start_is_tied_to_the_end():
    states = one_state("u - x", {"min": 0, "max": 3}, end="start")
    assert_tight(chemobench.certify(custom(horizon=1, maximize={"running": "x"}, states=states), gap=0.02), 1.0, 0.02)


def test_a_bound_that_a_refereed_control_passes_is_withheld():
    too_good = Attained(0.9, np.array([0.0, 1.0]), np.zeros((2, 1)), np.zeros((2, 1)), 0.9)
    found = prove_bound(custom(**CLOSED_FORMS["bang"][0]).build(), ProofOptions(), too_good)
    assert (found.bound, found.message) == (None, prove.CONTRADICTED)


def random_values(problem, rng, count):
    """Referee bang-bang controls that switch at random."""
    for _ in range(count):
        breaks = [0, *np.sort(rng.uniform(0, problem.horizon.time, 3)), problem.horizon.time]
        control = chemobench.OpenLoop.steps(breaks, rng.choice(problem.control_bounds[0], (4, 1)))
        yield chemobench.judge(problem, control, twice=False).objective


@settings(max_examples=6)
@given(st.integers(0, 2**32))
def test_no_refereed_value_passes_a_bound(seed):
    """A harvest whose growth and price have narrow peaks, so that there are several local optima."""
    rng = np.random.default_rng(seed)
    bumps = [
        f"{rng.uniform(0.2, 2)}*exp(-((x - {rng.uniform(0.1, 0.9)})/{10 ** rng.uniform(-2.5, -1)})^2)" for _ in "ab"
    ]
    states = one_state(f"x*(1 - x)*(1 + {bumps[0]}) - u*x", rng.uniform(0.1, 0.9))
    sense = str(rng.choice(["maximize", "minimize"]))
    problem = custom(horizon=rng.uniform(1, 4), states=states, **{sense: {"running": f"1 + u*x + {bumps[1]}"}}).build()
    found = chemobench.certify(problem, gap=0.03)
    assert all(
        problem.sign * value <= problem.sign * found.bound
        for value in [found.attained, *random_values(problem, rng, 10)]
    )


@pytest.mark.parametrize("number", [0, 1])
def test_no_refereed_value_passes_the_bound_of_a_law_with_narrow_peaks(number):
    keys = draw("narrow-peaks", 0, number)
    del keys["name"]
    problem = build(keys.pop("problem"), **keys)
    found, wide = chemobench.certify(problem, gap=0.03), chemobench.solve(problem, "casadi-collocation")
    assert 0 <= problem.sign * (found.bound - wide.objective) <= 0.03 * wide.objective


def test_a_local_optimum_does_not_mislead_the_bound():
    """Staying at the start earns 1. Climbing to the higher peak at x = 1 earns over 1.5."""
    running = "exp(-100*x^2)/4 + exp(-100*(x - 1)^2)"
    problem = custom(horizon=4, maximize={"running": running}, states=one_state("u")).build()
    stays = Attained(1.0, np.array([0.0, 4.0]), np.zeros((2, 1)), np.zeros((2, 1)), 1.0)
    found = prove_bound(problem, ProofOptions(), stays)
    assert found.bound >= 3 + 1.25 * math.sqrt(math.pi) / 20
    assert "not the wanted 1.0e-04" in found.message
    assert "a better control exists" in found.message


def test_without_a_control_there_is_a_bound_but_no_gap():
    keys, optimum = CLOSED_FORMS["bang"]
    found = prove_bound(custom(**keys).build(), ProofOptions(gap=1e-3), None)
    assert optimum <= found.bound <= optimum * 1.003
    assert found.gap is None
    assert "no feasible control" in found.message


def test_the_time_limit_gives_the_best_bound_so_far():
    keys, optimum = CLOSED_FORMS["state-bound"]
    chemobench.certify(custom(**keys), gap=0.1)  # loads the kernels
    began = time.monotonic()
    found = chemobench.certify(custom(**keys), gap=1e-13, time_limit=2)
    assert time.monotonic() - began < 6
    assert optimum <= found.bound <= optimum * 1.05
    assert f"a gap of {found.gap:.1e} is proved, and not the wanted 1.0e-13" in found.message


def test_a_bound_that_the_checker_rejects_is_not_returned(monkeypatch):
    monkeypatch.setattr(prove, "bound_of", lambda model, claim: 0.5)
    found = chemobench.certify(custom(**CLOSED_FORMS["bang"][0]))
    assert (found.bound, found.gap, found.certificate) == (None, None, None)
    assert "the checker rejects" in found.message


def test_paths_that_blow_up_have_no_bound():
    found = chemobench.certify(
        custom(horizon=2, minimize={"terminal": "x"}, states=one_state("u*x^2", 1)), time_limit=2
    )
    assert found.bound is None
    assert found.message


def test_a_peak_that_collocation_and_the_grid_both_miss():
    """They take 10.03 on the wide peak. The bound shows that the strategy which holds the narrow one is optimal."""
    keys = draw("narrow-peaks", 0, 57)
    del keys["name"]
    assert_tight(chemobench.certify(build(keys.pop("problem"), **keys), gap=1e-3), 6.723376466, 1e-3)
