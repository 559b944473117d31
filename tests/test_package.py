"""The package as a whole: its layers, its wheel, and its two lists of dependencies."""

import ast
import os
import re
import shutil
import subprocess
import sys
import tomllib
import zipfile
from collections import defaultdict
from functools import cache
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest
from packaging.requirements import Requirement

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
FOLDERS = PROJECT["tool"]["setuptools"]["package-dir"]
PLUG_INS = ("problems", "methods", "benchmarks")
LAYERS = (  # each may import only those before it
    *("arrays", "errors", "checker", "case_cache", "inputs", "roots", "growth", "fitting", "core", "compile", "ode"),
    *("simulation", "reactors", "ocp", "grid", "search", "direct", "indirect", "referee", "certification"),
    *("plugin_imports", "plugins", "runner", "reports", "api", "cli"),
)


def installed_files():
    """Return each source file under its path in the wheel."""
    return {
        Path(*package.split("."), path.relative_to(ROOT / folder)): path
        for package, folder in FOLDERS.items()
        for path in (ROOT / folder).rglob("*")
        if path.is_file() and "__pycache__" not in path.parts
    }


@cache
def all_imports():
    return list(imports())


def imports():
    """Yield each of our modules with each of ours that it imports, as parts of names without `chemobench`."""
    for place, path in installed_files().items():
        for node in ast.walk(ast.parse(path.read_bytes())) if path.suffix == ".py" else ():
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import | ast.ImportFrom) else []
            if isinstance(node, ast.ImportFrom):
                base = resolve_name("." * node.level + (node.module or ""), ".".join(place.parent.parts))
                names = [f"{base}.{name}" for name in names]
            for name in (name for name in names if name.startswith("chemobench.")):
                yield place.with_suffix("").parts[1:], tuple(name.split(".")[1:])


def test_no_layer_of_the_engine_imports_a_higher_one_or_a_plug_in():
    engine = [(own, other) for own, other in all_imports() if own[0] not in (*PLUG_INS, "__init__", "__main__")]
    assert {own[0] for own, _ in engine} >= {"core", "runner", "cli"}
    assert [(own, other) for own, other in engine if other[0] not in LAYERS[: LAYERS.index(own[0]) + 1]] == []


def test_no_plug_in_imports_another():
    among = [(own, other) for own, other in all_imports() if own[0] in PLUG_INS and other[0] in PLUG_INS]
    assert among, "a plug-in package imports its own modules"
    assert [(own, other) for own, other in among if own[:2] != other[:2]] == []


def test_the_wheel_holds_every_module_and_data_file(tmp_path):
    source = tmp_path / "source"
    for folder in FOLDERS.values():
        shutil.copytree(ROOT / folder, source / folder, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    build = "import sys; from setuptools.build_meta import build_wheel; build_wheel(sys.argv[1])"
    subprocess.run([sys.executable, "-c", build, tmp_path], cwd=source, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert {Path(name) for name in wheel.namelist() if name.startswith("chemobench/")} == set(installed_files())
        points = wheel.read(next(name for name in wheel.namelist() if name.endswith("entry_points.txt"))).decode()
        assert "[chemobench.libraries]\nlibrary = chemobench.problems.library\n" in points
        assert "chemobench/problems/library/goddard.toml" in wheel.namelist()


def test_conda_gets_the_same_dependencies_as_pip():
    listed = re.findall(r"^  - (\S+)$", (ROOT / "environment.yml").read_text(), re.MULTILINE)
    ours = {name.replace("matplotlib-base", "matplotlib") for name in listed} - {"conda-forge", "pip", "pip:"}
    python = "python" + PROJECT["project"]["requires-python"]
    assert ours == {*PROJECT["project"]["dependencies"], python, "cyipopt"}


@pytest.mark.parametrize(
    ("python", "system", "machine", "has_wheel"),
    [
        ("3.11", "linux", "x86_64", True),
        ("3.13", "linux", "aarch64", True),
        ("3.12", "darwin", "arm64", True),
        ("3.13", "win32", "AMD64", True),
        ("3.14", "linux", "x86_64", False),
        ("3.12", "darwin", "x86_64", False),
        ("3.12", "win32", "ARM64", False),
        ("3.12", "linux", "ppc64le", False),
    ],
)
def test_the_ipopt_extra_asks_for_cyipopt_only_where_it_has_a_wheel(python, system, machine, has_wheel):
    platform = {"python_version": python, "sys_platform": system, "platform_machine": machine}
    markers = [Requirement(line).marker for line in PROJECT["project"]["optional-dependencies"]["ipopt"]]
    assert any(marker is None or marker.evaluate(platform) for marker in markers) == has_wheel


@pytest.mark.skipif(os.name != "posix" or not shutil.which("make"), reason="needs make and a shell")
@pytest.mark.parametrize(("fails_on", "carries_on"), [("*\\[ipopt*|*'import cyipopt'*", True), ("*pip*", False)])
def test_make_carries_on_without_cyipopt_but_not_without_the_rest(tmp_path, fails_on, carries_on):
    python = tmp_path / "bin" / "python"
    python.parent.mkdir()
    python.write_text(f'#!/bin/sh\ncase "$*" in {fails_on}) exit 1;; esac\n')
    python.chmod(0o755)
    command = ["make", "-s", f"PYTHON={python}", f"VENV={tmp_path}", f"{tmp_path}/.installed-dev"]
    ended = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert (ended.returncode == 0, "Carrying on without cyipopt" in ended.stdout) == (carries_on, carries_on)


def test_every_dependency_has_a_floor_that_make_floors_tries():
    printed = subprocess.run([sys.executable, ROOT / ".ci/floors.py"], check=True, capture_output=True, text=True)
    for needed in map(Requirement, PROJECT["project"]["dependencies"]):
        (floor,) = (each.version for each in needed.specifier if each.operator == ">=")
        assert f"{needed.name}=={floor}" in printed.stdout.split()


def test_no_module_imports_itself_through_others():
    """Imports inside functions and those for types count too."""
    modules = {place.with_suffix("").parts[1:] for place in installed_files() if place.suffix == ".py"}
    needs = defaultdict(set)
    for own, other in all_imports():
        needs[own].add(next(each for each in (other, other[:-1], (*other[:-1], "__init__"), None) if each in modules))
    assert len(needs) > 100
    TopologicalSorter(needs).prepare()


def test_no_builtin_is_replaced():
    sources = [path for path in installed_files().values() if path.suffix == ".py"]
    assert [path.name for path in sources if re.search(rb"import builtins|__import__", path.read_bytes())] == []
