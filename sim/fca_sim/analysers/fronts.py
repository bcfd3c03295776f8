"""VXI-11 and HiSLIP servers for an emulated analyser, on loopback.

Unlike a raw socket, both carry whole messages, and a new message discards a reply not yet given.
Neither has a port mapper or discovery: the port is in the resource.
"""

import abc
import contextlib
import itertools
import math
import select
import socket
import struct
import sys
import threading
import time
from typing import Self

from fca_sim.faults import Faults
from fca_sim.server import HOST, Device

_TICK = 0.002  # s between looks for a reply
_MAX_MESSAGE = 1 << 20


class Front(abc.ABC):
    """Serves from the moment it is made, with the faults of the link that `Server` has."""

    def __init__(self, device: Device, faults: Faults | None = None) -> None:
        self.device = device
        self.error: Exception | None = None  # what the emulator raised, if it has a bug
        self.lock = threading.RLock()  # hold it to touch the device from another thread
        self.write_time = 0.0  # s that the instrument takes to accept a message
        self._faults = faults or Faults()
        self._listener = socket.create_server((HOST, 0))
        self.port: int = self._listener.getsockname()[1]
        self._closing = threading.Event()
        self._reply, self._silent = b"", False
        self._late_until = self._blocked_until = self._unplugged_until = 0.0
        self._threads = [threading.Thread(target=self._accept, name="fca-sim", daemon=True)]
        self._threads[0].start()

    @property
    @abc.abstractmethod
    def resource(self) -> str:
        """The address for VISA."""

    @abc.abstractmethod
    def _converse(self, client: socket.socket) -> None:
        """Serve one connection until it raises an `OSError`."""

    def unplug(self, duration: float = math.inf) -> None:
        """Pull the cable for so many real seconds."""
        self._unplugged_until = time.monotonic() + duration

    def close(self) -> None:
        self._closing.set()
        for thread in self._threads:
            thread.join()
        self._listener.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _accept(self) -> None:
        while not self._closing.is_set():
            if select.select([self._listener], [], [], 0.02)[0]:
                client = self._listener.accept()[0]
                client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self._threads.append(
                    threading.Thread(target=self._serve, args=[client], daemon=True)
                )
                self._threads[-1].start()

    def _serve(self, client: socket.socket) -> None:
        try:
            with client, contextlib.suppress(OSError):
                # End with a reset: after an orderly close pyvisa-py spins until its timeout.
                linger = struct.pack("HH" if sys.platform == "win32" else "ii", 1, 0)
                client.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, linger)
                self._converse(client)
        except Exception as error:
            self.error = error

    def _readable(self, client: socket.socket, wait: float) -> bool:
        ready = bool(select.select([client], [], [], wait)[0])
        if self._closing.is_set() or time.monotonic() < self._unplugged_until:
            raise ConnectionAbortedError
        return ready

    def _take(self, client: socket.socket, size: int) -> bytes:
        data = b""
        while len(data) < size:
            if self._readable(client, 0.02):
                if size > 2 * _MAX_MESSAGE or not (more := client.recv(size - len(data))):
                    raise ConnectionResetError
                data += more
        return data

    def _open_session(self) -> None:
        with self.lock:
            if self._faults.fire("link.second_client"):
                raise ConnectionRefusedError
            self._silent = self._faults.fire("link.silent")
            self._late_until = self._blocked_until = 0.0
            self.device.connected()
            self._clear()

    def _clear(self) -> None:
        with self.lock:
            self.device.feed(b"")
            self._reply = b""

    def _write(self, message: bytes, patience: float = math.inf) -> bool:
        """False if the instrument did not take it within `patience` seconds."""
        wait = max(self._blocked_until - time.monotonic(), self.write_time)
        self._closing.wait(min(wait, patience))
        if wait > patience:
            return False
        with self.lock:
            if self._reply and hasattr(self.device, "interrupt_query"):
                self.device.interrupt_query()
            self._reply, self._late_until = b"", 0.0
            self._collect(b"" if self._silent else message)
            if strike := self._faults.strike("link.blocked_write"):
                self._blocked_until = time.monotonic() + (strike.duration or 2.0)
            if strike := self._faults.strike("link.unplug"):
                self.unplug(strike.duration or 0.3)
                raise ConnectionAbortedError
        return True

    def _collect(self, message: bytes = b"") -> None:
        if (reply := self.device.feed(message)) and not self._faults.fire("link.dropped"):
            self._reply += reply
            if strike := self._faults.strike("link.late"):
                self._late_until = time.monotonic() + (strike.duration or 0.7)

    def _read(self, size: int) -> tuple[bytes, bool]:
        """Up to `size` bytes of the reply if it is due, and whether they end it."""
        with self.lock:
            self._collect()
            if time.monotonic() < self._late_until:
                return b"", False
            part, self._reply = self._reply[:size], self._reply[size:]
            return part, not self._reply


class Vxi11Front(Front):
    """The core channel: remote procedure calls, each with the client's own time limit."""

    _CREATE_LINK, _WRITE, _READ, _CLEAR, _DESTROY_LINK = 10, 11, 12, 15, 23
    _NOT_SUPPORTED, _TIMED_OUT = 8, 15  # errors
    _FULL, _END = 1, 4  # why a read has ended

    @property
    def resource(self) -> str:
        return f"TCPIP0::{HOST},{self.port}::inst0::INSTR"

    def _converse(self, client: socket.socket) -> None:
        while True:
            call, last = b"", False
            while not last:
                last_bit, size = divmod(int.from_bytes(self._take(client, 4)), 1 << 31)
                call, last = call + self._take(client, size), bool(last_bit)
            # Ten words come first, given that nobody sends credentials.
            number, procedure = struct.unpack_from(">I16xI", call)
            reply = struct.pack(">II16x", number, 1) + self._call(client, procedure, call[40:])
            client.sendall((len(reply) | 1 << 31).to_bytes(4) + reply)

    def _call(self, client: socket.socket, procedure: int, arguments: bytes) -> bytes:
        if procedure == self._CREATE_LINK:
            self._open_session()
            return struct.pack(">4I", 0, 1, 0, _MAX_MESSAGE)
        if procedure == self._WRITE:
            limit, size = struct.unpack_from(">4xI8xI", arguments)
            taken = self._write(arguments[20 : 20 + size], limit / 1000)
            return struct.pack(">II", *((0, size) if taken else (self._TIMED_OUT, 0)))
        if procedure == self._READ:
            size, limit = struct.unpack_from(">4xII", arguments)
            deadline = time.monotonic() + limit / 1000
            while not (found := self._read(size))[0]:
                if time.monotonic() > deadline or self._readable(client, _TICK):
                    return struct.pack(">3I", self._TIMED_OUT, 0, 0)
            data, reason = found[0], self._END if found[1] else self._FULL
            return struct.pack(">3I", 0, reason, len(data)) + data + bytes(-len(data) % 4)
        if procedure == self._CLEAR:
            self._clear()
        known = procedure in (self._CLEAR, self._DESTROY_LINK)
        return struct.pack(">I", 0 if known else self._NOT_SUPPORTED)


class HislipFront(Front):
    """HiSLIP 1.0 in synchronised mode. A reply bears the number of the message that it answers."""

    _HEADER = struct.Struct(">2sBBIQ")
    _INITIALIZE, _ERROR, _DATA, _DATA_END, _CLEAR_COMPLETE = 0, 3, 6, 7, 8
    _MAX_SIZE, _ASYNC_INITIALIZE, _ASYNC_CLEAR, _ASYNC_CLEARED = 15, 17, 19, 23

    def __init__(self, device: Device, faults: Faults | None = None) -> None:
        self.prefers_overlap = False  # it says so, as some instruments do
        self._sessions = itertools.count(1)
        super().__init__(device, faults)

    @property
    def resource(self) -> str:
        return f"TCPIP0::{HOST}::hislip0,{self.port}::INSTR"

    def _converse(self, client: socket.socket) -> None:
        def send(kind: int, control: int = 0, parameter: int = 0, payload: bytes = b"") -> None:
            client.sendall(
                self._HEADER.pack(b"HS", kind, control, parameter, len(payload)) + payload
            )

        message, latest = b"", None
        while True:
            while latest is not None and not self._readable(client, 0):
                data, ended = self._read(_MAX_MESSAGE - self._HEADER.size)
                if data:
                    send(self._DATA_END if ended else self._DATA, 0, latest, data)
                else:
                    self._readable(client, _TICK)
            _, kind, _, parameter, size = self._HEADER.unpack(self._take(client, self._HEADER.size))
            payload = self._take(client, size)
            if kind == self._INITIALIZE:
                self._open_session()
                send(kind + 1, self.prefers_overlap, 0x0100 << 16 | next(self._sessions) % 65536)
            elif kind == self._DATA:
                message += payload
            elif kind == self._DATA_END:
                self._write(message + payload)
                message, latest = b"", parameter
            elif kind == self._MAX_SIZE:
                send(kind + 1, payload=_MAX_MESSAGE.to_bytes(8))
            elif kind == self._ASYNC_CLEAR:
                self._clear()
                send(self._ASYNC_CLEARED)
            elif kind in (self._ASYNC_INITIALIZE, self._CLEAR_COMPLETE):
                send(kind + 1)
            else:
                send(self._ERROR, 1)  # unrecognised message type


FRONTS: dict[str, type[Front]] = {"vxi11": Vxi11Front, "hislip": HislipFront}
