"""An emulator of a PI controller that speaks GCS 2."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from fca_sim.carriage import Carriage
from fca_sim.clock import Clock
from fca_sim.faults import Faults
from fca_sim.stages.base import Emulator

_TROUBLES = {"stall": 1024, "limit": 216}
_UNITS = {"mm": 1e-3, "um": 1e-6}
_LONGEST_LINE = 1024
_NO_LIMIT = math.radians(1e6)


class _Refused(Exception):
    def __init__(self, code: int) -> None:
        self.code = code


@dataclass
class _Axis:
    carriage: Carriage
    speed: float  # m/s
    servo: bool = False
    referenced: bool = False
    homing: bool = False
    feigning_rest: bool = False
    shift: float = 0.0
    enabled: bool = False  # by EAX or ONL, on the models that need it


class PiEmulator(Emulator):
    """Motor stages with a reference switch at zero, in mm; for MEMS, in um.

    As a variant, it has one more axis and writes numbers with exponents. With its settings
    changed, it counts in the other unit.
    """

    driver = "pi"
    axis_names = ("1", "2", "3", "4", "5", "6")
    model: ClassVar[str] = "C-884"
    lacks: ClassVar[tuple[str, ...]] = ("EAX", "ONL", "TPC?")  # commands that it does not know
    references_under_servo: ClassVar[bool] = True

    def __init__(
        self, carriages: Sequence[Carriage], clock: Clock, faults: Faults, serial: int = 1
    ) -> None:
        super().__init__(carriages, clock, faults, serial)
        self.unit = "um" if self.carriages[0].mechanics.kind == "mems" else "mm"
        self.parameters = True  # False: it knows no SPA?, and so tells no unit
        self.absolute = False  # True: its sensors need no reference, as in most piezo stages
        self._format = ".7f"
        self._axes = {str(n): self._axis(each) for n, each in enumerate(self.carriages, 1)}
        self._error = 0
        self._line = bytearray()

    def settings(self) -> dict[str, Any]:
        table = super().settings()
        options = {"unit": self.unit}
        for step, tolerance in (("step", "tolerance"), ("angle_step", "angle_tolerance")):
            if step in table:
                options[tolerance] = table[step]
        return table | {"options": options}

    def connected(self) -> None:
        if self.faults.fire("stage.variant"):
            self._format = "+.9e"
            self._axes["A"] = self._axis(Carriage(self.carriages[0].mechanics, self.clock))
        if self.faults.fire("stage.settings_changed"):
            self.unit = "um" if self.unit == "mm" else "mm"

    def restart(self) -> None:
        for name, axis in self._axes.items():
            axis.carriage.restart()
            self._axes[name] = self._axis(axis.carriage)
        self._error = 0
        self._line.clear()

    def feed(self, data: bytes) -> bytes:
        sent = []
        for byte in data:
            if byte not in b"\n\x05\x07\x18":
                self._line.append(byte)
                del self._line[_LONGEST_LINE + 1 :]
                continue
            if self.faults.fire("stage.restart"):
                self.restart()
                break
            self._look()
            line = chr(byte)
            if line == "\n":
                line, self._line = self._line.decode("latin-1").strip(), bytearray()
            try:
                if lines := self._execute(line):
                    sent.append(" \n".join(lines) + "\n")
            except _Refused as refusal:
                self._error = refusal.code
        return "".join(sent).encode("latin-1")

    @staticmethod
    def _axis(carriage: Carriage) -> _Axis:
        return _Axis(carriage, carriage.mechanics.max_speed)

    def _look(self) -> None:
        for axis in self._axes.values():
            carriage = axis.carriage
            if axis.homing and not carriage.moving:
                axis.homing, axis.referenced = False, carriage.homed
            if trouble := carriage.trouble:
                self._error, axis.servo = _TROUBLES[trouble], axis.servo and trouble == "limit"
                carriage.clear()

    def _execute(self, line: str) -> list[str]:
        if len(line) > _LONGEST_LINE:
            raise _Refused(3)
        command, *words = line.split(" ")
        command, words = command.upper(), [word for word in words if word]
        axes = self._axes.values()
        if command in self.lacks:
            raise _Refused(2)
        if command in (queries := self._axis_queries()):
            return [f"{name}={queries[command](axis)}" for name, axis in self._chosen(words)]
        match command:
            case "":
                pass
            case "*IDN?":
                maker = "(c)2026 Physik Instrumente (PI) emulator"
                return [f"{maker}, {self.model}, {self.serial:09}, 1.0"]
            case "TPC?":
                return [str(len(axes))]
            case "CSV?":
                return ["2.0"]
            case "SAI?":
                return list(self._axes)
            case "ERR?":
                error, self._error = self._error, 0
                return [str(error)]
            case "SPA?" if self.parameters:
                return self._parameter(words)
            case "\x05":
                return [f"{sum(axis.carriage.moving << n for n, axis in enumerate(axes)):X}"]
            case "\x07":
                return ["\xb0" if any(axis.homing for axis in axes) else "\xb1"]
            case "HLT" | "STP" | "\x18":
                for _, axis in self._chosen(words):
                    (axis.carriage.stop if command == "HLT" else axis.carriage.halt)()
                    axis.feigning_rest = False
                self._error = 10
            case "FRF" | "FNL" if not self.absolute:
                self._reference([axis for _, axis in self._chosen(words)])
            case "EAX" | "ONL" | "SVO" | "VEL" | "MOV" | "MVR":
                self._set(command, self._pairs(words))
            case _:
                raise _Refused(2)
        return []

    def _axis_queries(self) -> dict[str, Callable[[_Axis], object]]:
        show = self._length
        queries: dict[str, Callable[[_Axis], object]] = {
            "POS?": lambda axis: show(axis, axis.carriage.counter + self._shift(axis)),
            "MOV?": lambda axis: show(axis, axis.carriage.target + self._shift(axis)),
            "TMN?": lambda axis: show(axis, _limits(axis)[0]),
            "TMX?": lambda axis: show(axis, _limits(axis)[1]),
            "VEL?": lambda axis: show(axis, axis.speed),
            "ACC?": lambda axis: show(axis, axis.carriage.mechanics.acceleration),
            "SVO?": lambda axis: int(axis.servo),
            "ONT?": lambda axis: int(axis.servo and (axis.feigning_rest or axis.carriage.settled)),
        }
        return queries if self.absolute else queries | {"FRF?": lambda axis: int(axis.referenced)}

    def _shift(self, axis: _Axis) -> float:
        """From the counter to what an absolute sensor reads."""
        carriage = axis.carriage
        if self.absolute and not carriage.moving:
            axis.shift = carriage.position - carriage.counter
        return axis.shift

    def _unit(self, axis: _Axis) -> float:
        return math.radians(1) if axis.carriage.mechanics.rotary else _UNITS[self.unit]

    def _length(self, axis: _Axis, value: float) -> str:
        return format(value / self._unit(axis), self._format)

    def _parameter(self, words: list[str]) -> list[str]:
        if len(words) != 2 or not re.fullmatch(r"0[xX][0-9a-fA-F]+|[1-9]\d*", words[1]):
            raise _Refused(1)
        ((name, axis),), number = self._chosen(words[:1]), int(words[1], 0)
        values = {
            0x16: self._length(axis, 0.0),
            0x50: self._length(axis, axis.carriage.mechanics.homing_speed),
            0x07000601: "DEG" if axis.carriage.mechanics.rotary else self.unit.upper(),
        }
        if number not in values:
            raise _Refused(54)
        return [f"{name} 0X{number:X}={values[number]}"]

    def _chosen(self, names: list[str]) -> list[tuple[str, _Axis]]:
        if not set(names) <= set(self._axes):
            raise _Refused(15)
        return [(name, self._axes[name]) for name in names or self._axes]

    def _pairs(self, words: list[str]) -> list[tuple[_Axis, float]]:
        try:
            values = [float(word) for word in words[1::2]]
        except ValueError:
            raise _Refused(1) from None
        if not words or len(words) % 2 or not all(map(math.isfinite, values)):
            raise _Refused(1)
        return list(zip((axis for _, axis in self._chosen(words[::2])), values, strict=True))

    def _reference(self, axes: list[_Axis]) -> None:
        if not all(axis.servo == self.references_under_servo for axis in axes):
            raise _Refused(5)
        for axis in axes:
            axis.homing, axis.referenced, axis.feigning_rest = True, False, False
            axis.carriage.home()

    def _set(self, command: str, pairs: list[tuple[_Axis, float]]) -> None:
        scaled = [(axis, value * self._unit(axis)) for axis, value in pairs]
        if command in ("EAX", "ONL"):
            for axis, value in pairs:
                axis.enabled = bool(value)
        elif not (all(axis.enabled for axis, _ in pairs) or {"EAX", "ONL"} <= set(self.lacks)):
            raise _Refused(5)
        elif command == "SVO":
            for axis, value in pairs:
                axis.servo = bool(value)
        elif command == "VEL":
            if not all(0 < v <= a.carriage.mechanics.max_speed * 1.0001 for a, v in scaled):
                raise _Refused(8)
            for axis, value in scaled:
                axis.speed = value
        else:
            self._move([(a, value + (command == "MVR") * a.carriage.target) for a, value in scaled])

    def _move(self, orders: list[tuple[_Axis, float]]) -> None:
        if not all(axis.servo and (axis.referenced or self.absolute) for axis, _ in orders):
            raise _Refused(5)
        if not all(_limits(a)[0] <= to <= _limits(a)[1] * (1 + 1e-8) + 1e-10 for a, to in orders):
            raise _Refused(7)
        early, now = self.faults.fire("stage.early_idle"), self.clock.now()
        for axis, target in orders:
            axis.feigning_rest = early
            axis.carriage.move_to(target - self._shift(axis), axis.speed, at=now)
        if self.faults.fire("stage.warning"):
            self._error = 2  # as if it had heard noise on the line


class PiPiezoEmulator(PiEmulator):
    """A piezo controller: absolute sensors, micrometres, and no stop but the abrupt one."""

    model = "E-727"
    references_under_servo = False
    lacks: ClassVar[tuple[str, ...]] = (*PiEmulator.lacks, "HLT", "ACC?")

    def __init__(
        self, carriages: Sequence[Carriage], clock: Clock, faults: Faults, serial: int = 1
    ) -> None:
        super().__init__(carriages, clock, faults, serial)
        self.absolute, self.unit = True, "um"


def _limits(axis: _Axis) -> tuple[float, float]:
    mechanics = axis.carriage.mechanics
    return (-_NO_LIMIT, _NO_LIMIT) if mechanics.endless else (0.0, mechanics.travel)
