"""The tables and the figure of the classics: the optima beside their sources, and each method's gap or refusal."""

import tomllib
from pathlib import Path
from typing import Any

import pandas as pd

from chemobench.reports.figures import style
from chemobench.reports.study import Workspace

SUITE = Path(__file__).with_name("classics.toml")
OURS = "casadi-collocation"

Cases = dict[str, dict[str, Any]]


def report(workspace: Workspace) -> None:
    suite = tomllib.loads(SUITE.read_text(encoding="utf-8"))
    cases = {case["name"]: case for case in suite["case"]}
    rows = workspace.run(SUITE)
    ours = rows[(rows["method"] == OURS) & (rows["status"] == "ok")].set_index("case")
    _optima(workspace, cases, ours)
    _methods(workspace, cases, suite["methods"], rows)
    _controls(workspace, cases, ours)


def _optima(workspace: Workspace, cases: Cases, ours: pd.DataFrame) -> None:
    table = pd.DataFrame(
        {
            "case": name,
            "goal": "max" if "maximize" in case else "min",
            "reference": repr(case["reference"]["value"]),
            "digits": case["reference"]["digits"],
            OURS: ours["objective"].get(name),
            "gap": ours["gap"].get(name),
            "source": case["reference"]["source"],
        }
        for name, case in cases.items()
    )
    caption = (
        "The refereed optimum of each case beside its reference, which is trusted to the digits shown. A negative gap "
        "means that the replayed control is better than the reference."
    )
    workspace.table("optima", table, caption, formats={OURS: ".8g", "gap": ".1e"})


def _methods(workspace: Workspace, cases: Cases, methods: list[str], rows: pd.DataFrame) -> None:
    cells = rows["objective"].map("{:.8g}".format).where(rows["status"] == "ok", rows["status"])
    grid = rows.assign(cell=cells).pivot(index="case", columns="method", values="cell")
    table = grid.reindex(index=list(cases), columns=methods).fillna("not run").reset_index()
    caption = (
        "The refereed objective of each general method, or the status of its row. The slowest rows are not run; "
        f"the head of {SUITE.name} says how to run them."
    )
    workspace.table("methods", table, caption)
    remarks = rows[rows["message"].fillna("") != ""].groupby(["method", "message"], sort=False)["case"].agg(", ".join)
    table = remarks.rename("cases").reset_index().sort_values("method", kind="stable")
    workspace.table("reasons", table[["method", "cases", "message"]], "Why a method declined a case, or its caveat.")


def _controls(workspace: Workspace, cases: Cases, ours: pd.DataFrame) -> None:
    figure, panels = style.figure(4, 2, height=7.5)
    for panel, (name, case) in zip(panels.flat, cases.items(), strict=True):
        panel.set(title=name, xlabel="time", ylabel=", ".join(case["controls"]), xmargin=0)
        if name in ours.index:
            path = workspace.trajectory(name, OURS)
            for control in case["controls"]:
                panel.plot(path["t"], path[control], label=control, linewidth=1.1)
            if len(case["controls"]) > 1:
                style.legend(panel)
    workspace.figure("controls", figure, f"The optimal controls that {OURS} finds, as the referee replayed them.")
