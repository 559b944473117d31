"""The study of Dimitrova and Krastanov, "Model-based control strategies for anaerobic digestion processes"."""

from chemobench.reports.study import Study, Workspace


def run(workspace: Workspace) -> None:
    from . import invariance, seeking, strategies  # late, so that listing the studies loads no plotting library

    strategies.report(workspace)
    invariance.report(workspace)
    seeking.report(workspace)


STUDY = Study("am1", "The two-step digester: four control strategies, and how far each is from optimal.", run)
