"""The commands, and the exit status of each way to end."""

import gc
import io
import os
import sys
from collections.abc import Sequence
from typing import Annotated

import typer

import chemobench
from chemobench.errors import InputError, SolveError

from .check_certificate import check_certificate
from .fit import fit
from .library import library
from .plugin_commands import check, listing
from .run import compare, reproduce, run
from .several_values import SeveralValues
from .stored_runs import diff, report
from .uncertainty import uncertainty

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    epilog="Exit status: 0 when every row is ok or unsupported, 1 when any is not, 2 for bad input.",
)
for command in (reproduce, run, compare, library, fit, uncertainty, report, diff, check, check_certificate):
    app.command(cls=SeveralValues if command is run else None)(command)
app.command("list")(listing)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"chemobench {chemobench.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Show the version.")] = False,
) -> None:
    """Compare optimal-control methods on bioreactor problems. Methods propose, the referee scores."""


def invoke(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status."""
    try:
        app(arguments, prog_name="chemobench")
    except SystemExit as stop:
        return int(stop.code or 0)
    except (InputError, SolveError, OSError) as error:
        from chemobench.reports.formatting import one_line

        print("error:", "\n".join(map(one_line, str(error).split("\n"))), file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    return 0


def invoke_as_program() -> int:
    """Set this process up for one command, run it, and return its exit status."""
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")  # the cores are for the workers
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    gc.set_threshold(100_000)  # imports and rows make many objects and few cycles; searching them costs a tenth
    status = invoke()
    gc.freeze()  # or the interpreter searches them all once more as it ends
    try:
        if sys.stdout:
            sys.stdout.flush()
    except OSError as error:  # or the interpreter meets it as it ends, and exits 120
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if not isinstance(error, BrokenPipeError):
            print(f"error: cannot write to stdout ({error.strerror})", file=sys.stderr)
        return status or 1
    return status
