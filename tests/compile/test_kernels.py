"""The cache of machine code never gives old code, and never fails a run."""

import errno
import importlib
import os
import subprocess
import sys
from pathlib import Path

import pytest
from commands import OPTIMUM

from chemobench.compile import kernel_cache
from chemobench.compile.kernel_digest import kernel_digest
from chemobench.ode.integrate import integrate

SOURCES = {
    "base": "FACTOR = 2.0",
    "table": "import numpy as np\nfrom .base import FACTOR\nWEIGHTS = np.array([FACTOR])",
    "settings": "OFFSET = 100.0",
    "shapes": "from typing import NamedTuple\nclass Pair(NamedTuple):\n    first: float\n    second: float",
    "inner": """
from chemobench.compile.kernels import leaf_kernel
from .table import WEIGHTS
@leaf_kernel
def weigh(x): return WEIGHTS[0] * x
""",
    "outer": """
from chemobench.compile.kernels import kernel
from . import report, settings
from .inner import weigh
@kernel
def total(pair): return weigh(pair.first) + settings.OFFSET
""",
    "report": "TITLE = 'Results'",
    "main": "from .outer import total\nfrom .shapes import Pair\nvalue = total(Pair(3.0, 5.0))",
}


class Package:
    """Kernels in a package of their own. Each run imports it anew, as a new process would."""

    def __init__(self, folder):
        self.folder, self.cache = folder / folder.name, folder / "cache"
        self.folder.mkdir()
        for name, text in SOURCES.items():
            (self.folder / f"{name}.py").write_text(text)

    def edit(self, old, new):
        for path in self.folder.glob("*.py"):
            path.write_text(path.read_text().replace(old, new))

    def run(self):
        """Return the result, and whether its kernel came from the cache."""
        try:
            main = importlib.import_module(f"{self.folder.name}.main")
            return main.value, bool(main.total.stats.cache_hits)
        finally:
            for name in [name for name in sys.modules if name.partition(".")[0] == self.folder.name]:
                del sys.modules[name]


@pytest.fixture
def package(tmp_path, monkeypatch):
    made = Package(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(kernel_cache, "_cache_root", lambda: made.cache)
    return made


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        pytest.param("2.0", "4.0", 112, id="a constant behind two imports and a call"),
        pytest.param("100.0", "200.0", 206, id="an attribute of a module"),
        pytest.param("* x", "+ x", 105, id="a kernel that is called"),
        pytest.param("Pair", "Couple", 106, id="the name of a class"),
        pytest.param("first: float\n    second", "second: float\n    first", 110, id="the order of fields"),
    ],
)
def test_an_edit_that_a_kernel_can_see_compiles_it_anew(package, old, new, expected):
    assert package.run() == (106, False)
    package.edit(old, new)
    assert package.run() == (expected, False)


def test_other_edits_do_not_but_another_processor_does(package, monkeypatch):
    package.run()
    package.edit("Results", "Findings")
    package.edit("@kernel", "# A comment.\n@kernel")
    assert package.run() == (106, True)
    monkeypatch.setattr("numba.core.codegen.CPUCodegen.magic_tuple", lambda self: ("another", "processor", ""))
    assert package.run() == (106, False)


@pytest.mark.parametrize("damage", [lambda raw: raw[:100], lambda raw: raw.replace(b"\0" * 8, b"\1" * 8, 1)])
def test_a_damaged_file_is_replaced(package, damage):
    package.run()
    for path in package.cache.iterdir():
        path.write_bytes(damage(path.read_bytes()))
    assert [package.run(), package.run()] == [(106, False), (106, True)]


def test_a_full_disk_means_no_cache(package, monkeypatch):
    def fill(path, content):
        path.touch()
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(Path, "write_bytes", fill)
    assert package.run() == (106, False)
    assert list(package.cache.iterdir()) == []


def test_the_files_that_were_used_longest_ago_make_room(package, monkeypatch):
    package.run()
    (used,), (unused,) = package.cache.glob("total-*"), package.cache.glob("weigh-*")
    (foreign := package.cache / "notes.txt").write_text("not a kernel")
    for age, path in enumerate((foreign, used, unused)):
        os.utime(path, (age, age))
    assert package.run() == (106, True)
    monkeypatch.setattr(kernel_cache, "MAX_BYTES", used.stat().st_size)
    package.edit("weigh(pair.first)", "pair.first")
    package.run()
    assert [path.exists() for path in (foreign, used, unused)] == [True, True, False]


def python(script, **variables):
    environment = os.environ | variables | {"PYTHONPATH": str(Path(__file__).parents[1])}
    ended = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, text=True)
    assert (ended.returncode, ended.stderr) == (0, "")
    return ended.stdout.split()


def test_another_process_finds_the_same_machine_code():
    script = """
from chemobench.ode.integrate import integrate
from chemobench.compile.kernel_digest import kernel_digest
print(kernel_digest(integrate, ()))
"""
    assert python(script, PYTHONHASHSEED="1") == [kernel_digest(integrate, ())]


def test_a_case_is_solved_with_the_compiler_turned_off():
    script = """
import casadi as ca
from cases import known, solved
from chemobench.compile.tape import Tape
x = ca.SX.sym("x")
for native in False, True:
    print(*Tape.record([x], [ca.log(x), ca.exp(-1000 * x), 1 / (x + 1), 2 * x], native)(-1))
print(solved(known("biogas")["monod-3-2"].problem(), "hjb-fixed-point").verdict.objective)
"""
    *outputs, objective = python(script, NUMBA_DISABLE_JIT="1")
    assert outputs == 2 * ["nan", "inf", "inf", "-2.0"]
    assert float(objective) == pytest.approx(OPTIMUM, rel=1e-9)


@pytest.mark.skipif(os.name != "posix", reason="needs an interval timer")
def test_ctrl_c_in_a_kernel_with_a_named_result_is_raised():
    script = """
import signal
import casadi as ca
import numpy as np
from chemobench.compile.tape import Tape
from chemobench.ode.integrate import Options, integrate
t, y = ca.SX.sym("t"), ca.SX.sym("y", 2)
spring, options = Tape.record([t, y], [y[1], -y[0]]), Options(1e-12, np.ones(2), 0.1, max_steps=100_000)
integrate(spring, np.ones(2), 0.0, 1.0, options)
signal.signal(signal.SIGVTALRM, signal.default_int_handler)
try:
    signal.setitimer(signal.ITIMER_VIRTUAL, 0.01)
    while True:
        integrate(spring, np.ones(2), 0.0, 1e9, options)
except KeyboardInterrupt:
    print("interrupted")
"""
    assert python(script) == ["interrupted"]
