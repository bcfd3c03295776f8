"""Questions and answers on GRBL's line, which has no checksums and no message numbers.

Reports, alarms and banners come between the answers at any time, and are noted as they pass.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass

from fca_hw.drivers.stages.grbl import messages
from fca_hw.drivers.stages.grbl.messages import StatusReport
from fca_hw.drivers.stages.link import Link
from fca_hw.drivers.stages.polled import WAITS
from fca_hw.errors import BenchFault

RESET = b"\x18"
STOP = b"\x85!"  # grblHAL ends a jog only for the first; the second ends any other motion
Offset = tuple[float, ...]
_OFFSET_PERIOD = 40  # reports within which one carries the work offset
_MAX_LINES = 2000  # of one answer; grblHAL lists some hundred settings


class Upset(Exception):
    """An alarm or a banner came in place of the answer."""


@dataclass(frozen=True)
class LineAnswer:
    error: int  # 0 for ok
    lines: tuple[str, ...]


class Dialogue:
    def __init__(self, link: Link) -> None:
        self._link = link
        self._timeout = link.settings.timeout
        self.alarms: list[int] = []
        self.banner = False  # one has passed since `forget`
        self.unanswered = False  # a line may still be waiting in the controller
        self.offset: Offset | None = None  # the latest in any report since a reset
        self.mute = False  # the last request got no answer

    def forget(self) -> None:
        self.alarms, self.banner = [], False

    def heard(self) -> list[str]:
        """The lines that have arrived. Raises `Upset`, as all that listens does."""
        lines, now = [], time.monotonic()
        while (line := self._line_before(now)) is not None:
            lines.append(line)
        self._check()
        return lines

    def report(self, plausible: Callable[[StatusReport], bool] = lambda _: True) -> StatusReport:
        self.heard()  # so that a late report answers no later question
        garbled = False
        for share in WAITS:
            self._link.write(b"?")
            deadline = time.monotonic() + share * self._timeout
            while (line := self._line_before(deadline)) is not None:
                self._check()
                if (report := messages.parse_report(line)) and plausible(report):
                    self.mute = False
                    return report
                if messages.is_old_report(line):
                    cause, remedy = "runs a GRBL older than 1.1.", "Flash GRBL 1.1."
                    raise self._link.fault("wrong_version", cause, remedy)
                if garbled := "Pos:" in line:
                    break
        if garbled:
            cause, remedy = "sends reports that make no sense.", "Check its cable, and $13."
            raise self._link.fault("garbled", cause, remedy, transient=True)
        self.mute = True
        raise self._link.no_reply()

    def work_offset(
        self, plausible: Callable[[StatusReport], bool] = lambda _: True
    ) -> Offset | None:
        """From the next report that carries it, as the first after a change does; None if none."""
        reports = (self.report(plausible) for _ in range(_OFFSET_PERIOD))
        return next((report.offset for report in reports if report.offset), None)

    def ask(
        self,
        line: str,
        begins: str | None = None,
        before_sending: Callable[[], None] = lambda: None,
    ) -> LineAnswer:
        """Send a line that is safe to repeat, and wait for its ok or error.

        `begins` is how one line of its answer begins; None if it is answered by ok alone. That
        tells its ok from the late one of another line.
        """
        self.heard()
        for share in WAITS:
            before_sending()
            waiting, self.unanswered = self.unanswered, True
            self._link.write(line.encode("ascii") + b"\n")  # CR LF would earn two answers
            if answer := self._answer(begins, share * self._timeout):
                # Lines are served in order, so one that is answered by name has none before it.
                self.unanswered, self.mute = waiting and begins is None, False
                return answer
            if line.startswith("$") and not line.startswith("$J") and self._homes_unasked():
                self._link.write(RESET)
        self.mute = True
        raise self._link.no_reply()

    def misheard(self) -> BenchFault:
        """Stop the motion that a garbled line has started."""
        self._link.write(STOP)
        cause, remedy = (
            "took a command for a move, and was stopped.",
            "Check its cable and baudrate.",
        )
        return self._link.fault("garbled", cause, remedy, transient=True)

    def await_banner(self, seconds: float) -> bool:
        deadline = time.monotonic() + seconds
        while not self.banner and self._line_before(deadline) is not None:
            pass
        return self.banner

    def reset(self) -> None:
        """Drop all that is queued. At rest this keeps the position. Alarms stay noted."""
        self.banner, self.offset = False, None
        # Every alarm pauses it for 0.5 s, and a limit alarm then forgets a reset that has come.
        for share in WAITS[1:]:
            self._link.write(RESET)
            if self.await_banner(share * self._timeout):
                break
        self.banner = self.unanswered = False

    def _homes_unasked(self) -> bool:
        """One changed character makes $H of a question such as $G. Stock GRBL then falls mute."""
        self._link.write(b"?")
        deadline = time.monotonic() + self._timeout
        while (line := self._line_before(deadline)) is not None:
            self._check()
            if report := messages.parse_report(line):
                return report.state == "Home"
        return True

    def _answer(self, begins: str | None, seconds: float) -> LineAnswer | None:
        lines: list[str] = []
        start = time.monotonic()
        deadline = start + seconds
        while (line := self._line_before(deadline)) is not None:
            self._check()
            if (error := messages.parse_answer(line)) is not None:
                named = any(each.lower().startswith((begins or "").lower()) for each in lines)
                if error or named == bool(begins):
                    return LineAnswer(error, tuple(lines))
                lines = []
            elif line.startswith(("$", "[")) and not line.startswith(("[MSG:", "[echo:")):
                lines = [*lines[-_MAX_LINES:], line]
                deadline = min(time.monotonic() + seconds, start + 20 * seconds)  # a long answer
        return None

    def _line_before(self, deadline: float) -> str | None:
        if (raw := self._link.read_before(b"\n", deadline)) is None:
            return None
        line = raw.decode("ascii", "replace").strip()
        alarm = messages.parse_alarm(line)
        if alarm is not None and alarm not in messages.HOMING_REQUIRED:
            self.alarms = [*self.alarms[:10], alarm]
        if messages.is_banner(line):
            self.banner, self.offset = True, None
        elif "WCO:" in line:
            report = messages.parse_report(line)
            self.offset = report.offset if report else None
        return line

    def _check(self) -> None:
        if self.alarms or self.banner:
            raise Upset
