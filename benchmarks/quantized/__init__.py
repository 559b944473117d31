"""The study of Mairet and Gouzé, "Control of a bioreactor with quantized measurements"."""

from chemobench.reports.study import Study, Workspace


def run(workspace: Workspace) -> None:
    from . import design, portraits  # late, so that listing the studies loads no plotting library

    portraits.report(workspace)
    design.report(workspace)


STUDY = Study("quantized", "A reactor with a coarse sensor: how to choose its dilutions, and what it costs.", run)
