"""The serial port of one controller: one owner, bounded waits, and errors that name the port."""

import contextlib
import errno
import os
import select
import socket
import threading
import time
from collections.abc import Callable

import serial

from fca_hw.config.stages import Controller
from fca_hw.drivers import traffic
from fca_hw.drivers.pyserial_port import close_port, open_port
from fca_hw.errors import BenchFault, InputError

_READ_SLICE = 0.005  # s; setting a serial port's timeout anew for each read would reconfigure it
_STOP_PATIENCE = 0.02  # s that a stop waits for another write to end
_LEAST_WRITE_TIME = 2.0  # s
_MAX_UNREAD = 65536
_MAX_OVERDUE = 500  # messages that are still taken after a deadline


class Link:
    """Bytes to and from `settings.port`. One thread uses it, but any may call `interrupt`.

    Failures are `BenchFault`s of the kinds port_busy, no_port, link_lost and write_blocked.
    """

    def __init__(self, settings: Controller) -> None:
        self.settings = settings
        self.label = f'Controller "{settings.name}" on {settings.port}'
        self._port: serial.Serial | None = None
        self._socket: socket.socket | None = None
        self._writing = threading.Lock()
        self._unread = bytearray()
        self._heard = False
        self._overdue = 0

    @property
    def is_open(self) -> bool:
        return self._port is not None

    @property
    def boot_time(self) -> float:
        """Seconds that an Arduino may stay in its bootloader, since opening the port resets it."""
        if self.settings.boot_time is not None:
            return self.settings.boot_time
        port = self.settings.port
        port = os.path.realpath(port) if port.startswith("/") else port.lower()
        no_reset_line = port.startswith(("socket://", "/dev/pts/"))
        return 0.0 if no_reset_line else 2.5

    def await_boot(self, announces: Callable[[bytes], object]) -> None:
        """Keep silent for `boot_time`, or until what arrives `announces` the firmware.

        A single byte keeps the bootloader of an Arduino Mega waiting for 9 s.
        """
        deadline = time.monotonic() + self.boot_time
        while (left := deadline - time.monotonic()) > 0 and not announces(self.read(left)):
            pass

    def fault(
        self, kind: str, cause: str, remedy: str, transient: bool = False, *, passing: bool = False
    ) -> BenchFault:
        """A `BenchFault` of this controller, with `kind`, `remedy` and `transient` as there.

        `cause` continues the sentence that names it. `passing` is the former name of `transient`.
        """
        return BenchFault(kind, f"{self.label} {cause}", remedy, transient or passing)

    def no_reply(self, transient: bool = True, *, passing: bool = True) -> BenchFault:
        """The fault of a silent controller. `passing` is the former name of `transient`."""
        remedy = "Check its power and cable, and that port, driver and baudrate are the right ones."
        return self.fault("no_reply", "does not answer.", remedy, transient and passing)

    def open(self) -> None:
        """Open the port, closing it first if need be."""
        self.close()
        self._open_port()

    def close(self) -> None:
        """Release the port. Never raises."""
        port, connection = self._port, self._socket
        self._port = self._socket = None
        self._unread.clear()
        self._heard = False
        with contextlib.suppress(Exception):  # a port that is gone raises termios.error, too
            close_port(port, connection)

    def write(self, data: bytes) -> None:
        """Send `data`, within a bounded time."""
        with self._writing:
            self._write(data)

    def interrupt(self, data: bytes) -> None:
        """Send `data` from any thread, past a read that is waiting. Never raises."""
        in_turn = self._writing.acquire(timeout=_STOP_PATIENCE)
        try:
            with contextlib.suppress(BenchFault):
                self._write(data)
        finally:
            if in_turn:
                self._writing.release()

    def read(self, timeout: float) -> bytes:
        """What has arrived, as soon as there is anything; empty after `timeout` seconds."""
        if not self._unread:
            self._fill(timeout)
        data = bytes(self._unread)
        self._unread.clear()
        return data

    def read_until(self, end: bytes, timeout: float) -> bytes | None:
        """The next message without its `end`, or None after `timeout` seconds.

        Part of a message is never returned; it waits for its rest.
        """
        deadline = time.monotonic() + timeout
        overdue = False
        while (place := self._unread.find(end)) < 0:
            if overdue:
                return None
            left = deadline - time.monotonic()
            overdue = left <= 0  # one last look, in case this thread was kept from running
            self._fill(max(left, 0.0))
        message = bytes(self._unread[:place])
        del self._unread[: place + len(end)]
        return message

    def read_before(self, end: bytes, deadline: float) -> bytes | None:
        """As `read_until`, up to a time on `time.monotonic`, even if the device never pauses."""
        left = deadline - time.monotonic()
        if left >= 0:
            self._overdue = 0
        elif (overdue := self._overdue + 1) > _MAX_OVERDUE:
            self._overdue = 0
            return None
        else:  # what has arrived still counts: this thread may have been kept from running
            self._overdue = overdue
        return self.read_until(end, max(left, 0.0))

    def _open_port(self) -> None:
        settings = self.settings
        try:
            self._port, self._socket = open_port(
                settings.port,
                settings.baudrate,
                _READ_SLICE,
                max(settings.timeout, _LEAST_WRITE_TIME),
            )
        except ValueError as error:
            raise InputError(f"{self.label} cannot be used: {error}. Correct its table.") from None
        except Exception as error:
            if getattr(error, "errno", None) in (errno.EAGAIN, errno.EBUSY) or (
                os.name == "nt" and "PermissionError" in str(error)
            ):
                raise self._busy() from None
            reason = str(error.__context__ or error).rstrip(".")
            remedy = "Check its cable and the name of the port; `fca doctor` lists the ports."
            if getattr(error, "errno", None) == errno.EACCES:
                remedy = "Join the group that owns the port (often dialout), and log in again."
            raise self.fault("no_port", f"cannot be opened: {reason}.", remedy) from None

    def _busy(self) -> BenchFault:
        return self.fault("port_busy", "is in use.", "Close the other program that has it open.")

    def _lost(self) -> BenchFault:
        if self._socket and not self._heard:
            remedy = "Check that it is plugged in and that no other program has it open."
            return self.fault("link_lost", "hung up at once.", remedy)
        return self.fault("link_lost", "is disconnected.", "Check its cable and power.")

    def _write(self, data: bytes) -> None:
        if (port := self._port) is None:
            raise self._lost()
        traffic.record(self.settings.name, ">", data)
        try:
            taken = self._send(port, data)
        except Exception:
            raise self._lost() from None
        if not taken:
            remedy = "Switch it off and on, and check its cable."
            raise self.fault("write_blocked", "takes no more bytes.", remedy)

    def _send(self, port: serial.Serial, data: bytes) -> bool:
        """False if the port is blocked."""
        end = self._socket or getattr(port, "fd", None)  # neither on Windows's serial ports
        if self._socket and not select.select([], [self._socket], [], self.settings.timeout)[1]:
            return False
        try:
            port.write(data)
        except serial.SerialTimeoutException:
            # pyserial also times out a write that went through, if this program was suspended.
            return not port.out_waiting if end is None else bool(select.select([], [end], [], 0)[1])
        return True

    def _fill(self, timeout: float) -> None:
        port, connection = self._port, self._socket
        if port is None:
            raise self._lost()
        try:
            if connection:
                ready = select.select([connection], [], [], timeout)[0]
                data = port.read(4096) if ready else b""
            else:
                deadline = time.monotonic() + timeout
                data = port.read(port.in_waiting)
                while not data and time.monotonic() < deadline:
                    data = port.read(max(1, port.in_waiting))
        except Exception:
            raise self._lost() from None
        traffic.record(self.settings.name, "<", data)
        self._heard |= bool(data)
        self._unread += data
        del self._unread[:-_MAX_UNREAD]
