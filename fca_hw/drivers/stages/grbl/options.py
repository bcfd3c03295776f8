"""The `options` of a GRBL controller."""

from dataclasses import dataclass

from fca_hw.config import units
from fca_hw.config.stages import Controller
from fca_hw.drivers.stages.options import Options, length, truth


@dataclass(frozen=True)
class GrblOptions:
    by_hand: bool  # it has no switches: home is where it was switched on
    ranges: dict[str, tuple[float, float]]  # m or rad, by letter; "" stands for every linear axis
    poll: float | None  # s between two reports in motion; None for the firmware's default
    lifts_soft_limits: bool  # it may write $20=0, to move from an assumed position


def read_options(settings: Controller) -> GrblOptions:
    options = Options(settings, ("homing", "travel", "poll", "lift_soft_limits"))
    return GrblOptions(
        options.choice("homing", ("switches", "by-hand"), "switches") == "by-hand",
        options.get("travel", lambda value: _ranges(value, settings), {}),
        options.get("poll", _interval, None),
        options.get("lift_soft_limits", truth, False),
    )


def _ranges(value: object, settings: Controller) -> dict[str, tuple[float, float]]:
    ranges = {}
    for letter, ends in (value if isinstance(value, dict) else {"": value}).items():
        if letter.upper() not in ("", *"XYZABCUVW"):
            raise ValueError(f"{letter!r} is not an axis letter")
        if not isinstance(ends, list | tuple) or len(ends) != 2:
            raise ValueError('must be ["lowest", "highest"], or a table of such pairs by axis')
        low, high = map(units.angle if settings.turning(letter) else length, ends)
        if not -1e5 <= low < high <= 1e5:
            raise ValueError("must give the lowest reading first, and both within 100 km")
        ranges[letter.upper()] = low, high
    return ranges


def _interval(value: object) -> float:
    if not 0 <= (seconds := units.duration(value)) <= 1:
        raise ValueError("must be between 0 s and 1 s")
    return seconds
