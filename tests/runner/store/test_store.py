"""When a stored row is reused, which folders are refused, what `diff` finds, and that old runs still open."""

import os
import shutil
import sqlite3
from contextlib import closing
from dataclasses import replace
from unittest import mock

import pytest
from commands import DATA, LEAN_START, OPTIMUM, UNRULY, chemobench, read_csv, without_workers, write_suite

from chemobench import check_certificate
from chemobench.runner.attempt import guarded_attempt
from chemobench.runner.store.database import FORMAT
from chemobench.runner.store.stored_run import About, Store

BOTH = '["hold", "hjb-fixed-point"]'
ADDED_IN_FORMAT_2 = ("online_s", "replay_error", "objective_scale")


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Write a suite, run it into `out`, and return the methods that had to be solved."""
    monkeypatch.chdir(tmp_path)
    shutil.copy(UNRULY, "unruly.py")

    def solved(methods, *flags, out="out", **suite):
        path = write_suite(tmp_path, methods, **suite)
        ended, rows = without_workers("run", path, "--plugin", "unruly.py", "--out", out, "--no-report", *flags)
        assert ended.status != 2, ended.err
        return [method for _, method in rows]

    return solved


def test_rows_are_kept_as_they_were_in_any_order_of_methods(run):
    assert run(BOTH) == ["hold", "hjb-fixed-point"]
    before = read_csv("out/results.csv")
    assert run('["hjb-fixed-point", "hold"]') == []
    assert read_csv("out/results.csv") == before[::-1]
    assert run(BOTH, "--fresh") == ["hold", "hjb-fixed-point"]


def test_a_change_of_case_option_or_code_solves_only_the_rows_that_it_touches(run, tmp_path):
    run(BOTH)
    changed = '[{ name = "hold", fraction = 0.4 }, "hjb-fixed-point"]'
    assert run(changed) == ["hold"]
    (tmp_path / "unruly.py").write_text(UNRULY.read_text().replace("fraction * problem", "0.9 * fraction * problem"))
    assert run(changed) == ["hold"]
    assert run(changed, cases=LEAN_START.replace("x0 = 3", "x0 = 3.1")) == ["hold", "hjb-fixed-point"]


def test_a_change_of_data_solves_again(run, tmp_path):
    cases = LEAN_START.replace("mu_max = 1.2, K = 7.1", 'data = "rates.csv"')
    for mu_max, solved in ((1.2, ["hold"]), (1.2, []), (1.3, ["hold"])):
        (tmp_path / "rates.csv").write_text("".join(f"{s},{mu_max * s / (7.1 + s)}\n" for s in range(1, 11)))
        assert run('["hold"]', cases=cases) == solved


def test_a_new_reference_changes_the_gap_and_solves_nothing(run):
    run('["hjb-fixed-point"]')
    assert run('["hjb-fixed-point"]', more=f"reference = {{ value = {2 * OPTIMUM} }}") == []
    assert float(read_csv("out/results.csv")[0]["gap"]) == pytest.approx(0.5)


def test_failures_are_run_again(run):
    methods = '["hjb-fixed-point", { name = "hold", fault = "raise" }]'
    run(methods)
    assert run(methods) == ["hold"]


def test_no_file_outlives_its_row(run, tmp_path):
    run(BOTH)
    run('["hold"]')
    assert [path.name for path in tmp_path.glob("out/trajectories/*/*")] == ["hold.csv"]
    run('["hold"]', settings="trajectories = false")
    assert not list(tmp_path.glob("out/trajectories/*"))


def sql(path, statement):
    with closing(sqlite3.connect(path)) as connection, connection:
        return connection.execute(statement).fetchall()


@pytest.mark.parametrize("found", ["newer format", "foreign database", "not a database", "foreign file"])
def test_a_folder_that_is_not_ours_is_left_as_it_is(tmp_path, found):
    out = tmp_path / "out"
    out.mkdir()
    if found == "newer format":
        shutil.copy(DATA / "format-1/results.sqlite", out)
        sql(out / "results.sqlite", f"PRAGMA user_version = {FORMAT + 1}")
    elif found == "foreign database":
        sql(out / "results.sqlite", "CREATE TABLE thesis (chapter)")
    else:
        (out / ("results.csv" if found == "foreign file" else "results.sqlite")).write_text("a year of work\n" * 20)
    before = {path: path.read_bytes() for path in out.iterdir()}
    suite = write_suite(tmp_path, '["hjb-fixed-point"]')
    for command in (("run", suite, "--fresh", "--out", out), ("reproduce", "am1", "--out", out), ("report", out)):
        assert chemobench(*command).status == 2
    assert {path: path.read_bytes() for path in out.iterdir()} == before


def test_a_run_stored_in_format_1_still_opens(tmp_path):
    """Never write this fixture again: a new format gets a folder of its own beside it."""
    shutil.copy(DATA / "format-1/results.sqlite", tmp_path)
    assert chemobench("report", tmp_path).status == 1  # one of its rows failed
    stored, rebuilt = read_csv(DATA / "format-1/results.csv"), read_csv(tmp_path / "results.csv")
    assert [{key: row[key] for key in stored[0]} for row in rebuilt] == stored
    assert float(rebuilt[0]["objective"]) == pytest.approx(OPTIMUM, rel=1e-10)
    start = read_csv(tmp_path / "trajectories/lean/hjb-fixed-point.csv")[0]
    assert start == {"t": "0.0", "x": "3.0", "s": "2.0", "D": "0.7"}
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert all(caption in page for caption in ("A stored table", "A stored figure", "A stored note"))


def test_a_run_stored_in_format_2_still_opens(tmp_path):
    """Never write this fixture again. Its figures in the columns that format 2 added are made up."""
    shutil.copy(DATA / "format-2/results.sqlite", tmp_path)
    assert chemobench("report", tmp_path, "--no-report").status == 0
    stored, rebuilt = read_csv(DATA / "format-2/results.csv"), read_csv(tmp_path / "results.csv")
    assert [{key: row[key] for key in stored[0]} for row in rebuilt] == stored
    assert {row["gap_from"] for row in rebuilt} == {"reference", "best row", "itself", ""}
    with Store.reading(tmp_path) as store:
        assert [getattr(store.rows()[0].outcome, name) for name in ADDED_IN_FORMAT_2] == [1e-4, 2e-13, 8]


def test_a_run_stored_in_format_3_still_opens_and_its_certificates_still_prove_their_bounds(tmp_path):
    """Never write this fixture again. Its suite.toml says how it was made."""
    shutil.copy(DATA / "format-3/results.sqlite", tmp_path)
    assert chemobench("report", tmp_path, "--no-report").status == 0
    stored, rebuilt = read_csv(DATA / "format-3/results.csv"), read_csv(tmp_path / "results.csv")
    assert [{key: row[key] for key in stored[0]} for row in rebuilt] == stored
    bounds = {row["case"]: row["bound"] for row in rebuilt if row["bound"]}
    assert list(bounds) == ["lean", "decay"] and rebuilt[-1]["bound_message"]
    for case, bound in bounds.items():
        assert check_certificate(tmp_path / f"certificates/{case}.npz") == float(bound)


def test_the_figures_of_the_clock_and_the_referee_reach_the_store_and_the_tables(run, tmp_path):
    def marked(*given):
        tried = guarded_attempt(*given)
        return replace(tried, online_s=0.125, verdict=replace(tried.verdict, replay_error=3e-12, objective_scale=8.0))

    with mock.patch("chemobench.runner.job.guarded_attempt", marked):
        run('["hold"]')
    (line,) = read_csv("out/results.csv")
    assert [line[name] for name in ("online_s", "replay_error", "gap", "gap_from")] == [
        "0.125",
        "3e-12",
        "0.0",
        "itself",
    ]
    assert sql("out/results.sqlite", "SELECT objective_scale FROM result") == [(8,)]
    (shown,) = read_csv("out/tables/comparison.csv")
    assert (shown["online_s"], shown["gap"]) == ("0.125", "")


def test_an_old_run_opens_in_a_read_only_folder(tmp_path, monkeypatch):
    """File modes do not stop root, so the answers of the system are given here."""
    file, connect = shutil.copy(DATA / "format-1/results.sqlite", tmp_path), sqlite3.connect
    monkeypatch.setattr(sqlite3, "connect", lambda path, **how: connect(f"{path.as_uri()}?mode=ro", uri=True, **how))
    monkeypatch.setattr("os.access", lambda path, mode: mode != os.W_OK)
    ended = chemobench("report", tmp_path)
    assert ("A stored table" in ended.out, "is read-only" in ended.err) == (True, True)
    assert "7 rows in both runs: 0 changes" in chemobench("diff", tmp_path, tmp_path).out
    assert list(map(str, tmp_path.iterdir())) == [file]


def layout(path):
    tables = sql(path, "SELECT name FROM sqlite_master WHERE type = 'table'")
    return sql(path, "PRAGMA user_version"), {name: sql(path, f"PRAGMA table_info({name})") for (name,) in tables}


@pytest.mark.parametrize("old", [1, 2])
def test_a_run_resumes_into_an_older_format_and_migrates_it(run, old):
    run('["hold"]')
    file, (before,) = "out/results.sqlite", read_csv("out/results.csv")
    current = layout(file)
    for name in ADDED_IN_FORMAT_2 if old == 1 else ():
        sql(file, f"ALTER TABLE result DROP COLUMN {name}")
    for name in ("proof", "proof_plan"):
        sql(file, f"DROP TABLE {name}")
    sql(file, f"PRAGMA user_version = {old}")
    assert layout(file) == layout(DATA / f"format-{old}/results.sqlite")
    assert run(BOTH) == ["hjb-fixed-point"]
    assert layout(file) == current
    after = read_csv("out/results.csv")[0]
    assert (after["objective"], after["solve_s"]) == (before["objective"], before["solve_s"])
    assert after["online_s"] == ("" if old == 1 else before["online_s"])


@pytest.mark.parametrize(("fixture", "added"), [("format-1", (None,) * 3), ("format-2", ())])
def test_a_migration_is_whole_or_not_at_all(tmp_path, fixture, added):
    old = DATA / fixture / "results.sqlite"
    file = tmp_path / old.name
    shutil.copy(old, file)
    with pytest.raises(KeyboardInterrupt), Store.writing(tmp_path, About("stopped")):
        raise KeyboardInterrupt
    assert file.read_bytes() == old.read_bytes()
    with Store.writing(tmp_path, About("finished")):
        pass
    assert sql(file, "PRAGMA user_version") == [(FORMAT,)]
    assert sql(file, "SELECT * FROM result") == [(*line, *added) for line in sql(old, "SELECT * FROM result")]


@pytest.mark.parametrize("damage", ["a page of result", "a page of plan", "a lost table"])
def test_run_says_of_a_damaged_store_what_report_says(tmp_path, damage):
    file = tmp_path / "out/results.sqlite"
    file.parent.mkdir()
    shutil.copy(DATA / "format-1/results.sqlite", file)
    if damage == "a lost table":
        sql(file, "DROP TABLE plan")
    else:
        ((page,),) = sql(file, f"SELECT rootpage FROM sqlite_master WHERE name = '{damage.split()[-1]}'")
        ((size,),) = sql(file, "PRAGMA page_size")
        with file.open("r+b") as raw:
            raw.seek((page - 1) * size)
            raw.write(b"\xff" * size)
    before = file.read_bytes()
    reported = chemobench("report", file.parent)
    ran, solved = without_workers("run", write_suite(tmp_path, '["hjb-fixed-point"]'), "--out", file.parent)
    assert (ran.status, ran.err, solved) == (2, reported.err, [])
    assert "is damaged" in ran.err and file.read_bytes() == before


def test_a_full_disk_is_not_called_damage(tmp_path):
    with pytest.raises(OSError, match="make room"), Store.writing(tmp_path, About("full")) as store:
        store._db.execute("PRAGMA max_page_count = 1")
        store.record_run({"large": "x" * 100_000})


def test_diff_exits_1_only_on_a_regression(run):
    for out, options in {"base": "fraction = 0.5", "worse": "fraction = 0", "broken": 'fault = "raise"'}.items():
        run(f'[{{ name = "hold", {options} }}]', out=out)
    for old, new, status, verdict in (
        ("base", "base", 0, "0 changes"),
        ("base", "worse", 1, "REGRESSION: worse by"),
        ("worse", "base", 0, "better by"),
        ("base", "broken", 1, "failed  REGRESSION"),
        ("broken", "base", 0, "better"),
    ):
        ended = chemobench("diff", old, new)
        assert (ended.status, verdict in ended.out) == (status, True), ended.out


def test_diff_lists_a_slower_solve_and_counts_it_only_when_asked(run):
    run('["hold"]', out="quick")
    shutil.copytree("quick", "slow")
    sql("slow/results.sqlite", "UPDATE result SET solve_s = 10")
    ended = chemobench("diff", "quick", "slow")
    assert (ended.status, "times slower" in ended.out) == (0, True)
    assert chemobench("diff", "quick", "slow", "--slower", 2).status == 1
