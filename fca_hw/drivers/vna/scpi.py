"""A SCPI conversation: getting in step, the error queue, and settings that are put back."""

import contextlib
import math
import re
import time
from collections.abc import Callable

from fca_hw.config.vna import Vna
from fca_hw.drivers.vna.base import check_cancel
from fca_hw.drivers.vna.visa import VisaLink
from fca_hw.errors import BenchFault, InputError

_IDENTITY = re.compile(r"[A-Za-z][ -+\--~]+,[ -+\--~]*[A-Za-z0-9][ -+\--~]*,[ -~]*,[ -~]*$")
_ERROR = re.compile(r"([+-]?\d+)\s*(,.*)?")
_OLD_LIBREVNA = r",v?(0\.|1\.[0-5]\.|1\.6\.0(?!\d))[^,]*$"
_MAX_STRAY_LINES = 5000  # an unread binary block holds a line feed in every 256 bytes
_TRUTHS = {"ON": "1", "TRUE": "1", "OFF": "0", "FALSE": "0"}

Value = str | int | float


def same_setting(reply: str, value: Value) -> bool:
    """Whether a reply says `value`, allowing for quotes, signs, long keywords and ON for 1."""
    found, wanted = (re.sub(r"[\s+'\"]", "", str(text)).upper() for text in (reply, value))
    found, wanted = _TRUTHS.get(found, found), _TRUTHS.get(wanted, wanted)
    try:
        return math.isclose(float(found), float(wanted), rel_tol=1e-11)
    except ValueError:
        return found == wanted or (found.isalpha() and found.startswith(wanted))


class Scpi:
    def __init__(self, settings: Vna) -> None:
        self.link = VisaLink(settings.resource or "", settings.visa_library, settings.timeout)
        self.identity = ""
        self.has_error_queue = True
        self._known: dict[str, bool] = {}  # whether each optional query is answered
        # Kept over a lost link, so that what goes back is the user's state and not our own.
        self._undo: dict[str, str] = {}

    def open(self) -> str:
        """Connect, skip whatever an earlier user left unread, and give the identity."""
        link = self.link
        link.cancel = None
        link.open()
        self._known.clear()
        link.write("*IDN?")
        first = self._skip_to(_IDENTITY, "*IDN?")
        # That line may itself be an old one, so a question with another kind of answer follows.
        self.has_error_queue = "librevna" not in first.lower()
        if not self.has_error_queue and re.search(_OLD_LIBREVNA, first):
            raise InputError(
                "This LibreVNA program lacks commands that are needed. Install 1.6.1 or later."
            )
        marker = "SYST:ERR?" if self.has_error_queue else "*ESR?"
        link.write(marker)
        self._skip_to(re.compile(r"^[+-]?\d+\s*(,\s*[\"'A-Za-z].*)?$"), marker)
        link.write("*CLS")
        second = link.query("*IDN?")
        if not (_IDENTITY.search(second) and first.endswith(second)):
            raise link.confused("*IDN?", f"{first[:60]!r} and then {second[:60]!r}")
        if self.identity not in ("", second):
            self._undo.clear()
        self.identity = second
        return ",".join(field.strip() for field in second.split(","))

    def close(self) -> None:
        """Put back what was changed, over a new link if this one is out of step."""
        link = self.link
        with link.parting():
            if self._undo and not link.in_step:
                self.open()
            if self._undo:
                link.write(*reversed(self._undo.values()), "*CLS")
                link.query("*IDN?")
                self._undo.clear()

    def number(self, query: str) -> float:
        return self._as_number(query, self.link.query(query))

    def ask(self, query: str) -> str | None:
        """The reply to a query that this model may not know, or None."""
        if self._known.get(query) is False:
            return None
        reply = self._try(query, answered_before=query in self._known)
        self._known.setdefault(query, reply is not None)
        return reply

    def ask_number(self, query: str) -> float | None:
        reply = self.ask(query)
        return None if reply is None else self._as_number(query, reply)

    def ensure(self, header: str, value: Value, exact: bool = True) -> str | None:
        """Set something unless it is so already, read it back, and put it back on closing.

        Gives what was read. A value that is not `exact` may be rounded by the instrument.
        """
        found = self.ask(f"{header}?")
        if found is not None and same_setting(found, value):
            return found
        self.link.write(f"{header} {value}")
        if found is None:
            return None
        self.on_close(header, f"{header} {found}")
        found = self.link.query(f"{header}?")
        if exact and not same_setting(found, value):
            raise BenchFault(
                "analyser_settings",
                f"The analyser stays at {found[:40]} after {header} {value}.",
                "Close any dialogue on its screen, and check that channel 1 is a standard "
                "S-parameter channel.",
                transient=True,
            )
        return found

    def on_close(self, key: str, command: str) -> None:
        """Send `command` on closing, after those given later. The first for a key counts."""
        self._undo.setdefault(key, command)

    def errors(self) -> list[str]:
        """Empty the error queue."""
        if not self.has_error_queue:
            status = int(self.number("*ESR?"))
            return [f"event status {status}"] if status & 0b111100 else []
        found: list[str] = []
        while len(found) < 100:
            reply = self.link.query("SYST:ERR?")
            if not (match := _ERROR.fullmatch(reply)):
                raise self.link.confused("SYST:ERR?", repr(reply[:40]))
            if int(match[1]) == 0:
                break
            found.append(reply[:200])
        return found

    def check_errors(self, during: str) -> None:
        if errors := self.errors():
            raise BenchFault(
                "analyser_error",
                f"The analyser reported {errors[0]} during {during}.",
                "Look at its screen, and find that error in its manual.",
                transient=True,
            )

    def complete(self, duration: float) -> None:
        """Wait until the commands so far have ended, which may take `duration` seconds."""
        link = self.link
        if link.raw_socket:
            if not same_setting(reply := link.query("*OPC?", duration), 1):
                raise link.confused("*OPC?", repr(reply[:40]))
            return
        # Other interfaces cannot be read in slices, so an abort would have to wait for *OPC?.
        link.write("*OPC")
        began = time.monotonic()
        # Some analysers answer nothing at all until the sweep has ended.
        while not int(self._as_number("*ESR?", link.query("*ESR?", duration))) & 1:
            self.pause(began, duration)

    def finish(self, duration: float, ended: Callable[[], bool]) -> None:
        """Wait for a sweep. *OPC? may speak of the one before, so `ended` must agree."""
        began = time.monotonic()
        self.complete(duration)
        while not ended():
            self.pause(began, duration)

    def pause(self, began: float, duration: float) -> None:
        """Rest between polls of a sweep that started at `began`, or give up on it."""
        elapsed = time.monotonic() - began
        if elapsed > duration + self.link.timeout:
            raise BenchFault(
                "timeout",
                f"The analyser's sweep had not ended after {elapsed:.3g} s.",
                "Check that it is not waiting for a trigger, or raise vna.timeout.",
                transient=True,
            )
        wait = min(max(elapsed / 10, 0.001), 0.05)
        if self.link.cancel:
            check_cancel(self.link.cancel, wait)
        else:
            time.sleep(wait)

    def _try(self, query: str, answered_before: bool) -> str | None:
        """A refusal is silent, so only the error queue tells it from a slow or lost reply."""
        link = self.link
        # On a socket a slow reply still comes. On other links the next command discards it.
        first = link.timeout if answered_before else 1.0
        for wait in (0.1, 0.1) if link.raw_socket else (first, link.timeout):
            link.write(query)
            if (reply := link.poll(min(link.timeout, wait))) is not None:
                return reply
            if (reply := link.query("*IDN?")) != self.identity:
                if link.read("*IDN?") != self.identity:
                    raise link.confused(query, "more than one line")
                return reply
            errors = self.errors()
            interrupted = any(error.startswith("-410") for error in errors)
            if not interrupted and any(not error.startswith("-4") for error in errors):
                return None  # -4xx are errors of the exchange, not of the command
        if interrupted or answered_before:
            raise link.silent(query, link.timeout)
        return None

    def _as_number(self, query: str, reply: str) -> float:
        with contextlib.suppress(ValueError):
            if abs(number := float(reply)) < 1e30:
                return number
        raise self.link.confused(query, repr(reply[:40]))

    def _skip_to(self, pattern: re.Pattern[str], query: str) -> str:
        deadline = time.monotonic() + 2 * self.link.timeout
        for _ in range(_MAX_STRAY_LINES):
            line = self.link.read(query)
            if pattern.search(line[-200:]):
                return line
            if time.monotonic() > deadline:
                break
        raise self.link.confused(query, repr(line[:40]))
