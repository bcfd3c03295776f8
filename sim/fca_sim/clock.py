"""Simulated time."""

import time


class Clock:
    """Runs `speed` times as fast as real time, from zero."""

    def __init__(self, speed: float = 1.0) -> None:
        self.speed = speed
        # time.monotonic ticks only every 16 ms on Windows, which is seconds of simulated time.
        self._start = time.perf_counter()

    def now(self) -> float:
        """Simulated seconds."""
        return (time.perf_counter() - self._start) * self.speed
