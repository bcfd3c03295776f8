"""Currents, power and gain of the loaded antenna, from a modelled or a measured Z."""

from dataclasses import dataclass

import numpy as np

from fca_hw.arrays import Complex, Real
from fca_hw.twin import dipole
from fca_hw.twin.channel import Channel, decibels, steering
from fca_hw.twin.model import Twin

REFERENCE_OHM = 50.0


def mechanical_weights(z: Complex, loads: Complex) -> Complex:
    """Port currents [1, -(Z_E + X)⁻¹ z̄], (..., N+1), for Z (..., N+1, N+1) and loads (N,)."""
    induced = np.linalg.solve(z[..., 1:, 1:] + np.diag(loads), z[..., 1:, :1])[..., 0]
    return np.concatenate([np.ones((*z.shape[:-2], 1)), -induced], axis=-1)


def reflection(impedance: complex) -> complex:
    """Reflection coefficient against 50 Ω."""
    return (impedance - REFERENCE_OHM) / (impedance + REFERENCE_OHM)


@dataclass(frozen=True, eq=False)
class Excitation:
    """The antenna driven with 1 A at its feed."""

    wavelength: float  # m
    points: Real  # (N+1, 2) m, where the elements stand
    weights: Complex  # (N+1,) A, port currents w̃
    currents: Complex  # (N+1,) A, of the half-wave dipoles that would radiate the same field
    power: float  # W, w̃ᴴ Re{Z} w̃
    feed_impedance: complex  # ohm

    def terms(self, channel: Channel) -> Complex:
        """What each element adds to the received field, (N+1,)."""
        return channel.response(self.points, self.wavelength) * self.currents

    def gain_db(self, channel: Channel) -> float:
        """Gain over a lone half-wave dipole; mismatch at the feed is not counted."""
        field = self.terms(channel).sum()
        return decibels(dipole.HALF_WAVE_RESISTANCE * abs(field) ** 2 / self.power)

    def pattern_db(self, azimuths: Real) -> Real:
        """`gain_db` towards each of azimuths (L,) in radians."""
        field = self.currents @ steering(self.points, azimuths, self.wavelength)
        gain = dipole.HALF_WAVE_RESISTANCE * np.abs(field) ** 2 / self.power
        return np.asarray(10 * np.log10(np.maximum(gain, 1e-30)))

    def feed_current(self, max_power: float) -> float:
        """The rms feed current in amperes that meets the power constraint of `max_power` watts."""
        return float(np.sqrt(max_power / self.power))

    @property
    def return_loss_db(self) -> float:
        return -decibels(abs(reflection(self.feed_impedance)) ** 2)

    @property
    def mismatch_db(self) -> float:
        """Share of a 50 Ω source's power that enters the feed; zero or less."""
        return decibels(1 - abs(reflection(self.feed_impedance)) ** 2)


def excite(twin: Twin, positions: Real, loads: Complex, z: Complex | None = None) -> Excitation:
    """Drive the antenna with couplers at positions (N, 2) in metres and loads (N,) in ohms.

    A measured `z` (N+1, N+1) at the terminals replaces the twin's. The twin then says only how
    port currents radiate.
    """
    z = twin.impedance(positions) if z is None else z
    weights = mechanical_weights(z, loads)
    voltages = z @ weights
    wire_currents = twin.scale * (weights - 1j * twin.susceptance * voltages)
    return Excitation(
        wavelength=twin.wavelength,
        points=twin.points(positions),
        weights=weights,
        currents=dipole.element_factor(twin.dipole_length) * wire_currents,
        power=float(np.vdot(weights, voltages).real),
        feed_impedance=complex(voltages[0]),
    )
