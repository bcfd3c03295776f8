"""A Keysight E5071C, and Copper Mountain's S2VNA or S4VNA program."""

from collections.abc import Iterable

from fca_sim.analysers.grammar import Call, Choice, Flag, Number, Refusal
from fca_sim.analysers.standard import Parameter, StandardEmulator, frequency_range
from fca_sim.analysers.sweeper import Hardware

_TRACES = _CHANNELS = 16
_FORMATS = Choice("ASCii|REAL|REAL32")


class EnaEmulator(StandardEmulator):
    SIGNED = True
    IDENTITY = "Agilent Technologies,E5071C,SIMULATED,B.13.30"
    RANGE = (100e3, 20e9)
    POINTS = 20_001
    PADS_PORTS = True  # of a calibration's type, with zeros

    def __init__(self, hardware: Hardware) -> None:
        limits = frequency_range(hardware, *self.RANGE)
        super().__init__(hardware, self.IDENTITY.format(ports=hardware.ports), limits, self.POINTS)
        on, setting = self.on, self.setting
        self.definitions: list[Parameter] = [(1, 1)] * _TRACES
        self._selected = 1
        for form, reply in {
            "SERVice:PORT:COUNt?": hardware.ports,
            "SERVice:CHANnel:COUNt?": _CHANNELS,
            "SERVice:CHANnel:ACTive?": 1,
            "SERVice:CHANnel:TRACe:COUNt?": _TRACES,
            "SERVice:SWEep:FREQuency:MINimum?": limits.low,
            "SERVice:SWEep:FREQuency:MAXimum?": limits.high,
            "SERVice:SWEep:POINts?": self.POINTS,
            "SOURce#:POWer:ATTenuation?": 0,
        }.items():
            self.constant(form, reply)
        setting("[SENSe]:CORRection:IMPedance[:INPut][:MAGNitude]", "z0", Number(1e-3, 1e3), 50.0)
        on("[SENSe#]:FREQuency:DATA?", lambda _: self.numbers(self.frequencies))
        on("CALCulate#[:SELected]:DATA:XAXis?", lambda _: self.numbers(self.frequencies))
        sources = Choice("INTernal|EXTernal|MANual|BUS")
        setting("TRIGger[:SEQuence]:SOURce", "source", sources, "INT")
        setting("TRIGger[:SEQuence]:SCOPe", "scope", Choice("ALL|ACTive"), "ALL")
        setting("TRIGger[:SEQuence]:AVERage", "whole_average", Flag(), False)
        setting("TRIGger[:SEQuence]:POINt", "by_point", Flag(), False)
        setting("INITiate#:CONTinuous", "continuous", Flag(), True)
        self._armed = False  # by INIT, for one trigger
        on("INITiate#[:IMMediate]", lambda _: self._initiate())
        on("TRIGger[:SEQuence]:SINGle", lambda _: self._trigger())
        for form in ("TRIGger[:SEQuence][:IMMediate]", "*TRG"):
            on(form, lambda _: self._trigger(awaited=False))
        self.ignore("DISPlay:SPLit", "DISPlay:WINDow#:SPLit", "DISPlay:WINDow#:ACTivate")
        self._declare_traces()

    @property
    def free_running(self) -> bool:
        return bool(self.state["continuous"] and self.state["source"] == "INT")

    def parameters(self) -> Iterable[Parameter]:
        return self.definitions[: self.state["traces"]]

    def format_name(self) -> str:
        return {0: "ASC", 32: "REAL32", 64: "REAL"}[self.state["bits"]]

    def block_header(self, size: int) -> str:
        return f"#6{size:06}" if size < 10**6 else super().block_header(size)

    def check_channel(self, channel: int, query: bool) -> None:
        """Other channels read as the first does, and cannot be changed."""
        if not (query and 1 <= channel <= _CHANNELS):
            super().check_channel(channel, query)

    def leave_untidy(self) -> None:
        super().leave_untidy()
        self.state.update(continuous=False, by_point=True)

    def reset(self) -> None:
        super().reset()
        self.definitions, self._selected = [(1, 1)] * _TRACES, 1

    def _declare_traces(self) -> None:
        on = self.on
        self.setting("CALCulate#:PARameter:COUNt", "traces", Number(1, _TRACES, True), 1)
        on("CALCulate#:PARameter#:DEFine", lambda c: self._define(c, self.parameter(c[0])))
        on("CALCulate#:PARameter#:DEFine?", lambda c: "S{}{}".format(*self._of(c)))
        on("[SENSe#]:CORRection:TYPE#?", lambda c: self._calibration_type(self._of(c)))
        on("CALCulate#:PARameter#:SPORt", lambda _: None)
        on("CALCulate#:PARameter#:SPORt?", lambda c: self._of(c)[1])
        on("CALCulate#:PARameter#:SELect", lambda c: setattr(self, "_selected", self._trace(c)))
        on("SERVice:CHANnel#:TRACe:ACTive?", lambda _: min(self._selected, self.state["traces"]))
        on("[SENSe#]:DATA:CORRdata?", lambda c: self.traces([self.parameter(c[0])]))
        on("CALCulate#[:SELected]:DATA:SDATa?", lambda _: self.traces([self._current()]))
        on("CALCulate#[:SELected]:DATA:FDATa?", lambda _: self._formatted(self._current()))
        on("CALCulate#:TRACe#:DATA:SDATa?", lambda c: self.traces([self._of(c)]))
        on("CALCulate#:TRACe#:DATA:FDATa?", lambda c: self._formatted(self._of(c)))

    def _calibration_type(self, parameter: Parameter) -> str:
        ports = self.sweeper.calibration_of(*parameter)
        filled = (*ports, 0, 0, 0, 0)[:4] if self.PADS_PORTS else ports
        return ",".join([f"SOLT{len(ports)}" if ports else "NONE", *map(self.text, filled)])

    def _set_format(self, call: Call) -> None:
        self.state["bits"] = {"ASC": 0, "REAL32": 32, "REAL": 64}[_FORMATS.read(call[0])]

    def _trace(self, call: Call) -> int:
        if not 1 <= call.suffixes[1] <= _TRACES:
            raise Refusal(-114)
        return call.suffixes[1]

    def _of(self, call: Call) -> Parameter:
        return self.definitions[self._trace(call) - 1]

    def _current(self) -> Parameter:
        return self.definitions[min(self._selected, self.state["traces"]) - 1]

    def _define(self, call: Call, parameter: Parameter) -> None:
        self.definitions[self._trace(call) - 1] = parameter

    def _formatted(self, parameter: Parameter) -> bytes:
        return self.numbers(self.displayed(parameter))

    def _initiate(self) -> None:
        if self.state["continuous"]:
            raise Refusal(-213)
        self._armed = self.state["source"] != "INT"
        if not self._armed:
            self._sweep(awaited=False)

    def _trigger(self, awaited: bool = True) -> None:
        waiting = (self.state["continuous"] or self._armed) and not self.sweeper.sweeping
        if not waiting or self.state["source"] == "INT" or self.state["by_point"]:
            raise Refusal(-211)
        self._armed = False
        self._sweep(awaited)

    def _sweep(self, awaited: bool) -> None:
        self.start(self.averages if self.state["whole_average"] else 1)
        self.sweeper.claims_finished |= not awaited  # *OPC? waits for TRIG:SING alone


class CopperMountainEmulator(EnaEmulator):
    SIGNED = False
    IDENTITY = "CMT, C1{ports}09, SIMULATED, 25.3.1/2"
    RANGE = (100e3, 9e9)
    POINTS = 200_001
    PADS_PORTS = False

    def __init__(self, hardware: Hardware) -> None:
        super().__init__(hardware)
        self.ready = True  # False: the program runs without its analyser
        self.on("SYSTem:READy?", lambda _: self.ready)
        self.on("TRIGger[:SEQuence]:STATus?", lambda _: self._trigger_status())
        self.ignore("CALCulate#:CORRection:EDELay:DISTance:UNITs")

    def _trigger_status(self) -> str:
        if self.sweeper.sweeping or self.free_running:
            return "MEAS"
        return "WAIT" if self.state["continuous"] or self._armed else "HOLD"
