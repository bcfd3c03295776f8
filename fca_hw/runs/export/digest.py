"""The few numbers per measurement that several formats share, worked out once."""

from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property

import numpy as np

from fca_hw.arrays import Complex, Real
from fca_hw.runs.antenna import final_antenna, readings
from fca_hw.runs.events import GAIN_SOURCES
from fca_hw.runs.reading import Run

VERSION = 1  # of the names and shapes in exported files


@dataclass(frozen=True, eq=False)
class Columns:
    """One entry per measurement."""

    time: Real  # (M,) s since 1970
    commanded: Real  # (M, N, 2) m
    read_back: Real  # (M, N, 2) m
    s: Complex  # (M, n, n) at the carrier
    gain_db: Real  # (M,)
    realised_gain_db: Real  # (M,)
    feed_impedance: Complex  # (M,) ohm, with the loads in place
    points: Real  # (M,) in each sweep
    gain_source: list[str]
    purpose: list[str]
    flags: list[str]  # joined with spaces


class Digest:
    def __init__(self, run: Run) -> None:
        self.run = run
        self.antenna = final_antenna(run)
        self.ports = run.config.wiring.ports(run.config.couplers.count)

    @property
    def port_names(self) -> list[str]:
        wiring, count = self.run.config.wiring, self.run.config.couplers.count
        couplers = [f"coupler {n + 1}" for n in range(count)] if wiring.multiport else []
        return ["active antenna", *couplers, *["receiver"] * wiring.receiver]

    @cached_property
    def tracks(self) -> dict[str, Real]:
        """Where each ring and rail was read back (M,), by a name such as "angle1_deg"."""
        mechanism = self.run.config.mechanism()
        coordinates = mechanism.projected(self.columns.read_back)
        coordinates = mechanism.nearest_turn(coordinates, mechanism.spans.mean(-1), mechanism.spans)
        return {
            f"{mount.labels[0]}{n + 1}_{mount.unit[0]}": coordinates[:, n, 0] / mount.unit[1]
            for n, mount in enumerate(mechanism.mounts)
            if mount.kind != "xy"
        }

    @property
    def about_gains(self) -> str:
        """A sentence that says where the gains come from."""
        columns = self.columns
        text = f"Gains are {GAIN_SOURCES[columns.gain_source[0]]}"
        if "track" in columns.purpose:
            source = GAIN_SOURCES[columns.gain_source[columns.purpose.index("track")]]
            text += f"; while tracking they are towards the direction followed, {source}"
        return f"{text}."

    @cached_property
    def columns(self) -> Columns:
        config, count = self.run.config, len(self.run.measurements)
        columns = Columns(
            time=np.empty(count),
            commanded=np.empty((count, config.couplers.count, 2)),
            read_back=np.empty((count, config.couplers.count, 2)),
            s=np.empty((count, self.ports, self.ports), dtype=complex),
            gain_db=np.empty(count),
            realised_gain_db=np.empty(count),
            feed_impedance=np.empty(count, dtype=complex),
            points=np.empty(count),
            gain_source=[],
            purpose=[],
            flags=[],
        )
        for k, (measurement, seen, read) in enumerate(readings(self.run)):
            columns.gain_source.append(read.source)
            columns.time[k], columns.points[k] = measurement.time, len(measurement.sweep.s)
            columns.commanded[k], columns.read_back[k] = measurement.commanded, seen.positions
            columns.s[k] = seen.s
            columns.gain_db[k], columns.feed_impedance[k] = read.gain_db, read.feed_impedance
            columns.realised_gain_db[k] = read.realised_gain_db
            columns.purpose.append(measurement.purpose)
            columns.flags.append(" ".join(measurement.flags))
        return columns


def utc(time: float) -> str:
    return datetime.fromtimestamp(time, UTC).isoformat(timespec="milliseconds")
