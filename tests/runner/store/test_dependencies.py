"""What a row depends on: libraries, source, the modules beside a plug-in, and the files that it names."""

import shutil
import sys
from dataclasses import replace
from pathlib import Path

import pytest
from commands import LEAN_START, own_plugins, read_csv, without_workers, write_suite

from chemobench.plugins import load_plugins
from chemobench.runner.job import Job
from chemobench.runner.store.fingerprint import Code, code_of, file_digests
from chemobench.runner.suite.reader import read_suite

PLUGIN = """
from pathlib import Path
from chemobench import Method, OpenLoop, Solution
from chemobench.problems.biogas import Biogas

class Mine(Method):
    name = "mine"
    table: str = "level.txt"

    def required_files(self):
        return [self.table]

    def solve(self, problem):
        from doses.units import scale
        return Solution(OpenLoop.constant(scale() * float(Path(self.table).read_text())))

class Plant(Biogas):
    name = "plant"

    def required_files(self):
        return [Path(__file__).with_name("plant.txt")]
"""
FILES = {
    "own/mine.py": PLUGIN,
    "own/doses/units.py": "from importlib import import_module\nscale = lambda: import_module('factor').VALUE",
    "own/factor.py": "VALUE = 1.0",
    "own/unused.py": "",
    "own/plant.txt": "first",
    "level.txt": "0.25",
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text(text)
    with own_plugins():
        yield
    for name in ("doses", "doses.units", "factor"):
        sys.modules.pop(name, None)


def run(methods='["mine"]', *flags, **suite):
    path = write_suite(".", methods, **suite)
    return without_workers("run", path, "--plugin", "own/mine.py", *flags, "--out", "out", "--no-report")


def job_of(method):
    files = load_plugins(["own/mine.py"])
    (case,) = read_suite(write_suite(".", f'["{method}"]')).cases
    digests = file_digests(case.problem, case.keys, case.entries[0])
    return Job(case.name, case.problem, case.keys, case.entries[0], "", plugin_files=files, files=digests)


def outcome_of(job):
    return job.run(lambda signal: None)


def test_a_changed_file_or_module_solves_again_the_rows_that_depend_on_it():
    cases = LEAN_START + LEAN_START.replace('"lean"', '"own"').replace('"biogas"', '"plant"')

    def solved_after(name, text):
        Path(name).write_text(text)
        ended, solved = run('["mine", "hjb-fixed-point"]', cases=cases)
        assert ended.status == 0, ended.err
        return sorted(solved)

    def level():
        return float(read_csv("out/trajectories/lean/mine.csv")[0]["D"])

    assert len(solved_after("own/unused.py", "")) == 4
    assert solved_after("own/unused.py", "changed = True") == solved_after("level.txt", "0.25") == []
    assert (solved_after("level.txt", "0.50"), level()) == ([("lean", "mine"), ("own", "mine")], 0.5)
    assert solved_after("own/plant.txt", "other") == [("own", "hjb-fixed-point"), ("own", "mine")]
    assert ("lean", "mine") in solved_after("own/factor.py", "VALUE = 0.5")
    assert level() == 0.25


@pytest.mark.parametrize(
    ("named", "remedy"),
    [("['absent.txt']", "absent.txt, which cannot be read"), ("'own'", "name each file"), ("None", "list of paths")],
)
def test_a_wrong_required_file_is_bad_input(named, remedy):
    Path("own/mine.py").write_text(PLUGIN.replace("[self.table]", named))
    ended, solved = run()
    assert (ended.status, solved) == (2, [])
    assert "the method 'mine'" in ended.err
    assert remedy in ended.err


def test_a_worker_says_which_required_file_it_lacks_or_finds_changed():
    job = job_of("mine")
    assert outcome_of(job).status == "ok"
    Path("level.txt").write_text("0.3")
    assert "level.txt, which differs" in outcome_of(job).message
    Path("level.txt").unlink()
    assert all(text in outcome_of(job).message for text in ("level.txt, which cannot be read", "not sent to a cluster"))


def test_modules_that_are_imported_late_travel_too():
    job = job_of("mine")
    shutil.rmtree("own")
    assert outcome_of(job).status == "ok"


def test_a_file_beside_a_plug_in_does_not_hide_an_installed_library():
    Path("own/numpy.py").write_text("raise SystemExit")
    Path("own/mine.py").write_text("import numpy\n" + PLUGIN)
    (file,) = load_plugins(["own/mine.py"])
    assert [each.module for each in file.imported_modules] == ["doses", "doses.units", "factor"]


def test_two_plug_ins_cannot_have_different_modules_of_one_name():
    shutil.copytree("own", "other")
    Path("other/factor.py").write_text("VALUE = 2.0")
    ended, _ = run('["mine"]', "--plugin", "other/mine.py")
    assert (ended.status, "both imported as 'factor'" in ended.err) == (2, True)


def test_a_syntax_error_beside_a_plug_in_is_bad_input():
    Path("own/factor.py").write_text("VALUE = = 1")
    Path("own/mine.py").write_text("import factor\n" + PLUGIN)
    ended, _ = run()
    assert (ended.status, "factor.py, line 1" in ended.err) == (2, True)


@pytest.mark.parametrize(
    ("line", "used"),
    [
        ("# cyipopt", set()),
        ("import pyomo.environ", {"pyomo"}),
        ("SolverFactory('cyipopt')", {"cyipopt", "cyipopt-wheels"}),
        ("from chemobench.methods import pyomo_collocation", {"pyomo", "cyipopt", "cyipopt-wheels"}),
        ("chemobench.method('pyomo-collocation')", {"pyomo", "cyipopt", "cyipopt-wheels"}),
    ],
)
def test_a_row_depends_only_on_the_libraries_that_its_method_uses(line, used):
    Path("own/factor.py").write_text(f"def later():\n    {line}\n    return")
    load_plugins(["own/mine.py"])
    assert code_of("biogas", "mine").libraries.keys() == {"casadi", "numpy", "scipy", "numba"} | used


def test_a_worker_names_the_libraries_and_the_source_that_differ():
    here = code_of("biogas", "pyomo-collocation")
    bridge = "chemobench/methods/pyomo_collocation/bridge.py"
    there = Code({**here.libraries, "numpy": "0.1", "pyomo": None}, {**here.sources, bridge: "edited"})
    outcome = outcome_of(replace(job_of("pyomo-collocation"), code=there))
    assert bridge in here.sources
    assert outcome.status == "failed"
    assert outcome.message.startswith(
        f"numpy is 0.1 in the run and {here.libraries['numpy']} on the worker; "
        f"pyomo is absent in the run and {here.libraries['pyomo']} on the worker; the source differs in {bridge};"
    )
