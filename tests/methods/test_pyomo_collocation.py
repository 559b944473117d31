import sys

import numpy as np
import pyomo.environ as pyo
import pytest
from cases import known, solved
from published import PUBLISHED, between, problem, state
from pyomo import dae

from chemobench import InputError, Unsupported, judge
from chemobench.errors import SolveError
from chemobench.methods.pyomo_collocation import PyomoCollocation
from chemobench.methods.pyomo_collocation.bridge import Solver
from chemobench.ocp.ipopt import FROM_GUESS
from chemobench.runner.attempt import attempt

METHOD = "pyomo-collocation"
CASES = (
    known("biogas") | known("fed-batch") | known("infinite-horizon") | known("am1-and-quantized") | known("classics")
)
LEAN = CASES["monod-3-2"]


@pytest.mark.cyipopt
@pytest.mark.parametrize("name", ["monod-1-5.5", "haldane-140-70", "contois-lean", "monod-mg-per-litre-hours"])
def test_biogas(name):
    assert solved(CASES[name].problem(), METHOD).verdict.objective == pytest.approx(CASES[name].value, rel=1e-6)


@pytest.mark.cyipopt
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("higher-second-peak-nearly-full", {"starts": 3}),
        ("discounted-on-manifold", {"starts": 1}),
        ("steering", {"starts": 1}),
        ("lee-ramirez-5", {"starts": 1, "intervals": 16}),
    ],
)
def test_other_kinds_of_problem(name, options):
    found = solved(CASES[name].problem(), METHOD, **options).verdict.objective
    assert found == pytest.approx(CASES[name].value, rel=1e-5)


@pytest.mark.cyipopt
@pytest.mark.parametrize("name", ["touch-point", "ageing-actuator", "brachistochrone"])
def test_state_bounds_time_and_free_ends(name):
    make, optimum, _ = PUBLISHED[name]
    assert solved(make(), METHOD, starts=1).verdict.objective == pytest.approx(optimum, rel=1e-5)


@pytest.mark.cyipopt
def test_both_transcriptions_are_one_programme():
    case = CASES["monod-1-4.5"].problem()
    one, other = (solved(case, name, refinements=0).solution.details for name in (METHOD, "casadi-collocation"))
    assert one.objective == pytest.approx(other.objective, rel=1e-9)
    assert np.allclose(one.costates, other.costates, atol=1e-5)


@pytest.mark.cyipopt
def test_the_model_is_discretised_by_pyomo_and_holds_a_solution():
    model = PyomoCollocation(intervals=10).model(LEAN.problem())
    assert isinstance(model.tau, dae.ContinuousSet) and model.tau.get_discretization_info()["ncp"] == 3
    assert pyo.value(model.time[model.tau.last()]) == pytest.approx(2.5)
    assert [pyo.value(model.state[0, name]) for name in ("x", "s")] == pytest.approx([3, 2])
    assert pyo.value(model.control[model.nodes.first(), "D"]) == pytest.approx(0.7, rel=1e-6)


@pytest.mark.cyipopt
def test_a_constraint_added_to_a_clone_matches_the_same_bound_in_the_problem():
    method, case = PyomoCollocation(intervals=20), LEAN.problem()
    model = method.model(case).clone()
    model.weaker_pump = pyo.Constraint(model.nodes, rule=lambda m, tau: m.control[tau, "D"] <= 0.3)
    verdict = judge(case, method.solve_model(model).control)
    expected = solved(LEAN.problem(d_max=0.3), "casadi-collocation").verdict.objective
    assert verdict.objective == pytest.approx(expected, rel=1e-6) and expected < 0.99 * LEAN.value


@pytest.mark.cyipopt
def test_the_bridge_solves_any_smooth_model():
    """Problem 71 of Hock and Schittkowski, as a maximum, with a parameter and a fixed variable."""
    m = pyo.ConcreteModel()
    m.x = x = pyo.Var(range(4), bounds=(1, 5), initialize={0: 1, 1: 5, 2: 5, 3: 1})
    m.radius, m.least = pyo.Param(initialize=40, mutable=True), pyo.Var(initialize=25)
    m.least.fix()
    m.goal = pyo.Objective(expr=-x[0] * x[3] * (x[0] + x[1] + x[2]) - x[2], sense=pyo.maximize)
    m.volume = pyo.Constraint(expr=pyo.prod(x.values()) >= m.least)
    m.sphere = pyo.Constraint(expr=sum(each**2 for each in x.values()) == m.radius)
    Solver(m).solve(FROM_GUESS)
    assert pyo.value(m.goal) == pytest.approx(-17.0140173, rel=1e-7)


@pytest.mark.cyipopt
def test_what_ipopt_cannot_take_is_refused():
    method = PyomoCollocation(intervals=4)
    model = method.model(LEAN.problem())
    model.switch = pyo.Var(within=pyo.Binary)
    model.link = pyo.Constraint(expr=model.control[1, "D"] <= model.switch)
    with pytest.raises(InputError, match="'switch' is not continuous"):
        method.solve_model(model)
    with pytest.raises(Unsupported, match="infinite horizon"):
        method.model(CASES["average-monod"].problem())


@pytest.mark.cyipopt
def test_a_function_that_pyomo_lacks_is_declined():
    case = problem(1, {"x": state(1, "erf(u)")}, {"u": between(0, 1)}, minimize={"terminal": "x"})
    verdict = attempt(case, PyomoCollocation()).verdict
    assert verdict.status == "unsupported" and "'erf'" in verdict.message


@pytest.mark.cyipopt
def test_min_and_max_pass_through_pyomo():
    case = problem(2, {"x": state(0, "min(t, 1)*u - max(0, t - 5)")}, {"u": between(0, 1)}, maximize={"terminal": "x"})
    assert solved(case, METHOD).verdict.objective == pytest.approx(1.5, rel=1e-6)


def test_without_cyipopt_it_says_what_to_install_and_still_gives_the_model(monkeypatch):
    monkeypatch.setitem(sys.modules, "cyipopt", None)
    verdict = attempt(LEAN.problem(), PyomoCollocation()).verdict
    assert verdict.status == "unsupported" and "chemobench[ipopt]" in verdict.message
    assert pyo.value(PyomoCollocation().model(LEAN.problem()).objective) == pytest.approx(-100, rel=1e-2)


@pytest.mark.cyipopt
def test_ipopt_is_told_of_a_hessian_that_is_not_finite():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(initialize=0), pyo.Var(initialize=3)
    m.goal = pyo.Objective(expr=(m.y - 1) ** 2)
    m.link = pyo.Constraint(expr=m.y == abs(m.x) ** 1.5 + m.x)
    solver = Solver(m)
    with pytest.raises(SolveError, match=r"Ipopt ended with .*invalid number"):
        solver.solve(FROM_GUESS)
    assert solver.iterations == 0


@pytest.mark.cyipopt
@pytest.mark.parametrize(
    ("link", "length", "reason"), [("sin({0})/2 + tanh({0})/2", 40, "over 1,000,000"), ("sin({0})", 1100, "nested")]
)
def test_a_chain_of_definitions_that_pyomo_cannot_take_is_declined(link, length, reason):
    define = {"d0": "x"} | {f"d{k + 1}": link.format(f"d{k}") for k in range(length)}
    case = problem(1, {"x": state(1, "-u")}, {"u": between(0, 1)}, minimize={"terminal": f"d{length}"}, define=define)
    verdict = attempt(case, PyomoCollocation(intervals=2, starts=1)).verdict
    assert verdict.status == "unsupported" and reason in verdict.message
