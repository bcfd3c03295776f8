"""An instrument that speaks SCPI: the parser, the error queue and the status registers."""

import functools
import re
from collections import deque
from collections.abc import Callable
from typing import Any

from fca_sim.analysers.grammar import Call, Kind, Number, Refusal, header_pattern, split
from fca_sim.analysers.sweeper import Hardware, Sweeper

Reply = str | bytes | float | None
Handler = Callable[[Call], Reply]

_MAX_LINE = 1_000_000
_MAX_WAITING = 100_000  # commands
_MAX_ERRORS = 100


class _NotYet(Exception):
    """The command waits for the sweep, and all later ones wait behind it."""


class ScpiInstrument:
    """A `Device` for the server. Subclasses declare their commands with `on` and `setting`."""

    SIGNED = False  # whether numbers are written with a plus sign
    SEPARATOR = b";"  # between the replies to one line

    def __init__(self, hardware: Hardware, identity: str) -> None:
        self.hardware = hardware
        self.sweeper = Sweeper(hardware)
        self.state: dict[str, Any] = {}
        self.errors: deque[str] = deque()
        self.heard: deque[str] = deque(maxlen=2000)  # the latest commands, for tests
        self.unterminated = False  # the reply under way goes without its line feed
        self._defaults: dict[str, Any] = {}
        self._commands: dict[str, Handler] = {}
        self._find = functools.lru_cache(maxsize=1000)(self._look_up)
        self._input, self._output = bytearray(), bytearray()
        self._waiting: deque[str] = deque()  # commands; "" ends a line
        self._replies: list[bytes] = []
        self._branch = ""
        self._events = 0
        self._completion_wanted = False
        self.on("*IDN?", lambda _: identity)
        self.on("*CLS", lambda _: self._clear_status())
        self.on("*RST", lambda _: self.reset())
        self.on("*OPC?", lambda _: self._wait(1))
        self.on("*WAI", lambda _: self._wait(None))
        self.on("*OPC", lambda _: setattr(self, "_completion_wanted", True))
        self.on("*ESR?", lambda _: self._take_events())
        self.on("*STB?", lambda _: self._status_byte())
        self.setting("*ESE", "event_mask", Number(0, 255, True), 0)
        self.setting("*SRE", "service_mask", Number(0, 255, True), 0)

    @property
    def busy(self) -> bool:
        return bool(self._waiting)

    def on(self, form: str, handler: Handler) -> None:
        """Declare a command or query, in place of an earlier one of the same form."""
        self._commands[form] = handler

    def setting(
        self,
        form: str,
        key: str,
        kind: Kind,
        default: object,
        changed: Callable[[], None] = lambda: None,
    ) -> None:
        """Declare a value in `state`, with its command and its query."""

        def put(call: Call) -> None:
            self.put(key, kind.read(call[0]))
            changed()

        def get(call: Call) -> Any:
            return kind.read(call[0]) if call.arguments else self.state[key]  # "? MAX"

        self.state[key] = self._defaults[key] = default
        self.on(form, put)
        self.on(f"{form}?", get)

    def put(self, key: str, value: object) -> None:
        self.state[key] = value

    def reset(self) -> None:
        """A preset, which costs the user's calibration."""
        self.state.update(self._defaults)
        self.sweeper.abort()
        self.sweeper.corrected = False

    def leave_untidy(self) -> None:
        """Be as another program may have left it."""

    def interrupt_query(self) -> None:
        """A message has come before the last reply was read, on a link that can tell."""
        self._refuse(Refusal(-410))

    def check_channel(self, channel: int, query: bool) -> None:
        if channel != 1:
            raise Refusal(-114)

    def text(self, value: str | float) -> str:
        sign = "+" if self.SIGNED else ""
        if isinstance(value, bool):
            return str(int(value))
        if isinstance(value, float):
            return f"{value:+.11E}" if self.SIGNED else f"{value:.15g}"
        return f"{value:{sign}d}" if isinstance(value, int) else value

    def connected(self) -> None:
        for left in (self._input, self._output, self._waiting, self._replies):
            left.clear()
        self._branch = ""
        self.sweeper.connected()
        if self.hardware.faults.fire("vna.left_state"):
            self.leave_untidy()
            self._refuse(Refusal(-113))
            self._output += b"1\n#212\x00\n\x7f1,2\n\xff\x00ab\n"  # replies that nobody read

    def feed(self, data: bytes) -> bytes:
        *lines, rest = (self._input + data).split(b"\n")
        self._input = rest
        if len(rest) > _MAX_LINE or len(self._waiting) > _MAX_WAITING:
            self._input, lines = bytearray(), []
            self._refuse(Refusal(-223))
        for line in lines:
            self._waiting += [*split(line.decode("latin-1"), ";"), ""]
        while self._waiting:
            try:
                self._run(self._waiting[0])
            except _NotYet:
                break
            except Refusal as refusal:
                self._refuse(refusal)
            if command := self._waiting.popleft():
                self.heard.append(command)
        output, self._output = bytes(self._output), bytearray()
        return output

    def _run(self, command: str) -> None:
        if not command:
            if self._replies:
                self._output += self.SEPARATOR.join(self._replies) + (
                    b"" if self.unterminated else b"\n"
                )
            self._replies, self._branch, self.unterminated = [], "", False
            return
        if recall := self.hardware.recalls.get(command.upper()):
            recall()
            if "?" in command:
                self._replies.append(self.text(True).encode())
            return
        header, rest = re.findall(r"(?s)([^\s?'\"]*\??)(.*)", command)[0]
        header = header.upper()
        # After a semicolon, a header continues in the branch of the one before.
        rooted = header if header.startswith(":") else f":{header}"
        for path in (rooted,) if header[:1] in ":*" else (self._branch + rooted, rooted):
            if len(path) < 200 and (found := self._find(path)):
                break
        else:
            raise Refusal(-113)
        form, suffixes = found
        if not header.startswith("*"):
            self._branch = path.rpartition(":")[0]
        if re.match(r"\[?[\w|]+#", form):
            self.check_channel(suffixes[0], form.endswith("?"))
        arguments = tuple(argument.strip("'\"") for argument in split(rest, ","))
        reply = self._commands[form](Call(suffixes, arguments))
        if reply is not None:
            raw = reply if isinstance(reply, bytes) else self.text(reply).encode("latin-1")
            self._replies.append(raw)

    def _look_up(self, path: str) -> tuple[str, tuple[int, ...]] | None:
        for form in _forms_like(tuple(self._commands), path):
            if match := header_pattern(form).fullmatch(path):
                return form, tuple(int(suffix or 1) for suffix in match.groups())
        return None

    def _refuse(self, refusal: Refusal) -> None:
        self._events |= 32 if -200 < refusal.code <= -100 else 16
        if len(self.errors) < _MAX_ERRORS:
            self.errors.append(str(refusal))
        else:
            self.errors[-1] = str(Refusal(-350))

    def _complete(self) -> bool:
        return not self.sweeper.sweeping or self.sweeper.claims_finished

    def _wait(self, reply: Reply) -> Reply:
        if not self._complete():
            raise _NotYet
        return reply

    def _clear_status(self) -> None:
        self.errors.clear()
        self._events, self._completion_wanted = 0, False

    def _present_events(self) -> int:
        if self._completion_wanted and self._complete():
            self._events, self._completion_wanted = self._events | 1, False
        return self._events

    def _take_events(self) -> int:
        events, self._events = self._present_events(), 0
        return events

    def _status_byte(self) -> int:
        byte = 4 * bool(self.errors) + 32 * bool(self._present_events() & self.state["event_mask"])
        return byte + 64 * bool(byte & self.state["service_mask"])


def _forms_like(forms: tuple[str, ...], path: str) -> list[str]:
    """Those that may match, so that most patterns are never compiled."""
    last = path.rpartition(":")[2].rstrip("0123456789?")[:3]
    return [f for f in forms if f.endswith("?") == path.endswith("?") and last in f.upper()]
