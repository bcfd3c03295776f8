"""Builds the firmware, and works it in its rig. The benchmark uses this too."""

import contextlib
import json
import subprocess
import threading
from pathlib import Path

import fca_protocol as wire
from fca_protocol import Command, Result

SOURCE = Path(__file__).parents[2] / "firmware_protocol" / "firmware"
START, PULL_OFF = 600, 400  # steps from the switch: at power-up, and a screw stage's home
BOOT_MS = 10  # the AVR image is deaf for up to 5 ms while it checks its settings


def make(folder, *words):
    """Any warning fails the build."""
    command = ["make", "-C", SOURCE, f"BUILD={folder}", "CFLAGS=-Werror", *words]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr


def build(folder, machine, *words):
    """The command that runs "host" or "simavr"."""
    make(folder, machine, *words)
    return [folder / machine, *([folder / "mega2560.hex"] if machine == "simavr" else [])]


def write_settings(folder, axes, name="test"):
    """A settings file with these initialisers, and the word that makes `make` use it."""
    path = folder / "settings.c"
    path.write_text(
        f'#include "examples.h"\nconst char fca_name[] = "{name}";\n'
        f"const struct fca_axis fca_axes[] = {{{', '.join(axes)}}};\n"
        f"const uint8_t fca_axis_count = {len(axes)};\n"
    )
    return f"SETTINGS={path}"


class Console(contextlib.AbstractContextManager):
    def __init__(self, command, *options):
        self._lock = threading.Lock()
        self._process = subprocess.Popen(
            [*command, *options], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
        )

    def __exit__(self, *exception):
        self._process.communicate(timeout=60)
        assert self._process.returncode == 0

    def tell(self, line):
        with self._lock:
            print(line, file=self._process.stdin, flush=True)
            report = json.loads(self._process.stdout.readline())
        assert "error" not in report, line
        return report

    def look(self):
        return self.tell("look")

    def run(self, milliseconds):
        return self.tell(f"run {milliseconds}")


class Served(Console):
    """On a pty, by the wall clock."""

    def __init__(self, command, *options):
        super().__init__(command, *options)
        self.port = self._process.stdout.readline().strip()
        assert self.port.startswith("/dev/"), self.port
        self.run(BOOT_MS)


class Paused(Console):
    """Its time passes only in `run`, so no load on this computer changes what it does."""

    def __init__(self, command):
        super().__init__(command, "--paused")
        self.received = b""
        self._sequence = 0
        self.run(BOOT_MS)

    def tell(self, line):
        report = super().tell(line)
        self.received += bytes.fromhex(report["sent"])
        return report

    def send(self, data):
        self.tell(f"send {data.hex()}")

    def take(self):
        data, self.received = self.received, b""
        return data

    def request(self, command, body=b""):
        self._sequence += 1
        return wire.Request(command, 1, self._sequence, body)

    def exchange(self, request):
        self.take()
        self.send(request.encode())
        for _ in range(20):
            self.run(2)
            if packets := wire.Deframer().feed(self.received):
                self.take()
                reply = wire.Reply.decode(packets[0])
                assert reply.answers(request)
                return reply
        raise AssertionError(f"No reply to {request}")

    def ask(self, command, body=b"", result=Result.OK):
        reply = self.exchange(self.request(command, body))
        assert reply.result == result, Result(reply.result)
        return wire.Status.decode(reply.body)

    def hello(self, watchdog_ms=60_000, version=1):
        reply = self.exchange(
            self.request(Command.HELLO, wire.Hello(watchdog_ms, version).encode())
        )
        assert reply.result == Result.OK
        return wire.Identity.decode(reply.body)

    def status(self):
        return self.ask(Command.STATUS)

    def until_rest(self):
        for _ in range(500):
            if not (status := self.status()).moving:
                return status
            self.run(20)
        raise AssertionError("It does not come to rest")

    def home(self, mask):
        self.ask(Command.HOME, bytes([mask]))
        return self.until_rest()

    def move(self, targets, speed=10_000, result=Result.OK):
        body = wire.Move({n: (target, speed) for n, target in targets.items()}).encode()
        return self.ask(Command.MOVE, body, result)

    def clear(self, result=Result.OK):
        return self.ask(Command.CLEAR, bytes([self.status().latch_count]), result)
