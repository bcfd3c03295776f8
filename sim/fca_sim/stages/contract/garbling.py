"""Garbles each character of a driver's commands in turn, and sees how far the stages stray.

Driver and emulator are joined without a port and share one simulated time, in which speeds, poll
intervals and timeouts have their real values whatever the computer's load.
"""

import contextlib
import itertools
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from unittest import mock

from fca_hw.drivers.stages.base import StageController
from fca_hw.errors import BenchFault
from fca_sim.stages.base import Emulator
from fca_sim.stages.contract.host import Host

SPEED = 0.02  # m/s, the default of stages.speed
_BENCH_POLL = 0.025  # s
_BYTE_TIME = 10 / 115200  # s
_LATENCY = 0.004  # s for which a USB bridge holds a reply back
_LONGEST = 3.0  # s that a move is followed

Change = Callable[[int], bytes]  # from a character to what arrives in its place


def lost(_: int) -> bytes:
    return b""


@dataclass(frozen=True)
class Outcome:
    sent: bytes
    arrived: bytes
    overshoot: float  # m outside the box between start and target


class _Wire:
    """As much of `serial.Serial` as a driver needs."""

    def __init__(self, emulator: Emulator) -> None:
        self.emulator = emulator
        self.plan: tuple[int, Change] | None = None  # characters that pass first, and the change
        self.struck: tuple[bytes, bytes] | None = None
        self._replies = bytearray()

    @property
    def in_waiting(self) -> int:
        return len(self._replies)

    def wait(self, seconds: float) -> None:
        self.emulator.clock.skip(seconds)
        self._replies += self.emulator.feed(b"")

    def write(self, data: bytes) -> int:
        arrived = data
        if self.plan:
            place, change = self.plan
            self.plan = place - len(data), change
            if place < len(data):
                arrived = data[:place] + change(data[place]) + data[place + 1 :]
                self.plan, self.struck = None, (data, arrived)
        self.wait(len(data) * _BYTE_TIME)
        reply = self.emulator.feed(arrived)
        self.emulator.clock.skip(len(reply) * _BYTE_TIME + _LATENCY * bool(reply))
        self._replies += reply
        return len(data)

    def read(self, size: int) -> bytes:
        if size and not self._replies:
            self.wait(0.01)
        data, self._replies = bytes(self._replies[:size]), self._replies[size:]
        return data

    def close(self) -> None:
        self._replies.clear()


class Garbler:
    def __init__(self, host: Host, wire: _Wire) -> None:
        self.host = host
        self._wire = wire
        self._carriages = dict(zip(wire.emulator.axis_names, wire.emulator.carriages, strict=False))
        # One axis goes up and one down, each with room to overshoot and to set off the wrong way.
        first, second = host.axes[:2]
        self._start = {first: host.at(0.317)[first], second: host.at(0.683)[second]}
        self._target = {first: host.at(0.441)[first], second: host.at(0.592)[second]}

    def each(self, commands: str, changes: Iterable[Change]) -> Iterator[Outcome]:
        """`commands` is "move", "poll" (in motion), "rest" (a poll at rest) or "home"."""
        for change in changes:
            for place in itertools.count():
                if not (outcome := self._try(commands, (place, change))):
                    break
                yield outcome

    def _try(self, commands: str, plan: tuple[int, Change]) -> Outcome | None:
        host, driver, wire = self.host, self.host.driver, self._wire
        self._prepare()
        box = self._box(commands)

        def garbling(which: str, call: Callable[[], object]) -> None:
            wire.plan = plan if which == commands else None
            try:
                call()
            finally:
                wire.plan = None

        wire.struck = None
        with contextlib.suppress(BenchFault):
            if commands == "home":
                group = host.axes if host.info.homes_together else host.axes[:1]
                garbling("home", lambda: driver.start_home(group))
            elif commands == "rest":
                garbling("rest", driver.status)
            else:
                garbling("move", lambda: driver.start_move(self._target, SPEED))
                wire.wait(_BENCH_POLL)
                garbling("poll", driver.status)
            self._follow(box)
        self._come_to_rest()
        sign, now = wire.emulator.sign, wire.emulator.clock.now()
        overshoot = max(
            max(low - sign * place, sign * place - high, 0.0)
            for name, (low, high) in box.items()
            for _, place in self._carriages[name].take_path(now)
        )
        return Outcome(*wire.struck, overshoot) if wire.struck else None

    def _box(self, commands: str) -> dict[str, tuple[float, float]]:
        host = self.host
        ends = dict(self._start if commands in ("rest", "home") else self._target)
        if commands == "home":  # it runs to the switch, which is at zero
            ends |= dict.fromkeys(host.axes if host.info.homes_together else host.axes[:1], 0.0)
        spans = {name: sorted((self._start[name], end)) for name, end in ends.items()}
        return {n: (a - host.tolerance(n), b + host.tolerance(n)) for n, (a, b) in spans.items()}

    def _prepare(self) -> None:
        host = self.host
        if not host.driver.status().homed >= set(host.axes):
            host.home()
        host.move(self._start)
        for carriage in self._carriages.values():
            carriage.take_path(self._wire.emulator.clock.now())

    def _follow(self, box: Mapping[str, tuple[float, float]]) -> None:
        """As the bench does: until rest, or until two readings in a row are off the path."""
        end, strays, rests = time.monotonic() + _LONGEST, 0, 0
        while time.monotonic() < end and strays < 2 and rests < 2:
            self._wire.wait(_BENCH_POLL)
            status = self.host.driver.status()
            outside = any(not low <= status.positions[n] <= high for n, (low, high) in box.items())
            strays, rests = (strays + 1) * outside, (rests + 1) * (not status.moving)

    def _come_to_rest(self) -> None:
        driver = self.host.driver
        driver.stop()
        try:
            driver.recover()
        except BenchFault:
            driver.close()
            driver.connect()
            driver.recover()


@contextlib.contextmanager
def garbler(emulator: Emulator, driver: StageController) -> Iterator[Garbler]:
    """The emulator's clock must stand still, and the driver's port must be a device's name.

    Inside the block, `time.monotonic` and `time.sleep` are simulated for the whole program.
    """
    wire = _Wire(emulator)
    for carriage in emulator.carriages:
        carriage.on_long_history = lambda: None
    with (
        mock.patch("serial.serial_for_url", lambda *_, **__: wire),
        mock.patch("time.monotonic", emulator.clock.now),
        mock.patch("time.sleep", wire.wait),
        contextlib.closing(driver),
    ):
        yield Garbler(Host(driver, (), 60.0, poll=4 * _BENCH_POLL), wire)
