"""Opening and closing a pyserial port, be it a device or a network URL."""

import contextlib
import socket

import serial


def open_port(
    address: str, baudrate: int, read_slice: float, write_timeout: float
) -> tuple[serial.Serial, socket.socket | None]:
    """The port, and its socket if it is socket://, where reads do not wait. Times are in seconds.

    Raises whatever pyserial raises.
    """
    networked = address.lower().startswith("socket://")
    # pyserial's RFC 2217 client refuses a write timeout, and bounds its writes itself.
    telnet = address.lower().startswith("rfc2217://")
    port = serial.serial_for_url(
        address,
        baudrate=baudrate,
        timeout=0 if networked else read_slice,
        write_timeout=None if telnet else write_timeout,
        exclusive=True,
    )
    connection: socket.socket | None = getattr(port, "_socket", None) if networked else None
    if connection:
        with contextlib.suppress(OSError):  # already hung up: the first read says so
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return port, connection


def close_port(port: serial.Serial | None, connection: socket.socket | None) -> None:
    if port and connection:
        port.is_open = False  # pyserial's own close sleeps for 0.3 s
        connection.close()
    elif port:
        port.close()
