"""Files that cannot be written: each is whole or absent, and the message and the exit status say why."""

import errno
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from commands import chemobench, without_workers, write_suite

from chemobench.reports.figures import style

RATES = "".join(f"{s},{1.2 * s / (7.1 + s)}\n" for s in range(1, 11))


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def failing(code):
    def fail(*details, **options):
        raise OSError(code, os.strerror(code))

    return fail


def stop_half_way(monkeypatch, stop):
    whole = Path.write_bytes
    monkeypatch.setattr(Path, "write_bytes", lambda path, content: whole(path, content[:100]) and stop())


@pytest.mark.parametrize("flags", [(), ("--out", "out/fit")])
def test_fit_on_a_full_disk_prints_the_fits_leaves_no_figure_and_exits_1(monkeypatch, flags):
    Path("rates.csv").write_text(RATES)
    monkeypatch.setattr(style, "render", lambda figure, kind: bytes(1000))
    stop_half_way(monkeypatch, failing(errno.ENOSPC))
    ended = chemobench("fit", "rates.csv", "--law", "monod", *flags)
    assert (ended.status, "make room" in ended.err, "For a suite" in ended.out) == (1, True, True)
    assert os.listdir("out/fit") == []
    assert chemobench("fit", "rates.csv", "--law", "monod", "--out", "rates.csv").status == 2


@pytest.mark.parametrize("stop", [failing(errno.ENOSPC), lambda: signal.default_int_handler(2, None)])
def test_a_figure_that_is_stopped_half_way_leaves_the_old_one(monkeypatch, stop):
    Path("path.png").write_text("old")
    stop_half_way(monkeypatch, stop)
    with pytest.raises((OSError, KeyboardInterrupt)):
        style.save(style.figure()[0], "path.png")
    assert {path.name: path.read_bytes() for path in Path().iterdir()} == {"path.png": b"old"}


@pytest.mark.skipif(sys.platform == "win32", reason="needs links and modes")
def test_a_figure_is_saved_through_a_link_and_not_into_a_missing_folder():
    Path("paper.png").touch(0o600)
    Path("link.png").symlink_to("paper.png")
    figure, _ = style.figure()
    style.save(figure, "link.png")
    assert Path("paper.png").read_bytes().startswith(b"\x89PNG")
    assert Path("paper.png").stat().st_mode & 0o777 == 0o600
    with pytest.raises(FileNotFoundError, match=r"path\.png"):
        style.save(figure, "absent/path.png")


def test_no_room_for_the_output_folder_is_not_bad_input(monkeypatch):
    suite = write_suite(".", '["hjb-fixed-point"]')
    monkeypatch.setattr(Path, "mkdir", failing(errno.ENOSPC))
    ended, _ = without_workers("run", suite, "--out", "out")
    assert (ended.status, "make room" in ended.err) == (1, True)


def test_a_file_that_excel_holds_open_is_not_taken_for_a_full_disk(monkeypatch):
    command = ("run", write_suite(".", '["hjb-fixed-point"]'), "--out", "out", "--no-report")
    with monkeypatch.context() as windows:
        windows.setattr(Path, "replace", failing(errno.EACCES))
        ended, _ = without_workers(*command)
    assert ended.status == 1
    assert all(text in ended.err for text in ("results.csv", "close any program that has it open"))
    assert "make room" not in ended.err
    ended, solved = without_workers(*command)
    assert (ended.status, solved) == (0, [])


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_stdout_on_a_full_disk_exits_1(monkeypatch):
    monkeypatch.delenv("PYTHONUNBUFFERED", raising=False)
    with Path("/dev/full").open("w") as full:
        command = [sys.executable, "-m", "chemobench", "--version"]
        ended = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True, check=False)
    assert (ended.returncode, ended.stderr) == (1, "error: cannot write to stdout (No space left on device)\n")
