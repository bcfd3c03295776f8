"""The binary protocol of a NanoVNA V2 and of a LiteVNA."""

import struct
from collections import deque

import numpy as np

from fca_hw.arrays import Real
from fca_sim.analysers.sweeper import NOT_A_NUMBER, Hardware, Sweeper

_READS = {0x10: 1, 0x11: 2, 0x12: 4, 0x13: 8}  # bytes, by opcode
_WRITES = {0x20: 1, 0x21: 2, 0x22: 4, 0x23: 8}
_NOP, _INDICATE, _READ_FIFO, _WRITE_FIFO = 0x00, 0x0D, 0x18, 0x28
_DATA_MODE, _FIFO = 0x26, 0x30
_MAX_POINTS = 1024
_FULL_SCALE = 2**30  # of the forward wave
_POINT_TIME = 0.01  # s


class NanoVnaV2Emulator:
    """A `Device` for the server: a V2 Plus4. Its data are never corrected."""

    VERSION = (2, 1, 4, 1, 3)  # variant, protocol, board, firmware major and minor

    def __init__(self, hardware: Hardware, version: tuple[int, ...] | None = None) -> None:
        self.hardware, self.sweeper = hardware, Sweeper(hardware)
        self.sweeper.corrected = False
        self.registers = bytearray(256 + 8)
        version = version or self.VERSION
        # Early firmware has 64 registers, so that 0xF0 and the FIFO's 0x30 are one.
        self._mask = 0x3F if version[3:] <= (1, 1) else 0xFF
        self.registers[0xF0 & self._mask : 0xF5 & self._mask] = version
        if self._mask == 0xFF:
            self.registers[0xD0:0xDC] = b"SIMULATED..."  # the processor's serial number
        self.state = {"usb_mode": False}  # in which the screen is locked
        self.heard: deque[str] = deque(maxlen=2000)  # the latest commands in hex, for tests
        self.drops_every = 0  # records; as when the FIFO overflows
        self._input, self._output = bytearray(), bytearray()
        self._fifo: deque[bytes] = deque()
        self._owed = 0  # records; until they are sent, no other command is taken
        self._index = 3  # of the next point: it sweeps all the time, so reading starts anywhere
        self._under_way: Real | None = None
        self._cut = False

    @property
    def busy(self) -> bool:
        return self._owed > 0

    @property
    def frequencies(self) -> Real:
        start, step, points = struct.unpack_from("<Q8xQ8xH", self.registers)
        return np.asarray(start + step * np.arange(min(max(points, 1), _MAX_POINTS), dtype=float))

    def connected(self) -> None:
        self._input.clear()
        self._output.clear()
        self._owed = 0
        self.sweeper.connected()
        if self.hardware.faults.fire("vna.left_state"):
            self.registers[_DATA_MODE] = 1  # samples of the ADC in place of waves
            self._input += b"\x23\x10\x01"  # half a command
            self._output += b"2\x02" + bytes(range(40))

    def feed(self, data: bytes) -> bytes:
        self._input += data[: 65536 - len(self._input)]
        while self._pay() and (size := self._next_size()):
            command = bytes(self._input[:size])
            del self._input[:size]
            self._run(command)
        output, self._output = bytes(self._output), bytearray()
        return output

    def _next_size(self) -> int:
        """Bytes of the next command; zero until it is whole. An unknown one takes three."""
        waiting = self._input
        opcode = waiting[0] if waiting else _NOP
        size = 1 if opcode in (_NOP, _INDICATE) else 2 + _WRITES.get(opcode, opcode not in _READS)
        if opcode == _WRITE_FIFO and len(waiting) > 2:
            size += waiting[2]
        return size if len(waiting) >= size else 0

    def _run(self, command: bytes) -> None:
        self.heard.append(command.hex())
        opcode = command[0]
        if opcode == _INDICATE:
            self._output += b"2"
        elif opcode in _READS:
            address = command[1] & self._mask
            self._output += self.registers[address : address + _READS[opcode]]
        elif opcode in _WRITES:
            address, value = command[1] & self._mask, command[2:]
            self.registers[address : address + len(value)] = value
            self.state["usb_mode"] = (address, value) != (_DATA_MODE, b"\x02")
            if address == _FIFO:
                self._fifo.clear()
                self._under_way = None
        elif opcode == _READ_FIFO and command[1] == _FIFO:
            self.state["usb_mode"] = True
            self._owed = command[2] or len(self.frequencies)

    def _pay(self) -> bool:
        """Send the records that are owed. False while they have yet to be measured."""
        while self._owed:
            if not (self._fifo or self._measure()):
                return False
            record = self._fifo.popleft()
            self._output += record[:21] if self._cut else record
            self._owed, self._cut = self._owed - 1, False
        return True

    def _measure(self) -> bool:
        """Put a pass into the FIFO, once it has ended."""
        if self.registers[_DATA_MODE] == 1:
            return False
        if self._under_way is None:
            self._under_way = np.clip(self.frequencies, 1e4, 1e11)
            self.sweeper.start(self._under_way, len(self._under_way) * _POINT_TIME)
        if self.sweeper.sweeping:
            return False
        traces, self._under_way = self.sweeper.data(self._under_way)[:, :2, 0], None
        # One record more than a pass: what is left unread waits in the FIFO, and grows old.
        for count in range(1, len(traces) + 2):
            index = self._index % len(traces)
            self._index = index + 1
            if not (self.drops_every and count % self.drops_every == 0):
                self._fifo.append(_record(*traces[index].tolist(), index=index))
        self._cut = self.hardware.faults.fire("vna.block_cut")
        return bool(self._fifo)


class LiteVnaEmulator(NanoVnaV2Emulator):
    # It has no serial number. With a version that no firmware has, a real one refuses its
    # calibrations.
    VERSION = (2, 1, 2, 2, 250)


def _record(s11: complex, s21: complex, *, index: int) -> bytes:
    """The forward wave has some phase, since the protocol promises only the ratios."""
    forward = _FULL_SCALE / max(1.0, abs(s11), abs(s21)) * complex(np.exp(0.7j * index))
    waves = (0j, 0j, 0j) if s11.real == NOT_A_NUMBER else (forward, s11 * forward, s21 * forward)
    parts = [round(part) for wave in waves for part in (wave.real, wave.imag)]
    body, checksum = struct.pack("<6iH5x", *parts, index), 0x46
    for byte in body:
        checksum = (checksum ^ (checksum << 1 | 1) ^ byte) & 0xFF
    return body + bytes([checksum])
