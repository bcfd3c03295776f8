"""A link over pyserial: a serial port, or a URL such as socket://192.168.1.20:23."""

import errno
import select
import socket

import serial

from fca_hw.drivers.pyserial_port import close_port, open_port
from fca_hw.drivers.vna.link import SLICE, InstrumentLink, brief
from fca_hw.errors import BenchFault, InputError


class SerialLink(InstrumentLink):
    def __init__(
        self, resource: str, baud_rate: int, timeout: float, device: str, line_end: str
    ) -> None:
        super().__init__(resource, timeout, device, line_end)
        self.raw_socket = resource.lower().startswith("socket://")
        self._baud_rate = baud_rate
        self._port: serial.Serial | None = None
        self._socket: socket.socket | None = None

    def _open(self) -> None:
        try:
            self._port, self._socket = open_port(
                self.resource, self._baud_rate, SLICE, self.timeout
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

    def _close(self) -> None:
        port, connection = self._port, self._socket
        self._port = self._socket = None
        close_port(port, connection)

    def _send(self, data: bytes) -> None:
        assert self._port
        self._port.write(data)

    def _take(self, patience: float) -> bytes:
        assert self._port
        if self._socket:
            ready = select.select([self._socket], [], [], min(max(patience, 0), SLICE))[0]
            return self._port.read(65536) if ready else b""
        return self._port.read(max(self._port.in_waiting, 1))
