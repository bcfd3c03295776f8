"""Rohde & Schwarz ZNA, ZNB, ZNL, ZVA and their relatives."""

import itertools
import re

import numpy as np

from fca_hw.arrays import Complex, Real
from fca_hw.drivers.vna.base import Correction, Coverage, TermCalibration
from fca_hw.drivers.vna.standard import LayoutFinder, StandardAnalyser
from fca_hw.errors import InputError

# Types of calibration, as CORR:DATA:PAR? TYPE names them.
_FULL = re.compile(r"P?(TOSM|UOSM|TRL|TOM|TSM|TRM|TNA)")
_NORMALISATION = re.compile(r"REFL|RSH|(FR|F|R)TR")


class RohdeSchwarz(StandardAnalyser):
    PORT_COUNT = "INST:PORT:COUN?"
    FREQUENCIES = "CALC1:DATA:STIM?"
    LIMITS = ("SYST:FREQ? MIN", "SYST:FREQ? MAX")
    FIXTURES = ("SENS1:CORR:EDEL1:STAT?",)

    _finder: LayoutFinder | None = None  # None: trace by trace

    def set_up(self) -> None:
        scpi = self.scpi
        scpi.ensure("FORM", "REAL,64")
        scpi.ensure("FORM:BORD", "SWAP")
        scpi.ensure("TRIG1:SOUR", "IMM")
        scpi.ensure("INIT1:CONT", "OFF")
        scpi.ensure("SENS1:SWE:COUN", self.averages)
        # A channel has one group of traces, so the user's is defined anew on closing.
        group = scpi.ask("CALC1:PAR:DEF:SGR?") or ""
        theirs = re.fullmatch(r"[\d, ]+", group)
        scpi.on_close("group", f"CALC1:PAR:DEF:SGR {group}" if theirs else "CALC1:PAR:DEL:SGR")
        self.link.write(f"CALC1:PAR:DEF:SGR {','.join(map(str, self.ports))}")
        self._finder = LayoutFinder([self._by_traces, self._by_points])
        if re.search(r"ca\?|cav", self._label()):
            self.notes.append(
                "The analyser doubts its calibration, since settings have changed or methods are "
                "mixed. Calibrate it with the present settings."
            )

    def trigger(self, patience: float) -> None:
        def ended() -> bool:
            count = self.scpi.ask_number("CALC1:DATA:NSW:COUN?")
            return count is None or count >= self.averages

        self.link.write("INIT1:IMM")
        self.scpi.finish(patience, ended)

    def fetch(self) -> Complex:
        self.check_frequencies()
        ports = self.ports
        if self._finder:
            count = 2 * len(self.frequencies) * len(ports) ** 2
            numbers = self.link.numbers("CALC1:DATA:SGR? SDAT", count)
            s = self._finder.matrix(numbers, lambda: self._read(ports[-1], ports[0]))
            if s is not None:
                return s
            self._finder = None
        return np.array([[self._read(i, j) for j in ports] for i in ports]).transpose(2, 0, 1)

    def correction_in_detail(self) -> Correction:
        label = self._label()
        if "off" in label:
            return "off"
        return "interpolated" if re.search("cai|int", label) else "on"

    def coverage(self, swept: tuple[float, float] | None) -> Coverage:
        scpi = self.scpi
        if (count := scpi.ask_number("SENS1:CORR:DATA:PAR:COUN?")) is None:
            return Coverage()
        terms, starts, stops = list[TermCalibration](), [], []
        bare = set(range(1, self.port_count + 1))
        for number in range(1, int(count) + 1):  # a channel may hold one for each group of ports
            query = f"SENS1:CORR:DATA:PAR{number}?"
            ports = set(map(int, re.findall(r"\d+", scpi.ask(f"{query} PORT") or "")))
            if not ports:
                return Coverage()
            bare -= ports
            terms += _terms((scpi.ask(f"{query} TYPE") or "").strip("'\"").upper(), ports)
            if not self.ports or ports & set(self.ports):
                starts.append(scpi.ask_number(f"{query} STAR") or 0.0)
                stops.append(scpi.ask_number(f"{query} STOP") or 0.0)
        terms += Coverage.of([], sorted(bare)).terms
        told = starts and all(starts + stops)
        return Coverage(tuple(terms), (max(starts), min(stops)) if told else None)

    def references(self) -> tuple[float, ...]:
        found = []
        for port in self.ports:
            reply = self.scpi.ask(query := f"SENS1:PORT{port}:ZREF?") or "50"
            try:
                real, *imaginary = map(float, reply.split(","))
            except ValueError:
                raise self.link.confused(query, repr(reply[:40])) from None
            if any(imaginary) or not real > 0:
                raise InputError(
                    f"The analyser's port {port} has the reference impedance {reply[:40]}. "
                    "Set a real one, such as 50 ohm."
                )
            found.append(real)
        return tuple(found)

    def _label(self) -> str:
        return (self.scpi.ask("SENS1:CORR:SST?") or "").lower()

    def _by_traces(self, numbers: Real) -> Complex:
        n = len(self.ports)
        return numbers.view(complex).reshape(n, n, -1).transpose(2, 0, 1)

    def _by_points(self, numbers: Real) -> Complex:
        return numbers.view(complex).reshape(-1, len(self.ports), len(self.ports))

    def _read(self, i: int, j: int) -> Complex:
        words = self.link.query("CALC1:PAR:CAT?").strip("'\"").split(",")
        wanted = (f"S{i:02}{j:02}", f"S{i}{j}" if max(i, j) < 10 else "")
        pairs = zip(words[::2], words[1::2], strict=False)
        # Names with brackets are memories of old sweeps.
        names = [name for name, kind in pairs if kind.upper() in wanted and "[" not in name]
        if not names:
            raise self.link.confused("CALC1:PAR:CAT?", f"no trace of {wanted[0]}")
        self.link.write(f"CALC1:PAR:SEL '{names[-1]}'")
        return self.trace("CALC1:DATA? SDAT")


def _terms(kind: str, ports: set[int]) -> tuple[TermCalibration, ...]:
    """What a calibration of that type does for its ports; nothing is said of an unknown type."""
    if _FULL.match(kind):
        return Coverage.of([ports], ports, kind).terms
    if kind.startswith("FOP"):
        return Coverage.of([[port] for port in ports], ports, kind).terms
    if kind.startswith(
        "OPTP"
    ):  # one path: one of its ports is corrected, but we are not told which
        pairs = itertools.permutations(ports, 2)
        return tuple(TermCalibration((i, j), frozenset(), kind) for i, j in pairs)
    return Coverage.of([], ports, kind).terms if _NORMALISATION.match(kind) else ()
