"""Show fitted growth laws: as text, as JSON and as a figure."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from chemobench.fitting import Fit, Fits, Parameter

from .formatting import if_finite

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def as_text(fits: Fits) -> str:
    """Return the account of the data, the ranked laws, and the line to paste into a suite."""
    lines = [*fits.measurements.notes]
    for rank, fit in enumerate(fits.ranked, start=1):
        behind = f" (+{fit.aicc - fits.ranked[0].aicc:.2f})" if rank > 1 else ""
        score = f"AICc {fit.aicc:.2f}{behind}" if fit.aicc < math.inf else "too few rows for AICc"
        lines += ["", f"{rank}. {fit.name}: {fit.law.kinetics.formula}", f"   {score}, RMS error {fit.rmse:.4g}"]
        lines += map(_parameter_line, fit.parameters)
    lines += ["", *(f"Not fitted: {name}, as {reason}." for name, reason in fits.skipped), *fits.remarks()]
    return "\n".join([*lines, "For a suite:", fits.best().suite_line])


def _parameter_line(parameter: Parameter) -> str:
    low, high = parameter.interval
    warning = "" if parameter.determined else "   warning: not determined by the data"
    return f"   {parameter.name:<6} = {parameter.value:<12.7g} 95% confidence interval {low:.4g} to {high:.4g}{warning}"


def as_json(fits: Fits) -> dict[str, Any]:
    """Return the best usable fit, with all the fits under `fits`. An infinite figure becomes null."""
    return _described(fits.best()) | {
        "rows": len(fits.measurements.s),
        "notes": list(fits.measurements.notes),
        "warnings": fits.remarks(),
        "fits": [_described(fit) for fit in fits.ranked],
        "skipped": dict(fits.skipped),
    }


def _described(fit: Fit) -> dict[str, Any]:
    return {
        "law": fit.name,
        "parameters": fit.law.parameters,
        "formula": fit.law.kinetics.formula,
        "standard_errors": {each.name: if_finite(each.standard_error) for each in fit.parameters},
        "confidence_intervals": {each.name: [if_finite(end) for end in each.interval] for each in fit.parameters},
        "undetermined": list(fit.undetermined),
        "aicc": if_finite(fit.aicc),
        "rmse": fit.rmse,
        "suite_line": fit.suite_line,
    }


def as_figure(fits: Fits) -> "Figure":
    """Draw the measurements and the fits, over a linear and a logarithmic axis of substrate."""
    from .figures import style

    data, best = fits.measurements, fits.best()
    figure, (linear, logarithmic) = style.figure(1, 2, sharey=True, height=3.3)
    positive = data.s[data.s > 0]
    s = np.union1d(np.linspace(0, data.s.max(), 200), np.geomspace(positive.min() / 2, data.s.max(), 200))
    for axes, shown in ((linear, s), (logarithmic, s[s >= positive.min() / 2])):
        axes.errorbar(data.s, data.mu, data.deviation, fmt="o", ms=3, lw=0.6, color=style.BLACK, label="measured")
        for fit, colour in zip(fits.ranked, style.COLOURS, strict=False):
            look = {"color": colour, "label": fit.name + " (not determined)" * bool(fit.undetermined)}
            if fit.law.density_dependent and data.x is not None:  # it has no one curve in s
                axes.plot(data.s, fit.law(data.s, data.x), "x", ms=4, **look)
            else:
                axes.plot(shown, fit.law(shown), "-" if fit is best else "--", lw=2 if fit is best else 0.9, **look)
        axes.set_xlabel(style.plain(data.labels[0]))
    logarithmic.set_xscale("log", nonpositive="mask")
    low, high = logarithmic.get_xlim()
    if high < 100 * low:  # on a short axis, matplotlib's labels run into each other
        style.plain_log_ticks(logarithmic.xaxis)
    linear.set_ylabel(style.plain(data.labels[1]))
    style.legend(figure)
    return figure
