"""What the bench needs from an emulator of a stage controller."""

import importlib
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar

from fca_sim.carriage import Carriage
from fca_sim.clock import Clock
from fca_sim.faults import Faults

_EMULATORS = {
    "native": "native:NativeEmulator",
    "grbl": "grbl:GrblEmulator",
    "grblhal": "grbl:GrblHalEmulator",
    "fluidnc": "grbl:FluidNcEmulator",
    "zaber": "zaber:ZaberEmulator",
    "pi": "pi:PiEmulator",
}


class Emulator(ABC):
    """A stage controller in software, as a `Device`.

    It acts out stage.restart, stage.early_idle, stage.warning, stage.settings_changed and
    stage.variant. The carriages and the server see to the other faults.

    Args:
        carriages: The simulated axes that it drives.
        clock: Simulated time.
        faults: Those that are armed for it.
        serial: Tells it from other emulators of its kind.
    """

    driver: ClassVar[str]  # the name of the driver that speaks to it
    axis_names: tuple[str, ...]  # as that driver calls them, in the carriages' order
    pulls_off: ClassVar[bool] = False  # homing ends `mechanics.pull_off` away from the switch
    sign: ClassVar[int] = 1  # the driver's reading is this times the distance from the switch
    senses_stall: ClassVar[bool] = True  # False: its count runs on while the motor stands

    def __init__(
        self, carriages: Sequence[Carriage], clock: Clock, faults: Faults, serial: int = 1
    ) -> None:
        self.carriages = list(carriages)
        self.clock = clock
        self.faults = faults
        self.serial = serial  # tells the controllers of one bench apart

    def settings(self) -> dict[str, Any]:
        """The keys of its table in `stages.controllers` beyond name and port, as in the file."""
        table: dict[str, Any] = {"driver": self.driver}
        for name, carriage in zip(self.axis_names, self.carriages, strict=False):
            axis = carriage.mechanics
            if axis.rotary:
                table.setdefault("rotary", {})[name] = "endless" if axis.endless else "limited"
                table.setdefault("angle_step", f"{math.degrees(axis.step):.12g} deg")
            else:
                table.setdefault("step", f"{axis.step * 1e6:.9g} um")
        return table

    @abstractmethod
    def connected(self) -> None:
        """A client has opened the port."""

    @abstractmethod
    def restart(self) -> None:
        """Lose power for a moment."""

    @abstractmethod
    def feed(self, data: bytes) -> bytes:
        """Take the `data` that arrived, which may be none, and give what to send."""


def emulator_class(dialect: str) -> type[Emulator]:
    module, name = _EMULATORS[dialect].split(":")
    found: type[Emulator] = getattr(importlib.import_module(f"fca_sim.stages.{module}"), name)
    return found
