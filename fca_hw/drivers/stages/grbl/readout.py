"""Machine positions in SI units, whatever units and frame the reports use, and the homed mark."""

from collections.abc import Callable
from typing import Any

from fca_hw.drivers.stages.grbl import messages
from fca_hw.drivers.stages.grbl.dialogue import Dialogue
from fca_hw.drivers.stages.grbl.machine import Machine
from fca_hw.drivers.stages.grbl.messages import StatusReport

_MARK = 301  # a spindle speed that no person would choose; the mask of homed axes is added to it


class Readout:
    def __init__(
        self,
        talk: Dialogue,
        machine: Machine,
        sample: StatusReport,
        agreed: Callable[[Callable[[], Any]], Any],
    ) -> None:
        """`sample` is a sound report; `agreed` repeats a question until two answers agree."""
        self._talk = talk
        self._machine = machine
        self._form = sample.decimals, sample.in_work_frame
        self._agreed = agreed
        self._offset: tuple[float, ...] | None = None
        if sample.in_work_frame:
            self._offset = agreed(self._next_offset)
        self.shift: dict[str, float] = {}  # from its count to an assumed position

    def report(self) -> StatusReport:
        report = self._well_formed()
        if report.in_work_frame and self._talk.offset != self._offset:
            self._offset = self._agreed(self._next_offset)  # changed, or only garbled
            report = self._well_formed()
        return report

    def positions(self, report: StatusReport) -> dict[str, float]:
        machine, positions = self._machine, {}
        for name, axis in machine.axes.items():
            k = machine.letters.index(name)
            reading = report.position[k] + (self._offset[k] if self._offset else 0)
            place = reading * machine.report_unit * machine.unit(name)
            if axis.report_error == 0:
                place = round(place / axis.resolution) * axis.resolution
            positions[name] = place + self.shift.get(name, 0.0)
        return positions

    def at_zero(self, report: StatusReport) -> bool:
        """Every count is zero, as after a restart."""
        offset = self._offset or (0.0,) * len(report.position)
        return all(abs(a + b) < 0.011 for a, b in zip(report.position, offset, strict=True))

    def mark(self, homed: frozenset[str]) -> bool:
        """Leave word in the controller of the axes that are homed. True if it reads back.

        This also sets the modes that moves rely on: under G1 with no feed rate, a line that was
        garbled into bare axis words is refused. G53 conflicts with the G28 of a changed digit.
        """
        mask = sum(1 << self._machine.letters.index(name) for name in homed)
        for _ in range(3):
            for line in ("G53G21G94G1F1", f"F0S{_MARK + mask}"):  # G1 itself wants a feed rate
                if self._talk.ask(line).error:
                    self._talk.ask("")  # grblHAL repeats an error until it gets an empty line
            if self._well_formed().moving:
                raise self._talk.misheard()
            if self._modes(lambda: None) == (homed, True):
                return True
        return False

    def marked(self, before_sending: Callable[[], None] = lambda: None) -> frozenset[str]:
        """The axes that `mark` named; none after any reset."""
        return self._modes(before_sending)[0]

    def _modes(self, before_sending: Callable[[], None]) -> tuple[frozenset[str], bool]:
        """The marked axes, and whether the other modes are as `mark` sets them."""
        line = "".join(self._talk.ask("$G", "[GC:", before_sending).lines[-1:])
        words, letters = messages.parse_modes(line), self._machine.letters
        ours = words >= {("G", 1), ("G", 21), ("G", 94), ("F", 0)}
        mask = next((round(value) - _MARK for letter, value in words if letter == "S"), 0)
        if not 0 < mask < 1 << len(letters):
            return frozenset(), ours
        return frozenset(n for n in self._machine.axes if mask >> letters.index(n) & 1), ours

    def _well_formed(self) -> StatusReport:
        return self._talk.report(self._plausible)

    def _plausible(self, report: StatusReport) -> bool:
        return (report.decimals, report.in_work_frame) == self._form

    def _next_offset(self) -> tuple[float, ...] | object:
        """Something unlike any other answer if no report carries the offset."""
        return self._talk.work_offset(self._plausible) or object()
