"""Methods side by side: the printed Tables 1 and 2 beside ours, and then all six methods."""

from typing import Any

import pandas as pd

from chemobench.reports.figures import style
from chemobench.reports.formatting import RoundedUp
from chemobench.reports.study import Workspace

from .setting import FEEDBACK, MONOD, TABLE_1, spelled

COLLOCATION, PUBLISHED = "casadi-collocation", "published feedback"
REPEATS = 7
BOUND_FORMAT = ".6f"

# Quoted from the paper: biogas of the feedback and of Bocop, and their relative difference.
PRINTED_BIOGAS = {
    "monod-3-2": (3.2232, 3.2235, 9e-5),
    "monod-3-6": (5.3285, 5.3290, 9e-5),
    "monod-1-4.5": (1.8725, 1.8729, 2e-4),
    "monod-7-8": (4.7904, 4.7933, 6e-4),
}
# Quoted from the paper: seconds for the feedback at tolerances 1e-4 and 1e-6, and for Bocop.
PRINTED_TIMES = {"monod-3-2": (2.32, 3.60, 2.06), "monod-3-6": (1.37, 1.74, 1.74)}
CASE = "monod-1-4.5"  # three arcs, the hardest of Table 1
CURVE_REPEATS = 3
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


def biogas(workspace: Workspace, rows: pd.DataFrame) -> None:
    values = rows.set_index(["case", "method"])["objective"].to_dict()
    exact_rows = rows[rows["method"] == FEEDBACK].set_index("case")
    lines = []
    for case, (start, horizon) in TABLE_1.items():
        published, exact, direct = (values[case, method] for method in (PUBLISHED, FEEDBACK, COLLOCATION))
        first = MONOD.solve(start, horizon, curve="published", algorithm=1).objective
        lines.append(
            [spelled(start), horizon, *PRINTED_BIOGAS[case], first, published, exact, direct]
            + [(direct - feedback) / direct for feedback in (published, exact)]
            + [float(format(RoundedUp(exact_rows["bound"][case]), BOUND_FORMAT))]
        )
    formats = {
        "printed feedback": ".4f",
        "printed Bocop": ".4f",
        "printed difference": ".0e",
        "Algorithm 1": ".6f",
        "Algorithm 2": ".10f",
        "exact feedback": ".10f",
        "collocation (for Bocop)": ".10f",
        "difference, Algorithm 2": ".1e",
        "difference, exact": ".1e",
        "proved upper bound": BOUND_FORMAT,
    }
    caption = (
        "Table 1: biogas. The printed columns are quoted from Haddon and Hermosilla, who omit the horizons. "
        "Algorithms 1 (20 initial times; empty where it does not converge) and 2 use the published feedback, and the "
        "exact feedback switches on the true curve. Collocation stands in for Bocop. Each of our differences is the "
        "fraction of collocation's biogas that the feedback loses. No control gives more than the proved bound, "
        "which is rounded up."
    )
    if exact_rows["proved_gap"].notna().all():
        widest = RoundedUp(exact_rows["proved_gap"].max())
        caption += f" So the exact feedback is within a relative {widest:.1e} of the optimum."
    for case, (start, _) in TABLE_1.items():
        if message := exact_rows["bound_message"][case]:
            caption += f" From {spelled(start)}: {message}."
    workspace.table("table-1", pd.DataFrame(lines, columns=["(x0, s0)", "T", *formats]), caption, formats)


def times(workspace: Workspace) -> None:
    ours: dict[str, tuple[str, dict[str, Any]]] = {
        f"Algorithm {algorithm}, {tolerance}": (
            FEEDBACK,
            {"curve": "published", "algorithm": algorithm, "tolerance": float(tolerance), "accelerate": False},
        )
        for algorithm in (1, 2)
        for tolerance in ("1e-4", "1e-6")
    } | {"exact feedback, 1e-10": (FEEDBACK, {}), "collocation (for Bocop)": (COLLOCATION, {})}
    lines = []
    for case, printed in PRINTED_TIMES.items():
        start, horizon = TABLE_1[case]
        results = [MONOD.solve(start, horizon, method, REPEATS, **options) for method, options in ours.values()]
        lines.append([spelled(start), *printed, *(result.require_ok().solve_s for result in results)])
    quoted = ["quoted feedback, 1e-4", "quoted feedback, 1e-6", "quoted Bocop"]
    caption = (
        "Table 2: CPU seconds, by tolerance. The quoted times are the paper's, from another machine. Ours are medians "
        f"of {REPEATS} solves without the one-off set-up. Our feedback's times include a check of the paper's "
        "assumptions, which is most of Algorithm 2's. Our tolerance is relative to h, which is about 2 here."
    )
    formats = dict.fromkeys(quoted, ".2f") | dict.fromkeys(ours, ".5f")
    workspace.table("table-2", pd.DataFrame(lines, columns=["(x0, s0)", *quoted, *ours]), caption, formats)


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
        results = [MONOD.solve(*TABLE_1[CASE], method, CURVE_REPEATS, **options) for options in [*settings, {}]]
        points = [(each.solve_s, max(abs(1 - each.objective / best), FLOOR)) for each in results if each.objective]
        if not points:  # pyomo-collocation without cyipopt
            continue
        look = style.style_of(method)
        axes.loglog(*zip(*points, strict=True), linewidth=0.8, label=method, **(look.points | look.line))
        axes.loglog(*points[-1], **(look.points | {"fillstyle": "full", "markersize": 7}))
    axes.set(xlabel=f"CPU seconds, median of {CURVE_REPEATS} solves", ylabel="relative error of the replayed biogas")
    axes.grid(color="0.92")
    style.legend(figure)
    caption = (
        f"Accuracy against time from {spelled(TABLE_1[CASE][0])}. A filled marker is the method's default, and open "
        f"ones are cheaper settings. Errors below {FLOOR:g}, the accuracy of the reference, are drawn there."
    )
    workspace.figure("accuracy-by-setting", figure, caption)
