"""The six methods side by side."""

from typing import Any

import pandas as pd

from chemobench.reports import style
from chemobench.reports.study import Workspace

from .setting import MONOD, TABLE_1, spelled
from .tables import PUBLISHED

CASE = "monod-1-4.5"  # three arcs, the hardest of Table 1
REPEATS = 3
FLOOR = 1e-12  # the references have about twelve digits
# Cheaper settings of each method, which lead up to its defaults.
CHEAPER: dict[str, list[dict[str, Any]]] = {
    "hjb-fixed-point": [{"tolerance": 1e-1}, {"tolerance": 1e-2}],
    "pmp-shooting": [],
    "casadi-collocation": [{"intervals": count, "refinements": 0, "starts": 1} for count in (5, 20)],
    "pyomo-collocation": [{"intervals": count, "refinements": 0, "starts": 1} for count in (5, 20)],
    "smoothing": [{"epsilon": 1e-2}, {"epsilon": 1e-4}],
    "hjb-grid": [{"points": 21, "steps": 20}, {"points": 51, "steps": 50}],
}


def all_methods(workspace: Workspace, rows: pd.DataFrame) -> None:
    names = {"objective": "biogas", "gap": "gap", "pmp_residual": "PMP residual", "solve_s": "CPU seconds"}
    own = rows[rows["method"] != PUBLISHED]
    table = own[["method", *names]].rename(columns=names)
    table.insert(0, "(x0, s0)", [spelled(TABLE_1[case][0]) for case in own["case"]])
    caption = (
        "Six methods with their default options, on the starts of Table 1. The gap is the relative shortfall from an "
        "independently computed optimum; the time leaves out the one-off set-up."
    )
    for method, reason in own[own["status"] == "unsupported"].groupby("method")["message"].first().items():
        caption += f" {method} is left empty: {reason}."
    formats = {"biogas": ".10f", "gap": ".1e", "PMP residual": ".1e", "CPU seconds": ".4f"}
    workspace.table("six-methods", table, caption, formats)


def accuracy_against_time(workspace: Workspace, rows: pd.DataFrame) -> None:
    best = float(rows["reference"][rows["case"] == CASE].iloc[0])
    figure, axes = style.figure(width=style.PAGE_WIDTH, height=3.8)
    for method, settings in CHEAPER.items():
        results = [MONOD.solve(*TABLE_1[CASE], method, REPEATS, **options) for options in [*settings, {}]]
        points = [(each.solve_s, max(abs(1 - each.objective / best), FLOOR)) for each in results if each.objective]
        if not points:  # pyomo-collocation without cyipopt
            continue
        look = style.style_of(method)
        axes.loglog(*zip(*points, strict=True), linewidth=0.8, label=method, **(look.points | look.line))
        axes.loglog(*points[-1], **(look.points | {"fillstyle": "full", "markersize": 7}))
    axes.set(xlabel=f"CPU seconds, median of {REPEATS} solves", ylabel="relative error of the replayed biogas")
    axes.grid(color="0.92")
    style.legend(figure)
    caption = (
        f"Accuracy against time from {spelled(TABLE_1[CASE][0])}. A filled marker is the method's default, and open "
        f"ones are cheaper settings. Errors below {FLOOR:g}, the accuracy of the reference, are drawn there."
    )
    workspace.figure("accuracy-by-setting", figure, caption)
