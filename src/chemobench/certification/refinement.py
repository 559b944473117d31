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
from .knots import basis_for
from .programme import Occupation, Programme
from .settings import KNOTS, PROGRAMME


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
        paths = known
        for level in range(100):
            basis = basis_for(self.model, self.box, self.timeless, paths, level)
            if _megabytes(basis) > KNOTS.max_megabytes:
                return
            wanted = conditions(self.model, basis.spline(np.zeros(basis.size)), self.exits, self.on_leaving)
            programme = Programme(wanted, basis, self.scale)
            yield from self._solved(programme)
            paths = [*known, programme.occupation()]

    def _solved(self, programme: Programme) -> Iterator[Supersolution]:
        """Lower the duality gap until the bound is near enough, or the spline allows no better. Then prove it."""
        calm, gap, t0 = 0, programme.gap * PROGRAMME.reduction, time.process_time()
        for iteration in range(PROGRAMME.max_iterations):
            if time.monotonic() > self.deadline:
                raise TimeoutError
            programme.iterate(gap)
            excess = programme.objective - self.attained if self.attained is not None else 0.1 * programme.gap
            violation, allowed = programme.violation, max(self.tolerance, excess)
            low_enough = excess < 0.5 * self.tolerance or programme.gap < 0.2 * excess
            gap = programme.gap if low_enough else np.clip(violation, PROGRAMME.reduction * programme.gap, programme.gap)
            calm = calm + 1 if low_enough and violation < 0.2 * allowed else 0
            if os.environ.get("V") == "2":
                print(f"  {iteration} n={programme.rows} gap={programme.gap/self.scale:.1e} viol={violation/self.scale:.1e} ex={excess/self.scale:.1e}")
            if calm >= 2 or iteration == PROGRAMME.max_iterations - 1:
                t1 = time.process_time()
                found = proved_ceilings(programme.conditions, programme.proposal(), 0.3 * allowed, self.deadline)
                if os.environ.get("V"):
                    print(f" {programme.basis.shape} it={iteration} n={programme.rows} gap={programme.gap/self.scale:.1e} viol={violation/self.scale:.1e} ex={excess/self.scale:.1e} proved={(total(found.claim)-programme.objective+excess)/self.scale:.1e} boxes={found.boxes} t={t1-t0:.1f}+{time.process_time()-t1:.1f}")
                yield found.claim
                t0 = time.process_time()
                if excess > 0.6 * self.tolerance and total(found.claim) - programme.objective < 10 * allowed or excess > self.tolerance:
                    return
                programme.include(found.breaches)
                calm = -1


def _megabytes(basis: Basis) -> float:
    rows = 3 * basis.size * math.prod([PROGRAMME.grid_density[1]] * len(basis.shape))
    return 8e-6 * (2 * basis.size * float(basis.offsets.max()) + 3 * rows * len(basis.offsets))
