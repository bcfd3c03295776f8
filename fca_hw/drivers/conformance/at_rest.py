"""Checks that never send HOME or MOVE, so that even a faulty controller has no cause to move.

Each docstring is the line that the user sees.
"""

import random
import time
from dataclasses import replace

import fca_protocol as wire
from fca_hw.drivers.conformance.probe import LONGEST_WATCHDOG, Probe, expect, new_session
from fca_protocol import Command, Fault, Result
from fca_protocol.framing import MAX_PACKET

_UNASSIGNED = 127
_LONGEST_BODY = MAX_PACKET - 7


def hello(probe: Probe) -> None:
    """HELLO gives the version, the number of axes and a name"""
    probe.greet()
    version = probe.identity.version
    expect(version == probe.version, f"it accepts version {probe.version} but names {version}")


def axes(probe: Probe) -> None:
    """AXIS describes each axis, and STATUS has its position"""
    probe.reset()
    asked = (probe.request(Command.AXIS, bytes([n])) for n in range(probe.identity.axes))
    probe.axes = [wire.Axis.decode(probe.exchange(request).body) for request in asked]
    turns = any(axis.rotary for axis in probe.axes)
    expect(not turns or probe.version > wire.VERSION, "it has a rotary axis in version 1")


def other_version(probe: Probe) -> None:
    """HELLO in another version is refused with the identity"""
    for body in (wire.Hello(1000, version=255).encode(), b"\0", b"\xff" * 9):
        reply = probe.exchange(
            wire.Request(Command.HELLO, new_session(), 0, body), Result.BAD_VERSION
        )
        expect(wire.Identity.decode(reply.body) == probe.identity, "the identity differs")
    probe.status()


def bad_hello(probe: Probe) -> None:
    """A malformed HELLO is refused and leaves the session open"""
    good = probe.hello(1000)
    beyond = [probe.hello(ms) for ms in (0, wire.WATCHDOG_MS[0] - 1, LONGEST_WATCHDOG + 1)]
    for body in (*beyond, b"", good[:2], good + b"\0"):
        probe.send(wire.Request(Command.HELLO, new_session(), 0, body), Result.BAD_ARGUMENT)
    probe.send(wire.Request(Command.HELLO, 0, 0, good), Result.BAD_ARGUMENT)
    probe.status()
    probe.begin(LONGEST_WATCHDOG)


def one_session(probe: Probe) -> None:
    """A new session replaces the old one"""
    old = probe.request(Command.STATUS)
    probe.begin()
    for session in (old.session, 0, probe.session ^ 1 << 31, probe.session ^ 1):
        probe.send(replace(old, session=session), Result.WRONG_SESSION)
    probe.status()


def repeated_hello(probe: Probe) -> None:
    """A repeated HELLO does not rewind the sequence"""
    first, old = probe.begin(), probe.request(Command.STATUS)
    probe.status()
    probe.exchange(first)
    probe.send(old, Result.STALE)


def repeat(probe: Probe) -> None:
    """A repeated request is answered but not carried out again"""
    clear = probe.request(Command.CLEAR, bytes([probe.stop().latch_count]))
    probe.send(clear)
    probe.stop()
    expect(probe.send(clear).faults == Fault.STOPPED, "the status in the reply is not the present")
    refused = probe.request(_UNASSIGNED)
    for _ in range(2):
        probe.send(refused, Result.UNKNOWN_COMMAND)


def stale(probe: Probe) -> None:
    """An old or reused sequence number is refused"""
    clear = probe.request(Command.CLEAR, bytes([probe.stop().latch_count]))
    probe.status()
    for sequence in (clear.sequence, probe.sequence, probe.sequence + 0x8000):
        status = probe.send(replace(clear, sequence=sequence % wire.SEQUENCES), Result.STALE)
        expect(status.faults, "a stale CLEAR was carried out")


def wrap(probe: Probe) -> None:
    """Sequence numbers may skip, and wrap after 65535"""
    probe.begin(sequence=0xFFFE)
    for skipped in (0, 0, 0, 0x7FFE, 0x7FFE):
        probe.sequence += skipped
        probe.status()


def bad_request(probe: Probe) -> None:
    """Unknown commands and wrong bodies are refused"""
    for body in (b"", bytes(_LONGEST_BODY), b"\xff" * _LONGEST_BODY):
        probe.ask(_UNASSIGNED, body, Result.UNKNOWN_COMMAND)
    for command in (Command.AXIS, Command.CLEAR):
        for body in (b"", b"\0\0"):
            probe.ask(command, body, Result.BAD_ARGUMENT)
    probe.ask(Command.STATUS, b"\0", Result.BAD_ARGUMENT)
    for axis in (probe.identity.axes, 255):
        probe.ask(Command.AXIS, bytes([axis]), Result.BAD_ARGUMENT)


def damaged(probe: Probe) -> None:
    """Damaged frames get no reply, and are counted"""
    count, good = probe.status().bad_frames, probe.request(Command.STATUS).encode()[1:-1]
    flipped = [good[:k] + bytes([good[k] ^ 0x40 or 0x41]) + good[k + 1 :] for k in range(len(good))]
    longest = probe.request(_UNASSIGNED, b"\xff" * _LONGEST_BODY).encode()[1:-1]
    for frame in (*flipped, good[:-1], good[1:], b"\1", longest + b"\1", b"\x55" * 200):
        probe.link.write(b"\0" + frame + b"\0")
        count = (count + 1) % 256
        expect(probe.status().bad_frames == count, f"{frame[:12].hex(' ')} did not count once")
    probe.link.write(bytes(20))
    expect(probe.status().bad_frames == count, "zero bytes alone counted as a damaged frame")


def junk(probe: Probe) -> None:
    """The first frame after junk is understood"""
    chance = random.Random(0)
    for size in (1, 5, 40, 83, 84, 150):
        probe.link.write(chance.randbytes(size))
        probe.status()


def any_pace(probe: Probe) -> None:
    """Frames may come a byte at a time, or three at once"""
    request = probe.request(Command.STATUS)
    for byte in request.encode():
        probe.link.write(bytes([byte]))
        time.sleep(0.003)
    probe.reply_to(request)
    requests = [probe.request(Command.STATUS) for _ in range(3)]
    probe.link.write(b"\0" + b"".join(each.encode()[1:] for each in requests))
    for request in requests:
        probe.reply_to(request)


def echo(probe: Probe) -> None:
    """An echo of its own reply is ignored"""
    probe.link.write(probe.exchange(probe.request(Command.STATUS)).encode())
    probe.status()


def stop_latches(probe: Probe) -> None:
    """STOP needs no session, and only a CLEAR that has seen it undoes it"""
    before = probe.status()
    for k, session in enumerate((0, 0, probe.session, new_session()), 1):
        status = probe.send(wire.Request(Command.STOP, session, 0))
        expect(status.faults == Fault.STOPPED, "STOP did not latch STOPPED alone")
        expect(status.latch_count == (before.latch_count + k) % 256, "a STOP did not count once")
    probe.begin()
    late = probe.ask(Command.CLEAR, bytes([(status.latch_count - 1) % 256]), Result.STALE)
    expect(late.faults, "a new session or an outdated CLEAR undid the stop")
    after = probe.ask(Command.CLEAR, bytes([status.latch_count]))
    expect(not after.faults, "CLEAR did not undo the stop")
    expect((after.homed, after.positions) == (before.homed, before.positions), "positions changed")


def quiet_at_rest(probe: Probe) -> None:
    """Silence at rest is no fault, and the controller keeps silent too"""
    probe.begin(wire.WATCHDOG_MS[0])
    time.sleep(3 * wire.WATCHDOG_MS[0] / 1e3)
    expect(not probe.status().faults, "the watchdog tripped with nothing moving")


FIRST = (hello, axes)  # the others cannot run unless these pass
CHECKS = (
    other_version,
    bad_hello,
    one_session,
    repeated_hello,
    repeat,
    stale,
    wrap,
    bad_request,
    damaged,
    junk,
    any_pace,
    echo,
    stop_latches,
    quiet_at_rest,
)
