"""The far-field channel as a sum of plane waves, and the link budget."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import overload

import numpy as np

from fca_hw.arrays import Complex, Real

DB_PER_LOG = 10 / np.log(10)  # decibels for each unit in the natural logarithm of a power ratio


def steering(points: Real, azimuths: Real, wavelength: float) -> Complex:
    """exp(+jk f(φ)·p) for points (..., 2) in metres and azimuths (L,) in radians: (..., L).

    The sign is that of Eq. (4) to Eq. (6). The paper's Eq. (2) has a minus, which points the real
    beam away from the user.
    """
    directions = np.stack([np.cos(azimuths), np.sin(azimuths)], axis=-2)
    return np.asarray(np.exp(2j * np.pi / wavelength * (points @ directions)))


@dataclass(frozen=True, eq=False)
class Channel:
    """The far-field channel of Eqs. (3) to (6): one plane wave for each of L paths."""

    azimuths: Real  # (L,) rad
    gains: Complex  # (L,) at the carrier, used as given
    delays: Real | None = None  # (L,) s; they turn the gains across a band

    @classmethod
    def line_of_sight(cls, azimuth: float) -> "Channel":
        """One path of gain 1, from `azimuth` radians."""
        return cls(np.array([azimuth], dtype=float), np.ones(1, dtype=complex))

    @classmethod
    def random(cls, paths: int, rng: np.random.Generator) -> "Channel":
        """That many `paths`, drawn from `rng`: azimuths uniform, and gains CN(0, 1/paths)."""
        azimuths = rng.uniform(-np.pi, np.pi, paths)
        gains = (rng.normal(size=paths) + 1j * rng.normal(size=paths)) / np.sqrt(2 * paths)
        return cls(azimuths, gains)

    @classmethod
    def stack(cls, channels: Sequence["Channel"]) -> "Channel":
        """B channels of L paths as one, for batches (..., B) of placements: one channel each."""
        delays = [np.zeros_like(c.azimuths) if c.delays is None else c.delays for c in channels]
        azimuths, gains = [c.azimuths for c in channels], [c.gains for c in channels]
        return cls(np.array(azimuths), np.array(gains), np.array(delays))

    def __getitem__(self, which: np.ndarray) -> "Channel":
        """Some of the paths, or some channels of a stack."""
        delays = None if self.delays is None else self.delays[which]
        return Channel(self.azimuths[which], self.gains[which], delays)

    @property
    def delay_spread(self) -> float:
        """Seconds from the first path to the last."""
        return 0.0 if self.delays is None else float(np.ptp(self.delays))

    def detuned(self, shift: float) -> "Channel":
        """The same paths `shift` hertz from the carrier."""
        if self.delays is None:
            return self
        return replace(self, gains=self.gains * np.exp(-2j * np.pi * shift * self.delays))

    def response(self, points: Real, wavelength: float) -> Complex:
        """The channel h of Eq. (5).

        Args:
            points: (..., 2) m.
            wavelength: In metres.

        Returns:
            (...) complex, in the unit of `gains`.
        """
        waves = steering(points, self.azimuths, wavelength)
        gains = self.gains if self.gains.ndim == 1 else self.gains[:, None]
        return np.asarray(np.einsum("...l,...l->...", waves, gains))


@overload
def decibels(power_ratio: float) -> float: ...
@overload
def decibels(power_ratio: Real) -> Real: ...
def decibels(power_ratio: float | Real) -> float | Real:
    """10 log10, with a floor of -300 dB so that an exact null stays a number."""
    level = 10 * np.log10(np.maximum(power_ratio, 1e-30))
    return level if level.ndim else float(level)


def snr_db(gain_db: float, power: float, noise: float, distance: float, wavelength: float) -> float:
    """The SNR of Eq. (26) over a free-space path, with powers in watts and lengths in metres."""
    return gain_db + decibels(power / noise * (wavelength / (4 * np.pi * distance)) ** 2)


def rate(snr_in_db: float) -> float:
    """The achievable rate of Eq. (42), in bit/s/Hz."""
    return float(np.log2(1 + 10 ** (snr_in_db / 10)))
