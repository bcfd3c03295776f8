"""Switch matrices, which give a two-port analyser more ports."""

from collections.abc import Callable
from typing import Protocol

from fca_hw.config.vna import Route, Vna


class SwitchDriver(Protocol):
    joined: tuple[int, int] | None  # the antenna ports, if that is known

    def connect(self) -> str:
        """Open the link without switching, and give a description."""

    def join(self, route: Route) -> None:
        """Set one path, and make sure of it as far as the switch allows."""

    def close(self) -> None:
        """Never raises."""


def create_switch(settings: Vna, ports: int, prompt: Callable[[str], None] | None) -> SwitchDriver:
    """Make the driver for `settings.switch`. This opens nothing."""
    from fca_hw.drivers.switches.commands import CommandSwitch
    from fca_hw.drivers.switches.manual import ManualSwitch
    from fca_hw.drivers.switches.mini_circuits import MiniCircuitsSwitch

    assert settings.switch
    if settings.switch.kind == "manual":
        return ManualSwitch(settings, ports, prompt)
    return (CommandSwitch if settings.switch.kind == "commands" else MiniCircuitsSwitch)(settings)
