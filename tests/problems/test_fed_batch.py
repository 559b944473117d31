"""The keys of the fed-batch problem."""

import pytest
from cases import known, solved

import chemobench as cb

CASES = known("fed-batch")
METHOD = "singular-feedback"
TANK = {"s_in": 10, "s_ref": 0.1, "v_max": 50, "q_max": 60, "s0": 1, "v0": 5}
ONE_PEAK, TWO_PEAKS = CASES["one-peak"].keys["growth"], CASES["two-peaks"].keys["growth"]


def tank(growth=ONE_PEAK, **changes):
    return cb.problem("fed-batch", growth=growth, **(TANK | ({} if "m0" in changes else {"x0": 43}) | changes))


def least_time(spec, **options):
    return solved(spec.build(), METHOD, **options).verdict.objective


def test_x0_m0_and_yield_describe_one_problem():
    expected = CASES["one-peak"].value
    for spec in (tank(x0=43), tank(x0=5 * 43, **{"yield": 5}), tank(m0=170, **{"yield": 0.2})):
        assert least_time(spec) == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("method", [METHOD, "casadi-collocation", "pmp-shooting", "smoothing"])
@pytest.mark.parametrize("s0", [0, 0.05, 0.1])
def test_a_start_in_the_target_takes_no_time(method, s0):
    assert solved(tank(s0=s0, v0=50).build(), method).verdict.objective == 0


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"v0": 51}, "'v0'.*unreachable"),
        ({"growth": "s*(s - 0.7)^2/(1 + s^3)"}, "unreachable: mu is zero at s = 0.7"),
        ({"growth": "s*(10 - s)/30", "s0": 10}, "unreachable: mu is zero at s = 10"),
        ({"growth": "0*s", "s0": 0.05}, "unreachable: filling"),
        ({"m0": 170, "x0": 1}, "both given"),
        ({"x0": None}, "'x0' is missing"),
        ({"m0": -45}, "no biomass"),
        ({"s_ref": 10}, "below s_in"),
        ({"s0": 11}, "at most s_in"),
        ({"yield": 0}, "'yield'"),
    ],
)
def test_bad_input_is_explained(changes, message):
    with pytest.raises(cb.InputError, match=message):
        tank(**changes)
