"""chemobench reproduce"""

from pathlib import Path
from typing import Annotated

import typer

from .options import MAX_JOBS, Fresh

_OUT = Path("out")
_MOST_JOBS = 6  # unless asked: each takes a few hundred megabytes


def reproduce(
    studies: Annotated[list[str] | None, typer.Argument(metavar="[STUDY]...", help="By default, all.")] = None,
    out: Annotated[Path, typer.Option("--out", "-o", metavar="DIR", help="Each study goes in DIR/STUDY.")] = _OUT,
    jobs: Annotated[
        int | None, typer.Option("--jobs", "-j", metavar="N", min=1, max=MAX_JOBS, help="By default, up to six cores.")
    ] = None,
    fresh: Fresh = False,
) -> None:
    """Reproduce the papers' tables and figures."""
    from chemobench import plugins
    from chemobench.reports.studies import reproduce_all
    from chemobench.runner.provenance import usable_cores

    names = list(dict.fromkeys(studies or plugins.names("study")))
    raise typer.Exit(0 if reproduce_all(names, out, jobs or min(usable_cores(), _MOST_JOBS), fresh) else 1)
