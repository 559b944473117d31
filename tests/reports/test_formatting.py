from chemobench.reports.formatting import for_spreadsheet


def test_a_negative_number_is_no_formula():
    texts = ["-4.8572257e-16", "-3", "-3+A1", "-A1"]
    assert [for_spreadsheet(text) for text in texts] == ["-4.8572257e-16", "-3", "'-3+A1", "'-A1"]
