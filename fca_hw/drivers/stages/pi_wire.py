"""PI's GCS 2 on the line. Only queries are answered, so ERR? follows every command."""

import re
import time
from collections.abc import Callable, Collection
from dataclasses import dataclass

from fca_hw.drivers.stages.link import Link
from fca_hw.drivers.stages.polled import WAITS

STOPPED = 10  # the error that every stop leaves
ABRUPT_STOP = b"\x18"
NUMBER = r"[+-]?\d{1,12}(\.\d*)?([eE][+-]?\d{1,2})?"
_ERROR = re.compile(r"-?\d{1,5}")
_IDENTITY = re.compile(r"Physik ?Instrumente|\bPI\b.*,.*,", re.IGNORECASE)
_MAX_LINES = 100


@dataclass(frozen=True)
class Answer:
    lines: tuple[str, ...]  # none for a command, or for a query that was refused
    error: int

    def table(self) -> dict[str, str]:
        """Lines of the form key=value."""
        pairs = (line.partition("=") for line in self.lines)
        return {key.strip(): value.strip() for key, _, value in pairs}


class Gcs:
    def __init__(self, link: Link) -> None:
        self._link = link
        self._in_step = False  # no answer to an earlier question can still come
        self.unasked: list[int] = []  # errors that came with answers, so not from the question

    def identity(self) -> str:
        """Ask *IDN?. Its answer is unlike any other, so whatever comes before it is stale."""
        for share in WAITS:
            # The question spoils half a line that was left behind; a line feed would run it.
            self._link.write(b"*IDN?\n")
            deadline = time.monotonic() + share * self._link.settings.timeout
            while (line := self._line(deadline)) is not None:
                if _IDENTITY.search(line):
                    self._in_step = True
                    return line.strip()
        raise self._link.no_reply()

    def ask(
        self,
        line: str,
        keys: Collection[str] | None = None,
        form: str = ".+",
        before_sending: Callable[[], None] = lambda: None,
    ) -> Answer:
        """Send a line that is safe to repeat. With `keys`, its answer is a table of just those.

        `line` may be a command and then the query that reads it back; an error is the command's.
        """
        for share in WAITS:
            if not self._in_step:
                self.identity()
            before_sending()
            self._in_step = False
            self._link.write(f"{line}\nERR?\n".lstrip("\n").encode("ascii"))
            deadline = time.monotonic() + share * self._link.settings.timeout
            answer = self._answer(line.startswith("SAI?"), deadline)
            if line == "FRF?" and not (answer and (answer.lines or answer.error)):
                self._link.write(ABRUPT_STOP)  # without its ?, it references every axis
            if answer is None:
                continue
            if answer.lines and answer.error and "\n" not in line:
                self.unasked.append(answer.error)
            if keys is None or (answer.error and not answer.lines) or _fits(answer, keys, form):
                self._in_step = True
                return answer
        raise self._link.no_reply()

    def ready(self) -> bool:
        """False while it references, when some controllers answer nothing else."""
        return self._ask_byte(b"\x07", "[\xb0\xb1]") != "\xb0"

    def moving(self) -> int:
        """A bit for each axis that moves, in the order of SAI?; 0 if it does not say."""
        return int(self._ask_byte(b"\x05", "(0[xX])?[0-9A-Fa-f]{1,8}") or "0", 16)

    def _ask_byte(self, question: bytes, form: str) -> str | None:
        if not self._in_step:
            self.identity()
        self._in_step = False
        self._link.write(question)
        line = self._line(time.monotonic() + self._link.settings.timeout)
        self._in_step = bool(re.fullmatch(form, line or ""))
        return line if self._in_step else None

    def _answer(self, names: bool, deadline: float) -> Answer | None:
        """`names`: the answer is a list of axis names, which can look like an error number."""
        lines: list[str] = []
        while len(lines) < _MAX_LINES and (line := self._line(deadline)) is not None:
            if _IDENTITY.search(line):
                continue  # of an earlier try at getting in step
            if _ERROR.fullmatch(line) and not names:
                return Answer(tuple(lines), int(line))
            lines.append(line.strip())
            names = names and line.endswith(" ")  # all lines but the last end in a space
        return None

    def _line(self, deadline: float) -> str | None:
        raw = self._link.read_before(b"\n", deadline)
        return None if raw is None else raw.decode("latin-1").rstrip("\r")


def _fits(answer: Answer, keys: Collection[str], form: str) -> bool:
    table = answer.table()
    return all(key in table and re.fullmatch(form, table[key]) for key in keys)
