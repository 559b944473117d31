"""Ctrl-C and SIGTERM at the moments when Python cannot simply raise them."""

import subprocess
import sys

import pytest
from commands import PATIENCE

# The command, with some code run as it imports its first library, and a long job in place of its own work.
PROGRAM = """
import gc, signal, sys, time, traceback

signal.signal(signal.SIGINT, signal.default_int_handler)

def press():
    signal.raise_signal(signal.{cue})

def as_a_native_module():
    try:
        press()
    except KeyboardInterrupt:
        traceback.print_exc()
        raise ImportError("failed to import") from None

class Finaliser:
    def __del__(self):
        press()

def in_a_finaliser_afterwards():
    doomed.append(Finaliser())

def work(*limits):
    doomed.clear()
    for _ in range(1000):
        time.sleep(0.01)
    print("it went on")

def twice_in_an_endless_import():
    sys.modules["chemobench.cli.interrupts"].IMPORT_SECONDS = 0.05
    press()
    time.sleep(0.1)
    press()
    time.sleep(300)

class Hook:
    def find_spec(self, name, *where):
        if name == "typer":
            {moment}()

doomed, gc.set_threshold = [], work
sys.meta_path.insert(0, Hook())
from chemobench.cli import main
main()
"""


@pytest.mark.parametrize(
    ("cue", "moment"),
    [
        ("SIGINT", "press"),
        ("SIGTERM", "press"),
        ("SIGINT", "as_a_native_module"),
        ("SIGINT", "in_a_finaliser_afterwards"),
        ("SIGINT", "twice_in_an_endless_import"),
    ],
)
def test_an_early_interrupt_stops_the_command_with_no_traceback(cue, moment):
    command = [sys.executable, "-c", PROGRAM.format(cue=cue, moment=moment), "list"]
    ended = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE, check=False)
    assert (ended.returncode, ended.stdout, ended.stderr.strip()) == (130, "", "")
