"""The study of Rapaport and Dochain on fed-batch processes whose growth functions have several maxima."""

from chemobench.reports.study import Study, Workspace


def run(workspace: Workspace) -> None:
    from . import conjecture, optima, proved_losses, synthesis  # late: a list of the studies needs no plotting library

    rows = optima.report(workspace)
    synthesis.report(workspace)
    optima.smoothed_times(workspace)
    conjecture.counterexample(workspace)
    proved_losses.report(workspace, rows)
    conjecture.savings_map(workspace)


STUDY = Study("fed-batch", "The fed-batch reactor in minimal time, with one peak of growth or two.", run)
