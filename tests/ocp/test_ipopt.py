"""Ipopt takes its options from us alone."""

import pytest
from cases import solved
from published import between, problem, state


@pytest.mark.parametrize("method", ["casadi-collocation", pytest.param("pyomo-collocation", marks=pytest.mark.cyipopt)])
def test_an_option_file_in_the_working_folder_is_not_read(method, tmp_path, monkeypatch):
    (tmp_path / "ipopt.opt").write_text("max_cpu_time 1e-9\noutput_file ipopt.log\n")
    monkeypatch.chdir(tmp_path)
    # No other test has this model. A solver reads the file only once, and is kept for its model.
    case = problem(1, {"x": state(0, "1.0625*u")}, {"u": between(0, 1)}, minimize={"running": "u^2", "terminal": "-x"})
    assert solved(case, method, starts=1, intervals=4).verdict.objective == pytest.approx(-(1.0625**2) / 4, rel=1e-7)
    assert [path.name for path in tmp_path.iterdir()] == ["ipopt.opt"]
