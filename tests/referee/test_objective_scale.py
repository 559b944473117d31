from cases import known, solved

from chemobench.runner.gaps import is_zero


def test_terms_of_equal_size_that_cancel_still_give_the_objective_a_scale():
    """Along (sin t, cos t) both states reach 1, and the running objective is x2^2 - x1^2."""
    verdict = solved(known("classics")["aly-chan"].problem(), "pmp-shooting").verdict
    assert 0.01 < verdict.objective_scale < 2
    assert is_zero(verdict.objective, verdict.objective_scale)
