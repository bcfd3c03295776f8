"""Reads a controller's `options`, with errors that name the key."""

import math
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from fca_hw.config import units
from fca_hw.config.stages import Controller
from fca_hw.errors import InputError

T = TypeVar("T")


class Options:
    def __init__(self, settings: Controller, known: Sequence[str]) -> None:
        self._values = settings.options
        self.table = f'stages.controllers: "{settings.name}"'
        if unknown := sorted(set(self._values) - set(known)):
            raise InputError(
                f"{self.table} has the unknown option {unknown[0]!r}. Use {', '.join(known)}."
            )

    def get(self, key: str, read: Callable[[Any], T], default: T) -> T:
        """`read` raises ValueError with the rest of a sentence that begins with the key."""
        try:
            return read(self._values[key]) if key in self._values else default
        except ValueError as error:
            raise InputError(f"{self.table}, options.{key}: {error}.") from None

    def choice(self, key: str, choices: Sequence[str], default: str) -> str:
        def read(value: object) -> str:
            if (word := str(value).strip().lower()) not in choices:
                raise ValueError("must be " + " or ".join(f'"{each}"' for each in choices))
            return word

        return self.get(key, read, default)


def length(value: object) -> float:
    """Metres. A controller knows no wavelength."""
    if math.isnan(metres := units.length(value, math.nan)):
        raise ValueError('must be in a unit such as "mm", not in wavelengths')
    return metres


def fine_length(value: object) -> float:
    """A step or a tolerance."""
    if not 1e-12 <= (metres := length(value)) <= 1e-3:
        raise ValueError("must be between 0.001 nm and 1 mm")
    return metres


def fine_angle(value: object) -> float:
    """A step or a tolerance, in radians."""
    if not 1e-7 <= math.degrees(radians := units.angle(value)) <= 4:
        raise ValueError("must be between 1e-7 deg and 4 deg")
    return radians


def truth(value: object) -> bool:
    if not isinstance(value, bool):
        raise ValueError("must be true or false")
    return value


def whole_number(value: object, low: int, high: int) -> int:
    if type(value) is not int or not low <= value <= high:
        raise ValueError(f"must be a whole number from {low} to {high}")
    return value
