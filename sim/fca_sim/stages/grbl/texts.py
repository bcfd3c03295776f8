"""GRBL's numbered settings, and the lines that it prints from them."""

import math
import re
from collections.abc import Sequence

from fca_sim.carriage import Carriage
from fca_sim.stages.grbl.gcode import GcodeError, Modes, Vector

_GENERAL = {
    **{0: 10, 1: 255, 2: 0, 3: 0, 4: 0, 5: 0, 6: 0, 10: 1, 11: 0.01, 12: 0.002, 13: 0},
    **{20: 1, 21: 1, 22: 1, 23: 0, 24: 25, 25: 0, 26: 250, 27: 0, 30: 1000, 31: 0, 32: 0},
}
_HELP = "[HLP:$$ $# $G $I $N $x=val $Nx=line $J=line $SLP $C $X $H ~ ! ? ctrl-x]"


def bench_settings(axes: Sequence[Carriage]) -> dict[int, float]:
    """Settings that describe these carriages truly."""
    settings: dict[int, float] = dict(_GENERAL)
    for k, axis in enumerate(carriage.mechanics for carriage in axes):
        unit = math.radians(1) if axis.rotary else 1e-3
        settings[25], settings[27] = axis.homing_speed * 60 / unit, axis.pull_off / unit
        settings[100 + k], settings[110 + k] = unit / axis.step, axis.max_speed * 60 / unit
        settings[120 + k] = axis.acceleration / unit
        settings[130 + k] = round(axis.travel / unit, 3)
        if axis.endless:
            settings[20] = settings[21] = 0
    return settings


class Texts:
    LISTS = ("", "$", "#", "G", "I", "N")  # what may follow $ to have something printed

    def __init__(self, settings: dict[int, float]) -> None:
        self._settings = settings
        self.decimals = 3  # of millimetres; some builds for lasers print 2
        self.extra = ""  # fields that follow the overrides
        self._until_offset = self._until_overrides = 0  # reports

    def offset_changed(self) -> None:
        self._until_offset = 0

    def store(self, command: str) -> None:
        if not re.match(r"\d", command):
            raise GcodeError(2)
        match = re.fullmatch(r"(\d+)=(-?[\d.]+)", command)
        if not match or int(match[1]) not in self._settings or match[2].count(".") > 1:
            raise GcodeError(3)
        number, value = int(match[1]), float(match[2].rstrip(".") or 0)
        if value < 0 or (value == 0 and (100 <= number < 130 or number == 25)):
            raise GcodeError(4)
        if number == 20 and value and not self._settings[22]:
            raise GcodeError(10)
        self._settings[number] = value
        if number == 13:
            self.offset_changed()

    def setting(self, number: int) -> str:
        decimals = 3 if number in (11, 12, 24, 25, 27) or 100 <= number < 200 else 0
        return f"${number}={self._settings[number]:.{decimals}f}"

    def listing(
        self, command: str, modes: Modes, offset: Vector, shift: Vector, startup: list[str]
    ) -> list[str]:
        zero = self._lengths([0.0] * len(offset))
        if command == "$":
            return [self.setting(number) for number in sorted(self._settings)]
        if command == "G":
            words = f"G{modes.motion} G54 G17 G{modes.units} G{modes.distance} G94 M5 M9 T0"
            return [f"[GC:{words} F{self._rate(modes.feed)} S{modes.spindle_speed:.0f}]"]
        if command == "N":
            return [f"$N{n}={line}" for n, line in enumerate(startup)]
        if command == "#":
            return [
                f"[G54:{self._lengths(offset)}]",
                *(f"[G{n}:{zero}]" for n in (55, 56, 57, 58, 59, 28, 30)),
                f"[G92:{self._lengths(shift)}]",
                f"[TLO:{self._lengths([0.0])}]",
                f"[PRB:{zero}:0]",
            ]
        return [_HELP]

    def report(
        self,
        state: str,
        position: Vector,
        offset: Vector,
        free: tuple[int, int],
        feed: float,
        pins: str,
    ) -> str:
        mask, at_rest = int(self._settings[10]), state in ("Idle", "Alarm")
        work = [machine - shift for machine, shift in zip(position, offset, strict=True)]
        fields = [
            state,
            f"MPos:{self._lengths(position)}" if mask & 1 else f"WPos:{self._lengths(work)}",
            "Bf:{},{}".format(*free) if mask & 2 else "",
            f"FS:{self._rate(feed)},0",
            pins and f"Pn:{pins}",
        ]
        self._until_offset -= 1
        self._until_overrides -= 1
        if self._until_offset < 0:
            self._until_offset = 9 if at_rest else 29
            fields.append(f"WCO:{self._lengths(offset)}")
        elif self._until_overrides < 0:
            self._until_overrides = 9 if at_rest else 19
            fields.append(f"Ov:100,100,100{self.extra}")
        return f"<{'|'.join(filter(None, fields))}>"

    def _lengths(self, values: Vector) -> str:
        if self._settings[13]:
            return ",".join(f"{value / 25.4:z.4f}" for value in values)
        return ",".join(f"{value:z.{self.decimals}f}" for value in values)

    def _rate(self, feed: float) -> str:
        return f"{feed / 25.4:.1f}" if self._settings[13] else f"{feed:.0f}"
