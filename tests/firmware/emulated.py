"""The Python emulator, set up like the firmware's example and with a clock that stands still."""

from fca_sim.carriage import Carriage
from fca_sim.clock import Clock
from fca_sim.faults import Faults
from fca_sim.mechanics import Mechanics
from fca_sim.stages.native import NativeEmulator


class HandClock(Clock):
    seconds = 0.0

    def now(self):
        return self.seconds


def emulator(clock, kind=NativeEmulator):
    carriages = [Carriage(Mechanics(), clock, start=5e-4) for _ in range(6)]
    return kind(carriages, clock, Faults())


class PausedEmulator:
    """With the methods of `rig.Paused` that deal in bytes."""

    def __init__(self):
        self._clock = HandClock()
        self._emulator = emulator(self._clock)
        self._emulator.name, self._emulator.watchdog_clock = "fca-stage 1", self._clock.now
        self._received = self._emulator.feed(b"")

    def send(self, data):
        self._received += self._emulator.feed(data)

    def run(self, milliseconds):
        self._clock.seconds += milliseconds / 1e3
        self.send(b"")

    def tell(self, line):
        assert line == "reset"
        self._emulator.restart()

    def take(self):
        data, self._received = self._received, b""
        return data
