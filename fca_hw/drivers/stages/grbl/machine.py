"""Learns the firmware, the axes and the units from a controller's settings. It writes none."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from fca_hw.drivers.stages.base import AxisInfo
from fca_hw.drivers.stages.grbl.messages import Report
from fca_hw.drivers.stages.link import Link

# (command, how its answer begins) gives the lines of the answer; none if it is refused.
Ask = Callable[[str, str], tuple[str, ...]]
Range = tuple[float, float]

_MM = 1e-3
_MOTION = re.compile(r"G0*(?:[0-3]|28|30|38)(?!\d).*[XYZABCUVW]|G(?:28|30)(?![.\d])|^[XYZABCUVW]")


@dataclass(frozen=True)
class Machine:
    firmware: str  # "GRBL", "grblHAL" or "FluidNC"
    identity: str
    letters: str  # of all axes, in the order of reports
    axes: dict[str, AxisInfo]  # those that can carry a coupler
    unit: float  # of reports, in metres
    can_home: bool
    homes_singly: bool
    notes: tuple[str, ...]
    names: tuple[str, ...]


@dataclass(frozen=True)
class _Axis:
    """In GRBL's units: millimetres, and minutes but for the acceleration."""

    steps: float
    rate: float
    acceleration: float
    seek: float  # the mean speed of homing over the whole travel
    home: float
    travel: float  # from home to the far end, with its sign


def survey(
    link: Link, ask: Ask, report: Report, by_hand: bool, ranges: Mapping[str, Range]
) -> Machine:
    """`by_hand`: home is where it was switched on. `ranges` by letter, or "" for all, in metres."""
    build = dict(re.findall(r"\[(VER|OPT|AXS|FIRMWARE):(.*)\]", "\n".join(ask("$I", "[VER:"))))
    settings = _numbers(ask("$$", "$"))
    if "VER" not in build:
        raise link.fault(
            "wrong_device", "does not answer $I as GRBL does.", "Check port and driver."
        )
    firmware = next((n for n in ("FluidNC", "grblHAL") if n in "".join(build.values())), "GRBL")
    count = len(report.position)
    letters = (build.get("AXS", "").partition(":")[2] or "XYZABCUVW")[:count]
    options, homing = build.get("OPT", "").partition(",")[0], int(settings.get("22", 0))
    inches = bool(settings.get("13", report.decimals[0] == 4))
    unit = 25.4 * _MM if inches else _MM
    rounding = unit * 10 ** -report.decimals[0] / 2 * (1 + report.in_work_frame)
    at_origin = "Z" in options or (firmware == "grblHAL" and bool(homing & 8))
    axes, notes = {}, []
    for k, letter in enumerate(letters):
        if firmware == "FluidNC":
            axis = _fluidnc_axis(ask, letter, by_hand)
            homing |= bool(axis and axis.seek)
        else:
            axis = _numbered_axis(settings, k, at_origin, by_hand or not homing & 1)
        if axis is None or (inches and letter in "ABC"):  # these may be reported in degrees
            continue
        info = _in_metres(axis, rounding, ranges.get(letter, ranges.get("")))
        if problem := _wrong_step(link, letter, info):
            if letter in "XY":
                raise link.fault("settings_differ", problem, "Correct its `step`, or the setting.")
            notes.append(f"It {problem} Axis {letter} is left out until they agree.")
        else:
            axes[letter] = info
    if not axes:
        cause = "has no axis with steps, speed, acceleration and travel set."
        raise link.fault("settings_differ", cause, "Set $100, $110, $120 and $130.")
    if firmware != "FluidNC":
        _check_startup_lines(link, ask)
    can_home = bool(homing & 1)
    notes += _advice(settings, can_home, by_hand)
    singly = firmware == "FluidNC" or (
        bool(homing & 2) if firmware == "grblHAL" else "H" in options
    )
    identity = f"{firmware} {build['VER'].rstrip(':')}"
    names = tuple(filter(None, [build["VER"].partition(":")[2].strip()]))
    return Machine(firmware, identity, letters, axes, unit, can_home, singly, tuple(notes), names)


def _numbers(lines: tuple[str, ...]) -> dict[str, float]:
    found = re.findall(r"^\$(\S+?)=(-?\d{1,12}(?:\.\d*)?)\s*(?:\(.*)?$", "\n".join(lines), re.M)
    return {key: float(value) for key, value in found}


def _numbered_axis(
    settings: Mapping[str, float], k: int, at_origin: bool, switchless: bool
) -> _Axis | None:
    steps, rate, acceleration, travel = (settings.get(str(n + k), 0) for n in (100, 110, 120, 130))
    pull_off = 0.0 if switchless else settings.get("27", 0.0)
    if min(steps, rate, acceleration, travel - pull_off) <= 0:
        return None
    # Machine space runs from -travel to 0, and $23 puts the switch at its negative end.
    upwards = bool(int(settings.get("23", 0)) >> k & 1)
    home = 0.0 if at_origin or switchless else pull_off - travel if upwards else -pull_off
    reach = (travel - pull_off) * (1 if upwards else -1)
    seek, creep = min(settings.get("25") or rate, rate), settings.get("24") or rate
    minutes = (travel + 2 * pull_off) / seek + pull_off / creep  # it touches the switch twice
    return _Axis(steps, rate, acceleration, travel / minutes, home, reach)


def _fluidnc_axis(ask: Ask, letter: str, by_hand: bool) -> _Axis | None:
    def item(name: str) -> str:
        key = f"$/axes/{letter.lower()}/{name}"
        return "".join(ask(key, key)[-1:]).partition("=")[2].strip().lower()

    def number(name: str) -> float:
        return _numbers((f"$n={item(name)}",)).get("n", 0.0)

    names = ("steps_per_mm", "max_rate_mm_per_min", "acceleration_mm_per_sec2", "max_travel_mm")
    steps, rate, acceleration, travel = map(number, names)
    if min(steps, rate, acceleration, travel) <= 0:
        return None
    home = 0.0 if by_hand else number("homing/mpos_mm")
    reach = travel if item("homing/positive_direction") == "false" else -travel
    return _Axis(steps, rate, acceleration, number("homing/seek_mm_per_min"), home, reach)


def _in_metres(axis: _Axis, rounding: float, stated: Range | None) -> AxisInfo:
    step = _MM / axis.steps
    home = round(axis.home * axis.steps) * step
    low, high = stated or sorted((home, (axis.home + axis.travel) * _MM))
    share = min((high - low) / abs(axis.travel * _MM), 1)  # homing may start outside `stated`
    return AxisInfo(
        minimum=min(math.ceil(low / step - 1e-6) * step, home),
        maximum=max(math.floor(high / step + 1e-6) * step, home),
        resolution=step,
        home=home,
        max_speed=axis.rate * _MM / 60,
        acceleration=axis.acceleration * _MM,
        # Halved, since $H may first spend as long on an axis that carries nothing.
        homing_speed=min(axis.seek or axis.rate, axis.rate) * _MM / 60 / 2 * share,
        report_error=0.0 if step > 3 * rounding else rounding,  # else the step can be told exactly
    )


def _wrong_step(link: Link, letter: str, info: AxisInfo) -> str | None:
    expected = link.settings.step
    if expected is None or math.isclose(info.resolution, expected, rel_tol=1e-4):
        return None
    return (
        f"has steps of {info.resolution * 1e6:.7g} um on axis {letter}, "
        f"but the configuration says {expected * 1e6:.7g} um."
    )


def _check_startup_lines(link: Link, ask: Ask) -> None:
    for line in ask("$N", "$N"):
        name, _, code = line.partition("=")
        if _MOTION.search(code.upper().replace(" ", "")):
            cause = f"would move unplanned after homing or a reset, by its start-up line {line}."
            raise link.fault("settings_differ", cause, f"Empty that line with {name}=.")


def _advice(settings: Mapping[str, float], can_home: bool, by_hand: bool) -> list[str]:
    notes = []
    if by_hand:
        notes.append(
            "It has no switches, so home is wherever it stood at its last restart. "
            "Park its couplers by hand before you switch it on."
        )
    elif not can_home:
        notes.append(
            "Homing is off, so it cannot learn its position. "
            'Set $22=1, or options.homing = "by-hand" if it has no switches.'
        )
    if settings.get("1", 255) != 255:
        notes.append("It switches the motors off at rest, which lets them slip. Set $1=255.")
    return notes
