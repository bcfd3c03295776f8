"""Starts a move so that no lost or changed character can send it elsewhere.

GRBL has no checksum and does not echo a target. So the target is first made the origin of the work
frame with G92, which moves nothing and shows in the next report. The jog then goes to zero on every
axis, and a zero that loses a character is still zero.
"""

import math
from collections.abc import Callable, Mapping

from fca_hw.drivers.stages.grbl import messages
from fca_hw.drivers.stages.grbl.dialogue import Dialogue
from fca_hw.drivers.stages.grbl.machine import Machine
from fca_hw.drivers.stages.grbl.readout import Readout
from fca_hw.drivers.stages.link import Link

# GRBL reads eight digits, so a changed one here is ignored or worth 10 m, which soft limits refuse.
_GUARDED_ZERO = "0" * 12
_ZERO = ".0"  # where nothing would refuse it, a changed digit is worth least so
_LONGEST_LINE = 79
_ROUNDING = 6e-4  # mm; that of a report, and a little
_DRIFT = 0.1  # mm; a smaller miss is put down to rounding, and a larger one to the line
_TRIES = 4


class Jogger:
    """Works in GRBL's millimetres and degrees; its callers give SI units."""

    def __init__(self, link: Link, talk: Dialogue, machine: Machine, readout: Readout) -> None:
        self._link, self._talk, self._machine, self._readout = link, talk, machine, readout
        self.soft_limits = machine.soft_limits
        self._aims: dict[str, float] = {}  # of the last jog: G92 counts from these, not from steps

    @property
    def proves_targets(self) -> bool:
        """grblHAL skips leading zeros, and FluidNC shortens a jog where GRBL refuses it."""
        machine = self._machine
        fits = len("$J=G90F1234.567") + len(machine.letters) * 13 <= _LONGEST_LINE
        return machine.firmware == "GRBL" and machine.preloads and self.soft_limits and fits

    def forget(self) -> None:
        """A reset, a cancelled jog or homing has put its parser back on the counted steps."""
        self._aims = {}

    def start(
        self,
        targets: Mapping[str, float],
        speeds: Mapping[str, float],
        before_sending: Callable[[], None],
    ) -> None:
        machine, readout = self._machine, self._readout
        report = readout.report()
        here = dict(zip(machine.letters, report.position, strict=True))
        here |= {name: self._count(name, at) for name, at in readout.positions(report).items()}
        there = {name: self._count(name, target) for name, target in targets.items()}
        feed = self._feed({name: to - here[name] for name, to in there.items()}, speeds)
        if machine.preloads:
            self._load(here, there, before_sending)
            zero = _GUARDED_ZERO if self.proves_targets else _ZERO
            # With every axis named, a character that turns into an axis letter is refused.
            words = "G90" + "".join(name + zero for name in machine.letters)
        else:
            words = "G53" + "".join(f"{name}{to:.5f}" for name, to in there.items())
        for _ in range(_TRIES):  # a garbled line is refused like a wrong one
            if not (error := self._talk.ask(f"$J={words}F{feed}", None, before_sending).error):
                return
        cause = f"refuses the move with error:{error}."
        raise self._link.fault("refused", cause, messages.explain_refusal(error), error < 5)

    def _count(self, name: str, place: float) -> float:
        return (place - self._readout.shift.get(name, 0.0)) / self._machine.unit(name)

    def _feed(self, ways: Mapping[str, float], speeds: Mapping[str, float]) -> str:
        """Along the line, per minute, so that no axis is faster than it was told."""
        machine = self._machine
        own = {n: min(speeds[n], machine.axes[n].max_speed) / machine.unit(n) for n in ways}
        seconds = math.hypot(*(way / own[name] for name, way in ways.items()))
        speed = math.hypot(*ways.values()) / seconds if seconds else min(own.values())
        return f"{max(60 * speed, 0.001):.3f}".rstrip("0").rstrip(".")

    def _load(
        self,
        here: Mapping[str, float],
        there: Mapping[str, float],
        before_sending: Callable[[], None],
    ) -> None:
        """Put the origin of the work frame on the target, and read it back."""
        parser = {name: self._believed(name, place) for name, place in here.items()}
        aims = {name: self._inside(name, there.get(name, at)) for name, at in parser.items()}
        values = {name: parser[name] - aims[name] for name in aims}
        for _ in range(_TRIES):
            words = "".join(f"{name}{value:z.5f}" for name, value in values.items())
            # Should its G92 be garbled, F0 keeps the line from being a move.
            if self._talk.ask(f"G92{words}F0", None, before_sending).error:
                self._talk.ask("", None, before_sending)  # else grblHAL repeats the error
            elif origin := self._talk.work_offset():
                misses = {name: at - aims[name] for name, at in zip(aims, origin, strict=True)}
                wide = {n: miss for n, miss in misses.items() if abs(miss) > _slack(aims[n])}
                if not wide:
                    self._aims = aims
                    return
                values |= {n: values[n] + miss for n, miss in wide.items() if abs(miss) < _DRIFT}
        cause, remedy = "does not take a target as it was sent.", "Check its cable and baudrate."
        raise self._link.fault("garbled", cause, remedy, transient=True)

    def _believed(self, name: str, place: float) -> float:
        axis, aim = self._machine.axes.get(name), self._aims.get(name, math.inf)
        near = axis and abs(aim - place) <= axis.reading_spread / self._machine.unit(name)
        return aim if near else place

    def _inside(self, name: str, aim: float) -> float:
        """Just short of either end of travel, where a float's rounding would trip a soft limit."""
        if not (axis := self._machine.axes.get(name)):
            return aim
        low, high = self._count(name, axis.minimum), self._count(name, axis.maximum)
        spare = 0.2 * axis.resolution / self._machine.unit(name)
        return (
            min(max(aim, low + spare), high - spare) if low - spare <= aim <= high + spare else aim
        )


def _slack(value: float) -> float:
    return _ROUNDING + 2.5e-7 * abs(value)  # its floats have 24 bits
