"""The chemostat with a quantized sensor: its equilibria and its admissible dilutions."""

import numpy as np
import pytest
from cases import known
from hypothesis import given
from hypothesis import strategies as st

CASE = known("am1-and-quantized")["near-washout"]


def haldane_outputs(dilution):
    """Return y_a and y_b by the closed form in section 3 of the paper."""
    half = 16.4 / 2 * (0.74 / dilution - 1)
    return 11 * dilution / 30 * (30 - half + np.array([1, -1]) * np.sqrt(half**2 - 0.59 * 16.4))


def test_the_set_point_has_its_reference_outputs_and_productivity():
    reactor = CASE.problem().reactor
    y_a, y_b = reactor.steady_output(reactor.equilibria(0.47))
    assert (y_a, y_b) == pytest.approx((4.96783, 3.74857), abs=5e-6)
    assert y_a / reactor.steady_output(reactor.most_productive()) == pytest.approx(0.923, abs=5e-4)


@pytest.mark.parametrize(
    ("thresholds", "region", "interval"),
    [
        ([4 / 3, 8 / 3, 4], 0, (0.1217, 0.2597)),
        ([4 / 3, 8 / 3, 4], 1, (0.2448, 0.3363)),
        ([4 / 3, 8 / 3, 4], 2, (0.3713, 0.4113)),
        ([2, 4], 1, (0.3713, 0.3740)),
    ],
)
def test_the_design_intervals_have_their_reference_values(thresholds, region, interval):
    assert CASE.problem(thresholds=thresholds).reactor.admissible(region) == pytest.approx(interval, abs=5e-5)


@given(st.lists(st.floats(0.1, 5.36), min_size=1, max_size=4, unique=True), st.floats(0, 0.2))
def test_an_interval_holds_just_the_dilutions_that_meet_the_conditions(thresholds, overlap):
    reactor = CASE.problem(thresholds=sorted(thresholds), overlap=overlap).reactor
    sensor = reactor.sensor
    for region in range(sensor.regions):
        interval = reactor.admissible(region)
        for dilution in np.linspace(0.01, 0.536, 60):
            y_a, y_b = haldane_outputs(dilution)
            meets = y_b < sensor.lower[region] and y_a > sensor.upper[min(region, sensor.regions - 2)]
            assert interval.holds(dilution) == meets
