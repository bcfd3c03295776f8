"""What the drivers share about axes that turn, and about the step that a table states."""

import math
from collections.abc import Mapping
from dataclasses import replace

from fca_hw.config.stages import Controller
from fca_hw.drivers.stages.base import AxisInfo
from fca_hw.errors import InputError

DEGREE = math.radians(1)
TURNS = 10  # that an endless axis may make either way; GRBL's floats then still resolve 0.001 deg


def as_stated(settings: Controller, name: str, axis: AxisInfo) -> AxisInfo:
    """An axis, already in radians if it turns, with the kind that `settings.rotary` gives it."""
    how = settings.turning(name)
    if how != "endless":
        return replace(axis, rotary=axis.rotary or bool(how))
    reach = round(TURNS * math.tau / axis.resolution) * axis.resolution
    low, high = max(axis.minimum, axis.home - reach), min(axis.maximum, axis.home + reach)
    if high - low < 2 * math.tau:
        problem = f"has a travel of only {math.degrees(high - low):.6g} deg"
        raise wrong_kind(settings, name, problem, 'Write "limited", or widen its limits.')
    return replace(axis, minimum=low, maximum=high, rotary=True, endless=True)


def check_stated(settings: Controller, axes: Mapping[str, AxisInfo]) -> None:
    """Refuse a table whose `rotary` names an axis that is absent, or of another kind."""
    found = {name.lower(): axis for name, axis in axes.items()}
    for name, how in settings.rotary.items():
        if (axis := found.get(name.lower())) is None:
            raise wrong_kind(settings, name, f"is not among {', '.join(axes)}", "Correct the name.")
        if how != (true := "endless" if axis.endless else "limited" if axis.rotary else "linear"):
            raise wrong_kind(settings, name, f"is {true}", "Correct the table, or the controller.")


def wrong_kind(settings: Controller, name: str, problem: str, remedy: str) -> InputError:
    return InputError(
        f'stages.controllers: "{settings.name}", rotary: axis {name} is stated to be '
        f'"{settings.turning(name)}", but {problem}. {remedy}'
    )


def wrong_step(settings: Controller, name: str, axis: AxisInfo, slack: float) -> str | None:
    """How the axis's step differs from the stated one by more than the share `slack`, or None."""
    key, size, unit = ("angle_step", DEGREE, "deg") if axis.rotary else ("step", 1e-6, "um")
    stated = getattr(settings, key)
    if stated is None or math.isclose(axis.resolution, stated, rel_tol=slack):
        return None
    return (
        f"has steps of {axis.resolution / size:.7g} {unit} on axis {name}, "
        f"but `{key}` says {stated / size:.7g} {unit}."
    )
