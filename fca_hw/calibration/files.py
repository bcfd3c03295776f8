"""The calibration file, and the file that keeps a calibration's steps. Both are JSON."""

import contextlib
import json
import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from fca_hw.arrays import Complex, Real
from fca_hw.calibration.steps import PortMap, RawStep, RawSteps
from fca_hw.calibration.terms import Calibration
from fca_hw.errors import InputError
from fca_hw.textfile import read_text, write_atomically

VERSION = 1
MAX_BYTES = 200_000_000
_CALIBRATION, _STEPS = "fca-calibration", "fca-calibration-steps"
_TERMS = ("directivity", "tracking", "match", "idle_loads", "receiver_match")


@dataclass(eq=False)
class Journal:
    """The steps of one calibration, so far."""

    instrument: str
    port_map: PortMap
    frequencies: Real  # (P,) Hz
    time: float  # of its first step; s since 1970, UTC
    raw: RawSteps = field(default_factory=dict)
    finished: bool = False


def save_calibration(
    calibration: Calibration, path: str | os.PathLike[str], overwrite: bool = False
) -> None:
    """Write it. An existing file is an InputError unless `overwrite` is set."""
    write_atomically(Path(path), _dumps(calibration_to_dict(calibration)), overwrite)


def load_calibration(path: str | os.PathLike[str]) -> Calibration:
    """Read the file of `fca calibrate` at `path`. Any other is an `InputError` that names it."""
    with _reading(Path(path), _CALIBRATION) as source:
        return calibration_from_dict(source)


def is_calibration_file(path: Path) -> bool:
    """Whether it names that format, even if it is damaged."""
    try:
        return bool(re.search(rf'"format"\s*:\s*"{_CALIBRATION}"', read_text(path, MAX_BYTES)))
    except InputError:
        return False


def calibration_to_dict(calibration: Calibration) -> dict[str, Any]:
    terms = {name: getattr(calibration, name) for name in _TERMS}
    return (
        _heading(_CALIBRATION, calibration)
        | {name: getattr(calibration, name) for name in ("checks", "problems", "doubts")}
        | {name: None if value is None else _parts(value) for name, value in terms.items()}
    )


def calibration_from_dict(source: Mapping[str, Any]) -> Calibration:
    """Raises ValueError, TypeError or KeyError unless `calibration_to_dict` gave `source`."""
    port_map, frequencies = _port_map(source), _frequencies(source)
    shape = (len(port_map.paths), len(frequencies), len(port_map.sockets))
    directivity = _array(source["directivity"], shape)
    tracking, match = (_array(source[name], (*shape, shape[-1])) for name in ("tracking", "match"))
    if not tracking.all():
        raise ValueError("a tracking term is zero")
    idle, receiver = source["idle_loads"], source["receiver_match"]
    sentences = TypeAdapter(tuple[str, ...]).validate_python
    return Calibration(
        port_map,
        frequencies,
        directivity,
        tracking,
        match,
        None if idle is None else _array(idle, (len(frequencies), port_map.ports)),
        None if receiver is None else _array(receiver, (len(frequencies),)),
        None if source["instrument"] is None else str(source["instrument"]),
        _time(source),
        sentences(source["checks"]),
        sentences(source["problems"]),
        sentences(source.get("doubts", ())),
    )


def save_journal(journal: Journal, path: Path) -> None:
    steps = {
        name: {
            "scatter": step.scatter,
            "paths": list(step.s),
            "s": _parts(np.array([*step.s.values()])),
        }
        for name, step in journal.raw.items()
    }
    source = _heading(_STEPS, journal) | {"finished": journal.finished, "steps": steps}
    write_atomically(path, _dumps(source), overwrite=True)


def load_journal(path: Path) -> Journal:
    with _reading(path, _STEPS) as source:
        port_map, frequencies, raw = _port_map(source), _frequencies(source), {}
        for name, step in source["steps"].items():
            paths, size = [tuple(each) for each in step["paths"]], len(port_map.sockets)
            s = _array(step["s"], (len(paths), len(frequencies), size, size))
            raw[name] = RawStep(dict(zip(paths, s, strict=True)), float(step["scatter"]))
        finished = bool(source["finished"])
        return Journal(
            str(source["instrument"]), port_map, frequencies, _time(source), raw, finished
        )


def _heading(kind: str, of: Calibration | Journal) -> dict[str, Any]:
    return {
        "format": kind,
        "version": VERSION,
        "instrument": of.instrument,
        "time": of.time,
        "port_map": asdict(of.port_map),
        "frequencies_hz": of.frequencies.tolist(),
    }


def _dumps(source: Mapping[str, Any]) -> str:
    """One key to a line, so that the heading can be read by eye."""
    lines = [f'"{key}": {json.dumps(value, allow_nan=False)}' for key, value in source.items()]
    return "{\n" + ",\n".join(lines) + "\n}\n"


@contextlib.contextmanager
def _reading(path: Path, kind: str) -> Iterator[dict[str, Any]]:
    text = read_text(path, MAX_BYTES)
    try:
        source = json.loads(text) if kind in text else None
        if not isinstance(source, dict) or source.get("format") != kind:
            what = "a calibration file" if kind == _CALIBRATION else "the steps of a calibration"
            raise InputError(f"{path} is not {what}. `fca calibrate` writes those.")
        if float(source["version"]) != VERSION:
            raise InputError(
                f"{path} has format version {str(source['version'])[:20]}, and this release reads "
                f"up to {VERSION}. Upgrade fca-hw."
            )
        yield source
    except InputError:
        raise
    except (
        ValueError,
        TypeError,
        LookupError,
        AttributeError,
        ArithmeticError,
        RecursionError,
    ) as error:
        why = f"{error} is missing" if isinstance(error, KeyError) else " ".join(str(error).split())
        raise InputError(
            f"{path} is damaged ({why[:100]}). Restore it, or calibrate again."
        ) from None


def _port_map(source: Mapping[str, Any]) -> PortMap:
    found = TypeAdapter(PortMap).validate_python(source["port_map"])
    if not found.sockets or {len(path) for path in found.paths} != {len(found.sockets)}:
        raise ValueError("its paths do not fit its sockets")
    return found


def _frequencies(source: Mapping[str, Any]) -> Real:
    found = np.array(source["frequencies_hz"], dtype=float)
    if found.ndim != 1 or not (found.size and np.all(np.diff([0, *found, 1e15]) > 0)):
        raise ValueError("its frequencies do not ascend")
    return found


def _time(source: Mapping[str, Any]) -> float:
    if not 0 <= (time := float(source["time"])) < 1e10:
        raise ValueError("its time is no date")
    return time


def _parts(values: Complex) -> dict[str, Any]:
    return {"re": values.real.tolist(), "im": values.imag.tolist()}


def _array(parts: Mapping[str, Any], shape: tuple[int, ...]) -> Complex:
    real, imaginary = both = np.array([parts["re"], parts["im"]], dtype=float)
    if real.shape != shape or not np.isfinite(both).all():
        raise ValueError(f"an array is not of {shape} finite numbers")
    return np.asarray(real + 1j * imaginary)
