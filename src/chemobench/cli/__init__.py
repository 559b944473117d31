"""The command line. Each command imports its machinery only when it runs, so that --help answers at once."""

import sys

from .interrupts import run_interruptibly

__all__ = ["main"]


def main() -> None:
    """Run the `chemobench` command on the arguments in `sys.argv`, and exit with its status.

    >>> import subprocess
    >>> subprocess.check_output([sys.executable, "-c", "from chemobench.cli import main; main()", "--version"])[:10]
    b'chemobench'
    """
    sys.exit(run_interruptibly(_command))


def _command() -> int:
    from .app import invoke_as_program  # only now, when Ctrl-C is handled

    return invoke_as_program()
