"""When a bound is proved, reused, kept and shown. The proof itself is replaced by one whose answer the test sets."""

import shutil
import sqlite3
import time
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import pytest
from commands import LEAN_START, OPTIMUM, UNRULY, chemobench, read_csv, without_workers, write_suite

import chemobench as cb
from chemobench.certification import ProofOptions, ProvedBound
from chemobench.referee import Verdict
from chemobench.reports.tables.results import results_frame
from chemobench.reports.tables.standings import comparison
from chemobench.runner import proof_job
from chemobench.runner.attempt import Attempt
from chemobench.runner.proof_outcome import ProofOutcome
from chemobench.runner.rows import Heading, SolveOutcome, rank
from chemobench.runner.workers.worker import Lost, Worker

PROOF, FEEDBACK = "the proof", "hjb-fixed-point"
REACTOR = {"problem": "biogas", "growth": "1.2*s/(7.1 + s)", "s_in": 10, "d_max": 0.7, "x0": 3, "s0": 2, "horizon": 2.5}
THREE_STATES = """
[[case]]
name = "three"
problem = "custom"
states = { a = { start = 1, rate = "u" }, b = { start = 0, rate = "a" }, c = { start = 0, rate = "b" } }
controls = { u = { min = 0, max = 1 } }
horizon = 1
maximize = { terminal = "c" }
methods = ["hold"]
"""


class MadeUpProof:
    """It reaches just the wanted gap, unless it is told to do otherwise."""

    def __init__(self):
        self.asked, self.fault, self.gap = [], None, None

    def __call__(self, problem, options, attained):
        self.asked.append((options, attained))
        if self.fault:
            raise self.fault
        gap, message = (self.gap, "the time ran out") if self.gap else (options.gap, "")
        bound = OPTIMUM / (1 - gap)
        certificate = SimpleNamespace(to_bytes=lambda: repr(bound).encode())
        return ProvedBound(bound, problem.sense, OPTIMUM, gap, message, 1.5, certificate)


@pytest.fixture
def prover(monkeypatch):
    monkeypatch.setattr(proof_job, "prove_bound", made_up := MadeUpProof())
    return made_up


@pytest.fixture
def unguided(monkeypatch):
    """Spare a test the collocation, which then seems to have failed."""
    monkeypatch.setattr(proof_job, "guarded_attempt", lambda *given, **more: Attempt(Verdict("failed")))


@pytest.fixture
def run(tmp_path, monkeypatch, prover, unguided):
    """Write a suite and run it into `out`. Return how it ended, what was done, and the rows."""
    monkeypatch.chdir(tmp_path)

    def ran(*flags, methods=f'["{FEEDBACK}"]', **suite):
        path = write_suite(tmp_path, methods, **suite)
        ended, done = without_workers("run", path, "--plugin", UNRULY, "--out", "out", "--no-report", *flags)
        assert ended.status == 0, ended.err
        rows = read_csv("out/results.csv")
        return SimpleNamespace(**vars(ended), done=[label for _, label in done], rows=rows, first=rows[0])

    return ran


def proved_gap(ran):
    return pytest.approx(float(ran.first["proved_gap"]), rel=1e-5)


def certificates():
    return {path.name: path.read_text() for path in Path("out").glob("certificates/*")}


def test_the_proof_is_guided_by_a_refereed_collocation(prover):
    assert cb.certify(REACTOR | {"reference": {"value": 99}}).gap == 1e-4
    ((options, attained),) = prover.asked
    assert options == ProofOptions()
    assert attained.value == pytest.approx(OPTIMUM, rel=1e-9)
    assert (attained.t[-1], attained.x.shape, attained.x[0].tolist()) == (2.5, (len(attained.t), 2), [3, 2])
    assert attained.seconds > 0


@pytest.mark.parametrize(
    ("answers", "limit", "guiding"),
    [
        ([(1.0, "")], 50, 1.0),
        ([(1.0, "in doubt"), (None, "declined"), (2.0, "")], 50, 2.0),
        ([(2.0, "in doubt"), (1.0, "")], 50, 2.0),
        ([(1.0, "in doubt")], 1e-9, 1.0),
        ([(None, "failed"), (2.0, "in doubt")], 1e-9, 2.0),
    ],
)
def test_other_methods_are_asked_while_the_control_is_in_doubt(prover, monkeypatch, answers, limit, guiding):
    path, left = SimpleNamespace(t=None, states=None, controls=None), list(answers)

    def answer(*given, **more):
        value, message = left.pop(0)
        return Attempt(Verdict("ok" if value else "failed", message, objective=value, trajectory=path))

    monkeypatch.setattr(proof_job, "guarded_attempt", answer)
    cb.certify(REACTOR, time_limit=limit)
    assert (prover.asked[0][1].value, left) == (guiding, [])


def test_a_failed_collocation_still_counts_against_the_time_limit(prover, monkeypatch):
    def slow_failure(*given, **more):
        time.sleep(0.05)
        return Attempt(Verdict("failed"))

    monkeypatch.setattr(proof_job, "guarded_attempt", slow_failure)
    for limit in (50, 0.01):
        cb.certify(REACTOR, time_limit=limit)
    (ample, first), (short, second) = prover.asked
    assert (first, second) == (None, None)
    assert 45 < ample.time_limit <= 49.95 and short.time_limit == pytest.approx(0.001)


def test_a_bound_is_proved_once_for_each_case_and_solves_no_row_again(run):
    methods = f'["{FEEDBACK}", "hold", "singular-feedback"]'
    plain = run(methods=methods)
    assert {row[name] for row in plain.rows for name in ("bound", "proved_gap", "bound_message")} == {""}
    assert "proved" not in plain.out + plain.err
    certified = run("--certify", methods=methods)
    assert certified.done == [PROOF]
    best, held, declined = certified.rows
    assert [float(row["bound"]) for row in certified.rows] == [OPTIMUM / (1 - 1e-4)] * 3
    assert (proved_gap(certified), declined["proved_gap"]) == (1e-4, "")
    assert float(held["proved_gap"]) == pytest.approx(1 - float(held["objective"]) / float(held["bound"]))
    assert [row | {"bound": "", "proved_gap": ""} for row in certified.rows] == plain.rows
    assert "3.223843186" in certified.out and "proved for 1 of 1 case" in certified.err
    assert certificates() == {"lean.npz": best["bound"]}
    assert run("--certify", methods=methods).done == []
    assert run("--certify", "--fresh").done == [FEEDBACK, PROOF]


def test_a_bound_is_shown_only_for_its_own_problem_and_is_not_lost(run):
    bound = run("--certify").first["bound"]
    Path("out/certificates/mine.npz").write_text("the user's")
    assert run().first["bound"] == run("--fresh").first["bound"] == bound
    changed = run(cases=LEAN_START.replace("x0 = 3", "x0 = 4"))
    assert (changed.first["bound"], certificates()) == ("", {"mine.npz": "the user's"})
    assert "has changed" in changed.err and not list(Path("out").glob("tables/bounds.*"))
    back = run(more="reference = { value = 3 }")
    assert (back.done, back.first["bound"], certificates()["lean.npz"]) == ([FEEDBACK], bound, bound)
    assert run("--certify", cases=LEAN_START.replace("x0 = 3", "x0 = 4")).done == [FEEDBACK, PROOF]


def test_a_change_of_code_proves_again(run, monkeypatch):
    run("--certify")
    monkeypatch.setattr("chemobench.runner.store.fingerprint.code_of", lambda *names: SimpleNamespace(digest="new"))
    assert run().first["bound"] == ""
    assert run("--certify").done == [PROOF]


def test_new_options_prove_again_unless_the_gap_is_met_and_the_tighter_bound_stays(run, prover):
    assert proved_gap(run("--certify-gap", 1e-3)) == 1e-3
    assert proved_gap(run("--certify-gap", 1e-5)) == 1e-5
    assert run("--certify-time", 7).done == []
    prover.gap = 1e-2
    short = run("--certify-gap", 1e-7, "--certify-time", 7)
    assert (short.done, proved_gap(short), certificates()) == ([PROOF], 1e-5, {"lean.npz": short.first["bound"]})
    assert short.first["bound_message"] == "the time ran out; the tighter bound of an earlier run is kept"
    assert "lean: the time ran out" in short.out and "not reached on 1" in short.err
    assert run("--certify-gap", 1e-7, "--certify-time", 7).done == []
    content = run("--certify")
    assert (proved_gap(content), content.first["bound_message"]) == (1e-5, "")
    assert proved_gap(run("--certify", "--fresh")) == 1e-2


def test_a_failed_proof_costs_only_its_bound_and_is_tried_again(run, prover):
    prover.fault = ZeroDivisionError("on purpose")
    failed = run("--certify")
    assert (failed.first["status"], failed.first["bound"]) == ("ok", "")
    assert "the proof failed: ZeroDivisionError: on purpose" in failed.first["bound_message"]
    assert "lean (no bound): the proof failed" in failed.out
    assert cb.compare(REACTOR, FEEDBACK, certify=True).bound_message[0] == failed.first["bound_message"]
    prover.fault = None
    assert run("--certify").done == [PROOF]
    prover.fault = MemoryError()
    for _ in range(2):
        again = run("--certify-gap", 1e-6)
        assert (again.done, proved_gap(again)) == ([PROOF], 1e-4)


def test_a_stopped_run_keeps_its_rows_and_says_that_a_proof_is_missing(run, prover, tmp_path):
    prover.fault = KeyboardInterrupt()
    suite = write_suite(tmp_path, f'["{FEEDBACK}"]')
    assert without_workers("run", suite, "--out", "out", "--certify")[0].status == 130
    assert "1 proof still to do" in chemobench("report", "out", "--no-report").err
    prover.fault = None
    assert run("--certify").done == [PROOF]


def test_report_rebuilds_the_bounds_their_reasons_and_the_certificates(run, prover):
    ran = run("--certify", more=THREE_STATES)
    reason = ran.rows[1]["bound_message"]
    assert "states" in reason and len(prover.asked) == 1
    Path("copy").mkdir()
    shutil.copy("out/results.sqlite", "copy")
    ended = chemobench("report", "copy")
    assert (ended.status, f"three (no bound): {reason}" in ended.out) == (0, True)
    for name in ("results.csv", "certificates/lean.npz", "tables/bounds.md"):
        assert Path("copy", name).read_bytes() == Path("out", name).read_bytes()
    page = Path("copy/report.html").read_text(encoding="utf-8")
    assert all(text in page for text in ("proved for 1 of 2 cases", "3.223843186", "proved_gap", reason[:20]))
    with closing(sqlite3.connect("copy/results.sqlite")) as stored:
        assert stored.execute("SELECT count(*), count(certificate) FROM proof").fetchall() == [(2, 1)]


@pytest.mark.parametrize("flag", ["--certify-gap", "--certify-time"])
@pytest.mark.parametrize("value", ["0", "-1", "nan", "inf", "tight"])
def test_a_bad_option_is_refused(tmp_path, flag, value):
    for command in (("compare", "biogas"), ("run", "library")):
        ended = chemobench(*command, flag, value, "--out", tmp_path / "out")
        assert (ended.status, flag in ended.err, list(tmp_path.iterdir())) == (2, True, [])


def test_python_takes_the_same_options(prover, unguided):
    frame = cb.compare({"a": REACTOR, "b": REACTOR}, [FEEDBACK, "most-rapid-approach"], certify_gap=0.01)
    assert (len(prover.asked), frame.proved_gap[0]) == (2, pytest.approx(0.01))
    assert frame.proved_gap[1] > 0.01 and frame.bound.nunique() == 1
    assert cb.compare(REACTOR, FEEDBACK).bound.isna().all()
    for key, wrong in {"certify": 1e-3, "certify_gap": 0, "certify_time": "long"}.items():
        with pytest.raises(cb.InputError, match=f"'{key}'"):
            cb.compare(REACTOR, FEEDBACK, **{key: wrong})
    with pytest.raises(cb.InputError, match="one case, not 2"):
        cb.certify([REACTOR, REACTOR])


def row_of(objective, bound, sign=1.0, attained=None, **more):
    outcome = SolveOutcome("ok", sign=sign, objective=objective, objective_scale=1.0, **more)
    proof = ProofOutcome(1e-4, 50, sign=sign, bound=bound, attained=attained)
    return rank([(Heading("case", "p", "a", "a", "case"), outcome)], {"case": proof})[0]


@pytest.mark.parametrize(
    ("objective", "bound", "sign", "gap"),
    [(3, 4, 1, 0.25), (5, 4, -1, 0.25), (-5, -4, 1, 0.25), (0.5, 0, -1, 0.5), (-1e-14, 1e-15, -1, 0), (5, 4, 1, -0.25)],
)
def test_the_proved_gap_follows_the_rules_of_the_gap(objective, bound, sign, gap):
    row = row_of(objective, bound, sign)
    assert (row.proved_gap, bool(row.message)) == (gap, gap < 0)


def test_the_proved_gap_is_absolute_where_the_optimum_is_zero():
    assert row_of(0.0, -1e-5, -1.0, attained=1e-20).proved_gap == 1e-5
    assert row_of(0.0, 4.0, attained=3.9).proved_gap == 1


def test_a_row_beyond_its_bound_is_never_hidden():
    row = row_of(1 - 3e-7, 1.0, -1.0, violation=4e-7, message="its own")
    (line,) = results_frame([row]).itertuples()
    assert (line.status, line.proved_gap) == ("ok", pytest.approx(-3e-7))
    assert line.message.startswith("its own; the objective passes the proved bound") and "4.0e-07" in line.message


def test_a_run_tells_of_a_row_beyond_its_bound(run, prover):
    prover.gap = -1e-7
    ran = run("--certify")
    assert "(ok): the objective passes the proved bound" in ran.out and "passes its bound in 1 row" in ran.err


def test_a_table_rounds_each_bound_outwards():
    table = comparison([row_of(1.0, 1.00012345611), row_of(2.0, 1.99987654389, -1.0)])
    shown = [[line[table.header.index(name)] for name in ("bound", "proved_gap")] for line in table.texts]
    assert shown == [["1.000123457", "1.3e-04"], ["1.999876543", "6.2e-05"]]


class Nap:
    def __init__(self, seconds, **limit):
        vars(self).update(limit, seconds=seconds)

    def run(self, tell):
        time.sleep(self.seconds)
        return "rested"


def test_a_proof_has_its_own_limit_in_place_of_the_timeout():
    worker = Worker(timeout=0.1)
    try:
        assert list(worker.run([Nap(0.3, time_limit=60)])) == ["rested"]
        rested, stuck = worker.run([Nap(0, time_limit=60), Nap(60, time_limit=0.2)])
    finally:
        worker.close()
    assert (rested, stuck.status, "0.2 s" in stuck.message) == ("rested", "timeout", True)
    job = proof_job.ProofJob(None, ProofOptions(time_limit=10))
    assert job.outcome(stuck).failed and "after 80 s" in job.outcome(stuck).message
    assert job.outcome(Lost("failed", "it crashed")).message == "the proof failed: it crashed"
