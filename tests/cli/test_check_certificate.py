"""The checker alone, from the command line and from Python."""

from dataclasses import replace

import pytest
from commands import chemobench

import chemobench as cb

DECAY = {
    "problem": "custom",
    "states": {"x": {"start": 1, "rate": "u - x"}},
    "controls": {"u": {"min": 0, "max": 1}},
    "horizon": 1,
    "minimize": {"running": "x"},
}


@pytest.fixture(scope="module")
def proved():
    return cb.certify(DECAY, gap=0.01)


@pytest.fixture
def files(proved, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    proved.certificate.save("good.npz")
    replace(proved.certificate, bound=1.01 * proved.attained).save("boastful.npz")
    (tmp_path / "cut.npz").write_bytes(proved.certificate.to_bytes()[:-40])


def test_the_exit_status_is_that_of_the_worst_file(proved, files):
    good = chemobench("check-certificate", "good.npz")
    assert (good.status, good.out) == (0, f"good.npz: proved: the optimum is at least {proved.bound!r}\n")
    wrong = chemobench("check-certificate", "boastful.npz", "good.npz")
    assert (wrong.status, wrong.out.startswith("boastful.npz: NOT PROVED: "), good.out in wrong.out) == (1, True, True)
    for name in ("cut.npz", "absent.npz"):
        bad = chemobench("check-certificate", name, "boastful.npz")
        assert (bad.status, bad.err.startswith(f"error: {name}: "), "NOT PROVED" in bad.out) == (2, True, True)


def test_python_checks_a_certificate_or_its_file(proved, files):
    assert cb.check_certificate(proved.certificate) == cb.check_certificate("good.npz") == proved.bound
    with pytest.raises(cb.NotProved):
        cb.check_certificate("boastful.npz")
    for wrong in ("cut.npz", None, proved):
        with pytest.raises(cb.InputError, match="certificate"):
            cb.check_certificate(wrong)
