"""The transition graph of the quantized study."""

from cases import known

from chemobench.benchmarks.quantized.design import crossings

CASE = known("am1-and-quantized")["near-washout"]
PRINTED = [0.19, 0.29, 0.4, 0.47]


def test_the_transition_graph_goes_back_only_where_a_condition_is_broken():
    only_up, sliding = (True, False, False), (True, True, True)
    assert crossings(CASE.problem(), PRINTED) == [only_up] * 3
    assert crossings(CASE.problem(thresholds=[2, 4]), (0.19, 0.4, 0.47)) == [sliding, only_up]
