"""The study of Haddon and Hermosilla, "An algorithm for maximizing the biogas production in a chemostat"."""

from collections.abc import Callable

from chemobench.reports.study import Study, Workspace


def run(workspace: Workspace) -> None:
    from . import comparison, figures, setting  # late, so that listing the studies loads no plotting library

    rows = workspace.run(setting.SUITE, certify_gap=setting.PROVED_GAP)
    parts: list[Callable[[], None]] = [
        lambda: comparison.biogas(workspace, rows),
        lambda: comparison.times(workspace),
        lambda: comparison.all_methods(workspace, rows),
        lambda: comparison.accuracy_against_time(workspace, rows),
        lambda: figures.switching_curves(workspace),
        lambda: figures.one_feedback(workspace),
        lambda: figures.optimal_paths(workspace),
        lambda: figures.initial_times(workspace),
        lambda: figures.convergence(workspace),
    ]
    for part in workspace.track(parts, "tables and figures"):
        part()


STUDY = Study("finite-horizon", "Biogas over a finite horizon: Tables 1 and 2, Figures 1 to 7, and six methods.", run)
