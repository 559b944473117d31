"""The report of a run whose names are as awkward as can be: its files, and its page in a real browser."""

import json
import shutil
from pathlib import Path

import pytest
from commands import LEAN_START, UNRULY, read_csv, without_workers, write_suite
from hypothesis import given
from hypothesis import strategies as st

from chemobench.reports.console import show
from chemobench.reports.figures import style
from chemobench.reports.formatting import file_names
from chemobench.reports.page.html import MAX_ROWS, listed_rows
from chemobench.reports.stored_results import StoredResults
from chemobench.reports.tables.standings import Standings
from chemobench.reports.tables.table import Table
from chemobench.runner.rows import Heading, SolveOutcome, rank
from chemobench.runner.store.stored_run import Store

CASE = "../../<img src=x onerror=document.title='owned'> $\\frac$ a|b & 100%"
LABEL = '=1+1 </script><b>"$_^'


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report") / "deep" / "down"
    folder.mkdir(parents=True)
    awkward = f'{{ name = "hold", label = {json.dumps(LABEL)} }}'
    methods = f'["hjb-fixed-point", {awkward}, {{ name = "hold", label = "/broken", fault = "raise" }}]'
    sweep = 'methods = ["hjb-fixed-point"]\nsweep = { x0 = [0.5, 3, 8], s0 = [1, 5, 9] }'
    suite = write_suite(folder, methods, LEAN_START + sweep, LEAN_START.replace('"lean"', json.dumps(CASE)))
    assert without_workers("run", suite, "--plugin", UNRULY, "--out", folder / "out")[0].status == 1
    return folder / "out"


def test_no_name_leads_out_of_the_folder(out):
    outside = {path.name for path in out.parents[2].rglob("*") if out not in path.parents}
    assert outside == {"deep", "down", "suite.toml", "out"}
    assert len(list(out.glob("trajectories/*/*.csv"))) == 2 + 9


def test_names_stay_text_in_the_tables(out):
    assert [row["method"] for row in read_csv(out / "results.csv")[:2]] == ["hjb-fixed-point", "'" + LABEL]
    assert r"&gt; \$\\frac\$ a\|b &amp; 100% |" in (out / "tables/comparison.md").read_text()
    assert r"\$\textbackslash{}frac\$ a\textbar{}b \& 100\% &" in (out / "tables/comparison.tex").read_text()


def test_figures_are_saved_for_a_paper(out):
    saved = sorted(out.glob("figures/*.pdf"))
    assert [path.name.split("-")[0] for path in saved] == ["accuracy", "case", "performance", "sweep"]
    assert all(path.with_suffix(".png").exists() and b"/Type3" not in path.read_bytes() for path in saved)


def test_the_page_works_offline_in_a_browser(out, tmp_path):
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if browser is None:
        pytest.skip("there is no Chromium to open the report in")
    playwright = pytest.importorskip("playwright.sync_api", reason="needs the extra `dev`")
    alone = Path(shutil.copy(out / "report.html", tmp_path)).as_uri()
    with playwright.sync_playwright() as driver:
        page, requests, errors = driver.chromium.launch(executable_path=browser).new_page(offline=True), [], []
        page.on("request", lambda request: requests.append(request.url))
        page.on("pageerror", lambda error: errors.append(error))
        page.goto(alone)

        def column(number):
            return page.locator(f".comparison tbody tr:visible td:nth-child({number})").all_text_contents()

        assert (page.title(), column(1)[0], column(2)[1]) == ("suite · chemobench", CASE, LABEL)
        assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 3
        assert page.locator(".panels").first.locator("svg").count() == 5
        assert "On 9 cases there is no reference and only one accepted row" in page.inner_text("body")
        assert "on purpose" in page.inner_text(".remarks")
        for descending in (False, True):
            page.click(".comparison button:text-is('objective')")
            *numbers, blank = column(4)
            assert (numbers, blank) == (sorted(numbers, key=float, reverse=descending), "")
        page.locator("input").first.fill("failed")
        assert column(2) == ["/broken"]
        page.set_viewport_size({"width": 360, "height": 700})
        assert page.evaluate("document.documentElement.scrollWidth") == 360
        assert (requests, errors) == ([alone], [])


@given(st.lists(st.text("aA./\\: -~\0é") | st.sampled_from(["..", "CON", "x" * 300]), max_size=6))
def test_every_name_gets_a_harmless_file_name_of_its_own(texts):
    names = file_names(texts).values()
    assert len({name.casefold() for name in names}) == len(set(texts))
    for name in names:
        assert 0 < len(name.encode()) < 255
        assert not set(name) & set("/\\:\0")
        assert not name.startswith((".", "CON"))


def rows_of(*results):
    """Each result is a case, a method, the objective or None, and the seconds."""
    return rank(
        [
            (
                Heading(case, "p", name, name, case),
                SolveOutcome("ok" if value else "failed", objective=value, solve_s=time),
            )
            for case, name, value, time in results
        ]
    )


def test_only_an_accurate_refereed_row_counts_in_a_performance_profile():
    rows = rows_of(("a", "slow", 1, 4), ("a", "fast", 1, 1), ("b", "slow", 1, 4), ("b", "fast", 0.99, 1))
    assert Standings(rows + rows_of(("c", "fast", None, 1)), 1e-6).ratios == {"slow": [4, 1], "fast": [1]}
    assert Standings(rows, 0.1).ratios == {"slow": [4, 4], "fast": [1, 1]}


def test_the_page_of_a_large_run_lists_few_rows_but_its_failure():
    rows = rows_of(*((str(k), "m", None if k == 4321 else 1, 1) for k in range(10_000)))
    listed = listed_rows(rows)
    assert len(listed) <= MAX_ROWS
    assert rows[4321] in listed


def test_a_method_keeps_its_colour_and_a_second_label_gets_another():
    styles = style.styles_of({"coarse": "smoothing", "smoothing": "smoothing", "mine": "mine"})
    assert styles["smoothing"] == style.style_of("smoothing")
    assert len({each.color for each in styles.values()}) == 3


def test_a_long_table_can_break_across_pages():
    assert "longtable" in Table("t", "Long", ["k"], [[k] for k in range(100)]).latex()


def test_a_wide_table_folds_its_headings_and_keeps_its_numbers(capsys):
    show(Table("t", "Wide", ["the relative difference from the paper"] * 6, [[1.234567891] * 6]))
    lines = capsys.readouterr().out.strip().splitlines()
    assert max(map(len, lines)) <= 120
    assert lines[-1].split() == ["1.234567891"] * 6


@pytest.mark.parametrize(("methods", "drawn"), [('["hold"]', ["hold"]), ('["hold", "pmp-shooting"]', ["pmp-shooting"])])
def test_a_path_that_breaks_down_is_saved_and_drawn_only_alone(methods, drawn, tmp_path):
    case = """[[case]]
name = "runaway"
problem = "custom"
horizon = 3
maximize = { running = "u - x^2" }
controls = { u = { min = 0, max = 1 } }
states.x = { start = 1, rate = "u*x^2" }
"""
    suite = write_suite(tmp_path, methods, cases=case)
    assert without_workers("run", suite, "--plugin", UNRULY, "--out", tmp_path / "out")[0].status == 1
    assert float(read_csv(tmp_path / "out/trajectories/runaway/hold.csv")[-1]["t"]) == pytest.approx(2)
    with Store.reading(tmp_path / "out") as store:
        assert list(StoredResults(store).traces("runaway")) == drawn
