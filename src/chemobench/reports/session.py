"""From a checked suite to a folder of results."""

from collections.abc import Sequence
from pathlib import Path

from chemobench.runner.engine import Engine
from chemobench.runner.provenance import Family
from chemobench.runner.rows import Row
from chemobench.runner.run import Settings
from chemobench.runner.store import About, Store
from chemobench.runner.suite import Suite

from .announce import run_with_progress, say_assumptions, show_assumptions, show_results
from .console import say
from .contents import Contents
from .export import PAGE, drop_report, export_data, export_report, export_results


def run_and_report(
    suite: Suite, folder: Path, engine: Engine, settings: Settings, report: bool = True, quiet: bool = False
) -> Sequence[Row]:
    """Run a suite, print its tables unless `quiet`, write its files, and close the engine."""
    families = [Family.of(cases) for cases in suite.families.values()]
    inputs = suite.files | {file.path for file in settings.plugin_files}
    with Store.writing(folder, About(suite.name, solved_gap=suite.solved_gap), inputs) as store:
        for notice in suite.notices:
            say(notice)
        if not quiet:
            (say_assumptions if len(families) > 1 else show_assumptions)(families)
        try:
            with engine:
                run_with_progress(suite, families, store, engine, settings)
        except (KeyboardInterrupt, ConnectionError):
            say(f"stopped; the same command resumes, and `chemobench report {folder}` shows the finished rows")
            export_results(Contents.read(store))
            raise
        run = Contents.read(store)
        export_results(run)
        try:
            if not quiet:
                show_results(run)
        finally:  # even if stdout is a pipe that has been closed
            export_data(run)
            (export_report if report else drop_report)(run)
        say(f"wrote {folder / 'results.csv'}{f' and {folder / PAGE}' if report else ''}")
        return run.rows
