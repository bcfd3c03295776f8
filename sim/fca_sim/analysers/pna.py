"""A Keysight PNA."""

import itertools
from collections.abc import Iterable

import numpy as np

from fca_sim.analysers.grammar import Call, Choice, Flag, Number, Refusal
from fca_sim.analysers.standard import Parameter, StandardEmulator, frequency_range
from fca_sim.analysers.sweeper import Hardware

_MAX_TRACES = 10_000
_SOURCES = {True: "IMM", False: "MAN"}  # what INIT:CONT stands for


class PnaEmulator(StandardEmulator):
    SIGNED = True

    def __init__(self, hardware: Hardware) -> None:
        identity = "Keysight Technologies,N5222B,SIMULATED,A.15.20.07"
        super().__init__(hardware, identity, frequency_range(hardware, 10e6, 26.5e9))
        on, setting, constant = self.on, self.setting, self.constant
        self.sweeper.extrapolates = False
        self.measurements: dict[str, Parameter] = {"CH1_S11_1": (1, 1)}
        self._numbers = {"CH1_S11_1": 1}
        self._selected: str | None = "CH1_S11_1"
        self._windows = {1}  # numbers of the traces on the screen
        constant("SYSTem:CAPability:HARDware:PORTs[:INTernal]:COUNt?", hardware.ports)
        constant("SYSTem:CAPability:FREQuency:MINimum?", self.limits.low)
        constant("SYSTem:CAPability:FREQuency:MAXimum?", self.limits.high)
        constant("SYSTem:ACTive:CHANnel?", 1)
        constant("SYSTem:CHANnels:CATalog?", '"1"')
        on("SYSTem:FPReset", lambda _: self.reset(bare=True))
        on("[SENSe#]:X[:VALues]?", lambda _: self.numbers(self.frequencies))
        on("CALCulate#[:MEASure#]:X[:VALues]?", lambda _: self.numbers(self.frequencies))
        setting("[SENSe#]:CORRection:IMPedance:INPut:MAGNitude", "z0", Number(1e-3, 1e3), 50.0)
        on("CALCulate#[:MEASure#]:CORRection[:STATe]:INDicator?", lambda _: self._indicator())
        on("CALCulate#[:MEASure#]:CORRection[:STATe]?", lambda _: self.sweeper.corrected)
        on("CALCulate#[:MEASure#]:CORRection:TYPE?", lambda _: self._calibration_type())
        setting("[SENSe#]:CORRection:INTerpolate[:STATe]", "interpolate", Flag(), True)
        setting("[SENSe#]:AVERage:MODE", "average_mode", Choice("POINt|SWEep"), "SWE")
        setting("MMEMory:STORe:TRACe:FORMat:SNP", "snp", Choice("MA|DB|RI|AUTO"), "RI")
        self._declare_triggers()
        self._declare_measurements()

    @property
    def free_running(self) -> bool:
        return bool(self.state["mode"] == "CONT" and self.state["source"] == "IMM")

    def parameters(self) -> Iterable[Parameter]:
        return self.measurements.values()

    def leave_untidy(self) -> None:
        super().leave_untidy()
        self.state["snp"], self._selected = "DB", None

    def reset(self, bare: bool = False) -> None:
        super().reset()
        self._delete(*self.measurements)
        if not bare:
            self._define("CH1_S11_1", "S11")
            self._selected = "CH1_S11_1"

    def _declare_triggers(self) -> None:
        on, setting = self.on, self.setting
        sources = Choice("EXTernal|IMMediate|MANual")
        setting("TRIGger[:SEQuence]:SOURce", "source", sources, "IMM", self._advance)
        setting("TRIGger[:SEQuence]:SCOPe", "scope", Choice("ALL|CURRent|ACTive"), "ALL")
        modes = Choice("HOLD|CONTinuous|GROups|SINGle")
        setting("[SENSe#]:SWEep:MODE", "mode", modes, "CONT", self._mode_changed)
        on("[SENSe#]:SWEep:MODE?", lambda _: self._mode())
        setting("[SENSe#]:SWEep:GROups:COUNt", "groups", Number(1, 2_000_000, True), 1)
        on("INITiate#:CONTinuous?", lambda _: self.state["source"] != "MAN")
        on("INITiate#:CONTinuous", lambda c: self.put("source", _SOURCES[Flag().read(c[0])]))
        on("INITiate#[:IMMediate]", lambda _: self._initiate())
        self._begun = False  # the single sweep or the group that the mode asks for

    def _declare_measurements(self) -> None:
        on = self.on
        for form in ("CALCulate#:PARameter[:DEFine]:EXTended", "CALCulate#:PARameter[:DEFine]"):
            on(form, lambda c: self._define(c[0], c[1]))
        on("CALCulate#:MEASure#:DEFine", self._define_by_number)
        on("CALCulate#:PARameter:MODify[:EXTended]", lambda c: self._modify(self._current(), c[0]))
        on("CALCulate#:MEASure#:PARameter", lambda c: self._modify(self._of(c), c[0]))
        on("CALCulate#:MEASure#:PARameter?", lambda c: f'"{self._label(self._of(c))}"')
        on("CALCulate#:PARameter:CATalog[:EXTended]?", lambda _: self._catalogue())
        on("CALCulate#:PARameter:COUNt?", lambda _: len(self.measurements))
        on("CALCulate#:PARameter:SELect", lambda c: setattr(self, "_selected", self._known(c[0])))
        for form in ("CALCulate#:PARameter:SELect?", "SYSTem:ACTive:MEASurement?"):
            on(form, lambda _: f'"{self._selected or ""}"')
        on("CALCulate#:PARameter:MNUMber[:SELect]", self._select_by_number)
        on("CALCulate#:PARameter:MNUMber[:SELect]?", lambda _: self._numbers[self._current()])
        on("CALCulate#:PARameter:DELete[:NAME]", lambda c: self._delete(self._known(c[0])))
        on("CALCulate#:MEASure#:DELete", lambda c: self._delete(self._of(c)))
        for form in ("CALCulate#:PARameter:DELete:ALL", "CALCulate#:MEASure:DELete:ALL"):
            on(form, lambda _: self._delete(*self.measurements))
        on("SYSTem:MEASurement:CATalog?", lambda _: _listed(self._numbers.values()))
        on("DISPlay:WINDow#:CATalog?", lambda _: _listed(self._windows))
        on("DISPlay:WINDow#:TRACe#:FEED", self._show)
        self.ignore("DISPlay:MEASure#:FEED", "DISPlay:WINDow#:TRACe#:DELete")
        on("CALCulate#:DATA?", lambda c: self._data(self._current(), c[0]))
        on("CALCulate#:MEASure#:DATA:SDATa?", lambda c: self._data(self._of(c), "SDAT"))
        on("CALCulate#:MEASure#:DATA:FDATa?", lambda c: self._data(self._of(c), "FDAT"))
        on("CALCulate#:DATA:SNP:PORTs?", lambda c: self._snp(self._current(), c.arguments))
        on("CALCulate#:MEASure#:DATA:SNP:PORTs?", lambda c: self._snp(self._of(c), c.arguments))
        on("CALCulate#:DATA:SNP?", lambda c: self._snp(self._current(), self._first_ports(c)))
        on("CALCulate#:MEASure#:DATA:SNP?", lambda c: self._snp(self._of(c), self._first_ports(c)))

    def _mode(self) -> str:
        if self._begun and not self.sweeper.sweeping:
            self.state["mode"], self._begun = "HOLD", False
        return str(self.state["mode"])

    def _mode_changed(self) -> None:
        self.sweeper.abort()
        self._begun = False
        self._advance()

    def _advance(self) -> None:
        if self.state["source"] == "IMM" and self._mode() in ("SING", "GRO") and not self._begun:
            self._initiate()

    def _initiate(self) -> None:
        if self.state["source"] == "EXT":
            raise Refusal(-213)
        mode = self._mode()
        self._begun = mode in ("SING", "GRO")
        self.start(self.state["groups"] if mode == "GRO" else 1)

    def _indicator(self) -> str:
        if not self.sweeper.calibration_of(*self.measurements[self._current()]):
            return "NONE"
        return {"on": "MAST", "interpolated": "INT"}.get(self.correction, "NONE")

    def _calibration_type(self) -> str:
        ports = self.sweeper.calibration_of(*self.measurements[self._current()])
        return f'"Full {len(ports)} Port({",".join(map(str, ports))})"' if ports else '""'

    def _known(self, name: str) -> str:
        if name not in self.measurements:
            raise Refusal(-224, "Requested measurement not found")
        return name

    def _current(self) -> str:
        if self._selected is None:
            raise Refusal(103, "CALC measurement selection set to none")
        return self._selected

    def _numbered(self, number: int) -> str:
        return self._known(next((n for n, own in self._numbers.items() if own == number), ""))

    def _of(self, call: Call) -> str:
        return self._numbered(call.suffixes[1])

    def _select_by_number(self, call: Call) -> None:
        self._selected = self._numbered(Number(0, 1e6, True).read(call[0]))

    def _define(self, name: str, parameter: str, number: int = 0) -> None:
        if name in self.measurements or number in self._numbers.values():
            raise Refusal(-221, "Duplicate measurement name")
        if len(self.measurements) >= _MAX_TRACES:
            raise Refusal(-223)
        self.measurements[name] = self.parameter(parameter)
        self._numbers[name] = number or max(self._numbers.values(), default=0) + 1

    def _define_by_number(self, call: Call) -> None:
        number, parameter = call.suffixes[1], call[0].partition(":")[0]
        self._define(f"CH1_{parameter.upper()}_{number}", parameter, number)

    def _modify(self, name: str, parameter: str) -> None:
        self.measurements[name] = self.parameter(parameter)

    def _delete(self, *names: str) -> None:
        for name in names:
            del self.measurements[name]
            self._windows.discard(self._numbers.pop(name))
        if self._selected in names:
            self._selected = next(iter(self.measurements), None)

    def _show(self, call: Call) -> None:
        self._windows.add(self._numbers[self._known(call[0])])

    def _label(self, name: str) -> str:
        i, j = self.measurements[name]
        return f"S{i}{j}" if max(i, j) < 10 else f"S{i}_{j}"

    def _catalogue(self) -> str:
        entries = ",".join(f"{name},{self._label(name)}" for name in self.measurements)
        return f'"{entries or "NO CATALOG"}"'

    def _data(self, name: str, kind: str) -> bytes:
        return self.named_data(self.measurements[name], kind)

    def _first_ports(self, call: Call) -> list[str]:
        count = self.port_numbers(call.arguments or ["2"])[0]
        return [str(port) for port in range(1, count + 1)]

    def _snp(self, _measurement: str, arguments: Iterable[str]) -> bytes:
        """Frequencies, then two runs of numbers for each parameter, row by row."""
        ports, s = self.port_numbers(list(arguments)), self.matrix()
        rows, form = [self.frequencies], self.state["snp"]
        for i, j in itertools.product(ports, repeat=2):
            trace = s[:, i - 1, j - 1]
            size, angle = np.maximum(np.abs(trace), 1e-10), np.angle(trace, deg=True)
            if form == "RI":
                rows += [trace.real, trace.imag]
            else:
                rows += [size if form == "MA" else 20 * np.log10(size), angle]
        return self.numbers(np.array(rows))


def _listed(numbers: Iterable[int]) -> str:
    return f'"{",".join(map(str, sorted(numbers))) or "EMPTY"}"'
