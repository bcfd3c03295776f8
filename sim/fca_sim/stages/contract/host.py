"""Uses one driver as the bench does."""

import math
import time
from collections.abc import Callable, Mapping

import pytest

from fca_hw.drivers.stages.base import Speeds, StageController, StageStatus
from fca_hw.errors import BenchFault

_IDLE_PATIENCE = 1.0  # s, as the bench's


class Host:
    """`patience` bounds each wait, and `poll` is the time between two looks, in seconds."""

    def __init__(
        self, driver: StageController, axes: tuple[str, ...], patience: float, poll: float = 0.001
    ) -> None:
        self.driver = driver
        self.info = driver.connect()
        self.axes = axes or tuple(self.info.axes)[:2]
        self._patience, self._poll = patience, poll

    def at(self, share: float) -> dict[str, float]:
        """Targets on whole steps, this share of the way from home to the far end, or of a turn."""
        targets = {}
        for name in self.axes:
            axis = self.info.axes[name]
            far = max(axis.minimum, axis.maximum, key=lambda end: abs(end - axis.home))
            far = axis.home + math.tau if axis.endless else far
            steps = round((axis.home + share * (far - axis.home)) / axis.resolution)
            targets[name] = min(max(steps * axis.resolution, axis.minimum), axis.maximum)
        return targets

    @property
    def speed(self) -> float:
        return min(self.info.axes[name].max_speed for name in self.axes)

    def speeds(self) -> Speeds:
        """The highest, in the form that the driver takes."""
        axes = self.info.axes
        rotary = any(axis.rotary for axis in axes.values())
        return {name: axis.max_speed for name, axis in axes.items()} if rotary else self.speed

    def tolerance(self, name: str) -> float:
        return 0.6 * self.info.axes[name].resolution + self.info.axes[name].report_error

    def is_at(self, status: StageStatus, targets: Mapping[str, float]) -> bool:
        return all(abs(status.positions[n] - to) <= self.tolerance(n) for n, to in targets.items())

    def until(self, done: Callable[[StageStatus], bool]) -> StageStatus:
        deadline = time.monotonic() + self._patience
        while not done(status := self.driver.status()):
            assert time.monotonic() < deadline, f"Still waiting, at {status}"
            time.sleep(self._poll)
        return status

    def fault(self) -> BenchFault:
        """The fault that polling must come upon."""
        with pytest.raises(BenchFault) as caught:
            self.until(lambda _: False)
        assert caught.value.cause and caught.value.remedy
        return caught.value

    def home(self) -> StageStatus:
        groups = [self.axes] if self.info.homes_together else [(name,) for name in self.axes]
        for group in groups:
            status = self._home(group)
        return status

    def move(self, targets: Mapping[str, float]) -> StageStatus:
        return self._retrying(
            lambda: self.driver.start_move(targets, self.speeds()),
            lambda status: self.is_at(status, targets),
        )

    def _home(self, group: tuple[str, ...]) -> StageStatus:
        return self._retrying(
            lambda: self.driver.start_home(group), lambda status: status.homed >= set(group)
        )

    def _retrying(
        self, start: Callable[[], None], reached: Callable[[StageStatus], bool]
    ) -> StageStatus:
        for _ in range(3):
            try:
                return self._attempt(start, reached)
            except BenchFault as fault:
                if not fault.transient:
                    raise
                self.driver.stop()
                self.driver.recover()
        return self._attempt(start, reached)

    def _attempt(
        self, start: Callable[[], None], reached: Callable[[StageStatus], bool]
    ) -> StageStatus:
        start()
        last_motion = time.monotonic()

        def done(status: StageStatus) -> bool:
            nonlocal last_motion
            if status.moving:
                last_motion = time.monotonic()
            elif not reached(status) and time.monotonic() > last_motion + _IDLE_PATIENCE:
                raise BenchFault("not_arrived", f"It rests at {status}.", "", transient=True)
            return not status.moving and reached(status)

        return self.until(done)
