"""The public interface: commands, exit status, columns and files."""

import json
import subprocess
import sys
from unittest import mock

import pytest
from commands import OPTIMUM, UNRULY, chemobench, own_plugins, read_csv, without_workers, write_suite

from chemobench import plugins
from chemobench.growth import LAWS

COLUMNS = "case problem method status objective claimed gap violation pmp_residual arcs setup_s solve_s message"
QUICK = ("--method", "hjb-fixed-point", "--no-report")


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_run_writes_the_documented_columns_and_files(tmp_path):
    methods = '["hjb-fixed-point", { name = "hold", label = "half" }, "singular-feedback"]'
    suite = write_suite(tmp_path, methods, settings="repeats = 3")
    ended, _ = without_workers("run", suite, "--plugin", UNRULY, "--out", "out", "--no-report")
    best, half, declined = read_csv("out/results.csv")
    assert ended.status == 0
    assert list(best)[:13] == COLUMNS.split()
    assert (float(best["objective"]), best["arcs"]) == (pytest.approx(OPTIMUM, rel=1e-10), "max singular")
    assert (best["gap"], best["repeats"], float(best["solve_spread_s"]) >= 0) == ("0.0", "3", True)
    assert (half["method"], float(half["gap"])) == ("half", pytest.approx(1 - float(half["objective"]) / OPTIMUM))
    assert (declined["status"], declined["objective"], bool(declined["message"])) == ("unsupported", "", True)
    assert list(read_csv("out/trajectories/lean/half.csv")[0]) == ["t", "x", "s", "D"]
    assert "3.223520801" in ended.out
    assert "3/3" in ended.err
    assert "| lean | half | ok |" in (tmp_path / "out/tables/comparison.md").read_text()
    assert r"\toprule" in (tmp_path / "out/tables/comparison.tex").read_text()
    provenance = json.loads((tmp_path / "out/provenance.json").read_text())
    assert {"versions", "CPU", "threads", "seeds"} <= provenance["runs"][0].keys()
    assert provenance["suite"][0]["methods"]["half"]["fraction"] == 0.5


COUNTING = """
import numpy as np
from chemobench import Method, OpenLoop, Solution

class Counting(Method):
    name = "counting"
    given: dict = {}

    def solve(self, problem):
        return Solution(OpenLoop.constant(0.3), **{"starts": np.int64(2)} | self.given)
"""


def test_the_counts_of_a_solver_are_columns_and_a_plug_in_s_own_figure_keeps_its_column(tmp_path):
    given = {
        "counts": "iterations = 12",
        "silent": "",
        "own": "columns.iterations = 7.5",
        "both": "iterations = 12, columns.iterations = 7.5",
    }
    methods = ", ".join(
        f'{{ name = "counting", label = "{key}", given = {{ {text} }} }}' for key, text in given.items()
    )
    (tmp_path / "counting.py").write_text(COUNTING)
    suite = write_suite(tmp_path, f'[{methods}, "singular-feedback"]')
    ended, _ = without_workers("run", suite, "--plugin", "counting.py", "--out", "out", "--no-report")
    rows = read_csv("out/results.csv")
    assert list(rows[0])[20:23] == ["replay_error", "iterations", "starts"]
    assert not {"iterations_", "starts_"} & rows[0].keys()
    assert [row["iterations"] for row in rows] == ["12", "", "7.5", "7.5", ""]
    assert [row["starts"] for row in rows] == ["2", "2", "2", "2", ""]
    assert "iterations" not in ended.out


def test_compare_takes_a_formula_and_says_what_it_assumes():
    ended, _ = without_workers("compare", "biogas", "--growth", "1.2*s/(7.1+s)", "--set", "x0=3", "s0=2", *QUICK)
    assert "assuming s_in = 10, d_max = 0.7, horizon = 2.5;" in ended.err
    assert ended.out.index("holds  Haddon and Hermosilla") < ended.out.index("3.223520801")


@pytest.mark.parametrize(
    "words",
    [
        "--growth a*s/(K+s) --set a=1.2 growth.K=7.1",
        "--growth monod --set mu_max=1.2 --set K=7.1",
        "--set K=7.1 growth=1.2*s/(K+s)",
    ],
)
def test_set_takes_a_law_s_parameter_by_its_own_name(words):
    ended, _ = without_workers("compare", "biogas", *words.split(), *QUICK)
    assert "3.223520801" in ended.out


def test_compare_fits_a_file_of_rates(tmp_path):
    (tmp_path / "rates.csv").write_text("s,mu\n" + "".join(f"{s},{1.2 * s / (7.1 + s)}\n" for s in range(1, 11)))
    ended, _ = without_workers("compare", "biogas", "--growth", "rates.csv", "--law", "monod", "--out", "out", *QUICK)
    assert ended.status == 0
    assert float(read_csv("out/results.csv")[0]["objective"]) == pytest.approx(OPTIMUM, rel=1e-8)


def test_compare_takes_the_options_that_an_ambiguous_file_asks_for(tmp_path):
    rows = "".join(f"{s},{s / (1 + s)},{1.2 * s / (7.1 + s)}\n" for s in range(1, 11))
    (tmp_path / "series.csv").write_text("s,mu1,mu2\n" + rows)
    (tmp_path / "bare.csv").write_text(rows)
    words = ("compare", "biogas", "--law", "monod", *QUICK, "--growth")
    assert "with --series" in chemobench(*words, "series.csv").err
    assert "3.2235208" in without_workers(*words, "series.csv", "--series", "2")[0].out
    assert "write --substrate as --set growth.substrate=" in chemobench(*words, "bare.csv").err
    assert "3.2235208" in without_workers(*words, "bare.csv", "--set", "growth.substrate=A", "growth.rate=C")[0].out


def test_an_assumption_that_fails_at_a_corner_of_a_sweep_is_shown():
    ended, _ = without_workers("compare", "biogas", "--set", "sweep.d_max=[0.7, 0.3]", *QUICK)
    assert any("FAILS" in line and "(H2)" in line and "d_max=0.3" in line for line in ended.out.splitlines())


def test_a_fault_in_a_problem_s_extras_costs_no_row():
    broken = dict.fromkeys(("columns", "assumptions"), mock.Mock(side_effect=ArithmeticError("no bound")))
    with mock.patch.multiple(plugins.load("problem", "biogas"), **broken):
        ended, _ = without_workers("compare", "biogas", *QUICK)
    assert (ended.status, "no bound" in ended.out, "3.223520801" in ended.out) == (0, True, True)


@pytest.mark.parametrize(
    ("command", "remedy"),
    [
        ("compare biogaz", "did you mean 'biogas'?"),
        ("compare biogas --set xo=3", "did you mean 'x0'?"),
        ("compare biogas --set x0", "KEY=VALUE"),
        ("compare biogas --growth haldane", "add --set mu_max=... K=... Ki=..."),
        ("compare biogas --growth s --law monod", "add --growth FILE"),
        ("uncertainty biogas --error x0=1 s0=1", "put its own flag before each"),
        ("compare biogas --method smothing", "did you mean 'smoothing'?"),
        ("compare biogas --timeout nan", "positive, finite"),
        ("compare biogas --jobs 0", "--jobs"),
        ("reproduce finite_horizon", "did you mean 'finite-horizon'?"),
        ("run absent.toml", "give the path of a suite file"),
        ("report absent", "no stored run"),
    ],
)
def test_a_bad_command_exits_2_and_writes_nothing(tmp_path, command, remedy):
    ended = chemobench(*command.split())
    assert (ended.status, remedy in ended.err, list(tmp_path.iterdir())) == (2, True, [])


@own_plugins()
def test_list_shows_everything_with_its_options():
    shown = chemobench("list", "--plugin", UNRULY).out
    for name in (*plugins.names("problem"), *plugins.names("method"), *plugins.names("study"), *LAWS):
        assert f"\n  {name}: " in shown
    assert "fraction = 0.5" in shown
    assert "not available" not in shown


def test_help_imports_no_slow_library():
    command = [sys.executable, "-X", "importtime", "-m", "chemobench", "--help"]
    ended = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in ended.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numpy", "casadi", "pandas", "matplotlib", "numba", "pydantic", "scipy"}
