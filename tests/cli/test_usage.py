"""What typer does for us, and what some of its releases get wrong with the current click."""

import pytest
from commands import chemobench
from typer.main import get_command

from chemobench.cli.app import app


@pytest.mark.parametrize("command", get_command(app).commands)
def test_each_command_has_help(command):
    ended = chemobench(command, "--help")
    assert ended.status == 0 and f"Usage: chemobench {command}" in ended.out


def test_a_missing_argument_is_named():
    ended = chemobench("run")
    assert ended.status == 2 and "Missing argument" in ended.err
