"""A twin bent to pass through what was measured near an optimum.

The fit gives close wires little weight, since its circuit cannot describe them. A loop that has
measured all of Z there knows better, and can climb to the real top of that hill.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from fca_hw.arrays import Complex, Real
from fca_hw.twin.circuit import REFERENCE_OHM, excite
from fca_hw.twin.fit import terminal_impedance
from fca_hw.twin.model import Twin
from fca_hw.twin.observation import Observation

RANGE = 0.15  # wavelengths of all couplers' travel together, over which a correction fades
SMOOTHING = 0.02  # the variance of noise over that of the errors
LEAST_EFFECT = 0.012  # relative change of the feed current that is worth correcting; 0.1 dB


@dataclass(frozen=True, eq=False, kw_only=True)
class CorrectedTwin(Twin):
    """Only reactances are corrected, so it stays passive."""

    measured_at: Real  # (K, N, 2) m
    corrections: Real  # (K, N+1, N+1) ohm, each faded by `_closeness`
    extent: float  # m

    @property
    def is_plain(self) -> bool:
        return False

    def plain(self) -> Twin:
        return Twin(**{each.name: getattr(self, each.name) for each in fields(Twin)}).plain()

    def impedance(self, positions: Real) -> Complex:
        shares = _closeness(positions, self.measured_at, self.extent)
        return np.asarray(
            super().impedance(positions) + 1j * np.tensordot(shares, self.corrections, 1)
        )


def corrected(twin: Twin, observations: Sequence[Observation], loads: Complex) -> Twin:
    """`twin` itself, unless it misses multiport observations by enough to matter with `loads`."""
    if not observations:
        return twin
    ports = twin.couplers + 1
    positions = np.array([each.positions for each in observations])
    z = terminal_impedance(twin, np.array([each.s[:ports, :ports] for each in observations]))
    misses = ((z + z.swapaxes(1, 2)) / 2 - twin.impedance(positions)).imag
    antennas = excite(twin, positions, loads)
    sizes = np.abs(antennas.weights)
    effects = np.linalg.norm(sizes[:, :, None] * misses * sizes[:, None], axis=(1, 2))
    if (effects / np.abs(antennas.feed_impedance + REFERENCE_OHM)).max() < LEAST_EFFECT:
        return twin
    extent = RANGE * twin.wavelength
    overlap = _closeness(positions, positions, extent) + SMOOTHING * np.eye(len(positions))
    solved = np.linalg.solve(overlap, misses.reshape(len(misses), -1))
    corrections = np.asarray(solved, float).reshape(misses.shape)
    values = {each.name: getattr(twin, each.name) for each in fields(Twin)}
    return CorrectedTwin(**values, measured_at=positions, corrections=corrections, extent=extent)


def _closeness(positions: Real, others: Real, extent: float) -> Real:
    """Of placements (..., N, 2) to each of others (K, N, 2), from 0 to 1: (..., K)."""
    squares = ((positions[..., None, :, :] - others) ** 2).sum(axis=(-1, -2))
    return np.asarray(np.exp(-squares / (2 * extent**2)))
