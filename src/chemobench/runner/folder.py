"""The output folder: whose it is, who is writing to it, and writes that are never left half done."""

import os
import sqlite3
from collections.abc import Collection, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from chemobench.errors import InputError

LOG = "run.log"
_LOCK = ".lock"
_LOG_SUFFIXES = (".log", ".out", ".err")  # a shell or a batch system puts these there before we start


class StorageError(OSError):
    """The output folder cannot be written to. What was stored before is intact."""

    def __init__(self, path: Path, reason: object) -> None:
        super().__init__(
            f"cannot write {path} ({reason}); the rows that were stored are safe, "
            "so make room and give the same command again"
        )


def foreign_entries(folder: Path, inputs: Collection[Path] = ()) -> list[Path]:
    """Return what a folder holds besides hidden files, logs and the run's own input files."""
    try:
        entries = sorted(folder.iterdir()) if folder.exists() else []
    except OSError as error:
        raise InputError(f"{folder}: cannot be the output folder ({error.strerror}); choose another --out") from None
    return [
        entry
        for entry in entries
        if not entry.name.startswith((".", "__pycache__"))
        and not (entry.suffix in _LOG_SUFFIXES and entry.is_file())
        and entry.resolve() not in inputs
    ]


def not_ours(folder: Path, entry: Path) -> InputError:
    return InputError(
        f"{folder}: holds {entry.name}, which this command did not write, so the folder is left as it is; "
        "give --out a new or empty folder"
    )


@contextmanager
def exclusive(folder: Path) -> Iterator[None]:
    """Create a folder and keep other runs out of it. SQLite's lock works everywhere, and ends with its process."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = sqlite3.connect(folder / _LOCK, timeout=1, isolation_level=None)
        lock.execute("PRAGMA journal_mode = OFF")
        lock.execute("BEGIN EXCLUSIVE")
    except (OSError, sqlite3.Error) as error:
        if getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_BUSY:
            raise InputError(f"{folder}: another run is using it; wait for that run, or choose another --out") from None
        reason = getattr(error, "strerror", error)
        raise InputError(f"{folder}: cannot write there ({reason}); choose another --out") from None
    with closing(lock):
        yield


def write_file(path: Path, content: str | bytes) -> Path:
    """Replace a file in one step."""
    partial = path.with_name(f".{os.getpid()}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        partial.write_bytes(content.encode(errors="replace") if isinstance(content, str) else content)
        partial.replace(path)
    except OSError as error:
        if partial.exists():
            partial.unlink()
        raise StorageError(path, error.strerror) from None
    return path
