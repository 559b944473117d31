"""Open results.sqlite, bring an older format up to date, and refuse any file that is not a format of ours."""

import sqlite3
from collections.abc import Collection, Iterator
from contextlib import closing, contextmanager
from importlib.resources import files
from pathlib import Path

from chemobench.errors import InputError

from .folder import StorageError, foreign_entries, not_ours

FILE = "results.sqlite"
FORMAT = 3
APPLICATION_ID = int.from_bytes(b"chmb")
BUSY_SECONDS = 120  # a report may be reading while the run writes

_ADDED = {"online_s": 2, "replay_error": 2, "objective_scale": 2}  # REAL columns of `result`, each with its format
_ADDED_TABLES = {"proof_plan": 3, "proof": 3}
_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)  # the last: a table or column is gone


def check_folder(folder: Path, inputs: Collection[Path] = ()) -> None:
    """Raise `InputError` unless the folder is new, empty, or holds a run that this version can carry on."""
    entries = foreign_entries(folder, inputs)
    if (folder / FILE).exists():
        with connect(folder) as connection:  # find damage before a run writes anything, and not after it has solved
            started = is_started(connection)
            if connection.execute("PRAGMA quick_check(1)").fetchone() != ("ok",):
                raise sqlite3.DatabaseError("database disk image is malformed")  # SQLite's words for such a page
        entries = [] if started else [entry for entry in entries if not entry.name.startswith(FILE)]
    if entries:
        raise not_ours(folder, entries[0])


@contextmanager
def connect(folder: Path, writing: bool = False) -> Iterator[sqlite3.Connection]:
    """Open the database for a block, in which SQLite's errors become ours.

    The journal is SQLite's default, not write-ahead: that is safe on the network file system of a cluster.
    """
    path = folder / FILE
    if not writing and not path.is_file():
        raise InputError(f"{folder}: there is no stored run ({FILE}) here; give the --out folder of a run")
    try:
        connection = sqlite3.connect(path, timeout=BUSY_SECONDS)
    except sqlite3.Error as error:
        raise InputError(f"{path}: cannot open it ({error}); check its permissions") from None
    with closing(connection):
        _check_format(connection, path)
        try:
            yield connection
        except sqlite3.DatabaseError as error:
            kind = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_ERROR) & 0xFF  # the low byte
            if writing and kind not in _DAMAGE:  # the fault is in the disk, and not in the file
                raise StorageError(path, error) from None
            raise InputError(f"{path}: is damaged ({error}); run into a new folder") from None


def is_started(connection: sqlite3.Connection) -> bool:
    """A run that is killed in its first moment leaves a database with no tables."""
    return bool(connection.execute("SELECT count(*) FROM sqlite_master").fetchone()[0])


def missing_columns(connection: sqlite3.Connection) -> list[str]:
    """Return the columns of `result` that are newer than the file's format."""
    return [name for name, since in _ADDED.items() if since > _format_of(connection)]


def missing_tables(connection: sqlite3.Connection) -> list[str]:
    """Return the tables that are newer than the file's format."""
    return [name for name, since in _ADDED_TABLES.items() if since > _format_of(connection)]


def _format_of(connection: sqlite3.Connection) -> int:
    return int(connection.execute("PRAGMA user_version").fetchone()[0])


def migrate(connection: sqlite3.Connection) -> None:
    """Create the tables, or bring an older format up to date in a transaction that the caller commits."""
    schema = files(__package__).joinpath("schema.sql").read_text(encoding="utf-8")
    if not is_started(connection):
        marks = f"PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {FORMAT};"
        connection.executescript(f"BEGIN; {marks}\n{schema} COMMIT;")
    elif _format_of(connection) < FORMAT:
        connection.execute("BEGIN")
        for name in missing_columns(connection):
            connection.execute(f"ALTER TABLE result ADD COLUMN {name} REAL")
        for name in missing_tables(connection):
            (statement,) = (each for each in schema.split(";") if f"CREATE TABLE {name} (" in each)
            connection.execute(statement)
        connection.execute(f"PRAGMA user_version = {FORMAT}")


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
