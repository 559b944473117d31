"""Taylor models of formulas and of splines, against their values from CasADi and SciPy."""

import casadi as ca
import numpy as np
import pytest
from scipy.interpolate import BPoly

from chemobench.certification.steps import evaluated, steps_of
from chemobench.checker.formulas import SWITCHES, Boxes, Enclosures, needed
from chemobench.checker.spline import Spline
from chemobench.growth.formula import FUNCTIONS, parse_formula

SMOOTH = [
    *(
        f"{name}(0.3 + 0.4*a*b)"
        for name, (_, count) in FUNCTIONS.items()
        if count == 1 and name not in ("acosh", "abs")
    ),
    *("acosh(1.5 + a*b)", "a/(0.5 + b + b^2/3)", "(a + 0.2)^2.5*b^3", "(a - 2)^-3", "1/(a + b + 0.1)", "2^(a*b)"),
    "(a + 0.2)^(b - 0.5)",
]
ROUGH = ["abs(a - b)", "min(a, b^2, 0.4)", "sqrt(a*b)", "piecewise(a < b, 1/(b + 1), a <= 0.7, 2, log(a - 0.6))"]


def random_boxes(rng, radius, variables=2, count=200):
    centres = rng.uniform(radius, 1 - radius, (variables, count))
    return centres - radius * rng.random(centres.shape), centres + radius * rng.random(centres.shape)


def polynomial(model, d):
    return (model.coefficients * (d[None] ** model.monomials.exponents[..., None]).prod(axis=1)).sum(axis=0)


def enclosed(text, radius):
    x, rng = ca.SX.sym("x", 2), np.random.default_rng(0)
    formula = parse_formula(text, {"a": x[0], "b": x[1]})
    steps, [[place]] = steps_of(x, ca.SX(0, 1), [], [formula])
    places = needed(steps, [place])
    boxes = Boxes(*random_boxes(rng, radius), np.zeros((sum(steps[k][0] in SWITCHES for k in places), 200)))
    with np.errstate(all="ignore"):
        found = Enclosures(steps, places, boxes, [0, 1])
        value, model, upper = found.values[place], found.models[place], found.models[place].upper_bound()
    for d in [rng.uniform(-1, 1, (2, 200)), rng.choice([-1 + 1e-9, 1 - 1e-9], (2, 200))]:
        points = boxes.centre + boxes.radius * d
        true = ca.Function("f", [x], [formula])(points).full()[0]
        assert evaluated(steps, [place], points)[0] == pytest.approx(true, rel=1e-12)
        assert ((value.low <= true) & (true <= value.high) & (true <= upper)).all()
        assert not (np.abs(true - polynomial(model, d)) > model.error).any()
    return model.error


@pytest.mark.parametrize("text", SMOOTH)
def test_a_smooth_formula_is_enclosed_to_fourth_order(text):
    enclosed(text, 0.4)
    assert enclosed(text, 0.002).max() < enclosed(text, 0.02).max() / 2000


@pytest.mark.parametrize("text", ROUGH)
def test_a_formula_with_corners_is_enclosed(text):
    assert np.nanmedian(enclosed(text, 0.01)) < np.nanmedian(enclosed(text, 0.3))


@pytest.mark.parametrize("by", [None, 0, 1])
def test_a_spline_and_its_derivatives_are_enclosed(by):
    rng, knots = np.random.default_rng(1), (np.array([0.0, 0.25, 1.0]), np.array([0.0, 1.0]))
    w = Spline(knots, rng.normal(size=(7, 3)))
    low, high = random_boxes(rng, 0.1)
    high[0] = np.where(low[0] < 0.25, np.minimum(high[0], 0.25), high[0])
    boxes = Boxes(low, high, np.zeros((0, 200)))
    [model] = w.enclosures(boxes, [0, 1], [by])
    d = rng.uniform(-1, 1, (2, 200))
    t, x = boxes.centre + boxes.radius * d
    along_t = BPoly(np.stack([w.coefficients[:4], w.coefficients[3:]], axis=1), knots[0])(t, nu=int(by == 0))
    true = (along_t * BPoly(np.eye(3)[:, None], knots[1])(x, nu=int(by == 1))).sum(axis=1)
    assert (np.abs(true - polynomial(model, d)) <= model.error).all()
    assert np.median(model.error) < 1e-2 * np.median(np.abs(true))
