"""chemobench diff"""

from dataclasses import astuple
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from chemobench.errors import InputError

from .options import positive_option

if TYPE_CHECKING:
    from chemobench.runner.rows import Outcome

MOST_PRINTED = 500


def diff(
    old: Annotated[Path, typer.Argument(metavar="OLD", help="The --out folder of the earlier run.")],
    new: Annotated[Path, typer.Argument(metavar="NEW", help="That of the later run.")],
    tolerance: Annotated[float, positive_option("--tolerance", "SHARE", "Objectives this close are the same.")] = 1e-9,
    slower: Annotated[
        float | None, positive_option("--slower", "FACTOR", "Count a solve this much slower as a regression.")
    ] = None,
) -> None:
    """List what changed between two runs; exit 1 on a regression."""
    from chemobench.reports.changes import changes
    from chemobench.reports.console import show
    from chemobench.reports.tables import Table
    from chemobench.reports.text import count

    (before, _), (after, unfinished) = _outcomes(old), _outcomes(new)
    found = changes(before, after, tolerance, slower)
    if found:
        caption = f"Changes from {old} to {new}" + (f" (the first {MOST_PRINTED})" * (len(found) > MOST_PRINTED))
        header = ["case", "method", "what", "old", "new", "verdict"]
        show(Table("changes", caption, header, [astuple(change) for change in found[:MOST_PRINTED]]))
    regressions = sum(change.regression for change in found)
    shared = count(len(before.keys() & after.keys()), "row")
    print(f"{shared} in both runs: {count(len(found), 'change')}, {count(regressions, 'regression')}")
    if unfinished:
        print(f"{new} is not complete: it lacks {count(unfinished, 'row')}; resume it first")
    raise typer.Exit(1 if regressions or unfinished else 0)


def _outcomes(path: Path) -> "tuple[dict[tuple[str, str], Outcome], int]":
    """Return the outcomes of a run or of a folder of studies, and how many more were planned."""
    from chemobench.reports.collection import runs_in
    from chemobench.runner.store import Store

    if path.is_file() and path.stem != "results":
        raise InputError(f"{path}: is a file; give the --out folder of a run")
    folder, planned = path.parent if path.is_file() else path, 0
    outcomes: dict[tuple[str, str], Outcome] = {}
    for each in runs_in(folder):
        prefix = "" if each == folder else f"{each.name}/"
        with Store.reading(each) as store:
            outcomes |= {(prefix + row.heading.case, row.heading.method): row.outcome for row in store.rows()}
            planned += store.planned()
    return outcomes, planned - len(outcomes)
