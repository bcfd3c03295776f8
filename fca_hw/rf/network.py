"""S and Z against 50 Ω, and a sweep's value at one frequency."""

from typing import TYPE_CHECKING

import numpy as np

from fca_hw.arrays import Complex, Real
from fca_hw.errors import InputError
from fca_hw.rf.sweep import Sweep

if TYPE_CHECKING:
    import skrf

REFERENCE_OHM = 50.0
SAME_FREQUENCY = 1e-7  # relative; files and 32-bit transfers round their frequencies
_SINGULAR = 1e-10  # a singular value of I - S below this is rounding error
_MAX_NOISE_GAIN = 2.0  # sum of the magnitudes of the interpolation weights


def s_to_z(s: Complex) -> Complex:
    """Z = 50 (I - S)⁻¹ (I + S) in ohms for S (..., n, n); NaN where no Z exists, as for a thru."""
    unit = np.eye(s.shape[-1])
    finite = np.isfinite(s).all(axis=(-2, -1), keepdims=True)
    gap = np.where(finite, unit - s, 0)
    exists = np.linalg.svd(gap, compute_uv=False)[..., -1:, None] > _SINGULAR * np.maximum(
        1, np.abs(gap).max(axis=(-2, -1), keepdims=True)
    )
    gap = np.where(exists, gap, unit)
    z = REFERENCE_OHM * np.linalg.solve(gap, 2 * unit - gap)
    return np.asarray(np.where(exists, z, complex(np.nan, np.nan)))


def z_to_s(z: Complex) -> Complex:
    """S = (Z + 50 I)⁻¹ (Z - 50 I) for a passive Z (..., n, n) in ohms."""
    matched = REFERENCE_OHM * np.eye(z.shape[-1])
    return np.asarray(np.linalg.solve(z + matched, z - matched), dtype=complex)


def spell_band(frequencies: Real) -> str:
    """Such as "6.9 to 7.1 GHz", for ascending frequencies in hertz."""
    low, high = frequencies[0], frequencies[-1]
    size, unit = (1e9, "GHz") if high >= 1e9 else (1e6, "MHz") if high >= 1e6 else (1, "Hz")
    return (f"{low / size:.9g} to " if low < high else "") + f"{high / size:.9g} {unit}"


def at_frequency(sweep: Sweep, frequency: float) -> Complex:
    """S (n, n) at `frequency` in hertz, which must lie within the sweep.

    Between points it is a cubic through the nearest four: behind a cable S runs round a circle,
    and a chord would show loss that is not there. Very uneven points get the chord.
    """
    points = sweep.frequencies
    nearest = int(np.abs(points - frequency).argmin())
    if points[nearest] != frequency and points[0] < frequency < points[-1]:
        above = int(np.searchsorted(points, frequency))
        first = max(0, min(above - 2, len(points) - 4))
        used = slice(first, first + 4)
        if np.abs(weights := _lagrange(points[used], frequency)).sum() > _MAX_NOISE_GAIN:
            used = slice(above - 1, above + 1)
            weights = _lagrange(points[used], frequency)
        return np.asarray(np.tensordot(weights, sweep.s[used], 1))
    if not abs(points[nearest] - frequency) <= SAME_FREQUENCY * frequency:
        raise InputError(
            f"The sweep covers {spell_band(points)}, and is never extrapolated to "
            f"{spell_band(np.array([frequency]))}. Check `frequency`, or measure across it."
        )
    return np.array(sweep.s[nearest])


def _lagrange(nodes: Real, x: float) -> Real:
    others = [np.delete(nodes, k) for k in range(len(nodes))]
    return np.array([np.prod((x - o) / (n - o)) for n, o in zip(nodes, others, strict=True)])


def to_network(sweep: Sweep) -> "skrf.Network":
    import skrf

    frequency = skrf.Frequency.from_f(sweep.frequencies, unit="Hz")
    return skrf.Network(frequency=frequency, s=sweep.s.copy(), z0=REFERENCE_OHM)
