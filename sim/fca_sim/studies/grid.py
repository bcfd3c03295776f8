"""The grid of a sweep: from `--vary KEY=VALUES` to checked configurations."""

import itertools
import math
import re
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from fca_hw.config import Config, ConfigError, with_values
from fca_hw.errors import InputError

MAX_POINTS = 2000
MAX_TEXT = 100_000
_NUMBER = r"[+-]?(?:\d{1,20}(?:\.\d{0,20})?|\.\d{1,20})(?:[eE][+-]?\d{1,2})?"
_UNIT = r"\s*([^\W\d_][^\s\d]*|°|)"
_RANGE = re.compile(rf"({_NUMBER}):({_NUMBER})(?::({_NUMBER}))?{_UNIT}")
_QUANTITY = re.compile(rf"({_NUMBER}){_UNIT}")
_FORM = 'Write KEY=VALUES, as in couplers.count=1,2,3 or "couplers.region=0.5:2:0.5 lambda".'


def parse_vary(options: Sequence[str]) -> dict[str, list[Any]]:
    """Read options of the form KEY=VALUES; docs/studies.md lists the ways to write values."""
    vary: dict[str, list[Any]] = {}
    for option in options:
        key, _, text = (part.strip() for part in option.partition("="))
        if not key or not text or len(text) > MAX_TEXT:
            raise InputError(f"--vary {option!r:.60} cannot be read. {_FORM}")
        if key.lower() in vary:
            raise InputError(f"--vary names {key} twice. List all its values in one option.")
        vary[key.lower()] = _values(key, text)
    return vary


def _values(key: str, text: str) -> list[Any]:
    if text.startswith("["):
        if not isinstance(listed := _literal(text), list):
            raise InputError(f"--vary {key}: {text!r:.60} is not a TOML list. Quote text in it.")
        return listed
    if match := _RANGE.fullmatch(text):
        start, stop, step = (Decimal(part or 1) for part in match.groups()[:3])
        if step == 0 or not 0 <= (stop - start) / step < MAX_POINTS:
            raise InputError(
                f"--vary {key}: {text} must be START:STOP:STEP with 1 to {MAX_POINTS} values."
            )
        count = int((stop - start) / step) + 1
        parts = [f"{start + k * step:f} {match[4]}".strip() for k in range(count)]
    elif ";" in text:  # commas are then decimal ones
        parts = [part.strip().replace(",", ".") for part in text.split(";")]
    else:
        parts = [part.strip() for part in text.split(",")]
    parts = [part for part in parts if part]
    if parts and (last := _QUANTITY.fullmatch(parts[-1])) and last[2] not in ("", "j", "i"):
        parts = [f"{part} {last[2]}" if re.fullmatch(_NUMBER, part) else part for part in parts]
    return [_literal(part) for part in parts]


def _literal(text: str) -> Any:
    """A number, truth value or list as TOML reads it; anything else stays text."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return float(text) if re.fullmatch(_NUMBER, text) else text


@dataclass(frozen=True)
class Dimension:
    key: str
    values: Sequence[Any]
    numbers: Sequence[float] | None  # if all values are numbers in one unit
    unit: str = ""

    @classmethod
    def of(cls, key: str, values: Sequence[Any]) -> "Dimension":
        if isinstance(values, str) or not (values := list(values)):
            raise InputError(f"{key} needs a list of one or more values.")
        values = [value.tolist() if hasattr(value, "tolist") else value for value in values]
        if len(set(map(str, values))) < len(values):
            raise InputError(f"{key} has the same value twice. List each once.")
        matches = [match for value in values if (match := _QUANTITY.fullmatch(str(value)))]
        if len(matches) < len(values) or len({match[2] for match in matches}) > 1:
            return cls(key, values, None)
        return cls(key, values, [float(match[1]) for match in matches], matches[0][2])

    @property
    def heading(self) -> str:
        return f"{self.key} ({self.unit})" if self.unit else self.key

    def cell(self, index: int) -> float | str:
        value = self.values[index]
        if self.numbers is None:
            return str(value)
        return value if isinstance(value, int) else self.numbers[index]


class ValueGrid:
    """Every combination of the values. A point is one index into each dimension."""

    def __init__(self, config: Config, vary: Mapping[str, Sequence[Any]]) -> None:
        self.dimensions = [Dimension.of(key, values) for key, values in vary.items()]
        sizes = [len(dimension.values) for dimension in self.dimensions]
        if (size := math.prod(sizes)) > MAX_POINTS:
            raise InputError(f"The grid has {size} points; the most is {MAX_POINTS}. Split it.")
        self.configs: dict[tuple[int, ...], Config] = {}
        for point in itertools.product(*map(range, sizes)):
            values = {d.key: d.values[k] for d, k in zip(self.dimensions, point, strict=True)}
            try:
                self.configs[point] = with_values(config, values)
            except ConfigError as error:
                raise ConfigError(error.problems, f"At {self.name(point):.200}") from None

    def name(self, point: Sequence[int], skip: int = 0) -> str:
        pairs = list(zip(self.dimensions, point, strict=True))[skip:]
        return ", ".join(f"{d.key} = {d.values[k]}" for d, k in pairs)

    def cells(self, point: Sequence[int]) -> dict[str, float | str]:
        return {d.heading: d.cell(k) for d, k in zip(self.dimensions, point, strict=True)}
