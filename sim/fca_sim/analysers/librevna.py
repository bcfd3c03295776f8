"""The SCPI server of the LibreVNA program."""

import functools
from collections.abc import Callable

import numpy as np

from fca_hw.arrays import Complex, Real
from fca_sim.analysers.grammar import Call, Choice, Flag, Number, Refusal
from fca_sim.analysers.scpi import ScpiInstrument
from fca_sim.analysers.standard import frequency_range
from fca_sim.analysers.sweeper import NOT_A_NUMBER, Hardware

_PARAMETERS = Choice("S11|S12|S21|S22")
_MAX_TRACES = 1000


class LibreVnaEmulator(ScpiInstrument):
    SEPARATOR = b"\n"

    def __init__(self, hardware: Hardware, version: str = "1.6.5") -> None:
        super().__init__(hardware, f"LibreVNA,LibreVNA-GUI,SIMULATED,{version}")
        on, setting, grid = self.on, self.setting, hardware.grid
        self.attached = True  # False: the program runs without its analyser
        self.traces = {name: name for name in _PARAMETERS.keywords.split("|")}  # name to parameter
        self.deembedding: Callable[[Complex], Complex] | None = None  # the user's, on (P, 2, 2)
        self.status: set[str] = set()  # the error flags that are raised
        self._deembedded: set[str] = set()  # traces; never one that is new
        self._made_at: dict[str, int] = {}  # the count of sweeps when a trace was made
        self._stopped = self._cut = False
        limits = frequency_range(hardware, 100e3, 6e9)
        hertz = Number(limits.low, limits.high, True)
        on("DEVice:CONNect?", lambda _: "SIMULATED" if self.attached else "Not connected")
        on("DEVice:INFo:LIMits:MINFrequency?", lambda _: round(hertz.low))
        on("DEVice:INFo:LIMits:MAXFrequency?", lambda _: round(hertz.high))
        on("DEVice:INFo:LIMits:MAXPoints?", lambda _: 4501)
        setting("DEVice:MODE", "mode", Choice("VNA|GEN|SA"), "VNA")
        setting("VNA:SWEEP", "sweep", Choice("FREQUENCY|POWER"), "FREQUENCY")
        setting("VNA:SWEEPTYPE", "type", Choice("LIN|LOG"), "LIN")
        setting("VNA:FREQuency:START", "start", hertz, round(grid.start))
        setting("VNA:FREQuency:STOP", "stop", hertz, round(grid.stop))
        on("VNA:FREQuency:CENTer?", lambda _: self._centre)
        on("VNA:FREQuency:SPAN?", lambda _: self._span)
        on("VNA:FREQuency:CENTer", lambda c: self._around(hertz, hertz.read(c[0]), self._span))
        spans = Number(0, limits.high, True)
        on("VNA:FREQuency:SPAN", lambda c: self._around(hertz, self._centre, spans.read(c[0])))
        setting("VNA:STIMulus:LVL", "power", Number(-40.0, 0.0), -10.0)
        setting("VNA:ACQuisition:POINTS", "points", Number(2, 4501, True), grid.points)
        setting("VNA:ACQuisition:IFBW", "bandwidth", Number(6, 50_000, True), 10_000)
        setting("VNA:ACQuisition:AVG", "averages", Number(1, 999, True), 1)
        setting("VNA:ACQuisition:SINGLE", "single", Flag(), False, self._run_sweep)
        on("VNA:ACQuisition:RUN", lambda _: self._run_sweep())
        on("VNA:ACQuisition:RUN?", lambda _: self.sweeper.sweeping or self._free_running)
        on("VNA:ACQuisition:STOP", lambda _: self._stop())
        on("VNA:ACQuisition:FINished?", lambda _: self._complete())
        on("VNA:ACQuisition:AVGLEVel?", lambda _: self.state["averages"] * self._complete())
        on("VNA:CALibration:ACTIVE?", lambda _: self._calibration_type())
        on("VNA:CALibration:LOAD?", lambda _: False)  # only the files of `Hardware.recalls` exist
        for flag in ("UNLOcked", "ADCOVERload", "UNLEVel"):
            on(f"DEVice:STAtus:{flag}?", functools.partial(self._is_raised, flag))
        on("VNA:DEEMBedding:NUMber?", lambda _: int(self.deembedding is not None))
        on("VNA:TRACe:DEEMBedding:AVAILable?", lambda c: self._can_deembed(self._named(c)))
        on("VNA:TRACe:DEEMBedding:ACTive", self._set_deembedding)
        on("VNA:TRACe:DEEMBedding:ACTive?", lambda c: self._named(c) in self._deembedded)
        on("VNA:TRACe:LIST?", lambda _: ",".join(self.traces))
        on("VNA:TRACe:NEW", self._new_trace)
        on("VNA:TRACe:DELete", lambda c: self.traces.__delitem__(self._named(c)))
        on("VNA:TRACe:PARAMeter", self._set_parameter)
        on("VNA:TRACe:PARAMeter?", lambda c: self.traces[self._named(c)])
        on("VNA:TRACe:DATA?", self._data)

    @property
    def frequencies(self) -> Real:
        state = self.state
        spaced = np.geomspace if state["type"] == "LOG" else np.linspace
        return np.asarray(spaced(state["start"], state["stop"], state["points"]))

    def text(self, value: str | float) -> str:
        return str(value).upper() if isinstance(value, bool) else super().text(value)

    def put(self, key: str, value: object) -> None:
        self.state[key] = value
        if key in ("start", "stop") and self.state["start"] > self.state["stop"]:
            self.state["start"] = self.state["stop"] = value

    def leave_untidy(self) -> None:
        self.state.update(mode="SA", sweep="POWER", type="LOG", averages=3)
        self.traces["S21"] = "S11"

    @property
    def _free_running(self) -> bool:
        return not (self.state["single"] or self._stopped)

    @property
    def _centre(self) -> int:
        return int(self.state["start"] + self.state["stop"]) // 2

    @property
    def _span(self) -> int:
        return int(self.state["stop"] - self.state["start"])

    def _around(self, hertz: Number, centre: int, span: int) -> None:
        half = round(min(span / 2, centre - hertz.low, hertz.high - centre))
        self.state.update(start=centre - half, stop=centre + half)

    def _run_sweep(self) -> None:
        state, self._stopped = self.state, False
        if state["single"] and (state["mode"], state["sweep"]) == ("VNA", "FREQUENCY"):
            duration = 2 * state["points"] / state["bandwidth"]
            self.sweeper.start(self.frequencies, duration, state["averages"], state["averages"])
            self._cut = self.hardware.faults.fire("vna.block_cut")

    def _stop(self) -> None:
        if self._free_running:
            self.sweeper.run_freely(self.frequencies)
        self.sweeper.abort()
        self._stopped = True

    def _named(self, call: Call) -> str:
        """A trace is given by its name or its place, before a space."""
        word = (call[0].upper().split() or [""])[0]
        for place, name in enumerate(self.traces):
            if word in (name, str(place)):
                return name
        raise Refusal(-224)

    def _new_trace(self, call: Call) -> None:
        if len(self.traces) >= _MAX_TRACES:
            raise Refusal(-223)
        name = call[0].upper()
        self.traces[name], self._made_at[name] = "S11", self.sweeper.sweeps
        self._deembedded.discard(name)

    def _is_raised(self, flag: str, _: Call) -> bool:
        return flag in self.status

    def _calibration_type(self) -> str:
        groups = self.sweeper.calibrated_ports
        if not self.sweeper.corrected:
            return "None"
        if not groups:
            return "ThroughNormalization_12"
        ports = "".join(str(port) for group in groups for port in group)
        return f"{'SOLT' if len(groups[0]) > 1 else 'OSL'}_{ports}"

    def _can_deembed(self, name: str) -> bool:
        """Only once a sweep has given the trace de-embedded data."""
        swept = self._free_running or self.sweeper.sweeps > self._made_at.get(name, -1)
        return self.deembedding is not None and swept

    def _set_deembedding(self, call: Call) -> None:
        name = self._named(call)
        if not Flag().read(call[0].rpartition(" ")[2]):
            self._deembedded.discard(name)
        elif self._can_deembed(name):
            self._deembedded.add(name)
        else:
            raise Refusal(-221)

    def _set_parameter(self, call: Call) -> None:
        self.traces[self._named(call)] = _PARAMETERS.read(call[0].rpartition(" ")[2])

    def _data(self, call: Call) -> str:
        row, column = (int(digit) - 1 for digit in self.traces[self._named(call)][1:])
        frequencies = self.frequencies
        if self._free_running:
            self.sweeper.run_freely(frequencies)
        s = self.sweeper.data(frequencies)
        if self.deembedding and self._named(call) in self._deembedded:
            s = self.deembedding(s)
        trace = s[:, row, column]
        if self._span == 0:  # the axis is then time
            frequencies = np.arange(len(frequencies)) / self.state["bandwidth"]
        trace = np.where(trace.real == NOT_A_NUMBER, complex(np.nan, np.nan), trace)
        points = zip(frequencies.tolist(), trace.tolist(), strict=True)
        reply = ",".join(f"[{f:.12g},{s.real:.6g},{s.imag:.6g}]" for f, s in points)
        cut, self._cut = self._cut, False
        return reply[: 2 * len(reply) // 3] if cut else reply
