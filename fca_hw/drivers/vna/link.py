"""Lines and binary blocks to and from an instrument, with every wait bounded."""

import abc
import contextlib
import re
import threading
import time
from collections.abc import Iterator

import numpy as np

from fca_hw.arrays import Real
from fca_hw.drivers import traffic
from fca_hw.drivers.vna.base import bad_reply, check_cancel
from fca_hw.errors import BenchFault, FcaError

SLICE = 0.01  # s between looks at the cancel flag
_MAX_REPLY = 256_000_000


def brief(error: Exception) -> str:
    return " ".join(str(error).split()).rstrip(".")[:200] or type(error).__name__


class InstrumentLink(abc.ABC):
    """One session. After any fault it is out of step, and refuses all until it is opened again.

    Commands wait for the next query. On a raw socket they then leave in one packet, since a
    second small packet would be held back for about 40 ms.
    """

    raw_socket = False

    def __init__(self, resource: str, timeout: float, device: str, line_end: str) -> None:
        self.resource, self.timeout = resource, timeout
        self.cancel: threading.Event | None = None
        self.in_step = False
        self._key = "vna.resource" if device == "analyser" else "vna.switch.resource"
        self._device, self._line_end = device, line_end
        self._queued: list[str] = []
        self._input = bytearray()
        self._heard = False

    @abc.abstractmethod
    def _open(self) -> None: ...

    @abc.abstractmethod
    def _close(self) -> None: ...

    @abc.abstractmethod
    def _send(self, data: bytes) -> None: ...

    @abc.abstractmethod
    def _take(self, patience: float) -> bytes:
        """What has come; it may give up sooner than `patience` seconds."""

    def open(self) -> None:
        self.close()
        try:
            self._open()
        except BaseException:
            self.close()
            raise
        self.in_step = True

    def close(self) -> None:
        self.in_step = self._heard = False
        self._queued.clear()
        self._input.clear()
        with contextlib.suppress(Exception):
            self._close()

    @contextlib.contextmanager
    def parting(self) -> Iterator[None]:
        """For a driver's last commands: they wait briefly and may fail, and then it closes."""
        timeout = self.timeout
        self.cancel, self.timeout = None, min(timeout, 1.0)
        try:
            with contextlib.suppress(FcaError):
                yield
        finally:
            self.timeout = timeout
            self.close()

    def write(self, *commands: str) -> None:
        self._queued += commands

    def flush(self) -> None:
        if not self.in_step:
            raise self._lost("it is not open")
        lines = [(line + self._line_end).encode("ascii", "replace") for line in self._queued]
        self._queued.clear()
        for data in [b"".join(lines)] if self.raw_socket and lines else lines:
            self.send(data)

    def send(self, data: bytes) -> None:
        """Bytes as they are, at once."""
        if not self.in_step:
            raise self._lost("it is not open")
        traffic.record(self._device, ">", data)
        try:
            self._send(data)
        except Exception as error:
            raise self._lost(brief(error)) from None

    def query(self, command: str, extra_time: float = 0.0) -> str:
        self.write(command)
        return self.read(command, extra_time)

    def read(self, command: str, extra_time: float = 0.0) -> str:
        """The next line, which is expected in answer to `command`."""
        line = self.poll(self.timeout + extra_time)
        if line is None:
            raise self.silent(command, self.timeout + extra_time)
        return line

    def poll(self, patience: float) -> str | None:
        """The next line that is not empty, or None if none came in `patience` seconds."""
        self.flush()
        deadline = time.monotonic() + patience
        self.in_step = False
        searched = 0
        while True:
            while (end := self._input.find(b"\n", searched)) >= 0:
                line = self._input[:end].decode("latin-1").strip()
                del self._input[: end + 1]
                searched = 0
                if line:
                    self.in_step = True
                    return line
            searched = len(self._input)
            if not self._receive(deadline):
                self.in_step = True
                return None

    def read_until(self, end: bytes, command: str, extra_time: float = 0.0) -> bytes:
        """All that comes before `end`, for an instrument that ends its replies with a prompt."""
        match = self.read_match(re.escape(end), command, extra_time)
        return match.string[: match.start()]

    def read_match(self, pattern: bytes, command: str, extra_time: float = 0.0) -> re.Match[bytes]:
        """Take the input up to the end of the first match of a regular expression."""
        self.flush()
        self.in_step = False
        deadline = time.monotonic() + self.timeout + extra_time
        while not (match := re.search(pattern, bytes(self._input), re.DOTALL)):
            if not self._receive(deadline):
                raise self.silent(command, self.timeout + extra_time)
        del self._input[: match.end()]
        self.in_step = True
        return match

    def read_bytes(self, size: int, command: str, extra_time: float = 0.0) -> bytes:
        """The next `size` bytes."""
        return self.read_match(rb"\A.{%d}" % size, command, extra_time)[0]

    def numbers(self, command: str, count: int) -> Real:
        """Exactly `count` numbers, sent as text or as a block of little-endian doubles."""
        self.write(command)
        self.flush()
        self.in_step = False
        # Big replies get time for a link as slow as GPIB.
        deadline = time.monotonic() + self.timeout + count * 1e-4
        self._need(1, command, deadline)
        while self._input[0] in b"\r\n":  # the end of an earlier block
            del self._input[0]
            self._need(1, command, deadline)
        if self._input[0] == ord("#"):
            values = self._block(command, count, deadline)
        else:
            self.in_step = True
            text = self.read(command, count * 1e-4)
            try:
                values = np.array(text.split(","), dtype=float)
            except ValueError:
                raise self.confused(command, repr(text[:40])) from None
        if len(values) != count:
            raise self.confused(command, f"{len(values)} numbers where {count} were due")
        self.in_step = True
        return values

    def confused(self, command: str, what: str) -> BenchFault:
        self.in_step = False
        return bad_reply(command, what, self._device)

    def _block(self, command: str, count: int, deadline: float) -> Real:
        self._need(2, command, deadline)
        digits = self._input[1] - ord("0")
        if not 0 <= digits <= 9:
            raise self.confused(command, "a block without a length")
        start, size = 2 + digits, 8 * count
        self._need(start, command, deadline)
        stated = bytes(self._input[2:start])
        if digits and not (stated.isdigit() and int(stated) == size):
            raise self.confused(command, f"a block of {stated!r:.20} bytes where {size} were due")
        self._need(start + size, command, deadline)
        values = np.frombuffer(bytes(self._input[start : start + size]), "<f8")
        del self._input[: start + size]
        if self._input.strip(b"\r\n"):
            raise self.confused(command, "more than its block")
        return values

    def _need(self, size: int, command: str, deadline: float) -> None:
        while len(self._input) < size:
            if not self._receive(deadline):
                if self._input:
                    raise self.confused(command, "a block that was cut short")
                raise self.silent(command, self.timeout)

    def _receive(self, deadline: float) -> bool:
        """Add to the input. False if the deadline came first."""
        while True:
            check_cancel(self.cancel)
            # Looked at before the read: a host that was held up must still take what has come.
            remaining = deadline - time.monotonic()
            try:
                data = self._take(remaining)
            except Exception as error:  # each library has its own
                raise self._lost(brief(error)) from None
            if data:
                traffic.record(self._device, "<", data)
                self._input += data
                self._heard = True
                if len(self._input) > _MAX_REPLY or remaining < -self.timeout:
                    raise self.confused("a query", "a reply that does not end")
                return True
            if remaining <= 0:
                return False

    def _absent(self, why: str) -> BenchFault:
        self.in_step = False
        return BenchFault(
            f"{self._device}_absent",
            f"No {self._device} answers at {self.resource} ({why}).",
            "Check the address, that it is switched on with its remote server enabled, "
            "and that no other program holds it.",
            transient=True,
        )

    def _lost(self, why: str) -> BenchFault:
        if not self._heard:
            return self._absent(why)
        self.in_step = False
        return BenchFault(
            "link_lost",
            f"The link to the {self._device} at {self.resource} was lost ({why}).",
            "Check its cable and power, and that no other program connects to it.",
            transient=True,
        )

    def silent(self, command: str, waited: float) -> BenchFault:
        if not self._heard:
            return self._absent(f"nothing came in {waited:.3g} s")
        self.in_step = False
        return BenchFault(
            "timeout",
            f"The {self._device} did not answer {command} within {waited:.3g} s.",
            "Look for a message on its screen, check the link, or raise vna.timeout.",
            transient=True,
        )
