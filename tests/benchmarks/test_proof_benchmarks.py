"""The two commands that measure proofs."""

from pathlib import Path

import pytest
from commands import read_csv

from chemobench.benchmarks.speed import proofs as costs
from chemobench.benchmarks.stress import proofs
from chemobench.benchmarks.stress.__main__ import main as stress
from chemobench.certification import ProofOptions, ProvedBound
from chemobench.runner.proof_outcome import ProofOutcome
from chemobench.runner.rows import Heading, SolveOutcome, rank

BIOGAS = str(Path(__file__).parents[1] / "reference" / "biogas.toml")


def test_the_costs_of_a_proof_are_tabled(tmp_path):
    assert costs.main([BIOGAS, "--case", "monod-3-2", "--gaps", "0.03", "--out", str(tmp_path)]) == 0
    (line,) = read_csv(tmp_path / "proof-costs.csv")
    assert (line["problem"], line["cases"], line["reached"]) == ("biogas", "1", "1")
    assert 0 < float(line["widest gap"]) <= 0.03


def test_a_small_campaign_has_bounds_on_the_right_side(tmp_path):
    options = ["--cases", "1", "--starts", "4", "--jobs", "1", "--families", "biogas", "--certify", "50"]
    assert stress(["--out", str(tmp_path), *options]) == 0
    line = read_csv(tmp_path / "stress-proofs.csv")[-1]
    assert (line["with a bound"], line["on the wrong side"], line["within 0.001"]) == ("1", "0", "1")


@pytest.mark.parametrize(("value", "wrong"), [(0.9999, False), (1.01, True)])
def test_the_campaign_counts_a_value_that_passes_its_bound(value, wrong):
    proof = ProofOutcome.of(ProvedBound(1.0, "maximize", 0.9995, 5e-4), ProofOptions())
    heading = Heading("decay-0", "custom", "any", "any", "decay-0")
    rows = rank([(heading, SolveOutcome("ok", objective=value))], {"decay-0": proof})
    assert proofs.is_wrong(rows[0]) == wrong
    assert proofs.summary(rows).rows[0][3] == int(wrong)
