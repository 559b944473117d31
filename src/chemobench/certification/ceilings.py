"""Find the ceilings that a proposed W keeps: run the checker's search, and raise a ceiling where it is seen to fail."""

from typing import NamedTuple

import numpy as np

from chemobench.arrays import Array, Mask
from chemobench.checker.branch_and_bound import Assessment, Inequality, assess, cover
from chemobench.checker.certificate import Supersolution
from chemobench.checker.formulas import Boxes
from chemobench.checker.theorem import Conditions

RELATIVE = 0.1  # a ceiling that is raised is raised by this fraction more, so that a large one is not sought finely


class Proved(NamedTuple):
    claim: Supersolution
    breaches: list[Array]  # for each inequality, the (t, x, u) at which a proposed ceiling failed
    boxes: int


def proved_ceilings(wanted: Conditions, proposed: Supersolution, tolerance: float, deadline: float) -> Proved:
    """The ceilings add `tolerance` to the bound beyond what W needs. Less would take more boxes."""
    w, breaches, boxes = proposed.w, [], 0
    margins = 0.05 * tolerance, 0.15 * tolerance, 0.8 * tolerance / w.knots[0][-1]
    given, found = (proposed.start, proposed.end, proposed.residuals), []
    for inequalities, sampled, margin in zip(wanted, given, margins, strict=True):
        least = np.broadcast_to(sampled, proposed.residuals.shape)
        found.append(ceilings := least + margin)
        for each in inequalities:
            breaches.append(points := [np.empty((len(each.low), 0))])

            def fails(own: Boxes) -> tuple[Mask, Assessment]:
                seen, cells = assess(each, w, own), w.cell(0, own.low[0])
                if (over := seen.reached > ceilings[cells] - margin / 2).any():
                    raised = seen.reached + RELATIVE * (seen.reached - least[cells]) + margin
                    np.maximum.at(ceilings, cells[over], raised[over])
                    points.append(own.centre[:, over])
                return ~(seen.upper <= ceilings[cells]), seen

            boxes += cover(each, w, fails, deadline)
    claim = Supersolution(w, float(found[0].max()), float(found[1].max()), found[2])
    return Proved(claim, [np.hstack(each) for each in breaches], boxes)
