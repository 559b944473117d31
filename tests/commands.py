"""Run the command line in the test's own process."""

import csv
import io
import sys
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

from chemobench import plugins
from chemobench.cli.app import invoke


@dataclass(frozen=True)
class Ended:
    status: int
    out: str
    err: str


def chemobench(*words):
    with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as err:
        status = invoke([str(word) for word in words])
    return Ended(status, out.getvalue(), err.getvalue())


def read_csv(path):
    with Path(path).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


@contextmanager
def own_plugins():
    """Forget the plug-ins that a test registers, as the end of a command's process would."""
    blank = {kind: {} for kind in plugins.GROUPS}
    with mock.patch.dict(plugins._registered, blank), mock.patch.object(sys, "path", list(sys.path)):
        yield
