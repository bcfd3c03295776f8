"""The driver for PI controllers that speak GCS 2: piezo, nanopositioning and motor stages."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

from fca_hw.config.stages import Controller
from fca_hw.drivers.stages.base import AxisInfo, ControllerInfo, StageStatus
from fca_hw.drivers.stages.options import Options, fine_length
from fca_hw.drivers.stages.pi_wire import STOPPED, Gcs
from fca_hw.drivers.stages.polled import PolledController
from fca_hw.drivers.stages.rest import Glance
from fca_hw.errors import BenchFault, InputError

_NUMBER = r"[+-]?\d{1,12}(\.\d*)?([eE][+-]?\d{1,2})?"
_UNITS = {"mm": 1e-3, "um": 1e-6, "nm": 1e-9}
_TOLERANCES = {"mm": 1e-6, "um": 5e-8, "nm": 5e-9}  # m; motor stages count in mm, piezos in um
_REFERENCES = {
    "reference-switch": "FRF",
    "negative-limit": "FNL",
    "positive-limit": "FPL",
    "none": "",
}
_UNIT_PARAMETER, _HOME_PARAMETER, _HOMING_SPEED_PARAMETER = "0x07000601", "0x16", "0x50"
_NO_SPEED_LIMIT = 1.0  # m/s
_FREE_IT = "Check that it moves freely, then home."
_FAULTS = {
    45: ("homing_failed", "could not reference", _FREE_IT),
    216: ("limit_switch", "ran into a limit switch", _FREE_IT),
    1024: ("stall", "fell behind its target and dropped the servo", _FREE_IT),
}
_OTHER_FAULT = ("controller_fault", "reports an error", "Look it up in its manual, then home.")
_REFUSALS = {
    5: "Home it: the axis is not referenced, or its servo is off.",
    7: "The target is outside its limits: check the axis's origin and direction.",
    8: "The speed is outside its limits: check stages.speed.",
}
_HARMLESS = {1, 2, 3, STOPPED}  # a stop, or a garbled line that it did not run


class PiController(PolledController):
    """Axes have the names that SAI? lists."""

    def __init__(self, settings: Controller) -> None:
        super().__init__(settings)
        self._options = options = Options(settings, ("unit", "reference", "tolerance"))
        self._stated_unit = options.choice("unit", tuple(_UNITS), "")
        self._stated_tolerance = options.get("tolerance", fine_length, 0.0)
        reference = options.choice("reference", tuple(_REFERENCES), "reference-switch")
        self._reference = _REFERENCES[reference]
        self._gcs = Gcs(self._link)
        self._names: tuple[str, ...] = ()
        self._units: dict[str, float] = {}
        self._absolute = False  # its sensors need no reference
        self._own_speeds: dict[str, float] = {}  # as first found, to be put back
        self._speeds: dict[str, float] = {}  # as we have set them
        self._sound: set[str] = set()  # as last seen, so that losing it shows a restart
        self._suspect: set[str] = set()  # since a fault, until homed again
        self._homing: set[str] = set()

    def close(self) -> None:
        for name in self._speeds:
            self._link.interrupt(f"VEL {name} {self._own_speeds[name]:.9g}\n".encode("ascii"))
        super().close()

    def _identify(self) -> ControllerInfo:
        self._gcs = gcs = Gcs(self._link)
        self._sound, self._homing = set(), set()
        identity = re.sub(r"[^ -~]", "?", self._agreed(gcs.identity))
        gcs.unasked.append(gcs.ask("").error)
        self._names = names = self._agreed(lambda: gcs.ask("SAI?").lines)
        if not names or not all(re.fullmatch(r"\w{1,16}", name, re.ASCII) for name in names):
            cause, remedy = "names no axis.", "Assign its stages with PI's software."
            raise self._link.fault("settings_differ", cause, remedy)
        low, high, speeds, ramps = (self._numbers(q) for q in ("TMN?", "TMX?", "VEL?", "ACC?"))
        if not (low and high):
            cause, remedy = "does not tell its travel.", "Check that it speaks GCS 2."
            raise self._link.fault("wrong_device", cause, remedy)
        self._own_speeds = speeds | self._own_speeds  # after a lost link, VEL? gives ours
        self._speeds = dict.fromkeys(self._speeds, math.nan)
        references = self._agreed(lambda: bool(gcs.ask("FRF?", names, "[01]").lines))
        self._absolute = not (references and self._reference)
        axes = {}
        for name in names:
            unit_name = self._unit_of(name)
            self._units[name] = unit = _UNITS[unit_name]
            tolerance = self._stated_tolerance or _TOLERANCES[unit_name]
            speed = self._own_speeds.get(name, 0) * unit or _NO_SPEED_LIMIT
            seek = self._parameter(name, _HOMING_SPEED_PARAMETER) or 0.0
            axes[name] = AxisInfo(
                minimum=low[name] * unit,
                maximum=high[name] * unit,
                resolution=self._settings.step or tolerance / 10,
                home=self._home_of(name, low[name], high[name]) * unit,
                max_speed=speed,
                acceleration=ramps.get(name, 0) * unit or math.inf,
                homing_speed=min(seek * unit or speed, speed),
                report_error=tolerance,
            )
        gcs.unasked = [error for error in gcs.unasked if abs(error) in _FAULTS]
        serial = tuple(field.strip() for field in identity.split(",")[-2:-1])
        return ControllerInfo(identity, axes, watchdog=False, names=serial)

    def _numbers(self, query: str) -> dict[str, float]:
        """By axis; empty if the controller does not know the query."""
        table = self._agreed(lambda: self._gcs.ask(query, self._names, _NUMBER).table())
        return {name: float(table[name]) for name in self._names if table}

    def _text_parameter(self, name: str, number: str) -> str:
        lines = self._agreed(lambda: self._gcs.ask(f"SPA? {name} {number}").lines)
        return lines[0].partition("=")[2].strip() if lines else ""

    def _parameter(self, name: str, number: str) -> float | None:
        text = self._text_parameter(name, number)
        return float(text) if re.fullmatch(_NUMBER, text) else None

    def _unit_of(self, name: str) -> str:
        told = self._text_parameter(name, _UNIT_PARAMETER).lower()
        told = told.replace("\xe2\xb5", "u").replace("\xb5", "u")  # the micro sign, either way
        if told and told not in ([self._stated_unit] if self._stated_unit else _UNITS):
            cause = f"counts axis {name} in {told!r}, not in {self._stated_unit or 'mm or um'}."
            raise self._link.fault("settings_differ", cause, "Correct options.unit, or the stage.")
        if not (unit := told or self._stated_unit):
            raise InputError(
                f"{self._options.table} does not tell its unit, and a guess could crash a stage. "
                'Set options.unit to "mm" or "um".'
            )
        return unit

    def _home_of(self, name: str, low: float, high: float) -> float:
        if self._absolute or self._reference != "FRF":
            return high if self._reference == "FPL" else low
        if (place := self._parameter(name, _HOME_PARAMETER)) is None:
            raise InputError(
                f"{self._options.table} does not tell where its reference switch is. "
                'Set options.reference to "negative-limit", "positive-limit" or "none".'
            )
        return place

    def _read(self) -> StageStatus:
        if self._homing and not self._gcs.ready():
            return replace(self._last, moving=True, homed=self._last.homed - self._suspect)
        positions, moving, sound = self._look()
        lost, self._sound = self._sound - sound, sound
        errors, self._gcs.unasked = self._gcs.unasked, []
        for error in errors:
            if error not in _HARMLESS:
                self._suspect, self._homing = set(self._names), set()  # it names no axis
                kind, cause, remedy = _FAULTS.get(abs(error), _OTHER_FAULT)
                raise self._latch(kind, f"{cause} (error {error}).", remedy)
        if lost - self._homing:
            cause = "has lost its reference or its servo, as after a restart."
            raise self._latch("restarted", cause, "Check its power supply, then home.")
        if self._homing and not moving and not self._stopping:
            self._suspect -= {name for name in self._homing if self._is_home(name, positions[name])}
            self._homing &= self._suspect
        warnings = tuple(f"it could not read a line (error {e})" for e in errors if e != STOPPED)
        return StageStatus(positions, moving, frozenset(sound - self._suspect), warnings)

    def _is_home(self, name: str, position: float) -> bool:
        axis = self._axes[name]
        return abs(position - axis.home) <= axis.resolution + 2 * axis.report_error

    def _glance(self) -> Glance:
        return ({}, True) if self._homing and not self._gcs.ready() else self._look()[:2]

    def _look(self) -> tuple[dict[str, float], bool, set[str]]:
        """Positions, whether anything moves, and the axes that are referenced and under servo."""
        arrived = self._flagged("ONT?")  # before POS?, which is final once this is true
        table = self._query("POS?", _NUMBER)
        servo = self._flagged("SVO?")
        sound = servo if self._absolute else servo & self._flagged("FRF?")
        positions = {name: float(table[name]) * self._units[name] for name in self._names}
        return positions, bool(servo - arrived), sound

    def _flagged(self, query: str) -> set[str]:
        return {name for name, flag in self._query(query, "[01]").items() if flag == "1"}

    def _query(self, query: str, form: str) -> dict[str, str]:
        for _ in range(3):  # a garbled query is refused like an unknown one
            if table := (answer := self._gcs.ask(query, self._names, form)).table():
                return table
            self._gcs.unasked.append(answer.error)
        raise self._refused(query, answer.error)

    def _move(self, targets: Mapping[str, float], speeds: Mapping[str, float]) -> None:
        for name in targets:
            if own := self._own_speeds.get(name):
                wanted = min(speeds[name] / self._units[name], own)
                if wanted != self._speeds.get(name, own):
                    self._speeds[name] = math.nan  # unknown until it is accepted
                    self._order(f"VEL {name} {wanted:.9g}")
                    self._speeds[name] = wanted
        pairs = (f"{name} {target / self._units[name]:.9f}" for name, target in targets.items())
        self._order("MOV " + " ".join(pairs))

    def _home(self, axes: Sequence[str]) -> None:
        self._suspect |= set(axes)
        for name in set(axes) - self._flagged("SVO?"):
            self._order(f"SVO {name} 1")
        self._homing |= set(axes)
        if self._absolute:
            self._move(
                {name: self._axes[name].home for name in axes}, dict.fromkeys(axes, math.inf)
            )
        else:
            self._order(f"{self._reference} {' '.join(axes)}")

    def _order(self, command: str) -> None:
        for _ in range(3):
            error = self._gcs.ask(command, before_sending=self._heed_stop).error
            # ERR? is 0 too if the command never arrived; the move then times out and is repeated.
            if error not in _HARMLESS:
                break
        if abs(error) in _FAULTS:
            self._gcs.unasked.append(error)
        if error:
            self._read()  # a restart explains more than its refusal does
            raise self._refused(command.split()[0], error)

    def _refused(self, command: str, error: int) -> BenchFault:
        remedy = _REFUSALS.get(error, "Look the error up in its manual.")
        cause = f"refuses {command} with error {error}."
        return self._link.fault("refused", cause, remedy, transient=error in _HARMLESS)

    def _stop_bytes(self) -> bytes:
        # HLT brakes, but a controller that is referencing may heed only the abrupt stop.
        return b"\x18" if self._homing else b"HLT\n"

    def _recover(self) -> None:
        self.confirm_rest()
        if set(self._gcs.unasked) - _HARMLESS:
            self._suspect = set(self._names)
        self._gcs.unasked, self._homing, self._sound = [], set(), set()
        self._speeds = dict.fromkeys(self._speeds, math.nan)
