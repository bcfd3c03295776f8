"""Learns the firmware, the axes and the units from a controller's settings. It writes none."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from fca_hw.drivers.stages.base import AxisInfo
from fca_hw.drivers.stages.grbl.messages import StatusReport
from fca_hw.drivers.stages.link import Link
from fca_hw.drivers.stages.rotary import DEGREE, as_stated, wrong_kind, wrong_step

# (command, how its answer begins) gives the lines of the answer; none if it is refused.
Ask = Callable[[str, str], tuple[str, ...]]
Range = tuple[float, float]

_MM = 1e-3
# Words that only set a mode. Anything else in a start-up line may move, wait or start a spindle.
_ONLY_MODES = re.compile(
    r"(G0*(?:[01]|1[789]|2[01]|4[09]|5[4-9]|61|80|9[0134]|91\.1)|M0*[59]|[FNST][\d.]+|&)*"
)
_FLUIDNC_MACROS = ("startup_line0", "startup_line1", "after_homing", "after_reset", "after_unlock")
_REPORTS_WHILE_HOMING = 1 << 12  # in grblHAL's $10


@dataclass(frozen=True)
class Machine:
    firmware: str  # "GRBL", "grblHAL" or "FluidNC"
    identity: str
    letters: str  # of all axes, in the order of reports
    axes: dict[str, AxisInfo]  # those that can carry a coupler
    report_unit: float  # in millimetres; a degree counts as one
    can_home: bool
    homes_singly: bool
    seek: float  # the fast speed of homing in mm/min; inf if it does not say
    soft_limits: bool
    preloads: bool  # a target can be loaded as a G92 offset, and read back
    notes: tuple[str, ...]
    errors: tuple[str, ...]
    names: tuple[str, ...]

    def unit(self, letter: str) -> float:
        """Of commands: a millimetre in metres, or a degree in radians."""
        return DEGREE if letter in self.axes and self.axes[letter].rotary else _MM


@dataclass(frozen=True)
class _Axis:
    """In GRBL's units: millimetres or degrees, and minutes but for the acceleration."""

    steps: float
    rate: float
    acceleration: float
    seek: float  # the mean speed of homing over the whole travel
    home: float
    travel: float  # from home to the far end, with its sign
    limits: str  # the settings that keep it within its travel, if any


def survey(
    link: Link, ask: Ask, report: StatusReport, by_hand: bool, ranges: Mapping[str, Range]
) -> Machine:
    """`by_hand`: home is where it was switched on. `ranges` by letter, or "" for all, in SI."""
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
    report_unit = 25.4 if inches else 1.0
    rounding = report_unit * 10 ** -report.decimals[0] / 2 * (1 + report.in_work_frame)
    # Without $384=1, grblHAL would write every offset to its flash memory.
    keeps_offsets = firmware == "grblHAL" and not settings.get("384")
    preloads = (
        rounding < 0.001 and bool(report.offset) and not (report.in_work_frame or keeps_offsets)
    )
    at_origin = "Z" in options or (firmware == "grblHAL" and bool(homing & 8))
    axes, notes = {}, []
    for k, letter in enumerate(letters):
        turning = link.settings.turning(letter)
        if firmware == "FluidNC":
            axis = _fluidnc_axis(ask, letter, by_hand, turning == "endless")
            homing |= bool(axis and axis.seek)
        else:
            axis = _numbered_axis(settings, k, at_origin, by_hand or not homing & 1, firmware)
        if axis is None or (inches and letter in "ABC"):  # these may be reported in degrees
            continue
        if turning == "endless" and axis.limits:
            why = f"{axis.limits} would stop it after one turn"
            raise wrong_kind(link.settings, letter, why, 'Switch that off, or write "limited".')
        stated = ranges.get(letter, None if turning else ranges.get(""))
        info = _in_si(axis, rounding, 1 + preloads, stated, turning)
        info = as_stated(link.settings, letter, info)
        if problem := wrong_step(link.settings, letter, info, 1e-4):
            if letter in "XY" or turning:
                raise link.fault("settings_differ", problem, "Correct its table, or the setting.")
            notes.append(f"It {problem} Axis {letter} is left out until they agree.")
        else:
            axes[letter] = info
    if not axes:
        cause = "has no axis with steps, speed, acceleration and travel set."
        raise link.fault("settings_differ", cause, "Set $100, $110, $120 and $130.")
    _check_startup_lines(link, ask, firmware)
    can_home = bool(homing & 1)
    singly = firmware == "FluidNC" or (
        bool(homing & 2) if firmware == "grblHAL" else "H" in options
    )
    notes += _advice(settings, can_home, by_hand)
    if can_home and not by_hand and not any(axis.endless for axis in axes.values()):
        notes += _advice_on_limits(settings)
    if not preloads:
        needed = "$384=1" if keeps_offsets else "MPos, WCO and three decimals of mm in reports"
        notes.append(f"A garbled move can start, since reading its target back needs {needed}.")
    if firmware == "grblHAL" and singly and not int(settings.get("10", 0)) & _REPORTS_WHILE_HOMING:
        notes.append(
            "It is silent while homing, so a wrong axis could home unnoticed. Add 4096 to $10."
        )
    errors = []
    if set(letters[:3]) <= set(report.pins) and (not by_hand or settings.get("21")):
        errors.append(
            f"All its limit inputs are active (Pn:{report.pins}), so it cannot home. "
            "Check the switches' wiring, and their polarity ($5)."
        )
    return Machine(
        firmware=firmware,
        identity=f"{firmware} {build['VER'].rstrip(':')}",
        letters=letters,
        axes=axes,
        report_unit=report_unit,
        can_home=can_home,
        homes_singly=singly,
        seek=settings.get("25") or math.inf,
        soft_limits=bool(settings.get("20")),
        preloads=preloads,
        notes=tuple(notes),
        errors=tuple(errors),
        names=tuple(filter(None, [build["VER"].partition(":")[2].strip()])),
    )


def _numbers(lines: tuple[str, ...]) -> dict[str, float]:
    found = re.findall(r"^\$(\S+?)=(-?\d{1,12}(?:\.\d*)?)\s*(?:\(.*)?$", "\n".join(lines), re.M)
    return {key: float(value) for key, value in found}


def _numbered_axis(
    settings: Mapping[str, float], k: int, at_origin: bool, switchless: bool, firmware: str
) -> _Axis | None:
    steps, rate, acceleration, travel = (settings.get(str(n + k), 0) for n in (100, 110, 120, 130))
    soft, hard = int(settings.get("20", 0)), int(settings.get("21", 0))
    if (
        firmware == "grblHAL" and int(settings.get("376", 0)) << 3 >> k & 1
    ):  # it knows that it turns
        soft, hard, travel = soft * bool(travel), hard * (not hard & 4), travel or 360.0
    limits = " and ".join(["$20"] * bool(soft) + ["$21"] * (hard & 1))
    pull_off = 0.0 if switchless else settings.get("27", 0.0)
    if min(steps, rate, acceleration, travel - pull_off) <= 0:
        return None
    # Machine space runs from -travel to 0, and $23 puts the switch at its negative end.
    upwards = bool(int(settings.get("23", 0)) >> k & 1)
    home = 0.0 if at_origin or switchless else pull_off - travel if upwards else -pull_off
    reach = (travel - pull_off) * (1 if upwards else -1)
    seek, creep = min(settings.get("25") or rate, rate), settings.get("24") or rate
    minutes = (travel + 2 * pull_off) / seek + pull_off / creep  # it touches the switch twice
    return _Axis(steps, rate, acceleration, travel / minutes, home, reach, limits)


def _fluidnc_axis(ask: Ask, letter: str, by_hand: bool, endless: bool) -> _Axis | None:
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
    limits = [n for n in ("soft_limits", "motor0/hard_limits") if endless and item(n) == "true"]
    seek = number("homing/seek_mm_per_min")
    return _Axis(steps, rate, acceleration, seek, home, reach, " and ".join(limits))


def _in_si(
    axis: _Axis, rounding: float, roundings: int, stated: Range | None, turning: str | None
) -> AxisInfo:
    """A reading is off by `rounding`, and a position at rest by up to `roundings` of them."""
    unit = DEGREE if turning else _MM
    step = unit / axis.steps
    home = round(axis.home * axis.steps) * step
    low, high = stated or sorted((home, (axis.home + axis.travel) * unit))
    share = min((high - low) / abs(axis.travel * unit), 1)  # homing may start outside `stated`
    if turning == "endless" and not stated:
        low, high = home - 1e3, home + 1e3  # `as_stated` narrows this
    exact = step > 3 * rounding * unit  # the step can be told from the reading
    return AxisInfo(
        minimum=min(math.ceil(low / step - 1e-6) * step, home),
        maximum=max(math.floor(high / step + 1e-6) * step, home),
        resolution=step,
        home=home,
        max_speed=axis.rate * unit / 60,
        acceleration=axis.acceleration * unit,
        # Halved, since $H may first spend as long on an axis that carries nothing.
        homing_speed=min(axis.seek or axis.rate, axis.rate) * unit / 60 / 2 * share,
        report_error=0.0 if exact else roundings * rounding * unit,
    )


def _check_startup_lines(link: Link, ask: Ask, firmware: str) -> None:
    keys = [f"$/macros/{name}" for name in _FLUIDNC_MACROS] if firmware == "FluidNC" else ["$N"]
    for line in (line for key in keys for line in ask(key, key)):
        name, _, code = line.partition("=")
        if not _ONLY_MODES.fullmatch(re.sub(r"\([^)]*\)|;.*|\s", "", code.upper())):
            cause = f"has the start-up line {line}, which may move or wait after homing or a reset."
            where = "in its configuration file" if firmware == "FluidNC" else f"with {name}="
            raise link.fault("settings_differ", cause, f"Empty that line {where}.")


def _advice_on_limits(settings: Mapping[str, float]) -> list[str]:
    kinds = {"20": "Soft limits are off, so nothing refuses a target beyond the travel."}
    kinds["21"] = "Hard limits are off, so a limit switch does not stop a move."
    return [f"{text} Set ${key}=1." for key, text in kinds.items() if settings.get(key) == 0]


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
