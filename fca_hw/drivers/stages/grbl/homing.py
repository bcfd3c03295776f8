"""Follows $H to its end, during which stock GRBL answers nothing."""

import time
from collections.abc import Callable, Sequence

from fca_hw.drivers.stages.grbl import messages
from fca_hw.drivers.stages.grbl.dialogue import Dialogue
from fca_hw.drivers.stages.link import Link


class HomingCycle:
    def __init__(self, link: Link, talk: Dialogue, axes: Sequence[str], singly: bool) -> None:
        self.axes = tuple(axes)
        self._link = link
        self._talk = talk
        self._commands = [f"$H{name}" for name in axes] if singly else ["$H"]
        self._running = False
        self._next_probe = 0.0
        self._rests = 0

    def advance(self, before_sending: Callable[[], None]) -> bool:
        """Take in what has arrived, without waiting. True once every command has had its ok."""
        for line in self._talk.heard():
            if self._running:
                self._take(line)
        now, timeout = time.monotonic(), self._link.settings.timeout
        if self._running and now > self._next_probe:
            self._link.write(b"?")
            self._next_probe = now + timeout
        if not self._running and self._commands:
            before_sending()
            self._running = self._talk.unanswered = True
            self._next_probe, self._rests = now + timeout, 0
            self._link.write(self._commands.pop(0).encode("ascii") + b"\n")
        return not self._running

    def _take(self, line: str) -> None:
        error, report = messages.parse_answer(line), messages.parse_report(line)
        if error:
            cause = f"refuses to home with error:{error}."
            raise self._link.fault("homing_failed", cause, messages.explain_refusal(error))
        if error == 0:
            self._running = self._talk.unanswered = False
        elif report:
            self._rests = 0 if report.moving else self._rests + 1
        if self._running and self._rests > 2:  # the command or its ok was lost
            cause, remedy = "did not confirm homing.", "Check its cable."
            raise self._link.fault("no_reply", cause, remedy, transient=True)
