"""Each strategy's entry time and methane against the optimum, and the assumptions that they rest on."""

from typing import Any

import pandas as pd

from chemobench.reactors.digester.model import STATES
from chemobench.reports.figures import style
from chemobench.reports.study import Workspace
from chemobench.reports.tables.results import with_measured_gaps

from .cases import LONG_RUN, METHANE, STEERING, SUITE, digester_of, outside, spec_of

OPTIMUM = "casadi-collocation"
HEADINGS = {
    STEERING: ("entry time (d)", "time lost"),
    METHANE: ("methane in 20 d", "methane lost"),
    LONG_RUN: ("long-run flow", "flow lost"),
}


def report(workspace: Workspace) -> None:
    rows = with_measured_gaps(workspace.run(SUITE))
    _comparison(workspace, rows)
    _steering_figure(workspace, rows)
    _methane_figure(workspace, rows)
    checks = [(each.name, "yes" if each.holds else "no", each.detail) for each in spec_of(STEERING).assumptions()]
    workspace.table(
        "assumptions",
        pd.DataFrame(checks, columns=["assumption", "holds", "what was checked"]),
        "The paper's assumptions for the default parameters, at the middle of the band.",
    )


def _comparison(workspace: Workspace, rows: pd.DataFrame) -> None:
    table = pd.DataFrame({"strategy": rows["method"].unique()})
    formats: dict[str, str] = {}
    for case, (value, loss) in HEADINGS.items():
        own = rows[rows["case"] == case].set_index("method")
        table[value], table[loss] = (table["strategy"].map(own[column]) for column in ("objective", "gap"))
        formats |= {value: ".6f", loss: ".1e" if case == LONG_RUN else ".1%"}
    caption = (
        "Each strategy with its default setting against the optimum, which collocation finds. Losses are relative to "
        "the best row. Extremum seeking knows of no band, and in 20 days does not get past its first probe."
    )
    workspace.table("strategies", table, caption, formats=formats)


def _steering_figure(workspace: Workspace, rows: pd.DataFrame) -> None:
    problem = spec_of(STEERING).build()
    digester = digester_of(problem)
    figure, (bod, distance, dilution) = style.figure(3, 1, width=style.PAGE_WIDTH, height=6, sharex=True)
    bod.axhspan(*digester.bod_band or (), color="0.9", label="band")
    for label in rows["method"][(rows["case"] == STEERING) & (rows["status"] == "ok")]:
        path, look = workspace.trajectory(STEERING, label), _look(label)
        level = digester.coefficients.bod(path["s1"], path["s2"])
        beyond = outside(problem, path[list(STATES)].to_numpy())
        for panel, values in ((bod, level), (distance, beyond)):
            panel.plot(path["t"], values, marker="o", markersize=4, markevery=[-1], clip_on=False, **look)
        dilution.plot(path["t"], path["u"], **look)
    bod.set(ylabel="BOD (mmol/L)")
    distance.set_yscale("symlog", linthresh=0.1, linscale=0.5)
    distance.set(ylabel="distance outside (widths)", ylim=(0, None))
    distance.yaxis.set_major_formatter("{x:g}")
    dilution.set(xlabel="time (d)", ylabel="dilution $u$ (1/d)", xlim=(0, None), ylim=(0, None))
    style.legend(figure)
    caption = (
        "Steering into the band. A dot marks the first time inside both parallelograms, which comes days after the BOD "
        "first meets its band. The distance is that beyond the furthest side, in widths of its parallelogram."
    )
    workspace.figure("steering", figure, caption)


def _methane_figure(workspace: Workspace, rows: pd.DataFrame) -> None:
    digester = digester_of(spec_of(METHANE).build())
    figure, (flow, dilution) = style.figure(1, 2, height=3.2, sharex=True)
    for label in rows["method"][(rows["case"] == METHANE) & (rows["status"] == "ok")]:
        if "(" not in label:  # one curve for each way to choose the dilution; the variants would hide them
            path = workspace.trajectory(METHANE, label)
            flow.plot(path["t"], digester.methane(path["s2"], path["x2"]), **_look(label))
            dilution.plot(path["t"], path["u"], **_look(label))
    flow.set(xlabel="time (d)", ylabel="methane flow $Q$", xmargin=0, ylim=(0, None))
    dilution.set(xlabel="time (d)", ylabel="dilution $u$ (1/d)", xmargin=0, ylim=(0, None))
    flow.locator_params(axis="x", nbins=4)
    style.legend(figure)
    caption = "Methane over 20 days. The feedback, like the optimum, feeds little until the methanogens have grown."
    workspace.figure("methane", figure, caption)


def _look(label: str) -> dict[str, Any]:
    """Solid lines throughout, for dashes would hide the switches."""
    colour = style.SKY if "periodic" in label else style.style_of(label.split()[0]).color
    if label == OPTIMUM:
        return {"color": colour, "linewidth": 2.0, "label": "optimum", "zorder": 1.5}
    return {"color": colour, "linewidth": 1.0, "label": label}
