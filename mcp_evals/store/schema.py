"""Gives a history the current schema: a new one from `schema.sql`, and an older one by the migrations.

`schema.sql` is what the migrations make of an empty database. It spares a first run the import of
sqlite-utils, and lets a worker or the slim distribution begin a history without it.
"""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from mcp_evals.store.locks import FileLock
from mcp_evals.support.delegation import delegated
from mcp_evals.support.errors import StoreError

FORMAT_VERSION = 4
APPLICATION_ID = 0x4D455641  # "MEVA"
SCRIPT = Path(__file__).with_name("schema.sql")


def format_of(connection: sqlite3.Connection, path: Path) -> int | None:
    """None for an empty database. Another program's, or a later release's, is refused."""
    version, application, objects = connection.execute(
        "SELECT user_version, application_id, (SELECT count(*) FROM sqlite_master) "
        "FROM pragma_user_version, pragma_application_id"
    ).fetchone()
    if application != APPLICATION_ID and (objects or application):
        raise StoreError(
            f"{path} is a database of another program, and was left as it is. "
            "Point the store setting in mcp-evals.toml at another file."
        )
    if version > FORMAT_VERSION:
        raise StoreError(
            f"{path} was written by a newer mcp-evals (format {version}; this one reads up to "
            f"{FORMAT_VERSION}) and was left as it is. Upgrade mcp-evals."
        )
    return int(version) if objects else None


def create(connection: sqlite3.Connection) -> None:
    """Fill an empty database."""
    connection.execute(f"PRAGMA application_id = {APPLICATION_ID}")
    connection.execute("PRAGMA journal_mode = WAL")
    connection.executescript(f"BEGIN IMMEDIATE; {SCRIPT.read_text(encoding='utf-8')} COMMIT;")


def bring_up_to_date(connection: sqlite3.Connection, path: Path, patience: float) -> None:
    """Create or upgrade the history at `path`, waiting `patience` seconds for another process that does."""
    found = format_of(connection, path)
    if found is None:
        with _locked(path, patience):
            if (found := format_of(connection, path)) is None:
                create(connection)
                return
    if found < FORMAT_VERSION:
        _upgrade(path, patience)


def read_only(path: Path) -> sqlite3.Connection:
    """For a folder in which SQLite cannot make the files that it keeps beside a database."""
    has_log = path.with_name(path.name + "-wal").exists()
    address = f"{path.absolute().as_uri()}?{'mode=ro' if has_log else 'immutable=1'}"
    connection = sqlite3.connect(address, uri=True, isolation_level=None, check_same_thread=False)
    if format_of(connection, path) == FORMAT_VERSION:
        return connection
    from mcp_evals.store.migrations import migrate

    # An empty name makes a temporary database, which goes with its connection.
    copy = sqlite3.connect("", isolation_level=None, check_same_thread=False)
    with closing(connection):
        connection.backup(copy)
    migrate(copy, FORMAT_VERSION)
    copy.execute("PRAGMA query_only = ON")
    return copy


@delegated()
def _upgrade(path: Path, patience: float) -> None:
    try:
        from mcp_evals.store.migrations import migrate
        from mcp_evals.store.stored_credentials import erase_old_pages
    except ImportError:
        # The slim distribution has no sqlite-utils, and goes on with the tables that the file has.
        return
    with (
        _locked(path, patience),
        closing(sqlite3.connect(path, timeout=patience, isolation_level=None)) as connection,
    ):
        if format_of(connection, path) != FORMAT_VERSION:
            migrate(connection, FORMAT_VERSION)
            if connection.execute(
                "SELECT 1 FROM runs WHERE usage LIKE '%missed%' OR options LIKE '%replay%'"
            ).fetchone():
                erase_old_pages(connection)


@contextmanager
def _locked(path: Path, patience: float) -> Iterator[None]:
    """The switch to WAL is not safe against a second process, and earlier releases take this lock too."""
    lock = FileLock(path.with_name(path.name + ".lock"))
    if not lock.acquire(wait=patience):
        raise StoreError(f"Another process is still upgrading {path}. Try again when it has finished.")
    try:
        yield
    finally:
        lock.release()
