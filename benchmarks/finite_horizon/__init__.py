"""The study of Haddon and Hermosilla, "An algorithm for maximizing the biogas production in a chemostat"."""

from collections.abc import Callable

from chemobench.reports.study import Study, Workspace


def run(workspace: Workspace) -> None:
    from . import comparison, convergence, portraits, tables  # late, so that listing the studies loads no plotting

    rows = workspace.run(tables.SUITE)
    parts: list[Callable[[], None]] = [
        lambda: tables.biogas(workspace, rows),
        lambda: tables.times(workspace),
        lambda: comparison.all_methods(workspace, rows),
        lambda: comparison.accuracy_against_time(workspace, rows),
        lambda: portraits.switching_curves(workspace),
        lambda: portraits.one_feedback(workspace),
        lambda: portraits.optimal_paths(workspace),
        lambda: portraits.initial_times(workspace),
        lambda: convergence.errors(workspace),
    ]
    for part in workspace.track(parts, "tables and figures"):
        part()


STUDY = Study("finite-horizon", "Biogas over a finite horizon: Tables 1 and 2, Figures 1 to 7, and six methods.", run)
