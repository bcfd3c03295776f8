"""The bodies of requests and replies. Axes count from 0; in a mask, bit n stands for axis n."""

from collections.abc import Iterable, Mapping
from dataclasses import astuple, dataclass
from enum import IntEnum, IntFlag
from typing import Self

from fca_protocol.errors import DecodeError, EncodeError
from fca_protocol.packets import VERSION, pack, unpack

MAX_AXES = 8
MAX_NAME = 32
WATCHDOG_MS = range(50, 60_001)


class Kind(IntEnum):
    STEPPER = 0
    MEMS_DRIVE = 1  # a drive level sets the position
    MEMS_STEPPER = 2
    ROTARY = 3  # a stepper that turns between end stops
    ENDLESS = 4  # one that turns without


class Fault(IntFlag):
    STOPPED = 1
    WATCHDOG = 2
    LIMIT = 4
    STALL = 8
    HOMING = 16
    EMERGENCY = 32


class Notice(IntFlag):
    HOT = 1
    SUPPLY = 2


def mask_of(axes: Iterable[int]) -> int:
    chosen = set(axes)
    if not chosen <= set(range(MAX_AXES)):
        raise EncodeError(f"Axes are 0 to {MAX_AXES - 1}, not {sorted(chosen)}.")
    return sum(1 << axis for axis in chosen)


def axes_of(mask: int) -> list[int]:
    return [axis for axis in range(MAX_AXES) if mask >> axis & 1]


@dataclass(frozen=True, slots=True)
class Hello:
    watchdog_ms: int
    version: int = VERSION

    def encode(self) -> bytes:
        return pack("<BH", self.version, self.watchdog_ms)

    @classmethod
    def decode(cls, body: bytes) -> Self:
        version, watchdog_ms = unpack("<BH", body)
        return cls(watchdog_ms, version)


@dataclass(frozen=True, slots=True)
class Identity:
    axes: int
    name: str
    version: int = VERSION

    def encode(self) -> bytes:
        if not _is_name(self.name):
            raise EncodeError(f"A name is 1 to {MAX_NAME} printable ASCII characters.")
        return pack("<BB", self.version, self.axes) + self.name.encode("ascii")

    @classmethod
    def decode(cls, body: bytes) -> Self:
        version, axes = unpack("<BB", body[:2])
        name = body[2:].decode("latin-1")
        if not (1 <= axes <= MAX_AXES and _is_name(name)):
            raise DecodeError("The number of axes or the name is not allowed.")
        return cls(axes, name, version)


def _is_name(name: str) -> bool:
    return 1 <= len(name) <= MAX_NAME and name.isascii() and name.isprintable()


@dataclass(frozen=True, slots=True)
class Axis:
    kind: int  # a `Kind`
    step_pm: int  # picometres; nanodegrees if it is rotary
    minimum: int  # steps
    maximum: int
    home: int
    max_speed: int  # steps/s
    acceleration: int  # steps/s²; 0 if the axis has no ramp
    homing_speed: int  # steps/s

    @property
    def rotary(self) -> bool:
        return self.kind in (Kind.ROTARY, Kind.ENDLESS)

    def encode(self) -> bytes:
        return pack("<BIiiiIII", *astuple(self))

    @classmethod
    def decode(cls, body: bytes) -> Self:
        axis = cls(*unpack("<BIiiiIII", body))
        if not (axis.step_pm and axis.max_speed and axis.homing_speed):
            raise DecodeError("An axis has a step or a speed of zero.")
        if not axis.minimum <= axis.home <= axis.maximum:
            raise DecodeError("An axis has its home outside its travel.")
        return axis


@dataclass(frozen=True, slots=True)
class Move:
    targets: Mapping[int, tuple[int, int]]  # by axis: position in steps, top speed in steps/s

    def encode(self) -> bytes:
        entries = [pack("<iI", *self.targets[axis]) for axis in sorted(self.targets)]
        return bytes([mask_of(self.targets)]) + b"".join(entries)

    @classmethod
    def decode(cls, body: bytes) -> Self:
        axes = axes_of(*unpack("<B", body[:1]))
        values = unpack("<" + "iI" * len(axes), body[1:])
        return cls({axis: (values[2 * n], values[2 * n + 1]) for n, axis in enumerate(axes)})


@dataclass(frozen=True, slots=True)
class Assume:
    positions: Mapping[int, int]  # by axis, in steps

    def encode(self) -> bytes:
        entries = [pack("<i", self.positions[axis]) for axis in sorted(self.positions)]
        return bytes([mask_of(self.positions)]) + b"".join(entries)

    @classmethod
    def decode(cls, body: bytes) -> Self:
        axes = axes_of(*unpack("<B", body[:1]))
        return cls(dict(zip(axes, unpack(f"<{len(axes)}i", body[1:]), strict=True)))


@dataclass(frozen=True, slots=True)
class Status:
    faults: int  # `Fault` bits
    fault_axes: int  # mask of the axes that caused them
    latch_count: int  # a CLEAR must quote it
    notices: int  # `Notice` bits
    moving: int  # mask
    homed: int  # mask
    bad_frames: int  # since the start, modulo 256
    positions: tuple[int, ...]  # steps

    def encode(self) -> bytes:
        flags = self.faults, self.fault_axes, self.latch_count, self.notices
        rest = self.moving, self.homed, self.bad_frames, *self.positions
        return pack(f"<7B{len(self.positions)}i", *flags, *rest)

    @classmethod
    def decode(cls, body: bytes) -> Self:
        axes = min(max((len(body) - 7) // 4, 1), MAX_AXES)
        values = unpack(f"<7B{axes}i", body)
        faults, fault_axes, latch_count, notices, moving, homed, bad_frames = values[:7]
        return cls(faults, fault_axes, latch_count, notices, moving, homed, bad_frames, values[7:])
