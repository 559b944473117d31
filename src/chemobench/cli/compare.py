"""chemobench compare"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from .options import Fresh, Growth, Jobs, Methods, Out, Plugins, Repeats, Report, Settings, Timeout

if TYPE_CHECKING:
    from chemobench.runner.suite import Suite


def compare(
    problem: Annotated[str, typer.Argument(metavar="PROBLEM", help="A problem's name, as `list` shows it.")],
    more: Annotated[list[str] | None, typer.Argument(hidden=True, metavar="[VALUE]...")] = None,
    growth: Growth = None,
    law: Annotated[str | None, typer.Option(metavar="NAME", help="The law to fit to a file of rates.")] = None,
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

        how = run.Settings(timeout, repeats, fresh, run.load_plugins(plugin))
        assignments = [word for word in more or () if "=" in word and not word.startswith("{")]
        settings = [*(settings or ()), *assignments, *([f"growth.law={law}"] if law else ())]
        methods = [*(methods or ()), *(word for word in more or () if word not in assignments)]
        suite = suite_of(problem, growth, settings, methods)
        finished = run_and_report(suite, out or Path("out", file_name(f"compare-{problem}")), engine, how, report)
    raise typer.Exit(0 if all(row.outcome.acceptable for row in finished) else 1)


def suite_of(problem: str, growth: str | None, settings: list[str] | None, methods: list[str] | None) -> "Suite":
    """Return the suite that the command line describes, and say what was assumed."""
    from .one_case import one_case_suite

    return one_case_suite(problem, growth, settings or [], methods or [])
