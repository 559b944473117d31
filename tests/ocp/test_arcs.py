from itertools import pairwise

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from chemobench.ocp.arcs import Arc, Kind, detect_arcs, fitted, inserted

KINDS = st.sampled_from([Kind.MIN, Kind.MAX, Kind.FREE])
TIMES = st.floats(-2, 12)


def test_like_intervals_are_one_arc_and_a_short_one_is_none():
    breaks, kinds = np.array([0, 1, 2, 2 + 1e-12, 3, 4]), np.array(["max", "max", "min", "max", "free"])
    assert detect_arcs(breaks, kinds, shortest=1e-9) == (("max", 0, 3), ("free", 3, 4))


def test_an_arc_whose_ends_have_crossed_is_dropped():
    arcs = Arc(Kind.MAX, 0, 2), Arc(Kind.MIN, 2, 1), Arc(Kind.FREE, 1, 5)
    assert fitted(arcs, 4) == (("max", 0, 1.5), ("free", 1.5, 4))


@given(st.lists(st.tuples(KINDS, TIMES, TIMES), max_size=6))
def test_arcs_cover_the_horizon_after_any_insertions(insertions):
    arcs = (Arc(Kind.FREE, 0.0, 10.0),)
    for kind, *times in insertions:
        start, end = sorted(times)
        if max(start, 0) < min(end, 10):
            arcs = inserted(arcs, kind, start, end)
            assert any(arc.kind == kind and arc.start <= max(start, 0) and min(end, 10) <= arc.end for arc in arcs)
    assert [arc.start for arc in arcs] + [10] == [0] + [arc.end for arc in arcs]
    assert all(arc.kind != later.kind for arc, later in pairwise(arcs))
