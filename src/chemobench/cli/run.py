"""The commands that solve and store rows: run, compare and reproduce."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from . import options

_OUT = Path("out")
_JOBS = "By default, up to six cores."
_METHODS = "A method, a label of the files, or a table with options. It replaces the files' methods."
MAX_DEFAULT_JOBS = 6  # of `reproduce`: each takes a few hundred megabytes


def run(
    suite: Annotated[list[str], Argument(metavar="SUITE.toml", help="Suite files, or the word library.")],
    methods: Annotated[list[str] | None, Option("--method", "-m", metavar="NAME", help=_METHODS)] = None,
    cases: options.Cases = None,
    tags: options.Tags = None,
    out: options.Out = None,
    jobs: options.Jobs = 1,
    timeout: options.Timeout = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Run on a dask.distributed cluster.")] = None,
    repeats: options.Repeats = None,
    fresh: options.Fresh = False,
    plugin: options.Plugins = None,
    report: options.Report = True,
    certify: options.Certify = False,
    certify_gap: options.CertifyGap = None,
    certify_time: options.CertifyTime = None,
) -> None:
    """Run suite files or the library, or resume their run.

    One --method, --case or --tag may be followed by several values.
    """
    from chemobench.runner.workers import open_engine

    with open_engine(jobs, timeout, scheduler) as engine:
        from chemobench.plugins import load_plugins
        from chemobench.reports.formatting import file_name
        from chemobench.reports.run_and_report import run_and_report
        from chemobench.runner.run import RunSettings, proof_options
        from chemobench.runner.store.database import FILE
        from chemobench.runner.suite.selection import Selection
        from chemobench.runner.suite.sources import read_suites

        proofs = proof_options(certify, certify_gap, certify_time)
        settings = RunSettings(timeout, repeats, fresh, load_plugins(plugin), proofs)
        read = read_suites(suite, Selection(cases or (), tags or (), options.read_methods(methods)))
        folder = out or Path("out", file_name(read.name))
        if (cases or tags or methods) and os.path.exists(folder / FILE):
            kept = f"the tables in {folder} will show this selection; other rows stay stored, for a later run to reuse"
            read = replace(read, notices=(*read.notices, kept))
        finished = run_and_report(read, folder, engine, settings, report)
    raise Exit(0 if all(row.outcome.acceptable for row in finished) else 1)


def compare(
    problem: Annotated[str, Argument(metavar="PROBLEM", help="A problem's name, as `list` shows it.")],
    more: options.More = None,
    growth: options.Growth = None,
    law: options.Law = None,
    series: options.Series = None,
    settings: options.Assignments = None,
    methods: options.Methods = None,
    out: options.Out = None,
    jobs: options.Jobs = 1,
    timeout: options.Timeout = None,
    repeats: options.Repeats = None,
    fresh: options.Fresh = False,
    plugin: options.Plugins = None,
    report: options.Report = True,
    certify: options.Certify = False,
    certify_gap: options.CertifyGap = None,
    certify_time: options.CertifyTime = None,
) -> None:
    """Compare methods on one problem, with no suite file.

    Keys that are left out take the problem's example values. One --set or --method may be followed by several values.
    """
    from chemobench.runner.workers import open_engine

    with open_engine(jobs, timeout) as engine:
        from chemobench.plugins import load_plugins
        from chemobench.reports.formatting import file_name
        from chemobench.reports.run_and_report import run_and_report
        from chemobench.runner.run import RunSettings, proof_options

        from .one_case import one_case_suite

        proofs = proof_options(certify, certify_gap, certify_time)
        how = RunSettings(timeout, repeats, fresh, load_plugins(plugin), proofs)
        suite = one_case_suite(problem, growth, law, series, *options.settings_and_methods(settings, methods, more))
        finished = run_and_report(suite, out or Path("out", file_name(f"compare-{problem}")), engine, how, report)
    raise Exit(0 if all(row.outcome.acceptable for row in finished) else 1)


def reproduce(
    studies: Annotated[list[str] | None, Argument(metavar="[STUDY]...", help="By default, all.")] = None,
    out: Annotated[Path, Option("--out", "-o", metavar="DIR", help="Each study goes in DIR/STUDY.")] = _OUT,
    jobs: Annotated[int | None, Option("--jobs", "-j", metavar="N", min=1, max=options.MAX_JOBS, help=_JOBS)] = None,
    fresh: options.Fresh = False,
) -> None:
    """Reproduce the papers' tables and figures."""
    from chemobench import plugins
    from chemobench.reports.studies.reproduce import reproduce_all
    from chemobench.runner.store.provenance import usable_cores

    names = list(dict.fromkeys(studies or plugins.names("study")))
    raise Exit(0 if reproduce_all(names, out, jobs or min(usable_cores(), MAX_DEFAULT_JOBS), fresh) else 1)
