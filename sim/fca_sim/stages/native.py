"""An emulator of a controller that speaks firmware_protocol/PROTOCOL.md."""

import math
import time
from collections.abc import Callable, Mapping, Sequence

import fca_protocol as wire
from fca_protocol import Command, Fault, Kind, Notice, Result
from fca_sim.carriage import Carriage
from fca_sim.clock import Clock
from fca_sim.faults import Faults
from fca_sim.stages.base import Emulator

_TROUBLES = {"stall": Fault.STALL, "limit": Fault.LIMIT}
_TURNS = 10  # that an endless axis counts either way
_LARGEST = 0x7FFF_FFFF  # fits every 32-bit field


class NativeEmulator(Emulator):
    """As a variant, it has eight axes. With its settings changed, its steps are twice as long."""

    driver = "native"
    axis_names = ("1", "2", "3", "4", "5", "6")

    def __init__(
        self, carriages: Sequence[Carriage], clock: Clock, faults: Faults, serial: int = 1
    ) -> None:
        super().__init__(carriages, clock, faults, serial)
        self.name = f"fca-emulator {serial}"
        # The host polls in real time, however fast the carriages' time runs.
        self.watchdog_clock: Callable[[], float] = time.monotonic
        self._axes = list(self.carriages)
        self._step_factor = 1
        rotary = any(carriage.mechanics.rotary for carriage in self.carriages)
        self._version = wire.ROTARY_VERSION if rotary else wire.VERSION
        self._boot()

    def connected(self) -> None:
        if self.faults.fire("stage.variant"):
            spare = range(wire.MAX_AXES - len(self._axes))
            self._axes += [Carriage(self._axes[0].mechanics, self.clock) for _ in spare]
        if self.faults.fire("stage.settings_changed"):
            self._step_factor = 2

    def feed(self, data: bytes) -> bytes:
        if self._in_motion:
            self._watch()
        sent = self._announcement()
        for packet in self._deframer.feed(data) if data else ():
            try:
                request = wire.Request.decode(packet)
            except wire.DecodeError:
                continue
            if self.faults.fire("stage.restart"):
                self.restart()
                return sent + self._announcement()
            sent += self._answer(request)
        return sent

    def restart(self) -> None:
        """Lose power for a moment."""
        for carriage in self._axes:
            carriage.restart()
        self._boot()

    def _boot(self) -> None:
        self._deframer = wire.Deframer()
        self._announced = self._in_motion = False
        self._session = 0
        self._last = wire.Request(Command.BOOT, 0, 0)
        self._last_result = Result.OK
        self._watchdog = self._heard = 0.0
        self._latched = self._fault_axes = self._latch_count = self._notices = 0
        self._assumed = 0  # mask
        self._feigning_rest = False

    def _announcement(self) -> bytes:
        if self._announced:
            return b""
        self._announced = True
        return wire.Reply(Command.BOOT, 0, 0, Result.RESTARTED, self._status()).encode()

    def _watch(self) -> None:
        moving = self._look()
        self._in_motion = bool(moving)
        if moving and self.watchdog_clock() - self._heard > self._watchdog:
            self._latch(Fault.WATCHDOG)

    def _look(self) -> int:
        """The mask of moving axes, after latching what has ended the motion of the others."""
        moving = 0
        for n, carriage in enumerate(self._axes):
            if carriage.moving:
                moving |= 1 << n
            elif trouble := carriage.trouble:
                self._fault_axes |= 1 << n
                self._assumed &= ~(1 << n)
                self._latch(_TROUBLES[trouble])
        return moving

    def _latch(self, fault: Fault) -> None:
        if fault == Fault.STOPPED or not self._latched & fault:
            self._latched |= int(fault)
            self._latch_count = (self._latch_count + 1) % 256
            self._feigning_rest = False
            for carriage in self._axes:
                carriage.stop()

    def _homed(self) -> int:
        return self._assumed | wire.mask_of(n for n, axis in enumerate(self._axes) if axis.homed)

    def _status(self) -> bytes:
        moving = self._look()
        homed = self._homed()  # first, or one that arrives now is homed at its earlier position
        return wire.Status(
            self._latched,
            self._fault_axes,
            self._latch_count,
            self._notices,
            0 if self._feigning_rest else moving,
            homed,
            self._deframer.rejected % 256,
            tuple(round(carriage.counter / self._step(carriage)) for carriage in self._axes),
        ).encode()

    def _step(self, carriage: Carriage) -> float:
        return carriage.mechanics.step * self._step_factor

    def _describe(self, carriage: Carriage) -> wire.Axis:
        mechanics, step = carriage.mechanics, self._step(carriage)

        def steps(length: float) -> int:
            return max(1, int(min(length / step + 1e-6, _LARGEST)))

        kind = Kind.MEMS_DRIVE if mechanics.kind == "mems" else Kind.STEPPER
        if mechanics.rotary:
            kind = Kind.ENDLESS if mechanics.endless else Kind.ROTARY
        end = steps(_TURNS * math.tau if mechanics.endless else mechanics.travel)
        return wire.Axis(
            kind,
            round(math.degrees(step) * 1e9 if mechanics.rotary else step * 1e12),
            -end if mechanics.endless else 0,
            end,
            round(mechanics.pull_off / step),
            steps(mechanics.max_speed),
            steps(mechanics.acceleration),
            steps(mechanics.homing_speed),
        )

    def _answer(self, request: wire.Request) -> bytes:
        command = request.command
        if command == Command.STOP:
            self._latch(Fault.STOPPED)
            result = Result.OK
        elif command == Command.HELLO:
            result = self._hello(request)
        else:
            result = self._in_session(request)
        if command == Command.HELLO and result != Result.BAD_ARGUMENT:
            body = wire.Identity(len(self._axes), self.name, self._version).encode()
        elif command == Command.AXIS and result == Result.OK:
            body = self._describe(self._axes[request.body[0]]).encode()
        else:
            body = self._status()
        return wire.Reply(command, request.session, request.sequence, result, body).encode()

    def _hello(self, request: wire.Request) -> Result:
        if request.body and request.body[0] != self._version:
            return Result.BAD_VERSION
        try:
            hello = wire.Hello.decode(request.body)
        except wire.DecodeError:
            return Result.BAD_ARGUMENT
        if not request.session or hello.watchdog_ms not in wire.WATCHDOG_MS:
            return Result.BAD_ARGUMENT
        if request.session != self._session:
            self._session, self._last, self._assumed = request.session, request, 0
            self._watchdog, self._heard = hello.watchdog_ms / 1e3, self.watchdog_clock()
            if self._look():
                self._latch(Fault.STOPPED)
        return Result.OK

    def _in_session(self, request: wire.Request) -> Result:
        if not self._session:
            return Result.RESTARTED
        if request.session != self._session:
            return Result.WRONG_SESSION
        self._heard = self.watchdog_clock()
        if request == self._last:
            return self._last_result
        if not 0 < (request.sequence - self._last.sequence) % wire.SEQUENCES < wire.SEQUENCES // 2:
            return Result.STALE
        self._last = request
        try:
            self._last_result = self._execute(request.command, request.body)
        except wire.DecodeError:
            self._last_result = Result.BAD_ARGUMENT
        return self._last_result

    def _execute(self, command: int, body: bytes) -> Result:
        if command == Command.STATUS:
            return Result.BAD_ARGUMENT if body else Result.OK
        if command == Command.MOVE:
            return self._move(wire.Move.decode(body))
        if command == Command.ASSUME:
            return self._assume(wire.Assume.decode(body).positions)
        if command not in (Command.AXIS, Command.HOME, Command.CLEAR):
            return Result.UNKNOWN_COMMAND
        if len(body) != 1:
            return Result.BAD_ARGUMENT
        if command == Command.AXIS:
            return Result.OK if body[0] < len(self._axes) else Result.BAD_ARGUMENT
        return self._home(body[0]) if command == Command.HOME else self._clear(body[0])

    def _may_start(self, mask: int) -> Result:
        if not 0 < mask < 1 << len(self._axes):
            return Result.BAD_ARGUMENT
        moving = self._look()
        return Result.LATCHED if self._latched else Result.BUSY if moving & mask else Result.OK

    def _home(self, mask: int) -> Result:
        if refusal := self._may_start(mask):
            return refusal
        self._in_motion, self._feigning_rest = True, False
        self._assumed &= ~mask
        now = self.clock.now()
        for n in wire.axes_of(mask):
            self._axes[n].home(at=now)
        return Result.OK

    def _in_travel(self, n: int, position: int) -> bool:
        axis = self._describe(self._axes[n])
        return axis.minimum <= position <= axis.maximum

    def _assume(self, positions: Mapping[int, int]) -> Result:
        if any(c.mechanics.kind == "mems" for n, c in enumerate(self._axes) if n in positions):
            return Result.BAD_ARGUMENT
        if refusal := self._may_start(mask := wire.mask_of(positions)):
            return refusal
        if not all(self._in_travel(n, position) for n, position in positions.items()):
            return Result.OUT_OF_RANGE
        for n, position in positions.items():
            self._axes[n].restart()  # which makes it forget that it was homed
            self._axes[n].set_counter(position * self._step(self._axes[n]))
        self._assumed |= mask
        return Result.OK

    def _move(self, move: wire.Move) -> Result:
        if not all(speed for _, speed in move.targets.values()):
            return Result.BAD_ARGUMENT
        if refusal := self._may_start(wire.mask_of(move.targets)):
            return refusal
        orders = [(self._axes[n], target, speed) for n, (target, speed) in move.targets.items()]
        if wire.mask_of(move.targets) & ~self._homed():
            return Result.NOT_HOMED
        if not all(self._in_travel(n, target) for n, (target, _) in move.targets.items()):
            return Result.OUT_OF_RANGE
        self._in_motion, self._feigning_rest = True, self.faults.fire("stage.early_idle")
        self._notices = Notice.HOT if self.faults.fire("stage.warning") else 0
        now = self.clock.now()
        for carriage, target, speed in orders:
            carriage.move_to(target * self._step(carriage), speed * self._step(carriage), at=now)
        return Result.OK

    def _clear(self, latch_count: int) -> Result:
        if self._look():
            return Result.BUSY
        if latch_count != self._latch_count:
            return Result.STALE
        self._latched = self._fault_axes = 0
        for carriage in self._axes:
            carriage.clear()
        return Result.OK
