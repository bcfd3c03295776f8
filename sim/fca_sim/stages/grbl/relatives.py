"""How grblHAL and FluidNC differ from GRBL. Both carry up to three couplers here."""

import re
from collections.abc import Sequence

from fca_sim.carriage import Carriage
from fca_sim.clock import Clock
from fca_sim.faults import Faults
from fca_sim.stages.grbl.firmware import GrblEmulator, Task
from fca_sim.stages.grbl.gcode import Block, GcodeError, Vector

_CANCEL_JOG, _FULL_REPORT = 0x85, 0x87
_REPORT_WHILE_HOMING = 1 << 12  # in $10


class _Relative(GrblEmulator):
    """As a variant, it reports work coordinates."""

    axis_names = ("X", "Y", "Z", "A", "B", "C")
    longest_line = 255
    acknowledges_aborted = False

    def _vary(self) -> None:
        super()._vary()
        self.stored[13] = 0

    def _after_return(self) -> None:
        if self._received.startswith(b"\n"):
            del self._received[0]

    def _homing_cycles(self, letters: str) -> list[list[int]]:
        if len(letters) == 1 and letters in self.letters:
            return [[self.letters.index(letters)]]
        return super()._homing_cycles(letters)

    def _all_homed(self) -> bool:
        return all(carriage.homed for carriage in self.carriages)

    def _after_homing(self) -> str:
        return "Idle" if self._all_homed() else "Alarm"


class GrblHalEmulator(_Relative):
    """With $22=7: it homes single axes, and cannot be unlocked until all are homed.

    It ignores a feed hold during a jog, and stores each G92 offset unless $384=1.
    """

    driver = "grblhal"
    banner = "GrblHAL 1.1f ['$' or '$HELP' for help]"
    slots = 100
    receive_buffer = 1023
    digits = 99  # leading zeros do not count
    ends_jogs = frozenset({_CANCEL_JOG})

    def __init__(
        self, carriages: Sequence[Carriage], clock: Clock, faults: Faults, serial: int = 1
    ) -> None:
        super().__init__(carriages, clock, faults, serial)
        self.stored |= {10: 511 | _REPORT_WHILE_HOMING, 22: 7, 384: 1}
        self.texts.extra = "|A:|TLR:0"
        self.offsets_stored = 0  # each wears its flash memory

    @property
    def reports_while_homing(self) -> bool:
        return bool(int(self.stored[10]) & _REPORT_WHILE_HOMING)

    def _has_soft_limits(self, k: int) -> bool:
        return self.axes[k].homed

    def _run(self, block: Block) -> Task:
        self.offsets_stored += block.once == 92 and not self.stored[384]
        return super()._run(block)

    def _begin(self) -> None:
        super()._begin()
        self._last_error = 0
        if self._locks_at_start() and not self._all_homed():
            self.state = "Alarm"
            self._out.append("ALARM:11")

    def _locks_at_start(self) -> bool:
        return int(self.stored[22]) & 5 == 5 or self.stored[22] == 1

    def _heed(self, signals: set[int]) -> None:
        if _CANCEL_JOG in signals:
            self._received, self._line, self._last_error = bytearray(), "", 0
        if _FULL_REPORT in signals:
            self.texts.offset_changed()
            signals = signals | {ord("?")}
        super()._heed(signals)

    def _execute(self, line: str) -> Task:
        if self._last_error and line and not line.startswith("$"):
            raise GcodeError(self._last_error)
        self._last_error = 0
        try:
            yield from super()._execute(line)
        except GcodeError as refusal:
            self._last_error = refusal.number
            raise

    def _system(self, command: str) -> None:
        if command == "X" and self._locks_at_start() and not self._all_homed():
            raise GcodeError(46)
        if command.isdigit() and int(command) in self.stored:
            self._out.append(self.texts.setting(int(command)))
        else:
            super()._system(command)

    def _build_info(self) -> list[str]:
        count = len(self.letters)
        return [
            f"[VER:1.1f.20260817:{self.label}]",
            f"[OPT:VNML+,100,1024,{count},0]",
            f"[AXS:{count}:{self.letters}]",
            "[NEWOPT:ENUMS,RT+,TC,SED]",
            "[FIRMWARE:grblHAL]",
            "[SIGNALS:D]",
            "[NVS STORAGE:*EEPROM]",
            "[DRIVER:Simulator]",
            "[DRIVER VERSION:260324]",
        ]


class FluidNcEmulator(_Relative):
    """Its axes are described by the items of its configuration file, not by numbered settings."""

    driver = "fluidnc"
    banner = "Grbl 3.9 [FluidNC v3.9.0 (noradio) '$' for help]"
    receive_buffer = 256

    @property
    def reports_while_homing(self) -> bool:
        return True

    def _jog_beyond_limits(self, target: Vector) -> Vector:
        return [min(max(to, -self.stored[130 + k]), 0.0) for k, to in enumerate(target)]

    def _homing_cycles(self, letters: str) -> list[list[int]]:
        if letters.startswith("=") and set(letters[1:]) <= set(self.letters):
            return [sorted({self.letters.index(letter) for letter in letters[1:]})]
        return super()._homing_cycles(letters)

    def _system(self, command: str) -> None:
        if command == "$":
            self._out += [self.texts.setting(number) for number in (10, 20, 21, 22, 23)]
        elif match := re.fullmatch(r"/MACROS/STARTUP_LINE([01])", command):
            self._out.append(f"${command.lower()}={self.startup_lines[int(match[1])]}")
        elif match := re.fullmatch(rf"/AXES/([{self.letters}])/(.*)", command):
            items = self._items(self.letters.index(match[1]))
            if (key := match[2].lower()) not in items:
                raise GcodeError(3)
            self._out.append(f"${command.lower()}={items[key]}")
        else:
            super()._system(command)

    def _items(self, k: int) -> dict[str, str]:
        stored = self.stored
        numbers = {
            "steps_per_mm": stored[100 + k],
            "max_rate_mm_per_min": stored[110 + k],
            "acceleration_mm_per_sec2": stored[120 + k],
            "max_travel_mm": stored[130 + k] - stored[27],
            "homing/mpos_mm": -stored[27],
            "homing/seek_mm_per_min": stored[25],
        }
        items = {key: f"{value:.3f}" for key, value in numbers.items()}
        flags = {"homing/positive_direction": 1, "soft_limits": stored[20]}
        flags["motor0/hard_limits"] = stored[21]
        return items | {key: str(bool(value)).lower() for key, value in flags.items()}

    def _build_info(self) -> list[str]:
        return [
            f"[VER:3.9 FluidNC v3.9.0:{self.label}]",
            "[OPT:PHS]",
            "[MSG: Machine: Emulator]",
        ]
