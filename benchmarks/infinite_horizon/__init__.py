"""The study of Haddon, Ramírez and Rapaport, "Optimal and Sub-optimal Feedback Controls for Biogas Production"."""

from pathlib import Path

from chemobench.reports.study import Study, Workspace
from chemobench.reports.tables.results import with_measured_gaps


def run(workspace: Workspace) -> None:
    from . import long_run, portraits, rewards  # late, for they load pandas and matplotlib

    workspace.note(
        "The parameters are ours, for our copy of the paper gives none: s_in = 100, with Contois's law "
        "0.74 s/(x + s) and d_max = 1.5, or Haldane's 0.74 s/(9.28 + s + s^2/256) and d_max = 3. "
        "The figures match the paper's in kind, not number for number. Throughout, z = x/(s_in - s)."
    )
    rows = with_measured_gaps(workspace.run(Path(__file__).with_name("feedbacks.toml")))
    workspace.table(
        "feedbacks",
        rows.reindex(columns=["case", "method", "objective", "gap", "loss_bound", "upper_bound", "arcs"]),
        "The feedbacks beside the optimum, with the bounds of Propositions 6 and 7.",
        {"gap": ".1e", "loss_bound": ".4g"},
    )
    portraits.phase_portraits(workspace)
    portraits.time_courses(workspace)
    rewards.over_z1_and_horizon(workspace)
    rewards.over_starts(workspace)
    rewards.auxiliary_values(workspace)
    rewards.guaranteed_and_actual_loss(workspace)
    long_run.vanishing_discount(workspace)
    long_run.average_without_a_limit(workspace)


STUDY = Study("infinite-horizon", "Average and discounted biogas, and feedbacks with a guaranteed loss.", run)
