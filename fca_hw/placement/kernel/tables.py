"""The mutual impedance as piecewise cubics: a few multiplications in place of ten integrals."""

from functools import lru_cache

import numpy as np

from fca_hw.arrays import Complex
from fca_hw.twin import dipole
from fca_hw.twin.model import Twin

# Knots are even in √distance, since the reactance of most lengths has a logarithm at zero.
KNOTS_PER_ROOT = 256  # per √wavelength


@lru_cache(maxsize=64)
def _cubics(length: float, cells: int) -> Complex:
    roots = np.maximum(np.arange(cells + 1), 0.5) / KNOTS_PER_ROOT
    values = dipole.mutual_impedance(roots**2, length)
    slopes = dipole.mutual_slope(roots**2, length) * 2 * roots / KNOTS_PER_ROOT
    rise, left, right = np.diff(values), slopes[:-1], slopes[1:]
    return np.stack([values[:-1], left, 3 * rise - 2 * left - right, left + right - 2 * rise], 1)


def mutual_table(twin: Twin, farthest: float) -> Complex:
    """Coefficients (cells, 4) in ohms, lowest power first, for distances up to `farthest` λ."""
    cells = KNOTS_PER_ROOT * (int(np.sqrt(farthest)) + 1)
    return twin.image_factor * _cubics(twin.dipole_length, cells)
