"""The quick truth: thin wires of unequal length that carry sinusoidal currents."""

from functools import lru_cache

import numpy as np
from scipy.special import sici

from fca_hw.arrays import Complex, Real
from fca_hw.twin import dipole
from fca_sim.physics.wires import Wires

_self_impedance = lru_cache(maxsize=1 << 16)(dipole.self_impedance)


def mutual_impedance(first: Real, second: Real, distance: Real) -> Complex:
    """Of side-by-side dipoles, in ohms. Lengths and distance are in wavelengths, of one shape.

    The first dipole's field is that of three point sources, at its tips and its centre. Each is
    integrated in closed form against the current on the upper half of the second.
    """
    half1, half2, gap = np.pi * first, np.pi * second, dipole.K * distance  # in radians
    sources = np.stack([half1, -half1, np.zeros_like(half1)])
    strengths = np.stack([np.ones_like(half1), np.ones_like(half1), -2 * np.cos(half1)])
    ends = np.stack([-sources, half2 - sources])
    longer = np.hypot(gap, ends) + np.abs(ends)
    rising = np.where(ends >= 0, longer, gap**2 / longer)  # range + height, with no digits lost
    si, ci = sici(np.stack([rising, gap**2 / rising]))
    up, down = np.diff(ci - 1j * si, axis=1)[:, 0]
    turn = np.exp(1j * ends[1])
    total = (strengths * (turn * up + down / turn)).sum(axis=0)
    return np.asarray(dipole.ETA_OVER_4PI * total / (np.sin(half1) * np.sin(half2)))


def solve(wires: Wires, points: Real, wavelengths: Real, azimuths: Real) -> tuple[Complex, Complex]:
    """A `Solver`."""
    images = 2 if wires.monopole else 1
    lengths = images * wires.lengths / wavelengths[:, None]
    ports = np.arange(len(points))
    rows, columns = np.triu_indices(len(points), 1)
    gaps = np.linalg.norm(points[rows] - points[columns], axis=1) / wavelengths[:, None]
    z = np.empty((len(wavelengths), len(points), len(points)), dtype=complex)
    z[:, rows, columns] = z[:, columns, rows] = mutual_impedance(
        lengths[:, rows], lengths[:, columns], gaps
    )
    z[:, ports, ports] = [
        [_self_impedance(length, wires.radius / wavelength) for length in row]
        for row, wavelength in zip(lengths.tolist(), wavelengths.tolist(), strict=True)
    ]
    ahead = np.stack([np.cos(azimuths), np.sin(azimuths)], axis=1) @ points.T
    phases = np.exp(2j * np.pi * ahead / wavelengths[:, None, None])
    return np.asarray(z / images, complex), phases * np.tan(np.pi * lengths / 2)[:, None, :]
