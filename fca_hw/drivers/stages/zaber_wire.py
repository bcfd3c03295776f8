"""Zaber's ASCII packets. Each command carries an id and a checksum, so a late reply is known."""

import re
import secrets
import time
from collections.abc import Callable
from dataclasses import dataclass, field

from fca_hw.drivers.stages.link import Link
from fca_hw.drivers.stages.polled import WAITS

_STOP_ID = 99  # nobody waits for the replies to a stop
_SILENCE = 0.4  # timeouts without a reply, after which every device has answered a broadcast
_REPLY = re.compile(
    rb"@((\d\d) (\d) (\d\d) (OK|RJ) (IDLE|BUSY) (--|[A-Z]{2}) ([ -9;-~]+))"
    rb"(?::([0-9A-Fa-f]{2}))?\r?$"
)


@dataclass(frozen=True)
class Reply:
    device: int
    axis: int
    accepted: bool
    data: str
    checked: bool  # it had a checksum
    message_id: int = field(compare=False)
    busy: bool = field(compare=False)
    flag: str = field(compare=False)  # the gravest, or "--"


def checksum(body: bytes) -> int:
    return -sum(body) % 256


def encode(device: int, axis: int, message_id: int, command: str) -> bytes:
    body = f"{device} {axis} {message_id:02} {command}".rstrip().encode("ascii")
    return b"/%s:%02X\n" % (body, checksum(body))


def decode(line: bytes) -> Reply | None:
    """None for anything but a sound reply: junk, an alert, or an info line."""
    match = _REPLY.search(line)
    if not match or (match[9] and int(match[9], 16) != checksum(match[1])):
        return None
    device, axis, number, verdict, state, flag, data = (m.decode() for m in match.groups()[1:8])
    return Reply(
        int(device),
        int(axis),
        verdict == "OK",
        data.strip(),
        bool(match[9]),
        int(number),
        state == "BUSY",
        flag,
    )


STOP = encode(0, 0, _STOP_ID, "stop")


class Chain:
    """The devices on one open port."""

    def __init__(self, link: Link) -> None:
        self._link = link
        self._id = secrets.randbelow(_STOP_ID)  # unlike that of a reply left from before
        self._checking: set[int] = set()  # devices that send checksums

    def ask(
        self,
        device: int,
        axis: int,
        command: str,
        form: str = ".*",
        before_sending: Callable[[], None] = lambda: None,
        repeat: bool = True,
        tries: int = 1,
    ) -> Reply:
        """Send a command and wait for its reply, whose data must match `form` if it is accepted."""
        sent = []
        for share in WAITS if repeat else WAITS[:1]:
            before_sending()
            sent.append(self._send(device, axis, command))
            deadline = time.monotonic() + share * self._link.settings.timeout
            while (line := self._line(deadline)) is not None:
                if (reply := self._sound(line)) is None:
                    if line.startswith(b"@") and b" %d " % _STOP_ID not in line:
                        deadline = min(deadline, time.monotonic() + 0.05)  # ours, most likely
                elif (reply.device, reply.axis) == (device, axis) and reply.message_id in sent:
                    if reply.accepted and not re.fullmatch(form, reply.data):
                        break
                    if reply.accepted or not tries:
                        return reply
                    # It did not run, and may only have been garbled.
                    return self.ask(device, axis, command, form, before_sending, repeat, tries - 1)
        raise self._link.no_reply()

    def addresses(self) -> list[int]:
        """Of all devices. A chain marks no end to its replies, so this listens until silence."""
        timeout = self._link.settings.timeout
        for share in WAITS:
            number, found = self._send(0, 0, ""), list[int]()
            deadline = time.monotonic() + share * timeout
            while len(found) < 200 and (line := self._line(deadline)) is not None:
                if (reply := self._sound(line)) and reply.message_id == number:
                    found.append(reply.device)
                    deadline = time.monotonic() + _SILENCE * timeout
            if len(set(found)) < len(found):
                cause, remedy = "has devices that share an address.", "Send /renumber to the chain."
                raise self._link.fault("settings_differ", cause, remedy)
            if found:
                return sorted(found)
        raise self._link.no_reply()

    def _send(self, device: int, axis: int, command: str) -> int:
        while True:
            self._id = (self._id + 1) % _STOP_ID
            packet = encode(device, axis, self._id, command)
            # With its colon lost, a checksum of two digits would lengthen the last number.
            if not packet[-3:-1].isdigit() or not command[-1:].isdigit():
                break
        self._link.write(packet)
        return self._id

    def _line(self, deadline: float) -> bytes | None:
        return self._link.read_before(b"\n", deadline)

    def _sound(self, line: bytes) -> Reply | None:
        reply = decode(line)
        if reply and reply.checked:
            self._checking.add(reply.device)
        # With its colon lost, a checksum would pass for two more digits.
        return reply if reply and (reply.checked or reply.device not in self._checking) else None
