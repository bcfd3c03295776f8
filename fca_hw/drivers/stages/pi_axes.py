"""Learns the axes of a PI controller from its answers and its table. It changes nothing."""

import math
import re
from collections.abc import Callable
from typing import Any

from fca_hw.config import units
from fca_hw.config.stages import Controller
from fca_hw.drivers.stages.base import AxisInfo
from fca_hw.drivers.stages.link import Link
from fca_hw.drivers.stages.options import Options, fine_angle, fine_length, length
from fca_hw.drivers.stages.pi_wire import NUMBER, Gcs
from fca_hw.drivers.stages.rotary import DEGREE, as_stated, wrong_kind
from fca_hw.errors import InputError

_LENGTHS = {"mm": 1e-3, "um": 1e-6, "nm": 1e-9}
_UNITS = _LENGTHS | {"deg": DEGREE}
# Motor stages count in mm, piezos in um.
_TOLERANCES = {"mm": 1e-6, "um": 5e-8, "nm": 5e-9, "deg": 0.005 * DEGREE}
_REFERENCES = {
    "reference-switch": "FRF",
    "negative-limit": "FNL",
    "positive-limit": "FPL",
    "none": "",
}
_UNIT_PARAMETER, _HOME_PARAMETER, _HOMING_SPEED_PARAMETER = "0x07000601", "0x16", "0x50"
_NO_SPEED_LIMIT = 1.0  # m/s or rad/s


class PiOptions:
    def __init__(self, settings: Controller) -> None:
        self._settings = settings
        if "address" in settings.options:
            raise InputError(
                f'stages.controllers: "{settings.name}", options.address: PI daisy chains are not '
                "supported. Give each controller a port of its own, and the address 1."
            )
        options = Options(settings, ("unit", "reference", "home", "tolerance", "angle_tolerance"))
        self.table = options.table
        self.unit = options.choice("unit", tuple(_LENGTHS), "")
        self.tolerance = options.get("tolerance", fine_length, 0.0)
        self.angle_tolerance = options.get("angle_tolerance", fine_angle, 0.0)
        self.homes: dict[str, float] = options.get("home", self._homes, {})
        reference = options.choice("reference", tuple(_REFERENCES), "reference-switch")
        self.reference = _REFERENCES[reference]  # the command

    def _homes(self, value: object) -> dict[str, float]:
        if not isinstance(value, dict):
            raise ValueError('must be a table by axis, such as { 1 = "12.5 mm" }')
        turning = self._settings.turning
        return {n: (units.angle if turning(n) else length)(place) for n, place in value.items()}


class Survey:
    """`agreed` repeats a question until two answers agree."""

    def __init__(
        self, link: Link, gcs: Gcs, options: PiOptions, agreed: Callable[[Callable[[], Any]], Any]
    ) -> None:
        self._link, self._gcs, self._options, self._agreed = link, gcs, options, agreed
        self.names: tuple[str, ...] = agreed(lambda: gcs.ask("SAI?").lines)
        if not self.names or not all(re.fullmatch(r"\w{1,16}", n, re.ASCII) for n in self.names):
            cause, remedy = "names no axis.", "Assign its stages with PI's software."
            raise link.fault("settings_differ", cause, remedy)
        self._low, self._high, self.speeds, self._ramps = (
            self._numbers(query) for query in ("TMN?", "TMX?", "VEL?", "ACC?")
        )
        if not (self._low and self._high):
            cause, remedy = "does not tell its travel.", "Check that it speaks GCS 2."
            raise link.fault("wrong_device", cause, remedy)
        references = agreed(lambda: bool(gcs.ask("FRF?", self.names, "[01]").lines))
        self.absolute = not (references and options.reference)  # its sensors need no reference
        self._unit_names = {name: self._unit_of(name) for name in self.names}
        self.units = {name: _UNITS[unit] for name, unit in self._unit_names.items()}

    def axis(self, name: str, own_speed: float) -> AxisInfo:
        """`own_speed` is its VEL before we lowered it, in its own unit; 0 if it has none."""
        settings, options, unit = self._link.settings, self._options, self.units[name]
        rotary = self._unit_names[name] == "deg"
        stated = options.angle_tolerance if rotary else options.tolerance
        tolerance = stated or _TOLERANCES[self._unit_names[name]]
        speed = own_speed * unit or _NO_SPEED_LIMIT
        seek = self._parameter(name, _HOMING_SPEED_PARAMETER) or 0.0
        axis = AxisInfo(
            minimum=self._low[name] * unit,
            maximum=self._high[name] * unit,
            resolution=(settings.angle_step if rotary else settings.step) or tolerance / 10,
            home=self._home_of(name),
            max_speed=speed,
            acceleration=self._ramps.get(name, 0) * unit or math.inf,
            homing_speed=min(seek * unit or speed, speed),
            report_error=tolerance,
            rotary=rotary,
        )
        return as_stated(settings, name, axis)

    def _numbers(self, query: str) -> dict[str, float]:
        """By axis; empty if the controller does not know the query."""
        table = self._agreed(lambda: self._gcs.ask(query, self.names, NUMBER).table())
        return {name: float(table[name]) for name in self.names if table}

    def _text_parameter(self, name: str, number: str) -> str:
        lines: tuple[str, ...] = self._agreed(lambda: self._gcs.ask(f"SPA? {name} {number}").lines)
        return lines[0].partition("=")[2].strip() if lines else ""

    def _parameter(self, name: str, number: str) -> float | None:
        text = self._text_parameter(name, number)
        return float(text) if re.fullmatch(NUMBER, text) else None

    def _unit_of(self, name: str) -> str:
        told = self._text_parameter(name, _UNIT_PARAMETER).lower()
        told = told.replace("\xe2\xb5", "u").replace("\xb5", "u")  # the micro sign, either way
        settings, stated = self._link.settings, self._options.unit
        if told.startswith("deg") or told.endswith("\xb0") or (settings.turning(name) and not told):
            return "deg"
        if settings.turning(name):
            raise wrong_kind(settings, name, f"counts in {told!r}", "Correct the table.")
        if told and told not in ([stated] if stated else _LENGTHS):
            cause = f"counts axis {name} in {told!r}, not in {stated or 'mm or um'}."
            raise self._link.fault("settings_differ", cause, "Correct options.unit, or the stage.")
        if not (unit := told or stated):
            raise InputError(
                f"{self._options.table} does not tell its unit, and a guess could crash a stage. "
                'Set options.unit to "mm" or "um".'
            )
        return unit

    def _home_of(self, name: str) -> float:
        reference, unit = self._options.reference, self.units[name]
        if name in self._options.homes:
            return self._options.homes[name]
        if self.absolute and self._link.settings.turning(name) == "endless":
            return 0.0
        if self.absolute or reference != "FRF":
            return (self._high if reference == "FPL" else self._low)[name] * unit
        if (place := self._parameter(name, _HOME_PARAMETER)) is None:
            raise InputError(
                f"{self._options.table} does not tell where axis {name} finds its reference. "
                f'State the reading there, as in options.home = {{ {name} = "12.5 mm" }}, '
                "or choose another options.reference."
            )
        return place * unit
