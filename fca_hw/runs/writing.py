"""The listener that commits each event to the run file as it happens."""

import contextlib
import json
import sqlite3
import time
from collections.abc import Iterator
from pathlib import Path

from filelock import FileLock, Timeout

from fca_hw.errors import BenchFault, InputError
from fca_hw.runs import format
from fca_hw.runs.events import Event, Measured, Started
from fca_hw.runs.uri import database_uri
from fca_hw.textfile import write_atomically

_READER_PATIENCE = 60.0  # s to wait while another program reads the file


def lock_path(path: Path) -> Path:
    return path.with_name(path.name + ".lock")


@contextlib.contextmanager
def owning(path: Path) -> Iterator[None]:
    """Be the one process that writes this run. The system frees the lock if the process dies."""
    lock = FileLock(lock_path(path.resolve()), timeout=1)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(f"Another process is writing {path}. Wait for it, or stop it.") from None
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another folder.") from None
    try:
        yield
    finally:
        lock.release()
        with contextlib.suppress(OSError):
            Path(lock.lock_file).unlink()


def refuse_existing(path: Path) -> None:
    if path.exists():
        raise InputError(
            f"{path} exists and is never overwritten. "
            f"Choose another name, or carry on with `fca run --resume {path}`."
        )


def gone(path: Path) -> BenchFault:
    return BenchFault(
        "storage",
        f"{path} was deleted or moved while it was being written.",
        "If it was moved, resume it under its new name; otherwise start again.",
    )


def _store(database: sqlite3.Connection, event: Event) -> None:
    row = format.event_row(event)
    with database:
        if isinstance(event, Measured):
            values = format.measurement_row(event.measurement)
            database.execute("INSERT INTO measurements VALUES (?,?,?,?,?,?,?,?,?,?)", values)
            if (paths := event.measurement.paths) is not None:
                blob = paths.astype("<c16").tobytes()
                database.execute("INSERT INTO paths VALUES (?,?)", (event.measurement.index, blob))
            row = "measured", json.dumps({"index": event.measurement.index})
        if row:
            database.execute("INSERT INTO events VALUES (NULL,?,?,?)", (time.time(), *row))


def create(path: Path, started: Started, *events: Event) -> None:
    """Make a run file that appears whole, with its first events, or not at all."""
    refuse_existing(path)
    with contextlib.closing(sqlite3.connect(":memory:")) as database:
        database.executescript(format.SCHEMA)
        for event in (started, *events):
            _store(database, event)
        write_atomically(path, database.serialize())


class RunWriter:
    """Appends to an existing run file. Call it with each event."""

    def __init__(self, path: Path) -> None:
        self._path = path
        # SQLite's default rollback journal keeps all committed data in the one file, unlike WAL.
        with self._as_fault():
            self._database = sqlite3.connect(
                database_uri(path.resolve()),
                uri=True,
                timeout=_READER_PATIENCE,
                check_same_thread=False,
            )
            if self._database.execute("PRAGMA user_version").fetchone()[0] < format.VERSION:
                self._database.executescript(format.UPGRADE)

    def __call__(self, event: Event) -> None:
        if format.is_stored(event):
            with self._as_fault():
                _store(self._database, event)

    def close(self) -> None:
        self._database.close()

    @contextlib.contextmanager
    def _as_fault(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.DatabaseError as error:
            code = getattr(error, "sqlite_errorname", "")
            cause = f"Cannot write to {self._path}: {error}."
            remedy = "Free some space, or make the file writable again."
            if code == "SQLITE_READONLY_DBMOVED" or not self._path.exists():
                raise gone(self._path) from None
            if code.startswith(("SQLITE_BUSY", "SQLITE_LOCKED")):
                remedy = "Close the program that has it open."
            raise BenchFault("storage", cause, remedy) from None
