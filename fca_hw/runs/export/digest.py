"""The few numbers per measurement that several formats share, worked out once."""

from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property

import numpy as np

from fca_hw.arrays import Complex, Real
from fca_hw.runs.antenna import final_antenna
from fca_hw.runs.reading import Run
from fca_hw.twin.measured import measured_gain
from fca_hw.twin.observation import observe

VERSION = 1  # of the names and shapes in exported files


@dataclass(frozen=True, eq=False)
class Columns:
    """One entry per measurement."""

    time: Real  # (M,) s since 1970
    commanded: Real  # (M, N, 2) m
    read_back: Real  # (M, N, 2) m
    s: Complex  # (M, n, n) at the carrier
    gain_db: Real  # (M,)
    feed_impedance: Complex  # (M,) ohm, with the loads in place
    points: Real  # (M,) in each sweep
    purpose: list[str]
    flags: list[str]  # joined with spaces


class Digest:
    def __init__(self, run: Run) -> None:
        self.run = run
        self.antenna = final_antenna(run)
        wiring = run.config.wiring
        self.ports = wiring.ports(run.config.couplers.count)
        self.gain_source = (
            "link" if wiring.receiver else "impedances" if wiring.multiport else "predicted"
        )

    @property
    def port_names(self) -> list[str]:
        wiring, count = self.run.config.wiring, self.run.config.couplers.count
        couplers = [f"coupler {n + 1}" for n in range(count)] if wiring.multiport else []
        return ["active antenna", *couplers, *["receiver"] * wiring.receiver]

    @cached_property
    def columns(self) -> Columns:
        config, antenna, count = self.run.config, self.antenna, len(self.run.measurements)
        columns = Columns(
            time=np.empty(count),
            commanded=np.empty((count, config.couplers.count, 2)),
            read_back=np.empty((count, config.couplers.count, 2)),
            s=np.empty((count, self.ports, self.ports), dtype=complex),
            gain_db=np.empty(count),
            feed_impedance=np.empty(count, dtype=complex),
            points=np.empty(count),
            purpose=[],
            flags=[],
        )
        for k, measurement in enumerate(self.run.measurements):
            seen = observe(measurement.read_back, measurement.sweep, config.frequency)
            read = measured_gain(antenna.twin, antenna.channel, seen, config.wiring, config.loads)
            columns.time[k], columns.points[k] = measurement.time, len(measurement.sweep.s)
            columns.commanded[k], columns.read_back[k] = measurement.commanded, seen.positions
            columns.s[k] = seen.s
            columns.gain_db[k], columns.feed_impedance[k] = read.gain_db, read.feed_impedance
            columns.purpose.append(measurement.purpose)
            columns.flags.append(" ".join(measurement.flags))
        return columns


def utc(time: float) -> str:
    return datetime.fromtimestamp(time, UTC).isoformat(timespec="milliseconds")
