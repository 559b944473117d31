"""Write a stored run's files. All of them can be rebuilt from results.sqlite."""

import json
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import asdict
from fnmatch import fnmatchcase
from pathlib import Path

from chemobench.errors import InputError, did_you_mean
from chemobench.runner.folder import write_file
from chemobench.runner.store import Exhibit

from .contents import Contents
from .results import as_csv, result_lines
from .standings import comparison
from .tables import Table
from .text import file_name, file_names

PAGE = "report.html"
MOST_TYPESET_ROWS = 2_000  # nobody prints more; results.csv has every row
CASE_FIGURES = 3  # saved unasked, since each takes most of a second; the page draws the others

_OUR_FIGURES = ("performance-profile.p*", "accuracy-against-time.p*", "sweep-*.p*", "case-*.p*")


def export_results(run: Contents) -> None:
    write_file(run.store.folder / "results.csv", as_csv(result_lines(run.rows)))


def export_data(run: Contents) -> None:
    """Write provenance.json, the tables, and the trajectories."""
    folder = run.store.folder
    provenance = {"runs": run.store.runs(), "suite": [asdict(family) for family in run.families]}
    write_file(folder / "provenance.json", json.dumps(provenance, indent=1) + "\n")
    tables = [run.standings.summary, *([comparison(run.rows)] if len(run.rows) <= MOST_TYPESET_ROWS else [])]
    written = [path for table in tables for path in table.save(folder / "tables")]
    _remove_others(folder / "tables", ["comparison.*"], written)
    for exhibit in run.exhibits:
        export_exhibit(exhibit, folder)
    _remove_others(folder / "trajectories", ["*/*.csv"], list(_export_trajectories(run)))


def export_exhibit(exhibit: Exhibit, folder: Path) -> None:
    if exhibit.kind == "table":
        Table.from_exhibit(exhibit).save(folder / "tables")
    elif exhibit.png and exhibit.pdf:
        _save_figure(folder, exhibit.name, exhibit.png, exhibit.pdf)


def export_report(run: Contents, cases: Sequence[str] | None = None) -> Path:
    """Write the figures and the page. The given cases get figure files, or else the first few that are not swept."""
    from .case_figure import case_figure
    from .page import Section, render_page
    from .style import render_both

    folder, pictures = run.store.folder, {}
    for chart in run.charts:
        pictures[chart.name], pdf = render_both(chart.draw())
        _save_figure(folder, chart.name, pictures[chart.name], pdf)
    page = write_file(folder / PAGE, render_page(run.about.title, [Section(run, pictures)]))
    if cases is None:
        single = [case for case in run.illustrated if not run.standings.by_case[case][0].heading.swept]
        cases = [] if run.about.study else single[:CASE_FIGURES]
    for case in cases:
        _save_figure(folder, f"case-{case}", *render_both(case_figure(case, run.traces(case), run.styles)))
    names = [*pictures, *(f"case-{case}" for case in cases), *(exhibit.name for exhibit in run.exhibits)]
    kept = [figure_path(folder, name, kind) for name in names for kind in ("png", "pdf")]
    _remove_others(folder / "figures", _OUR_FIGURES, kept)
    return page


def drop_report(run: Contents) -> None:
    """Remove the page and the figures of an earlier run, which no longer match the rows."""
    _remove_others(run.store.folder, [PAGE, *(f"figures/{pattern}" for pattern in _OUR_FIGURES)], [])


def matching_cases(run: Contents, patterns: Sequence[str], required: bool = True) -> list[str]:
    """Return the cases with a stored trajectory that have one of these names or shell patterns."""
    traced = [case for case in dict.fromkeys(case for case, _ in run.store.traced()) if case in run.standings.by_case]
    found = {each: [case for case in traced if case == each or fnmatchcase(case, each)] for each in patterns}
    for pattern in (pattern for pattern, cases in found.items() if required and not cases):
        raise InputError(f"--case: no stored trajectory matches '{pattern}'; {did_you_mean(pattern, traced[:50])}")
    return list(dict.fromkeys(case for cases in found.values() for case in cases))


def figure_path(folder: Path, name: str, kind: str) -> Path:
    return folder / "figures" / f"{file_name(name)}.{kind}"


def _save_figure(folder: Path, name: str, png: bytes, pdf: bytes) -> None:
    write_file(figure_path(folder, name, "png"), png)
    write_file(figure_path(folder, name, "pdf"), pdf)


def _export_trajectories(run: Contents) -> Iterator[Path]:
    wanted = run.store.traced(exported=True)
    cases, methods = file_names(case for case, _ in wanted), file_names(method for _, method in wanted)
    for case, method in wanted:
        if trace := run.store.trace(case, method):
            lines = (",".join(map(repr, line)) for line in trace.values[:, : len(trace.names)].tolist())
            path = run.store.folder / "trajectories" / cases[case] / f"{methods[method]}.csv"
            yield write_file(path, as_csv([trace.names]) + "\n".join(lines) + "\n")


def _remove_others(folder: Path, patterns: Iterable[str], current: Iterable[Path]) -> None:
    """Remove what an earlier run wrote and this one did not, so that no file outlives its row."""
    for path in {path for pattern in patterns for path in folder.glob(pattern)} - set(current):
        with suppress(OSError):
            if not path.parent.is_symlink():
                path.unlink()
                path.parent.rmdir()  # if that was its last file
