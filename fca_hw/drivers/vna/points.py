"""Sweeps whose points need care before they can be used: zero span, and wild points. No I/O."""

import numpy as np
from numpy.typing import NDArray

from fca_hw.arrays import Complex, Real
from fca_hw.rf.checks import MAX_MAGNITUDE

_NEAR = 0.02  # of the carrier; a wild point this close casts doubt on the carrier's own
_MOST_WILD = 0.25  # of the points


def is_zero_span(frequencies: Real) -> bool:
    """Several points, (P,) in hertz, all at one frequency."""
    return len(frequencies) > 1 and bool(np.ptp(frequencies) == 0)


def wild_points(frequencies: Real, s: Complex, carrier: float) -> NDArray[np.bool_]:
    """(P,): where S (P, n, n) is impossible, and may be interpolated from its neighbours.

    Nowhere if such points are too many, or too near the `carrier` in hertz. Cheap analysers give
    them at the ends of their range and where they change harmonic.
    """
    wild = ~(np.abs(s).max(axis=(1, 2)) <= MAX_MAGNITUDE)  # NaN too
    near = np.abs(frequencies - carrier) <= _NEAR * carrier
    return np.asarray(wild & (wild.mean() <= _MOST_WILD and not wild[near].any()))


def interpolated(frequencies: Real, s: Complex, wild: NDArray[np.bool_]) -> Complex:
    """A copy of S (P, n, n), with the points `wild` (P,) taken from the others."""
    mended = s.copy()
    for i, j in np.ndindex(s.shape[1:]) if wild.any() else ():
        mended[wild, i, j] = np.interp(frequencies[wild], frequencies[~wild], s[~wild, i, j])
    return mended
