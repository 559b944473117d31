"""The stopwatch sets imports aside, and leaves each module as a plain import would."""

import builtins
import importlib
import importlib.resources
import importlib.util
import pickle
import pkgutil
import sys
from importlib.machinery import EXTENSION_SUFFIXES, ExtensionFileLoader, NamespaceLoader, SourceFileLoader
from zipfile import ZipFile
from zipimport import zipimporter

import pytest

from chemobench.runner.timing.stopwatch import Stopwatch

SECONDS = 0.05
BUSY = f"import time\nend = time.process_time() + {SECONDS}\nwhile time.process_time() < end: pass"
FILES = {
    "late_busy.py": BUSY,
    "late_broken.py": "1 / 0",
    "late_package/__init__.py": "SEEN = type(__loader__), type(__spec__.loader)\nclass Gain: pass",
    "late_package/table.txt": "0.25",
    "late_namespace/busy.py": BUSY,
    "late_namespace/table.txt": "0.5",
}


@pytest.fixture(autouse=True)
def libraries(tmp_path, monkeypatch):
    for name, text in FILES.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    with ZipFile(tmp_path / "library.zip", "w") as archive:
        archive.writestr("late_zipped.py", BUSY)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.syspath_prepend(tmp_path / "library.zip")
    yield
    for name in [name for name in sys.modules if name.startswith("late_")]:
        del sys.modules[name]


def loaders(module):
    return type(module.__loader__), type(module.__spec__.loader)


@pytest.mark.parametrize("load", [__import__, importlib.import_module])
@pytest.mark.parametrize(
    ("name", "loader"),
    [("late_busy", SourceFileLoader), ("late_namespace.busy", SourceFileLoader), ("late_zipped", zipimporter)],
)
def test_an_import_is_one_off_work(load, name, loader):
    with Stopwatch() as watch:
        before = watch.read()
        load(name)
        after = watch.read()
    assert after.since(before) < SECONDS / 2 < after.one_off - before.one_off
    assert loaders(sys.modules[name]) == (loader, loader)


def test_a_package_has_its_own_loader_its_resources_and_classes_that_pickle():
    with Stopwatch():
        assert pkgutil.get_data("late_package", "table.txt") == b"0.25"
        package, namespace = map(importlib.import_module, ("late_package", "late_namespace"))
        importlib.reload(package)
    assert package.SEEN == loaders(package) == (SourceFileLoader, SourceFileLoader)
    assert loaders(namespace) == (NamespaceLoader, NamespaceLoader)
    assert [(importlib.resources.files(each) / "table.txt").read_text() for each in (package, namespace)] == [
        "0.25",
        "0.5",
    ]
    assert isinstance(pickle.loads(pickle.dumps(package.Gain())), package.Gain)
    assert pickle.loads(pickle.dumps(package.__spec__)) == package.__spec__


def test_an_extension_module_loads(monkeypatch):
    monkeypatch.delitem(sys.modules, "cmath", raising=False)
    if not importlib.util.find_spec("cmath").origin.endswith(tuple(EXTENSION_SUFFIXES)):
        pytest.skip("cmath is built into this interpreter")
    with Stopwatch():
        import cmath
    assert (cmath.sqrt(-1), loaders(cmath)) == (1j, (ExtensionFileLoader, ExtensionFileLoader))


def test_a_lazy_import_is_set_aside_when_it_happens():
    with Stopwatch() as watch:
        spec = importlib.util.find_spec("late_busy")
        spec.loader = importlib.util.LazyLoader(spec.loader)
        module = sys.modules["late_busy"] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        assert module.end
    assert watch.read().one_off > SECONDS / 2
    assert loaders(module) == (SourceFileLoader, SourceFileLoader)


@pytest.mark.parametrize(("name", "error"), [("late_absent", ModuleNotFoundError), ("late_broken", ZeroDivisionError)])
def test_the_clock_runs_on_after_an_import_fails(name, error):
    told = []
    with Stopwatch(told.append), pytest.raises(error):
        importlib.import_module(name)
    assert told and told == ["pause", "resume"] * (len(told) // 2)


def test_nested_stopwatches_both_notice_and_leave_nothing_behind():
    plain_import, finders = builtins.__import__, list(sys.meta_path)
    with Stopwatch() as outer, Stopwatch() as inner:
        assert builtins.__import__ is plain_import
        module = importlib.import_module("late_busy")
    assert min(outer.read().one_off, inner.read().one_off) > SECONDS / 2
    assert (loaders(module), sys.meta_path) == ((SourceFileLoader, SourceFileLoader), finders)
