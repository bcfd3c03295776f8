"""Follows $H to its end, during which stock GRBL answers nothing."""

import time
from collections.abc import Callable, Sequence

from fca_hw.drivers.stages.grbl import messages
from fca_hw.drivers.stages.grbl.dialogue import RESET, Dialogue
from fca_hw.drivers.stages.grbl.machine import Machine
from fca_hw.drivers.stages.grbl.messages import StatusReport
from fca_hw.drivers.stages.link import Link


class HomingCycle:
    def __init__(
        self, link: Link, talk: Dialogue, machine: Machine, axes: Sequence[str], poll: float
    ) -> None:
        self.axes = tuple(axes)
        self._machine = machine
        self._interval = max(poll, 0.005)
        self._link = link
        self._talk = talk
        self._waiting = list(axes) if machine.homes_singly else [""]
        self._axis = ""  # that homes now; "" for all
        self._start: tuple[float, ...] = ()  # the report from before that
        self._strays = 0
        self._running = False
        self._next_probe = 0.0
        self._moved_at = 0.0

    def advance(self, before_sending: Callable[[], None]) -> bool:
        """Take in what has arrived, without waiting. True once every command has had its ok."""
        for line in self._talk.heard():
            if self._running:
                self._take(line)
        now = time.monotonic()
        if self._running and now > self._next_probe:
            self._link.write(b"?")
            self._next_probe = now + self._interval
        if not self._running and self._waiting:
            self._axis, self._start = self._waiting.pop(0), self._resting_place()
            before_sending()
            self._running = self._talk.unanswered = True
            self._next_probe, self._moved_at = now + self._interval, time.monotonic()
            # $HX without its X homes every axis. FluidNC has a form in which X can stand twice.
            words = f"={2 * self._axis}" if self._machine.firmware == "FluidNC" else self._axis
            self._link.write(f"$H{words}\n".encode("ascii"))
        return not self._running

    def _resting_place(self) -> tuple[float, ...]:
        """Empty, so that nothing is watched, unless two reports agree."""
        first, second = (self._talk.report().position for _ in range(2))
        return first if first == second else ()

    def _take(self, line: str) -> None:
        error, report = messages.parse_answer(line), messages.parse_report(line)
        if error:
            cause = f"refuses to home with error:{error}."
            raise self._link.fault(
                "homing_failed", cause, messages.explain_refusal(error), error < 5
            )
        if error == 0:
            self._running = self._talk.unanswered = False
        elif report:
            self._watch(report)

    def _watch(self, report: StatusReport) -> None:
        now = time.monotonic()
        if report.moving:
            self._moved_at = now
        elif (
            now > self._moved_at + 3 * self._link.settings.timeout
        ):  # the command or its ok is lost
            cause, remedy = "did not confirm homing.", "Check its cable."
            raise self._link.fault("no_reply", cause, remedy, transient=True)
        places = zip(self._machine.letters, self._start, report.position, strict=False)
        strayed = self._axis and any(a != b for name, a, b in places if name != self._axis)
        self._strays = self._strays + 1 if strayed else 0
        if self._strays > 1:  # once can be a garbled report
            self._link.write(RESET)
            cause = f"began to home another axis than {self._axis}, and was stopped."
            raise self._link.fault("homing_failed", cause, "Check its cable, then home again.")
        if strayed:
            self._next_probe = 0.0
