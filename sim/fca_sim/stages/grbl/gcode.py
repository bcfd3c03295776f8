"""The part of G-code that moves in straight lines, with GRBL's error numbers."""

import re
from dataclasses import dataclass, field

Vector = list[float]  # mm, one per axis

_WORD = re.compile(r"([A-Z])([+-]?(?:\d+\.?\d*|\.\d+))?")
_GROUPS = {
    **dict.fromkeys((0, 1, 80), "motion"),
    **dict.fromkeys((4, 10, 28, 30, 53, 92), "once"),
    **dict.fromkeys((20, 21), "units"),
    **dict.fromkeys((90, 91), "distance"),
    17: "plane",
    54: "frame",
    94: "feed",
}
_TAKES_AXES = {0, 1, 10, 28, 30, 92}
_IN_JOGS = {20, 21, 53, 90, 91}


class GcodeError(Exception):
    def __init__(self, number: int) -> None:
        self.number = number


@dataclass(frozen=True)
class Modes:
    """What a reset clears."""

    motion: int = 0
    units: int = 21
    distance: int = 90
    feed: float = 0.0  # mm/min
    spindle_speed: float = 0.0


@dataclass(frozen=True)
class Block:
    modes: Modes
    once: int | None = None  # G4, G10, G28, G30, G53 or G92
    dwell: float = 0.0  # s
    axes: dict[int, float] = field(default_factory=dict)  # mm, by index


def tidy(line: str) -> str:
    """Without comments, spaces and lower case."""
    return re.sub(r"\([^)]*\)?|;.*|[\0- ]", "", line).upper()


def parse(line: str, modes: Modes, letters: str, jog: bool = False, digits: int = 8) -> Block:
    """Of each number only the first `digits` count, leading zeros included."""
    codes, values = _words(line, letters, digits)
    if jog and (not set(codes.values()) <= _IN_JOGS or {"S", "T"} & set(values)):
        raise GcodeError(16)
    units = codes.get("units", modes.units)
    scale = 25.4 if units == 20 else 1.0
    feed = values["F"] * scale if "F" in values else 0.0 if jog else modes.feed
    motion = 1 if jog else codes.get("motion", modes.motion)
    distance, speed = codes.get("distance", modes.distance), values.get("S", modes.spindle_speed)
    modes = Modes(motion, units, distance, feed, speed)
    once = codes.get("once")
    axes = {k: values[letter] * scale for k, letter in enumerate(letters) if letter in values}
    if once in (4, 10) and "P" not in values:
        raise GcodeError(28)
    if once == 10 and (values.get("L") != 2 or values["P"] > 1):
        raise GcodeError(20)
    if not axes and (jog or once in (10, 92)):
        raise GcodeError(26)
    if motion == 80 and axes:  # even those of a G92
        raise GcodeError(31)
    if motion == 1 and not feed and once not in (10, 92) and (axes or "motion" in codes):
        raise GcodeError(22)
    return Block(modes, once, values["P"] if once == 4 else 0.0, axes)


def _number(text: str, digits: int) -> float:
    places = [match.start() for match in re.finditer(r"\d", text)]
    cut = places[digits] if len(places) > digits else len(text)
    return float(text[:cut] + re.sub(r"\d", "0", text[cut:]))


def _words(line: str, letters: str, digits: int) -> tuple[dict[str, int], dict[str, float]]:
    """G-codes by group, and the other words by letter."""
    codes: dict[str, int] = {}
    values: dict[str, float] = {}
    place = 0
    while place < len(line):
        if not (word := _WORD.match(line, place)):
            raise GcodeError(1)
        if word[2] is None:
            raise GcodeError(2)
        letter, value, place = word[1], _number(word[2], digits), word.end()
        if letter == "G" and value in _GROUPS:
            code = int(value)
            if code in _TAKES_AXES and _TAKES_AXES & set(codes.values()):
                raise GcodeError(24)
            if _GROUPS[code] in codes:
                raise GcodeError(21)
            codes[_GROUPS[code]] = code
        elif letter not in letters + "FLNPST":
            raise GcodeError(20)
        elif letter in values:
            raise GcodeError(25)
        elif letter in "FNPST" and value < 0:
            raise GcodeError(4)
        else:
            values[letter] = value
    return codes, values
