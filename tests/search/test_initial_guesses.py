import casadi as ca
import numpy as np
import pytest
from cases import known, solved

from chemobench.core import Equations, Fixed, Problem, System
from chemobench.search.initial_guesses import straight_line_guess


def reaching(condition):
    system = System.build(["x", "y"], ["u"], 0, lambda t, x, u, p: Equations([u, x[0]], end_equal=[condition(x[0])]))
    return Problem(system, (), (0.0, 2.0), ((0.0, 1.0),), Fixed(1.0), "minimize", (10.0, 1.0), 1.0)


def test_the_straight_line_ends_at_the_nearest_point_of_the_target():
    assert straight_line_guess(reaching(lambda x: x - 3)).sample(np.ones(1)).states[0] == pytest.approx([3, 2])


def test_an_infinite_slope_of_the_target_does_no_harm():
    with np.errstate(over="ignore"):
        assert np.isfinite(straight_line_guess(reaching(lambda x: ca.sqrt(x) - 1)).values).all()


def test_distinct_guesses_lead_to_the_optimum_that_uses_both_peaks():
    """From the best guesses alone, shooting ends 1% slower, on one peak."""
    case = known("fed-batch")["both-peaks"].problem(s0=0.77, x0=0.154, v0=2.836)
    least = 17.05369686383  # singular-feedback's
    assert solved(case, "pmp-shooting").verdict.objective == pytest.approx(least, rel=1e-9)
