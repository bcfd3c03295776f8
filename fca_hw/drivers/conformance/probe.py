"""A strict host. Where the driver would try again or look away, this one objects."""

import secrets
import time
from collections import deque
from collections.abc import Callable, Sequence

import fca_protocol as wire
from fca_hw.drivers.stages.link import Link
from fca_protocol import Command, Fault, Result

LONGEST_WATCHDOG = wire.WATCHDOG_MS[-1]
USUAL_WATCHDOG = 5000  # ms
POLL = 0.005  # s
_SPARE_TIME = 10.0  # s on top of the time that a motion should take


class Breach(Exception):
    """The controller did what the protocol forbids."""


class Hiccup(Breach):
    """A breach, unless this computer was slow just then. It counts only if it keeps happening."""


def expect(condition: object, otherwise: str) -> None:
    if not condition:
        raise Breach(otherwise)


def name_of(kind: type[Command] | type[Result], code: int) -> str:
    return next((member.name for member in kind if member == code), f"{kind.__name__} {code}")


def new_session() -> int:
    return 1 + secrets.randbelow(0xFFFF_FFFF)


class Probe:
    def __init__(self, link: Link, chosen: Sequence[int] = ()) -> None:
        self.link = link
        self.chosen = list(chosen)  # the axes that may move, from 0; none stands for all
        self.identity = wire.Identity(0, "")
        self.axes: list[wire.Axis] = []
        self.session = self.sequence = 0
        self.version = wire.VERSION
        self._deframer = wire.Deframer()
        self._packets: deque[bytes] = deque()

    def greet(self) -> None:
        """The first HELLO, which allows for a bootloader and for what an earlier host has left."""
        if not self.session:
            self.link.await_boot(wire.Deframer().feed)
        self.session = new_session()
        for self.version in (wire.VERSION, wire.ROTARY_VERSION):
            if (reply := self._greeting()).result != Result.BAD_VERSION:
                break
        expect(reply.result == Result.OK, f"HELLO gave {name_of(Result, reply.result)}")
        self.identity = wire.Identity.decode(reply.body)

    def hello(self, watchdog_ms: int) -> bytes:
        """The body of a HELLO in the controller's version."""
        return wire.Hello(watchdog_ms, self.version).encode()

    def _greeting(self) -> wire.Reply:
        request = self.request(Command.HELLO, self.hello(USUAL_WATCHDOG))
        for share in (0.25, 1):
            self.link.write(request.encode())
            if reply := self._await(request, share * self.link.settings.timeout):
                return reply
        raise Breach("no valid reply to HELLO; check the port, the baud rate and the firmware")

    def begin(self, watchdog_ms: int = USUAL_WATCHDOG, sequence: int = 0) -> wire.Request:
        """Open a new session, and give its HELLO."""
        self.session, self.sequence = new_session(), sequence - 1
        hello = self.request(Command.HELLO, self.hello(watchdog_ms))
        self.exchange(hello)
        return hello

    def reset(self) -> None:
        """Whatever the last check has left: a new session, with no motion and no fault."""
        self.link.write(wire.STOP_FRAME)
        self.greet()
        ping = self.request(Command.STATUS)  # its reply comes after any to a repeated HELLO
        self.link.write(ping.encode())
        expect(self._await(ping, self.link.settings.timeout), "no reply to STATUS")
        self._deframer.rejected = 0
        self.clear()

    def clear(self) -> None:
        status = self.ask(Command.CLEAR, bytes([self.until_rest().latch_count]), result=None)
        if status.faults & Fault.EMERGENCY:
            cause = "has its emergency stop pressed or not wired."
            raise self.link.fault("emergency_input", cause, "Release it, and check again.")
        expect(not status.faults, f"CLEAR left the faults {status.faults:#04x} latched")

    def request(self, command: int, body: bytes = b"") -> wire.Request:
        """The next request of the session, not yet sent."""
        self.sequence = (self.sequence + 1) % wire.SEQUENCES
        return wire.Request(command, self.session, self.sequence, body)

    def exchange(self, request: wire.Request, result: Result | None = Result.OK) -> wire.Reply:
        self.link.write(request.encode())
        return self.reply_to(request, result)

    def reply_to(self, request: wire.Request, result: Result | None = Result.OK) -> wire.Reply:
        """The very next frame must be this reply, with this result."""
        asked = name_of(Command, request.command)
        packet = self._next(time.monotonic() + self.link.settings.timeout)
        expect(not self._deframer.rejected, "it sent a damaged frame")
        if packet is None:
            raise Breach(f"no reply to {asked}")
        reply = wire.Reply.decode(packet)
        if not reply.answers(request):
            expect(reply.command != Command.BOOT or reply.session, "it has restarted")
            raise Breach(f"it sent {packet[:8].hex(' ')} where the reply to {asked} was due")
        if result is not None and reply.result != result:
            with_body = f" with the body {request.body[:20].hex(' ')}" if request.body else ""
            given = name_of(Result, reply.result)
            raise Breach(f"{asked}{with_body} gave {given} where {result.name} was due")
        return reply

    def send(self, request: wire.Request, result: Result | None = Result.OK) -> wire.Status:
        return self.status_in(self.exchange(request, result))

    def ask(
        self, command: int, body: bytes = b"", result: Result | None = Result.OK
    ) -> wire.Status:
        return self.send(self.request(command, body), result)

    def status_in(self, reply: wire.Reply) -> wire.Status:
        status, count = wire.Status.decode(reply.body), self.identity.axes
        expect(len(status.positions) == count, f"a status does not have {count} positions")
        masks = status.moving | status.homed | status.fault_axes
        expect(not masks >> count, "a status has bits for axes that do not exist")
        return status

    def status(self) -> wire.Status:
        return self.ask(Command.STATUS)

    def stop(self) -> wire.Status:
        return self.send(wire.Request(Command.STOP, 0, 0))

    def until(
        self, done: Callable[[wire.Status], object], seconds: float, otherwise: str
    ) -> wire.Status:
        deadline = time.monotonic() + seconds + _SPARE_TIME
        while not done(status := self.status()):
            expect(time.monotonic() < deadline, otherwise)
            time.sleep(POLL)
        return status

    def until_rest(self, seconds: float = 0.0) -> wire.Status:
        """`seconds` is how long the motion should take, without its ramps."""
        ramps = [2 * axis.max_speed / axis.acceleration for axis in self.axes if axis.acceleration]
        seconds += max(ramps, default=0.0)
        return self.until(lambda status: not status.moving, seconds, "it does not come to rest")

    def _next(self, deadline: float) -> bytes | None:
        while not self._packets:
            left = deadline - time.monotonic()
            self._packets += self._deframer.feed(self.link.read(max(left, 0.0)))
            if left <= 0:
                break
        return self._packets.popleft() if self._packets else None

    def _await(self, request: wire.Request, seconds: float) -> wire.Reply | None:
        """As `reply_to`, but passing over everything else."""
        deadline = time.monotonic() + seconds
        while (packet := self._next(deadline)) is not None:
            try:
                if (reply := wire.Reply.decode(packet)).answers(request):
                    return reply
            except wire.DecodeError:
                pass
            if time.monotonic() > deadline and not self._packets:
                break
        return None
