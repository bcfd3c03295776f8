"""The text shell of a NanoVNA-H, and of its relatives."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fca_hw.arrays import Real
from fca_sim.analysers.sweeper import NOT_A_NUMBER, Hardware, Sweeper

_PROMPT = "ch> "
_MAX_LINE = 63
_WIDEST = 4000  # Hz of bandwidth with a divider of 0
_SCALES = {"k": 10**3, "M": 10**6, "G": 10**9}
_USAGE = "usage: scan {start(Hz)} {stop(Hz)} [points] [outmask]"


@dataclass(frozen=True)
class ShellFirmware:
    """Where the forks differ. The defaults are NanoVNA-D's."""

    board: str = "NanoVNA-H"
    min_points: int = 1
    max_points: int = 101
    signed: bool = False  # `sweep` prints frequencies as signed 32-bit numbers, as ttrftech's does
    has_scan: bool = True
    complaint: str = "{}?"  # about an unknown command


def _whole(word: str) -> int:
    """A word that is no number counts as zero, as in the firmware."""
    try:
        if word[:2] in ("0x", "0b"):
            return int(word, 0)
        return round(float(word.rstrip("kMG")) * _SCALES.get(word[-1], 1)) % 2**32
    except (ValueError, OverflowError):
        return 0


class NanoVnaEmulator:
    """A `Device` for the server."""

    def __init__(self, hardware: Hardware, firmware: ShellFirmware | None = None) -> None:
        grid = hardware.grid
        self.firmware = firmware = firmware or ShellFirmware()
        self.hardware, self.sweeper = hardware, Sweeper(hardware)
        self.state = {"start": round(grid.start), "stop": round(grid.stop), "divider": 3}
        self.state |= {"points": min(grid.points, firmware.max_points), "paused": 0}
        self.heard: deque[str] = deque(maxlen=2000)  # the latest commands, for tests
        self._frequencies = self._spread(self.state["start"], self.state["stop"])
        self._input, self._line, self._output = bytearray(), "", ""
        self._mask: int | None = None  # of the scan under way
        self._commands: dict[str, Callable[[list[str]], list[str]]] = {
            "help": lambda _: [f"Commands: {' '.join(self._commands)}"],
            "info": lambda _: [f"Board: {firmware.board}", "SIMULATED"],
            "version": lambda _: ["1.2.40"],
            "sweep": self._sweep,
            "scan": self._scan,
            "data": self._data,
            "frequencies": lambda _: [f"{f:.0f}" for f in self._frequencies],
            "cal": self._cal,
            "bandwidth": self._bandwidth,
            "pause": lambda _: self._pause(True),
            "resume": lambda _: self._pause(False),
        }
        if not firmware.has_scan:
            del self._commands["scan"]

    @property
    def busy(self) -> bool:
        return self._mask is not None

    def connected(self) -> None:
        self._input.clear()
        self._mask, self._output = None, ""
        self.sweeper.connected()
        if self.hardware.faults.fire("vna.left_state"):
            self.state |= {"paused": 1, "divider": 39}
            self._line, self._output = "swe", f"0.25 -0.5\r\n{_PROMPT}"

    def feed(self, data: bytes) -> bytes:
        self._input += data[: 65536 - len(self._input)]
        while (self._input or self.busy) and self._end_scan():
            if self._input:
                self._type(chr(self._input.pop(0)))
        output, self._output = self._output, ""
        return output.encode("latin-1")

    def _type(self, character: str) -> None:
        if character == "\r":
            line, self._line = self._line, ""
            self._output += "\r\n"
            self._run(line)
        elif character >= " " and len(self._line) < _MAX_LINE:
            self._line += character
            self._output += character

    def _run(self, line: str) -> None:
        self.heard.append(line)
        if words := line.split():
            handler = self._commands.get(
                words[0], lambda _: [self.firmware.complaint.format(words[0])]
            )
            self._output += "".join(f"{text}\r\n" for text in handler(words[1:]))
        if not self.busy:
            self._output += _PROMPT

    def _spread(self, start: int, stop: int) -> Real:
        return np.round(np.linspace(start, stop, self.state["points"]))

    def _sweep(self, words: list[str]) -> list[str]:
        state = self.state
        if not words:
            start, stop = state["start"], state["stop"]
            if self.firmware.signed:
                start, stop = ((end + 2**31) % 2**32 - 2**31 for end in (start, stop))
            return [f"{start} {stop} {state['points']}"]
        keys = words[:1] if words[0] in ("start", "stop") else ["start", "stop", "points"]
        for key, value in zip(keys, map(_whole, words[len(keys) == 1 :]), strict=False):
            if value and (key != "points" or value <= self.firmware.max_points):
                state[key] = value
        state["stop"] = max(state["start"], state["stop"])
        self._frequencies = self._spread(state["start"], state["stop"])
        return []

    def _scan(self, words: list[str]) -> list[str]:
        if not 2 <= len(words) <= 4:
            return [_USAGE]
        numbers = [_whole(word) for word in words]
        start, stop, points, mask = numbers + [0, 0, self.state["points"], 0][len(numbers) :]
        if not 0 < start <= stop:
            return ["frequency range is invalid"]
        if not self.firmware.min_points <= points <= self.firmware.max_points:
            return [f"sweep points exceeds range {self.firmware.max_points}"]
        self.state |= {"points": points, "paused": 1}
        self._frequencies, self._mask = self._spread(start, stop), mask
        self.sweeper.start(self._frequencies, 2 * points * (self.state["divider"] + 1) / _WIDEST)
        return []

    def _end_scan(self) -> bool:
        """Print a scan that has ended. False while one runs, since the shell then takes nothing."""
        if self._mask is None:
            return True
        if self.sweeper.sweeping:
            return False
        columns = [[f"{f:.0f}" for f in self._frequencies], self._trace(0), self._trace(1)]
        chosen = [column for bit, column in enumerate(columns) if self._mask >> bit & 1]
        text = "".join(" ".join(row) + " \r\n" for row in zip(*chosen, strict=True))
        if self.hardware.faults.fire("vna.block_cut"):
            text = text[: 2 * len(text) // 3]
        self._output += text + _PROMPT
        self._mask = None
        return True

    def _trace(self, channel: int) -> list[str]:
        trace = self.sweeper.data(self._frequencies)[:, channel, 0].tolist()
        return [
            "nan nan" if s.real == NOT_A_NUMBER else f"{s.real:.9f} {s.imag:.9f}" for s in trace
        ]

    def _data(self, words: list[str]) -> list[str]:
        channel = _whole(words[0]) if words else 0
        if channel > 1:
            return ["usage: data [array]"]
        if not self.state["paused"]:
            self.sweeper.run_freely(self._frequencies)
        return self._trace(channel)

    def _cal(self, words: list[str]) -> list[str]:
        if words:
            self.sweeper.corrected = words[0] == "on"
            return []
        # Nothing here tells the calibration's band.
        ports = max(self.sweeper.calibrated_ports, key=len, default=())
        terms = {0: "Et ", 1: "load Es Er "}.get(len(ports), "load isoln Es Er Et ")
        return [terms + "cal'ed " * self.sweeper.corrected]

    def _bandwidth(self, words: list[str]) -> list[str]:
        if words:
            self.state["divider"] = _whole(words[0]) & 0x1FF
        divider = self.state["divider"]
        return [f"bandwidth {divider} ({_WIDEST // (divider + 1)}Hz)"]

    def _pause(self, paused: bool) -> list[str]:
        if not paused:
            self._frequencies = self._spread(self.state["start"], self.state["stop"])
        elif not self.state["paused"]:
            self.sweeper.run_freely(self._frequencies)
        self.state["paused"] = int(paused)
        return []
