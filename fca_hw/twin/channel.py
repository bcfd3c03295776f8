"""The far-field channel as a sum of plane waves, and the link budget."""

from dataclasses import dataclass

import numpy as np

from fca_hw.arrays import Complex, Real


def steering(points: Real, azimuths: Real, wavelength: float) -> Complex:
    """exp(+jk f(φ)·p) for points (..., 2) in metres and azimuths (L,) in radians: (..., L).

    The paper's line-of-sight formula has a minus here, which points the real beam away from
    the user.
    """
    directions = np.stack([np.cos(azimuths), np.sin(azimuths)])
    return np.asarray(np.exp(2j * np.pi / wavelength * (points @ directions)))


@dataclass(frozen=True, eq=False)
class Channel:
    """Paths with `azimuths` (L,) in radians and complex `gains` (L,), which are used as given."""

    azimuths: Real
    gains: Complex

    @classmethod
    def line_of_sight(cls, azimuth: float) -> "Channel":
        return cls(np.array([azimuth], dtype=float), np.ones(1, dtype=complex))

    @classmethod
    def random(cls, paths: int, rng: np.random.Generator) -> "Channel":
        """Azimuths uniform, gains CN(0, 1/paths)."""
        azimuths = rng.uniform(-np.pi, np.pi, paths)
        gains = (rng.normal(size=paths) + 1j * rng.normal(size=paths)) / np.sqrt(2 * paths)
        return cls(azimuths, gains)

    def response(self, points: Real, wavelength: float) -> Complex:
        """h at points (..., 2) in metres: shape (...)."""
        return steering(points, self.azimuths, wavelength) @ self.gains


def decibels(power_ratio: float) -> float:
    """10 log10, with a floor of -300 dB so that an exact null stays a number."""
    return float(10 * np.log10(max(power_ratio, 1e-30)))


def snr_db(gain_db: float, power: float, noise: float, distance: float, wavelength: float) -> float:
    """SNR over a free-space path, with powers in watts and lengths in metres."""
    return gain_db + decibels(power / noise * (wavelength / (4 * np.pi * distance)) ** 2)


def rate(snr_in_db: float) -> float:
    """Shannon rate in bit/s/Hz."""
    return float(np.log2(1 + 10 ** (snr_in_db / 10)))
