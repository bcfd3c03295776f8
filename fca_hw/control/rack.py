"""All stage controllers of a bench, addressed as one in the antenna's frame."""

import threading
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fca_hw.arrays import Real
from fca_hw.config.stages import Stages
from fca_hw.control.frame import MountedAxis, Slot, mount_axes
from fca_hw.drivers.stages.base import ControllerInfo
from fca_hw.drivers.stages.registry import create_controller
from fca_hw.errors import BenchFault

_STOP_PATIENCE = 1.0  # s


@dataclass(frozen=True, eq=False)
class Reading:
    positions: Real  # (N, 2) m
    homed: NDArray[np.bool_]  # (N, 2)
    moving: bool
    warnings: tuple[str, ...]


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
        self.infos: dict[str, ControllerInfo] = {}
        self.axes: list[MountedAxis] = []

    def connect(self) -> None:
        for name, controller in self._controllers.items():
            self.infos[name] = controller.connect()
        self.axes = mount_axes(self._stages, self.infos)

    def close(self) -> None:
        for controller in self._controllers.values():
            controller.close()

    def read(self) -> Reading:
        states = {name: controller.status() for name, controller in self._controllers.items()}
        positions = [a.to_antenna(states[a.controller].positions[a.name]) for a in self.axes]
        homed = [a.name in states[a.controller].homed for a in self.axes]
        return Reading(
            np.reshape(positions, (-1, 2)),
            np.reshape(homed, (-1, 2)),
            any(state.moving for state in states.values()),
            tuple(f"{name}: {text}" for name, state in states.items() for text in state.warnings),
        )

    def start_move(self, target: Real, slots: Iterable[Slot], speed: float) -> None:
        for name, axes in self._by_controller(slots).items():
            targets = {axis.name: axis.to_controller(float(target[axis.slot])) for axis in axes}
            self._controllers[name].start_move(targets, speed)

    def start_home(self, slots: Iterable[Slot]) -> None:
        for name, axes in self._by_controller(slots).items():
            self._controllers[name].start_home([axis.name for axis in axes])

    def homing_groups(self) -> list[tuple[Slot, ...]]:
        return homing_groups(self.axes, self.infos)

    def switchless(self) -> list[Slot]:
        return [axis.slot for axis in self.axes if not self.infos[axis.controller].has_switches]

    def homing_time(self, slots: Sequence[Slot]) -> float:
        """Seconds that homing can take: a search over 1.5 travels and a slow second touch."""
        axes = [axis.info for axis in self.axes if axis.slot in slots]
        return 10 + sum(1.5 * (a.maximum - a.minimum) / a.homing_speed + 10 for a in axes)

    def stop(self) -> None:
        """Stop every controller at once; a port that blocks holds up no other."""
        threads = [threading.Thread(target=c.stop, daemon=True) for c in self._controllers.values()]
        for thread in threads:
            thread.start()
        for thread in threads:
            thread.join(_STOP_PATIENCE)

    def recover(self) -> None:
        """Bring each controller to rest and readiness, opening its port again if need be."""
        for name, controller in self._controllers.items():
            try:
                controller.recover()
            except BenchFault:
                controller.close()
                info, known = controller.connect(), self.infos[name]
                if (info.identity, info.axes) != (known.identity, known.axes):
                    controller.close()
                    raise BenchFault(
                        "controller_changed",
                        f"Controller {name} came back with another identity or other settings.",
                        "Run `fca doctor`, then connect again.",
                    ) from None
                controller.recover()

    def _by_controller(self, slots: Iterable[Slot]) -> dict[str, list[MountedAxis]]:
        chosen: dict[str, list[MountedAxis]] = {}
        for coupler, k in slots:
            axis = self.axes[2 * coupler + k]
            chosen.setdefault(axis.controller, []).append(axis)
        return chosen
