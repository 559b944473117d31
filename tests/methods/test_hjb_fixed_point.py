import numpy as np
import pytest
from cases import MONOD, build, known, solved

from chemobench import plugins
from chemobench.errors import InputError
from chemobench.referee import judge
from chemobench.runner.attempt import attempt

METHOD = "hjb-fixed-point"
CASES = known("biogas")
HALDANE = {"growth": {"law": "haldane", "mu_max": 0.74, "K": 9.28, "Ki": 256}, "s_in": 100, "d_max": 1}
OUT_OF_SCOPE = {
    name: "depends on x" if "contois" in name else "d_max" for name in CASES if "contois" in name or "weak" in name
}


def monod(x0, s0, horizon):
    return build("biogas", **MONOD, x0=x0, s0=s0, horizon=horizon)


def tried(problem, **options):
    return attempt(problem, plugins.load("method", METHOD)(**options))


@pytest.mark.parametrize("name", [name for name in CASES if name not in OUT_OF_SCOPE])
def test_exact_curve_gives_the_optimum(name):
    case = CASES[name]
    outcome = solved(case.problem(), METHOD)
    assert outcome.verdict.objective == pytest.approx(case.value, rel=1e-9)
    assert outcome.solution.claimed == pytest.approx(case.value, rel=1e-9)
    if case.switch_times:
        assert outcome.verdict.arcs == case.arcs
        assert outcome.verdict.switch_times == pytest.approx(case.switch_times, abs=1e-5)


@pytest.mark.parametrize(("name", "reason"), OUT_OF_SCOPE.items())
def test_names_the_assumption_that_fails(name, reason):
    verdict = tried(CASES[name].problem()).verdict
    assert verdict.status == "unsupported"
    assert reason in verdict.message


def test_declines_a_law_with_two_peaks():
    growth = "1.5*s/(0.05 + s + 4*s^2) + s^4/(20 + s^4 + s^5/5)"
    verdict = tried(build("biogas", growth=growth, s_in=10, d_max=5, x0=1, s0=1, horizon=1)).verdict
    assert verdict.status == "unsupported"
    assert "monotone" in verdict.message


@pytest.mark.parametrize(
    ("start", "biogas", "hamiltonian"),
    [
        ((3, 2, 2.5), 3.2235208013, 1.6566551962),
        ((3, 6, 2.5), 5.3290320200, 2.3467758435),
        ((1, 4.5, 2.5), 1.8727021035, 1.0911012163),
        ((7, 8, 1), 4.7815168066, 4.4457082029),
    ],
)
def test_published_feedback_at_its_fixed_point(start, biogas, hamiltonian):
    outcome = solved(monod(*start), METHOD, curve="published", algorithm=2)
    assert outcome.verdict.objective == pytest.approx(biogas, rel=1e-9)
    assert outcome.solution.details.hamiltonian == pytest.approx(hamiltonian, rel=1e-9)


@pytest.mark.parametrize(
    ("start", "biogas"), [((3, 2, 2.5), 3.223474), ((3, 6, 2.5), 5.329028), ((1, 4.5, 2.5), 1.872451)]
)
def test_algorithm_1_with_twenty_initial_times(start, biogas):
    outcome = solved(monod(*start), METHOD, curve="published", algorithm=1)
    assert outcome.verdict.objective == pytest.approx(biogas, abs=1e-6)
    details = outcome.solution.details
    assert details.hamiltonians.shape == details.initial_times.shape == details.errors.shape[1:] == (20,)


def test_algorithm_1_has_a_first_order_error():
    problem = monod(3, 2, 2.5)
    exact = solved(problem, METHOD).solution.details.hamiltonian
    coarse, fine = (
        solved(problem, METHOD, algorithm=1, initial_times=n).solution.details.hamiltonian - exact for n in (10, 20)
    )
    assert coarse / fine == pytest.approx(2, rel=0.1)


@pytest.mark.parametrize(
    "options", [{"curve": "published", "algorithm": 1}, {"accelerate": False, "max_iterations": 3}], ids=["1", "2"]
)
def test_no_convergence_is_a_failure_with_advice(options):
    verdict = tried(monod(7, 8, 1), **options).verdict
    assert verdict.status == "failed"
    assert "did not converge" in verdict.message
    assert "try " in verdict.message


def test_secant_steps_save_iterations():
    plain, secant = (solved(monod(1, 4.5, 2.5), METHOD, accelerate=each).solution.details for each in (False, True))
    assert secant.hamiltonian == pytest.approx(plain.hamiltonian, rel=1e-9)
    assert len(secant.errors) < len(plain.errors) / 2


@pytest.mark.parametrize(
    "keys",
    [
        MONOD | {"x0": 1e-6, "s0": 2, "horizon": 30},
        MONOD | {"x0": 1e-9, "s0": 0, "horizon": 60},
        MONOD | {"x0": 40, "s0": 10, "horizon": 3},
        HALDANE | {"x0": 1e-4, "s0": 99, "horizon": 40},
        HALDANE | {"x0": 30, "s0": 95, "horizon": 6},
        HALDANE | {"x0": 2, "s0": 100, "horizon": 0.05},
        MONOD | {"growth": "1.2*(1 - exp(-s/4))", "d_max": 2, "x0": 0.01, "s0": 1, "horizon": 9},
    ],
)
def test_hard_starts_meet_the_maximum_principle(keys):
    outcome = solved(build("biogas", **keys), METHOD)
    assert outcome.solution.claimed == pytest.approx(outcome.verdict.objective, rel=1e-9)
    assert outcome.verdict.pmp_residual < 1e-7


@pytest.mark.parametrize(("mass", "time"), [(1e3, 1), (1e-3, 1e3), (1, 1e-3)])
def test_same_answer_in_other_units(mass, time):
    growth = {"law": "monod", "mu_max": 1.2 / time, "K": 7.1 * mass}
    keys = {"s_in": 10 * mass, "d_max": 0.7 / time, "x0": mass, "s0": 4.5 * mass, "horizon": 2.5 * time}
    scaled = solved(build("biogas", growth=growth, **keys), METHOD).verdict.objective
    assert scaled / mass == pytest.approx(solved(monod(1, 4.5, 2.5), METHOD).verdict.objective, rel=1e-10)


def test_a_singular_ending_is_at_the_best_level_with_flow_h():
    outcome = solved(monod(3, 2, 2.5), METHOD)
    x, s = outcome.verdict.trajectory.states[-1]
    assert s == pytest.approx(np.sqrt(7.1**2 + 71) - 7.1, rel=1e-9)
    assert 1.2 * s / (7.1 + s) * x == pytest.approx(outcome.solution.details.hamiltonian, rel=1e-9)


def test_the_control_is_a_feedback_of_the_state():
    details = solved(monod(1, 4.5, 2.5), METHOD).solution.details
    assert details.feedback((1, 4.5)) == [0.7]
    assert details.feedback((5, 4.9)) == [0]
    # From another point of its own path, and from beside it, the same law is still optimal or nearly so.
    path = solved(monod(1, 4.5, 2.5), METHOD).verdict.trajectory
    t, (x, s) = path.t[3], path.states[3]
    for shift, slack in ((0, 1e-9), (0.01, 1e-6)):
        later = monod(x, s + shift, 2.5 - t)
        best = solved(later, METHOD).verdict.objective
        assert judge(later, details.feedback).objective == pytest.approx(best, rel=slack)


def test_a_flag_is_not_an_algorithm():
    with pytest.raises(InputError, match="must be a number"):
        plugins.load("method", METHOD)(algorithm=True)


@pytest.mark.parametrize("options", [{}, {"algorithm": 1}, {"hamiltonian": 2}])
def test_it_counts_its_iterations(options):
    solution = solved(monod(3, 2, 2.5), METHOD, **options).solution
    assert (solution.iterations, solution.starts) == (len(solution.details.errors), 1)
    assert (solution.iterations == 0) == ("hamiltonian" in options)
