"""What the Keysight, Rohde & Schwarz and Copper Mountain dialects have in common."""

import abc
import math
import threading
from collections.abc import Callable, Sequence

import numpy as np

from fca_hw.arrays import Complex, Real
from fca_hw.config.vna import Vna
from fca_hw.drivers.vna.base import (
    AnalyserInfo,
    Correction,
    Coverage,
    Grid,
    Reading,
    Setup,
    check_cancel,
    same_frequencies,
    settings_changed,
)
from fca_hw.drivers.vna.scpi import Scpi, same_setting
from fca_hw.errors import BenchFault

Layout = Callable[[Real], Complex]  # from the numbers of one reply to (P, n, n)

_RECALL_TIME = 5.0  # s that loading a calibration may take beyond vna.timeout


class ScpiAnalyser(abc.ABC):
    """A driver that can take over a conversation in which the instrument has named itself."""

    def __init__(self, settings: Vna, scpi: Scpi | None = None) -> None:
        self.settings = settings
        self.scpi = scpi or Scpi(settings)
        self.link = self.scpi.link
        self.ports: tuple[int, ...] = ()
        self.frequencies: Real = np.empty(0)
        self.averages = 1
        self.notes: list[str] = []
        self._patience = 0.0  # s that a sweep may take
        self.port_count = 0

    @abc.abstractmethod
    def describe(self, identity: str) -> AnalyserInfo:
        """The rest of `connect`."""

    @abc.abstractmethod
    def prepare(self, ports: Sequence[int], grid: Grid | None) -> Setup: ...

    @abc.abstractmethod
    def measure(self) -> Reading:
        """The body of `sweep`."""

    def connect(self) -> AnalyserInfo:
        self.ports = ()
        return self.describe(self.scpi.open())

    def sweep(self, cancel: threading.Event) -> Reading:
        check_cancel(cancel)
        self.link.cancel = cancel
        try:
            return self.measure()
        finally:
            self.link.cancel = None

    def send(self, commands: Sequence[str]) -> None:
        """Run the user's own commands, such as those that recall a calibration."""
        for command in commands:
            refusals = []
            if "?" not in command.split()[0]:
                self.link.write(command)
            elif (reply := self.link.query(command, _RECALL_TIME)).upper() in ("FALSE", "ERROR"):
                refusals.append(reply)
            self.scpi.complete(_RECALL_TIME)
            if refusals := refusals + self.scpi.errors():
                raise BenchFault(
                    "recall_failed",
                    f"A recall failed: the analyser answered {command} with {refusals[0]}, so "
                    "another path's calibration may still be in use.",
                    "Check vna.switch.recall, and that the file is on the analyser or on the "
                    "computer that runs its program.",
                )

    def ping(self) -> None:
        """Raise a `BenchFault` unless the instrument is still there."""
        if (reply := self.link.query("*IDN?")) != self.scpi.identity:
            raise self.link.confused("*IDN?", repr(reply[:40]))

    def close(self) -> None:
        self.scpi.close()

    def set_roughly(self, header: str, value: float, key: str, unit: str) -> None:
        found = self.scpi.ensure(header, value, exact=False)
        if found is not None and not same_setting(found, value):
            used = self.scpi.number(f"{header}?")
            self.notes.append(f"For {key} of {value:g} {unit}, the analyser uses {used:g} {unit}.")

    def set_levels(self, bandwidth: str, power: str) -> None:
        """Apply what is configured of these two, given the header of each."""
        settings = self.settings
        if settings.if_bandwidth:
            self.set_roughly(bandwidth, settings.if_bandwidth, "vna.if_bandwidth", "Hz")
        if settings.power:
            dbm = round(10 * math.log10(settings.power) + 30, 2)
            self.set_roughly(power, dbm, "vna.power", "dBm")

    def set_ends(self, start: str, stop: str, before: Grid, grid: Grid) -> None:
        """Move the sweep, given the header of each end."""
        # One end may push the other along, so both are noted before either is set.
        self.scpi.on_close(stop, f"{stop} {before.stop:.15g}")
        self.scpi.on_close(start, f"{start} {before.start:.15g}")
        ends = [(start, grid.start), (stop, grid.stop)]
        for header, value in ends if grid.start < before.stop else ends[::-1]:
            self.scpi.ensure(header, f"{value:.15g}", exact=False)


class StandardAnalyser(ScpiAnalyser):
    """Works on channel 1, where the user's calibration is."""

    PORT_COUNT: str
    FREQUENCIES: str
    LIMITS: tuple[str, str]
    REFERENCE: str
    FIXTURES: tuple[str, ...] = ("CALC1:FSIM:STAT?", "SENS1:CORR:EXT?")
    TELLS_INTERPOLATION = True

    @abc.abstractmethod
    def set_up(self) -> None:
        """Set the number format, the trigger and the traces, for `ports` and `averages`."""

    @abc.abstractmethod
    def trigger(self, patience: float) -> None:
        """Take one complete measurement."""

    @abc.abstractmethod
    def fetch(self) -> Complex:
        """(P, n, n), having checked that the frequencies are still the same."""

    def coverage(self, swept: tuple[float, float] | None) -> Coverage | None:
        """`swept` is the present band in hertz, if that is known and correction is on there."""
        return None

    def correction_in_detail(self) -> Correction:
        """Asked only while correction is switched on."""
        return "on"

    def references(self) -> tuple[float, ...]:
        return (self.scpi.ask_number(self.REFERENCE) or 50.0,)

    def describe(self, identity: str) -> AnalyserInfo:
        scpi = self.scpi
        self.port_count = int(scpi.ask_number(self.PORT_COUNT) or 2)  # old two-port models
        linear = same_setting(scpi.ask("SENS1:SWE:TYPE?") or "LIN", "LIN")
        low, high = (scpi.ask_number(query) for query in self.LIMITS)
        grid, correction = self._grid() if linear else None, self.correction()
        return AnalyserInfo(
            identity,
            self.port_count,
            grid,
            correction,
            (low or 0.0, high or math.inf),
            tells_interpolation=self.TELLS_INTERPOLATION,
            coverage=self._coverage(correction, (grid.start, grid.stop) if grid else None),
        )

    def prepare(self, ports: Sequence[int], grid: Grid | None) -> Setup:
        scpi, settings = self.scpi, self.settings
        self.ports, self.notes = tuple(ports), []
        if grid:
            self._set_grid(grid)
        self.set_levels("SENS1:BWID", "SOUR1:POW")
        if same_setting(scpi.ask("OUTP?") or "1", 0):
            scpi.ensure("OUTP", "ON")
            self.notes.append("The analyser's RF output was off, and is on for the measurements.")
        self.averages = self._set_averages()
        self.set_up()
        self.notes += [f"While being set up, the analyser reported {e}." for e in scpi.errors()[:3]]
        points = int(scpi.number("SENS1:SWE:POIN?"))
        self.frequencies = self.link.numbers(self.FREQUENCIES, points)
        if (settings.feeds or settings.delays) and any(
            same_setting(scpi.ask(query) or "0", 1) for query in self.FIXTURES
        ):
            self.notes.append(
                "The analyser's own port extension or fixture removal is on as well as vna.feeds "
                "or vna.delays. Check that no feed is removed twice."
            )
        correction = self.correction()
        return Setup(
            self.frequencies,
            self._time_sweep(),
            correction,
            self.references(),
            tuple(self.notes),
            self._coverage(correction, (self.frequencies.min(), self.frequencies.max())),
        )

    def measure(self) -> Reading:
        if self.averages > 1:
            self.link.write("SENS1:AVER:CLE")  # else earlier placements stay in the average
        self.trigger(self._patience)
        s = self.fetch()
        self.scpi.check_errors("a sweep")
        return Reading(s, self.correction())

    def correction(self) -> Correction:
        state = self.scpi.ask("SENS1:CORR:STAT?")
        if state is None:
            return "unknown"
        if same_setting(state, 0):
            return "off"
        if not same_setting(state, 1):
            raise self.link.confused("SENS1:CORR:STAT?", repr(state[:40]))
        return self.correction_in_detail()

    def trace(self, query: str) -> Complex:
        """(P,) from interleaved real and imaginary parts."""
        return self.link.numbers(query, 2 * len(self.frequencies)).view(complex)

    def check_frequencies(self, found: Real | None = None) -> None:
        if found is None:
            found = self.link.numbers(self.FREQUENCIES, len(self.frequencies))
        if not same_frequencies(found, self.frequencies):
            raise settings_changed("sweep")

    def _coverage(
        self, correction: Correction, swept: tuple[float, float] | None
    ) -> Coverage | None:
        return self.coverage(swept if correction in ("on", "interpolated") else None)

    def _grid(self) -> Grid:
        start, stop, points = (
            self.scpi.number(f"SENS1:{name}?") for name in ("FREQ:STAR", "FREQ:STOP", "SWE:POIN")
        )
        return Grid(start, stop, int(points))

    def _set_grid(self, grid: Grid) -> None:
        scpi = self.scpi
        if self.correction() in ("on", "interpolated"):
            # A sweep beyond the calibration switches it off, and going back does not undo that.
            scpi.on_close("correction", "SENS1:CORR:STAT ON")
        scpi.ensure("SENS1:SWE:TYPE", "LIN")  # first, since in CW a ZNB does not tell its ends
        self.set_ends("SENS1:FREQ:STAR", "SENS1:FREQ:STOP", self._grid(), grid)
        scpi.ensure("SENS1:SWE:POIN", grid.points, exact=False)

    def _set_averages(self) -> int:
        scpi, wanted = self.scpi, self.settings.averages
        if wanted is None:
            active = same_setting(scpi.ask("SENS1:AVER:STAT?") or "0", 1)
            return max(int(scpi.number("SENS1:AVER:COUN?")), 1) if active else 1
        scpi.ensure("SENS1:AVER:STAT", "ON" if wanted > 1 else "OFF")
        if wanted > 1:
            scpi.ensure("SENS1:AVER:COUN", wanted)
        return wanted

    def _time_sweep(self) -> float:
        """Seconds that a measurement should take. Also sets how long it may take."""
        bandwidth = self.scpi.ask_number("SENS1:BWID?") or 1e3
        least = len(self.frequencies) / bandwidth
        one_port = max(self.scpi.ask_number("SENS1:SWE:TIME?") or 0.0, least)
        # A calibration drives all its ports, whichever of them are asked for.
        self._patience = 2 * one_port * self.port_count * self.averages
        return one_port * len(self.ports) * self.averages


class LayoutFinder:
    """Learns how a whole matrix is laid out in one reply, from a trace that is read by itself.

    Makers' documents and public drivers disagree on the order, and a reciprocal antenna would
    hide a wrong guess.
    """

    def __init__(self, layouts: Sequence[Layout]) -> None:
        self._layouts = list(layouts)
        self._settled = False

    def matrix(self, numbers: Real, witness: Callable[[], Complex]) -> Complex | None:
        """(P, n, n), or None if no layout fits. `witness` reads the last row's first entry."""
        if self._settled:
            return self._layouts[0](numbers)
        trace, matrices = witness(), [layout(numbers) for layout in self._layouts]
        fits = [np.allclose(s[:, -1, 0], trace, 1e-6, 1e-12, equal_nan=True) for s in matrices]
        if not any(fits):
            return None
        self._layouts = [layout for layout, fit in zip(self._layouts, fits, strict=True) if fit]
        self._settled = len(self._layouts) == 1 or matrices[0].shape[1] == 1
        return matrices[fits.index(True)]
