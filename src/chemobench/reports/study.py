"""A study: suites, and the tables, figures and notes that are made from them."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from chemobench.errors import InputError, did_you_mean
from chemobench.runner.run import RunSettings, proof_options
from chemobench.runner.store.provenance import CaseFamily
from chemobench.runner.store.stored_run import About, Exhibit, Store
from chemobench.runner.suite.reader import read_suite
from chemobench.runner.workers.pool import LocalEngine

from . import console
from .output_files import export_data, export_exhibit, export_report
from .run_and_report import run_with_progress
from .stored_results import StoredResults
from .tables.results import results_frame
from .tables.table import Table

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

T = TypeVar("T")


class Workspace:
    """Where a study works. Its tables, figures and notes appear in the report in the order that they are added.

    `chemobench reproduce` makes one from its `store`, `jobs` and `settings`. `folder` is the study's output folder.

    >>> from chemobench.reports.figures import style
    >>> def optima(work: Workspace) -> None:
    ...     rows = work.run("optima.toml")
    ...     work.table("optima", rows[["case", "objective"]], "The optima", {"objective": ".6f"})
    ...     figure, axes = style.figure()
    ...     for case in work.track(rows.case, "drawing"):
    ...         axes.plot("t", "s", data=work.trajectory(case, "pmp-shooting"))
    ...     work.figure("substrate", figure, "The substrate on each optimal path")
    ...     work.note("Every optimum ends on a singular arc.")
    """

    def __init__(self, store: Store, jobs: int, settings: RunSettings) -> None:
        self.folder = store.folder
        self._store, self._jobs, self._settings = store, jobs, settings
        self._cases: set[str] = set()

    def run(
        self,
        suite: str | Path,
        repeats: int | None = None,
        *,
        certify: bool | Collection[str] = False,
        certify_gap: float | None = None,
    ) -> "pd.DataFrame":
        """Run a suite file and return its rows, with the columns of results.csv.

        Args:
            suite: Its path. No other suite of the study may have a case of the same name.
            repeats: How often to time each solve, in place of the suite's own number.
            certify, certify_gap: As --certify and --certify-gap. A list of names certifies only those cases.
        """
        read = read_suite(suite)
        names = {case.name for case in read.cases}
        if shared := names & self._cases:
            raise InputError(f"{suite}: another suite of this study has a case '{min(shared)}'; rename one of them")
        only = None if isinstance(certify, bool) else {certify} if isinstance(certify, str) else set(certify)
        for name in (only or names) - names:
            raise InputError(f"{suite}: there is no case '{name}' to certify; {did_you_mean(name, names)}")
        options = proof_options(bool(certify), certify_gap, None)
        settings = replace(self._settings, repeats=repeats, certify=options, certified_cases=only)
        self._cases |= names
        families = [CaseFamily.of(cases) for cases in read.families.values()]
        with LocalEngine(self._jobs) as engine:  # its workers give their memory back before the figures are drawn
            run_with_progress(read, families, self._store, engine, settings)
        return results_frame([row for row in self._store.rows() if row.heading.case in names])

    def trajectory(self, case: str, method: str) -> "pd.DataFrame":
        """Return the replayed t, states and controls of the finished row with this `case` name and `method` label."""
        import pandas as pd

        if (trace := self._store.trace(case, method)) is None:
            raise InputError(f"no trajectory of '{method}' on '{case}' is stored; check the names and the row's status")
        return pd.DataFrame(trace.values[:, : len(trace.names)], columns=list(trace.names))

    def table(self, name: str, frame: "pd.DataFrame", caption: str, formats: Mapping[str, str] | None = None) -> None:
        """Save a table as CSV, Markdown and LaTeX.

        Args:
            name: That of its files in `tables/`.
            frame: Its columns; the index is left out.
            caption: Plain text.
            formats: A specification such as ".1e" for some columns. CSV keeps every digit.
        """
        self._add(Table.of(name, caption, frame, formats).exhibit())

    def figure(self, name: str, figure: "Figure", caption: str) -> None:
        """Save a matplotlib `figure` as `name`.png and `name`.pdf in figures/, with a plain-text `caption`."""
        from .figures.style import render_both

        self._add(Exhibit("figure", name, caption, None, *render_both(figure)))

    def note(self, text: str) -> None:
        """Add `text` as a paragraph, with no markup."""
        self._add(Exhibit("note", "", text))

    def track(self, items: Iterable[T], text: str) -> Iterator[T]:
        """Yield the `items`, with a progress bar that is labelled `text`."""
        return console.track(items, text)

    def _add(self, exhibit: Exhibit) -> None:
        export_exhibit(exhibit, self.folder)
        self._store.add_exhibit(exhibit)


@dataclass(frozen=True)
class Study:
    """What `chemobench reproduce` runs. A package offers one as an entry point of the group `chemobench.studies`.

    Args:
        name: The title of its report, and the name of its folder.
        summary: One sentence, for the report and for `chemobench list`.
        run: Does the work in the `Workspace` that it is given.

    >>> STUDY = Study("hello", "The smallest study.", lambda work: work.note("Hello."))
    """

    name: str
    summary: str
    run: Callable[[Workspace], None]


def reproduce(study: Study, out: str | Path, jobs: int = 1, fresh: bool = False) -> Path:
    """Run a study into `out/NAME` and return that folder. If the study raises, what it had made is still written."""
    folder = Path(out) / study.name
    with Store.writing(folder, About(study.name, study.summary, study=True)) as store:
        failure = None
        try:
            study.run(Workspace(store, jobs, RunSettings(fresh=fresh)))
        except Exception as error:
            store.add_exhibit(Exhibit("note", "", f"The study stopped here: {type(error).__name__}: {error}"))
            failure = error
        export_data(run := StoredResults(store))
        export_report(run)
        if failure:
            raise failure
    return folder
