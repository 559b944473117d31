"""Each strategy's entry time and methane against the optimum, and the assumptions that they rest on."""

import pandas as pd

from chemobench.reports import style
from chemobench.reports.study import Workspace

from .cases import LONG_RUN, METHANE, STEERING, SUITE, digester_of, spec_of

HEADINGS = {
    STEERING: ("entry time (d)", "time lost"),
    METHANE: ("methane in 20 d", "methane lost"),
    LONG_RUN: ("long-run flow", "flow lost"),
}


def report(workspace: Workspace) -> None:
    rows = workspace.run(SUITE)
    _comparison(workspace, rows)
    _steering_figure(workspace, rows)
    checks = [(each.name, "yes" if each.holds else "no", each.detail) for each in spec_of(STEERING).assumptions()]
    workspace.table(
        "assumptions",
        pd.DataFrame(checks, columns=["assumption", "holds", "what was checked"]),
        "The paper's assumptions for the default parameters, at the middle of the band.",
    )


def _comparison(workspace: Workspace, rows: pd.DataFrame) -> None:
    table, formats = pd.DataFrame({"strategy": rows["method"].unique()}), {}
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
    digester = digester_of(spec_of(STEERING).build())
    figure, (bod, dilution) = style.figure(1, 2, sharex=True)
    bod.axhspan(*digester.bod_band or (), color="0.9", label="band")
    labels = rows["method"][(rows["case"] == STEERING) & (rows["status"] == "ok")]
    for label, look in style.styles_of({label: label.split()[0] for label in labels}).items():
        path = workspace.trajectory(STEERING, label)
        level = digester.coefficients.bod(path["s1"], path["s2"])
        bod.plot(path["t"], level, label=label, linewidth=1.2, **look.line)
        bod.plot(path["t"].iloc[-1], level.iloc[-1], **look.points)
        dilution.plot(path["t"], path["u"], linewidth=1.0, **look.line)
    bod.set(xlabel="time (d)", ylabel="BOD (mmol/L)")
    dilution.set(xlabel="time (d)", ylabel="dilution u (1/d)")
    style.legend(figure)
    caption = "Steering into the band. A marker shows the first time that the state is inside both parallelograms."
    workspace.figure("steering", figure, caption)
