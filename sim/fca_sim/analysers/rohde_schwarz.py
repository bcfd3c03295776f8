"""A Rohde & Schwarz ZNA."""

import itertools
from collections.abc import Iterable

from fca_sim.analysers.grammar import Call, Choice, Flag, Number, Refusal
from fca_sim.analysers.standard import Parameter, StandardEmulator, frequency_range
from fca_sim.analysers.sweeper import Hardware

_MAX_TRACES = 10_000


class RohdeSchwarzEmulator(StandardEmulator):
    def __init__(self, hardware: Hardware) -> None:
        identity = f"Rohde-Schwarz,ZNA26-{hardware.ports}Port,SIMULATED,2.90"
        super().__init__(hardware, identity, frequency_range(hardware, 10e6, 26.5e9))
        on, setting = self.on, self.setting
        self.measurements: dict[str, Parameter] = {"Trc1": (min(2, hardware.ports), 1)}
        self.group: list[int] = []
        self._grouped: list[str] = []
        self._selected: str | None = "Trc1"
        self._counted = 0
        self.state["order"] = self._defaults["order"] = "SWAP"
        self.constant("INSTrument:PORT:COUNt?", hardware.ports)
        self.constant("CONFigure:CHANnel#:CATalog?", "'1,Ch1'")
        setting("INSTrument:NSELect", "channel", Number(1, 1, True), 1)
        on("SYSTem:FREQuency?", lambda c: self.limits.read(c[0]))
        on(
            "SYSTem:ERRor:ALL?",
            lambda _: ",".join(self._next_error() for _ in [*self.errors] or [""]),
        )
        on("[SENSe#]:PORT#:ZREFerence?", lambda _: f"{self.text(self.state['z0'])},0")
        self.state["z0"] = 50.0
        setting("[SENSe#]:CORRection:EDELay#:STATe", "extension", Flag(), False)
        on("[SENSe#]:CORRection:SSTate?", lambda _: self._label())
        self.sweeper.extrapolates = False
        on(
            "[SENSe#]:CORRection:DATA:PARameter:COUNt?",
            lambda _: len(self.sweeper.calibrated_ports),
        )
        on("[SENSe#]:CORRection:DATA:PARameter#?", self._calibration_setting)
        on("[SENSe#]:FREQuency:STARt?", lambda call: self._end("start", call))
        on("[SENSe#]:FREQuency:STOP?", lambda call: self._end("stop", call))
        modes = Choice("AUTO|FLATten|REDuce|MOVing")
        setting("[SENSe#]:AVERage:MODE", "average_mode", modes, "AUTO")
        setting("[SENSe#]:SWEep:COUNt", "sweeps", Number(1, 100_000, True), 1)
        sources = Choice("IMMediate|EXTernal|MANual|MULTiple")
        setting("TRIGger#[:SEQuence]:SOURce", "source", sources, "IMM")
        setting("INITiate#:CONTinuous[:ALL]", "continuous", Flag(), True)
        on("INITiate#[:IMMediate][:ALL]", lambda _: self._initiate())
        on("CALCulate#:DATA:NSWeep:COUNt?", lambda _: 0 if self.sweeper.sweeping else self._counted)
        self.ignore(
            "SYSTem:DISPlay:UPDate",
            "DISPlay[:WINDow#]:TRACe#:FEED",
            "DISPlay[:WINDow#]:TRACe#:EFEed",
        )
        self._declare_traces()

    @property
    def free_running(self) -> bool:
        return bool(self.state["continuous"] and self.state["source"] == "IMM")

    def parameters(self) -> Iterable[Parameter]:
        return self.measurements.values()

    def reset(self) -> None:
        super().reset()
        self._delete(*self.measurements)
        self._define("Trc1", f"S{min(2, self.hardware.ports)}1")

    def _declare_traces(self) -> None:
        on = self.on
        on("CALCulate#:PARameter:SDEFine", lambda c: self._define(c[0], c[1]))
        on("CALCulate#:PARameter:MEASure", lambda c: self._define(self._known(c[0]), c[1]))
        on("CALCulate#:PARameter:MEASure?", lambda c: f"'{self._kind(self._known(c[0]))}'")
        on("CALCulate#:PARameter:CATalog?", lambda _: self._catalogue())
        on("CALCulate#:PARameter:SELect", lambda c: setattr(self, "_selected", self._known(c[0])))
        on("CALCulate#:PARameter:SELect?", lambda _: f"'{self._selected or ''}'")
        on("CALCulate#:PARameter:DELete", lambda c: self._delete(self._known(c[0])))
        on("CALCulate#:PARameter:DELete:ALL|CALL", lambda _: self._delete(*self.measurements))
        on("CALCulate#:PARameter:DEFine:SGRoup", self._define_group)
        on(
            "CALCulate#:PARameter:DEFine:SGRoup?",
            lambda _: ",".join(map(str, self.group)) or "NONE",
        )
        on("CALCulate#:PARameter:DELete:SGRoup", lambda _: self._delete(*self._grouped))
        on("CALCulate#:DATA:STIMulus?", lambda _: self.numbers(self.frequencies))
        on("CALCulate#:DATA?", lambda c: self._data(self._selected or "", c[0]))
        on("CALCulate#:DATA:TRACe?", lambda c: self._data(c[0], c[1]))
        on("CALCulate#:DATA:SGRoup?", lambda c: self._many(self._grouped, c))
        on("CALCulate#:DATA:ALL|DALL?", lambda c: self._many(self.measurements, c))
        ports = range(1, self.hardware.ports + 1)
        everything = list(itertools.product(ports, ports))
        on("CALCulate#:DATA:CALL?", lambda _: self.traces(everything))
        names = ",".join(_name(parameter) for parameter in everything)
        self.constant("CALCulate#:DATA:CALL:CATalog?", f"'{names}'")

    def _initiate(self) -> None:
        if self.state["source"] == "IMM":
            self._counted = self.state["sweeps"]
            self.start(self._counted)

    def _end(self, key: str, call: Call) -> float:
        if self.state["type"] == "CW":
            raise Refusal(-221)
        return float(self.limits.read(call[0]) if call.arguments else self.state[key])

    def _calibration_setting(self, call: Call) -> str | float:
        groups, (low, high) = self.sweeper.calibrated_ports, self.sweeper.calibrated_band
        if not 1 <= call.suffixes[1] <= len(groups):
            raise Refusal(-114)
        ports = groups[call.suffixes[1] - 1]
        settings: dict[str, str | float] = {
            "STAR": max(low, self.limits.low),
            "STOP": min(high, self.limits.high),
            "TYPE": "TOSM" if len(ports) > 1 else "FOP",
            "PORT": ",".join(map(str, ports)),
        }
        return settings[Choice("STARt|STOP|TYPE|PORTs").read(call[0])]

    def _label(self) -> str:
        return {"on": "'Cal'", "interpolated": "'Cal int'"}.get(self.correction, "'Cal Off'")

    def _known(self, name: str) -> str:
        for known in self.measurements:
            if known.upper() == name.upper():
                return known
        raise Refusal(-222, "Data out of range;no such trace")

    def _kind(self, name: str) -> str:
        return _name(self.measurements[name])

    def _catalogue(self) -> str:
        return "'" + ",".join(f"{name},{self._kind(name)}" for name in self.measurements) + "'"

    def _define(self, name: str, parameter: str) -> None:
        if len(self.measurements) >= _MAX_TRACES:
            raise Refusal(-223)
        self.measurements[name] = self.parameter(parameter)
        self._selected = name

    def _define_group(self, call: Call) -> None:
        ports = self.port_numbers(call.arguments)
        if ports != sorted(set(ports)):
            raise Refusal(-224)
        self._delete(*self._grouped)
        for parameter in itertools.product(ports, ports):
            self._grouped.append(f"Ch1_SG_{_name(parameter)}")
            self._define(self._grouped[-1], _name(parameter))
        self.group = ports

    def _delete(self, *names: str) -> None:
        for name in names:
            del self.measurements[name]
        self._grouped = [name for name in self._grouped if name in self.measurements]
        self.group = self.group if self._grouped else []
        if self._selected in names:
            self._selected = next(iter(self.measurements), None)

    def _data(self, name: str, kind: str) -> bytes:
        return self.named_data(self.measurements[self._known(name)], kind)

    def _many(self, names: Iterable[str], call: Call) -> bytes:
        Choice("SDATa").read(call[0])
        if not (parameters := [self.measurements[name] for name in names]):
            raise Refusal(-221)
        return self.traces(parameters)


def _name(parameter: Parameter) -> str:
    return ("S{}{}" if max(parameter) < 10 else "S{:02}{:02}").format(*parameter)
