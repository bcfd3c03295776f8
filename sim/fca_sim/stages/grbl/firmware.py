"""GRBL's serial protocol: lines, real-time bytes, states and alarms."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, ClassVar

from fca_sim.carriage import Carriage
from fca_sim.clock import Clock
from fca_sim.faults import Faults
from fca_sim.stages.base import Emulator
from fca_sim.stages.grbl import gcode
from fca_sim.stages.grbl.gcode import Block, GcodeError, Modes, Vector
from fca_sim.stages.grbl.motion import Motion
from fca_sim.stages.grbl.texts import Texts, bench_settings

Task = Iterator[None]  # yields while it has to wait

_ALARM_PAUSE = 0.5  # s
_RESET, _REPORT, _HOLD, _RESUME, _CANCEL_JOG = b"\x18?!~\x85"


class GrblEmulator(Emulator):
    """It starts as a lab would set it up: homing, limits and holding current on.

    As a variant, it reports work coordinates in inches. With its settings changed, it counts
    twice as many steps to the millimetre.
    """

    driver = "grbl"
    axis_names: tuple[str, ...] = ("X", "Y", "Z")
    pulls_off = True
    sign = -1
    senses_stall = False
    banner: ClassVar[str] = "Grbl 1.1h ['$' for help]"
    slots: ClassVar[int] = 15
    receive_buffer: ClassVar[int] = 128
    longest_line: ClassVar[int] = 79
    digits: ClassVar[int] = 8  # that count in a number
    ends_jogs: ClassVar[frozenset[int]] = frozenset({_HOLD, _CANCEL_JOG})
    acknowledges_aborted: ClassVar[bool] = True

    def __init__(
        self, carriages: Sequence[Carriage], clock: Clock, faults: Faults, serial: int = 1
    ) -> None:
        super().__init__(carriages, clock, faults, serial)
        mechanics = self.carriages[0].mechanics
        spare = [
            Carriage(mechanics, clock, start=mechanics.pull_off or mechanics.step) for _ in range(3)
        ]
        self.axes = [*self.carriages, *spare[len(self.carriages) :]]
        self.letters = "XYZABC"[: len(self.axes)]
        self.stored = bench_settings(self.axes)  # the numbered settings
        self.work_offset: Vector = [0.0] * len(self.axes)  # G54
        self.startup_lines = ["", ""]
        self.label = f"EMULATOR{serial}" if serial else ""  # a stock board has none
        self.modes = Modes()
        self.resets_on_open = False  # as an Arduino does
        self.motion = Motion(self.axes, clock, self.stored)
        self.texts = Texts(self.stored)
        self._out: list[str] = []
        self.restart()
        self._out.clear()  # nobody was listening

    def settings(self) -> dict[str, Any]:
        options = {"poll": "0 s", "lift_soft_limits": bool(self.stored[20])}
        return super().settings() | {"options": options}

    @property
    def busy(self) -> bool:
        return bool(self._task or self.motion.queue) and not (self._blocked or self.motion.held)

    @property
    def reports_while_homing(self) -> bool:
        return False

    def connected(self) -> None:
        if self.faults.fire("stage.variant"):
            self._vary()
        if self.faults.fire("stage.settings_changed"):
            self.stored[100] *= 2
        if self.resets_on_open:
            self.restart()

    def restart(self) -> None:
        for carriage in self.axes:
            carriage.restart()
        self.state = "Alarm" if self._locks_at_start() else "Idle"
        self._begin()

    def feed(self, data: bytes) -> bytes:
        self._advance()
        if data and self.faults.fire("stage.restart"):
            self.restart()
            data = b""
        signals = set()
        for byte in data:
            if byte in (_RESET, _REPORT, _HOLD, _RESUME) or byte > 0x7F:
                signals.add(byte)
                continue
            if len(self._received) == self.receive_buffer:
                self._advance()
            if len(self._received) < self.receive_buffer:  # else it vanishes
                self._received.append(byte)
        self._heed(signals)  # these overtake the lines that came with them
        self._advance()
        sent, self._out = self._out, []
        return "".join(f"{line}\r\n" for line in sent).encode("ascii", "replace")

    def _vary(self) -> None:
        self.stored[10], self.stored[13] = 2, 1
        self.work_offset[:2] = [-3.0, 1.5]
        self.modes = replace(self.modes, motion=1, units=20, distance=91)

    def _locks_at_start(self) -> bool:
        return bool(self.stored[22])

    def _begin(self) -> None:
        """What follows every reset."""
        self.motion.drop()
        self.modes = Modes()
        self._shift: Vector = [0.0] * len(self.axes)  # G92
        self._planned = self.motion.position
        self._received, self._line = bytearray(), ""
        self._task: Task | None = None
        self._in_line = self._blocked = self._resetting = self._wants_report = False
        self._feigning_rest = False
        self._deaf_until = 0.0  # the end of the pause after a limit alarm; 0 outside it
        self.texts.offset_changed()
        self._out += ["", self.banner]
        if self.stored[21] and self._pins():
            self.state = "Alarm"
            self._out.append("[MSG:Check Limits]")
        if self.state == "Alarm":
            self._out.append("[MSG:'$H'|'$X' to unlock]")
        else:
            self.state = "Idle"

    def _heed(self, signals: set[int]) -> None:
        if _RESET in signals and not (self._resetting or self._deaf_until):
            alarm = 6 if self.state == "Home" else 3 if self.motion.moving else None
            self._task = self._abort(alarm)
            self._resetting, self._blocked = True, False
        if self._resetting or self._blocked:
            return
        self._wants_report |= _REPORT in signals
        if self.state != "Home" or self.reports_while_homing:
            self._report()
        if self.state == "Jog" and signals & self.ends_jogs:
            self.motion.hold()
        elif _HOLD in signals and self.state in ("Idle", "Run"):
            self.state = "Hold"
            self.motion.hold()
        elif _RESUME in signals and self.state == "Hold" and not self.motion.moving:
            self.state, self.motion.held = "Run", False

    def _advance(self) -> None:
        while True:
            self._follow_motion()
            if self._blocked or (self.motion.held and not self._resetting):
                return
            self._task = task = self._task or self._next_line()
            if task is None or next(task, True) is None:
                return self._follow_motion()
            if self._task is task:
                self._task = None

    def _follow_motion(self) -> None:
        motion = self.motion
        for carriage in self.axes:
            carriage.senses_stall, carriage.senses_limit = self.senses_stall, bool(self.stored[21])
        motion.advance()
        if self._deaf_until and self.clock.now() >= self._deaf_until:
            self._deaf_until = 0.0
            self._out.append("[MSG:Reset to continue]")
        if any(carriage.trouble for carriage in self.axes):
            self._block(1)
        elif self.state == "Jog" and motion.held and not motion.moving:
            motion.drop()
            self._planned = motion.position
        if self.state in ("Run", "Jog") and not motion.queue:
            self.state, self._feigning_rest = "Idle", False

    def _block(self, alarm: int) -> None:
        """From here on it heeds nothing but a reset, and forgets one that comes in the pause."""
        self.motion.drop()
        self.state, self._blocked = "Alarm", True
        self._deaf_until = self.clock.now() + _ALARM_PAUSE
        self._out.append(f"ALARM:{alarm}")

    def _abort(self, alarm: int | None) -> Task:
        self._resetting = True
        self.motion.drop()
        if alarm:
            self.state = "Alarm"
            self._out.append(f"ALARM:{alarm}")
            yield from self._wait(_ALARM_PAUSE)
        if self._in_line and self.acknowledges_aborted:
            self._out.append("ok")
        self._begin()

    def _wait(self, seconds: float) -> Task:
        end = self.clock.now() + seconds
        while self.clock.now() < end:
            yield

    def _next_line(self) -> Task | None:
        while self._received:
            if (character := chr(self._received.pop(0))) in "\r\n":
                if character == "\r":
                    self._after_return()
                line, self._line = gcode.tidy(self._line), ""
                return self._serve(line)
            self._line = (self._line + character)[:1000]
        return None

    def _after_return(self) -> None:
        """Stock GRBL takes a line feed that follows for one more line."""

    def _serve(self, line: str) -> Task:
        self._in_line = True
        try:
            if len(line) > self.longest_line:
                raise GcodeError(11)
            yield from self._execute(line)
            answer = "ok"
        except GcodeError as refusal:
            answer = f"error:{refusal.number}"
        if self._in_line:  # else a reset has answered it
            self._in_line = False
            self._out.append(answer)

    def _execute(self, line: str) -> Task:
        if line.startswith("$J="):
            self._require("Idle", "Jog")
            yield from self._move(
                gcode.parse(line[3:], self.modes, self.letters, True, self.digits), "Jog"
            )
        elif line.startswith("$H"):
            yield from self._home(line[2:])
        elif line.startswith("$"):
            self._system(line[1:])
        elif line and self.state in ("Alarm", "Jog"):
            raise GcodeError(9)
        elif line:
            yield from self._run(gcode.parse(line, self.modes, self.letters, False, self.digits))

    def _require(self, *states: str) -> None:
        if self.state not in states:
            raise GcodeError(8)

    def _system(self, command: str) -> None:
        if command == "X":
            if self.state == "Alarm":
                self.state = "Idle"
                self._out.append("[MSG:Caution: Unlocked]")
            return
        if command not in ("", "G"):
            self._require("Idle", "Alarm")
        texts = self.texts
        if command in texts.LISTS:
            shown = (self.modes, self.work_offset, self._shift, self.startup_lines)
            self._out += self._build_info() if command == "I" else texts.listing(command, *shown)
        elif match := re.fullmatch(r"N([01])=(.*)", command):
            self.startup_lines[int(match[1])] = match[2]
        elif command.startswith("I="):
            self.label = command[2:]
        else:
            texts.store(command)

    def _build_info(self) -> list[str]:
        return [f"[VER:1.1h.20190830:{self.label}]", "[OPT:V,15,128]"]

    def _run(self, block: Block) -> Task:
        self.modes = block.modes
        while block.once in (4, 10, 92) and self.motion.queue:
            yield
        yield from self._wait(block.dwell)
        if block.once in (10, 92):
            for k, value in block.axes.items():
                if block.once == 10:
                    self.work_offset[k] = value
                else:
                    self._shift[k] = self._planned[k] - self.work_offset[k] - value
            self.texts.offset_changed()
        elif block.once in (28, 30):  # the stored places are machine zero until they are set
            zero = dict.fromkeys(block.axes or range(len(self.axes)), 0.0)
            yield from self._move(Block(Modes(), 53, axes=zero), "Run")
        elif block.axes:
            yield from self._move(block, "Run")

    def _move(self, block: Block, state: str) -> Task:
        relative = self._planned if block.modes.distance == 91 else self._offset()
        target = list(self._planned)
        for k, value in block.axes.items():
            target[k] = value + (0.0 if block.once == 53 else relative[k])
        if self.stored[20] and any(
            self._has_soft_limits(k) and not -self.stored[130 + k] - 1e-9 <= value <= 0
            for k, value in enumerate(target)
        ):
            if state == "Jog":
                target = self._jog_beyond_limits(target)
            else:
                yield from self._soft_limit_alarm()
        while len(self.motion.queue) >= self.slots:
            yield
        self._planned, self.state = target, state
        self.motion.queue.append((target, block.modes.feed if block.modes.motion else math.inf))
        self._feigning_rest = self.faults.fire("stage.early_idle")
        if self.faults.fire("stage.warning"):
            self._out.append("[MSG:WARN: Driver temperature high]")

    def _has_soft_limits(self, k: int) -> bool:
        return True

    def _jog_beyond_limits(self, target: Vector) -> Vector:
        raise GcodeError(15)

    def _soft_limit_alarm(self) -> Task:
        for carriage in self.axes:
            carriage.stop()
        while self.motion.moving:
            self.motion.queue.clear()
            yield
        self._block(2)
        yield

    def _homing_cycles(self, letters: str) -> list[list[int]]:
        if letters:
            raise GcodeError(3)
        return [[2], [k for k in range(len(self.axes)) if k != 2]]

    def _home(self, letters: str) -> Task:
        self._require("Idle", "Alarm")
        if not self.stored[22]:
            raise GcodeError(5)
        cycles, self.state = self._homing_cycles(letters), "Home"
        for cycle in cycles:
            found = True
            for k in cycle:
                carriage, scale = self.axes[k], self.motion.scale(k)
                search, speed = 1.5 * self.stored[130 + k] / scale, self.stored[25] / 60 / scale
                if carriage.from_switch <= search:
                    carriage.home(speed)
                else:
                    carriage.move_to(carriage.counter - search, speed)
                    found = False
            while self.motion.moving:
                yield
            if not found:
                yield from self._abort(9)
                return
            yield from self._wait(4e-3 * self.stored[26])  # it rests after each touch and retreat
        self._report()
        self._planned = self.motion.position
        self.state = self._after_homing()

    def _after_homing(self) -> str:
        return "Idle"

    def _offset(self) -> Vector:
        return [a + b for a, b in zip(self.work_offset, self._shift, strict=True)]

    def _pins(self) -> str:
        pressed = (
            (c.from_switch < c.mechanics.step / 2) != bool(self.stored[5]) for c in self.axes
        )
        return "".join(letter for letter, on in zip(self.letters, pressed, strict=True) if on)

    def _report(self) -> None:
        if not self._wants_report:
            return
        self._wants_report, motion = False, self.motion
        state = f"Hold:{motion.moving:d}" if self.state == "Hold" else self.state
        if self._feigning_rest and not motion.held:
            state = "Idle"
        free = self.slots - len(motion.queue), self.receive_buffer - len(self._received)
        self._out.append(
            self.texts.report(
                state, motion.position, self._offset(), free, motion.feed, self._pins()
            )
        )
