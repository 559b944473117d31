"""Eight classic problems from the literature, under the general methods."""

from chemobench.reports.study import Study, Workspace


def run(workspace: Workspace) -> None:
    from .exhibits import report  # late, so that listing the studies loads no plotting library

    report(workspace)


STUDY = Study("classics", "Eight published problems, written as formulas, under the general methods.", run)
