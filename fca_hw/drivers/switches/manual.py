"""The operator as a switch matrix."""

from collections.abc import Callable

from fca_hw.config.vna import Route, Vna
from fca_hw.drivers.switches.commands import CommandSwitch
from fca_hw.errors import InputError


class ManualSwitch:
    """If the table has a resource too, its commands are sent once the operator has answered."""

    def __init__(self, settings: Vna, ports: int, prompt: Callable[[str], None] | None) -> None:
        assert settings.switch
        self.joined: tuple[int, int] | None = None
        self._settings, self._ports, self._prompt = settings, ports, prompt
        self._follower = CommandSwitch(settings) if settings.switch.resource else None

    def connect(self) -> str:
        self.joined = None
        if self._follower:
            self._follower.connect()
        return "recabling by hand"

    def join(self, route: Route) -> None:
        if route.ports == self.joined:
            return
        if self._prompt is None:
            raise InputError("Recabling by hand needs an operator. Run this in a terminal.")
        self.joined = None
        sockets = self._settings.analyser_ports(self._ports)
        first, second = (
            f"analyser port {socket} to {self._name(port)} (antenna port {port})"
            for socket, port in zip(sockets, route.ports, strict=True)
        )
        loads = ", and put its load on every other port" if self._ports > 2 else ""
        self._prompt(f"Connect {first} and {second}{loads}. Is that done?")
        if self._follower:
            self._follower.join(route)
        self.joined = route.ports

    def close(self) -> None:
        if self._follower:
            self._follower.close()

    def _name(self, port: int) -> str:
        if self._settings.receiver and port == self._ports:
            return "the receiver"
        return "the active element" if port == 1 else f"coupler {port - 1}"
