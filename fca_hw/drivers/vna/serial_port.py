"""A link over pyserial: a serial port, or a URL such as socket://192.168.1.20:23."""

import contextlib
import errno
import select
import socket

import serial

from fca_hw.drivers.vna.link import SLICE, Link, brief
from fca_hw.errors import BenchFault, InputError


class SerialLink(Link):
    def __init__(
        self, resource: str, baud_rate: int, timeout: float, device: str, line_end: str
    ) -> None:
        super().__init__(resource, timeout, device, line_end)
        self.raw_socket = resource.lower().startswith("socket://")
        self._baud_rate = baud_rate
        self._port: serial.Serial | None = None
        self._socket: socket.socket | None = None

    def _open(self) -> None:
        # pyserial's RFC 2217 client refuses a write timeout, and bounds its writes itself.
        telnet = self.resource.lower().startswith("rfc2217://")
        try:
            self._port = serial.serial_for_url(
                self.resource,
                baudrate=self._baud_rate,
                timeout=0 if self.raw_socket else SLICE,
                write_timeout=None if telnet else self.timeout,
                exclusive=True,
            )
        except ValueError as error:
            raise InputError(f"{self._key}: {self.resource} cannot be used: {error}.") from None
        except Exception as error:
            if getattr(error, "errno", None) in (errno.EAGAIN, errno.EBUSY):
                cause = f"The {self._device}'s port {self.resource} is in use."
                raise BenchFault(
                    "port_busy", cause, "Close the program that has it open."
                ) from None
            raise self._absent(brief(error)) from None
        self._socket = getattr(self._port, "_socket", None) if self.raw_socket else None
        if self._socket:
            with contextlib.suppress(OSError):  # already hung up: the first read says so
                self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def _close(self) -> None:
        port, connection = self._port, self._socket
        self._port = self._socket = None
        if port and connection:
            port.is_open = False  # pyserial's own close sleeps for 0.3 s
            connection.close()
        elif port:
            port.close()

    def _send(self, data: bytes) -> None:
        assert self._port
        self._port.write(data)

    def _take(self, patience: float) -> bytes:
        assert self._port
        if self._socket:
            ready = select.select([self._socket], [], [], min(max(patience, 0), SLICE))[0]
            return self._port.read(65536) if ready else b""
        return self._port.read(max(self._port.in_waiting, 1))
