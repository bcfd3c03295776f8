"""Numbers as text."""

import math
from dataclasses import dataclass

from fca_hw.config import units


@dataclass(frozen=True)
class Unit:
    """What lengths are shown in."""

    name: str
    size: float  # m
    decimals: int

    @classmethod
    def named(cls, name: str, wavelength: float) -> "Unit":
        """Wavelengths for "lambda", else millimetres; both resolve 1/1000 of a wavelength."""
        if name == "lambda":
            return cls("λ", wavelength, 3)
        return cls("mm", 1e-3, max(0, math.ceil(-math.log10(wavelength))))

    def text(self, metres: float) -> str:
        return fixed(metres / self.size, self.decimals)

    def read(self, text: str, wavelength: float) -> float:
        """Metres, from a length with any unit or a bare number in this one; else ValueError."""
        bare = text.strip()[-1:].isdigit()
        metres = units.length(f"{text} {self.name}" if bare else text, wavelength)
        if abs(metres) > 1000 * wavelength:
            raise ValueError(f"{text!r} is more than 1000 wavelengths")
        return metres


def read_angle(text: str) -> float:
    """Radians, from an angle with any unit or a bare number of degrees; else ValueError."""
    return units.angle(f"{text} deg" if text.strip()[-1:].isdigit() else text)


def fixed(value: float, decimals: int) -> str:
    """With a true minus sign, and none on a zero."""
    return f"{value:z.{decimals}f}".replace("-", "−") if math.isfinite(value) else "–"


def impedance(value: complex, decimals: int = 1) -> str:
    decimals = max(0, decimals - (abs(value) >= 1000) - (decimals > 1 and abs(value) >= 10))
    sign = "−" if round(value.imag, decimals) < 0 else "+"
    return f"{fixed(value.real, decimals)}{sign}{fixed(abs(value.imag), decimals)}j"


def duration(seconds: float) -> str:
    if seconds < 90:
        return f"{max(seconds, 0.1):.1f} s" if seconds < 10 else f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


def sentence(text: str) -> str:
    return text[:1].upper() + text[1:]


def objective_name(key: str) -> str:
    return "SINR" if key == "sinr" else key.replace("_", " ")


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"


def ticks(low: float, high: float, most: float) -> list[tuple[float, str]]:
    """Round values from `low` to `high` with their labels; about `most` of them or fewer."""
    rough = (high - low) / max(most, 2)
    decade = 10.0 ** math.floor(math.log10(rough))
    step = next(decade * factor for factor in (1, 2, 5, 10) if decade * factor >= rough)
    decimals = max(0, -math.floor(math.log10(step) + 1e-9))
    numbers = range(math.ceil(low / step), math.floor(high / step) + 1)
    return [(k * step, fixed(k * step, decimals)) for k in numbers]


def frequency_unit(hertz: float) -> tuple[str, float]:
    """The name and size of the unit that suits this frequency."""
    return ("GHz", 1e9) if hertz >= 1e9 else ("MHz", 1e6)
