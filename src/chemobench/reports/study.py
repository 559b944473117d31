"""A study: suites, and the tables, figures and notes that are made from them."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from chemobench.errors import InputError
from chemobench.runner.engine import LocalEngine
from chemobench.runner.provenance import Family
from chemobench.runner.run import Settings
from chemobench.runner.store import About, Exhibit, Store
from chemobench.runner.suite_file import read_suite

from . import console
from .announce import run_with_progress
from .contents import Contents
from .export import export_data, export_exhibit, export_report, export_results
from .results import results_frame
from .tables import Table

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

T = TypeVar("T")


class Workspace:
    """Where a study works. Its tables, figures and notes appear in the report in the order that they are added."""

    def __init__(self, store: Store, jobs: int, settings: Settings) -> None:
        self.folder = store.folder
        self._store, self._jobs, self._settings = store, jobs, settings
        self._cases: set[str] = set()

    def run(self, suite: str | Path, repeats: int | None = None) -> "pd.DataFrame":
        """Run a suite file and return its rows, with the columns of results.csv."""
        read = read_suite(suite)
        names = {case.name for case in read.cases}
        if shared := names & self._cases:
            raise InputError(f"{suite}: another suite of this study has a case '{min(shared)}'; rename one of them")
        self._cases |= names
        families = [Family.of(cases) for cases in read.families.values()]
        with LocalEngine(self._jobs) as engine:  # its workers give their memory back before the figures are drawn
            run_with_progress(read, families, self._store, engine, replace(self._settings, repeats=repeats))
        return results_frame([row for row in self._store.rows() if row.heading.case in names])

    def trajectory(self, case: str, method: str) -> "pd.DataFrame":
        """Return the replayed t, states and controls of a row of a suite that was run."""
        import pandas as pd

        if (trace := self._store.trace(case, method)) is None:
            raise InputError(f"no trajectory of '{method}' on '{case}' is stored; check the names and the row's status")
        return pd.DataFrame(trace.values[:, : len(trace.names)], columns=list(trace.names))

    def table(self, name: str, frame: "pd.DataFrame", caption: str, formats: Mapping[str, str] | None = None) -> None:
        """Save a table as CSV, Markdown and LaTeX. `formats` holds a specification such as ".1e" for some columns."""
        self._add(Table.of(name, caption, frame, formats).exhibit())

    def figure(self, name: str, figure: "Figure", caption: str) -> None:
        """Save a figure as PNG and PDF."""
        from .style import render_both

        self._add(Exhibit("figure", name, caption, None, *render_both(figure)))

    def note(self, text: str) -> None:
        """Add a paragraph of plain text."""
        self._add(Exhibit("note", "", text))

    def track(self, items: Iterable[T], text: str) -> Iterator[T]:
        """Yield the items, with a progress bar."""
        return console.track(items, text)

    def _add(self, exhibit: Exhibit) -> None:
        export_exhibit(exhibit, self.folder)
        self._store.add_exhibit(exhibit)


@dataclass(frozen=True)
class Study:
    name: str
    summary: str
    run: Callable[[Workspace], None]


def reproduce(study: Study, out: str | Path, jobs: int = 1, fresh: bool = False) -> Path:
    """Run a study into `out/NAME` and return that folder. If the study raises, what it had made is still written."""
    folder = Path(out) / study.name
    with Store.writing(folder, About(study.name, study.summary, study=True)) as store:
        try:
            study.run(Workspace(store, jobs, Settings(fresh=fresh)))
        except Exception as error:
            store.add_exhibit(Exhibit("note", "", f"The study stopped here: {type(error).__name__}: {error}"))
            _export(store)
            raise
        _export(store)
    return folder


def _export(store: Store) -> None:
    run = Contents.read(store)
    export_results(run)
    export_data(run)
    export_report(run)
