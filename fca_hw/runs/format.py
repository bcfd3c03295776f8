"""The run file's layout, and events to and from its rows. docs/run-file.md describes it."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any, get_origin

import numpy as np

from fca_hw.arrays import Real
from fca_hw.rf.sweep import Sweep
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
    Proposed,
    Scheduled,
    Started,
)
from fca_hw.twin.fit_format import fit_from_dict, fit_to_dict

APPLICATION_ID = 0x46434152  # "FCAR"
VERSION = 2
# From version 1, before a run is resumed.
UPGRADE = f"""
CREATE TABLE IF NOT EXISTS paths (id INTEGER PRIMARY KEY, s BLOB NOT NULL);
PRAGMA user_version = {VERSION};
"""
SCHEMA = f"""
PRAGMA application_id = {APPLICATION_ID};
CREATE TABLE events (
    id INTEGER PRIMARY KEY, time REAL NOT NULL, kind TEXT NOT NULL, body TEXT NOT NULL
);
CREATE INDEX events_by_kind ON events (kind);
CREATE TABLE measurements (
    id INTEGER PRIMARY KEY, purpose TEXT NOT NULL, time REAL NOT NULL,
    commanded_m TEXT NOT NULL, read_back_m TEXT NOT NULL, flags TEXT NOT NULL,
    frequencies_hz BLOB NOT NULL, s BLOB NOT NULL, raw_frequencies_hz BLOB, raw_s BLOB
);
{UPGRADE}"""

# Events whose fields are stored as they are, by the name in the `kind` column.
_PLAIN: dict[str, type[Any]] = {
    "started": Started,
    "calibrated": Calibrated,
    "drift": DriftChecked,
    "scheduled": Scheduled,
    "planned": Planned,
    "proposed": Proposed,
    "note": Note,
    "finished": Finished,
}
_KINDS = {cls: kind for kind, cls in _PLAIN.items()}
_ARRAYS = ("placements", "waypoints", "coordinates", "positions", "trace")


def _to_json(value: Any) -> str:
    return json.dumps(value, default=lambda v: v.tolist() if hasattr(v, "tolist") else str(v))


def is_stored(event: Event) -> bool:
    return isinstance(event, Measured | Fitted) or type(event) in _KINDS


def event_row(event: Event) -> tuple[str, str] | None:
    """Kind and JSON body, or None for an event that is not kept in this form."""
    if isinstance(event, Fitted):
        body = {"fit": fit_to_dict(event.fit), "measurements": event.measurements}
        return "fitted", _to_json(body)
    if kind := _KINDS.get(type(event)):
        body = {field.name: getattr(event, field.name) for field in fields(event)}
        if isinstance(event, Planned) and event.coordinates is None:
            del body["coordinates"]
        return kind, _to_json(body)
    return None


def event_from(kind: str, text: str) -> Event:
    body = json.loads(text)
    if kind == "fitted":
        return Fitted(fit_from_dict(body["fit"]), body["measurements"])
    arrays = {name: np.array(body[name], dtype=float) for name in _ARRAYS if name in body}
    event: Event = _PLAIN[kind](**{**body, **arrays})
    for field in fields(event):
        value = getattr(event, field.name)
        if field.type is str and not isinstance(value, str):
            raise TypeError(f"the {field.name} of an event is not text")
        if get_origin(field.type) is Mapping and not isinstance(value, dict):
            raise TypeError(f"the {field.name} of an event is not a table")
        if kind == "drift" and field.type is not str and not math.isfinite(value):
            raise ValueError(f"the {field.name} of a drift check is not a number")
    return event


def _blobs(sweep: Sweep | None) -> tuple[bytes | None, bytes | None]:
    if sweep is None:
        return None, None
    return sweep.frequencies.astype("<f8").tobytes(), sweep.s.astype("<c16").tobytes()


def _sweep(frequency_blob: bytes, s_blob: bytes) -> Sweep:
    frequencies = np.frombuffer(frequency_blob, "<f8").astype(float)
    s = np.frombuffer(s_blob, "<c16").astype(complex)
    ports = round((len(s) / len(frequencies)) ** 0.5)
    return Sweep(frequencies, s.reshape(len(frequencies), ports, ports))


def measurement_row(m: Measurement) -> tuple[Any, ...]:
    texts = map(_to_json, (m.commanded, m.read_back, m.flags))
    return (m.index, m.purpose, m.time, *texts, *_blobs(m.sweep), *_blobs(m.raw))


def _positions(text: str) -> Real:
    return np.array(json.loads(text), dtype=float)


def measurement_from(row: Sequence[Any], paths: bytes | None = None) -> Measurement:
    index, purpose, time, commanded, read_back, flags, frequencies, s, raw_frequencies, raw_s = row
    sweep = _sweep(frequencies, s)
    shape = (-1, len(sweep.frequencies), 2, 2)
    return Measurement(
        index,
        purpose,
        time,
        _positions(commanded),
        _positions(read_back),
        sweep,
        None if raw_s is None else _sweep(raw_frequencies, raw_s),
        tuple(json.loads(flags)),
        None if paths is None else np.frombuffer(paths, "<c16").astype(complex).reshape(shape),
    )
