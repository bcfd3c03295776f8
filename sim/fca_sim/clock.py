"""Simulated time."""

import time


class Clock:
    """Runs `speed` times as fast as real time, from zero."""

    def __init__(self, speed: float = 1.0) -> None:
        # time.monotonic ticks only every 16 ms on Windows, which is seconds of simulated time.
        self._since = time.perf_counter(), 0.0, speed  # swapped whole, so that it needs no lock

    @property
    def speed(self) -> float:
        return self._since[2]

    @speed.setter
    def speed(self, speed: float) -> None:
        self._since = time.perf_counter(), self.now(), speed

    def skip(self, seconds: float) -> None:
        """Jump ahead. With a speed of zero, this is the only way that time passes."""
        self._since = time.perf_counter(), self.now() + seconds, self.speed

    def now(self) -> float:
        """Simulated seconds."""
        real, simulated, speed = self._since
        return simulated + (time.perf_counter() - real) * speed
