"""Open a stored run: finished, broken off or still being written."""

import contextlib
import json
import math
import os
import sqlite3
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast, overload

import numpy as np
from filelock import FileLock, Timeout

from fca_hw.arrays import Real
from fca_hw.calibration.files import calibration_from_dict
from fca_hw.calibration.terms import Calibration
from fca_hw.config import Config, parse_config
from fca_hw.errors import InputError
from fca_hw.rf.network import to_network
from fca_hw.runs import format
from fca_hw.runs.events import (
    Calibrated,
    DriftChecked,
    Event,
    Finished,
    Fitted,
    Measured,
    Measurement,
    Note,
    Planned,
    Scheduled,
    Started,
)
from fca_hw.runs.result import LoopResult
from fca_hw.runs.uri import database_uri
from fca_hw.runs.writing import lock_path
from fca_hw.twin.fit import Fit
from fca_hw.twin.observation import Observation, observe

if TYPE_CHECKING:
    import skrf

_SQLITE_MAGIC = b"SQLite format 3\0"
_ABSURD = 1e8
_ROWS_AT_ONCE = 100  # short reads, so that a running experiment is never kept from committing


def is_run_file(path: Path) -> bool:
    """Whether the file starts as a run file does, whatever its name."""
    try:
        with path.open("rb") as file:
            return file.read(len(_SQLITE_MAGIC)) == _SQLITE_MAGIC
    except OSError:
        return False


@contextlib.contextmanager
def _reading(path: Path) -> Iterator[sqlite3.Connection]:
    # "rw" lets SQLite undo a transaction that a crash cut short; it falls back to read-only.
    try:
        uri = database_uri(path.resolve())
        with contextlib.closing(sqlite3.connect(uri, uri=True, timeout=30)) as database:
            database.execute("PRAGMA query_only = ON")
            database.execute("PRAGMA trusted_schema = OFF")
            yield database
    except InputError:
        raise
    except (
        sqlite3.Error,
        ValueError,
        TypeError,
        AttributeError,
        LookupError,
        ArithmeticError,
        RecursionError,
    ) as error:
        why = " ".join(str(error).split())[:100]
        raise InputError(f"{path} is damaged ({why}). Restore it from a copy.") from None


class Measurements(Sequence[Measurement]):
    """The measurements of a run, read from disk when they are asked for."""

    def __init__(self, path: Path, count: int, config: Config) -> None:
        self._path = path
        self._count = count
        self._couplers = config.couplers.count
        self._ports = config.wiring.ports(self._couplers)

    def __len__(self) -> int:
        return self._count

    @overload
    def __getitem__(self, index: int) -> Measurement: ...
    @overload
    def __getitem__(self, index: slice) -> list[Measurement]: ...
    def __getitem__(self, index: int | slice) -> Measurement | list[Measurement]:
        if isinstance(index, slice):
            return [self[i] for i in range(self._count)[index]]
        first = range(self._count)[index]
        return self._between(first, first + 1)[0]

    def __iter__(self) -> Iterator[Measurement]:
        for first in range(0, self._count, _ROWS_AT_ONCE):
            yield from self._between(first, min(first + _ROWS_AT_ONCE, self._count))

    def _between(self, first: int, end: int) -> list[Measurement]:
        query = "SELECT * FROM {} WHERE id >= ? AND id < ? ORDER BY id"
        with _reading(self._path) as database:
            rows = database.execute(query.format("measurements"), (first, end)).fetchall()
            if len(rows) != end - first:
                raise LookupError("measurements are missing")
            paths = {}
            if database.execute("PRAGMA user_version").fetchone()[0] > 1:
                paths = dict(database.execute(query.format("paths"), (first, end)))
            return [self._checked(format.measurement_from(row, paths.get(row[0]))) for row in rows]

    def _checked(self, m: Measurement) -> Measurement:
        frequencies, s = m.sweep.frequencies, m.sweep.s
        _check_time(m.time)
        if not (
            m.commanded.shape == m.read_back.shape == (self._couplers, 2)
            and s.shape[1:] == (self._ports, self._ports)
            and (m.paths is None or len(m.paths) == math.comb(self._ports, 2))
            and (m.raw is None or m.raw.s.shape[1:] == s.shape[1:])
            and all((np.abs(each) < _ABSURD).all() for each in (m.commanded, m.read_back, s))
            and (np.diff(frequencies, prepend=-1, append=_ABSURD**2) > 0).all()
            and all(isinstance(text, str) for text in (m.purpose, *m.flags))
        ):
            raise ValueError(f"measurement {m.index + 1} is garbled")
        return m


def _check_time(time: float) -> float:
    if not 0 <= time < _ABSURD * 100:  # s since 1970
        raise ValueError("a time is absurd")
    return float(time)


class Run:
    """A run file as it was when `open_run` opened it.

    Attributes:
        path (Path): The file.
        kind (str): "loop", "scan" or "manual".
        status (str): "complete", "interrupted", "fault", "failed", "running", or "unfinished"
            after a crash.
        message (str): Why it ended.
        config (Config): With every default as it was then.
        instruments (Mapping[str, str]): Each instrument's identity, by name.
        measurements (Sequence[Measurement]): Read from disk when they are asked for.
        result (dict): The keys of `fca run --json`, once the run is complete.
    """

    def __init__(self, path: Path, last_event: int, count: int) -> None:
        self.path = path
        self._last_event = last_event
        starts = self._of_kind("started")
        if not starts:
            raise InputError(f"{path} is damaged (it has no beginning). Restore it from a copy.")
        started = cast(Started, starts[-1])
        self.kind = started.kind
        self.instruments = started.instruments
        self.release = started.release
        with _reading(path) as database:
            self.config: Config = parse_config(started.config, Path(started.folder))
            first = database.execute("SELECT time FROM events ORDER BY id LIMIT 1").fetchone()
            last = database.execute("SELECT time FROM events WHERE id = ?", (last_event,))
            self.start_time, self.end_time = map(_check_time, (first[0], last.fetchone()[0]))
        self.measurements = Measurements(path, count, self.config)
        end = self._latest("started", "finished")
        finished = end if isinstance(end, Finished) else None
        self.status: str = finished.status if finished else self._open_status()
        self.message = finished.message if finished else ""
        self.result: dict[str, Any] = dict(finished.result) if finished else {}
        with _reading(path):  # which turns a garbled result into a sentence
            if self.kind == "loop" and self.status == "complete":
                self._check_result(LoopResult.from_dict(self.result, path))

    def _check_result(self, result: LoopResult) -> None:
        couplers = self.config.couplers.count
        if not 0 <= result.best_measurement < len(self.measurements):
            raise LookupError("its best measurement is missing")
        if len(result.positions) != couplers or not (np.abs(result.positions) < _ABSURD).all():
            raise ValueError("its best placement is garbled")

    @cached_property
    def fits(self) -> list[Fit]:
        """Every fit of the twin, in order."""
        return [cast(Fitted, event).fit for event in self._of_kind("fitted")]

    @cached_property
    def fit(self) -> Fit | None:
        """The last fit of the twin."""
        event = self._latest("fitted")
        return event.fit if isinstance(event, Fitted) else None

    @cached_property
    def given_twin(self) -> Fit | None:
        """The twin that the run began with, if not the ideal one."""
        events = cast(list[Fitted], self._of_kind("fitted"))
        return next((event.fit for event in events if not event.measurements), None)

    @cached_property
    def notes(self) -> list[Note]:
        """What the operator was told, in order."""
        return cast(list[Note], self._of_kind("note"))

    @cached_property
    def calibrated(self) -> Calibrated | None:
        """What was known of the calibration when the run last began or was resumed."""
        return cast(Calibrated | None, self._latest("calibrated"))

    @cached_property
    def calibration(self) -> Calibration | None:
        """The one that the bench applied then, if it was not left to the analyser."""
        stored = self.calibrated and self.calibrated.calibration
        with _reading(self.path):  # which turns a garbled one into a sentence
            return calibration_from_dict(stored) if stored else None

    @cached_property
    def drift(self) -> list[DriftChecked]:
        """Every check for drift, in order."""
        return cast(list[DriftChecked], self._of_kind("drift"))

    @property
    def schedule(self) -> Real | None:
        """The placements (M, N, 2) in metres that the run set out to measure first."""
        event = self._latest("scheduled")
        return event.placements if isinstance(event, Scheduled) else None

    def last_whereabouts(self) -> Real | None:
        """Positions (K, N, 2) in metres that enclose where the couplers were left, if known."""
        match self._latest("planned", "measured"):
            case Planned(waypoints):
                return waypoints
            case Measured(measurement):
                return measurement.read_back[None]
        return None

    def observations(self) -> list[Observation]:
        """The measurements at the carrier, as the fit takes them."""
        return [observe(m.read_back, m.sweep, self.config.frequency) for m in self.measurements]

    def networks(self) -> "list[skrf.Network]":
        """Each sweep as a scikit-rf network."""
        return [to_network(measurement.sweep) for measurement in self.measurements]

    def events(self) -> Iterator[Event]:
        """Replay what was stored, in order."""
        query = "SELECT kind, body FROM events WHERE id > ? AND id <= ? ORDER BY id"
        for after in range(0, self._last_event, _ROWS_AT_ONCE):
            yield from self._select(query, after, min(after + _ROWS_AT_ONCE, self._last_event))

    def _of_kind(self, kind: str) -> list[Event]:
        query = "SELECT kind, body FROM events WHERE kind = ? AND id <= ? ORDER BY id"
        return self._select(query, kind, self._last_event)

    def _latest(self, kind: str, other: str = "") -> Event | None:
        query = (
            "SELECT kind, body FROM events WHERE kind IN (?, ?) AND id <= ? "
            "ORDER BY id DESC LIMIT 1"
        )
        return next(iter(self._select(query, kind, other, self._last_event)), None)

    def _select(self, query: str, *values: object) -> list[Event]:
        with _reading(self.path) as database:
            return [
                Measured(self.measurements[json.loads(body)["index"]])
                if kind == "measured"
                else format.event_from(kind, body)
                for kind, body in database.execute(query, values).fetchall()
            ]

    def _open_status(self) -> str:
        lock = lock_path(self.path.resolve())
        if lock.exists():
            try:
                with FileLock(lock, timeout=0):
                    pass
            except Timeout:
                return "running"
            except OSError:
                pass
        return "unfinished"


def open_run(path: str | os.PathLike[str]) -> Run:
    """Open the run file at `path` for reading. It may still be being written."""
    file = Path(path)
    if not file.exists():
        raise InputError(f"{file} does not exist. Check the name of the run file.")
    foreign = InputError(f"{file} is not a run file. `fca run` and `fca scan` write those.")
    if not is_run_file(file):
        raise foreign
    with _reading(file) as database:
        if database.execute("PRAGMA application_id").fetchone()[0] != format.APPLICATION_ID:
            raise foreign
        if (
            not 1
            <= (version := database.execute("PRAGMA user_version").fetchone()[0])
            <= format.VERSION
        ):
            raise InputError(
                f"{file} has format version {version}, and this release reads up to "
                f"{format.VERSION}. Upgrade fca-hw."
            )
        # A view can compute without end, and a trigger would act when the run is resumed.
        foreign_parts = "SELECT name FROM sqlite_master WHERE type NOT IN ('table', 'index')"
        if found := database.execute(foreign_parts).fetchone():
            raise ValueError(f"{found[0]} is not a table")
        counts = "SELECT max(id), count(*), (SELECT count(*) FROM measurements) FROM events"
        last_event, events, count = database.execute(counts).fetchone()
        if (last_event or 0) > 2 * events:
            raise ValueError("events are missing")
    return Run(file, last_event or 0, count)
