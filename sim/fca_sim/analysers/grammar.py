"""SCPI's syntax: headers in long and short form, and the kinds of value."""

import functools
import math
import re
from dataclasses import dataclass
from typing import Any

_UNIT = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:E[+-]?\d+)?)\s*([A-Z]*)")
_SCALES = {"KHZ": 1e3, "MHZ": 1e6, "GHZ": 1e9, "THZ": 1e12, "K": 1e3, "MA": 1e6, "G": 1e9}
_SCALES |= {"MS": 1e-3, "US": 1e-6, "NS": 1e-9, "PS": 1e-12}
_SCALES |= dict.fromkeys(["", "HZ", "S", "DB", "DBM", "OHM"], 1.0)
_MESSAGES = {
    -104: "Data type error",
    -109: "Missing parameter",
    -113: "Undefined header",
    -114: "Header suffix out of range",
    -131: "Invalid suffix",
    -211: "Trigger ignored",
    -213: "Init ignored",
    -221: "Settings conflict",
    -222: "Data out of range",
    -223: "Too much data",
    -224: "Illegal parameter value",
    -256: "File name not found",
    -350: "Queue overflow",
    -410: "Query INTERRUPTED",
}


class Refusal(Exception):
    """An entry for the error queue."""

    def __init__(self, code: int, text: str = "") -> None:
        super().__init__(f'{code:+d},"{text or _MESSAGES[code]}"')
        self.code = code


def short(keyword: str) -> str:
    return re.sub("[a-z]", "", keyword)


@functools.cache
def header_pattern(form: str) -> re.Pattern[str]:
    """For a header as manuals write it, such as "[SENSe#]:BANDwidth|BWIDth[:RESolution]".

    Each # is a numeric suffix and becomes a group. It matches in upper case, after a colon.
    """
    pattern = ""
    for optional, names, suffix in re.findall(r"(\[?):?([*\w|]+)(#?)\]?", form):
        words = {re.escape(w) for name in names.split("|") for w in (name.upper(), short(name))}
        node = f":(?:{'|'.join(sorted(words))})" + (r"(\d{0,6})" if suffix else "")
        pattern += f"(?:{node})?" if optional else node
    return re.compile(pattern + (r"\?" if form.endswith("?") else ""))


def split(text: str, separator: str) -> list[str]:
    """Split outside quotes."""
    if "'" in text or '"' in text:
        parts = re.findall(rf"""(?:[^{separator}'"]|'[^']*'?|"[^"]*"?)+""", text)
    else:
        parts = text.split(separator)
    return [part.strip() for part in parts if part.strip()]


@dataclass(frozen=True)
class Call:
    """One command: the suffixes of its header (1 where left out) and its unquoted arguments."""

    suffixes: tuple[int, ...]
    arguments: tuple[str, ...]

    def __getitem__(self, index: int) -> str:
        if index >= len(self.arguments):
            raise Refusal(-109)
        return self.arguments[index]


@dataclass(frozen=True)
class Number:
    """Values beyond the limits are moved to them, as on the instruments."""

    low: float
    high: float
    whole: bool = False

    def read(self, text: str) -> Any:
        text = text.upper()
        if text in ("MIN", "MINIMUM", "MAX", "MAXIMUM"):
            value = self.low if text.startswith("MIN") else self.high
        elif not (match := _UNIT.fullmatch(text)):
            raise Refusal(-104)
        elif match[2] not in _SCALES:
            raise Refusal(-131)
        else:
            value = min(max(float(match[1]) * _SCALES[match[2]], self.low), self.high)
        return round(value) if self.whole and math.isfinite(value) else value


@dataclass(frozen=True)
class Choice:
    """One of the keywords in "LINear|LOGarithmic", held in its short form."""

    keywords: str

    def read(self, text: str) -> Any:
        for keyword in self.keywords.split("|"):
            if text.upper() in (keyword.upper(), short(keyword)):
                return short(keyword)
        raise Refusal(-224)


@dataclass(frozen=True)
class Flag:
    def read(self, text: str) -> Any:
        if text.upper() not in ("0", "1", "+0", "+1", "ON", "OFF", "TRUE", "FALSE"):
            raise Refusal(-224)
        return text.upper() in ("1", "+1", "ON", "TRUE")


Kind = Number | Choice | Flag
