"""Impedances of parallel, side-by-side thin dipoles by the induced-EMF method.

Lengths are in wavelengths and impedances in ohms, referred to the feed current, for e^(+jωt).
"""

import cmath
import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import sici

from fca_hw.arrays import Complex, Real

K = 2 * np.pi
ETA_OVER_4PI = 30.0  # the paper's η = 120π Ω


@lru_cache(maxsize=256)
def self_impedance(length: float = 0.5, radius: float = 0.002) -> complex:
    """Input impedance of a lone dipole: Eq. (41), referred to the feed current."""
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


def mutual_terms(distance: ArrayLike, length: float) -> Iterator[tuple[complex, Real, Real]]:
    """The terms of z = Σ weight · (Ci - j Si)(k · path); at a length of ½ they are Eq. (40).

    Each is a weight, and in the shape of `distance` a path and the slant range that it runs along.
    """
    d = np.asarray(distance)
    cos, turn = math.cos(K * length / 2), cmath.exp(0.5j * K * length)
    unit = ETA_OVER_4PI / math.sin(K * length / 2) ** 2
    yield unit * (2 + 4 * cos**2), d, d
    for height, weight in ((length / 2, -4 * cos * turn), (length, turn**2)):
        if abs(weight) > 1e-14:  # a half-wave dipole has no term from its middle
            slant = np.sqrt(d * d + height**2)
            yield unit * weight, slant + height, slant
            # slant - height, written so that close wires lose no digits
            yield unit * weight.conjugate(), d * d / (slant + height), slant


def mutual_impedance(distance: ArrayLike, length: float = 0.5) -> Complex:
    """Of two equal dipoles, in the shape of `distance` (> 0): Eq. (40), for any length."""
    total = np.zeros(np.shape(distance), dtype=complex)
    for weight, path, _ in mutual_terms(distance, length):
        si, ci = sici(K * path)
        total += weight * (ci - 1j * si)
    return total


def mutual_slope(distance: ArrayLike, length: float = 0.5) -> Complex:
    """Derivative of `mutual_impedance` by distance, in ohms per wavelength."""
    terms = mutual_terms(distance, length)
    total = sum(weight * np.exp(-1j * K * path) / (path * slant) for weight, path, slant in terms)
    return np.asarray(np.asarray(distance) * total)


def element_factor(length: float) -> float:
    """Broadside field per unit feed current, relative to a half-wave dipole's."""
    return float(np.tan(K * length / 4))
