"""The field of extremals of the fed-batch study."""

import numpy as np

from chemobench.benchmarks.fed_batch import field, setting, synthesis


def test_extremals_with_one_peak_fill_the_domain_without_crossing():
    (curves,) = field.families(field.ExtremalField(setting.tank(setting.ONE_PEAK).build(), 0.01), np.asarray)
    for s in (0.2, 2.0, 5.0, 9.5):
        passing = [(each.s, each.volume) for each in curves if (each.s[-1] > s) == (s > 3.2) and each.s.max() > s]
        # From where each was last on the far side of this s, on its way out of the domain.
        cuts = [np.flatnonzero(np.diff(levels > s))[-1] for levels, _ in passing]
        volumes = [volume[k] for (_, volume), k in zip(passing, cuts, strict=True)]
        assert np.diff(np.sort([0, *volumes, 50])).max() < 4
        exits = [volume[-1] for _, volume in passing]
        assert (np.diff(np.array(volumes)[np.argsort(exits)]) > -1e-3).all()


def test_the_curve_i_lies_where_extremals_cross():
    traced = field.ExtremalField(setting.tank(setting.SECOND_HIGHER).build(), 0.01)
    first, second = field.families(traced, np.log)
    crossing = synthesis.overlap(first + second, *traced.reactor.peaks)
    low, high = (synthesis.dividing_volume(s, np.interp(s, *crossing.edge.T)) for s in (0.6, 1.0))
    assert low < 35 < high
    assert (crossing.fold[:, 0] > 1).all()
