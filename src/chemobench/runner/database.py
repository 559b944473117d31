"""Open results.sqlite, and refuse any file that is not a format of ours."""

import sqlite3
from collections.abc import Collection
from importlib.resources import files
from pathlib import Path

from chemobench.errors import InputError

from .folder import foreign_entries, not_ours

FILE = "results.sqlite"
FORMAT = 1
APPLICATION_ID = int.from_bytes(b"chmb")
BUSY_SECONDS = 120  # a report may be reading while the run writes


def check_folder(folder: Path, inputs: Collection[Path] = ()) -> None:
    """Raise `InputError` unless the folder is new, empty, or holds a run that this version can carry on."""
    entries = foreign_entries(folder, inputs)
    if (folder / FILE).exists():
        connection = connect(folder)
        started = is_started(connection)
        connection.close()
        entries = [] if started else [entry for entry in entries if not entry.name.startswith(FILE)]
    if entries:
        raise not_ours(folder, entries[0])


def connect(folder: Path, create: bool = False) -> sqlite3.Connection:
    """The journal is SQLite's default, not write-ahead: that is safe on the network file system of a cluster."""
    path = folder / FILE
    if not create and not path.is_file():
        raise InputError(f"{folder}: there is no stored run ({FILE}) here; give the --out folder of a run")
    try:
        connection = sqlite3.connect(path, timeout=BUSY_SECONDS)
    except sqlite3.Error as error:
        raise InputError(f"{path}: cannot open it ({error}); check its permissions") from None
    try:
        _check_format(connection, path)
    except InputError:
        connection.close()
        raise
    return connection


def is_started(connection: sqlite3.Connection) -> bool:
    """A run that is killed in its first moment leaves a database with no tables."""
    return bool(connection.execute("SELECT count(*) FROM sqlite_master").fetchone()[0])


def create_tables(connection: sqlite3.Connection) -> None:
    schema = files(__package__).joinpath("schema.sql").read_text(encoding="utf-8")
    marks = f"PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {FORMAT};"
    connection.executescript(f"BEGIN; {marks}\n{schema} COMMIT;")


def _check_format(connection: sqlite3.Connection, path: Path) -> None:
    try:
        started = is_started(connection)
        owner, found = (connection.execute(f"PRAGMA {key}").fetchone()[0] for key in ("application_id", "user_version"))
    except sqlite3.Error as error:
        raise InputError(f"{path}: cannot read it ({error}), so it is left as it is; use another folder") from None
    if started and owner != APPLICATION_ID:
        raise not_ours(path.parent, path)
    if found > FORMAT:
        raise InputError(
            f"{path}: has format {found}, which is newer than format {FORMAT} of this version, so it is left as it is; "
            "upgrade chemobench, or use another folder"
        )
