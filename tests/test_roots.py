import math

import numpy as np
import pytest

from chemobench.roots import Bracket, find_root, peaks, roots


@pytest.mark.parametrize(
    ("function", "root"),
    [
        (lambda x: x**3 - 2, 2 ** (1 / 3)),
        (lambda x: math.exp(10 * x) - 3, math.log(3) / 10),
        (lambda x: 1 / x - 1.25 if x else math.inf, 0.8),
    ],
    ids=["mild", "lopsided", "a pole at one end"],
)
def test_a_root_is_found_to_rounding_from_either_end(function, root):
    for old, new in (0.0, 2.0), (2.0, 0.0):
        assert find_root(function, Bracket(old, function(old), new, function(new))) == pytest.approx(root, rel=1e-14)


def test_a_scan_finds_every_root_and_peak():
    assert roots(np.sin, 1, 10) == pytest.approx(np.pi * np.array([1, 2, 3]), rel=1e-14)
    assert peaks(np.cos, 0, 10) == pytest.approx(np.pi * np.array([0.5, 2.5]), rel=1e-14)
