"""Show what the uncertainty costs each method: tables, notes and a figure."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from chemobench.runner.store.folder import write_file
from chemobench.runner.uncertainty.losses import Losses

from .formatting import file_name
from .output_files import write_png_and_pdf
from .tables.results import as_csv
from .tables.table import Cell, Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

QUANTILES = {"q05": 0.05, "median": 0.5, "q95": 0.95, "worst": 1.0}
MIN_SHOWN_LOSS = 1e-10  # the referee vouches for ten digits, and a logarithmic axis has no zero


def summary_table(cases: Sequence[Losses]) -> Table:
    figures = ["nominal", *QUANTILES]
    rows: list[list[Cell]] = []
    for case in cases:
        for label, design in case.designs.items():
            spread: list[Cell] = [None] * (len(figures) + 2)
            if design.control is not None and (losses := case.of(label)):
                spread = [_known(case.nominal.loss(label)), *_quantiles(losses), losses.count(math.inf), len(losses)]
            rows.append([case.case, label, design.status, design.kind, *spread])
    caption = (
        "Relative loss against each reactor's own optimum. "
        "A control that breaks a constraint or misses the target is counted as missed, with an infinite loss."
    )
    header = ["case", "method", "status", "control", *figures, "missed", "reactors"]
    return Table("uncertainty", caption, header, rows, dict.fromkeys(figures, ".2e"))


def draws_table(cases: Sequence[Losses]) -> Table:
    keys = list(dict.fromkeys(key for case in cases for key in case.reactors.drawn[0][0]))
    rows: list[list[Cell]] = []
    for case in cases:
        for k, ((values, _), reactor) in enumerate(zip(case.reactors.drawn, case.drawn, strict=True), start=1):
            for label, score in reactor.scores.items():
                result = [score.status, score.objective, reactor.optimum, _known(reactor.loss(label)), reactor.found_by]
                rows.append([case.case, k, *map(values.get, keys), label, *result, score.message])
    header = ["case", "draw", *keys, "method", "status", "objective", "optimum", "loss", "optimum_by", "message"]
    return Table("uncertainty-draws", "Each control on each drawn reactor.", header, rows)


def notes(case: Losses) -> Iterator[str]:
    reactors = case.reactors
    yield f"Drew {len(reactors.drawn)} reactors with seed {reactors.seed}: {', '.join(map(str, reactors.sources))}."
    if reactors.refusals:
        yield f"Replaced {len(reactors.refusals)} draw(s) that made no valid problem. The first: {reactors.refusals[0]}"
    if finders := dict.fromkeys(reactor.found_by for reactor in case.drawn if reactor.optimum is not None):
        yield f"The optima come from {', '.join(finders)}."
    if beaten := sum(reactor.beaten for reactor in case.drawn):
        yield f"On {beaten} reactor(s) a replayed control beat the optimiser, so the losses there may be too small."
    if unsolved := [reactor.found_by for reactor in case.drawn if reactor.optimum is None]:
        yield f"Left out {len(unsolved)} reactor(s) for which no optimum was found. The first: {unsolved[0]}"
    for label, design in case.designs.items():
        if design.control is None:
            yield f"{label} is {design.status} on the nominal reactor: {design.message}"
        elif missed := [reactor.scores[label] for reactor in case.drawn if reactor.loss(label) == math.inf]:
            yield f"{label} missed on {len(missed)} reactor(s). The first: {missed[0].message}"


def loss_figure(case: Losses) -> "Figure":
    """Draw a row for each method: a dot for each reactor, a bar from 5% to 95%, and the median."""
    from matplotlib.lines import Line2D

    from .figures import style

    shown = {label: case.of(label) for label, design in case.designs.items() if design.control and case.of(label)}
    figure, axes = style.figure(width=style.PAGE_WIDTH, height=1.4 + 0.5 * len(shown))
    styles = style.styles_of({label: label for label in shown})
    axes.set_xscale("log")
    largest = max((loss for losses in shown.values() for loss in losses if loss < math.inf), default=1.0)
    beyond = 2 * max(largest, MIN_SHOWN_LOSS)  # where the infinite losses are drawn
    names = []
    for row, (label, losses) in enumerate(shown.items()):
        colour, missed = styles[label].color, losses.count(math.inf)
        values = np.maximum(losses, MIN_SHOWN_LOSS)
        jitter = np.linspace(-0.22, 0.22, len(values))  # the draws come in random order
        axes.plot(values, row + jitter, ".", color=colour, markersize=3.5, markeredgewidth=0)
        low, median, high, _ = _quantiles(values.tolist())
        if low < math.inf:
            axes.barh(row, min(high, beyond) - low, 0.6, low, color=colour, alpha=0.18, linewidth=0)
            axes.plot([median] * 2, [row - 0.3, row + 0.3], color=style.BLACK, linewidth=1.4)
        if missed:
            axes.plot(beyond, row, ">", color=style.BLACK, label="missed: infinite loss")
        names.append(f"{style.plain(label)}\n{case.designs[label].kind}" + f", {missed} missed" * bool(missed))
    axes.use_sticky_edges = False
    axes.set_yticks(range(len(names)), names)
    axes.set_ylim(max(len(names), 1) - 0.5, -0.5)
    axes.set_xlabel("relative loss against each reactor's own optimum")
    axes.set_title(style.plain(case.case))
    keys = [
        Line2D([], [], color=style.GREY, marker=".", linestyle="", label="one drawn reactor"),
        Line2D([], [], color=style.GREY, alpha=0.3, linewidth=8, label="5% to 95%"),
        Line2D([], [], color=style.BLACK, marker="|", markersize=10, linestyle="", label="median"),
    ]
    style.legend(figure, keys)
    return figure


def save_losses(cases: Sequence[Losses], folder: Path) -> None:
    from .figures import style

    summary_table(cases).save(folder)
    draws = draws_table(cases)
    write_file(folder / f"{draws.name}.csv", as_csv([draws.header, *draws.rows]))
    for case in cases:
        write_png_and_pdf(folder / f"uncertainty-{file_name(case.case)}", *style.render_both(loss_figure(case)))


def _quantiles(losses: Sequence[float]) -> list[float]:
    """Return losses that occurred, as interpolating next to an infinite one has no meaning."""
    return [float(each) for each in np.quantile(losses, list(QUANTILES.values()), method="inverted_cdf")]


def _known(loss: float) -> float | None:
    return None if math.isnan(loss) else loss
