"""All stage controllers of a bench, addressed as one in the antenna's frame."""

import contextlib
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fca_hw.arrays import Real
from fca_hw.config import ConfigError
from fca_hw.config.stages import Controller, Stages
from fca_hw.control.frame import MountedAxis, Slot, mount_axes, table
from fca_hw.control.pinning import ambiguities, connect_pinned, locate
from fca_hw.drivers.stages.base import ControllerInfo, StageStatus
from fca_hw.drivers.stages.registry import create_controller
from fca_hw.errors import BenchFault
from fca_hw.mechanism import TURN

_STOP_PATIENCE = 1.0  # s for a stop to be written
_REST_PATIENCE = 3.0  # s after which a controller that has not shown rest is reported as overdue
_REST_GAP = 0.01  # s between two reports that must agree
_REST_TRIES = 4


@dataclass(frozen=True, eq=False)
class Readback:
    coordinates: Real  # (N, 2)
    homed: NDArray[np.bool_]  # (N, 2); true where there is no axis
    moving: bool
    warnings: tuple[str, ...]
    assumed: NDArray[np.bool_]  # (N, 2): counted on from the last rest position, not from a switch


def homing_groups(
    axes: Sequence[MountedAxis], infos: Mapping[str, ControllerInfo]
) -> list[tuple[Slot, ...]]:
    """The smallest sets of axes that can be homed by themselves."""
    groups: dict[object, list[Slot]] = {}
    for axis in axes:
        together = infos[axis.controller].homes_together
        groups.setdefault(axis.controller if together else axis.slot, []).append(axis.slot)
    return [tuple(group) for group in groups.values()]


class Rack:
    def __init__(self, stages: Stages) -> None:
        self._stages = stages
        self._controllers = {c.name: create_controller(c) for c in stages.controllers}
        self._ports = {c.name: c.port for c in stages.controllers}  # as their drivers know them
        self._assumed: set[Slot] = set()
        self._held: Real | None = None  # while `reckoning`
        # Ctrl-C can leave a thread of `settle` behind, and a driver serves one thread at a time.
        self._settling = {name: threading.Lock() for name in self._controllers}
        self.infos: dict[str, ControllerInfo] = {}
        self.axes: list[MountedAxis] = []

    def connect(self) -> None:
        self._assumed.clear()
        for settings in self._stages.controllers:
            self.infos[settings.name] = self._open(settings)
        try:
            self.axes = mount_axes(self._stages, self.infos)
        except ConfigError as error:  # exchanged ports look like a mistake in the file
            alike = " ".join(ambiguities(self._stages, self.infos)).rstrip(".")
            if not alike:
                raise
            raise ConfigError(error.problems | {"stages.controllers": alike}) from None

    def close(self) -> None:
        for name, controller in self._controllers.items():
            with self._settling[name]:
                controller.close()

    def read(self) -> Readback:
        states = {name: controller.status() for name, controller in self._controllers.items()}
        values = [a.to_antenna(states[a.controller].positions[a.name]) for a in self.axes]
        known = table(self.axes, [a.name not in states[a.controller].homed for a in self.axes]) == 0
        assumed = known & (table(self.axes, [a.slot in self._assumed for a in self.axes]) > 0)
        coordinates, homed = table(self.axes, values), known & ~assumed
        if (held := self._held) is not None:
            coordinates = np.where(np.isnan(held), coordinates, held)
            homed = known | ~np.isnan(held)
        return Readback(
            coordinates,
            homed,
            any(state.moving for state in states.values()),
            tuple(f"{name}: {text}" for name, state in states.items() for text in state.warnings),
            assumed,
        )

    def start_move(self, target: Real, slots: Iterable[Slot], speeds: Real) -> None:
        """`target` and `speeds` are (N, 2), in each axis's own unit."""
        for name, axes in self._by_controller(slots).items():
            targets = {axis.name: axis.to_controller(float(target[axis.slot])) for axis in axes}
            own = {axis.name: float(speeds[axis.slot]) for axis in axes}
            turns = any(axis.rotary for axis in self.infos[name].axes.values())
            self._controllers[name].start_move(targets, own if turns else min(own.values()))

    def start_home(self, slots: Iterable[Slot]) -> None:
        for name, axes in self._by_controller(slots).items():
            self._controllers[name].start_home([axis.name for axis in axes])
            self._assumed -= {axis.slot for axis in axes}

    def assumable(self) -> list[Slot]:
        """The axes that can move from a position that they are told, without being homed."""
        return [axis.slot for axis in self.axes if self.infos[axis.controller].can_assume]

    def assume(self, coordinates: Real, slots: Iterable[Slot]) -> None:
        """Tell these axes where they stand. They count as homed only while `reckoning`."""
        for name, axes in self._by_controller(slots).items():
            self._assumed |= {axis.slot for axis in axes}
            told = {axis.name: axis.to_controller(float(coordinates[axis.slot])) for axis in axes}
            self._controllers[name].assume(told)  # type: ignore[attr-defined]

    @contextlib.contextmanager
    def reckoning(self, held: Real) -> Iterator[None]:
        """`held` (N, 2) has the coordinates of lost axes that stand by, and NaN for the others."""
        self._held = held
        try:
            yield
        finally:
            self._held = None

    def homing_groups(self) -> list[tuple[Slot, ...]]:
        return homing_groups(self.axes, self.infos)

    def switchless(self) -> list[Slot]:
        return [axis.slot for axis in self.axes if not self.infos[axis.controller].has_switches]

    def homing_time(self, slots: Sequence[Slot]) -> float:
        """Seconds that homing can take: a search over 1.5 travels and a slow second touch."""
        axes = [axis.info for axis in self.axes if axis.slot in slots]
        ways = [TURN if a.endless else a.maximum - a.minimum for a in axes]
        return 10 + sum(1.5 * way / a.homing_speed + 10 for way, a in zip(ways, axes, strict=True))

    def stop(self) -> None:
        """Stop every controller at once; a port that blocks holds up no other."""
        threads = [threading.Thread(target=c.stop, daemon=True) for c in self._controllers.values()]
        for thread in threads:
            thread.start()
        for thread in threads:
            thread.join(_STOP_PATIENCE)

    def recover(self) -> None:
        """As `settle`, but raise the first fault."""
        for error in self.settle().values():
            raise error

    def settle(
        self, overdue: Callable[[tuple[str, ...]], object] | None = None
    ) -> dict[str, Exception]:
        """Bring all controllers to rest and readiness at once, and read that rest back.

        Gives what went wrong on each that did not show it. A silent one takes several timeouts
        to give up on, so `overdue` is told the names of those that keep the answer waiting.
        """
        failures: dict[str, Exception] = {}

        def work(name: str) -> None:
            with self._settling[name]:
                try:
                    self._settle(name)
                except Exception as error:  # a plug-in's defect confirms nothing either
                    failures[name] = error

        threads = {
            name: threading.Thread(target=work, args=(name,), daemon=True)
            for name in self._controllers
        }
        for thread in threads.values():
            thread.start()
        end = time.monotonic() + _REST_PATIENCE
        for thread in threads.values():
            thread.join(max(end - time.monotonic(), 0))
        if overdue and any(thread.is_alive() for thread in threads.values()):
            overdue(tuple(n for n, thread in threads.items() if thread.is_alive() or n in failures))
        for thread in threads.values():
            thread.join()
        return {name: failures[name] for name in threads if name in failures}

    def _settle(self, name: str) -> None:
        for _ in range(_REST_TRIES):
            try:
                self._controllers[name].recover()
            except BenchFault:
                self._reopen(name)
                self._controllers[name].recover()
            controller = self._controllers[name]
            with contextlib.suppress(BenchFault):  # the next recovery clears it, or says why not
                first = controller.status()
                time.sleep(_REST_GAP)
                if self._still(name, first, controller.status()):
                    return
            controller.stop()
        cause = f'Controller "{name}" does not come to rest.'
        raise BenchFault("not_stopping", cause, "Switch it off.")

    def _still(self, name: str, first: StageStatus, second: StageStatus) -> bool:
        return not (first.moving or second.moving) and all(
            abs(first.positions[axis] - second.positions[axis]) <= info.reading_spread
            for axis, info in self.infos[name].axes.items()
        )

    def _open(self, settings: Controller) -> ControllerInfo:
        name, located = settings.name, locate(settings)
        if located.port != self._ports[name]:  # plugging in again can rename a pinned port
            self._controllers[name], self._ports[name] = create_controller(located), located.port
        return connect_pinned(self._controllers[name], located, self._stages)

    def _reopen(self, name: str) -> None:
        self._controllers[name].close()
        info = self._open(next(c for c in self._stages.controllers if c.name == name))
        known = self.infos[name]
        if (info.identity, info.names, info.axes) != (known.identity, known.names, known.axes):
            self._controllers[name].close()
            raise BenchFault(
                "controller_changed",
                f"Controller {name} came back with another identity or other settings.",
                "Run `fca doctor`, then connect again.",
            )

    def _by_controller(self, slots: Iterable[Slot]) -> dict[str, list[MountedAxis]]:
        chosen: dict[str, list[MountedAxis]] = {}
        by_slot = {axis.slot: axis for axis in self.axes}
        for axis in (by_slot[slot] for slot in slots):
            chosen.setdefault(axis.controller, []).append(axis)
        return chosen
