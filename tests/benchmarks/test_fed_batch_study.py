"""The field of extremals of the fed-batch study, and what it concludes from a proved bound."""

from unittest import mock

import numpy as np
import pandas as pd
from cases import known

from chemobench.benchmarks.fed_batch import conjecture, field, optima, proved_losses, setting, synthesis
from chemobench.runner.suite.reader import read_suite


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


def test_the_certified_case_is_the_counterexample():
    (case,) = (each for each in read_suite(optima.SUITE).cases if each.name == proved_losses.CASE)
    drawn = setting.tank(setting.FIRST_HIGHER, conjecture.S0, conjecture.V0, conjecture.X0)
    assert case.spec().build() == drawn.build() == known("fed-batch")["both-peaks"].problem()


def reported(bound):
    times = {"singular-feedback": 18.954947872, "first-peak": 18.99470893, "second-peak": 19.54115192}
    rows = pd.DataFrame({"case": proved_losses.CASE, "method": list(times), "objective": list(times.values())})
    proved_losses.report(workspace := mock.Mock(), rows.assign(bound=bound, bound_message="it had no time"))
    return workspace


def test_the_two_peak_strategy_is_called_nearer_only_if_the_bound_shows_it():
    _, table, caption, _ = reported(18.953339).table.call_args.args
    assert table["loses at least"].tolist() == [0.03976, 0.58620, 0]
    assert table["loses at most"].tolist() == [0.04137, 0.58782, 0.00161]
    assert "less than 18.95333." in caption and "nearer" in caption
    assert "nearer" not in reported(18.91).table.call_args.args[2]
    unproved = reported(np.nan)
    assert not unproved.table.called and "it had no time" in unproved.note.call_args.args[0]
