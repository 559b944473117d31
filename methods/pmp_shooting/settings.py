"""The tuning numbers of the search for the arcs."""

import math
from typing import NamedTuple


class StructureSearchSettings(NamedTuple):
    """Which structures are tried, and what an extremal must meet."""

    max_attempts: int = 24  # past this, a finer coarse solve is the better investment
    max_visits: int = 3  # to one sequence of arcs, from different guesses
    vanished: float = 1e-3  # of the time scale: a shorter arc may not be real
    same_time: float = 1e-9  # of the duration
    new_arc: float = 0.05  # of the shortest arc or the duration: the first guess for one that was not seen
    # A bang arc that bridges a singular control's excursion past a bound must bring H_u and its rate back to zero. That
    # makes it 3/2 as long as an excursion that is linear in time, and sqrt(3) as long as a parabolic one.
    bridge_at_end: float = 1.5
    bridge_within: float = math.sqrt(3)
    damping: float = 1.0  # Baumgarte's, per time scale: enough to forget errors, and too little to make the flow stiff
    projection_steps: int = 20  # onto the singular surface
    max_projection_step: float = 0.2  # in the sizes of the unknowns
    projected: float = 3e-2  # after a shorter step, shooting does the rest
    past_bound: float = 1e-9  # of its range, for a free control: the noise of a singular one
    wrong_sign: float = 1e-12  # the fraction of the objective that a switching function of the wrong sign may promise
    drift: float = 1e-7  # the change in H, as a fraction of its terms, that is more than integration explains


SEARCH = StructureSearchSettings()
