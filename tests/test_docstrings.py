"""All that docs/python.md calls public is documented, and the examples in its docstrings run."""

import doctest
import inspect
import re
from functools import cached_property
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
import typer
from commands import own_plugins
from pydantic import BaseModel

import chemobench
from chemobench import plugins
from chemobench.cli.app import app

PACKAGES = ["", ".api", ".cli", ".core", ".fitting", ".growth", ".referee"]
METHODS = ["hjb_fixed_point", "hjb_grid", "pmp_shooting", "singular_feedback", "smoothing"]
MODULES = [".reactors.digester_band", ".reactors.digester_equilibria"]
COMMANDS = typer.main.get_command(app).commands


def public_names():
    """Yield each public module with each of its public names."""
    for suffix in [*PACKAGES, *(f".methods.{name}" for name in METHODS)]:
        module = import_module("chemobench" + suffix)
        yield from ((module, name) for name in module.__all__)
    yield from ((import_module("chemobench.reports.study"), name) for name in ("Study", "Workspace"))
    for suffix in MODULES:  # each offers what the module of `reactors.digester` behind it defines
        module, home = import_module("chemobench" + suffix), "chemobench" + suffix.replace("_", ".", 1)
        own = [name for name, thing in vars(module).items() if getattr(thing, "__module__", "") == home]
        assert own
        yield from ((module, name) for name in getattr(module, "__all__", own) if not name.startswith("_"))


def public_objects():
    """Return each public class and function once, with the last module that offers it."""
    found = {}
    for module, name in public_names():
        thing = getattr(module, name)
        if inspect.isclass(thing) or inspect.isfunction(inspect.unwrap(thing)):
            found[thing] = pytest.param(module, thing, id=f"{module.__name__}.{name}".removeprefix("chemobench."))
    return list(found.values())


PUBLIC = public_objects()


def members(thing):
    """Return the public methods and properties that a class has from our code."""
    bases = [base for base in getattr(thing, "__mro__", ()) if base.__module__.startswith("chemobench")]
    names = {
        name for base in bases for name in vars(base) if name == "__call__" or not name.startswith(("_", "model_"))
    }
    found = {name: getattr(thing, name, None) for name in sorted(names)}
    return {name: each for name, each in found.items() if inspect.isroutine(each) or is_property(each)}


def is_property(member):
    return isinstance(member, property | cached_property)


def arguments(thing):
    """Return the arguments that a docstring must name. A field's description documents it."""
    if inspect.isclass(thing) and issubclass(thing, BaseModel):
        return [name for name, field in thing.model_fields.items() if not field.description]
    if inspect.isclass(thing) and issubclass(thing, Exception):
        return []
    return [name for name in inspect.signature(thing).parameters if name != "self" and not name.startswith("_")]


def unnamed(names, docstring):
    """Return the names that the text lacks. A name in an example alone is not explained."""
    prose = " ".join(part for part in doctest.DocTestParser().parse(docstring) if isinstance(part, str))
    return [name for name in names if not re.search(rf"\b{name}\b", prose)]


def own_docstring(thing):
    """Return the docstring, unless it is inherited or is the signature that a dataclass or a named tuple makes up."""
    text = inspect.cleandoc(thing.__doc__ or "")
    return "" if text.startswith(f"{thing.__name__}(") else text


@pytest.mark.parametrize(("module", "thing"), PUBLIC)
def test_a_docstring_names_every_argument(module, thing):
    docstring = own_docstring(thing)
    assert docstring
    assert unnamed(arguments(thing), docstring) == []
    for name, member in members(thing).items():
        text = inspect.getdoc(member)  # a method that overrides another has its docstring
        if is_property(member):
            described = " ".join(base.__doc__ or "" for base in thing.__mro__ if name in vars(base))
            assert text or re.search(rf"\b{name}\b", described), f"{name} is not described"
        else:
            assert text, f"{name} has no docstring"
            assert unnamed(arguments(member), text) == [], name


@pytest.mark.parametrize(("module", "thing"), PUBLIC)
@own_plugins()
def test_a_docstring_has_an_example_that_runs(module, thing, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = vars(inspect.getmodule(thing)) | vars(module) | {"chemobench": chemobench, "np": np}
    setup = inspect.getmodule(thing).__doc__ if module.__name__.endswith(tuple(MODULES)) else ""
    texts = [own_docstring(thing), *(inspect.getdoc(member) or "" for member in members(thing).values())]
    assert doctest.DocTestParser().get_examples("\n\n".join(texts))
    test = doctest.DocTestParser().get_doctest("\n\n".join([setup, *texts]), names, thing.__name__, None, None)
    report = []
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    assert not runner.run(test, out=report.append).failed, "".join(report)


@pytest.mark.parametrize(("kind", "name"), [(kind, name) for kind in plugins.GROUPS for name in plugins.names(kind)])
def test_a_plug_in_describes_itself_and_its_keys(kind, name):
    plugin = plugins.load(kind, name)
    if kind == "study":
        assert plugin.summary
    else:
        assert own_docstring(plugin).partition("\n")[0].endswith("."), "`chemobench list` prints the first line"
        assert arguments(plugin) == []


@pytest.mark.parametrize("name", COMMANDS)
def test_a_command_describes_itself_and_its_flags(name):
    assert COMMANDS[name].help
    assert [each.name for each in COMMANDS[name].params if not (each.help or each.hidden)] == []


def test_every_column_of_the_results_is_described():
    page = (Path(__file__).parents[1] / "docs/running.md").read_text(encoding="utf-8")
    assert [name for name in chemobench.compare([]) if f"`{name}`" not in page] == []
