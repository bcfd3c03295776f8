"""The settings of a bench while it is being set up, before they are whole enough to load."""

import copy
import itertools
from collections.abc import Mapping
from typing import Any, Literal

from fca_gui.state.document import put_at, value_at
from fca_hw.config import Config, parse_config
from fca_hw.drivers.stages.base import ControllerInfo

Extent = Literal["antenna", "instruments", "axes"]
_AXIS_KEYS = {"xy": ("x", "y"), "rail": ("rail",), "ring": ("ring",)}
_MOUNTS, _CONTROLLERS, _AXES = "couplers.mounts", "stages.controllers", "stages.couplers"
_OWN_KEYS = ("radius", "center", "centre", "limits", "ends", "arm")  # of one kind of mount


class Draft:
    """`source` holds the tables as a file would, with a mount for each coupler, in order."""

    def __init__(self, config: Config) -> None:
        self.base, self.source = config, copy.deepcopy(config.source)
        stated = {
            mount.coupler: value_at(self.source, f"{_MOUNTS}[{n}]")
            for n, mount in enumerate(config.couplers.mounts, 1)
        }
        numbers = range(1, config.couplers.count + 1)
        self._put(_MOUNTS, [stated.get(n, {"coupler": n}) for n in numbers])
        self._keys: dict[str, None] = {}  # that were edited, in order
        if not config.stages.controllers:
            self.add_controller()
            if value_at(self.source, "search.objective") is None:
                self.set("search.objective", "realised_gain")
        if config.simulated and config.vna.calibration:  # that of a rehearsal
            self.set("vna.calibration", None)
        self.edited = False
        self.shown = config  # what the status bar shows: the latest `trial` that held

    def tables(self, key: str) -> list[dict[str, Any]]:
        return list(value_at(self.source, key) or ())

    @property
    def kinds(self) -> list[str]:
        return [str(mount.get("kind", "xy")).strip().lower() for mount in self.tables(_MOUNTS)]

    @property
    def slots(self) -> list[tuple[int, str]]:
        """Each coupler's number with the key of each of its axes."""
        return [(n, key) for n, kind in enumerate(self.kinds, 1) for key in _AXIS_KEYS[kind]]

    def set(self, key: str, value: Any) -> None:
        self._put(key, value)
        self._keys[key.partition("[")[0]] = None  # a list of tables is written whole
        if key.startswith((_MOUNTS, "frequency")):
            self.set("couplers.positions", None)
        origin = key.partition(".ends")[0].replace(_MOUNTS, _AXES) + ".rail.origin"
        if ".ends" in key and value_at(self.source, origin):  # it counted from the old end
            self.set(origin, None)
        self.edited = True

    def resize(self, count: int) -> None:
        """Further couplers get the last one's kind of mount."""
        kinds, mounts = self.kinds, self.tables(_MOUNTS)
        self.set(
            _MOUNTS, [*mounts[:count], *({"coupler": n + 1} for n in range(len(mounts), count))]
        )
        for n in range(len(mounts), count):
            self.set_kind(n + 1, kinds[-1])

    def set_kind(self, coupler: int, kind: str) -> None:
        """With sizes that keep it clear of the other couplers, to be corrected."""
        key, away = f"{_MOUNTS}[{coupler}]", f"{0.1 + 0.15 * coupler:.2f} lambda"
        mount = {k: v for k, v in value_at(self.source, key).items() if k not in _OWN_KEYS}
        own: dict[str, dict[str, Any]] = {
            "ring": {"radius": away},
            "rail": {"ends": [["-0.4 lambda", away], ["0.4 lambda", away]]},
        }
        self.set(key, mount | {"kind": kind} | own.get(kind, {}))

    def add_controller(self) -> None:
        controllers = self.tables(_CONTROLLERS)
        taken = [each.get("name") for each in controllers]
        name = next(name for n in itertools.count(1) if (name := f"stage{n}") not in taken)
        self.set(_CONTROLLERS, [*controllers, {"name": name, "driver": "grbl"}])

    def remove_controller(self) -> None:
        self.set(_CONTROLLERS, self.tables(_CONTROLLERS)[:-1])

    def assignment(self, coupler: int, key: str) -> tuple[str, str] | None:
        """The controller and its axis that move this coupler."""
        axis = value_at(self.source, f"{_AXES}[{coupler}].{key}")
        return (str(axis["controller"]), str(axis["axis"])) if axis else None

    def assign(
        self,
        chosen: Mapping[tuple[int, str], tuple[str, str]],
        infos: Mapping[str, ControllerInfo],
    ) -> None:
        """Give each of `slots` a controller's axis. One that changes loses its origin."""
        tables: list[dict[str, Any]] = [{} for _ in self.kinds]
        for (n, key), (controller, axis) in chosen.items():
            kept = self.assignment(n, key) == (controller, axis)
            before = value_at(self.source, f"{_AXES}[{n}].{key}")
            tables[n - 1][key] = before if kept else {"controller": controller, "axis": axis}
        if tables != self.tables(_AXES):
            self.set(_AXES, tables)
            self.set("stages.homing_order", None)
        for k, table in enumerate(self.tables(_CONTROLLERS), 1):
            name, rotary = str(table["name"]), {}
            for (n, key), (controller, axis) in chosen.items():
                if (key, controller) == ("ring", name):
                    limits = value_at(self.source, f"{_MOUNTS}[{n}].limits")
                    endless = infos[name].axes[axis].endless or not limits
                    rotary[axis] = "endless" if endless else "limited"
            stated = {str(a).lower() for a in table.get("rotary", {})}
            if stated != {axis.lower() for axis in rotary}:
                self.set(f"{_CONTROLLERS}[{k}].rotary", rotary or None)

    @property
    def has_origins(self) -> bool:
        """Whether every axis has one, which it then had before, or has been given by measuring."""
        keys = (f"{_AXES}[{n}].{key}.origin" for n, key in self.slots)
        return all(value_at(self.source, key) is not None for key in keys)

    def trial(self, extent: Extent) -> Config:
        """The settings up to that step, or a `ConfigError`. Its origins are not real ones."""
        source = copy.deepcopy(self.source)
        put_at(source, "stages.homing_order", None)
        put_at(source, "vna.calibration", None)
        if extent == "antenna":
            for key in (_CONTROLLERS, _AXES, "vna"):
                put_at(source, key, None)
            return parse_config(source, self.base.folder)
        first = next(iter(self.tables(_CONTROLLERS)), {}).get("name", "")
        tables: list[dict[str, Any]] = [{} for _ in self.kinds]
        for n, key in self.slots:
            controller, axis = (extent == "axes" and self.assignment(n, key)) or (
                first,
                f"{n}{key}",
            )
            origin = "0 deg" if key == "ring" else "0 mm"
            tables[n - 1][key] = {"controller": controller, "axis": axis, "origin": origin}
        put_at(source, _AXES, tables)
        return parse_config(source, self.base.folder)

    def changes(self) -> dict[str, Any]:
        """By dotted key, for `Document.change`."""
        values = {key: copy.deepcopy(value_at(self.source, key)) for key in self._keys}
        if _MOUNTS in values:
            plain = [
                {"coupler": n, **kind}
                for n in range(1, len(self.kinds) + 1)
                for kind in ({}, {"kind": "xy"})
            ]
            values[_MOUNTS] = [mount for mount in values[_MOUNTS] if mount not in plain] or None
        return {
            key: value for key, value in values.items() if value != value_at(self.base.source, key)
        }

    def _put(self, key: str, value: Any) -> None:
        put_at(self.source, key, value)
