"""Text formats: Touchstone files with their placements table, and CSV."""

import contextlib
import csv
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import tomlkit

from fca_hw.arrays import Complex
from fca_hw.rf.network import s_to_z
from fca_hw.rf.touchstone import touchstone_text
from fca_hw.runs.export.digest import Digest, utc
from fca_hw.runs.reading import Run


@contextlib.contextmanager
def _table(path: Path, header: list[str]) -> Iterator[Any]:
    with path.open("w", encoding="utf-8", errors="replace", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(header)
        yield writer


def _text(cell: str) -> str:
    """So that a spreadsheet never takes it for a formula, whichever separator it expects."""
    cell = " ".join(cell.replace(";", " ").replace(",", " ").split())
    return f"'{cell}" if cell.startswith(("=", "+", "-", "@")) else cell


def _coordinates(couplers: int, prefix: str = "") -> list[str]:
    return [f"{prefix}{axis}{n + 1}_mm" for n in range(couplers) for axis in "xy"]


def _millimetres(positions: np.ndarray) -> list[float]:
    return [round(value, 9) for value in (positions.ravel() * 1e3).tolist()]


def _entries(letter: str, ports: int, unit: str = "") -> list[str]:
    between, numbers = "_" * (ports > 9), range(1, ports + 1)
    names = [f"{letter}{row}{between}{column}" for row in numbers for column in numbers]
    return [f"{name}_{part}{unit}" for name in names for part in ("re", "im")]


def _parts(values: Complex) -> list[float]:
    parts: list[float] = np.ascontiguousarray(values).ravel().view(float).tolist()
    return parts


def config_text(run: Run) -> str:
    return tomlkit.dumps(run.config.source)


def write_touchstone(digest: Digest, folder: Path) -> None:
    run = digest.run
    (folder / "config.toml").write_text(config_text(run), encoding="utf-8", errors="replace")
    bench = "simulated" if run.config.simulated else "hardware"
    ports = ", ".join(f"{n} = {name}" for n, name in enumerate(digest.port_names, 1))
    digits = max(4, len(str(len(run.measurements))))
    header = ["file", *_coordinates(run.config.couplers.count)]
    with _table(folder / "placements.csv", header) as table:
        for number, measurement in enumerate(run.measurements, 1):
            name = f"{number:0{digits}}.s{digest.ports}p"
            positions = _millimetres(measurement.read_back)
            comments = [
                f"fca-hw {run.release}, {bench} bench, {utc(measurement.time)}",
                f"Couplers at x, y in mm: {' '.join(map(str, positions))}",
                *(f"Flag: {flag}" for flag in measurement.flags),
            ]
            raw = "As the analyser gave it, with nothing removed"
            if measurement.paths is not None:
                raw = "Assembled from the switch's corrected paths, with feeds and delays still in"
            for place, sweep, plane in (
                ("sweeps", measurement.sweep, f"Ports: {ports}"),
                ("raw", measurement.raw, raw),
            ):
                if sweep:
                    (folder / place).mkdir(exist_ok=True)
                    text = touchstone_text(sweep, [*comments, plane])
                    (folder / place / name).write_text(text, encoding="ascii")
            table.writerow([f"sweeps/{name}", *positions])


def write_csv(digest: Digest, folder: Path) -> None:
    columns, couplers = digest.columns, digest.run.config.couplers.count
    header = [
        *("measurement", "purpose", "time_utc"),
        *_coordinates(couplers),
        *_coordinates(couplers, "commanded_"),
        *digest.tracks,
        *("gain_db", "gain_source", "feed_re_ohm", "feed_im_ohm", "flags"),
        *_entries("z", digest.ports, "_ohm"),
        "realised_gain_db",
    ]
    with _table(folder / "measurements.csv", header) as table:
        for k, s in enumerate(columns.s):
            z = s_to_z(s)
            table.writerow(
                [
                    *(k + 1, _text(columns.purpose[k]), utc(columns.time[k])),
                    *_millimetres(columns.read_back[k]),
                    *_millimetres(columns.commanded[k]),
                    *(round(float(values[k]), 9) for values in digest.tracks.values()),
                    *(float(columns.gain_db[k]), columns.gain_source[k]),
                    *_parts(columns.feed_impedance[k, None]),
                    _text(columns.flags[k]),
                    *(_parts(z) if np.isfinite(z).all() else [""] * (2 * z.size)),
                    float(columns.realised_gain_db[k]),
                ]
            )
    header = ["measurement", "frequency_hz", *_entries("s", digest.ports)]
    with _table(folder / "sweeps.csv", header) as table:
        for number, measurement in enumerate(digest.run.measurements, 1):
            points = zip(measurement.sweep.frequencies.tolist(), measurement.sweep.s, strict=True)
            table.writerows([number, frequency, *_parts(s)] for frequency, s in points)
