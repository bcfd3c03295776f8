"""Puts an emulated device behind a real connection, with the faults that any cable can have."""

import contextlib
import logging
import math
import os
import random
import re
import select
import socket
import sys
import threading
import time
from typing import Protocol, Self

from fca_hw.errors import InputError
from fca_sim.faults import Faults
from fca_sim.stages.base import Emulator

HOST = "127.0.0.1"
_BUSY_TICK = 0.002
_IDLE_TICK = 0.1
_OUTAGE = 10.0  # s
_BOOTLOADER_PATIENCE = 9.0  # s that an Arduino Mega's waits for more, once it has heard a byte
_MAX_BACKLOG = 256_000_000  # bytes owed to a client that does not read


class Device(Protocol):
    """An instrument as a function of bytes. The server calls it from one thread."""

    def connected(self) -> None:
        """A client has opened the port."""

    def feed(self, data: bytes) -> bytes:
        """Take the `data` that arrived, and give what to send.

        So that it can speak late or unprompted, this is also called with b"", with or without a
        client: every 2 ms after traffic or while an optional attribute `busy` is true, slowing
        to every 100 ms in silence.
        """


class _Terminal:
    """The near end of a pty, with the methods of a socket."""

    def __init__(self) -> None:
        if sys.platform == "win32":
            raise InputError("Windows has no ptys. Use the socket:// address.")
        import tty

        # Holding the far end open keeps reads from failing between one client and the next.
        self._near, self._far = os.openpty()
        tty.setraw(self._far)
        os.set_blocking(self._near, False)
        self.path: str = os.ttyname(self._far)

    def fileno(self) -> int:
        return self._near

    def recv(self, size: int) -> bytes:
        return os.read(self._near, size)

    def send(self, data: bytes | bytearray) -> int:
        return os.write(self._near, data)

    def close(self) -> None:
        os.close(self._near)
        os.close(self._far)


class Server:
    """Serves one device to one client at a time, from its own thread, on loopback or a pty.

    With `serial=False` the link is a network's, which neither garbles bytes nor invents them.
    """

    def __init__(
        self,
        device: Device,
        faults: Faults | None = None,
        *,
        port: int = 0,
        pty: bool = False,
        serial: bool = True,
    ) -> None:
        self.device = device
        self.error: Exception | None = None  # what the emulator raised, if it has a bug
        self.bootloader_disturbed = False  # the client spoke before the firmware had started
        self.lock = threading.RLock()  # hold it to touch the device from another thread
        self._faults = faults or Faults()
        self._serial = serial
        self._stage = device if isinstance(device, Emulator) else None
        self._terminal = _Terminal() if pty else None
        self._listener = None if pty else _listen(port)
        self.port: int = self._listener.getsockname()[1] if self._listener else 0
        self._client: socket.socket | _Terminal | None = None
        self._outgoing = bytearray()
        self._silent = self._closing = False
        self._late_until = self._blocked_until = self._unplugged_until = 0.0
        self._severed_until = self._frozen_until = self._booting_until = 0.0
        self._last_traffic = -math.inf
        self._bell, self._bell_push = socket.socketpair()
        self._thread = threading.Thread(target=self._serve, name="fca-sim", daemon=True)
        self._thread.start()

    @property
    def url(self) -> str:
        """The address for pyserial."""
        return self._terminal.path if self._terminal else f"socket://{HOST}:{self.port}"

    @property
    def resource(self) -> str:
        """The address for VISA."""
        return f"TCPIP0::{HOST}::{self.port}::SOCKET"

    def unplug(self, duration: float = math.inf) -> None:
        """Pull the cable for so many real seconds. The device keeps its power."""
        self._unplugged_until = time.monotonic() + duration
        self._bell_push.send(b".")

    def replug(self) -> None:
        self.unplug(0.0)

    def exchange(self, other: "Server") -> None:
        """Trade addresses, as two boards do that are plugged in again in the other order."""
        with self.lock, other.lock:
            self._hang_up()
            other._hang_up()
            self._listener, other._listener = other._listener, self._listener
            self._terminal, other._terminal = other._terminal, self._terminal
            self.port, other.port = other.port, self.port
        for server in (self, other):
            server._bell_push.send(b".")

    def close(self) -> None:
        if self._closing:
            return
        self._closing = True
        self._bell_push.send(b".")
        self._thread.join()
        self._hang_up()
        for end in (self._listener, self._terminal, self._bell, self._bell_push):
            if end:
                end.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _serve(self) -> None:
        while not self._closing:
            try:
                self._turn()
            except Exception as error:
                # Hanging up shows the client a fault at once, where a dead thread would stall it.
                logging.getLogger("fca_sim").exception("An emulator failed")
                self.error = error
                self._hang_up()
                time.sleep(_IDLE_TICK)

    def _turn(self) -> None:
        now = time.monotonic()
        if self._terminal and not self._client and now >= self._unplugged_until:
            self._welcome(self._terminal)
        client = self._client
        heard = [self._bell, self._listener, client if now >= self._blocked_until else None]
        owed = [client] if client and self._outgoing and now >= self._late_until else []
        quiet = 0.0 if getattr(self.device, "busy", False) else now - self._last_traffic
        tick = min(max(quiet / 5, _BUSY_TICK), _IDLE_TICK)
        try:
            ready = select.select([end for end in heard if end], owed, [], tick)[0]
        except (ValueError, OSError):
            with self.lock:
                if self._client is client:
                    raise
            return  # `exchange` has hung up meanwhile
        if self._bell in ready:
            self._bell.recv(4096)
        if time.monotonic() < self._unplugged_until:
            self._hang_up()
        with self.lock:
            if self._listener and self._listener in ready:
                self._accept(self._listener)
            elif client in ready:
                self._receive()
            elif time.monotonic() >= max(self._frozen_until, self._booting_until):
                self._queue(self.device.feed(b""))
        self._send()

    def _accept(self, listener: socket.socket) -> None:
        # A client that has just closed and come back must not be taken for a second one.
        for _ in range(64):
            if not self._receive():
                break
        try:
            client, _ = listener.accept()
        except OSError:
            return
        unplugged = time.monotonic() < self._unplugged_until
        if self._client or unplugged or self._faults.fire("link.second_client"):
            client.close()
            return
        client.setblocking(False)
        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._welcome(client)

    def _welcome(self, client: socket.socket | _Terminal) -> None:
        self._client = client
        self._last_traffic = time.monotonic()
        self._silent = self._faults.fire("link.silent")
        if self._serial and (junk := self._faults.strike("link.junk")):
            self._outgoing += random.Random(junk.share).randbytes(48)
        self.device.connected()
        if self._stage and (strike := self._faults.strike("stage.restart_on_open")):
            self._stage.restart()
            self._frozen_until = 0.0
            self._booting_until = time.monotonic() + strike.duration if strike.duration else 0.0

    def _hang_up(self) -> None:
        if isinstance(self._client, socket.socket):
            self._client.close()
        self._client = None
        self._outgoing.clear()
        self._late_until = self._blocked_until = self._severed_until = 0.0

    def _receive(self) -> bool:
        """Pass on what the client has sent; False if there was nothing."""
        try:
            data = self._client.recv(65536) if self._client else b""
        except BlockingIOError:
            return False
        except OSError:
            data = b""
        if not data:
            self._hang_up()
            return False
        self._last_traffic = now = time.monotonic()
        if self._silent or not self._heeded(now):
            return True
        if self._serial and (strike := self._faults.strike("link.garbled_command")):
            data = _garbled(data, strike.share)
            if self._stage:  # the host reacts in real time, so the stages must move in it
                self._stage.clock.slow_down(1.0)
        self._queue(self.device.feed(data))
        if strike := self._faults.strike("link.blocked_write"):
            self._blocked_until = now + (strike.duration or 2.0)
        if strike := self._faults.strike("link.unplug"):
            self._unplugged_until = now + (strike.duration or 0.3)
            self._hang_up()
        return True

    def _heeded(self, now: float) -> bool:
        """Whether what has just been sent reaches the firmware."""
        if now < self._booting_until:
            self._booting_until, self.bootloader_disturbed = now + _BOOTLOADER_PATIENCE, True
        if strike := self._faults.strike("link.half_open"):
            self._severed_until = now + (strike.duration or _OUTAGE)
        if self._stage and (strike := self._faults.strike("stage.frozen")):
            self._frozen_until = now + (strike.duration or _OUTAGE)
        if now < max(self._severed_until, self._frozen_until, self._booting_until):
            return False
        return not (self._serial and self._faults.fire("link.lost_command"))

    def _queue(self, reply: bytes) -> None:
        if time.monotonic() < self._severed_until:
            return
        if not reply or not self._client or self._silent or self._faults.fire("link.dropped"):
            return
        self._last_traffic = now = time.monotonic()
        if self._serial and (strike := self._faults.strike("link.lost_characters")):
            reply = _without_a_character(reply, strike.share)
        if strike := self._faults.strike("link.late"):
            self._late_until = now + (strike.duration or 0.7)
        if len(self._outgoing) < _MAX_BACKLOG:
            self._outgoing += reply

    def _send(self) -> None:
        if self._client and self._outgoing and time.monotonic() >= self._late_until:
            # If the client has gone, the next read finds out, after its last commands.
            with contextlib.suppress(OSError):
                del self._outgoing[: self._client.send(self._outgoing[: 1 << 20])]


def _listen(port: int) -> socket.socket:
    try:
        listener = socket.create_server((HOST, port))
    except (OSError, OverflowError) as error:
        raise InputError(f"Cannot serve on port {port}: {error}. Choose another port.") from None
    listener.setblocking(False)
    return listener


def _garbled(command: bytes, share: float) -> bytes:
    """With one character lost, or with one of its bits flipped."""
    chance = random.Random(share)
    place = chance.randrange(len(command))
    changed = bytes([command[place] ^ 1 << chance.randrange(8)])
    return command[:place] + chance.choice([b"", changed]) + command[place + 1 :]


def _without_a_character(reply: bytes, share: float) -> bytes:
    """The worst loss is one that leaves another well-formed number."""
    places = [match.start() for match in re.finditer(rb"[-.\d](?=\d)", reply)] or range(len(reply))
    place = places[int(share * len(places))]
    return reply[:place] + reply[place + 1 :]
