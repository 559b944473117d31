"""Bounds are checked at the true extremes of a polynomial control, not only at samples."""

import numpy as np
import pytest
from cases import MONOD, build
from numpy.polynomial import Polynomial

from chemobench.core import OpenLoop
from chemobench.referee import judge


@pytest.mark.parametrize("power", [2, 4])
@pytest.mark.parametrize("padding", [0, 3])
def test_the_peak_of_a_polynomial_is_found(power, padding):
    bump = 0.7007 - 0.1 * Polynomial([-0.3217, 1]) ** power
    control = OpenLoop(np.array([0, 2.5]), np.pad(bump.coef, (0, padding))[None, :, None])
    verdict = judge(build("biogas", **MONOD, x0=3, s0=2, horizon=2.5), control, twice=False)
    assert verdict.violation == pytest.approx(1e-3, rel=1e-10)
