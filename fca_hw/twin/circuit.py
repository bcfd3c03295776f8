"""Currents, power and gain of the loaded antenna, from a modelled or a measured Z.

This is the one statement of the circuit. It takes one placement, or any batch (...) of them.
Equation numbers are those of Shao et al., arXiv:2606.08829.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from fca_hw.arrays import Complex, Real
from fca_hw.rf.network import REFERENCE_OHM as REFERENCE_OHM
from fca_hw.twin import dipole
from fca_hw.twin.channel import Channel, decibels, steering
from fca_hw.twin.model import Twin

# A number for one placement, and an array (...) for a batch.
PerPlacement: TypeAlias = Any
_Z = TypeVar("_Z", complex, Complex)


def mechanical_weights(z: Complex, loads: Complex) -> Complex:
    """Port currents w̃ = [1, -(Z_E + X)⁻¹ z̄], (..., N+1), by Eq. (16) and Eq. (18).

    Z (..., N+1, N+1) and the loads (..., N) are in ohms.
    """
    loaded = z[..., 1:, 1:] + loads[..., None] * np.eye(loads.shape[-1])
    column = np.broadcast_to(z[..., 1:, :1], (*loaded.shape[:-1], 1))
    induced = np.linalg.solve(loaded, column)[..., 0]
    return np.concatenate([np.ones((*induced.shape[:-1], 1)), -induced], axis=-1)


def reflection(impedance: _Z) -> _Z:
    """Reflection coefficient against 50 Ω."""
    return (impedance - REFERENCE_OHM) / (impedance + REFERENCE_OHM)


def mismatch_db(impedance: PerPlacement) -> PerPlacement:
    """Share of a 50 Ω source's power that enters an impedance in ohms; zero or less."""
    return decibels(1 - abs(reflection(impedance)) ** 2)


def return_loss_db(impedance: PerPlacement) -> PerPlacement:
    """Of an impedance in ohms, against 50 Ω."""
    return -decibels(abs(reflection(impedance)) ** 2)


def gain_db(field: PerPlacement, power: PerPlacement) -> PerPlacement:
    """Gain over a lone half-wave dipole, from hᵀw̃ and w̃ᴴ Re{Z} w̃: the ratio in Eq. (26).

    An antenna that takes no power, as a noisy Z can have it, has no gain.
    """
    taken = np.where(power > 0, power, np.inf)
    return decibels(dipole.HALF_WAVE_RESISTANCE * (field.real**2 + field.imag**2) / taken)


@dataclass(frozen=True, eq=False)
class DrivenAntenna:
    """The antenna driven with 1 A at its feed. Made by `excite`.

    For a batch of placements, every value has the batch's axes in front, and indexing picks one.
    """

    wavelength: float  # m
    points: Real  # (N+1, 2) m, where the elements stand
    weights: Complex  # (N+1,) A, port currents w̃, Eq. (18)
    currents: Complex  # (N+1,) A, of the half-wave dipoles that would radiate the same field
    power: PerPlacement  # W, w̃ᴴ Re{Z} w̃, Eq. (22)
    feed_impedance: PerPlacement  # complex ohm
    load_power: PerPlacement  # W, absorbed by the loads' resistance; not part of `power`

    def __getitem__(self, index: Any) -> "DrivenAntenna":
        return DrivenAntenna(
            self.wavelength,
            self.points[index],
            self.weights[index],
            self.currents[index],
            self.power[index],
            self.feed_impedance[index],
            self.load_power[index],
        )

    def terms(self, channel: Channel) -> Complex:
        """Each element's part of the signal of Eq. (19) over `channel`, (N+1,) complex."""
        return channel.response(self.points, self.wavelength) * self.currents

    def gain_db(self, channel: Channel) -> PerPlacement:
        """Gain in dB over `channel`, against a lone half-wave dipole and without the mismatch."""
        return gain_db(self.terms(channel).sum(axis=-1), self.power)

    def realised_gain_db(self, channel: Channel) -> PerPlacement:
        """`gain_db` over `channel`, less the mismatch to a 50 Ω source and `load_loss_db`."""
        return self.gain_db(channel) + self.mismatch_db - self.load_loss_db

    def pattern_db(self, azimuths: ArrayLike) -> PerPlacement:
        """`gain_db` towards `azimuths` in radians, in their shape."""
        angles = np.asarray(azimuths, dtype=float)
        waves = steering(self.points, angles.ravel(), self.wavelength)
        field = (self.currents[..., None, :] @ waves)[..., 0, :]
        pattern = gain_db(field, np.asarray(self.power)[..., None])
        return pattern.reshape((*field.shape[:-1], *angles.shape))[()]

    def feed_current(self, max_power: float) -> PerPlacement:
        """The rms feed current in amperes that takes `max_power` watts, Eq. (25)."""
        return (max_power / self.power) ** 0.5

    @property
    def return_loss_db(self) -> PerPlacement:
        """Of the feed, against 50 Ω."""
        return return_loss_db(self.feed_impedance)

    @cached_property
    def mismatch_db(self) -> PerPlacement:
        """Share of a 50 Ω source's power that enters the feed; zero or less."""
        return mismatch_db(self.feed_impedance)

    @cached_property
    def load_loss_db(self) -> PerPlacement:
        """What the loads' resistance costs; zero or more. The paper's gain does not count it."""
        return decibels(1 + self.load_power / np.where(self.power > 0, self.power, np.inf))


def excite(
    twin: Twin, positions: ArrayLike, loads: ArrayLike, z: Complex | None = None
) -> DrivenAntenna:
    """Drive the antenna at one placement, or at a batch (...) of them: Eqs. (10) to (18).

    Args:
        twin: Gives Z and where the elements truly stand.
        positions: (..., N, 2) m, commanded.
        loads: (..., N) complex ohm, or one value for all.
        z: (..., N+1, N+1) ohm, measured at the terminals. It replaces the twin's, which then
            says only how port currents radiate.

    Returns:
        The currents for 1 A at the feed, from which gains and patterns follow.
    """
    positions = np.asarray(positions, dtype=float)
    z = twin.impedance(positions) if z is None else z
    weights = mechanical_weights(z, np.asarray(loads) * np.ones(twin.couplers, dtype=complex))
    voltages = np.einsum("...mn,...n->...m", z, weights)
    power, feed = np.einsum("...n,...n->...", weights.conj(), voltages).real, voltages[..., 0]
    absorbed, single = np.maximum(feed.real - power, 0), weights.ndim == 1
    return DrivenAntenna(
        wavelength=twin.wavelength,
        points=np.broadcast_to(twin.points(positions), (*weights.shape, 2)),
        weights=weights,
        currents=twin.radiating(positions, weights - 1j * twin.susceptance * voltages),
        power=float(power) if single else power,
        feed_impedance=complex(feed) if single else feed,
        load_power=float(absorbed) if single else absorbed,
    )
