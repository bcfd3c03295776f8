"""Requests and replies: the header that every packet has, around a body of bytes."""

import struct
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, Self

from fca_protocol.errors import DecodeError, EncodeError
from fca_protocol.framing import frame

VERSION = 1
ROTARY_VERSION = 2  # the same with rotary axes, which a host of version 1 would take for linear
SEQUENCES = 0x10000
_REPLY_BIT = 0x80


class Command(IntEnum):
    BOOT = 0  # never requested: the controller announces that it has started
    HELLO = 1
    AXIS = 2
    STATUS = 3
    HOME = 4
    MOVE = 5
    STOP = 6
    CLEAR = 7
    ASSUME = 8  # optional


class Result(IntEnum):
    OK = 0
    RESTARTED = 1
    WRONG_SESSION = 2
    STALE = 3
    BAD_VERSION = 4
    UNKNOWN_COMMAND = 5
    BAD_ARGUMENT = 6
    LATCHED = 7
    BUSY = 8
    NOT_HOMED = 9
    OUT_OF_RANGE = 10


def pack(layout: str, *values: int) -> bytes:
    try:
        return struct.pack(layout, *values)
    except struct.error as error:
        raise EncodeError(f"{values} does not fit its fields: {error}.") from None


def unpack(layout: str, data: bytes) -> tuple[Any, ...]:
    try:
        return struct.unpack(layout, data)
    except struct.error:
        raise DecodeError(f"Expected {struct.calcsize(layout)} bytes, not {len(data)}.") from None


def _checked(command: int) -> int:
    if not 0 <= command < _REPLY_BIT:
        raise EncodeError(f"A command is 0 to 127, not {command}.")
    return command


@dataclass(frozen=True, slots=True)
class Request:
    command: int  # a `Command`, unless the peer knows more of them than we do
    session: int
    sequence: int
    body: bytes = b""

    def encode(self) -> bytes:
        """The whole frame."""
        return frame(pack("<BIH", _checked(self.command), self.session, self.sequence) + self.body)

    @classmethod
    def decode(cls, packet: bytes) -> Self:
        command, session, sequence = unpack("<BIH", packet[:7])
        if command & _REPLY_BIT:
            raise DecodeError("This is a reply, not a request.")
        return cls(command, session, sequence, packet[7:])


@dataclass(frozen=True, slots=True)
class Reply:
    command: int
    session: int
    sequence: int
    result: int  # a `Result`
    body: bytes

    def encode(self) -> bytes:
        """The whole frame."""
        code = _checked(self.command) | _REPLY_BIT
        return frame(pack("<BIHB", code, self.session, self.sequence, self.result) + self.body)

    @classmethod
    def decode(cls, packet: bytes) -> Self:
        code, session, sequence, result = unpack("<BIHB", packet[:8])
        if not code & _REPLY_BIT:
            raise DecodeError("This is a request, not a reply.")
        return cls(code ^ _REPLY_BIT, session, sequence, result, packet[8:])

    def answers(self, request: Request) -> bool:
        return (
            self.sequence == request.sequence
            and self.session == request.session
            and self.command == request.command
        )


STOP_FRAME = Request(Command.STOP, 0, 0).encode()  # needs no session, so anybody can send it
