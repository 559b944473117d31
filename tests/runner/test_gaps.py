"""What a gap is measured from, when there is none, and what counts as zero."""

from dataclasses import replace

import pytest

from chemobench.reports.figures.charts import accuracy_against_time, charts_of, performance_profile
from chemobench.reports.figures.style import styles_of
from chemobench.reports.tables.changes import changes
from chemobench.reports.tables.results import result_lines, results_frame, with_measured_gaps
from chemobench.reports.tables.standings import Standings, comparison
from chemobench.runner.rows import Heading, SolveOutcome, rank
from chemobench.runner.uncertainty.losses import ReactorScores

UNITS = (1e-12, 1.0, 1e20)


def cost(value, scale=1.0, **other):
    """Return the outcome of a minimisation. None stands for a failure."""
    status = "failed" if value is None else "ok"
    return SolveOutcome(status, sign=-1, objective=value, solve_s=1.0, objective_scale=scale, **other)


def rows_of(*values, reference=None, scale=1.0, case="case"):
    headings = (Heading(case, "p", name, name, case, reference=reference) for name in "abc")
    return rank([(heading, cost(value, scale)) for heading, value in zip(headings, values, strict=False)])


def column(table, name):
    return [line[table.header.index(name)] for line in table.rows]


@pytest.mark.parametrize(
    ("values", "reference", "gaps", "sources"),
    [
        ((3, None), 2, [0.5, None], ["reference", None]),
        ((3, 2, None), None, [0.5, 0, None], ["best row", "best row", None]),
        ((3, None), None, [0, None], ["itself", None]),
    ],
)
def test_a_gap_says_what_it_is_measured_from(values, reference, gaps, sources):
    rows = rows_of(*values, reference=reference)
    assert ([row.gap for row in rows], [row.gap_from for row in rows]) == (gaps, sources)


def test_a_gap_from_itself_is_zero_in_the_data_and_in_no_table():
    rows = rows_of(3, None)
    frame, standings = results_frame(rows), Standings(rows, 1e-6)
    assert (frame.gap[0], frame.gap_from[0]) == (0, "itself")
    assert with_measured_gaps(frame).gap.isna().all()
    assert column(comparison(rows), "gap") == [None, None]
    for name in ("solved", "best", "fastest", "median gap", "worst gap"):
        assert not any(column(standings.summary, name)), name
    assert column(standings.summary, "median solve_s") == [1, None]
    assert column(standings.winners(), "best objective") == [3]
    assert column(standings.winners(), "fastest to solve it") == [None]
    assert standings.headline().startswith("No method is ranked")
    assert charts_of(standings, [], {}) == []


def test_a_lone_row_is_neither_solved_nor_missed_in_the_charts():
    standings = Standings(rows_of(2, 2, case="shared") + rows_of(3, None, case="lone"), 1e-6)
    styles = styles_of({"a": "a", "b": "b"})
    assert column(standings.summary, "solved") == column(standings.summary, "best") == [1, 1]
    assert [line.get_ydata()[-1] for line in performance_profile(standings, styles).axes[0].lines] == [1, 0.5]
    assert [len(line.get_ydata()) for line in accuracy_against_time(standings, styles).axes[0].lines[:2]] == [1, 1]


@pytest.mark.parametrize("unit", UNITS)
def test_two_zeros_to_rounding_have_no_gap_in_any_units(unit):
    high, low = 1e-17 * unit, -3e-18 * unit
    assert [row.gap for row in rows_of(high, low, scale=unit)] == [0, 0]
    assert rows_of(2e-20 * unit, reference=0.0, scale=unit)[0].gap == 0
    assert changes({("c", "m"): cost(low, None)}, {("c", "m"): cost(high, unit)}, 1e-9) == []
    assert ReactorScores({"m": SolveOutcome("ok", objective=high)}, low, "", objective_scale=unit).loss("m") == 0
    (row,) = rows_of(high, scale=unit)
    claiming = replace(row, outcome=cost(high, unit, claimed=low))
    assert column(comparison([claiming], detailed=True), "claim error") == [0]


@pytest.mark.parametrize("unit", UNITS)
def test_a_small_objective_keeps_its_relative_gap(unit):
    assert rows_of(1.5 * unit, unit, scale=unit)[0].gap == pytest.approx(0.5)
    assert rows_of(1.5e-9 * unit, 1e-9 * unit, scale=unit)[0].gap == pytest.approx(0.5)


@pytest.mark.parametrize("unit", UNITS)
@pytest.mark.parametrize("zero", [0.0, -3e-18])
def test_a_gap_from_zero_is_absolute_and_the_ranking_is_free_of_units(unit, zero):
    poor, good, _ = rows = rows_of(0.25 * unit, 1e-9 * unit, zero * unit, scale=unit)
    assert poor.gap == pytest.approx(0.25 * unit, abs=0)
    assert [Standings(rows, 1e-6).solved(row) for row in (poor, good)] == [False, True]
    assert changes({("c", "m"): cost(zero * unit, unit)}, {("c", "m"): poor.outcome}, 1e-9)[0].regression


def test_rows_with_no_scale_take_only_the_rounding_of_one_for_zero():
    assert [row.gap for row in rows_of(1e-17, -3e-18, scale=None)] == [0, 0]
    assert rows_of(1.5e-12, 1e-12, scale=None)[0].gap == pytest.approx(0.5)


def test_a_swept_key_or_a_figure_with_the_name_of_a_column_is_kept():
    heading = Heading("c", "p", "m", "m", "c", swept={"online_s": "slow", "gap_from": 2})
    rows = rank([(heading, cost(1, replay_error=1e-12, columns={"replay_error": 7, "gap_from": None}))])
    expected = {"online_s": None, "gap_from": "itself", "replay_error": 1e-12, "iterations": None, "starts": None}
    expected |= {"optima": None, "hits": None, "bound": None, "proved_gap": None, "bound_message": ""}
    expected |= {"online_s_": "slow", "gap_from_": 2, "replay_error_": 7, "gap_from__": None}
    assert list(zip(*result_lines(rows), strict=True))[-14:] == list(expected.items())
    assert set(results_frame(rows)[["online_s", "replay_error_", "gap_from__"]].dtypes.astype(str)) == {"float64"}
