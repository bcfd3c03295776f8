"""Simulated time."""

import time


class Clock:
    """Runs `speed` times as fast as real time, from zero."""

    def __init__(self, speed: float = 1.0) -> None:
        # time.monotonic ticks only every 16 ms on Windows, which is seconds of simulated time.
        # Real time, simulated time, speed, and the real seconds that first pass at a speed of 1.
        self._since = time.perf_counter(), 0.0, speed, 0.0  # swapped whole: it needs no lock

    @property
    def speed(self) -> float:
        return self._since[2]

    @speed.setter
    def speed(self, speed: float) -> None:
        self._since = time.perf_counter(), self.now(), speed, 0.0

    def skip(self, seconds: float) -> None:
        """Jump ahead. With a speed of zero, this is the only way that time passes."""
        self._since = time.perf_counter(), self.now() + seconds, self.speed, 0.0

    def slow_down(self, seconds: float) -> None:
        """Run no faster than real time for so many real seconds."""
        self._since = time.perf_counter(), self.now(), self.speed, seconds

    def now(self) -> float:
        """Simulated seconds."""
        real, simulated, speed, slow = self._since
        passed = time.perf_counter() - real
        return simulated + min(passed, slow) * min(speed, 1.0) + max(passed - slow, 0.0) * speed
