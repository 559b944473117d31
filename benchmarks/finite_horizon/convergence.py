"""Figure 7: the errors of the two iterations."""

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize

from chemobench.reports import style
from chemobench.reports.study import Workspace

from .setting import MONOD, details

ROUNDING = 1e-16  # an error of exactly zero is drawn here


def errors(workspace: Workspace) -> None:
    figure, (left, right) = style.figure(1, 2, height=3.2, sharey=True)
    first = details(MONOD.solve((2, 2), 1, curve="published", algorithm=1, tolerance=1e-11))
    shades = ScalarMappable(Normalize(0, 1), colormaps[style.COLOUR_MAP])
    for t0, history in zip(first.initial_times, first.errors.T, strict=True):
        left.semilogy(np.maximum(history, ROUNDING), color=shades.to_rgba(t0), linewidth=0.9)
    figure.colorbar(shades, ax=left, label="initial time $t_0$").ax.tick_params(labelsize=8)
    for label, accelerate, colour in (("the paper's steps", False, style.BLUE), ("secant steps", True, style.ORANGE)):
        second = details(MONOD.solve((7, 8), 1, curve="published", accelerate=accelerate, tolerance=1e-13))
        right.semilogy(np.maximum(second.errors, ROUNDING), color=colour, marker=".", linewidth=0.9, label=label)
    left.set(xlabel="iteration $n$", ylabel="$|h_{n+1} - h_n|$", title="Algorithm 1 from (2, 2)")
    right.set(xlabel="iteration $n$", title="Algorithm 2 from (7, 8)")
    for axes in (left, right):
        axes.locator_params(axis="x", integer=True)
    style.legend(right)
    caption = "Figure 7: the change of h at each iteration, for the published feedback with Monod growth and T = 1."
    workspace.figure("figure-7", figure, caption)
