"""The folder that `reproduce` writes: a subfolder for each study, and one page and one results.csv for them all."""

from contextlib import ExitStack
from pathlib import Path

from chemobench.errors import InputError
from chemobench.runner import database
from chemobench.runner.folder import foreign_entries, not_ours, write_file
from chemobench.runner.store import Store

from .console import say
from .contents import Contents
from .export import PAGE, figure_path
from .results import as_csv, result_lines

_OUR_MARK = b'<meta name="generator" content="chemobench">'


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


def export_collection(folder: Path, solved_gap: float | None = None) -> Path:
    """Write the page and the rows of all the studies in a folder, with the charts that their own reports saved."""
    from .page import Section, render_page
    from .style import render

    with ExitStack() as stack:
        runs = [Contents.read(stack.enter_context(Store.reading(each)), solved_gap) for each in study_folders(folder)]
        sections = []
        for run in runs:
            saved = {chart: figure_path(run.store.folder, chart.name, "png") for chart in run.charts}
            pictures = {
                chart.name: path.read_bytes() if path.exists() else render(chart.draw(), "png")
                for chart, path in saved.items()
            }
            sections.append(Section(run, pictures))
        page = write_file(folder / PAGE, render_page(runs[0].about.title if len(runs) == 1 else "Studies", sections))
    lines = result_lines([row for run in runs for row in run.rows])
    studies = ["study", *(run.about.title for run in runs for _ in run.rows)]
    # After the page, whose mark tells a later run that the folder's files are ours.
    write_file(folder / "results.csv", as_csv([*line, study] for line, study in zip(lines, studies, strict=True)))
    return page
