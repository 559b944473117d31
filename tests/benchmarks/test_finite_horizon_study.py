from importlib.util import find_spec

import pandas as pd
import pytest
from cases import known

from chemobench import plugins
from chemobench.reports.study import reproduce


def test_the_study_reproduces_the_paper(tmp_path, monkeypatch):
    monkeypatch.setattr("chemobench.benchmarks.finite_horizon.setting.PROVED_GAP", 0.02)  # which is quick
    folder = reproduce(plugins.load("study", "finite-horizon"), tmp_path)
    table = pd.read_csv(folder / "tables" / "table-1.csv")
    optima = [case.value for case in known("biogas").values()][:4]
    assert table["exact feedback"].tolist() == pytest.approx(optima, rel=1e-9)
    assert table["collocation (for Bocop)"].round(4).tolist() == table["printed Bocop"].tolist()
    assert table["Algorithm 2"].tolist() == pytest.approx([3.2235208013, 5.32903202, 1.8727021035, 4.7815168066])
    assert table["Algorithm 1"].isna().tolist() == [False, False, False, True]
    assert (1 - optima / table["proved upper bound"]).between(0, 0.021).all()
    assert len(list(folder.glob("certificates/*.npz"))) == 4
    six = pd.read_csv(folder / "tables" / "six-methods.csv")
    assert len(six) == 24
    solved = six if find_spec("cyipopt") else six[six["method"] != "pyomo-collocation"]
    assert solved["gap"].between(-1e-10, 1e-3).all()
    assert (pd.read_csv(folder / "tables" / "table-2.csv").iloc[:, 1:] > 0).all(axis=None)
    drawn = {path.stem for path in (folder / "figures").glob("*.pdf")}
    assert drawn >= {*(f"figure-{number}" for number in range(1, 8)), "switching-curves", "accuracy-by-setting"}
