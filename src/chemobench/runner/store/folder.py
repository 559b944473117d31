"""The output folder: whose it is, who is writing to it, and writes that are never left half done."""

import errno
import os
import shutil
import sqlite3
import threading
from collections.abc import Collection, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from chemobench.errors import InputError

LOG = "run.log"
_LOCK = ".lock"
_LOG_SUFFIXES = (".log", ".out", ".err")  # a shell or a batch system puts these there before we start
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)  # on the disk, in a quota, or in a limit on the size of files


class StorageError(OSError):
    """The output folder cannot be written to. What was stored before is intact."""

    def __init__(self, path: Path, reason: object) -> None:
        remedy = "put that right" if isinstance(reason, OSError) and not is_full(reason) else "make room"
        if isinstance(reason, PermissionError):  # Windows also raises this for a file that another program has open
            remedy = "close any program that has it open, such as Excel, or check its permissions,"
        super().__init__(
            f"cannot write {path} ({getattr(reason, 'strerror', None) or reason}); what was stored before is safe, "
            f"so {remedy} and give the same command again"
        )


def is_full(error: object) -> bool:
    """Whether an error of the system or of SQLite says that there is no room."""
    return getattr(error, "errno", None) in _NO_ROOM or getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_FULL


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
        with suppress(FileExistsError):  # SQLite would not say why it cannot create the file
            (folder / _LOCK).touch(0o644, exist_ok=False)
        lock = sqlite3.connect(folder / _LOCK, timeout=1, isolation_level=None)
        lock.execute("PRAGMA journal_mode = OFF")
        lock.execute("BEGIN EXCLUSIVE")
    except (OSError, sqlite3.Error) as error:
        if getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_BUSY:
            raise InputError(f"{folder}: another run is using it; wait for that run, or choose another --out") from None
        if is_full(error):
            raise StorageError(folder, error) from None
        reason = getattr(error, "strerror", error)
        raise InputError(f"{folder}: cannot write there ({reason}); choose another --out") from None
    with closing(lock):
        yield


def write_file(path: Path, content: str | bytes) -> Path:
    """Write a file of an output folder, whole or not at all."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        _replace(path, content.encode(errors="replace") if isinstance(content, str) else content)
    except OSError as error:
        raise StorageError(path, error) from None
    return path


def write_named_file(path: Path, content: bytes) -> None:
    """Do as `path.write_bytes` does, errors and links included, but leave no half of a file."""
    if path.exists() and not path.is_file():  # a pipe or a device must not be replaced
        path.write_bytes(content)
        return
    try:
        _replace(Path(os.path.realpath(path)), content, keep_mode=True)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None


def _replace(path: Path, content: bytes, keep_mode: bool = False) -> None:
    partial = path.with_name(f".{os.getpid()}-{threading.get_native_id()}.partial")
    try:
        partial.write_bytes(content)
        if keep_mode:
            with suppress(OSError):
                shutil.copymode(path, partial)
        partial.replace(path)
    except BaseException:  # Ctrl-C too
        with suppress(OSError):
            partial.unlink()
        raise
