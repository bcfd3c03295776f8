"""Any twin, folded into the ideal array with one impedance in series with each wire.

With the shunts folded into the loads and everything referred through the transformers, the wire
currents for one volt behind the feed's transformer are i = M⁻¹e₀, where M holds the mutual
impedances and `diagonal`. Then

    gain = constant · |hᵀi|² / (Re i₀ - Σ dissipation·|i|²)
    realised gain = constant · |hᵀi|² / |source[0] + source[1]·i₀|²
"""

from dataclasses import dataclass

import numpy as np

from fca_hw.arrays import Complex, Real
from fca_hw.rf.network import REFERENCE_OHM
from fca_hw.twin import dipole
from fca_hw.twin.model import Twin


@dataclass(frozen=True, eq=False)
class Reduced:
    diagonal: Complex  # (N+1,) ohm: self impedance, loss, reactance and load
    dissipation: Real  # (N+1,) ohm: the load's part of the diagonal's resistance
    source: Complex  # (2,)
    constant: float  # ohm

    @classmethod
    def of(cls, twin: Twin, loads: Complex) -> "Reduced":
        load = np.concatenate([[0], loads])
        shunted = 1 + 1j * twin.susceptance * load
        # A load in resonance with its shunt is an open circuit.
        load = load / np.where(shunted == 0, 1e-12, shunted) / twin.scale**2
        series = (twin.loss + 1j * twin.reactance) / twin.scale**2
        ratio = twin.scale[0]
        source = [ratio * (1 + 1j * REFERENCE_OHM * twin.susceptance[0]), REFERENCE_OHM / ratio]
        return cls(
            twin.self_impedance + series + load,
            load.real,
            np.array(source) / np.sqrt(4 * REFERENCE_OHM),
            dipole.HALF_WAVE_RESISTANCE * dipole.element_factor(twin.dipole_length) ** 2,
        )
