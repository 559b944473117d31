"""The commands that read stored runs: report and diff."""

import os
from pathlib import Path
from typing import Annotated

import typer

from .options import Report, positive_option

MAX_PRINTED = 500


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The --out folder of `run`, `compare` or `reproduce`.")],
    cases: Annotated[
        list[str] | None,
        typer.Option("--case", metavar="PATTERN", help="Save figure files of these cases; '*' is all."),
    ] = None,
    gap: Annotated[float | None, positive_option("--gap", "GAP", "The largest gap that counts as solved.")] = None,
    pages: Report = True,
) -> None:
    """Rebuild the tables and report.html from stored results.

    It solves nothing, and also shows a run that was stopped or is still going.
    """
    from chemobench.reports.console import say
    from chemobench.reports.output_files import export_data, export_report, matching_cases
    from chemobench.reports.run_and_report import show_results
    from chemobench.reports.stored_results import StoredResults
    from chemobench.reports.studies.collection import check_collection, export_collection, runs_in
    from chemobench.runner.store.stored_run import Store

    runs, acceptable = runs_in(folder), True
    if runs != [folder]:
        check_collection(folder)
    for each in runs:
        with Store.reading(each) as store:
            run = StoredResults(store, gap)
            chosen = matching_cases(run, cases, required=len(runs) == 1) if cases else None
            show_results(run)  # first, for the disk may still be full
            acceptable &= run.acceptable
            if not os.access(each, os.W_OK):
                say(f"{each} is read-only, so no file is written; for the files, report on a copy of the folder")
                continue
            export_data(run)
            say(f"wrote {export_report(run, chosen) if pages else each / 'results.csv'}")
    if pages and runs != [folder] and os.access(folder, os.W_OK):
        say(f"wrote {export_collection(folder, gap)}")
    raise typer.Exit(0 if acceptable else 1)


def diff(
    old: Annotated[Path, typer.Argument(metavar="OLD", help="The --out folder of the earlier run.")],
    new: Annotated[Path, typer.Argument(metavar="NEW", help="That of the later run.")],
    tolerance: Annotated[
        float, positive_option("--tolerance", "FRACTION", "Objectives this close are the same.")
    ] = 1e-9,
    slower: Annotated[
        float | None, positive_option("--slower", "FACTOR", "Count a solve this much slower as a regression.")
    ] = None,
) -> None:
    """List what changed between two runs; exit 1 on a regression."""
    from chemobench.reports.console import show
    from chemobench.reports.formatting import count
    from chemobench.reports.studies.collection import read_outcomes
    from chemobench.reports.tables.changes import Change, changes
    from chemobench.reports.tables.table import Table

    before, (after, unfinished) = read_outcomes(old).finished, read_outcomes(new)
    found = changes(before, after, tolerance, slower)
    if found:
        caption = f"Changes from {old} to {new}" + (f" (the first {MAX_PRINTED})" * (len(found) > MAX_PRINTED))
        show(Table("changes", caption, Change._fields, found[:MAX_PRINTED]))
    regressions = sum(change.regression for change in found)
    shared = count(len(before.keys() & after.keys()), "row")
    print(f"{shared} in both runs: {count(len(found), 'change')}, {count(regressions, 'regression')}")
    if unfinished:
        print(f"{new} is not complete: it lacks {count(unfinished, 'row')}; resume it first")
    raise typer.Exit(1 if regressions or unfinished else 0)
