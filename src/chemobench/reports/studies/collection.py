"""The folder that `reproduce` writes: a subfolder for each study, and one page and one results.csv for them all."""

from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

from chemobench.errors import InputError
from chemobench.reports.console import say
from chemobench.reports.output_files import PAGE, figure_stem
from chemobench.reports.stored_results import StoredResults
from chemobench.reports.tables.results import as_csv, result_lines
from chemobench.runner.rows import SolveOutcome
from chemobench.runner.store import database
from chemobench.runner.store.folder import foreign_entries, not_ours, write_file
from chemobench.runner.store.stored_run import Key, Store

_OUR_MARK = b'<meta name="generator" content="chemobench">'


class RunOutcomes(NamedTuple):
    finished: dict[Key, SolveOutcome]
    unfinished: int  # how many more rows were planned


def check_collection(folder: Path) -> None:
    """Raise `InputError` if a folder holds someone else's files. Subfolders are never touched, so they may stay."""
    files = [entry for entry in foreign_entries(folder) if not entry.is_dir()]
    page = folder / PAGE
    if folder / database.FILE in files:
        raise not_ours(folder, folder / database.FILE)
    if files and not (page in files and _OUR_MARK in page.read_bytes()[:1000]):
        raise not_ours(folder, page if page in files else files[0])


def study_folders(folder: Path) -> list[Path]:
    found = []
    for file in sorted(folder.glob(f"*/{database.FILE}")):
        try:
            with Store.reading(file.parent) as store:
                if store.about().study:
                    found.append(file.parent)
        except InputError as error:
            say(f"{file.parent} is left out: {error}")
    return found


def runs_in(folder: Path) -> list[Path]:
    """Return the folders of a collection's studies, or else the folder itself."""
    return [folder] if (folder / database.FILE).exists() else study_folders(folder) or [folder]


def read_outcomes(path: Path) -> RunOutcomes:
    """Return the outcomes of a run or of a folder of studies."""
    if path.is_file() and path.stem != "results":
        raise InputError(f"{path}: is a file; give the --out folder of a run")
    folder, planned = path.parent if path.is_file() else path, 0
    outcomes: dict[Key, SolveOutcome] = {}
    for each in runs_in(folder):
        prefix = "" if each == folder else f"{each.name}/"
        with Store.reading(each) as store:
            outcomes |= {(prefix + row.heading.case, row.heading.method): row.outcome for row in store.rows()}
            planned += store.planned()
    return RunOutcomes(outcomes, planned - len(outcomes))


def export_collection(folder: Path, solved_gap: float | None = None) -> Path:
    """Write the page and the rows of all the studies in a folder, with the charts that their own reports saved."""
    from chemobench.reports.figures.style import render
    from chemobench.reports.page.html import Section, render_page

    with ExitStack() as stack:
        runs = [StoredResults(stack.enter_context(Store.reading(each)), solved_gap) for each in study_folders(folder)]
        sections = [Section(run) for run in runs]
        for section in sections:
            for chart in section.charts:
                saved = Path(f"{figure_stem(section.run.store.folder, chart.name)}.png")
                section.pictures[chart.name] = saved.read_bytes() if saved.exists() else render(chart.draw(), "png")
        page = write_file(folder / PAGE, render_page(runs[0].about.title if len(runs) == 1 else "Studies", sections))
    lines = result_lines([row for run in runs for row in run.rows])
    studies = ["study", *(run.about.title for run in runs for _ in run.rows)]
    # After the page, whose mark tells a later run that the folder's files are ours.
    write_file(folder / "results.csv", as_csv([*line, study] for line, study in zip(lines, studies, strict=True)))
    return page
