"""chemobench run"""

from pathlib import Path
from typing import Annotated

import typer

from .options import Fresh, Jobs, Out, Plugins, Repeats, Report, Timeout


def run(
    suite: Annotated[Path, typer.Argument(metavar="SUITE.toml", help="The cases and methods.")],
    out: Out = None,
    jobs: Jobs = 1,
    timeout: Timeout = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on a dask.distributed cluster.")] = None,
    repeats: Repeats = None,
    fresh: Fresh = False,
    plugin: Plugins = None,
    report: Report = True,
) -> None:
    """Run a suite file, or resume its run."""
    from chemobench.runner.engine import open_engine

    with open_engine(jobs, timeout, scheduler) as engine:
        from chemobench.reports.session import run_and_report
        from chemobench.reports.text import file_name
        from chemobench.runner.run import Settings, load_plugins
        from chemobench.runner.suite_file import read_suite

        settings = Settings(timeout, repeats, fresh, load_plugins(plugin))
        folder = out or Path("out", file_name(suite.stem))
        finished = run_and_report(read_suite(suite), folder, engine, settings, report)
    raise typer.Exit(0 if all(row.outcome.acceptable for row in finished) else 1)
