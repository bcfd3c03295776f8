"""Keysight PNA and Streamline."""

import itertools
import re

import numpy as np

from fca_hw.arrays import Complex, Real
from fca_hw.drivers.vna.base import AnalyserInfo, Correction, Coverage, TermCalibration
from fca_hw.drivers.vna.scpi import same_setting
from fca_hw.drivers.vna.standard import LayoutFinder, StandardAnalyser


def _parameter(i: int, j: int) -> str:
    return f"S{i}{j}" if max(i, j) < 10 else f"S{i}_{j}"


class Pna(StandardAnalyser):
    PORT_COUNT = "SYST:CAP:HARD:PORT:COUN?"
    FREQUENCIES = "SENS1:X?"
    LIMITS = ("SYST:CAP:FREQ:MIN?", "SYST:CAP:FREQ:MAX?")
    REFERENCE = "SENS:CORR:IMP:INP:MAGN?"

    _finder: LayoutFinder | None = None  # None: trace by trace
    _selected = False
    _covered = False  # our own traces were all corrected when they were set up

    def set_up(self) -> None:
        scpi, link = self.scpi, self.link
        scpi.ensure("FORM", "REAL,64")
        scpi.ensure("FORM:BORD", "SWAP")
        scpi.ensure("MMEM:STOR:TRAC:FORM:SNP", "RI")
        scpi.ensure("TRIG:SOUR", "IMM")
        scpi.ensure("SENS1:SWE:MODE", "HOLD")
        if (selected := scpi.ask("CALC1:PAR:SEL?") or "").strip("\"'") and "fca_" not in selected:
            scpi.on_close("selection", f"CALC1:PAR:SEL {selected}")
        if self.averages > 1:
            scpi.ensure("SENS1:SWE:GRO:COUN", self.averages)
        # Traces of our own, never displayed: the user's stay as they are.
        existing = self._catalogue()
        for i, j in itertools.product(self.ports, repeat=2):
            parameter = _parameter(i, j)
            name = f"fca_{parameter}"
            if name in existing and existing[name].upper() != parameter:
                link.write(f"CALC1:PAR:DEL '{name}'")
                del existing[name]
            if name not in existing:
                link.write(f"CALC1:PAR:EXT '{name}',{parameter}")
            scpi.on_close(name, f"CALC1:PAR:DEL '{name}'")
        self._select(self.ports[-1], self.ports[0])
        self._selected, self._covered = True, False
        self._finder = LayoutFinder([self._by_rows, lambda v: self._by_rows(v).swapaxes(1, 2)])

    def trigger(self, patience: float) -> None:
        self.link.write("SENS1:SWE:MODE GRO" if self.averages > 1 else "SENS1:SWE:MODE SING")
        self.scpi.finish(patience, lambda: same_setting(self.link.query("SENS1:SWE:MODE?"), "HOLD"))

    def fetch(self) -> Complex:
        points, ports = len(self.frequencies), self.ports
        if self._finder:
            query = f'CALC1:DATA:SNP:PORTS? "{",".join(map(str, ports))}"'
            numbers = self.link.numbers(query, points * (1 + 2 * len(ports) ** 2))
            self.check_frequencies(numbers[:points])
            s = self._finder.matrix(numbers, lambda: self._read(ports[-1], ports[0]))
            if s is not None:
                return s
            self._finder = None  # as under a response calibration, which SnP data goes without
        self.check_frequencies()
        return np.array([[self._read(i, j) for j in ports] for i in ports]).transpose(2, 0, 1)

    def describe(self, identity: str) -> AnalyserInfo:
        self._selected = bool((self.scpi.ask("CALC1:PAR:SEL?") or "").strip("\"'"))
        self._covered = False
        return super().describe(identity)

    def correction_in_detail(self) -> Correction:
        # The indicator belongs to the selected trace, and there may be none before `set_up`.
        state = (self.scpi.ask("CALC1:CORR:IND?") or "") if self._selected else ""
        if same_setting(state, "NONE") or same_setting(state, "INV"):
            return "off" if self._covered else "on"  # else `coverage` tells what is missing
        return "interpolated" if same_setting(state, "INT") else "on"

    def coverage(self, swept: tuple[float, float] | None) -> Coverage:
        # Correction goes off outside the calibrated band, so the present sweep lies within it.
        found = []
        for port in self.ports:
            self._select(port, port)
            found.append(self._calibration_of((port, port)))
        if self._selected and not self.ports:  # only the user's trace can be asked, as yet
            name = (self.scpi.ask("CALC1:PAR:SEL?") or "").strip("\"'")
            if match := re.fullmatch(r"S(\d)_?(\d)", self._catalogue().get(name, "").upper()):
                found.append(self._calibration_of((int(match[1]), int(match[2]))))
        coverage = Coverage(tuple(filter(None, found)), swept, tentative=not self.ports)
        self._covered = bool(self.ports) and coverage.covers(self.ports) is not False
        return coverage

    def _calibration_of(self, term: tuple[int, int]) -> TermCalibration | None:
        """Of the selected trace, which shows `term`; None if it is not told."""
        state = self.scpi.ask("CALC1:CORR:IND?") or ""
        if same_setting(state, "NONE") or same_setting(state, "INV"):
            return TermCalibration(term, frozenset())
        name = (self.scpi.ask("CALC1:CORR:TYPE?") or "").strip("\"'")
        if full := re.match(r"(?i)full \d+ port[^(]*\(([\d, ]+)\)", name):
            return TermCalibration(term, frozenset(map(int, re.findall(r"\d+", full[1]))), name)
        if name.lower().startswith("enhancedresp"):  # a full one-port at its source
            return TermCalibration(term, frozenset(term if term[0] == term[1] else ()), name)
        return TermCalibration(term, frozenset(), name) if "response" in name.lower() else None

    def _catalogue(self) -> dict[str, str]:
        """The parameter of each trace, by its name."""
        words = self.link.query("CALC1:PAR:CAT:EXT?").strip("\"'").split(",")
        return dict(zip(words[::2], words[1::2], strict=False))

    def _by_rows(self, numbers: Real) -> Complex:
        points, n = len(self.frequencies), len(self.ports)
        parts = numbers[points:].reshape(n, n, 2, points).transpose(3, 0, 1, 2)
        return np.ascontiguousarray(parts).view(complex)[..., 0]

    def _select(self, i: int, j: int) -> None:
        self.link.write(f"CALC1:PAR:SEL 'fca_{_parameter(i, j)}'")

    def _read(self, i: int, j: int) -> Complex:
        self._select(i, j)
        return self.trace("CALC1:DATA? SDATA")
