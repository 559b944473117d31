"""What an error in the model costs: the draws, the losses, and the command."""

import csv
import math

import numpy as np
import pytest
from cases import MONOD

import chemobench
from chemobench.api.arguments import problems_of
from chemobench.cli.app import invoke
from chemobench.errors import InputError
from chemobench.runner.uncertainty.perturbation import draw_reactors

BIOGAS = {**MONOD, "x0": 3, "s0": 2, "horizon": 10}
TANK = {"growth": MONOD["growth"], "s_in": 10, "s_ref": 0.1, "v_max": 50, "q_max": 60, "s0": 1, "v0": 5, "m0": 170}
# The integral of a u - u^2/2 is greatest at u = a, so u = 1 loses the fraction (1 - 1/a)^2.
PARABOLA = {
    "problem": "custom",
    "states": {"y": {"start": 0, "rate": "u"}},
    "controls": {"u": {"min": 0, "max": 5}},
    "parameters": {"a": 1},
    "horizon": 1,
    "maximize": {"running": "a*u - u^2/2"},
}


class Steps(chemobench.Method):
    name = "steps"
    breaks: tuple[float, ...] = (0, math.inf)
    values: tuple[float, ...] = (1,)

    def solve(self, problem):
        return chemobench.Solution(chemobench.OpenLoop.steps(self.breaks, self.values))


def drawn(errors, samples=5, seed=0, **keys):
    return draw_reactors(chemobench.problem("biogas", **BIOGAS | keys), errors, samples, seed)


def values(reactors):
    return [each for each, _ in reactors.drawn]


@pytest.fixture
def rates(tmp_path):
    s = np.geomspace(0.5, 40, 16)
    mu = 1.2 * s / (7.1 + s) + 0.03 * np.random.default_rng(1).standard_normal(len(s))
    np.savetxt(tmp_path / "rates.csv", np.column_stack([s, mu]), delimiter=",", header="s,mu")
    return tmp_path / "rates.csv"


def test_stated_errors_have_their_size_and_reach_the_problem():
    reactors = drawn({"x0": "20%", "s0": 0.1}, samples=1000)
    x0, s0 = np.array([problem.start for _, problem in reactors.drawn]).T
    assert (np.median(x0), x0.std() / x0.mean(), s0.mean(), s0.std()) == pytest.approx((3, 0.2, 2, 0.1), rel=0.06)


def test_draws_depend_on_the_seed_alone():
    errors = {"growth": "10%", "x0": 0.2}
    assert values(drawn(errors)) == values(drawn(dict(reversed(errors.items())), samples=9))[:5]
    assert values(drawn(errors)) != values(drawn(errors, seed=1))


def test_a_parameter_s_own_error_overrides_that_of_its_law():
    sizes = {source.key: source.size for source in drawn({"growth.K": "30%", "growth": "10%"}).sources}
    assert sizes == {"growth.mu_max": 0.1, "growth.K": 0.3}


def test_an_invalid_draw_is_replaced_and_counted():
    reactors = drawn({"s0": 1}, samples=20, s0=10)
    assert len(reactors.drawn) == 20 and all(each["s0"] <= 10 for each in values(reactors))
    assert "at most s_in" in reactors.refusals[0]


def test_a_fitted_law_is_drawn_from_its_fit_in_any_form(rates):
    table, fits = {"data": str(rates), "law": "monod"}, chemobench.fit(rates, "monod")

    def of_case(growth):
        (subject,) = problems_of({"problem": "biogas", **BIOGAS, "growth": growth})
        return values(draw_reactors(subject.case.spec(), {}, 5, 0, subject.case))

    expected = values(drawn({"growth": fits}, growth=fits.best().law))
    assert of_case(table) == expected
    assert of_case(["s/(9 + s)", table]) == [{f"{key}_2": value for key, value in each.items()} for each in expected]
    with pytest.raises(InputError, match="does not have the fitted law"):
        drawn({"growth": fits})
    with pytest.raises(InputError, match="drawn together"):
        drawn({"growth": fits, "growth.K": "5%"}, growth=fits.best().law)


def test_a_fit_with_no_bound_on_a_parameter_is_refused(tmp_path):
    (tmp_path / "line.csv").write_text("s,mu\n1,0.1\n2,0.2\n3,0.31\n4,0.42\n5,0.53\n")
    fit = chemobench.fit(tmp_path / "line.csv", "monod").best()
    with pytest.raises(InputError, match="no bound on mu_max, K"):
        drawn({"growth": fit}, growth=fit.law)


@pytest.mark.parametrize(
    ("errors", "keys", "message"),
    [
        ({}, {}, "nothing is uncertain"),
        ({"growth.k": "5%"}, {}, "did you mean 'growth.K'"),
        ({"growth": 0.1}, {}, "give a percentage"),
        ({"growth": "5%"}, {"growth": "s/(1 + s)"}, "named parameters"),
        ({"x0": -1}, {}, "positive standard deviation"),
        ({"x0": "1e999"}, {}, "positive standard deviation"),
        ({"x0": "2000%"}, {}, "the limit is 1000%"),
        ({"s0": "5%"}, {"s0": 0}, "percentage of zero"),
        ({"s0": 1e9}, {}, "no valid problem"),
    ],
)
def test_a_wrong_error_is_refused(errors, keys, message):
    with pytest.raises(InputError, match=message):
        drawn(errors, **keys)


def test_the_loss_is_that_of_the_closed_form():
    result = chemobench.uncertainty(PARABOLA, Steps(), {"parameters.a": "20%"}, samples=3)
    exact = (1 - 1 / result.draws["parameters.a"]) ** 2
    assert list(result.draws["loss"]) == pytest.approx(list(exact), abs=1e-8)
    assert (result.summary["median"][0], result.summary["worst"][0]) == pytest.approx((exact.median(), exact.max()))


def test_a_control_that_beats_the_optimiser_sets_the_optimum_and_is_reported():
    result = chemobench.uncertainty(PARABOLA, Steps(), {"parameters.a": "1%"}, samples=3, optimum=Steps(values=(0.5,)))
    assert list(result.draws["loss"]) == [0, 0, 0]
    assert any("beat the optimiser" in note for note in result.notes)


def test_a_miss_is_an_infinite_loss_and_not_a_gap_in_the_sample():
    problem, full_flow = {"problem": "biogas", **BIOGAS}, Steps(values=(0.7,))
    result = chemobench.uncertainty(problem, full_flow, {"d_max": "5%"}, samples=9)
    row = result.summary.iloc[0]
    assert 0 < row["missed"] == (result.draws["d_max"] < 0.7).sum() < row["reactors"] == 9
    assert row["worst"] == math.inf
    assert f"{row['missed']} missed" in result.plot().axes[0].get_yticklabels()[0].get_text()


def test_a_reactor_with_no_optimum_is_left_out():
    result = chemobench.uncertainty(PARABOLA, Steps(), {"parameters.a": "1%"}, samples=2, optimum="hjb-fixed-point")
    assert result.draws["loss"].isna().all() and not result.losses.acceptable
    assert any("Left out 2" in note for note in result.notes)


def test_an_open_loop_control_waits_for_a_slower_tank():
    """For Monod's law it is optimal to fill at once and wait, whatever the parameters."""
    fill = Steps(breaks=(0, 0.75, 3.531), values=(60, 0))
    problem = {"problem": "fed-batch", **TANK}
    draws = chemobench.uncertainty(problem, fill, {"growth": "10%"}, samples=4, optimum="singular-feedback").draws
    assert draws["objective"].max() > 3.531 and draws["loss"].max() < 1e-8


def test_the_command_shows_the_worth_of_a_feedback(rates, tmp_path, capsys):
    methods = ["-m", "hjb-fixed-point,casadi-collocation", "singular-feedback"]
    words = ["uncertainty", "biogas", "--growth", str(rates), "--law", "monod", "--set", "horizon=10", *methods]
    assert invoke([*words, "--samples", "9", "--out", str(tmp_path / "out")]) == 0
    feedback, open_loop, declined = csv.DictReader((tmp_path / "out/uncertainty.csv").read_text().splitlines())
    assert (feedback["control"], open_loop["control"], declined["status"]) == ("feedback", "open loop", "unsupported")
    assert max(float(feedback["nominal"]), float(open_loop["nominal"])) < 1e-7
    assert 0 < float(feedback["median"]) < float(open_loop["median"])
    assert (tmp_path / "out/uncertainty-biogas.png").read_bytes().startswith(b"\x89PNG")
    assert "open loop" in capsys.readouterr().out


def test_bad_input_writes_nothing(tmp_path):
    words = ["uncertainty", "biogas", "-m", "hjb-fixed-point", "--out", str(tmp_path / "out")]
    assert invoke([*words, "--error", "x1=5%"]) == invoke([*words, "--error", "5%", "--samples", "0"]) == 2
    assert not (tmp_path / "out").exists()
