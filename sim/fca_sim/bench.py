"""The whole simulated bench: a world, and emulated instruments that serve it on loopback."""

import contextlib
import copy
import itertools
from collections.abc import Callable, Sequence
from typing import Any, Self, get_args

from fca_hw.config import Config, ConfigError
from fca_hw.config.simulation import StageDialect
from fca_hw.config.stages import Stages
from fca_hw.control.bench import Bench
from fca_hw.control.calibrating import Calibrator
from fca_hw.control.recording import PathLike
from fca_sim.analysers.rig import AnalyserRig
from fca_sim.clock import Clock
from fca_sim.faults import Faults
from fca_sim.layout import lay_out, time_scale
from fca_sim.server import Server
from fca_sim.stages.base import Emulator, emulator_class
from fca_sim.world import World


class SimulatedBench:
    """Emulated stages and VNA, which serve on loopback until `close` or the end of `with`.

    Args:
        config: Hardware that it names is never touched; emulators take its place.
        pty: Put the stages on pseudo-terminals (POSIX only) in place of sockets.

    Attributes:
        world (World): The truth that is hidden from the bench.
        faults (Faults): The faults that are armed.
    """

    def __init__(self, config: Config, *, pty: bool = False) -> None:
        self.config = config
        self.clock = Clock(time_scale(config))
        self.faults = Faults(config.simulation.faults, config.simulation.seed)
        self.emulators: dict[str, Emulator] = {}  # by the controller's name
        self.servers: dict[str, Server] = {}
        with contextlib.ExitStack() as self._held:
            self._build_stages(pty)
            self.analyser = AnalyserRig(
                config, self.world.network, self.clock, self.faults.on("vna")
            )
            self._held.callback(self.analyser.close)
            self._held = self._held.pop_all()
        self.vna = self.analyser.vna
        self._plug_in()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def bench(self, ask: Callable[[str], bool] | None = None) -> Bench:
        """A bench on these instruments, not yet connected. `ask` is as for `Bench`."""
        self._plug_in()
        bench = Bench(
            self.config,
            ask=ask,
            stages=self.stages,
            vna=self.vna,
            time_scale=self.clock.speed,
            parked=self.world.parked,
        )
        self._held.callback(bench.close)
        return bench

    def calibrator(self, out: PathLike | None = None, *, thorough: bool = False) -> Calibrator:
        """A `Calibrator` of this VNA, with `out` and `thorough`. `connect` plays the operator."""
        # A rehearsal must not replace the real bench's calibration.json in the same folder.
        out = out or self.config.vna.calibration or self.config.folder / "rehearsal.json"
        calibrator = Calibrator(
            self.config, out, thorough=thorough, vna=self.vna, time_scale=self.clock.speed
        )
        self._held.callback(calibrator.close)
        return calibrator

    def connect(self, what: str) -> None:
        """Put `what` on the cables: a step's name, "short 2", "loose load 1" or "antenna"."""
        self.analyser.cabling.connect(what)

    def park(self) -> None:
        """Do as an operator would: switch the stages off, park them by hand, and switch on."""
        for name, emulator in self.emulators.items():
            with self.servers[name].lock:
                emulator.restart()
        self.world.park()

    def tables(self) -> dict[str, Any]:
        """A configuration, as written in a file, with which another program reaches this bench."""
        tables = {key: value for key, value in self.config.source.items() if key != "simulation"}
        tables = copy.deepcopy(tables)
        for name, standard in self.config.kit:
            if standard.file:
                tables["kit"][name]["file"] = standard.file.absolute().as_posix()
        return copy.deepcopy(tables | {"stages": self._stage_tables, "vna": self.analyser.table})

    def close(self) -> None:
        """Close its benches, and stop serving."""
        self._held.close()

    def _plug_in(self) -> None:
        """The opportunity for two controllers of one make to get each other's ports."""
        for first, second in itertools.combinations(self.emulators, 2):
            if self.emulators[first].driver == self.emulators[second].driver:
                if self.faults.on(first).fire("link.exchanged_ports"):
                    self.servers[first].exchange(self.servers[second])
                return

    def _build_stages(self, pty: bool) -> None:
        config = self.config
        kinds, seats = _deal_out(config)
        _check_devices(config, [*kinds, "vna"])
        layouts = lay_out(config, [kinds[name].pulls_off for name in seats])
        faults = {name: self.faults.on(name) for name in kinds}
        self.world = World(config, layouts, self.clock, [faults[name] for name in seats])
        controllers = []
        mounts: list[dict[str, Any]] = [{} for _ in seats]
        for serial, (name, kind) in enumerate(kinds.items(), 1):
            own = [n for n, seat in enumerate(seats) if seat == name]
            slots = [(n, k) for n in own for k in range(len(layouts[n]))]
            carriages = [self.world.carriages[n][k] for n, k in slots]
            self.emulators[name] = emulator = kind(carriages, self.clock, faults[name], serial)
            server = self._held.enter_context(Server(emulator, faults[name], pty=pty))
            self.servers[name] = server
            controllers.append({"name": name, "port": server.url, **emulator.settings()})
            if len(kinds) > 1:
                controllers[-1].setdefault("identity", _reported_name(emulator))
            for (n, k), axis in zip(slots, emulator.axis_names, strict=False):
                layout, mount = layouts[n][k], config.couplers.kinds[n]
                direction = layout.direction * kind.sign
                unit, size = self.world.mechanism.mounts[n].unit
                mounts[n][mount[k] if mount == "xy" else mount] = {
                    "controller": name,
                    "axis": axis,
                    "origin": f"{-direction * layout.switch / size:.12g} {unit}",
                    "direction": direction,
                }
        self._stage_tables: dict[str, Any] = dict(config.source.get("stages", {}))
        self._stage_tables |= {"controllers": controllers, "couplers": mounts}
        context = {"wavelength": config.wavelength}
        self.stages = Stages.model_validate(self._stage_tables, context=context)


def _deal_out(config: Config) -> tuple[dict[str, type[Emulator]], list[str]]:
    """The controllers by name, and the name of each coupler's controller."""
    dialects = _dialects(config)
    kinds: dict[str, type[Emulator]] = {}
    seats: list[str] = []
    free: dict[tuple[type[Emulator], bool], tuple[str, int]] = {}
    for n, mount in enumerate(config.couplers.kinds):
        kind, axes = emulator_class(dialects[n % len(dialects)]), 2 if mount == "xy" else 1
        # Rings keep to themselves: a GRBL board has one pull-off for millimetres and degrees.
        name, room = free.get((kind, mount == "ring"), ("", 0))
        if room < axes:
            name, room = f"stage{len(kinds) + 1}", len(kind.axis_names)
        free[kind, mount == "ring"] = name, room - axes
        seats.append(name)
        kinds[name] = kind
    return kinds, seats


def _reported_name(emulator: Emulator) -> str:
    serial = emulator.serial
    return {
        "native": f"fca-emulator {serial}",
        "zaber": f"{1000 * serial + 1}",
        "pi": f"{serial:09}",
    }.get(emulator.driver, f"EMULATOR{serial}")


def _dialects(config: Config) -> Sequence[str]:
    """As stated; else those of the hardware that the configuration names, where we have them."""
    simulation, stages = config.simulation, config.stages
    if "stage_dialect" in simulation.model_fields_set or not stages.controllers:
        return simulation.stage_dialect
    drivers = {controller.name: controller.driver for controller in stages.controllers}
    named = [drivers[next(iter(mount.axes.values())).controller] for mount in stages.couplers]
    return [driver if driver in get_args(StageDialect) else "native" for driver in named]


def _check_devices(config: Config, devices: list[str]) -> None:
    for n, fault in enumerate(config.simulation.faults, 1):
        if fault.device not in (None, *devices):
            problem = f"is {fault.device!r}, but this bench has only {', '.join(devices)}"
            raise ConfigError({f"simulation.faults[{n}].device": problem})
