"""A study's folder. Each finished task goes into one SQLite file, from which the study resumes."""

import contextlib
import json
import sqlite3
from collections.abc import Iterator
from pathlib import Path

from filelock import FileLock, Timeout

from fca_hw.errors import InputError
from fca_sim.studies.tasks import Cell, Row, Task

FILE_NAME = "study.sqlite"
FORMAT_VERSION = 1
_APPLICATION_ID = 0x46434153  # "FCAS"
_SCHEMA = f"""
BEGIN;
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {FORMAT_VERSION};
CREATE TABLE study (identity TEXT NOT NULL);
CREATE TABLE tasks (key TEXT PRIMARY KEY, failed INTEGER NOT NULL, rows TEXT NOT NULL);
COMMIT;
"""


class Store:
    def __init__(self, database: sqlite3.Connection, path: Path) -> None:
        self._database, self._path = database, path

    def has(self, task: Task) -> bool:
        """Whether the task is done. One that failed is tried again by the next run."""
        query = "SELECT 1 FROM tasks WHERE key = ? AND NOT failed"
        return self._database.execute(query, [task.key]).fetchone() is not None

    def put(self, task: Task, rows: list[Row]) -> None:
        failed = any("error" in row for row in rows)
        self._database.execute(
            "REPLACE INTO tasks VALUES (?, ?, ?)", [task.key, failed, json.dumps(rows)]
        )

    def rows(self, cell: Cell) -> Iterator[Row]:
        """In the order of the trials, with one task's in memory at a time."""
        for task in cell.tasks():
            found = self._database.execute("SELECT rows FROM tasks WHERE key = ?", [task.key])
            try:
                rows = json.loads(found.fetchone()[0])
                sound = len(rows) == task.count and all(map(_is_row, rows))
            except (ValueError, TypeError, RecursionError):
                raise _damaged(self._path) from None
            if not sound:
                raise _damaged(self._path)
            yield from rows


def _is_row(row: object) -> bool:
    if not isinstance(row, dict) or not ("gain_db" in row or "error" in row):
        return False
    kinds = {"error": str, "positions": list, "trace": list}
    return all(isinstance(value, kinds.get(key, (int, float))) for key, value in row.items())


def _damaged(path: Path) -> InputError:
    return InputError(f"{path} is damaged. Name a new folder, and the study is computed again.")


@contextlib.contextmanager
def open_store(folder: Path, identity: str) -> Iterator[Store]:
    """Own a folder that is new, or empty, or holds the study with this `identity`."""
    path = folder / FILE_NAME
    lock = FileLock(folder / ".study.lock", timeout=0)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if not path.exists() and any(not each.name.startswith(".") for each in folder.iterdir()):
            raise InputError(f"{folder} holds files that are not a study's. Name a new folder.")
        lock.acquire()
    except Timeout:
        raise InputError(f"Another study is running in {folder}. Wait for it.") from None
    except OSError as error:
        raise InputError(
            f"{folder} cannot be the study's folder: {error.strerror}. Name another."
        ) from None
    try:
        with contextlib.closing(sqlite3.connect(path, isolation_level=None)) as database:
            _claim(database, path, identity)
            yield Store(database, path)
    except sqlite3.Error as error:
        raise InputError(
            f"{path} cannot be used: {error}. If the disk is full, make room and repeat the "
            "command; otherwise name a new folder."
        ) from None
    finally:
        lock.release()


def _claim(database: sqlite3.Connection, path: Path, identity: str) -> None:
    if not database.execute("SELECT 1 FROM sqlite_master").fetchone():
        database.executescript(_SCHEMA)
    if database.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION_ID:
        raise InputError(f"{path} was not written by a study. Name a new folder.")
    if database.execute("PRAGMA user_version").fetchone()[0] > FORMAT_VERSION:
        raise InputError(f"{path} is from a newer release; upgrade fca-hw.")
    # A view in place of a table could run for ever.
    kinds = dict(database.execute("SELECT name, type FROM sqlite_master WHERE type != 'index'"))
    if kinds != {"study": "table", "tasks": "table"}:
        raise _damaged(path)
    stored = database.execute("SELECT identity FROM study").fetchone()
    if stored is None:
        database.execute("INSERT INTO study VALUES (?)", [identity])
    elif stored[0] != identity:
        raise InputError(
            f"{path.parent} holds a study with another configuration, objective, seed or "
            "set of keys. Name a new folder, so that its results are kept."
        )
