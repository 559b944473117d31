"""Fits of growth laws: exact on exact data, right in any units, and honest about what the data leave open."""

import json
import logging
import math
import tomllib
from itertools import pairwise

import numpy as np
import pytest
import typer
from scipy import optimize, stats
from typer.testing import CliRunner

from chemobench.cli.fit import fit as fit_command
from chemobench.errors import InputError
from chemobench.fitting import Measurements, fit_laws, names_data_file, resolve_growth
from chemobench.growth import as_growth, named_law
from chemobench.reports.growth_fits import as_figure

TRUE = {
    "monod": {"mu_max": 1.2, "K": 7.1},
    "haldane": {"mu_max": 0.74, "K": 9.28, "Ki": 16},
    "contois": {"mu_max": 0.74, "K": 1.5},
    "moser": {"mu_max": 1.1, "K": 30, "n": 2.2},
    "tessier": {"mu_max": 0.4, "K": 5},
    "aiba": {"mu_max": 0.9, "K": 2, "Ki": 40},
    "luong": {"mu_max": 0.9, "K": 2, "Sm": 75, "n": 0.7},
}
S = np.append(0, np.geomspace(0.3, 60, 23))
X = 2 + np.sin(np.arange(len(S)))


def measured(law, noise=0.0, seed=0):
    mu = named_law(law, **TRUE[law])(S, X) + noise * np.random.default_rng(seed).standard_normal(len(S))
    return Measurements(S, mu, X if law == "contois" else None)


def saved(folder, data):
    path = folder / "rates.csv"
    np.savetxt(path, np.column_stack([data.s, data.mu]), delimiter=",", header="s,mu")
    return path


@pytest.mark.parametrize("law", TRUE)
def test_exact_rates_give_back_their_law(law):
    best = fit_laws(measured(law)).best(s_max=70)
    assert best.name == law
    assert best.law.parameters == pytest.approx(TRUE[law], rel=1e-8)


@pytest.mark.parametrize("law", TRUE)
@pytest.mark.parametrize(("per_s", "per_mu"), [(1e-9, 1e4), (1e6, 1 / 3600e3)])
def test_other_units_give_the_same_curve_and_the_same_draws(law, per_s, per_mu):
    data = measured(law, noise=0.01)
    other = Measurements(data.s * per_s, data.mu * per_mu, 1e3 * X)
    first, second = (fit_laws(each, law).best() for each in (data, other))
    assert second.undetermined == first.undetermined == ()
    draws = [fit.draw(np.random.default_rng(1)) for fit in (first, second)]
    for here, there in ((first.law, second.law), draws):
        np.testing.assert_allclose(there(S * per_s, 1e3 * X), here(S, X) * per_mu, rtol=1e-6)


@pytest.mark.parametrize("law", ["monod", "moser", "contois"])
@pytest.mark.parametrize("weighted", [False, True])
def test_estimates_and_covariance_match_scipy_started_from_the_truth(law, weighted):
    data, deviation = measured(law, noise=0.02), np.linspace(0.01, 0.05, len(S)) if weighted else None
    fit = fit_laws(Measurements(S, data.mu, X, deviation), law).best()

    def curve(s, *values):
        return named_law(law, **dict(zip(TRUE[law], values, strict=True)))(s, X)

    values, covariance = optimize.curve_fit(curve, S, data.mu, list(TRUE[law].values()), deviation, ftol=1e-14)
    np.testing.assert_allclose(fit.law.values, values, rtol=1e-6)
    np.testing.assert_allclose(fit.covariance, covariance, rtol=1e-4)


def test_intervals_and_aicc_follow_their_definitions():
    data = measured("monod", noise=0.02)
    fit, n = fit_laws(data, "monod").best(), len(S)
    squares = np.sum((fit.law(S) - data.mu) ** 2)
    assert fit.aicc == pytest.approx(n * math.log(squares / n) + 2 * 3 + 2 * 3 * 4 / (n - 4))
    for each in fit.parameters:
        ends = stats.t.interval(0.95, n - 2, math.log(each.value), each.standard_error / each.value)
        assert each.interval == pytest.approx(np.exp(ends))


def test_draws_have_the_fitted_covariance():
    fit, random = fit_laws(measured("haldane", noise=0.001), "haldane").best(), np.random.default_rng(0)
    np.testing.assert_allclose(
        np.cov([fit.draw(random).values for _ in range(2000)], rowvar=False), fit.covariance, 0.1
    )


@pytest.mark.parametrize(
    ("mu", "law", "loose"),
    [
        (measured("monod").mu, "haldane", ("Ki",)),
        (measured("monod", noise=0.02).mu, "aiba", ("Ki",)),
        (0.01 * S, "monod", ("mu_max", "K")),
        (0.5 * (S > 0), "monod", ("K",)),
        (0.5 * (S > 0), "tessier", ("K",)),
    ],
)
def test_what_the_data_leave_open_is_flagged(mu, law, loose):
    fits = fit_laws(Measurements(S, mu), law)
    assert fits.best().undetermined == loose
    assert f"do not determine {', '.join(loose)}" in fits.remarks()[-1]


def test_few_rows_support_only_the_simplest_laws():
    fits = fit_laws(Measurements(S[5::6], measured("monod").mu[5::6]))
    assert [fit.name for fit in fits.ranked] == ["monod", "tessier"]
    assert dict(fits.skipped)["haldane"] == "it needs 6 rows, and there are 4"


@pytest.mark.parametrize(
    ("data", "law", "message"),
    [
        (Measurements(S, -S), None, "no rate is positive"),
        (Measurements(np.ones(9), np.arange(9.0)), None, "2 different positive concentrations"),
        (measured("monod"), "contois", "--biomass"),
        (measured("monod"), "mnod", "did you mean 'monod'"),
    ],
)
def test_an_impossible_fit_is_refused(data, law, message):
    with pytest.raises(InputError, match=message):
        fit_laws(data, law)


def test_a_suite_s_table_follows_the_file_and_speaks_once(tmp_path, caplog):
    caplog.set_level(logging.WARNING)
    for law in ("aiba", "aiba", "tessier"):
        saved(tmp_path, measured(law))
        assert as_growth(resolve_growth({"data": "rates.csv"}, tmp_path)).parameters == pytest.approx(TRUE[law])
    assert [record.getMessage().count("by AICc") for record in caplog.records] == [1, 1]


def test_luong_is_chosen_only_where_it_is_defined(tmp_path, caplog):
    saved(tmp_path, measured("luong"))
    assert resolve_growth({"data": "rates.csv"}, tmp_path, s_max=70)["law"] == "luong"
    assert resolve_growth({"data": "rates.csv"}, tmp_path, s_max=80)["law"] != "luong"
    assert "Passed over luong, which ranks higher: it is undefined above s = 75" in caplog.text


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"data": "nowhere.csv"}, r"nowhere\.csv: cannot read"),
        ({"data": "."}, "not a file"),
        ({"data": "rates.csv", "lw": "monod"}, "did you mean 'law'"),
        ({"data": 3}, "must be text"),
    ],
)
def test_a_wrong_table_is_refused(tmp_path, table, message):
    with pytest.raises(InputError, match=message):
        resolve_growth(table, tmp_path)


def test_a_file_s_name_is_told_from_a_formula():
    assert names_data_file("Rates.XLSX")
    assert not names_data_file("1.2*s/(7.1 + s)" * 500)


def run_fit(*arguments):
    app = typer.Typer()
    app.command()(fit_command)
    return CliRunner().invoke(app, [str(each) for each in arguments], catch_exceptions=False).stdout


def test_the_command_prints_strict_json(tmp_path):
    printed = json.loads(run_fit(saved(tmp_path, measured("monod")), "--law", "Haldane", "--json"))
    assert (printed["law"], printed["undetermined"]) == ("haldane", ["Ki"])
    assert printed["parameters"]["K"] == pytest.approx(7.1, rel=1e-4)
    assert printed["confidence_intervals"]["Ki"] == [0, None]


def test_the_command_draws_the_fits_and_ends_with_a_line_for_a_suite(tmp_path):
    printed = run_fit(saved(tmp_path, measured("haldane")), "--out", tmp_path)
    assert as_growth(tomllib.loads(printed.splitlines()[-1])["growth"]).parameters == pytest.approx(TRUE["haldane"])
    assert (tmp_path / "rates.png").read_bytes().startswith(b"\x89PNG")


def test_the_labels_of_a_short_logarithmic_axis_do_not_overlap():
    s = np.linspace(28, 375, 7)
    figure = as_figure(fit_laws(Measurements(s, s / (50 + s)), "monod"))
    figure.draw_without_rendering()
    boxes = [label.get_window_extent() for label in figure.axes[1].get_xticklabels(which="both") if label.get_text()]
    assert len(boxes) >= 3
    assert not any(one.overlaps(other) for one, other in pairwise(boxes))
