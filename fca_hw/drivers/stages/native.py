"""The driver for controllers that speak firmware_protocol/PROTOCOL.md.

Its one option is `watchdog`, such as "1 s": the silence after which the controller stops.
"""

import secrets
import time
from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar

import fca_protocol as wire
from fca_hw.config import units
from fca_hw.config.stages import Controller
from fca_hw.drivers.stages.base import AxisInfo, ControllerInfo, Speeds, StageStatus, speed_of
from fca_hw.drivers.stages.link import Link
from fca_hw.drivers.stages.options import Options
from fca_hw.drivers.stages.rotary import DEGREE, check_stated, wrong_step
from fca_hw.errors import BenchFault, InputError
from fca_protocol import Command, Fault, Notice, Result

T = TypeVar("T")

# Of the timeout, after each sending of a request. Repeating is harmless, so it starts early.
_WAITS = (0.2, 0.4, 0.8, 1.6)
_SPARE_TIME = 3.0  # s on top of the time to brake
_POLL = 0.002  # s
_TRIES = 3
_HARMLESS = int(Fault.STOPPED | Fault.WATCHDOG)  # these brake, so they keep the position

# The gravest first: kind, cause, remedy.
_FAULTS = {
    Fault.EMERGENCY: (
        "emergency_input",
        "has its emergency stop pressed or not wired.",
        "Release it, then home.",
    ),
    Fault.LIMIT: ("limit_switch", "ran into a limit switch{axes}.", "Free the stage, then home."),
    Fault.STALL: ("stall", "reports a stall{axes}.", "Check that it moves freely, then home."),
    Fault.HOMING: (
        "homing_failed",
        "could not home{axes}.",
        "Check the switch, and that the stage moves freely.",
    ),
}
_NOTICES = {Notice.HOT: "a motor driver is hot", Notice.SUPPLY: "the supply voltage is off"}


class NativeController:
    """Axes are named "1", "2" and so on."""

    def __init__(self, settings: Controller) -> None:
        self._settings = settings
        self._watchdog_ms = Options(settings, ["watchdog"]).get("watchdog", _watchdog_ms, 1000)
        self._version = wire.VERSION
        self._link = Link(settings)
        self._deframer = wire.Deframer()
        self._session = self._sequence = 0
        self._name = ""
        self._axes: list[wire.Axis] = []
        self._indices: dict[str, int] = {}
        self._can_assume = False
        # A stop is pending while these differ. Swapping in a new token needs no lock.
        self._last_stop = self._settled_stop = object()

    def connect(self) -> ControllerInfo:
        stop = self._last_stop
        self._link.open()
        self._deframer = wire.Deframer()
        try:
            self._link.await_boot(self._deframer.feed)
            self._over_restarts(self._take_over)
            check_stated(self._settings, self._infos())
        except BaseException as error:
            self._link.close()
            if isinstance(error, BenchFault):  # it has had its tries
                raise BenchFault(error.kind, error.cause, error.remedy) from None
            raise
        self._settled_stop = stop
        axes = self._infos()
        return ControllerInfo(
            f"{self._name} (protocol {self._version})",
            axes,
            watchdog=True,
            names=(self._name,),
            naming="Give it a name of its own in its firmware's settings.",
            can_assume=self._can_assume,
        )

    def status(self) -> StageStatus:
        status = self._status()
        self._raise_latched(status)
        names = self._indices.items()
        return StageStatus(
            self._positions(status),
            bool(status.moving),
            frozenset(name for name, n in names if status.homed >> n & 1),
            _notices(status.notices) if status.notices else (),
        )

    def start_move(self, targets: Mapping[str, float], speed: Speeds) -> None:
        entries = {}
        for name, target in targets.items():
            axis = self._axes[index := self._index(name)]
            rate = max(1, int(min(speed_of(speed, name) / _step(axis), axis.max_speed)))
            entries[index] = self._steps(name, target), rate
        if entries:
            self._start(Command.MOVE, wire.Move(entries).encode())

    def start_home(self, axes: Sequence[str]) -> None:
        if axes:
            self._start(Command.HOME, bytes([wire.mask_of(map(self._index, axes))]))

    def assume(self, positions: Mapping[str, float]) -> None:
        """Take these places on trust, so that the axes can be driven to their homes."""
        steps = {self._index(name): self._steps(name, place) for name, place in positions.items()}
        self._start(Command.ASSUME, wire.Assume(steps).encode())

    def stop(self) -> None:
        self._last_stop = object()
        self._link.interrupt(2 * wire.STOP_FRAME)  # nobody waits for the reply, so one is a spare
        self._last_stop = object()  # a `recover` that began before the write has not covered it

    def recover(self) -> None:
        stop = self._last_stop
        try:
            self._clear()
        except BenchFault as fault:
            if fault.kind != "restarted":
                raise
            known = self._name, self._axes
            self._over_restarts(self._take_over)
            if (self._name, self._axes) != known:
                cause, remedy = "restarted with other settings.", "Run `fca doctor`."
                raise self._link.fault("controller_changed", cause, remedy) from None
            self._clear()
        self._settled_stop = stop

    def close(self) -> None:
        self._link.close()

    @property
    def _stopping(self) -> bool:
        return self._last_stop is not self._settled_stop

    def _infos(self) -> dict[str, AxisInfo]:
        return {name: _axis_info(self._axes[n]) for name, n in self._indices.items()}

    def _positions(self, status: wire.Status) -> dict[str, float]:
        indices = self._indices.items()
        return {name: status.positions[n] * _step(self._axes[n]) for name, n in indices}

    def _index(self, name: str) -> int:
        if name not in self._indices:
            raise InputError(f"{self._link.label} has no axis {name!r}. Check stages.couplers.")
        return self._indices[name]

    def _steps(self, name: str, place: float) -> int:
        axis = self._axes[self._index(name)]
        if not axis.minimum - 0.5 < place / _step(axis) < axis.maximum + 0.5:
            cause = (
                f"cannot take axis {name} to {_axis_info(axis).show(place)}, outside its travel."
            )
            raise self._link.fault("out_of_range", cause, "Check its origin and direction.")
        return round(place / _step(axis))

    @staticmethod
    def _over_restarts(step: Callable[[], None]) -> None:
        for _ in range(_TRIES - 1):
            try:
                return step()
            except BenchFault as fault:
                if fault.kind != "restarted":
                    raise
        return step()

    def _take_over(self) -> None:
        """Open a session, learn the axes, and clear a stop that an earlier host has left."""
        # Not from `random`, which a script may seed alike in every run.
        self._session, self._sequence = 1 + secrets.randbelow(0xFFFF_FFFF), 0
        for self._version in (wire.VERSION, wire.ROTARY_VERSION):
            reply = self._ask(Command.HELLO, wire.Hello(self._watchdog_ms, self._version).encode())
            if reply.result != Result.BAD_VERSION:
                break
        else:
            cause = f"speaks protocol version {int.from_bytes(reply.body[:1])}, not 1 or 2."
            raise self._link.fault("wrong_version", cause, "Flash the firmware of this release.")
        identity = self._accepted(wire.Identity.decode, reply)
        replies = (self._ask(Command.AXIS, bytes([n])) for n in range(identity.axes))
        self._name, self._axes = (
            identity.name,
            [self._accepted(wire.Axis.decode, r) for r in replies],
        )
        self._indices = {str(n + 1): n for n in range(identity.axes)}
        self._check_step()
        # Firmware that has ASSUME objects to an empty body. A restart drops a MEMS drive's level.
        knows = self._ask(Command.ASSUME, b"").result == Result.BAD_ARGUMENT
        self._can_assume = knows and all(axis.kind != wire.Kind.MEMS_DRIVE for axis in self._axes)
        faults = self._status().faults
        if faults and not faults & ~_HARMLESS:
            self._clear()

    def _check_step(self) -> None:
        for name, axis in self._infos().items():
            rounding = 0.5 / self._axes[self._indices[name]].step_pm
            if problem := wrong_step(self._settings, name, axis, 1e-5 + rounding):
                remedy = "Correct its table, or the firmware's settings."
                raise self._link.fault("settings_differ", problem, remedy)

    def _clear(self) -> None:
        """Bring the axes to rest, and acknowledge what is latched."""
        braking = max(
            (a.max_speed / a.acceleration for a in self._axes if a.acceleration), default=0
        )
        deadline = time.monotonic() + braking + _SPARE_TIME
        while True:
            late = time.monotonic() > deadline
            status = self._status()
            if not status.moving:
                if not status.faults:
                    return
                result, status = self._command(Command.CLEAR, bytes([status.latch_count]))
                if result == Result.OK:
                    return
                if result == Result.LATCHED:
                    self._raise_latched(status)
            elif not status.faults:
                self._link.write(wire.STOP_FRAME)
            if late:
                raise self._link.fault("not_stopping", "does not come to rest.", "Switch it off.")
            time.sleep(_POLL)

    def _start(self, command: Command, body: bytes) -> None:
        result, status = self._command(command, body)
        if result == Result.OK:
            return
        self._raise_latched(status)
        if result == Result.LATCHED:
            raise self._stopped()
        if result == Result.NOT_HOMED:
            raise self._link.fault("not_homed", "has an axis that is not homed.", "Home it.")
        if result == Result.BUSY:
            raise self._link.fault(
                "still_moving", "is still moving.", "Wait for it.", transient=True
            )
        raise self._confused(f"it refuses {command.name} with result {result}")

    def _status(self) -> wire.Status:
        result, status = self._command(Command.STATUS)
        if result != Result.OK:
            raise self._confused(f"it refuses STATUS with result {result}")
        return status

    def _command(self, command: Command, body: bytes = b"") -> tuple[int, wire.Status]:
        reply = self._ask(command, body)
        status = self._decoded(wire.Status.decode, reply)
        if len(status.positions) != len(self._axes):
            raise self._confused("its status has another number of axes")
        if status.moving and not status.faults and self._stopping:
            self._link.write(wire.STOP_FRAME)  # the line has lost ours
        return reply.result, status

    def _ask(self, command: Command, body: bytes) -> wire.Reply:
        self._sequence = (self._sequence + 1) % wire.SEQUENCES
        request = wire.Request(command, self._session, self._sequence, body)
        frame = request.encode()
        for wait in (share * self._settings.timeout for share in _WAITS):
            # A stop that slips in between this check and the write is latched by the controller.
            if self._stopping and command in (Command.MOVE, Command.HOME):
                raise self._stopped()
            self._link.write(frame)
            if reply := self._await(request, wait):
                break
        else:
            raise self._link.no_reply()
        if reply.result == Result.RESTARTED:
            cause = "has restarted, so its positions are unknown."
            raise self._link.fault("restarted", cause, "Check its power supply, then home.")
        if reply.result == Result.WRONG_SESSION:
            cause = "was taken over by another program."
            raise self._link.fault("port_busy", cause, "Close that program, and connect again.")
        return reply

    def _await(self, request: wire.Request, seconds: float) -> wire.Reply | None:
        """The reply to this very request; None if it is time to ask again."""
        deadline = time.monotonic() + seconds
        while True:
            left = deadline - time.monotonic()
            booted = False
            for packet in self._deframer.feed(self._link.read(max(left, 0.0))):
                try:
                    reply = wire.Reply.decode(packet)
                except wire.DecodeError:
                    continue  # an echo of our own request
                if reply.answers(request):
                    return reply
                booted |= reply.command == Command.BOOT
            if booted or left <= 0:
                return None

    def _accepted(self, decode: Callable[[bytes], T], reply: wire.Reply) -> T:
        if reply.result != Result.OK:
            name = Command(reply.command).name
            raise self._confused(f"it refuses {name} with result {reply.result}")
        return self._decoded(decode, reply)

    def _decoded(self, decode: Callable[[bytes], T], reply: wire.Reply) -> T:
        try:
            return decode(reply.body)
        except wire.DecodeError as error:
            name = Command(reply.command).name
            raise self._confused(f"its reply to {name} is wrong ({str(error)[:-1]})") from None

    def _raise_latched(self, status: wire.Status) -> None:
        if not (faults := status.faults):
            return
        for bit, (kind, cause, remedy) in _FAULTS.items():
            if faults & bit:
                names = ", ".join(str(n + 1) for n in wire.axes_of(status.fault_axes))
                raise self._link.fault(
                    kind, cause.format(axes=names and f" on axis {names}"), remedy
                )
        if faults & ~_HARMLESS:
            cause = f"has latched the unknown fault {faults:#04x}."
            raise self._link.fault("controller_fault", cause, "See its firmware's manual.")
        if faults & Fault.STOPPED and not self._stopping:
            cause = "was stopped by another program."
            raise self._link.fault("stopped", cause, "Find out why before you go on.")
        if faults & Fault.WATCHDOG:
            raise self._link.fault(
                "watchdog",
                "stopped because it heard nothing from this computer for too long.",
                "Check the cable and the computer's load, or raise its option `watchdog`.",
                transient=True,
            )

    def _stopped(self) -> BenchFault:
        return self._link.fault("stopped", "is stopped.", "Recover the bench.", transient=True)

    def _confused(self, how: str) -> BenchFault:
        cause = f"breaks the protocol: {how}."
        return self._link.fault("protocol_error", cause, "Run `fca firmware check` on its port.")


def _watchdog_ms(value: object) -> int:
    milliseconds = units.duration(value) * 1e3
    if not wire.WATCHDOG_MS[0] <= milliseconds <= wire.WATCHDOG_MS[-1]:
        raise ValueError("must be between 50 ms and 60 s")
    return round(milliseconds)


def _step(axis: wire.Axis) -> float:
    return axis.step_pm * (1e-9 * DEGREE if axis.rotary else 1e-12)


def _axis_info(axis: wire.Axis) -> AxisInfo:
    step = _step(axis)
    return AxisInfo(
        minimum=axis.minimum * step,
        maximum=axis.maximum * step,
        resolution=step,
        home=axis.home * step,
        max_speed=axis.max_speed * step,
        acceleration=axis.acceleration * step or float("inf"),
        homing_speed=axis.homing_speed * step,
        rotary=axis.rotary,
        endless=axis.kind == wire.Kind.ENDLESS,
    )


def _notices(bits: int) -> tuple[str, ...]:
    raised = (1 << n for n in range(8) if bits >> n & 1)
    return tuple(_NOTICES.get(Notice(bit), f"notice {bit:#04x} is raised") for bit in raised)
