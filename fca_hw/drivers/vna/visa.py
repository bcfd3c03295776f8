"""A link over PyVISA."""

import contextlib
import functools
import re
import select
import socket
import sys
import warnings
from typing import Any

from fca_hw.drivers.vna.link import SLICE, InstrumentLink, brief
from fca_hw.errors import InputError

_CHUNK = 65536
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
            f"vna.visa_library: {library} cannot be loaded ({brief(error)}). "
            "Remove the key to use the installed library or pyvisa-py."
        ) from None


class VisaLink(InstrumentLink):
    def __init__(
        self,
        resource: str,
        library: str | None,
        timeout: float,
        device: str = "analyser",
        line_end: str = "\n",
    ) -> None:
        super().__init__(resource, timeout, device, line_end)
        self.raw_socket = resource.upper().endswith("::SOCKET")
        self._library = library
        self._session: Any = None
        self._socket: socket.socket | None = None
        self._quiet = contextlib.ExitStack()

    def _open(self) -> None:
        from pyvisa import constants, errors

        manager = _manager(self._library)
        try:
            # pyvisa-py prints a remark on some HiSLIP devices, and standard output may be JSON.
            with warnings.catch_warnings(), contextlib.redirect_stdout(sys.stderr):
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
                session.timeout = 1000 * SLICE
                own = getattr(session.visalib, "sessions", {}).get(session.session)
                self._socket = getattr(own, "interface", None)
            else:
                session.timeout = 1000 * self.timeout
                with contextlib.suppress(errors.VisaIOError, NotImplementedError):
                    session.clear()
        except Exception as error:  # pyvisa-py raises the bare class
            if getattr(error, "error_code", 0) == constants.VI_ERROR_INV_RSRC_NAME:
                raise InputError(
                    f"{self._key}: {self.resource} is not a VISA resource. Write it like "
                    "TCPIP0::192.168.1.5::hislip0::INSTR or TCPIP0::192.168.1.5::5025::SOCKET."
                ) from None
            raise self._absent(brief(error)) from None

    def _close(self) -> None:
        session, self._session, self._socket = self._session, None, None
        with contextlib.suppress(Exception):
            self._quiet.close()
        if session is not None:
            session.close()

    def _send(self, data: bytes) -> None:
        if not self.raw_socket:  # one timeout serves both directions, and a read has shortened it
            self._session.timeout = 1000 * self.timeout
        self._session.write_raw(data)

    def _take(self, patience: float) -> bytes:
        from pyvisa import constants

        session = self._session
        try:
            if not self.raw_socket:
                session.timeout = 1000 * max(patience, SLICE)
            data = bytes(session.visalib.read(session.session, _CHUNK)[0])
        except Exception as error:
            if getattr(error, "error_code", 0) != constants.VI_ERROR_TMO:
                raise
            data = b""
        if not data and self._closed_by_peer():
            raise ConnectionError("it closed the connection")
        return data

    def _closed_by_peer(self) -> bool:
        """pyvisa-py takes that for a timeout, and spins until then."""
        if not isinstance(self._socket, socket.socket):
            return False
        try:
            readable = select.select([self._socket], [], [], 0)[0]
            return bool(readable) and not self._socket.recv(1, socket.MSG_PEEK)
        except (OSError, ValueError):
            return True
