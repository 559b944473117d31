"""chemobench compare"""

from pathlib import Path
from typing import Annotated

import typer

from .options import (
    Fresh,
    Growth,
    Jobs,
    Law,
    Methods,
    More,
    Out,
    Plugins,
    Repeats,
    Report,
    Series,
    Settings,
    Timeout,
    settings_and_methods,
)


def compare(
    problem: Annotated[str, typer.Argument(metavar="PROBLEM", help="A problem's name, as `list` shows it.")],
    more: More = None,
    growth: Growth = None,
    law: Law = None,
    series: Series = None,
    settings: Settings = None,
    methods: Methods = None,
    out: Out = None,
    jobs: Jobs = 1,
    timeout: Timeout = None,
    repeats: Repeats = None,
    fresh: Fresh = False,
    plugin: Plugins = None,
    report: Report = True,
) -> None:
    """Compare methods on one problem, with no suite file.

    Keys that are left out take the problem's example values. One --set or --method may be followed by several values.
    """
    from chemobench.runner.engine import open_engine

    with open_engine(jobs, timeout) as engine:
        from chemobench.reports.session import run_and_report
        from chemobench.reports.text import file_name
        from chemobench.runner import run

        from .one_case import one_case_suite

        how = run.Settings(timeout, repeats, fresh, run.load_plugins(plugin))
        suite = one_case_suite(
            problem, growth, {"law": law, "series": series}, *settings_and_methods(settings, methods, more)
        )
        finished = run_and_report(suite, out or Path("out", file_name(f"compare-{problem}")), engine, how, report)
    raise typer.Exit(0 if all(row.outcome.acceptable for row in finished) else 1)
