"""What the drivers of bought controllers share: latched stops and faults, and distrust of text."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

from fca_hw.config.stages import Controller
from fca_hw.drivers.stages.base import AxisInfo, ControllerInfo, Speeds, StageStatus, speed_of
from fca_hw.drivers.stages.link import Link
from fca_hw.drivers.stages.rest import Glance, comes_to_rest
from fca_hw.drivers.stages.rotary import check_stated
from fca_hw.errors import BenchFault, InputError

T = TypeVar("T")

WAITS = (1, 2, 3)  # timeouts to wait after the first, second and third sending of a request


class PolledController(ABC):
    """A `StageController` for a text protocol, in which a lost character can go unnoticed."""

    def __init__(self, settings: Controller) -> None:
        self._settings = settings
        self._link = Link(settings)
        self._axes: dict[str, AxisInfo] = {}
        self._fault: BenchFault | None = None  # latched until `recover`
        self._last = StageStatus({}, True, frozenset())
        self._span: dict[str, tuple[float, float]] = {}  # where the move in hand can be
        self._used: set[str] = set()  # the axes that were ever told to move or to home
        # A stop is pending while these differ. Swapping in a new token needs no lock.
        self._last_stop = self._settled_stop = object()

    @abstractmethod
    def _identify(self) -> ControllerInfo:
        """Greet the controller on a port that has just been opened, and check its settings."""

    @abstractmethod
    def _read(self) -> StageStatus:
        """One report, which may be garbled."""

    @abstractmethod
    def _move(self, targets: Mapping[str, float], speeds: Mapping[str, float]) -> None:
        """The targets are within travel, and the axes are homed and at rest."""

    @abstractmethod
    def _home(self, axes: Sequence[str]) -> None: ...

    @abstractmethod
    def _stop_bytes(self) -> bytes: ...

    @abstractmethod
    def _recover(self) -> None:
        """Come to rest, and acknowledge whatever the controller has latched."""

    def _await_boot(self) -> None:
        """Bought controllers do not restart when their port opens, unless the table says so."""
        time.sleep(self._settings.boot_time or 0)

    def connect(self) -> ControllerInfo:
        stop = self._last_stop
        self._fault, self._span = None, {}
        self._last = StageStatus({}, True, frozenset())
        self._link.open()
        try:
            self._await_boot()
            info = self._identify()
            check_stated(self._settings, info.axes)
        except BaseException as error:
            self._link.close()
            if isinstance(error, BenchFault):  # it has had its tries
                raise BenchFault(error.kind, error.cause, error.remedy) from None
            raise
        self._axes, self._settled_stop = dict(info.axes), stop
        return info

    def status(self) -> StageStatus:
        if self._fault:
            raise self._fault
        self._last = self._vetted()
        return self._last

    def start_move(self, targets: Mapping[str, float], speed: Speeds) -> None:
        rounded = {}
        for name, target in targets.items():
            axis = self._axis(name)
            if not axis.minimum - axis.resolution / 2 < target < axis.maximum + axis.resolution / 2:
                cause = f"cannot take axis {name} to {axis.show(target)}, outside its travel."
                raise self._link.fault("out_of_range", cause, "Check its origin and direction.")
            on_a_step = round(target / axis.resolution) * axis.resolution
            rounded[name] = min(max(on_a_step, axis.minimum), axis.maximum)
        if not rounded:
            return
        before = self._ready()
        if not before.homed >= set(rounded):
            raise self._link.fault("not_homed", "has an axis that is not homed.", "Home it.")
        self._span = {
            name: (min(here, rounded.get(name, here)), max(here, rounded.get(name, here)))
            for name, here in before.positions.items()
        }
        self._start(lambda: self._move(rounded, {name: speed_of(speed, name) for name in rounded}))

    def start_home(self, axes: Sequence[str]) -> None:
        for name in axes:
            self._axis(name)
        if axes:
            self._ready()
            self._span = {}
            self._start(lambda: self._home(axes))

    def stop(self) -> None:
        self._last_stop = object()
        self._link.interrupt(self._stop_bytes())
        self._last_stop = object()  # a `recover` that began before the write has not covered it

    def recover(self) -> None:
        stop = self._last_stop
        self._recover()
        self._fault, self._span, self._settled_stop = None, {}, stop

    def close(self) -> None:
        self._link.close()

    @property
    def _stopping(self) -> bool:
        return self._last_stop is not self._settled_stop

    def _axis(self, name: str) -> AxisInfo:
        if name not in self._axes:
            raise InputError(f"{self._link.label} has no axis {name!r}. Check stages.couplers.")
        self._used.add(name)
        return self._axes[name]

    def _heed_stop(self) -> None:
        """Call this before each sending of a command that moves."""
        if self._stopping:
            raise self._link.fault("stopped", "is stopped.", "Recover the bench.", transient=True)

    def _ready(self) -> StageStatus:
        self._heed_stop()
        status = self.status()  # a restart must be noticed before the move, not by it
        if status.moving:
            raise self._link.fault(
                "still_moving", "is still moving.", "Wait for it.", transient=True
            )
        return status

    def _start(self, send: Callable[[], None]) -> None:
        try:
            send()
        finally:
            if self._stopping:  # the stop may have slipped in just ahead of the command
                self._link.interrupt(self._stop_bytes())

    def _latch(self, kind: str, cause: str, remedy: str) -> BenchFault:
        self._fault = self._fault or self._link.fault(kind, cause, remedy)
        return self._fault

    def _restarted(self) -> BenchFault:
        cause = "has restarted, so its positions are unknown."
        return self._latch("restarted", cause, "Check its power supply, then home.")

    def _garbled(self) -> BenchFault:
        remedy = "Check its cable and baudrate, and that the driver is the right one."
        return self._link.fault("garbled", "gives answers that make no sense.", remedy, True)

    def _agreed(self, ask: Callable[[], T]) -> T:
        """The first answer that comes twice."""
        answers: list[T] = []
        for _ in range(5):
            if (answer := ask()) in answers:
                return answer
            answers.append(answer)
        raise self._garbled()

    def _vetted(self) -> StageStatus:
        """A position counts at rest once two reports agree, and in motion if it is on the way."""
        previous = self._last
        for _ in range(4):
            status = self._read()
            if self._on_the_way(status) if status.moving else self._agree(status, previous):
                return status
            previous = status
        return replace(status, moving=True)

    def _agree(self, first: StageStatus, second: StageStatus) -> bool:
        return not second.moving and all(
            abs(first.positions[name] - second.positions[name]) <= self._slack(name)
            for name in self._axes
        )

    def _on_the_way(self, status: StageStatus) -> bool:
        return all(
            low - self._slack(name) <= status.positions[name] <= high + self._slack(name)
            for name, (low, high) in self._span.items()
        )

    def _await_rest(self, glance: Callable[[], Glance]) -> None:
        """Poll until the axes stand, stopping them if nobody has or if that stop was lost."""

        def stop() -> None:
            self._link.write(self._stop_bytes())

        if not comes_to_rest(glance, stop, self._axes, self._stopping):
            raise self._link.fault("not_stopping", "does not come to rest.", "Switch it off.")

    def _slack(self, name: str) -> float:
        return self._axes[name].reading_spread
