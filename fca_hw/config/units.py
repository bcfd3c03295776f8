"""Quantities written with their unit, such as "34 mm" or "0.8 lambda", to SI numbers."""

import cmath
import math
import re
import unicodedata
from collections.abc import Mapping

_LENGTHS = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "μm": 1e-6, "nm": 1e-9, "in": 0.0254}
_WAVELENGTH_NAMES = ("lambda", "λ", "wavelength", "wavelengths")
_FREQUENCIES = {"Hz": 1.0, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9, "THz": 1e12}
_ANGLES = {"deg": math.pi / 180, "°": math.pi / 180, "degrees": math.pi / 180, "rad": 1.0}
_TIMES = {"min": 60.0, "s": 1.0, "ms": 1e-3, "us": 1e-6, "μs": 1e-6, "ns": 1e-9, "ps": 1e-12}
_SPEEDS = {f"{name}/s": size for name, size in _LENGTHS.items()} | {"mm/min": 1e-3 / 60}
_POWERS = {"W": 1.0, "mW": 1e-3, "uW": 1e-6, "μW": 1e-6}

_QUANTITY = re.compile(r"([+-]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][+-]?\d+)?)\s*(.*)")
_THOUSANDS = re.compile(r"(?<![\d.,])[1-9]\d{0,2},\d{3}(?!\d)")
_MAX_TEXT = 100


def _clean(text: str) -> str:
    """Undo what word processors and locales do to a number."""
    if len(text) > _MAX_TEXT:
        raise ValueError(f"is longer than {_MAX_TEXT} characters")
    text = unicodedata.normalize("NFKC", text).replace("−", "-").replace("–", "-").strip()
    if match := _THOUSANDS.search(text):
        raise ValueError(
            f'"{match[0]}" is ambiguous; write {match[0].replace(",", ".")} '
            f"or {match[0].replace(',', '')}"
        )
    return text.replace(",", ".")


def _split(value: object, example: str) -> tuple[float, str]:
    match = _QUANTITY.fullmatch(_clean(str(value)))
    if not match or not math.isfinite(number := float(match[1])):
        raise ValueError(f'{value!r} is not a number with a unit, such as "{example}"')
    if not match[2]:
        raise ValueError(f'{value!r} has no unit; write it in quotes with one, such as "{example}"')
    return number, match[2].replace(" ", "").lower()


def _scaled(value: object, units: Mapping[str, float], example: str) -> float:
    number, unit = _split(value, example)
    for name, size in units.items():
        if name.lower() == unit:
            return number * size
    raise ValueError(f"{value!r} has an unknown unit; use one of {', '.join(units)}")


def length(value: object, wavelength: float) -> float:
    """Metres."""
    units = _LENGTHS | {"km": 1e3} | dict.fromkeys(_WAVELENGTH_NAMES, wavelength)
    return _scaled(value, units, "34 mm")


def frequency(value: object) -> float:
    """Hertz."""
    return _scaled(value, _FREQUENCIES, "7 GHz")


def angle(value: object) -> float:
    """Radians."""
    return _scaled(value, _ANGLES, "30 deg")


def duration(value: object) -> float:
    """Seconds."""
    return _scaled(value, _TIMES, "50 ms")


def speed(value: object) -> float:
    """Metres per second."""
    return _scaled(value, _SPEEDS, "10 mm/s")


def ratio_db(value: object) -> float:
    """Decibels."""
    return _scaled(value, {"dB": 1.0}, "0.1 dB")


def reactance(value: object) -> float:
    """Ohms."""
    return _scaled(value, {"ohm": 1.0, "ohms": 1.0, "Ω": 1.0, "kohm": 1e3, "kΩ": 1e3}, "-150 ohm")


def power(value: object) -> float:
    """Watts."""
    number, unit = _split(value, "30 dBm")
    if unit in ("dbm", "dbw"):
        return 10 ** (min(number, 1000) / 10) * (1e-3 if unit == "dbm" else 1)
    return _scaled(value, _POWERS | {"dBm": math.nan, "dBW": math.nan}, "30 dBm")


def complex_number(value: object) -> complex:
    """Read 50, "0.05+50j", "0.05 + j50" or "1-2i", with or without "ohm" behind it."""
    text = re.sub(r"\s|(ohms?|ω)$", "", _clean(str(value)).lower())
    text = re.sub(r"[ij]([\d.]+(?:e[+-]?\d+)?)", r"\1j", text)
    try:
        number = complex(re.sub(r"i(?=\)?$)", "j", text))
    except ValueError:
        number = complex(math.nan)
    if not cmath.isfinite(number):
        raise ValueError(f'{value!r} is not a finite complex number, such as "0.05+50j"')
    return number
