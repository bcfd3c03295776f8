"""Impedances of parallel, side-by-side thin dipoles by the induced-EMF method.

Lengths are in wavelengths and impedances in ohms, referred to the feed current, for e^(+jωt).
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import sici

from fca_hw.arrays import Complex, Real

K = 2 * np.pi
ETA_OVER_4PI = 30.0  # the paper's η = 120π Ω


def self_impedance(length: float = 0.5, radius: float = 0.002) -> complex:
    """Input impedance of a lone dipole."""
    kd = K * length
    (si1, si2, _), (ci1, ci2, ci_wire) = sici([kd, 2 * kd, 2 * K * radius**2 / length])
    sin, cos, gamma = np.sin(kd), np.cos(kd), np.euler_gamma
    resistance = (
        2 * (gamma + np.log(kd) - ci1)
        + sin * (si2 - 2 * si1)
        + cos * (gamma + np.log(kd / 2) + ci2 - 2 * ci1)
    )
    reactance = 2 * si1 + cos * (2 * si1 - si2) - sin * (2 * ci1 - ci2 - ci_wire)
    return complex(ETA_OVER_4PI * (resistance + 1j * reactance) / np.sin(kd / 2) ** 2)


HALF_WAVE_RESISTANCE = self_impedance().real


def mutual_terms(distance: ArrayLike, length: float) -> tuple[Complex, Real, Real]:
    """The five terms of z = Σ weight · (Ci - j Si)(k · path).

    Returns weights (5,), paths (..., 5) and the slant ranges (..., 5) that the paths run along.
    """
    d = np.asarray(distance)[..., None]
    half = length / 2
    heights = np.array([0, half, half, length, length])
    ranges = np.sqrt(d * d + heights**2)
    # range - height, written so that close wires lose no digits
    paths = np.where(
        [False, False, True, False, True], d * d / (ranges + heights), ranges + heights
    )
    cos, turn = np.cos(K * half), np.exp(1j * K * half)
    weights = np.array([2 + 4 * cos**2, -4 * cos * turn, -4 * cos / turn, turn**2, turn**-2])
    return weights * ETA_OVER_4PI / np.sin(K * half) ** 2, paths, ranges


def mutual_impedance(distance: ArrayLike, length: float = 0.5) -> Complex:
    """Mutual impedance of two dipoles of equal length, in the shape of `distance` (> 0)."""
    weights, paths, _ = mutual_terms(distance, length)
    si, ci = sici(K * paths)
    return np.asarray((ci - 1j * si) @ weights)


def mutual_slope(distance: ArrayLike, length: float = 0.5) -> Complex:
    """Derivative of `mutual_impedance` by distance, in ohms per wavelength."""
    weights, paths, ranges = mutual_terms(distance, length)
    return np.asarray(
        np.asarray(distance) * ((np.exp(-1j * K * paths) / (paths * ranges)) @ weights)
    )


def element_factor(length: float) -> float:
    """Broadside field per unit feed current, relative to a half-wave dipole's."""
    return float(np.tan(K * length / 4))
