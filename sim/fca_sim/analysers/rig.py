"""An emulated analyser on loopback, cabled to the antenna as the configuration says."""

import contextlib
import functools
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any, Self

from fca_hw.config import Config
from fca_hw.config.vna import Route, Switch, Vna
from fca_hw.drivers.vna.base import Grid
from fca_hw.drivers.vna.planning import configured_grid
from fca_hw.drivers.vna.registry import driver_name
from fca_sim.analysers.cabling import Cabling
from fca_sim.analysers.sweeper import Hardware, Network, Sweeper
from fca_sim.clock import Clock
from fca_sim.faults import Faults
from fca_sim.server import Device, Server

# The emulator of each dialect, the driver that suits it, and the most ports that it can have.
DIALECTS = {
    "pna": ("pna:PnaEmulator", "pna", 999),
    "ena": ("ena:EnaEmulator", "ena", 4),
    "rs": ("rohde_schwarz:RohdeSchwarzEmulator", "rohde-schwarz", 99),
    "cmt": ("ena:CopperMountainEmulator", "copper-mountain", 4),
    "librevna": ("librevna:LibreVnaEmulator", "librevna", 2),
    "nanovna": ("nanovna:NanoVnaEmulator", "nanovna", 2),
    "nanovna-v2": ("nanovna_v2:NanoVnaV2Emulator", "nanovna-v2", 2),
    "litevna": ("nanovna_v2:LiteVnaEmulator", "nanovna-v2", 2),
}
SERIAL_DIALECTS = ("nanovna", "nanovna-v2", "litevna")  # which also drive port 1 only

# The manual's matrix of six SPDT switches: the bits that join each pair of antenna ports.
_SIX_SPDT = {(1, 2): 54, (1, 3): 46, (1, 4): 34, (2, 3): 45, (2, 4): 33, (3, 4): 3}
# Scripts written for the first release set the added matrix with these, so it obeys them too.
_TWO_SP4T = {"kind": "mini-circuits", "commands": ["SP4TA:STATE:{a}", "SP4TB:STATE:{b}"]}


def emulator_class(dialect: str) -> Callable[[Hardware], Device]:
    module, name = DIALECTS[dialect][0].split(":")
    emulator: Callable[[Hardware], Device] = getattr(import_module(f"{__package__}.{module}"), name)
    return emulator


class AnalyserRig:
    """Serves from the moment it is made. `network` gives the antenna's S as it is now.

    `vna` is the table that reaches it, and `table` the same as it is written in a file. An
    analyser with too few ports gets a switch matrix.
    """

    def __init__(self, config: Config, network: Network, clock: Clock, faults: Faults) -> None:
        self.dialect = dialect = _dialect(config)
        ports, most = config.wiring.ports(config.couplers.count), DIALECTS[dialect][2]
        self.table = table = _portable(config)
        serial = dialect in SERIAL_DIALECTS
        self._also: list[Route] = []
        if max(config.vna.analyser_ports(ports)) > most and not serial:
            table.pop("ports", None)
            if ports > most and "switch" not in table:
                table["switch"] = _matrix(ports)
                self._also = Switch.model_validate(_TWO_SP4T).routes(ports) if ports <= 4 else []
        read = functools.partial(Vna.model_validate, context={"wavelength": config.wavelength})
        if switch := table.get("switch"):
            _make_audible(switch)
        vna = read(table)
        size = min(max(*vna.analyser_ports(ports), 2 if vna.switch else 4), most)
        self.cabling = cabling = Cabling(config, vna, network, size)
        routes = vna.switch.routes(ports) if vna.switch else []
        recalls = {
            command.upper(): functools.partial(self._recall, command)
            for route in routes
            for command in route.recall
        }
        self._routes, self._recalled = routes, list[str]()
        band = config.simulation.calibrated_band
        grid = Grid(*band, 101) if band else configured_grid(vna, config.frequency)
        hardware = Hardware(
            cabling.network,
            size,
            grid,
            clock,
            faults,
            dict(recalls),
            cabling.calibrated,
            cabling.test_set.raw,
        )
        self.emulator = emulator_class(dialect)(hardware)
        sweeper: Sweeper = getattr(self.emulator, "sweeper")  # noqa: B009
        sweeper.calibrated_band = band or sweeper.calibrated_band
        if config.simulation.calibrated_ports:
            sweeper.calibrated_ports = [config.simulation.calibrated_ports]
        with contextlib.ExitStack() as self._held:
            self.server = self._held.enter_context(Server(self.emulator, faults, serial=serial))
            table["resource"] = self.server.url if serial else self.server.resource
            if vna.switch:
                table["switch"]["resource"] = self._serve_switch(vna.switch, faults)
            self.vna: Vna = read(table)
            self._held = self._held.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._held.close()

    def _serve_switch(self, switch: Switch, faults: Faults) -> str:
        from fca_sim.analysers.switches import make_switch

        self.switch = make_switch(switch, [*self._routes, *self._also], self.cabling)
        return self._held.enter_context(Server(self.switch, faults, serial=False)).url

    def _recall(self, command: str) -> None:
        self._recalled = heard = [*self._recalled[-8:], command]
        for route in self._routes:
            if route.recall and tuple(heard[-len(route.recall) :]) == route.recall:
                self.cabling.calibrated_for = route.ports


def _dialect(config: Config) -> str:
    """As stated; else that of the analyser that the configuration names, if we have it."""
    if "vna_dialect" not in config.simulation.model_fields_set:
        if config.vna.driver in DIALECTS:
            return config.vna.driver
        for dialect, (_, driver, _) in DIALECTS.items():
            if driver == driver_name(config.vna):
                return dialect
    return config.simulation.vna_dialect


def _portable(config: Config) -> dict[str, Any]:
    """The table [vna] without what names hardware, and with file names that hold anywhere."""

    def copied(value: Any, key: str) -> Any:
        if isinstance(value, dict):
            return {k: copied(v, k) for k, v in value.items() if k != "resource"}
        if isinstance(value, list | tuple):
            return [copied(item, key) for item in value]
        name = str(value).strip().replace("\\", "/")
        is_load = key == "idle_loads" and name.lower().endswith((".s1p", ".ts"))
        if name and (key in ("feeds", "corrections", "calibration") or is_load):
            return Path(config.folder, name).absolute().as_posix()
        return value

    table: dict[str, Any] = copied(config.source.get("vna", {}), "")
    for key in ("driver", "options"):
        table.pop(key, None)
    return table | {"visa_library": "@py"}  # a maker's library takes seconds to load


def _matrix(ports: int) -> dict[str, Any]:
    if ports <= 4:
        paths = [
            {"ports": list(pair), "commands": f"SETP={bits}"}
            for pair, bits in _SIX_SPDT.items()
            if max(pair) <= ports
        ]
        return {"kind": "mini-circuits", "paths": paths}
    return {"kind": "commands", "commands": ["PATH {a},{b}"], "reply": "OK"}


def _make_audible(switch: dict[str, Any]) -> None:
    """Let the emulator hear of each change of path, and confirm it.

    It has no hands to recable with. And a sweep could overtake a command that is not answered,
    since the wait for the switch to settle shrinks with simulated time.
    """
    kind = str(switch["kind"]).strip().lower()
    if kind == "manual":
        switch |= {"commands": ["PATH {a},{b}"], "reply": "OK"}
        for path in switch.get("paths", ()):
            path.pop("commands", None)
    elif kind == "commands" and "reply" not in switch:
        for table in (switch, *switch.get("paths", ())):
            commands = table.get("commands", [])
            commands = [commands] if isinstance(commands, str) else commands
            if commands and not commands[-1].strip().endswith("?"):
                table["commands"] = [*commands, "*OPC?"]
