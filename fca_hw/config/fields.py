"""Building blocks of the configuration's sections: a value is written with its unit, held in SI."""

from collections.abc import Callable
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo

from fca_hw.config import units

MAX_COUPLERS = 64


class Section(BaseModel):
    """One table of the TOML file."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, validate_default=True, allow_inf_nan=False, defer_build=True
    )


class KeyProblem(ValueError):
    """Raised by a check across several keys, to name the one at fault (relative to its table)."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(message)
        self.key = key


def setting(default: object, description: str, **limits: Any) -> Any:
    """Declare a key. `default` is written as in the file; `...` makes the key required."""
    return Field(default, description=description, **limits)


def wavelength_of(info: ValidationInfo) -> float:
    """The carrier's wavelength in metres, which `parse_config` works out before all else."""
    return float((info.context or {})["wavelength"])


def _length(value: object, info: ValidationInfo) -> float:
    return units.length(value, wavelength_of(info))


def _read(parse: Callable[[object], object]) -> BeforeValidator:
    return BeforeValidator(lambda value: parse(value))


def within(low: str, high: str, parse: Callable[[object], float] | None = None) -> AfterValidator:
    """Inclusive limits, written as in the file. They are lengths unless `parse` reads them."""

    def check(value: float, info: ValidationInfo) -> float:
        lowest, highest = (parse(end) if parse else _length(end, info) for end in (low, high))
        if not lowest - abs(lowest) * 1e-9 <= value <= highest + abs(highest) * 1e-9:
            raise ValueError(f"must be between {low} and {high}")
        return value

    return AfterValidator(check)


def _choice(value: object) -> object:
    return value.strip().lower() if isinstance(value, str) else value


def _not_a_truth_value(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("must be a number, not true or false")
    return value


AnyCase = BeforeValidator(_choice)  # for Literal choices
Integer = Annotated[int, BeforeValidator(_not_a_truth_value)]
Number = Annotated[float, BeforeValidator(_not_a_truth_value)]
Seed = Annotated[Integer, Field(ge=0, le=10**15)]
Length = Annotated[float, BeforeValidator(_length)]
Frequency = Annotated[float, _read(units.frequency)]
Angle = Annotated[float, _read(units.angle), within("-720 deg", "720 deg", units.angle)]
Duration = Annotated[float, _read(units.duration)]
Speed = Annotated[float, _read(units.speed)]
Power = Annotated[float, _read(units.power)]
Decibels = Annotated[float, _read(units.ratio_db)]
Reactance = Annotated[float, _read(units.reactance), within("-1e6 ohm", "1e6 ohm", units.reactance)]
ComplexNumber = Annotated[complex, _read(units.complex_number)]
Coordinate = Annotated[Length, within("-1000 lambda", "1000 lambda")]
Point = tuple[Coordinate, Coordinate]
