"""Brings a database up to this version's tables, or refuses it untouched."""

import sqlite3
import threading
import time
from contextlib import closing
from pathlib import Path

from sqlalchemy import Connection, Engine, inspect
from sqlalchemy.exc import OperationalError

from hiltune.bundled import bundled
from hiltune.errors import BadInput
from hiltune.history.location import LOCK_WAIT_SECONDS
from hiltune.history.tables import metadata

MIGRATIONS = bundled("migrations")
_VERSION_TABLE = "alembic_version"
_MIGRATION_LOCK = 0x68696C74756E65  # "hiltune"
_MIGRATION_WAIT_SECONDS = 60
_alembic_in_use = threading.Lock()  # Alembic keeps its context in a global


def revisions() -> list[str]:
    """Oldest first. They are read from the files' names, since Alembic is slow to import."""
    return sorted(path.name[:4] for path in (MIGRATIONS / "versions").glob("[0-9]*.py"))


def prepare(engine: Engine, name: str, *, create: bool) -> None:
    with engine.connect() as connection:
        if _is_sqlite(connection):
            connection.exec_driver_sql("BEGIN")  # one view, while another process may be migrating
        found = _revision(connection, name)
    if found is None and not create:
        raise BadInput(f"{name} holds no history yet. Name another with --db or --rig-file.")
    if found != revisions()[-1]:
        with _alembic_in_use, engine.connect() as connection:
            _migrate(connection, name)
        engine.dispose()  # that connection was set to wait long for locks
    if create and engine.dialect.name == "sqlite":
        _use_write_ahead_log(engine)


def _is_sqlite(connection: Connection) -> bool:
    return connection.dialect.name == "sqlite"


def _revision(connection: Connection, name: str) -> str | None:
    """None for a database in which the tables can be made."""
    present = set(inspect(connection).get_table_names())
    ours = {_VERSION_TABLE, *metadata.tables}
    # A server's database may be shared with other programs; a file may not.
    if not (present if _is_sqlite(connection) else present & ours):
        return None
    found = None
    if present >= {_VERSION_TABLE, "campaigns", "runs", "samples"}:
        found = connection.exec_driver_sql(f"SELECT version_num FROM {_VERSION_TABLE}").scalar()
    if found is None:
        raise BadInput(
            f"{name} is another program's database, and was left as it is."
            " Give the history one of its own."
        )
    if found not in revisions():
        raise BadInput(
            f"{name} was written by a newer hiltune (schema {found}; this one knows up to"
            f" {revisions()[-1]}), and was left as it is. Upgrade hiltune."
        )
    return str(found)


def _migrate(connection: Connection, name: str) -> None:
    """All or nothing, under a lock that makes other processes wait their turn."""
    from alembic import command
    from alembic.config import Config

    if _is_sqlite(connection):
        connection.exec_driver_sql(f"PRAGMA busy_timeout = {1000 * _MIGRATION_WAIT_SECONDS}")
        # A revision that rebuilds a table must not set off its cascades.
        connection.exec_driver_sql("PRAGMA foreign_keys = OFF")
        connection.exec_driver_sql("BEGIN IMMEDIATE")
    else:
        connection.exec_driver_sql(f"SET LOCAL lock_timeout = '{_MIGRATION_WAIT_SECONDS}s'")
        connection.exec_driver_sql(f"SELECT pg_advisory_xact_lock({_MIGRATION_LOCK})")
    found = _revision(connection, name)
    if found == revisions()[-1]:
        return
    if found and _is_sqlite(connection):
        _back_up(Path(str(connection.engine.url.database)), found)
    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(MIGRATIONS).replace("%", "%%"))
    command.upgrade(config, "head")
    connection.commit()


def _back_up(path: Path, revision: str) -> None:
    """Copies through SQLite, so that rows still in the write-ahead log are included."""
    target = path.with_name(f"{path.name}.{revision}.{time.strftime('%Y%m%d-%H%M%S')}.bak")
    with closing(sqlite3.connect(path)) as source, closing(sqlite3.connect(target)) as copy:
        source.backup(copy)


def _use_write_ahead_log(engine: Engine) -> None:
    """Lets readers and a writer work at once. SQLite does not wait for this lock by itself."""
    deadline = time.monotonic() + LOCK_WAIT_SECONDS
    while True:
        try:
            with engine.connect() as connection:
                connection.exec_driver_sql("PRAGMA journal_mode = WAL")
            return
        except OperationalError as error:
            if "locked" not in str(error.orig) or time.monotonic() > deadline:
                raise
            time.sleep(0.02)
