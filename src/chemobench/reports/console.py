"""The terminal: tables go to stdout, and everything else to stderr."""

import shutil
import sys
from collections.abc import Iterable, Iterator, Sized
from itertools import zip_longest
from time import monotonic
from typing import Self, TypeVar

from rich.cells import cell_len

from .tables import Table
from .text import one_line

LOG_SECONDS = 10  # between the lines that stand in for a bar where stderr is not a terminal
LOG_WIDTH = 120  # characters, where stdout is not a terminal

T = TypeVar("T")


def say(text: str) -> None:
    print(one_line(text), file=sys.stderr, flush=True)


def show(table: Table) -> None:
    """Print a table. If it is too wide its headings are folded, but a number is never wrapped or cut."""
    headings = table.headings(shutil.get_terminal_size().columns if sys.stdout.isatty() else LOG_WIDTH)
    heads = [list(line) for line in zip_longest(*map(reversed, headings), fillvalue="")][::-1]
    rows, numeric = [[one_line(text) for text in line] for line in table.texts], table.numeric
    widths = [max(map(cell_len, column)) for column in zip(*heads, *rows, strict=True)]
    print(one_line(table.caption))
    for line in (*heads, ["-" * width for width in widths], *rows):
        pads = (" " * (width - cell_len(text)) for text, width in zip(line, widths, strict=True))
        cells = (pad + text if right else text + pad for text, pad, right in zip(line, pads, numeric, strict=True))
        print("  ".join(cells).rstrip())
    print(flush=True)


class Bar:
    """A progress bar on a terminal, and a line now and then in a log."""

    def __init__(self, text: str, total: int | None = None) -> None:
        self._text, self._total, self._done = one_line(text), total, 0
        self._said, self._logged = monotonic(), -1
        self._live = None
        if sys.stderr.isatty():
            from rich import progress
            from rich.console import Console

            columns = progress.BarColumn(), progress.MofNCompleteColumn(), progress.TimeElapsedColumn()
            label = progress.TextColumn("{task.description}", markup=False)
            self._live = progress.Progress(label, *columns, console=Console(stderr=True), redirect_stdout=False)
            self._task = self._live.add_task(self._text, total=total)

    def __enter__(self) -> Self:
        if self._live:
            self._live.start()
        return self

    def __exit__(self, *details: object) -> None:
        if self._live:
            self._live.stop()
        elif self._logged != self._done:
            self._log()

    def update(self, done: int, total: int | None = None) -> None:
        self._done, self._total = done, total or self._total
        if self._live:
            self._live.update(self._task, completed=done, total=self._total)
        elif monotonic() - self._said > LOG_SECONDS:
            self._log()

    def _log(self) -> None:
        self._said, self._logged = monotonic(), self._done
        total = self._total or self._done or 1
        say(f"{self._text} [{'#' * (20 * self._done // total):<20}] {self._done}/{total}")


def track(items: Iterable[T], text: str) -> Iterator[T]:
    with Bar(text, len(items) if isinstance(items, Sized) else None) as bar:
        for done, item in enumerate(items, start=1):
            yield item
            bar.update(done)
