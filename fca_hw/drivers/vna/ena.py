"""Keysight ENA (E5061 to E5072), and Copper Mountain, which takes the same commands."""

import re

import numpy as np

from fca_hw.arrays import Complex
from fca_hw.drivers.vna.base import AnalyserInfo, Coverage, TermCalibration
from fca_hw.drivers.vna.scpi import same_setting
from fca_hw.drivers.vna.standard import StandardAnalyser
from fca_hw.errors import BenchFault

_MEASURING = 16  # in the operation status register


class Ena(StandardAnalyser):
    PORT_COUNT = "SERV:PORT:COUN?"
    FREQUENCIES = "SENS1:FREQ:DATA?"
    LIMITS = ("SERV:SWE:FREQ:MIN?", "SERV:SWE:FREQ:MAX?")
    REFERENCE = "SENS:CORR:IMP?"
    TELLS_INTERPOLATION = False

    def set_up(self) -> None:
        scpi = self.scpi
        self.set_format()
        scpi.ensure("TRIG:SOUR", "BUS")
        scpi.ensure("INIT1:CONT", "ON")
        scpi.ensure("TRIG:POIN", "OFF")
        if self.averages > 1:
            scpi.ensure("TRIG:AVER", "ON")
        if same_setting(scpi.ask("TRIG:SCOP?") or "ALL", "ACT"):
            scpi.ensure("TRIG:SCOP", "ALL")  # the active channel need not be the first
        self._drive_every_port()
        self.link.write("ABOR")  # a trigger is ignored while an earlier sweep runs

    def set_format(self) -> None:
        self.scpi.ensure("FORM:DATA", "REAL")
        self.scpi.ensure("FORM:BORD", "SWAP")

    def trigger(self, patience: float) -> None:
        self.link.write("TRIG:SING")
        self.scpi.finish(
            patience, lambda: not int(self.scpi.ask_number("STAT:OPER:COND?") or 0) & _MEASURING
        )

    def fetch(self) -> Complex:
        self.check_frequencies()
        rows = [[self.trace(f"SENS1:DATA:CORR? S{i}{j}") for j in self.ports] for i in self.ports]
        return np.array(rows).transpose(2, 0, 1)

    def coverage(self, swept: tuple[float, float] | None) -> Coverage:
        # Correction stays on beyond the calibrated band, so it says nothing of that.
        terms = []
        for trace, term in self._traces().items():
            kind, *ports = (self.scpi.ask(f"SENS1:CORR:TYPE{trace}?") or "").upper().split(",")
            if re.fullmatch(r"(SOLT|TRL)\d", kind):
                full = frozenset(map(int, re.findall(r"[1-9]\d*", ",".join(ports))))
            elif kind in ("ERES", "1PATH"):  # a full one-port at its source
                full = frozenset(term if term[0] == term[1] else ())
            elif kind.startswith(("NONE", "RESP")):
                full = frozenset()
            else:
                continue
            terms.append(TermCalibration(term, full, "" if kind == "NONE" else kind))
        return Coverage(tuple(terms))

    def _traces(self) -> dict[int, tuple[int, int]]:
        """(i, j) of each trace that shows an S-parameter, by its number."""
        numbers = range(1, int(self.scpi.number("CALC1:PAR:COUN?")) + 1)
        found = {
            n: re.fullmatch(r"S(\d)(\d)", self.link.query(f"CALC1:PAR{n}:DEF?").upper())
            for n in numbers
        }
        return {n: (int(match[1]), int(match[2])) for n, match in found.items() if match}

    def _drive_every_port(self) -> None:
        """Without a full calibration, a port is driven only if a trace needs it."""
        scpi = self.scpi
        count = int(scpi.number("CALC1:PAR:COUN?"))
        driven = {j for i, j in self._traces().values() if i in self.ports}
        idle = [port for port in self.ports if port not in driven]
        if idle:
            scpi.ensure("CALC1:PAR:COUN", count + len(idle), exact=False)
            added = range(count + 1, int(scpi.number("CALC1:PAR:COUN?")) + 1)
            for trace, port in zip(added, idle, strict=False):
                self.link.write(f"CALC1:PAR{trace}:DEF S{port}{port}")


class CopperMountain(Ena):
    def describe(self, identity: str) -> AnalyserInfo:
        self.ping()
        return super().describe(identity)

    def ping(self) -> None:
        super().ping()
        if same_setting(self.scpi.ask("SYST:READ?") or "1", 0):
            raise BenchFault(
                "analyser_absent",
                "Copper Mountain's program answers, but its analyser is not ready.",
                "Check the analyser's power and USB cable.",
                transient=True,
            )

    def set_format(self) -> None:
        if self.link.raw_socket:  # its manual allows binary blocks over HiSLIP only
            self.scpi.ensure("FORM:DATA", "ASC")
        else:
            super().set_format()
