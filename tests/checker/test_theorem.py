"""Certificates that are written by hand: the checker passes the true ones, and none that is false."""

import ast
import math
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import chemobench
from chemobench import checker
from chemobench.certification.statements import statements
from chemobench.checker import Certificate, NotProved, check
from chemobench.checker.certificate import Supersolution, Wall
from chemobench.checker.spline import Spline

SLACK = 1e-8


def model_of(rate="u*(1 - x)", running="0", terminal="x", state=None, horizon=1, **keys):
    problem = chemobench.problem(
        "custom",
        horizon=horizon,
        maximize={"running": running, "terminal": terminal},
        controls={"u": {"min": 0, "max": 1}},
        states={"x": {"start": 0, "rate": rate, **(state or {})}},
        **keys,
    )
    return next(statements(problem.build())).model


def plane(function, low, high, cells=4, stop=1.0):
    """The spline of degree one through a function's values."""
    knots = np.linspace(0, stop, cells + 1), np.linspace(low, high, cells + 1)
    return Spline(knots, function(*np.meshgrid(*knots, indexing="ij")) + 0.0)


def claim(w, start, end=0.0, residual=0.0):
    return Supersolution(w, start + SLACK, end + SLACK, np.full(len(w.knots[0]) - 1, residual + SLACK))


def certificate(model, value, bound=None, **others):
    added = value.start + value.end + value.residuals.max() + SLACK
    return Certificate(added if bound is None else bound, "maximize", model, value, **others)


# With x' = u (1 - x) <= 1 on [0, 1], W = x + 1 - t shows that x(1) <= 1.
W = plane(lambda t, x: x + 1 - t, 0, 1)
TRUE = certificate(model_of(), claim(W, 1.0))


def test_a_true_certificate_passes_and_survives_its_file(tmp_path):
    TRUE.save(tmp_path / "proof.npz")
    assert check(Certificate.load(tmp_path / "proof.npz")) == TRUE.bound == pytest.approx(1, abs=1e-7)


@pytest.mark.parametrize(
    ("place", "change", "condition"),
    [((2, 0), 1e-6, "residual"), ((2, 1), -0.1, "residual"), ((4, 2), -1e-6, "the end"), ((0, 0), 1e-6, "the start")],
)
def test_a_tampered_w_is_rejected(place, change, condition):
    coefficients = W.coefficients.copy()
    coefficients[place] += change
    with pytest.raises(NotProved, match=condition):
        check(replace(TRUE, value=replace(TRUE.value, w=Spline(W.knots, coefficients))))


def test_a_bound_below_the_sum_of_the_ceilings_is_rejected():
    with pytest.raises(NotProved, match="weaker bound"):
        check(replace(TRUE, bound=1.0))
    with pytest.raises(NotProved, match="weaker bound"):
        check(replace(TRUE, bound=math.nan))
    with pytest.raises(NotProved, match="weaker bound"):
        check(replace(TRUE, sense="minimize"))


@pytest.mark.parametrize(("variable", "width"), [("x", 1e-2), ("x", 1e-9), ("t", 1e-4), ("u", 1e-3)])
def test_a_spike_in_the_rates_between_the_nodes_is_caught(width, variable):
    def with_spike(height):
        spike = f"{height}*exp(-(({variable} - 0.3719)/{width})^2)"
        return replace(TRUE, model=model_of(f"(0.5*u + {spike})*(1 - x)"))

    assert check(with_spike(0.4)) == TRUE.bound
    with pytest.raises(NotProved, match=r"residual"):
        check(with_spike(2.0))


def test_a_spike_with_corners_is_caught():
    with pytest.raises(NotProved, match="residual"):
        check(replace(TRUE, model=model_of("(u + piecewise(0.3719 < x < 0.371900001, 5, 0))*(1 - x)")))


def test_a_control_that_is_not_affine_is_not_tried_only_at_its_bounds():
    assert check(replace(TRUE, model=model_of("3.9*u*(1 - u)*(1 - x)"))) == TRUE.bound
    with pytest.raises(NotProved, match="residual"):
        check(replace(TRUE, model=model_of("4.1*u*(1 - u)*(1 - x)")))


def test_a_box_that_paths_leave_is_rejected():
    small = certificate(model_of(), claim(plane(lambda t, x: 0.5 + 0 * x, 0, 0.5), 0.5))  # the optimum is 0.632
    with pytest.raises(NotProved, match="upper wall of x"):
        check(small)
    with pytest.raises(NotProved, match="nothing limits what it earns"):
        check(replace(small, exits=(Wall(0, 1),)))
    barrier = claim(plane(lambda t, x: 2 * x + 2 - 2 * t, 0, 0.5), 2.0)
    with pytest.raises(NotProved, match="barrier does not show"):
        check(replace(small, exits=(Wall(0, 1),), barrier=barrier))
    assert check(replace(small, model=model_of(state={"max": 0.5}))) == small.bound
    with pytest.raises(NotProved, match="start is outside"):
        check(replace(small, model=model_of(state={"max": 0.5, "start": -1})))


def test_a_barrier_shows_that_a_wall_is_out_of_reach():
    value = claim(plane(lambda t, x: x + 1 - t, 0, 2), 1.0)
    barrier = claim(plane(lambda t, x: (x + 1 - t) / 2, 0, 2), 0.5)
    open_box = certificate(model_of("u"), value, exits=(Wall(0, 1),), barrier=barrier)
    assert check(open_box) == open_box.bound
    with pytest.raises(NotProved, match="another box"):
        check(replace(open_box, barrier=claim(plane(lambda t, x: (x + 1 - t) / 3, 0, 3), 1 / 3)))


def test_a_path_that_leaves_is_paid_the_most_that_it_could_earn():
    model = model_of("u", terminal="-(x - 0.8)^2")  # the optimum is 0, outside the box
    value = claim(plane(lambda t, x: -0.09 + 0 * x, 0, 0.5), -0.09)
    with pytest.raises(NotProved, match="the end"):
        check(certificate(model, value, exits=(Wall(0, 1),)))


def test_a_wall_at_which_paths_are_not_unique_is_rejected():
    flat = claim(plane(lambda t, x: 0 * x, -1, 0), 0.0)  # x = t^2/4 leaves x <= 0, though the rate there is zero
    assert check(certificate(model_of("u*abs(x)"), flat)) < 1e-7
    with pytest.raises(NotProved, match="smoothness at the upper wall"):
        check(certificate(model_of("u*sqrt(abs(x))"), flat))


def test_a_constraint_counts_only_where_the_model_has_it():
    half = certificate(model_of(), claim(plane(lambda t, x: x + (1 - t) / 2, 0, 1), 0.5))
    limited = model_of(constraints={"slow": {"formula": "u*(1 - x)", "max": 0.49}})
    assert check(replace(half, model=limited)) == half.bound
    with pytest.raises(NotProved, match="residual"):
        check(half)


def test_a_w_that_stops_early_says_nothing_of_later_ends():
    early = claim(plane(lambda t, x: x + 0.25 - t, 0, 1, stop=0.25), 0.25, end=0.0)
    assert check(certificate(model_of(horizon={"min": 0, "max": 0.25}), early)) < 0.26
    with pytest.raises(NotProved, match="weaker bound"):
        check(certificate(model_of(horizon={"min": 0, "max": 1}), early))


@pytest.mark.parametrize(
    "broken",
    [
        replace(TRUE, model=replace(TRUE.model, rates=(-1,))),
        replace(TRUE, model=replace(TRUE.model, steps=(*TRUE.model.steps, ("floor", 0)))),
        replace(TRUE, model=replace(TRUE.model, control_bounds=((1.0, 0.0),))),
        replace(TRUE, model=replace(TRUE.model, earliest=2.0, latest=2.0)),
        replace(TRUE, value=replace(TRUE.value, residuals=np.zeros(1))),
        replace(TRUE, value=replace(TRUE.value, start=math.nan)),
        replace(TRUE, value=replace(TRUE.value, w=Spline((W.knots[0], W.knots[1][::-1]), W.coefficients))),
        replace(TRUE, value=replace(TRUE.value, w=Spline(W.knots, W.coefficients[:4]))),
        replace(TRUE, exits=(Wall(1, 1),)),
        replace(TRUE, exits=(Wall(0.0, 1),)),
        replace(TRUE, model=replace(TRUE.model, latest=10**400)),
        replace(TRUE, model=replace(TRUE.model, target="")),
        replace(TRUE, value=replace(TRUE.value, w=Spline((W.knots[0], W.knots[1] * 1e308), W.coefficients))),
    ],
)
def test_a_certificate_of_the_wrong_shape_is_rejected(broken):
    with pytest.raises(NotProved, match="not well formed"):
        check(Certificate.from_bytes(broken.to_bytes()))


def test_steps_as_lists_are_rejected():
    with pytest.raises(NotProved, match="not well formed"):
        check(replace(TRUE, model=replace(TRUE.model, steps=tuple(map(list, TRUE.model.steps)))))


def test_a_wall_with_no_feasible_point_holds():
    half = certificate(model_of(), claim(plane(lambda t, x: x + 1 - t, 0, 0.5), 1.0))
    assert check(replace(half, model=model_of(constraints={"c": {"formula": "x^2", "max": 0.24}}))) == half.bound
    with pytest.raises(NotProved, match="upper wall"):
        check(replace(half, model=model_of(constraints={"c": {"formula": "x^2", "max": 0.26}})))


def test_the_checker_needs_only_numpy():
    nodes = [
        node for path in Path(checker.__file__).parent.glob("*.py") for node in ast.walk(ast.parse(path.read_bytes()))
    ]
    names = {alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names}
    names |= {node.module for node in nodes if isinstance(node, ast.ImportFrom) and not node.level}
    others = {name for name in names if name.split(".")[0] not in sys.stdlib_module_names}
    assert others == {"numpy", "chemobench.arrays", "chemobench.errors"}
