"""NanoVNA V2 (S-A-A-2) and LiteVNA, whose binary protocol gives raw S11 and S21."""

import secrets
import struct
import threading
from collections.abc import Sequence

import numpy as np

from fca_hw.arrays import Complex
from fca_hw.config.vna import Vna
from fca_hw.drivers.vna.base import AnalyserInfo, Grid, Reading, Setup, check_cancel
from fca_hw.drivers.vna.nanovna import highest_frequency, usb_link
from fca_hw.drivers.vna.serial_port import SerialLink
from fca_hw.errors import BenchFault, InputError

END_ANY_COMMAND = bytes(10)  # zeros do nothing, and the longest command has ten bytes

_INDICATE, _READ, _READ_FIFO, _WRITE, _WRITE_2, _WRITE_8 = 0x0D, 0x10, 0x18, 0x20, 0x21, 0x23
_START, _STEP, _POINTS, _VALUES_PER_POINT, _DATA_MODE, _FIFO = 0x00, 0x10, 0x20, 0x22, 0x26, 0x30
_PROTOCOL, _BOARD, _FIRMWARE_MAJOR, _FIRMWARE_MINOR = range(0xF1, 0xF5)
_SERIAL_NUMBER = range(0xD0, 0xDC)
_RECORD = np.dtype([("waves", "<i4", (3, 2)), ("index", "<u2"), ("spare", "V6")])
_LOWEST = 50e3  # Hz
_MAX_POINTS = 1023
_POINT_TIME = 0.03  # s, on the slowest model
_MAX_PASSES = 8  # beyond those asked for, to make up for points that the FIFO dropped
_NO_OWN_SWEEP = (
    'vna.sweep: a NanoVNA V2 or LiteVNA does not share the sweep on its screen. Use "configured".'
)


class NanoVnaV2:
    """The unit sweeps without end into a FIFO, whose records carry the index of their point."""

    def __init__(self, settings: Vna, link: SerialLink | None = None) -> None:
        self.settings = settings
        self.link = link or usb_link(settings)
        self._ports = self._points = 0
        self._spoils_first_point = False
        self._lead = 0  # points swept ahead of those wanted
        self._screen_locked = False

    def connect(self) -> AnalyserInfo:
        self.link.cancel = None
        self.link.open()
        return self.describe()

    def describe(self) -> AnalyserInfo:
        """The rest of `connect`. Reading registers leaves the screen as it is."""
        if self.settings.sweep == "instrument":
            raise InputError(_NO_OWN_SWEEP)
        self._confirm(END_ANY_COMMAND, "a test pattern")
        board, major, minor = self._read([_BOARD, _FIRMWARE_MAJOR, _FIRMWARE_MINOR], "its version")
        if major == 0xFF:
            raise BenchFault(
                "analyser_absent",
                "The NanoVNA V2 is waiting for new firmware (DFU mode).",
                "Switch it off and on with no button pressed.",
            )
        self._spoils_first_point = (major, minor) <= (1, 1)
        if (board, major) == (2, 2):
            model, highest = "LiteVNA", 6.3e9
        else:
            model, highest = "NanoVNA V2", 4.4e9 if board >= 4 else 3e9
        has_serial_number = major == 1 and minor >= 2
        serial = self._read(_SERIAL_NUMBER, "its serial number").hex() if has_serial_number else "0"
        return AnalyserInfo(
            f"{model},board {board},{serial},{major}.{minor}",
            2,
            correction="off",
            frequency_range=(_LOWEST, highest_frequency(self.settings, highest)),
            max_points=_MAX_POINTS,
            one_path=True,
            raw_only=True,
        )

    def prepare(self, ports: Sequence[int], grid: Grid | None) -> Setup:
        if grid is None:
            raise InputError(_NO_OWN_SWEEP)
        # Steps are whole hertz. The middle point is the carrier, so it is the one kept in place.
        step = round((grid.stop - grid.start) / max(grid.points - 1, 1))
        start = round((grid.start + grid.stop - step * (grid.points - 1)) / 2)
        self._ports, self._points = len(ports), grid.points
        self._lead = int(self._spoils_first_point and start - step >= _LOWEST)
        self._screen_locked = True
        commands = (
            struct.pack("<BBB", _WRITE, _DATA_MODE, 0),
            struct.pack("<BBQ", _WRITE_8, _START, start - self._lead * step),
            struct.pack("<BBQ", _WRITE_8, _STEP, step),
            struct.pack("<BBH", _WRITE_2, _POINTS, grid.points + self._lead),
            struct.pack("<BBH", _WRITE_2, _VALUES_PER_POINT, 1),
        )
        self._confirm(b"".join(commands), "its sweep")
        notes = [
            f"This analyser's {what} is not set over USB. Remove vna.{key}."
            for key, what in (("power", "power"), ("if_bandwidth", "bandwidth"))
            if getattr(self.settings, key)
        ]
        time = grid.points * _POINT_TIME * (self.settings.averages or 1)
        frequencies = start + step * np.arange(grid.points, dtype=float)
        return Setup(frequencies, time, "off", notes=tuple(notes))

    def sweep(self, cancel: threading.Event) -> Reading:
        check_cancel(cancel)
        self.link.cancel = cancel
        try:
            self._confirm(struct.pack("<BBB", _WRITE, _FIFO, 0), "the clearing of its FIFO")
            traces = self._collect(self.settings.averages or 1)
        finally:
            self.link.cancel = None
        s = np.zeros((self._points, self._ports, self._ports), dtype=complex)
        s[:, :, 0] = traces[self._lead :, : self._ports]
        return Reading(s, "off")

    def ping(self) -> None:
        self._confirm(b"", "a test pattern")

    def close(self) -> None:
        link = self.link
        with link.parting():
            if self._screen_locked:
                if not link.in_step:
                    link.open()
                leave = struct.pack("<BBB", _WRITE, _DATA_MODE, 2)
                self._confirm(END_ANY_COMMAND + leave, "the end of USB mode")
                self._screen_locked = False

    def _confirm(self, commands: bytes, what: str) -> None:
        """Send commands that have no reply, and skip all input up to a pattern that is new."""
        # Not the variant's register: on early firmware, clearing the FIFO overwrites that.
        bits = f"{secrets.randbits(24):024b}"
        question = b"".join(bytes([_READ, _PROTOCOL] if b == "1" else [_INDICATE]) for b in bits)
        self.link.send(commands + question)
        self.link.read_until(b"".join(b"\x01" if b == "1" else b"2" for b in bits), what)

    def _read(self, registers: Sequence[int], what: str) -> bytes:
        question = b"".join(bytes([_READ, register]) for register in registers)
        return self._exchange(question, len(registers), what)

    def _exchange(self, question: bytes, size: int, what: str, extra_time: float = 0.0) -> bytes:
        """A reply of `size` bytes. It has no frame, so a mark must follow at just that place."""
        self.link.send(question + bytes([_INDICATE]))
        reply = self.link.read_bytes(size + 1, f"the request for {what}", extra_time)
        if reply[-1:] != b"2":
            raise self.link.confused(f"the request for {what}", "more bytes than were due")
        return reply[:-1]

    def _collect(self, passes: int) -> Complex:
        """S11 and S21, (P, 2), each point the mean of at least `passes` records."""
        points = self._points + self._lead
        sums, counts = np.zeros((points, 2), dtype=complex), np.zeros(points, dtype=int)
        self._records(1)  # it was under way before the FIFO was cleared
        while missing := int(np.maximum(passes - counts, 0).sum()):
            if counts.sum() > (passes + _MAX_PASSES) * points:
                raise self.link.confused("the request for data", "some points only")
            records = self._records(min(missing, 255))
            if records["index"].max() >= points:
                raise self.link.confused("the request for data", "points of another sweep")
            waves = records["waves"] @ np.array([1, 1j])  # forward, reflected, through
            with np.errstate(divide="ignore", invalid="ignore"):
                np.add.at(sums, records["index"], waves[:, 1:] / waves[:, :1])
            np.add.at(counts, records["index"], 1)
        with np.errstate(invalid="ignore"):
            return np.asarray(sums / counts[:, None], dtype=complex)

    def _records(self, count: int) -> np.ndarray[tuple[int, ...], np.dtype[np.void]]:
        # After a change of sweep, the first record may wait for a whole pass.
        patience = 2 * _POINT_TIME * (count + self._points * (self.settings.averages or 1))
        question = bytes([_READ_FIFO, _FIFO, count])
        reply = self._exchange(question, count * _RECORD.itemsize, "data", patience)
        return np.frombuffer(reply, _RECORD)
