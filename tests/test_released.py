"""The two promises: all that a release offered is still there, and the run that it stored opens whole.

Never write the files of a release again. A later release gets a folder of its own.
"""

import inspect
import json
import pkgutil
import re
import shutil
import sqlite3
import struct
from contextlib import closing

import pytest
import typer
from commands import DATA, chemobench, read_csv

from chemobench import plugins
from chemobench.api import compare
from chemobench.cli.app import app
from chemobench.runner.store.stored_run import Store

RELEASE = DATA / "release-115aad4"
COMMANDS = typer.main.get_command(app).commands
KINDS = {group.removeprefix("chemobench."): kind for kind, group in plugins.GROUPS.items()}


def find(name):
    """Return a module's attribute or a class's member. Of a method, return the function with its `self` or `cls`."""
    place, _, key = name.rpartition(".")
    owner = pkgutil.resolve_name(place)
    if inspect.isclass(owner) and key in getattr(owner, "model_fields", ()):
        return None
    found = getattr(owner, key)
    return getattr(found, "__func__", found)


def is_offered(line):
    """Check one line of surface.txt: a flag, a plug-in or its key, a name, or an argument with its place or default."""
    match line.split():
        case ["command", name, flag]:
            return any(flag in (*each.opts, *each.secondary_opts) for each in COMMANDS[name].params)
        case [group, name] if group in KINDS:
            return name in plugins.names(KINDS[group])
        case [group, name, "key", key]:
            fields = plugins.load(KINDS[group], name).model_fields
            return key in (field.alias or own for own, field in fields.items())
    name, argument, place, optional = re.fullmatch(r"([\w.]+)(?:\((\w+)\))?(?: at (\d+))?( optional)?", line).groups()
    found = find(name)
    if argument is None:
        return True
    parameters = inspect.signature(found).parameters
    parameter = parameters[argument]
    if place:
        return parameter.kind is parameter.POSITIONAL_OR_KEYWORD and list(parameters).index(argument) == int(place)
    return not optional or parameter.default is not parameter.empty


def gone(lines):
    def offered(line):
        try:
            return is_offered(line)
        except (AttributeError, ImportError, KeyError):
            return False

    return [line for line in lines if not offered(line)]


def test_every_released_name_argument_flag_and_key_is_still_there():
    assert gone((RELEASE / "surface.txt").read_text(encoding="utf-8").splitlines()) == []


def test_the_check_notices_each_kind_of_loss():
    never = ["chemobench.nothing", "chemobench.nowhere.solve", "chemobench.Result.nothing", "chemobench.solve(speed)"]
    never += ["chemobench.solve(method) at 0", "chemobench.solve(repeats) at 2", "chemobench.solve(method) optional"]
    never += ["command run --nothing", "command nothing --out", "methods nothing", "problems biogas key nothing"]
    assert gone(never) == never


def test_the_released_suite_still_gives_the_released_columns_in_their_order():
    released = read_csv(RELEASE / "results.csv")
    frame = compare(RELEASE / "suite.toml", "hjb-fixed-point")
    fixed = list(released[0])[: list(released[0]).index("x0")]
    assert list(frame)[: len(fixed)] == fixed
    assert [name for name in frame if name in released[0]] == list(released[0])
    assert frame.objective[0] == pytest.approx(float(released[0]["objective"]), rel=1e-10)


@pytest.fixture(scope="module")
def reported(tmp_path_factory):
    folder = tmp_path_factory.mktemp("released")
    shutil.copy(RELEASE / "results.sqlite", folder)
    assert chemobench("report", folder).status == 1  # one of its rows failed
    return folder


def stored(query):
    """Read the released file with none of our code."""
    with closing(sqlite3.connect(f"{(RELEASE / 'results.sqlite').as_uri()}?immutable=1", uri=True)) as connection:
        return connection.execute(query).fetchall()


def test_the_released_run_gives_every_row_and_value_and_is_not_modified(reported):
    released, rebuilt = read_csv(RELEASE / "results.csv"), read_csv(reported / "results.csv")
    assert [[cell for cell in row.items() if cell[0] in released[0]] for row in rebuilt] == [
        list(row.items()) for row in released
    ]
    assert [row["gap_from"] for row in rebuilt] == ["best row"] * 2 + ["reference"] * 2 + ["itself", "", ""]
    assert {row[name] for row in rebuilt for name in ("online_s", "replay_error")} == {""}
    page = (reported / "report.html").read_text(encoding="utf-8")
    assert all(row["case"] in page and row["method"] in page for row in released)
    assert "7 rows in both runs: 0 changes" in chemobench("diff", reported, reported).out
    assert (reported / "results.sqlite").read_bytes() == (RELEASE / "results.sqlite").read_bytes()


def test_the_released_run_gives_every_trace(reported):
    traces = stored("SELECT case_name, method, trace_names, trace FROM result WHERE trace IS NOT NULL")
    exported = [read_csv(path) for path in reported.glob("trajectories/*/*.csv")]
    exported = [[{name: float(cell) for name, cell in line.items()} for line in lines] for lines in exported]
    assert len(traces) == len(exported) == 5
    with Store.reading(reported) as store:
        for case, method, text, blob in traces:
            layout = json.loads(text)
            samples = [list(sample) for sample in struct.iter_unpack(f"<{layout['width']}d", blob)]
            names = ["t", *layout["states"], *layout["controls"]]
            assert store.trace(case, method).values.tolist() == samples
            assert [dict(zip(names, sample, strict=False)) for sample in samples] in exported


def test_the_released_run_gives_its_provenance(reported):
    runs, suite = (
        [json.loads(text) for (text,) in stored(query)]
        for query in ("SELECT provenance FROM run", "SELECT description FROM family ORDER BY position")
    )
    assert json.loads((reported / "provenance.json").read_text()) == {"runs": runs, "suite": suite}
    assert runs[0]["versions"] in (reported / "report.html").read_text(encoding="utf-8")
