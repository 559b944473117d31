"""The study of Rapaport and Dochain on fed-batch processes whose growth functions have several maxima."""

from chemobench.reports.study import Study, Workspace


def run(workspace: Workspace) -> None:
    from . import conjecture, optima, synthesis  # late, so that listing the studies loads no plotting library

    optima.report(workspace)
    synthesis.report(workspace)
    optima.smoothed_times(workspace)
    conjecture.counterexample(workspace)
    conjecture.savings_map(workspace)


STUDY = Study("fed-batch", "The fed-batch reactor in minimal time, with one peak of growth or two.", run)
