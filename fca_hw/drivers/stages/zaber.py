"""The driver for a daisy chain of Zaber devices that speak the ASCII protocol."""

import math
import re
from collections.abc import Mapping, Sequence

from fca_hw.config.stages import Controller
from fca_hw.drivers.stages.base import AxisInfo, ControllerInfo, StageStatus
from fca_hw.drivers.stages.options import Options, fine_angle, fine_length, whole_number
from fca_hw.drivers.stages.polled import PolledController
from fca_hw.drivers.stages.rotary import as_stated
from fca_hw.drivers.stages.zaber_wire import STOP, Chain, Reply
from fca_hw.errors import BenchFault, InputError

_SPEED_UNIT = 1 / 1.6384  # microsteps per second
_ACCELERATION_UNIT = 10_000 / 1.6384  # microsteps per second squared
_SPEED_IN_MOVES = (7, 25)  # from this firmware on, a move can carry its own speed
_UNREFERENCED = {"WR", "WH"}
_FREE_IT = "Check that it moves freely, then home."
_FAULTS = {
    "FS": ("stall", "has stalled", _FREE_IT),
    "FE": ("limit_switch", "ran into a limit switch", _FREE_IT),
    "WL": ("limit_switch", "met a limit switch that it did not expect", _FREE_IT),
    "FQ": ("controller_fault", "has an encoder error", "Check its encoder cable, then home."),
    "FH": ("emergency_input", "has its emergency stop pressed", "Release it, then home."),
}
_OTHER_FAULT = ("controller_fault", "has a fault", "Look the flag up in its manual, then home.")
_HARMLESS = {
    "WS": "stalled but recovered",
    "WM": "was displaced at rest",
    "WV": "has a supply voltage out of range",
    "WT": "is hot",
    "NC": "is under manual control",
}


class ZaberController(PolledController):
    """An axis is named by its device's address, "2"; on a device with several, "2.1", "2.2"."""

    def __init__(self, settings: Controller) -> None:
        super().__init__(settings)
        options = Options(settings, ("devices", "resolution", "steps"))
        self._stated_devices: list[int] = options.get("devices", _addresses, [])
        self._resolution = options.get("resolution", lambda n: whole_number(n, 1, 256), 64)
        self._steps: dict[str, float] = options.get("steps", self._read_steps, {})
        if not all(self._step(name) for name in settings.rotary):
            raise InputError(
                f"{options.table} needs `angle_step`, the microstep size in degrees. "
                "It is on the stage's data sheet."
            )
        if settings.step is None and not (self._steps or settings.rotary):
            raise InputError(
                f'{options.table} needs `step`, the microstep size, such as "0.047625 um". '
                "It is on the stage's data sheet. Axes that turn need `rotary` in its place."
            )
        self._chain = Chain(self._link)
        self._places: dict[str, tuple[int, int]] = {}  # name to device and axis
        self._counts: dict[int, int] = {}  # of each device's axes
        self._takes_speed: dict[int, bool] = {}
        self._referenced: set[str] = set()  # as last seen, so that losing it shows a restart
        self._suspect: set[str] = set()  # since a fault, until homed again
        self._homing: set[str] = set()

    def _read_steps(self, value: object) -> dict[str, float]:
        if not isinstance(value, dict):
            raise ValueError('must be a table such as { "2.1" = "0.047625 um" }')
        turning = self._settings.turning
        return {n: (fine_angle if turning(n) else fine_length)(step) for n, step in value.items()}

    def _step(self, name: str) -> float | None:
        settings = self._settings
        return self._steps.get(
            name, settings.angle_step if settings.turning(name) else settings.step
        )

    def _identify(self) -> ControllerInfo:
        self._chain = Chain(self._link)
        self._places, self._counts, self._referenced, self._homing = {}, {}, set(), set()
        axes, identities, notes, names = {}, [], [], []
        for device in self._stated_devices or self._agreed(self._chain.addresses):
            version = self._get(device, 0, "version") or "0.0"
            model = self._get(device, 0, "device.id") or self._get(device, 0, "deviceid")
            serial = self._get(device, 0, "system.serial")
            identities.append(f"{device}: id {model}, serial {serial}, firmware {version}")
            names += [serial] if serial else []
            self._counts[device] = count = int(self._number(device, 0, "system.axiscount", 1))
            release = tuple(map(int, re.findall(r"\d+", version)[:2]))
            self._takes_speed[device] = release >= _SPEED_IN_MOVES
            if not self._takes_speed[device]:
                notes.append(
                    f"Device {device} (firmware {version}) moves at its own maxspeed, whatever "
                    "stages.speed says. Set maxspeed on the device."
                )
            for number in range(1, min(count, 9) + 1):
                name = f"{device}.{number}" if count > 1 else str(device)
                if info := self._describe(name, device, number):
                    axes[name], self._places[name] = info, (device, number)
        if not axes:
            cause, remedy = "has no axis to move.", "Check the chain, and `step` or options.steps."
            raise self._link.fault("settings_differ", cause, remedy)
        identity = "Zaber " + "; ".join(identities)
        return ControllerInfo(
            identity, axes, watchdog=False, notes=tuple(notes), names=tuple(names)
        )

    def _describe(self, name: str, device: int, number: int) -> AxisInfo | None:
        """None for an axis with nothing plugged in, or with no step stated."""

        def get(setting: str, default: float = math.nan) -> float:
            return self._number(device, number, setting, default)

        step = self._step(name)
        low, high, speed = get("limit.min"), get("limit.max"), get("maxspeed")
        if step is None or not (low < high and speed > 0):
            return None
        if (resolution := get("resolution", self._resolution)) != self._resolution:
            raise self._link.fault(
                "settings_differ",
                f"has {resolution:g} microsteps to a step on axis {name}, but `step` is stated "
                f"for {self._resolution}.",
                "Correct `step` and options.resolution, or the device's setting.",
            )
        axis = AxisInfo(
            minimum=low * step,
            maximum=high * step,
            resolution=step,
            home=get("limit.home.preset", 0) * step,
            max_speed=speed * _SPEED_UNIT * step,
            acceleration=get("accel", 0) * _ACCELERATION_UNIT * step or math.inf,
            homing_speed=min(get("limit.approach.maxspeed", 0) or speed, speed)
            * _SPEED_UNIT
            * step,
        )
        return as_stated(self._settings, name, axis)

    def _get(self, device: int, axis: int, setting: str) -> str | None:
        """None if the device has no such setting."""
        reply = self._sure(device, axis, f"get {setting}")
        return reply.data if reply.accepted else None

    def _number(self, device: int, axis: int, setting: str, default: float) -> float:
        text = self._get(device, axis, setting) or ""
        return float(text) if re.fullmatch(r"-?\d{1,18}(\.\d+)?", text) else default

    def _sure(self, device: int, axis: int, command: str) -> Reply:
        if (reply := self._chain.ask(device, axis, command)).checked:
            return reply
        return self._agreed(lambda: self._chain.ask(device, axis, command))

    def _read(self) -> StageStatus:
        positions, moving, flags = self._look()
        warnings = []
        for name, raised in flags.items():
            for flag in sorted(raised):
                if flag in _FAULTS or flag.startswith("F"):
                    kind, cause, remedy = _FAULTS.get(flag, _OTHER_FAULT)
                    if name in self._used:
                        raise self._latch(kind, f"{cause} on axis {name} (flag {flag}).", remedy)
                elif flag not in (*_UNREFERENCED, "NI"):  # our own stops and repeats raise NI
                    warnings.append(f"axis {name} {_HARMLESS.get(flag, 'has a notice')} ({flag})")
        referenced = {name for name in flags if not flags[name] & _UNREFERENCED}
        lost, self._referenced = self._referenced - referenced, referenced
        if (lost - self._homing) & self._used:
            raise self._restarted()
        if self._homing and not moving and not self._stopping:
            self._suspect -= {name for name in self._homing if self._is_home(name, positions[name])}
            self._homing &= self._suspect
        return StageStatus(
            positions, moving, frozenset(referenced - self._suspect), tuple(warnings)
        )

    def _is_home(self, name: str, position: float) -> bool:
        return abs(position - self._axes[name].home) <= 1.5 * self._axes[name].resolution

    def _look(self) -> tuple[dict[str, float], bool, dict[str, set[str]]]:
        """Positions, whether anything moves, and each axis's flags."""
        positions, moving, flags = {}, False, dict[str, set[str]]()
        for name, (device, number) in self._places.items():
            reply = self._chain.ask(device, number, "get pos", r"-?\d{1,18}")
            if not reply.accepted:
                raise self._refused(name, reply)
            positions[name] = int(reply.data) * self._axes[name].resolution
            moving |= reply.busy
            flags[name] = set()
            if reply.flag != "--":  # a reply shows only the gravest
                listed = self._chain.ask(device, number, "warnings", r"\d+( [A-Z]{2})*").data
                flags[name] = {reply.flag, *listed.split()[1:]}
            if any(flag in _FAULTS or flag.startswith("F") for flag in flags[name]):
                self._suspect.add(name)
                self._homing.discard(name)
        return positions, moving, flags

    def _move(self, targets: Mapping[str, float], speeds: Mapping[str, float]) -> None:
        for name, target in targets.items():
            axis, speed = self._axes[name], speeds[name]
            # Cut short by a stray line feed, a packet runs unchecked. A relative move then stays
            # on its way, but must not be repeated: one that is lost shows by not arriving.
            if not (steps := round((target - self._last.positions[name]) / axis.resolution)):
                continue
            command = f"move rel {steps}"
            if speed < axis.max_speed and self._takes_speed[self._places[name][0]]:
                command += f" {max(1, int(speed / axis.resolution / _SPEED_UNIT))}"
            self._order(name, command, repeat=False)

    def _home(self, axes: Sequence[str]) -> None:
        for name in axes:
            self._suspect.add(name)
            self._order(name, "home")
            self._homing.add(name)

    def _order(self, name: str, command: str, repeat: bool = True) -> None:
        try:
            reply = self._chain.ask(*self._places[name], command, ".*", self._heed_stop, repeat)
        except BenchFault as fault:
            if repeat or fault.kind != "no_reply":
                raise
            return
        if not reply.accepted:
            self._read()  # its flags may tell more
            raise self._refused(name, reply)

    def _refused(self, name: str, reply: Reply) -> BenchFault:
        remedy = "Check that it is not parked, and that its driver is enabled."
        return self._link.fault("refused", f"refuses axis {name} with {reply.data}.", remedy)

    def _stop_bytes(self) -> bytes:
        return STOP

    def _recover(self) -> None:
        self._await_rest(lambda: self._look()[:2])
        for device in self._counts:
            self._chain.ask(device, 0, "warnings clear")
        self._homing, self._referenced, self._fault = set(), set(), None
        self._read()  # raises for a fault that cannot be acknowledged


def _addresses(value: object) -> list[int]:
    listed = value if isinstance(value, list | tuple) else [value]
    return sorted({whole_number(address, 1, 99) for address in listed})
