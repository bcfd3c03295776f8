"""What GRBL's lines mean. No I/O."""

import re
from dataclasses import dataclass

_NUMBERS = r"-?\d{1,9}\.\d{2,6}(?:,-?\d{1,9}\.\d{2,6})*"
_REPORT = re.compile(
    r"<(Idle|Run|Jog|Hold|Home|Alarm|Door|Check|Sleep|Tool|Starting)(?::(\d{1,3}))?"
    rf"\|([MW])Pos:({_NUMBERS})((?:\|[^|<>]*)*)>$"
)
_OFFSET = re.compile(rf"\|WCO:({_NUMBERS})(?:\||$)")
_PINS = re.compile(r"\|Pn:([A-Z]+)")
_BANNER = re.compile(r"(?<![\[:\w])(?:Grbl(?:HAL)?|FluidNC) \S+ \[.*\]$")
_ANSWER = re.compile(r"ok|error:(\d{1,3})")
_ALARM = re.compile(r"ALARM:(\d{0,3})")
_WORD = re.compile(r"[: ]([A-Z])(\d{1,9}(?:\.\d*)?)(?=[ \]])")

_HOMING = "homing_failed"
_HOME_AGAIN = "Home again."
# Kind, cause and remedy. The three firmwares part ways from 10 on.
_ALARMS = {
    1: ("limit_switch", "ran into a limit switch", "Free the stage, then home."),
    2: ("soft_limit", "was sent beyond its travel", "Find the program that did so, then home."),
    3: ("restarted", "was reset in motion", "Check its reset button and wiring, then home."),
    6: (_HOMING, "was reset while homing", _HOME_AGAIN),
    7: (_HOMING, "had its door opened while homing", _HOME_AGAIN),
    8: (_HOMING, "could not back off a switch", "Check the switch, $5 and the pull-off $27."),
    9: (
        _HOMING,
        "found no switch while homing",
        "Check the switches, $23 and the travel; the stock firmware needs a switch on Z too.",
    ),
}
_MORE_ALARMS = {
    ("grblHAL", 10): (
        "emergency_input",
        "has its emergency stop pressed",
        "Release it, then home.",
    ),
    ("grblHAL", 12): ("limit_switch", "stands on a limit switch", "Free the stage, then home."),
    ("grblHAL", 17): ("stall", "reports a motor fault", "Check that it moves freely, then home."),
    ("FluidNC", 12): (_HOMING, "cannot tell which switch is pressed", "Free the stage, then home."),
    ("FluidNC", 13): ("stall", "reports a hard stop", "Check that it moves freely, then home."),
}
# grblHAL and FluidNC say so after each reset until they are homed. The state shows it as well.
HOMING_REQUIRED = frozenset({11, 14})
BLOCKING = frozenset({1, 2, 10, 13, 17})  # after these, nothing but a reset is heeded
_REFUSALS = {
    5: "Enable homing with $22=1.",
    8: "It is locked or busy: home all of its axes, and let nothing else drive it.",
    9: "It is locked: home all of its axes.",
    15: "The target is beyond its soft limits: check $130 to $132, and the axis's origin.",
}


@dataclass(frozen=True)
class StatusReport:
    """A status report. Its numbers are in millimetres or inches; it does not say which."""

    state: str
    detail: int | None  # the number after the state, as in Hold:1
    in_work_frame: bool
    position: tuple[float, ...]
    decimals: tuple[int, ...]  # of each coordinate, which give away a lost digit
    offset: tuple[float, ...] | None  # of the work frame; only some reports carry it
    pins: str = ""  # the letters of the inputs that are active

    @property
    def moving(self) -> bool:
        braking = (self.state, self.detail) in (("Hold", 1), ("Door", 2), ("Door", 3))
        return braking or self.state in ("Run", "Jog", "Home", "Starting")


def parse_report(line: str) -> StatusReport | None:
    """None unless the line ends in a well-formed report."""
    if not (match := _REPORT.search(line)):
        return None
    state, detail, frame, position, rest = match.groups()
    numbers = position.split(",")
    offset = _OFFSET.search(rest)
    shift = tuple(map(float, offset[1].split(","))) if offset else None
    if (state == "Hold" and detail is None) or (shift and len(shift) != len(numbers)):
        return None
    return StatusReport(
        state,
        None if detail is None else int(detail),
        frame == "W",
        tuple(map(float, numbers)),
        tuple(len(number.partition(".")[2]) for number in numbers),
        shift,
        "".join(_PINS.findall(rest)),
    )


def is_banner(line: str) -> bool:
    return bool(_BANNER.search(line))


def is_old_report(line: str) -> bool:
    """Before 1.1, commas part the fields."""
    return bool(re.search(r"<[A-Za-z]+,[MW]Pos:", line))


def parse_answer(line: str) -> int | None:
    """0 for ok, else the error's number; None for any other line."""
    match = _ANSWER.fullmatch(line)
    return int(match[1] or 0) if match else None


def parse_alarm(line: str) -> int | None:
    match = _ALARM.fullmatch(line)
    return int(match[1] or 0) if match else None


def parse_modes(line: str) -> set[tuple[str, float]]:
    """The words in the answer to $G, as letter and number."""
    return {(letter, float(number)) for letter, number in _WORD.findall(line)}


def explain_alarm(firmware: str, number: int) -> tuple[str, str, str]:
    """Kind, cause and remedy."""
    other = ("controller_fault", "raised an alarm", "See its manual, then home.")
    kind, cause, remedy = _ALARMS.get(number) or _MORE_ALARMS.get((firmware, number), other)
    return kind, f"{cause} (ALARM:{number}).", remedy


def explain_refusal(number: int) -> str:
    return _REFUSALS.get(number, "See the firmware's list of errors.")
