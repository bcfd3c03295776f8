"""Drift: a run returns to its first placement now and then, and compares the sweeps."""

import contextlib
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from fca_hw.arrays import Real
from fca_hw.config.calibration import Drift
from fca_hw.control.bench import Bench
from fca_hw.errors import InputError
from fca_hw.rf.checks import entry_name, roughness
from fca_hw.rf.network import at_frequency
from fca_hw.runs.events import DriftChecked, Measurement, Note
from fca_hw.runs.reading import open_run

_SIGMAS = 3.0  # of the noise, on top of the limit


def compare(first: Measurement, again: Measurement, carrier: float, limit: float) -> DriftChecked:
    """How S at the `carrier` in hertz has changed between two sweeps of one placement."""
    before, after = (at_frequency(each.sweep, carrier) for each in (first, again))
    change, noise = np.abs(after - before), 0.0
    if first.sweep.s.shape == again.sweep.s.shape:
        # Magnitudes, since behind a cable even a smooth difference winds from point to point.
        noise = np.sqrt(2) * roughness(np.abs(again.sweep.s) - np.abs(first.sweep.s))
    return DriftChecked(
        time=again.time,
        seconds=again.time - first.time,
        measurements=again.index,
        change=float(change.max()),
        parameter=entry_name(*np.unravel_index(change.argmax(), change.shape)),
        phase_deg=float(np.degrees(np.angle(np.vdot(before, after)))),
        exceeded=bool(change.max() > limit + _SIGMAS * noise),
    )


class DriftWatch:
    """Its sweeps are no measurements: they are not counted, and the twin never sees them."""

    def __init__(self, bench: Bench, path: Path) -> None:
        self._bench, self._path, self._settings = bench, path, bench.config.drift
        self._checks = list(open_run(path).drift)  # those before a resume
        self._first: Measurement | None = None
        self._skipped: tuple[float, int] | None = None  # time and count, when last out of reach

    def before_measuring(self, target: Real) -> None:
        if self._is_due():
            self._check(target)

    def finish(self, suspect: bool = False) -> float | None:
        """Check once more, and come back.

        A short run on a steady simulated bench is spared that, unless it is `suspect` or [drift]
        asks. Gives the largest change of any check, or None if there was none.
        """
        here, config = self._bench.positions, self._bench.config
        asked = self._settings.model_dump() != Drift().model_dump()
        wanted = suspect or asked or not config.simulated or config.simulation.drift
        closing = wanted and self._bench.measured > 1 and self._reference()
        if here is not None and (self._checks or self._is_due() or closing):
            self._check(here)
            self._bench.move(here)
        return max((check.change for check in self._checks), default=None)

    def _reference(self) -> Measurement | None:
        if self._first is None and self._settings.check is not False and self._bench.measured:
            self._first = open_run(self._path).measurements[0]
        return self._first

    def _is_due(self) -> bool:
        if (first := self._reference()) is None:
            return False
        marks = [
            (first.time, 0),
            *((check.time, check.measurements) for check in self._checks[-1:]),
        ]
        then, count = max([*marks, self._skipped or marks[0]])
        settings = self._settings
        waited, measured = time.time() - then, self._bench.measured - count
        return waited >= settings.interval or measured >= settings.placements

    def _check(self, onwards: Real) -> None:
        bench, first = self._bench, self._reference()
        if first is None:
            return
        try:
            bench.plan(first.commanded)
            bench.plan(onwards, first.commanded)
        except InputError:
            self._skipped = time.time(), bench.measured
            bench.emit(Note("warning", "Drift is not checked: no path to the first placement."))
            return
        again = bench.sweep(first.commanded)
        check = compare(first, again, bench.config.frequency, self._settings.limit)
        self._checks.append(check)
        bench.emit(check)
        bench.emit(Note("warning" if check.exceeded else "info", self._describe(check)))

    def _describe(self, check: DriftChecked) -> str:
        sweeps = check.measurements + len(self._checks) - 1
        elapsed = (
            f"{check.seconds:.0f} s" if check.seconds < 100 else f"{check.seconds / 60:.0f} min"
        )
        found = (
            f"at the first placement, {check.parameter} has changed by {check.change:.2g} in "
            f"{sweeps} sweeps and {elapsed}"
        )
        if not check.exceeded:
            return f"Drift is within its limit: {found}."
        return (
            f"Drift: {found}, which is past drift.limit. The phase has turned by "
            f"{check.phase_deg:.1f} degrees, or {check.phase_deg / sweeps:.2f} a sweep. Let the "
            "analyser warm up and calibrate again; `fca doctor --repeatability` tests the cables."
        )


@contextlib.contextmanager
def watching_drift(bench: Bench, path: Path) -> Iterator[DriftWatch]:
    """For as long as the bench records to the run file at `path`."""
    watch = DriftWatch(bench, path)
    bench.before_measuring = watch.before_measuring
    try:
        yield watch
    finally:
        bench.before_measuring = None
