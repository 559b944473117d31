"""Find the ceilings that a proposed W keeps: run the checker's search, and raise a ceiling where it is seen to fail."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from chemobench.arrays import Array
from chemobench.checker.branch_and_bound import Verdicts, cover
from chemobench.checker.certificate import Supersolution
from chemobench.checker.estimates import blame, reached
from chemobench.checker.formulas import Boxes
from chemobench.checker.inequalities import Inequality, left_side
from chemobench.checker.spline import Spline
from chemobench.checker.theorem import Conditions

SHARES = (0.05, 0.15, 0.8)  # of the margin: for the start, the end and the residual, which has the most boxes
LEAST_MARGIN = 1e-8  # of W's largest coefficient: the enclosures allow for rounding errors of 1e-10 of it
EXTRA = 0.1  # a ceiling that must rise does so by this fraction more, so that a bad one is not sought finely


class Ceilings(NamedTuple):
    claim: Supersolution
    breaches: list[Array]  # for each inequality, the (t, x, u) at which a proposed ceiling failed


def find_ceilings(wanted: Conditions, proposed: Supersolution, margin: float, deadline: float) -> Ceilings:
    """The ceilings add `margin` to the bound beyond what W needs. Less would take more boxes."""
    w, breaches = proposed.w, []
    margins = max(margin, LEAST_MARGIN * np.abs(w.coefficients).max()) * np.divide(SHARES, (1, 1, w.knots[0][-1]))
    found = proposed.ceilings + margins[:, None]
    for inequalities, sampled, own, ceilings in zip(wanted, proposed.ceilings, margins, found, strict=True):
        for each in inequalities:
            cover(each, w, search := _RisingCeilings(each, w, sampled, own, ceilings), deadline)
            breaches.append(np.hstack([np.empty((len(each.low), 0)), *search.breaches]))
    return Ceilings(Supersolution(w, float(found[0].max()), float(found[1].max()), found[2]), breaches)


@dataclass
class _RisingCeilings:
    inequality: Inequality
    w: Spline
    sampled: Array
    margin: float
    ceilings: Array  # for each cell of the time. They are raised in place
    breaches: list[Array] = field(default_factory=list)

    def __call__(self, boxes: Boxes) -> Verdicts:
        found, cells = left_side(self.inequality, self.w, boxes), self.w.cell(0, boxes.low[0])
        values = reached(self.inequality, self.w, boxes, found)
        if (over := values > self.sampled[cells] + self.margin / 2).any():
            self.breaches.append(boxes.centre[:, over])
            raised = values + EXTRA * (values - self.sampled[cells]) + self.margin / 2
            np.maximum.at(self.ceilings, cells[over], raised[over])
        passed = found.upper <= self.ceilings[cells]
        return Verdicts(passed, blame(self.inequality, self.w, boxes, found), found.sides == 0)
