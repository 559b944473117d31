"""Eight classic problems from the literature, under every general method."""

from chemobench.reports.study import Study, Workspace


def run(workspace: Workspace) -> None:
    from .exhibits import report  # late, so that listing the studies loads no plotting library

    report(workspace)


STUDY = Study("classics", "Eight published problems, written as formulas, under every general method.", run)
