"""What a Touchstone file says about its numbers: the option line and the keywords of version 2."""

import math
import re
from dataclasses import dataclass, field

from fca_hw.rf.numerals import number, quoted

MAX_PORTS = 64
MAX_POINTS = 200_001
_MAX_OPTIONS = 30 * MAX_PORTS  # characters; a line may give a reference for each port
_UNITS = {"HZ": 1.0, "KHZ": 1e3, "MHZ": 1e6, "GHZ": 1e9, "THZ": 1e12}
_CHOICES = {"unit": tuple(_UNITS), "parameter": tuple("SYZHG"), "format": ("RI", "MA", "DB")}
_EXAMPLE = 'such as "# GHz S RI R 50"'
AS_TOUCHSTONE = "If this is a CSV trace, save the sweep on the analyser as Touchstone (.s1p, .s2p)."
NO_RESISTANCE = f"the option line needs a resistance after R, {_EXAMPLE}."


class Malformed(Exception):
    """A sentence about the line in hand; the reader adds file and line."""


@dataclass(frozen=True)
class OptionLine:
    hertz: float  # of the frequency unit
    parameter: str
    format: str
    reference: tuple[float, ...]  # ohm: none stated, one for all, or one per port
    bare_r: bool  # "R" with no number, which leaves the references to comments
    explicit: bool = field(default=False, compare=False)  # it names both unit and format


def parse_options(text: str) -> OptionLine:
    """The words after "#", in any order and case."""
    if len(text) > _MAX_OPTIONS:
        raise Malformed(f"it is too long for an option line, {_EXAMPLE}.")
    found: dict[str, str] = {}
    reference: list[float] = []
    spaced = re.sub(r";|(?<!\d),|,(?!\d)|(?<=\d)(?=OHM)", " ", text.upper())
    previous = ""
    for word in re.sub(r"\bR ?=?(?= ?\d)", "R ", spaced).split():
        kind = next((kind for kind, choices in _CHOICES.items() if word in choices), None)
        if previous == "R" and (value := number(word)) is not None:
            reference.append(resistance(value))
            continue
        if word in ("R", "OHM", "OHMS"):
            found.setdefault("reference", word)
        elif kind is None or found.setdefault(kind, word) != word:
            raise Malformed(
                f"{quoted(word)} does not belong in an option line, {_EXAMPLE}. "
                f'Comments begin with "!". {AS_TOUCHSTONE}'
            )
        previous = word
    return OptionLine(
        _UNITS[found.get("unit", "GHZ")],
        found.get("parameter", "S"),
        found.get("format", "MA"),
        tuple(reference),
        bare_r="reference" in found and not reference,
        explicit="unit" in found and "format" in found,
    )


def resistance(value: float) -> float:
    if not (math.isfinite(value) and 1e-6 <= value <= 1e9):
        raise Malformed(
            f"a reference of {value:g} ohm is impossible. Export the file again with its ports "
            "renormalised to 50 ohm; a solver that does not renormalise writes R 0."
        )
    return value


@dataclass
class Header:
    ports: int | None  # from the file's name until a keyword or the first point tells
    version: str = "1"
    options: OptionLine | None = None
    points: int | None = None
    order: str | None = None  # of a two-port: "21_12" or "12_21"
    shape: str = "full"  # or "lower", "upper"
    reference: list[float] = field(default_factory=list)

    def take(self, keyword: str, value: str) -> None:
        """One keyword that describes the data, in lower case with single spaces."""
        if keyword == "version":
            if not re.fullmatch(r"2([.,][01]0*)?", value):
                raise Malformed(f"version {quoted(value)} is unknown. Save as Touchstone 1 or 2.")
            self.version = "2.1" if "1" in value else "2.0"
        elif self.version == "1":
            raise Malformed(f"{quoted(keyword)} is a keyword, but [Version] 2.0 must come first.")
        elif keyword == "number of ports":
            self.ports = _count(value, "ports", MAX_PORTS)
        elif keyword == "number of frequencies":
            self.points = _count(value, "frequencies", MAX_POINTS)
        elif keyword == "two port data order":
            self.order = _choice(value, "21_12", "12_21")
        elif keyword == "matrix format":
            self.shape = _choice(value, "full", "lower", "upper")
        elif keyword == "mixed mode order":
            raise Malformed("mixed-mode data are not read. Save single-ended parameters.")
        elif keyword not in ("number of noise frequencies", "reference", "network data"):
            raise Malformed(f"the keyword {quoted(keyword)} is unknown. Check its spelling.")

    def check(self) -> OptionLine:
        """Before the first point."""
        if self.options is None:
            raise Malformed(
                f"numbers come before an option line, {_EXAMPLE}, so their units are unknown. "
                + AS_TOUCHSTONE
            )
        if self.version != "1" and self.ports is None:
            raise Malformed("[Number of Ports] is missing. Add it above the data.")
        if self.version != "1" and self.ports == 2 and self.shape == "full" and not self.order:
            raise Malformed(
                "S21 cannot be told from S12. Add [Two-Port Data Order] 21_12 or 12_21 above."
            )
        return self.options

    def width(self, ports: int) -> int:
        """How many numbers one frequency takes."""
        return 1 + (2 * ports * ports if self.shape == "full" else ports * (ports + 1))


def _count(value: str, what: str, most: int) -> int:
    count = number(value)
    if count is None or not 1 <= count <= most or count != int(count):
        raise Malformed(f"the number of {what} must be 1 to {most}, not {quoted(value)}.")
    return int(count)


def _choice(value: str, *choices: str) -> str:
    if value.lower() not in choices:
        raise Malformed(f"{quoted(value)} must be one of {', '.join(choices)}.")
    return value.lower()
