"""GRBL's queue of straight moves, on carriages. Unlike GRBL's, it stops at every corner."""

import math
from collections import deque
from collections.abc import Mapping, Sequence

from fca_sim.carriage import Carriage
from fca_sim.clock import Clock
from fca_sim.stages.grbl.gcode import Vector

_LAG = 0.05  # s of steps that are already computed when a hold arrives


class Motion:
    """Machine coordinates in mm or degrees. They fall as a carriage leaves its switch."""

    def __init__(
        self, carriages: Sequence[Carriage], clock: Clock, settings: Mapping[int, float]
    ) -> None:
        self.carriages = carriages
        self.queue: deque[tuple[Vector, float]] = deque()  # targets and feeds; the first is running
        self.held = False
        self._clock = clock
        self._settings = settings
        self._running = False

    @property
    def position(self) -> Vector:
        return [0.0 - c.counter * self.scale(k) for k, c in enumerate(self.carriages)]

    @property
    def feed(self) -> float:
        """mm/min."""
        return 60 * math.hypot(*(c.velocity * self.scale(k) for k, c in enumerate(self.carriages)))

    @property
    def moving(self) -> bool:
        return any(carriage.moving for carriage in self.carriages)

    def scale(self, k: int) -> float:
        """What the firmware counts per metre, or radian, that the carriage moves."""
        return 1 / self._settings[100 + k] / self.carriages[k].mechanics.step

    def advance(self) -> None:
        while self.queue and not self.held and not self.moving:
            if any(carriage.trouble for carriage in self.carriages):
                return
            start = self._clock.now()
            if self._running:
                self.queue.popleft()
                start = max(carriage.arrival for carriage in self.carriages)
            self._running = bool(self.queue)
            if self.queue:
                self._begin(*self.queue[0], start)

    def hold(self) -> None:
        if not self.held:
            self.held, self._running = True, False
            at = self._clock.now() + _LAG
            for carriage in self.carriages:
                carriage.stop(at)

    def drop(self) -> None:
        """Stop dead, and forget the queue."""
        self.queue.clear()
        self.held = self._running = False
        for carriage in self.carriages:
            if carriage.moving:
                carriage.halt()
            carriage.clear()

    def _begin(self, target: Vector, feed: float, at: float) -> None:
        ways = [abs(there - here) for there, here in zip(target, self.position, strict=True)]
        if not (length := math.hypot(*ways)):
            return
        shares = {k: way / length for k, way in enumerate(ways) if way}
        speed = min(feed, *(self._settings[110 + k] / share for k, share in shares.items())) / 60
        acceleration = min(self._settings[120 + k] / share for k, share in shares.items())
        for k, share in shares.items():
            scale = self.scale(k)
            self.carriages[k].move_to(
                -target[k] / scale, speed * share / scale, acceleration * share / scale, at
            )
