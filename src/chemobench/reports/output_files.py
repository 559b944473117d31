"""Write a stored run's files. All of them can be rebuilt from results.sqlite."""

import json
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import asdict
from fnmatch import fnmatchcase
from pathlib import Path

from chemobench.errors import InputError, did_you_mean
from chemobench.runner.store.folder import write_file
from chemobench.runner.store.stored_run import Exhibit

from .formatting import file_name, file_names
from .stored_results import StoredResults
from .tables.bounds import bounds
from .tables.results import as_csv, result_lines
from .tables.standings import choices, comparison
from .tables.table import Table

PAGE = "report.html"
MAX_TYPESET_ROWS = 2_000  # nobody prints more; results.csv has every row
CASE_FIGURES = 3  # saved unasked, since each takes most of a second; the page draws the others

_OUR_FIGURES = ("performance-profile.p*", "accuracy-against-time.p*", "sweep-*.p*", "case-*.p*")


def export_results(run: StoredResults) -> None:
    write_file(run.store.folder / "results.csv", as_csv(result_lines(run.rows)))


def export_data(run: StoredResults) -> None:
    """Write results.csv, provenance.json, the tables, the trajectories and the certificates."""
    export_results(run)
    folder = run.store.folder
    provenance = {"runs": run.store.runs(), "suite": [asdict(family) for family in run.families]}
    write_file(folder / "provenance.json", json.dumps(provenance, indent=1) + "\n")
    tables = [run.standings.summary]
    if len(run.rows) <= MAX_TYPESET_ROWS:
        tables += [comparison(run.rows), *(each for each in (run.cases_by_methods, choices(run.rows)) if each.rows)]
    if 0 < len(run.proofs) <= MAX_TYPESET_ROWS:
        tables.append(bounds(run.proofs, messages=False))
    written = [path for table in tables for path in table.save(folder / "tables")]
    _remove_others(folder / "tables", ["comparison.*", "cases-by-methods.*", "chosen.*", "bounds.*"], written)
    for exhibit in run.exhibits:
        export_exhibit(exhibit, folder)
    _remove_others(folder / "trajectories", ["*/*.csv"], list(_export_trajectories(run)))
    _export_certificates(run)


def export_exhibit(exhibit: Exhibit, folder: Path) -> None:
    if exhibit.kind == "table":
        Table.from_exhibit(exhibit).save(folder / "tables")
    elif exhibit.png and exhibit.pdf:
        write_png_and_pdf(figure_stem(folder, exhibit.name), exhibit.png, exhibit.pdf)


def export_report(run: StoredResults, cases: Sequence[str] | None = None) -> Path:
    """Write the figures and the page. The given cases get figure files, or else the first few that are not swept."""
    from .figures.case_figure import case_figure
    from .figures.style import render_both
    from .page.html import Section, render_page

    folder, section = run.store.folder, Section(run)
    exhibits = [figure_stem(folder, exhibit.name) for exhibit in run.exhibits]
    kept = [Path(f"{stem}.{kind}") for stem in exhibits for kind in ("png", "pdf")]
    for chart in section.charts:
        png, pdf = render_both(chart.draw())
        section.pictures[chart.name] = png
        kept += write_png_and_pdf(figure_stem(folder, chart.name), png, pdf)
    page = write_file(folder / PAGE, render_page(run.about.title, [section]))
    if cases is None:
        single = [case for case in section.illustrated if not run.standings.by_case[case][0].heading.swept]
        cases = [] if run.about.study else single[:CASE_FIGURES]
    for case in cases:
        figure = case_figure(case, run.traces(case), section.styles)
        kept += write_png_and_pdf(figure_stem(folder, f"case-{case}"), *render_both(figure))
    _remove_others(folder / "figures", _OUR_FIGURES, kept)
    return page


def drop_report(run: StoredResults) -> None:
    """Remove the page and the figures of an earlier run, which no longer match the rows."""
    _remove_others(run.store.folder, [PAGE, *(f"figures/{pattern}" for pattern in _OUR_FIGURES)], [])


def matching_cases(run: StoredResults, patterns: Sequence[str], required: bool = True) -> list[str]:
    """Return the cases with a stored trajectory that have one of these names or shell patterns."""
    traced = run.traced_cases
    found = {each: [case for case in traced if case == each or fnmatchcase(case, each)] for each in patterns}
    for pattern in (pattern for pattern, cases in found.items() if required and not cases):
        raise InputError(f"--case: no stored trajectory matches '{pattern}'; {did_you_mean(pattern, traced[:50])}")
    return list(dict.fromkeys(case for cases in found.values() for case in cases))


def figure_stem(folder: Path, name: str) -> Path:
    return folder / "figures" / file_name(name)


def write_png_and_pdf(stem: Path, png: bytes, pdf: bytes) -> list[Path]:
    return [write_file(Path(f"{stem}.png"), png), write_file(Path(f"{stem}.pdf"), pdf)]


def _export_trajectories(run: StoredResults) -> Iterator[Path]:
    wanted = run.store.traced(exported=True)
    cases, methods = file_names(case for case, _ in wanted), file_names(method for _, method in wanted)
    for case, method in wanted:
        if trace := run.store.trace(case, method):
            lines = (",".join(map(repr, line)) for line in trace.values[:, : len(trace.names)].tolist())
            path = run.store.folder / "trajectories" / cases[case] / f"{methods[method]}.csv"
            yield write_file(path, as_csv([trace.names]) + "\n".join(lines) + "\n")


def _export_certificates(run: StoredResults) -> None:
    """Write those of the current bounds. Only a stored case's file is removed, for a user may keep others there."""
    for case, name in file_names(sorted(run.store.proofs.fingerprints())).items():
        path = run.store.folder / "certificates" / f"{name}.npz"
        if certificate := run.store.proofs.certificate(case):
            write_file(path, certificate)
        else:
            _remove([path])


def _remove_others(folder: Path, patterns: Iterable[str], current: Iterable[Path]) -> None:
    """Remove what an earlier run wrote and this one did not, so that no file outlives its row."""
    _remove({path for pattern in patterns for path in folder.glob(pattern)} - set(current))


def _remove(paths: Iterable[Path]) -> None:
    for path in paths:
        with suppress(OSError):
            if not path.parent.is_symlink():
                path.unlink()
                path.parent.rmdir()  # if that was its last file
