"""What the terminal says before, during and after a run."""

from collections import Counter
from collections.abc import Sequence

from chemobench.runner.engine import Engine
from chemobench.runner.provenance import Family
from chemobench.runner.rows import STATUSES
from chemobench.runner.run import Settings, run_suite
from chemobench.runner.store import Store
from chemobench.runner.suite import Suite

from .console import Bar, say, show
from .contents import Contents
from .standings import comparison, remarks
from .tables import Table
from .text import count, one_line

MOST_PRINTED_ROWS = 200
MOST_PRINTED_REMARKS = 20
MOST_PRINTED_FINDINGS = 6


def run_with_progress(suite: Suite, families: Sequence[Family], store: Store, engine: Engine, how: Settings) -> None:
    tallies = run_suite(suite, families, store, engine, how)
    first = next(tallies)
    if first.reused:
        say(f"{suite.name}: {first.reused:,} of {count(first.total, 'row')} reused; --fresh solves them again")
    told = False
    with Bar(suite.name, first.total) as bar:
        bar.update(first.reused)
        for tally in tallies:
            bar.update(tally.reused + tally.solved)
            if engine.compiling and not told:
                told = True
                say("compiling or loading kernels; they are kept, so later runs start at once")


def say_assumptions(families: Sequence[Family]) -> None:
    """Say which of the papers' assumptions hold, once for all the cases that agree."""
    findings: dict[str, list[str]] = {}
    for family in (family for family in families if family.assumptions):
        failing = [f"{each.paper}, {each.name}" for each in family.assumptions if not each.holds]
        met = f"meets {len(family.assumptions) - len(failing)} of {len(family.assumptions)} assumptions of the papers"
        met += " at the corners of its sweep" * bool(family.sweep)
        findings.setdefault(f"{met}, but not {'; '.join(failing)}" if failing else met, []).append(family.name)
    for finding, names in list(findings.items())[:MOST_PRINTED_FINDINGS]:
        say(f"{names[0]}{f' and {len(names) - 1:,} more' if len(names) > 1 else ''}: {finding}")
    if len(findings) > MOST_PRINTED_FINDINGS:
        say("the report has the assumptions of the other cases")


def show_assumptions(families: Sequence[Family]) -> None:
    for family in (family for family in families if family.assumptions):
        print(one_line(f"The papers' assumptions, for {family.name}:"))
        for each in family.assumptions:
            print(one_line(f"  {'holds' if each.holds else 'FAILS'}  {each.paper}, {each.name}: {each.detail}"))
        print(flush=True)


def show_results(run: Contents) -> None:
    """Print a study's own tables and notes, or else the rows."""
    for exhibit in run.exhibits:
        if exhibit.kind == "table":
            show(Table.from_exhibit(exhibit))
        elif exhibit.kind == "note":
            print(one_line(exhibit.caption), end="\n\n")
    if run.rows and not run.exhibits:
        if len(run.rows) <= MOST_PRINTED_ROWS:
            show(comparison(run.rows))
        if len(run.standings.by_case) > 1:
            show(run.standings.summary)
    worth_saying = [row for row in run.rows if not (run.exhibits and row.outcome.acceptable)]
    if (remarked := remarks(worth_saying, MOST_PRINTED_REMARKS)).rows:
        print(remarked.caption)
        for method, status, case, message in remarked.texts:
            print(one_line(f"  {method} on {case} ({status}): {message}"))
        print(flush=True)
    statuses = Counter(row.outcome.status for row in run.rows)
    tally = ", ".join(f"{statuses[status]:,} {status}" for status in STATUSES if statuses[status])
    say(f"{run.about.title}: {len(run.rows):,} of {count(run.planned, 'row')} finished{f' ({tally})' if tally else ''}")
