"""LibreVNA, through the SCPI server of its PC program."""

import itertools
import math
import re
from collections.abc import Sequence

import numpy as np

from fca_hw.arrays import Complex
from fca_hw.drivers.vna.base import (
    AnalyserInfo,
    Correction,
    Coverage,
    Grid,
    Reading,
    Setup,
    same_frequencies,
    settings_changed,
)
from fca_hw.drivers.vna.points import is_zero_span
from fca_hw.drivers.vna.scpi import same_setting
from fca_hw.drivers.vna.standard import ScpiAnalyser
from fca_hw.errors import BenchFault

_POINT_TIME = 2e-4  # s per point beyond what the bandwidth takes
_FLAGS = {"ADCOVER": "overload", "UNLO": "unlocked", "UNLEV": "unlevelled"}


class LibreVna(ScpiAnalyser):
    _has_deembedding = False

    def ping(self) -> None:
        if self.link.query("DEV:CONN?").lower() == "not connected":
            raise BenchFault(
                "analyser_absent",
                "The LibreVNA program answers, but no LibreVNA is connected to it.",
                "Check the USB cable, and connect in its Device menu.",
                transient=True,
            )

    def describe(self, identity: str) -> AnalyserInfo:
        scpi = self.scpi
        self.ping()
        low, high, points = (scpi.ask_number(f"DEV:INF:LIM:{n}?") for n in ("MINF", "MAXF", "MAXP"))
        linear = self._is("VNA:SWEEP?", "FREQUENCY") and self._is("VNA:SWEEPTYPE?", "LIN")
        grid = self._grid()
        return AnalyserInfo(
            identity,
            2,
            # At zero span its correction is given a time in place of the frequency.
            grid if linear and grid.start < grid.stop else None,
            self._correction(),
            (low or 0.0, high or math.inf),
            int(points) if points else None,
            tells_interpolation=False,
            coverage=self._coverage(),
        )

    def prepare(self, ports: Sequence[int], grid: Grid | None) -> Setup:
        scpi, link = self.scpi, self.link
        self.ports, self.notes = tuple(ports), []
        scpi.ensure("DEV:MODE", "VNA")
        if self._is("VNA:ACQ:RUN?", "TRUE"):
            scpi.on_close("run", "VNA:ACQ:RUN")
        scpi.on_close("single", f"VNA:ACQ:SINGLE {link.query('VNA:ACQ:SINGLE?')}")
        scpi.ensure("VNA:SWEEP", "FREQUENCY")
        if grid:
            scpi.ensure("VNA:SWEEPTYPE", "LIN")
            whole = Grid(round(grid.start), round(grid.stop), grid.points)  # it takes no fractions
            self.set_ends("VNA:FREQ:START", "VNA:FREQ:STOP", self._grid(), whole)
            scpi.ensure("VNA:ACQ:POINTS", grid.points, exact=False)
        self.set_levels("VNA:ACQ:IFBW", "VNA:STIM:LVL")
        if self.settings.averages:
            scpi.ensure("VNA:ACQ:AVG", self.settings.averages)
        self._make_traces()
        self._note_deembedding()
        scpi.check_errors("its set-up")
        found = self._grid()
        spaced = np.linspace if self._is("VNA:SWEEPTYPE?", "LIN") else np.geomspace
        self.frequencies = spaced(found.start, found.stop, found.points)
        sweeps = 2 * max(scpi.number("VNA:ACQ:AVG?"), 1)  # it always drives both ports
        time = sweeps * found.points * (1 / max(scpi.number("VNA:ACQ:IFBW?"), 1) + _POINT_TIME)
        self._patience = 2 * time
        if is_zero_span(self.frequencies):
            self.notes.append(
                "At zero span a LibreVNA's calibration holds only if it was made at zero span."
            )
        notes, coverage = tuple(self.notes), self._coverage()
        return Setup(self.frequencies, time, self._correction(), notes=notes, coverage=coverage)

    def measure(self) -> Reading:
        self.link.write("VNA:ACQ:SINGLE TRUE")
        # FIN? can stay true from the sweep before, but a single sweep stops only at its end.
        self.scpi.finish(
            self._patience,
            lambda: self._is("VNA:ACQ:RUN?", "FALSE") and self._is("VNA:ACQ:FIN?", "TRUE"),
        )
        flags = [f for key, f in _FLAGS.items() if self.scpi.ask(f"DEV:STA:{key}?") == "TRUE"]
        if self._has_deembedding:
            self._keep_deembedding()
        s = np.array([[self._read(i, j) for j in self.ports] for i in self.ports])
        self.scpi.check_errors("a sweep")
        return Reading(s.transpose(2, 0, 1), self._correction(), tuple(flags))

    def _is(self, query: str, value: str) -> bool:
        return same_setting(self.link.query(query), value)

    def _grid(self) -> Grid:
        start, stop, points = (
            self.scpi.number(f"VNA:{name}?") for name in ("FREQ:START", "FREQ:STOP", "ACQ:POINTS")
        )
        return Grid(start, stop, int(points))

    def _correction(self) -> Correction:
        active = self.scpi.ask("VNA:CAL:ACTIVE?")
        return "unknown" if active is None else "off" if active.lower() == "none" else "on"

    def _coverage(self) -> Coverage:
        """Beyond its band the program uses the nearest error terms, and tells no client of it."""
        active = self.scpi.ask("VNA:CAL:ACTIVE?") or ""  # such as SOLT_12
        kind, _, digits = active.upper().partition("_")
        ports = [int(digit) for digit in digits if digit.isdigit()]
        one_by_one = [[port] for port in ports]
        groups = {"SOLT": [ports], "TRL": [ports], "THROUGHNORMALIZATION": []}
        groups |= {"OSL": one_by_one, "SOLTWITHOUTRXMATCH": one_by_one}
        return Coverage.of(groups[kind], (1, 2), active) if ports and kind in groups else Coverage()

    def _note_deembedding(self) -> None:
        self._has_deembedding = bool(self.scpi.ask_number("VNA:DEEMB:NUM?"))
        if self._has_deembedding:
            twice = bool(self.settings.feeds or self.settings.delays)
            self.notes.append(
                "The LibreVNA program's de-embedding applies while it is switched on there. Check "
                f"that it keeps 50 ohm{', and that no feed is removed twice' * twice}."
            )

    def _keep_deembedding(self) -> None:
        """A new trace goes without it, and can be given it only after a sweep."""
        for i, j in itertools.product(self.ports, repeat=2):
            if self._is(f"VNA:TRAC:DEEMB:AVAIL? FCA_S{i}{j}", "TRUE"):
                self.link.write(f"VNA:TRAC:DEEMB:ACT FCA_S{i}{j} TRUE")

    def _make_traces(self) -> None:
        """Our own, since the user's may be renamed, paused or set to hold a maximum."""
        existing = (self.scpi.ask("VNA:TRAC:LIST?") or "").upper().split(",")
        for i, j in itertools.product(self.ports, repeat=2):
            name = f"FCA_S{i}{j}"
            if name in existing:
                self.link.write(f"VNA:TRAC:DEL {name}")
            self.link.write(f"VNA:TRAC:NEW {name}", f"VNA:TRAC:PARAM {name} S{i}{j}")
            self.scpi.on_close(name, f"VNA:TRAC:DEL {name}")

    def _read(self, i: int, j: int) -> Complex:
        query = f"VNA:TRAC:DATA? FCA_S{i}{j}"
        reply = self.link.query(query, len(self.frequencies) * 1e-4)
        try:
            rows = np.array(
                [row.split(",") for row in re.split(r"\],\[", reply[1:-1])], dtype=float
            )
        except ValueError:
            rows = np.empty(0)
        if rows.shape != (len(self.frequencies), 3) or reply[0] + reply[-1] != "[]":
            raise self.link.confused(query, f"{reply[:40]!r}, not {len(self.frequencies)} points")
        if not (is_zero_span(self.frequencies) or same_frequencies(rows[:, 0], self.frequencies)):
            raise settings_changed("sweep")
        return np.asarray(rows[:, 1] + 1j * rows[:, 2])
