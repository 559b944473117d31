"""The method's options, and the way from a problem to a solution."""

import math
from typing import ClassVar, Literal

from pydantic import Field

from chemobench.core import Problem, Solution
from chemobench.direct.path import Path
from chemobench.indirect.method import Indirect
from chemobench.indirect.seeds import best_from_seeds
from chemobench.indirect.smoothed import smoothed_flow
from chemobench.inputs import Positive
from chemobench.reactors.fed_batch import FedBatchReactor

from .alignment import switching_tape
from .continuation import Smoothed, follow
from .family import Family

# Acting on the objective, the extra control costs the real one about epsilon squared. Acting on a state, it costs
# epsilon, and the flow would be too stiff at the same tolerance.
ON_OBJECTIVE, ON_STATE = 1e-6, 1e-4


class Smoothing(Indirect):
    """Smooth the Hamiltonian with an extra control of size epsilon, shoot, and follow the solution as epsilon falls."""

    name: ClassVar[str] = "smoothing"
    extra: Literal["substrate", "objective"] | None = Field(
        None, description="what the extra control acts on; by default a fed-batch's substrate, or else the objective"
    )
    tolerance: Positive | None = Field(
        None,
        lt=1,
        description="estimated relative loss at which epsilon stops falling; by default 1e-6, or 1e-4 on the substrate",
    )
    epsilon: Positive | None = Field(
        None, description="stop at this epsilon instead: a rate of the substrate or of the objective"
    )

    def decline(self, problem: Problem) -> str | None:
        if not problem.system.affine:
            return "it smooths problems that are affine in their controls, and this one is not; use pmp-shooting"
        if not all(math.isfinite(high - low) for low, high in problem.control_bounds):
            return "it needs both bounds of every control; give each a min and a max"
        if self.extra == "substrate" and not isinstance(problem.reactor, FedBatchReactor):
            return "only a fed-batch reactor can make up for an extra control on its substrate; leave `extra` out"
        return super().decline(problem)

    def prepare(self, problem: Problem) -> None:
        smoothed_flow(problem.system, self._pushed(problem)).prepare()
        switching_tape(problem.system)
        super().prepare(problem)

    def solve_finite(self, problem: Problem) -> Solution:
        state = self._pushed(problem)
        tolerance = self.tolerance or (ON_STATE if state else ON_OBJECTIVE)

        def polish(seed: Path) -> Smoothed:
            return follow(Family(problem, seed, state), tolerance, self.epsilon)

        best = best_from_seeds(problem, polish)
        found = best.found
        return Solution(
            found.last.control, found.last.value, best.warning or found.warning, found, {"epsilon": found.last.epsilon}
        )

    def _pushed(self, problem: Problem) -> str | None:
        return "s" if isinstance(problem.reactor, FedBatchReactor) and self.extra != "objective" else None
