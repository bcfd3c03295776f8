"""What the emulated Keysight, Rohde & Schwarz and Copper Mountain analysers have in common."""

import abc
import re
from collections.abc import Iterable, Sequence

import numpy as np

from fca_hw.arrays import Complex, Real
from fca_hw.drivers.vna.base import Correction
from fca_sim.analysers.grammar import Call, Choice, Flag, Number, Refusal
from fca_sim.analysers.scpi import ScpiInstrument
from fca_sim.analysers.sweeper import Hardware

Parameter = tuple[int, int]  # (i, j) of Sij, from 1

_BANDWIDTHS = np.outer(10.0 ** np.arange(8), [1, 1.5, 2, 3, 5, 7]).ravel()
_DISPLAYS = "MLOGarithmic|MLINear|PHASe|UPHase|REAL|IMAGinary|POLar|SMITh|SCOMplex|SWR"


def frequency_range(hardware: Hardware, low: float, high: float) -> Number:
    """The model's own range, widened if the bench's carrier lies outside it."""
    grid = hardware.grid
    return Number(min(low, grid.start), high if grid.stop <= high else 2 * grid.stop)


def _no_such_file(_: Call) -> None:
    """The files that exist are those of `Hardware.recalls`."""
    raise Refusal(-256)


class StandardEmulator(ScpiInstrument, abc.ABC):
    """One channel, calibrated at `hardware.grid` and sweeping by itself."""

    def __init__(
        self, hardware: Hardware, identity: str, limits: Number, max_points: int = 100_001
    ) -> None:
        super().__init__(hardware, identity)
        self.limits, grid = limits, hardware.grid
        on, setting, sweeper = self.on, self.setting, self.sweeper
        setting("[SENSe#]:FREQuency:STARt", "start", limits, float(grid.start))
        setting("[SENSe#]:FREQuency:STOP", "stop", limits, float(grid.stop))
        setting("[SENSe#]:FREQuency:CW|FIXed", "fixed", limits, float(grid.start))
        on("[SENSe#]:FREQuency:CENTer?", lambda _: self._centre)
        on("[SENSe#]:FREQuency:SPAN?", lambda _: self._span)
        on("[SENSe#]:FREQuency:CENTer", lambda c: self._around(limits.read(c[0]), self._span))
        spans = Number(0.0, limits.high)
        on("[SENSe#]:FREQuency:SPAN", lambda c: self._around(self._centre, spans.read(c[0])))
        on("[SENSe#]:SWEep:STEP?", lambda _: self._span / max(self.state["points"] - 1, 1))
        counts = Number(1, max_points, True)
        on("[SENSe#]:SWEep:STEP", lambda c: self._set_step(Number(1.0, 1e12).read(c[0]), counts))
        setting("[SENSe#]:SWEep:POINts", "points", counts, grid.points)
        setting("[SENSe#]:SWEep:TYPE", "type", Choice("LINear|LOGarithmic|CW"), "LIN")
        setting("[SENSe#]:BANDwidth|BWIDth[:RESolution]", "bandwidth", Number(1.0, 1e6), 1e4)
        setting("[SENSe#]:SWEep:TIME[:DATA]", "time", Number(0.0, 86400.0), 0.0)
        on("[SENSe#]:SWEep:TIME[:DATA]?", lambda _: self.sweep_time)
        setting("[SENSe#]:SWEep:TIME:AUTO", "automatic_time", Flag(), True)
        setting("[SENSe#]:AVERage[:STATe]", "averaging", Flag(), False)
        setting("[SENSe#]:AVERage:COUNt", "averages", Number(1, 65536, True), 1)
        on("[SENSe#]:AVERage:CLEar", lambda _: sweeper.clear_average())
        on("[SENSe#]:CORRection[:STATe]?", lambda _: self.correction != "off")
        on("MMEMory:LOAD[:STATe|CORRection|CSARchive|FILE]", _no_such_file)
        on(
            "[SENSe#]:CORRection[:STATe]",
            lambda c: setattr(sweeper, "corrected", Flag().read(c[0])),
        )
        setting("[SENSe#]:CORRection:EXTension[:STATe]", "extension", Flag(), False)
        setting("CALCulate#:FSIMulator:STATe", "fixture", Flag(), False)
        setting("CALCulate#[:SELected]:FORMat", "display", Choice(_DISPLAYS), "MLOG")
        power = "SOURce#:POWer#[:LEVel][:IMMediate][:AMPLitude]"
        setting(power, "power", Number(-60.0, 10.0), -10.0)
        setting("OUTPut#[:STATe]", "output", Flag(), True)
        setting("FORMat:BORDer", "order", Choice("NORMal|SWAPped"), "NORM")
        self.state["bits"] = self._defaults["bits"] = 0  # of a number; 0 for text
        on("FORMat[:DATA]", self._set_format)
        on("FORMat[:DATA]?", lambda _: self.format_name())
        on("SYSTem:ERRor[:NEXT]?", lambda _: self._next_error())
        on("SYSTem:ERRor:COUNt?", lambda _: len(self.errors))
        on("SYSTem:PRESet", lambda _: self.reset())
        on("ABORt", lambda _: sweeper.abort())
        on("STATus:OPERation:CONDition?", lambda _: 16 * sweeper.sweeping)
        for form, reply in {"*OPT?": '""', "*TST?": "0", "SYSTem:VERSion?": "1999.0"}.items():
            self.constant(form, reply)
        setting("DISPlay:ENABle", "screen", Flag(), True)
        setting("DISPlay:WINDow#[:STATe]", "window", Flag(), True)
        self.ignore("STATus:PRESet", "DISPlay:WINDow#:TRACe#:Y[:SCALe]:AUTO")
        self._cut = self._bare = False

    @property
    @abc.abstractmethod
    def free_running(self) -> bool:
        """It sweeps again and again without being asked."""

    @abc.abstractmethod
    def parameters(self) -> Iterable[Parameter]:
        """Those that have a trace."""

    @property
    def frequencies(self) -> Real:
        state = self.state
        if state["type"] == "CW":
            return np.full(state["points"], state["fixed"])
        spaced = np.geomspace if state["type"] == "LOG" else np.linspace
        return np.asarray(spaced(state["start"], state["stop"], state["points"]))

    @property
    def correction(self) -> Correction:
        return self.sweeper.correction(self.frequencies)

    @property
    def sweep_time(self) -> float:
        """Seconds with one port driven."""
        return float(max(1.1 * self.state["points"] / self.state["bandwidth"], self.state["time"]))

    @property
    def averages(self) -> int:
        return int(self.state["averages"]) if self.state["averaging"] else 1

    def constant(self, form: str, reply: str | float) -> None:
        self.on(form, lambda _: reply)

    def ignore(self, *forms: str) -> None:
        """Accept commands that change only the screen."""
        for form in forms:
            self.on(form, lambda _: None)

    def format_name(self) -> str:
        return f"{'REAL' if self.state['bits'] else 'ASC'},{self.text(self.state['bits'])}"

    def put(self, key: str, value: object) -> None:
        state, was_running = self.state, self.free_running
        state[key] = value
        if key in ("start", "stop") and state["start"] > state["stop"]:
            state["start"] = state["stop"] = value
        if key == "bandwidth":
            state[key] = float(_BANDWIDTHS[np.searchsorted(_BANDWIDTHS, state[key] * (1 - 1e-9))])
        if was_running and not self.free_running:
            self.sweeper.run_freely(self.frequencies)  # the last sweep stays on the screen

    def leave_untidy(self) -> None:
        self.state.update(bits=32, order="NORM", type="LOG", averaging=True, averages=3)
        self.put("source", "EXT")

    def start(self, sweeps: int = 1) -> None:
        duration = self.sweep_time * self.hardware.ports
        self.sweeper.start(self.frequencies, duration, sweeps, self.averages)
        faults = self.hardware.faults
        self._cut, self._bare = faults.fire("vna.block_cut"), faults.fire("vna.block_no_lf")

    def matrix(self) -> Complex:
        """(P, n, n) as it stands in memory."""
        frequencies = self.frequencies
        if self.free_running and not self.sweeper.sweeping:
            self.sweeper.run_freely(frequencies)
        s = self.sweeper.data(frequencies) * self.state["output"]
        driven = {j for _, j in self.parameters()}
        if self.correction != "off":  # a calibration makes it drive all of its ports
            driven.update(*self.sweeper.calibrated_ports)
        return np.asarray(s * [port in driven for port in range(1, self.hardware.ports + 1)])

    def parameter(self, text: str) -> Parameter:
        """From S21, S2_1 or S0201."""
        match = re.fullmatch(r"S(\d{1,3})_(\d{1,3})|S(\d)(\d)|S(\d\d)(\d\d)", text.upper())
        if not match:
            raise Refusal(-224)
        i, j = self.port_numbers([digits for digits in match.groups() if digits])
        return i, j

    def port_numbers(self, texts: Sequence[str]) -> list[int]:
        words = " ".join(texts).replace(",", " ").split()
        valid = [str(port) for port in range(1, self.hardware.ports + 1)]
        if not words or any(word.lstrip("+0") not in valid for word in words):
            raise Refusal(-222)
        return [int(word) for word in words]

    def traces(self, parameters: Iterable[Parameter]) -> bytes:
        """One after the other, with real and imaginary parts interleaved."""
        s = self.matrix()
        return self.numbers(np.array([s[:, i - 1, j - 1] for i, j in parameters]).view(float))

    def displayed(self, parameter: Parameter) -> Real:
        """(P, 2) in the format of the screen; the second column is zero where it has one value."""
        trace, display = self.matrix()[:, parameter[0] - 1, parameter[1] - 1], self.state["display"]
        if display in ("POL", "SMIT", "SCOM"):
            return np.stack([trace.real, trace.imag], axis=1)
        size = np.maximum(np.abs(trace), 1e-10)
        values = {
            "MLOG": 20 * np.log10(size),
            "MLIN": size,
            "PHAS": np.angle(trace, deg=True),
            "UPH": np.degrees(np.unwrap(np.angle(trace))),
            "REAL": trace.real,
            "IMAG": trace.imag,
            "SWR": (1 + size) / np.maximum(1 - size, 1e-10),
        }[display]
        return np.stack([values, np.zeros_like(values)], axis=1)

    def named_data(self, parameter: Parameter, kind: str) -> bytes:
        """The reply to DATA? SDATA or DATA? FDATA."""
        if Choice("SDATa|FDATa").read(kind) == "SDAT":
            return self.traces([parameter])
        values = self.displayed(parameter)
        paired = self.state["display"] in ("POL", "SMIT", "SCOM")
        return self.numbers(values if paired else values[:, 0])

    def numbers(self, values: Real) -> bytes:
        """A reply in the present format."""
        bits, flat = self.state["bits"], values.ravel()
        if bits:
            order = "<" if self.state["order"] == "SWAP" else ">"
            with np.errstate(over="ignore"):
                body = flat.astype(f"{order}f{bits // 8}").tobytes()
            reply = self.block_header(len(body)).encode() + body
        else:
            sign = "+" if self.SIGNED else ""
            reply = ",".join(f"{value:{sign}.11E}" for value in flat.tolist()).encode()
        self.unterminated = bool(bits) and (self._bare or self._cut)
        if self._cut:
            reply = reply[: 2 * len(reply) // 3]
        self._cut = self._bare = False
        return reply

    def block_header(self, size: int) -> str:
        return f"#{len(str(size))}{size}"

    @property
    def _centre(self) -> float:
        return float(self.state["start"] + self.state["stop"]) / 2

    @property
    def _span(self) -> float:
        return float(self.state["stop"] - self.state["start"])

    def _around(self, centre: float, span: float) -> None:
        half = min(span / 2, centre - self.limits.low, self.limits.high - centre)
        self.state.update(start=centre - half, stop=centre + half)

    def _set_step(self, step: float, counts: Number) -> None:
        self.put("points", counts.read(str(self._span / step + 1)))

    def _set_format(self, call: Call) -> None:
        if Choice("ASCii|REAL").read(call[0]) == "ASC":
            self.state["bits"] = 0
        else:
            size = call[1].lstrip("+") if len(call.arguments) > 1 else "32"
            self.state["bits"] = int(Choice("32|64").read(size))

    def _next_error(self) -> str:
        return self.errors.popleft() if self.errors else f'{self.text(0)},"No error"'
