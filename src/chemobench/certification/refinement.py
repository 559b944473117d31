"""Find supersolutions on finer and finer splines, and prove the ceilings of each."""

import math
import os
import time
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from chemobench.arrays import Array
from chemobench.checker.certificate import Model, Supersolution, Wall
from chemobench.checker.theorem import conditions, total

from .basis import Basis
from .ceilings import proved_ceilings
from .knots import Losses, basis_for
from .programme import Occupation, Programme
from .settings import KNOTS, PROGRAMME, SEARCH


@dataclass(frozen=True, eq=False)
class Search:
    """The search for a W on `box` whose bound exceeds the value `attained` by at most `tolerance`.

    `scale` is the size of the objective, and `path` that of the attained value. A `timeless` W does not depend on t.
    """

    model: Model
    box: Array
    exits: tuple[Wall, ...]
    on_leaving: float
    timeless: bool
    scale: float
    tolerance: float
    attained: float | None
    path: Occupation | None
    deadline: float

    def supersolutions(self) -> Iterator[Supersolution]:
        """Yield proved ones until the memory is used up. Raise `TimeoutError` at the deadline."""
        known = [self.path] if self.path else []
        paths, earlier = known, None
        for level in range(100):
            basis = basis_for(self.model, self.box, self.timeless, paths, level, earlier)
            if _megabytes(basis) > KNOTS.max_megabytes:
                return
            wanted = conditions(self.model, basis.spline(np.zeros(basis.size)), self.exits, self.on_leaving)
            programme = Programme(wanted, basis, self.scale)
            yield from self._solved(programme)
            paths = [*known, programme.occupation()]
            earlier = self.path and Losses(basis, self.path.points, programme.losses(self.path))

    def _solved(self, programme: Programme) -> Iterator[Supersolution]:
        """Prove the programme's W. While this spline can still do better, mend what the proof found, and prove again."""
        began = time.monotonic()
        for _ in range(SEARCH.max_proofs):
            t0 = time.process_time()
            proposal, excess, it = self._converged(programme)
            t1 = time.process_time()
            allowed = max(self.tolerance, excess)
            found = proved_ceilings(programme.conditions, proposal, SEARCH.enclosure * allowed, self.deadline)
            if os.environ.get("V"):
                print(f" {programme.basis.shape} it={it} n={programme.rows} gap={programme.gap/self.scale:.1e} ex={excess/self.scale:.1e} est={(total(proposal)-programme.objective+excess)/self.scale:.1e} proved={(total(found.claim)-programme.objective+excess)/self.scale:.1e} boxes={found.boxes} t={t1-t0:.1f}+{time.process_time()-t1:.1f}")
            yield found.claim
            now, lost = time.monotonic(), total(found.claim) - programme.objective
            time_for_finer = now + SEARCH.next_cost * (now - began) < self.deadline
            if excess > SEARCH.hopeful * self.tolerance and (time_for_finer or lost < allowed):
                return
            programme.include(found.breaches)

    def _converged(self, programme: Programme) -> tuple[Supersolution, float]:
        """Lower the duality gap until the bound is near enough, or the spline allows no better. Then hold it until the
        samples show no violation. Return W, and the excess of the programme's objective.
        """
        calm, held, gap, best = 0, 0, programme.gap, None
        for it in range(SEARCH.max_iterations):
            if time.monotonic() > self.deadline:
                raise TimeoutError
            programme.iterate(gap)
            excess = programme.objective - self.attained if self.attained is not None else programme.gap
            violation, near = programme.violation, excess < SEARCH.near * self.tolerance
            limited = programme.barrier_cost < excess / 4 and programme.gap < 5 * excess
            gap = programme.gap if near or limited else np.clip(violation, SEARCH.reduction * programme.gap, programme.gap)
            calm = calm + 1 if (near or limited) and violation < SEARCH.calm * max(self.tolerance, excess) else 0
            held += limited and not near
            if os.environ.get("V") == "2":
                print(f"  {it} n={programme.rows} gap={programme.gap/self.scale:.1e} viol={violation/self.scale:.1e} ex={excess/self.scale:.1e} bc={programme._method.barrier_cost:.1e}")
            if best is None or calm or programme.objective + violation < best[0] or not it % 20 and 0:
                best = programme.objective + violation, programme.proposal()
            if calm >= 2 or held >= SEARCH.patience:
                break
        return best[1], excess, it


def _megabytes(basis: Basis) -> float:
    rows = 3 * basis.size * math.prod([PROGRAMME.grid_density[1]] * len(basis.shape))
    return 8e-6 * (2 * basis.size * float(basis.offsets.max()) + 3 * rows * len(basis.offsets))
