import math
from decimal import Decimal

from hypothesis import given
from hypothesis import strategies as st

from chemobench.reports.formatting import RoundedDown, RoundedUp, for_spreadsheet


def test_a_negative_number_is_no_formula():
    texts = ["-4.8572257e-16", "-3", "-3+A1", "-A1"]
    assert [for_spreadsheet(text) for text in texts] == ["-4.8572257e-16", "-3", "'-3+A1", "'-A1"]


@given(st.floats(-1e300, 1e300), st.sampled_from([".10g", ".1e", ".6f"]))
def test_a_bound_is_still_a_bound_when_it_is_printed(value, form):
    low, high = (Decimal(format(kind(value), form)) for kind in (RoundedDown, RoundedUp))
    assert float(low) <= value <= float(high)
    assert Decimal(format(value, form)) in (low, high)


def test_a_rounded_bound_is_spelt_as_any_number_is():
    assert (f"{RoundedUp(9.91e-5):.1e}", f"{RoundedDown(9.99e-5):.1e}") == ("1.0e-04", "9.9e-05")
    assert (f"{RoundedUp(-1.239):.3g}", f"{RoundedDown(-1.231):.3g}") == ("-1.23", "-1.24")
    assert (f"{RoundedUp(2.0):.10g}", f"{RoundedUp(math.nan):.6f}", repr(RoundedUp(0.1))) == ("2", "nan", "0.1")
