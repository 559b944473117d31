"""Plug-ins from another package and from a file, and the conformance check."""

import doctest
import importlib
import math
import os
import shutil
import subprocess
import sys

import pytest
from cases import MONOD, build
from commands import DATA, UNRULY, own_plugins, read_csv
from commands import chemobench as command

import chemobench
from chemobench import Method, OpenLoop, Solution


@pytest.fixture(scope="module")
def with_outside_package(tmp_path_factory):
    """Install a real package with pip, and return a command line that can see it."""
    folder = tmp_path_factory.mktemp("outside")
    source = shutil.copytree(DATA / "outside", folder / "source")
    offline = ("--no-deps", "--no-index", "--no-build-isolation", "--disable-pip-version-check", "--quiet")
    subprocess.run([sys.executable, "-m", "pip", "install", *offline, "--target", folder / "site", source], check=True)
    environment = os.environ | {"PYTHONPATH": str(folder / "site")}
    return lambda *words: subprocess.run(
        [sys.executable, "-m", "chemobench", *words], env=environment, capture_output=True, text=True, check=False
    )


def test_entry_points_are_listed_and_a_bad_one_harms_no_other(with_outside_package):
    shown = with_outside_package("list", "methods").stdout
    assert "full-flow: Keep the control" in shown
    assert "stillborn: not available" in shown
    assert "smoothing: Keep the control" not in shown


def test_studies_run_side_by_side_and_one_that_stops_harms_no_other(with_outside_package, tmp_path):
    ended = with_outside_package("reproduce", "filling", "doomed", "--jobs", "2", "--out", tmp_path)
    assert ended.returncode == 1
    assert "the study doomed stopped: RuntimeError: the tank burst" in ended.stderr
    assert "The final levels" in ended.stdout
    (row,) = read_csv(tmp_path / "filling/tables/levels.csv")
    assert float(row["objective"]) == pytest.approx((1 - math.exp(-2)) / 2, rel=1e-10)
    (stored,) = read_csv(tmp_path / "results.csv")
    assert (stored["study"], stored["case"], stored["objective"]) == ("filling", "leaky", row["objective"])
    assert command("diff", tmp_path, tmp_path).out == "1 row in both runs: 0 changes, 0 regressions\n"
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert all(text in page for text in ("The final levels", "So far, so good.", "<summary>leaky"))
    assert (tmp_path / "filling/report.html").exists()


@pytest.mark.parametrize(
    ("right", "wrong", "remedy"),
    [
        ("import time", "import tmie", "line 7: the plug-in does not load: ModuleNotFoundError"),
        ('name = "hold"', "", "class Hold has no name"),
        ('name = "hold"', 'name = "smoothing"', "there already is a method named 'smoothing'"),
        ("def solve", "def resolve", "class Hold must define solve()"),
        ("(chemobench.Method)", "", "defines no subclass"),
    ],
)
@own_plugins()
def test_a_broken_plug_in_file_is_bad_input(tmp_path, right, wrong, remedy):
    (tmp_path / "mine.py").write_text(UNRULY.read_text().replace(right, wrong))
    ended = command("list", "--plugin", tmp_path / "mine.py")
    assert (ended.status, remedy in ended.err) == (2, True), ended.err


@pytest.mark.parametrize("module", ["plugins", "reports.study", "cli"])
@own_plugins()
def test_the_examples_in_the_docstrings_hold(module):
    failed, attempted = doctest.testmod(importlib.import_module(f"chemobench.{module}"))
    assert attempted and not failed


ANSWER, DOSES = Solution(OpenLoop.constant(0.3)), []


def remember(problem):
    DOSES.append(0.01 * (len(DOSES) + 1))
    return Solution(OpenLoop.constant(DOSES[-1]))


@pytest.mark.parametrize(
    ("solve", "finding"),
    [
        (lambda problem: Solution(OpenLoop.constant(0.3)), "trial conforms"),
        (lambda problem: Solution(OpenLoop.constant(0.3), claimed=9), "it claims 9"),
        (lambda problem: Solution(OpenLoop.constant(5)), "the referee rejects its control"),
        (lambda problem: ANSWER, "it returns a stored answer"),
        (remember, "keep nothing between solves"),
        (lambda problem: 1 / 0, "ZeroDivisionError"),
        (lambda problem: 0.3, "it must return Solution"),
    ],
)
def test_the_conformance_check_finds_each_breach(solve, finding):
    class Trial(Method):
        name = "trial"

        def solve(self, problem):
            return solve(problem)

    verdict = chemobench.check_method(Trial, build("biogas", **MONOD, x0=3, s0=2, horizon=2.5))
    assert finding in str(verdict)
    assert verdict.passed == (finding == "trial conforms")
