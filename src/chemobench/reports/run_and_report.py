"""From a checked suite to a folder of results, and what the terminal says before, during and after that."""

from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

from chemobench.core import Method, ProblemSpec
from chemobench.plugins import PluginFile
from chemobench.runner.rows import STATUSES, Row
from chemobench.runner.run import RunSettings, SuiteRun
from chemobench.runner.store.provenance import CaseFamily
from chemobench.runner.store.stored_run import About, Store
from chemobench.runner.suite.cases import Suite
from chemobench.runner.workers.pool import Engine

from .console import progress_bar, say, show
from .formatting import count, one_line
from .output_files import PAGE, drop_report, export_data, export_report, export_results
from .stored_results import StoredResults
from .tables.bounds import bound_remarks, bound_tally
from .tables.standings import choices, comparison, remarks
from .tables.table import Table

MAX_PRINTED_ROWS = 200
MAX_PRINTED_REMARKS = 20
MAX_PRINTED_FINDINGS = 6


def run_and_report(
    suite: Suite, folder: Path, engine: Engine, settings: RunSettings, report: bool = True, quiet: bool = False
) -> Sequence[Row]:
    """Run a suite, print its tables unless `quiet`, write its files, and close the engine."""
    families = [CaseFamily.of(cases) for cases in suite.families.values()]
    inputs = suite.files | {file.path for file in settings.plugin_files}
    with Store.writing(folder, About(suite.name, solved_gap=suite.solved_gap), inputs) as store:
        for notice in (*suite.notices, *unused_plugins(suite, settings.plugin_files)):
            say(notice)
        if not quiet:
            (say_assumptions if len(families) > 1 else show_assumptions)(families)
        try:
            with engine:
                run_with_progress(suite, families, store, engine, settings)
        except (KeyboardInterrupt, ConnectionError):
            say(f"stopped; the same command resumes, and `chemobench report {folder}` shows the finished rows")
            export_results(StoredResults(store))
            raise
        run = StoredResults(store)
        try:
            if not quiet:
                show_results(run)
        finally:  # even if stdout is a pipe that has been closed
            export_data(run)
            (export_report if report else drop_report)(run)
        say(f"wrote {folder / 'results.csv'}{f' and {folder / PAGE}' if report else ''}")
        return run.rows


def unused_plugins(suite: Suite, files: Sequence[PluginFile]) -> Iterator[str]:
    """Tell of each plug-in file that has methods, or problems, of which no row uses any."""
    methods = {entry.name for case in suite.cases for entry in case.entries}
    problems = {case.problem for case in suite.cases}
    for file in files:
        for base, kind, used in ((Method, "method", methods), (ProblemSpec, "problem", problems)):
            names = [each.name for each in file.load() if issubclass(each, base)]
            if names and used.isdisjoint(names):
                remedy = f"add --method {names[0]}" if base is Method else f'give a case problem = "{names[0]}"'
                unused = f"its {kind} {' or '.join(map(repr, names))} is never used"
                yield f"the plug-in {file.path.name} is loaded, but {unused}; {remedy}"


def run_with_progress(
    suite: Suite, families: Sequence[CaseFamily], store: Store, engine: Engine, how: RunSettings
) -> None:
    run, told = SuiteRun(suite, families, store, engine, how), False

    def follow(text: str, total: int, reused: int, counts: Iterator[int]) -> None:
        nonlocal told
        with progress_bar(text, total) as update:
            update(reused)
            for stored in counts:
                update(stored)
                if engine.compiling and not told:
                    told = True
                    say("compiling or loading kernels; they are kept, so later runs start at once")

    if run.reused_rows:
        say(f"{suite.name}: {run.reused_rows:,} of {count(run.rows, 'row')} reused; --fresh solves them again")
    if run.reused_proofs:
        say(f"{suite.name}: {run.reused_proofs:,} of {count(run.proofs, 'proof')} reused")
    if run.outdated_proofs:
        changed = f"the problem or the code has changed on {count(run.outdated_proofs, 'case')} with a stored proof"
        say(f"{suite.name}: {changed}, so no bound is shown there; --certify proves it again")
    follow(suite.name, run.rows, run.reused_rows, run.solve_rows())
    if run.proofs > run.reused_proofs:
        follow(f"{suite.name}, proofs", run.proofs, run.reused_proofs, run.prove_bounds())


def say_assumptions(families: Sequence[CaseFamily]) -> None:
    """Say which of the papers' assumptions hold, once for all the cases that agree."""
    findings: dict[str, list[str]] = {}
    for family in (family for family in families if family.assumptions):
        failing = [f"{each.paper}, {each.name}" for each in family.assumptions if not each.holds]
        met = f"meets {len(family.assumptions) - len(failing)} of {len(family.assumptions)} assumptions of the papers"
        met += " at the corners of its sweep" * bool(family.sweep)
        findings.setdefault(f"{met}, but not {'; '.join(failing)}" if failing else met, []).append(family.name)
    for finding, names in list(findings.items())[:MAX_PRINTED_FINDINGS]:
        say(f"{names[0]}{f' and {len(names) - 1:,} more' if len(names) > 1 else ''}: {finding}")
    if len(findings) > MAX_PRINTED_FINDINGS:
        say("the report has the assumptions of the other cases")


def show_assumptions(families: Sequence[CaseFamily]) -> None:
    for family in (family for family in families if family.assumptions):
        print(one_line(f"The papers' assumptions, for {family.name}:"))
        for each in family.assumptions:
            print(one_line(f"  {'holds' if each.holds else 'FAILS'}  {each.paper}, {each.name}: {each.detail}"))
        print(flush=True)


def show_results(run: StoredResults) -> None:
    """Print a study's own tables and notes, or else the rows."""
    for exhibit in run.exhibits:
        if exhibit.kind == "table":
            show(Table.from_exhibit(exhibit))
        elif exhibit.kind == "note":
            print(one_line(exhibit.caption), end="\n\n")
    if run.rows and not run.exhibits:
        if len(run.rows) <= MAX_PRINTED_ROWS:
            show(comparison(run.rows))
        if 0 < len((chosen := choices(run.rows)).rows) <= MAX_PRINTED_ROWS:
            show(chosen)
        if 1 < len(run.standings.by_case) <= MAX_PRINTED_ROWS and len(run.standings.by_method) > 1:
            show(run.cases_by_methods)
        if len(run.standings.by_case) > 1:
            show(run.standings.summary)
    remarked_on = [row for row in run.rows if row.beyond_bound or not (run.exhibits and row.outcome.acceptable)]
    if (remarked := remarks(remarked_on, MAX_PRINTED_REMARKS)).rows:
        print(remarked.caption)
        for method, status, case, message in remarked.texts:
            print(one_line(f"  {method} on {case} ({status}): {message}"))
        print(flush=True)
    if unproved := bound_remarks(run.proofs):
        rest = f" These are the first {MAX_PRINTED_REMARKS}; results.csv has them all."
        print("Cases with no bound, or short of the wanted gap." + rest * (len(unproved) > MAX_PRINTED_REMARKS))
        print(*(one_line(f"  {each}") for each in unproved[:MAX_PRINTED_REMARKS]), sep="\n", end="\n\n", flush=True)
    statuses = Counter(row.outcome.status for row in run.rows)
    tally = ", ".join(f"{statuses[status]:,} {status}" for status in STATUSES if statuses[status])
    say(f"{run.about.title}: {len(run.rows):,} of {count(run.planned, 'row')} finished{f' ({tally})' if tally else ''}")
    if run.planned_proofs:
        say(f"{run.about.title}: {bound_tally(run.proofs, run.planned_proofs)}")
    if beyond := run.rows_beyond_bound:
        say(f"{run.about.title}: the objective passes its bound in {count(beyond, 'row')}; see the column message")
