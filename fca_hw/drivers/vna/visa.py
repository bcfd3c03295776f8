"""Lines and binary blocks over PyVISA, with every wait bounded."""

import contextlib
import functools
import re
import select
import socket
import threading
import time
import warnings
from typing import Any

import numpy as np

from fca_hw.arrays import Real
from fca_hw.drivers import traffic
from fca_hw.drivers.vna.base import bad_reply, check_cancel
from fca_hw.errors import BenchFault, InputError

_SLICE = 0.01  # s between looks at the cancel flag
_CHUNK = 65536
_MAX_REPLY = 256_000_000
_VISA_NAME = re.compile(r"(TCPIP|GPIB|USB|ASRL|VXI|PXI|VICP|PRLGX)[^:]*::|visa://", re.IGNORECASE)


def is_visa_resource(name: str) -> bool:
    return bool(_VISA_NAME.match(name))


@functools.cache
def _manager(library: str | None) -> Any:
    """PyVISA shares a manager within the process, so it is never closed here."""
    import pyvisa

    try:
        return pyvisa.ResourceManager(library or "")
    except Exception as error:  # whatever loading a foreign library raises
        if library is None:
            return pyvisa.ResourceManager("@py")
        raise InputError(
            f"vna.visa_library: {library} cannot be loaded ({_brief(error)}). "
            "Remove the key to use the installed library or pyvisa-py."
        ) from None


def _brief(error: Exception) -> str:
    return " ".join(str(error).split()).rstrip(".")[:200] or type(error).__name__


class VisaLink:
    """One session. After any fault it is out of step, and refuses all until it is opened again.

    Commands wait for the next query. On a raw socket they then leave in one packet, since a
    second small packet would be held back for about 40 ms.
    """

    def __init__(
        self,
        resource: str,
        library: str | None,
        timeout: float,
        device: str = "analyser",
        line_end: str = "\n",
    ) -> None:
        self.resource, self.timeout = resource, timeout
        self.raw_socket = resource.upper().endswith("::SOCKET")
        self.cancel: threading.Event | None = None
        self.in_step = False
        self._library, self._device, self._line_end = library, device, line_end
        self._session: Any = None
        self._socket: socket.socket | None = None
        self._quiet = contextlib.ExitStack()
        self._queued: list[str] = []
        self._input = bytearray()
        self._heard = False

    def open(self) -> None:
        from pyvisa import constants, errors

        self.close()
        manager = _manager(self._library)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                session = manager.open_resource(
                    self.resource, open_timeout=int(1000 * min(self.timeout, 5.0))
                )
            self._session = session
            session.read_termination = "\n"
            self._quiet.enter_context(
                session.ignore_warning(constants.StatusCode.success_max_count_read)
            )
            if self.raw_socket:
                # A read then returns what has come, so that a short timeout loses nothing.
                session.set_visa_attribute(constants.VI_ATTR_SUPPRESS_END_EN, constants.VI_FALSE)
                session.timeout = 1000 * _SLICE
                own = getattr(session.visalib, "sessions", {}).get(session.session)
                self._socket = getattr(own, "interface", None)
            else:
                session.timeout = 1000 * self.timeout
                with contextlib.suppress(errors.VisaIOError, NotImplementedError):
                    session.clear()
        except Exception as error:  # pyvisa-py raises the bare class
            self.close()
            if getattr(error, "error_code", 0) == constants.VI_ERROR_INV_RSRC_NAME:
                key = "vna.resource" if self._device == "analyser" else "vna.switch.resource"
                raise InputError(
                    f"{key}: {self.resource} is not a VISA resource. Write it like "
                    "TCPIP0::192.168.1.5::hislip0::INSTR or TCPIP0::192.168.1.5::5025::SOCKET."
                ) from None
            raise self._absent(_brief(error)) from None
        self.in_step = True

    def close(self) -> None:
        session, self._session, self._socket = self._session, None, None
        self.in_step = self._heard = False
        self._queued.clear()
        self._input.clear()
        with contextlib.suppress(Exception):
            self._quiet.close()
        if session is not None:
            with contextlib.suppress(Exception):
                session.close()

    def write(self, *commands: str) -> None:
        self._queued += commands

    def flush(self) -> None:
        if not self.in_step:
            raise self._lost("it is not open")
        lines = [(line + self._line_end).encode("ascii", "replace") for line in self._queued]
        self._queued.clear()
        for data in [b"".join(lines)] if self.raw_socket and lines else lines:
            traffic.record(self._device, ">", data)
            try:
                self._session.write_raw(data)
            except Exception as error:
                raise self._lost(_brief(error)) from None

    def query(self, command: str, extra_time: float = 0.0) -> str:
        self.write(command)
        return self.read(command, extra_time)

    def read(self, command: str, extra_time: float = 0.0) -> str:
        """The next line, which is expected in answer to `command`."""
        line = self.poll(self.timeout + extra_time)
        if line is None:
            raise self._silent(command, self.timeout + extra_time)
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
        return bad_reply(command, what)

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
                raise self._silent(command, self.timeout)

    def _receive(self, deadline: float) -> bool:
        """Add to the input. False if the deadline came first."""
        from pyvisa import constants

        session = self._session
        while True:
            check_cancel(self.cancel)
            # Looked at before the read: a host that was held up must still take what has come.
            remaining = deadline - time.monotonic()
            try:
                if not self.raw_socket:
                    session.timeout = 1000 * max(remaining, _SLICE)
                data, _ = session.visalib.read(session.session, _CHUNK)
            except Exception as error:
                if getattr(error, "error_code", 0) != constants.VI_ERROR_TMO:
                    raise self._lost(_brief(error)) from None
                data = b""
            if data:
                traffic.record(self._device, "<", data)
                self._input += data
                self._heard = True
                if len(self._input) > _MAX_REPLY or remaining < -self.timeout:
                    raise self.confused("a query", "a reply that does not end")
                return True
            if self._closed_by_peer():
                raise self._lost("it closed the connection")
            if remaining <= 0:
                return False

    def _closed_by_peer(self) -> bool:
        """pyvisa-py takes that for a timeout, and spins until then."""
        if not isinstance(self._socket, socket.socket):
            return False
        try:
            readable = select.select([self._socket], [], [], 0)[0]
            return bool(readable) and not self._socket.recv(1, socket.MSG_PEEK)
        except (OSError, ValueError):
            return True

    def _absent(self, why: str) -> BenchFault:
        self.in_step = False
        return BenchFault(
            f"{self._device}_absent",
            f"No {self._device} answers at {self.resource} ({why}).",
            "Check the address, that it is switched on with its remote server enabled, "
            "and that no other program holds it.",
            passing=True,
        )

    def _lost(self, why: str) -> BenchFault:
        if not self._heard:
            return self._absent(why)
        self.in_step = False
        return BenchFault(
            "link_lost",
            f"The link to the {self._device} at {self.resource} was lost ({why}).",
            "Check its cable and power, and that no other program connects to it.",
            passing=True,
        )

    def _silent(self, command: str, waited: float) -> BenchFault:
        if not self._heard:
            return self._absent(f"nothing came in {waited:.3g} s")
        self.in_step = False
        return BenchFault(
            "timeout",
            f"The {self._device} did not answer {command} within {waited:.3g} s.",
            "Look for a message on its screen, check the link, or raise vna.timeout.",
            passing=True,
        )
