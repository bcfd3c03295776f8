"""Reflections across a sweep, and the markers that the sweep plots share."""

from dataclasses import dataclass, field

import numpy as np

from fca_gui.formats import fixed, frequency_unit, impedance
from fca_gui.state.scene import Model
from fca_hw.arrays import Complex, Real
from fca_hw.rf.sweep import Sweep
from fca_hw.twin.circuit import REFERENCE_OHM, reflection

MOST_MARKERS = 4


def loaded_feed(sweep: Sweep, model: Model) -> Complex | None:
    """The feed's reflection (P,) if the couplers had their loads in place of the analyser's ports.

    Each load keeps its value at the carrier. None unless the analyser sees the couplers.
    """
    ports = model.config.couplers.count + 1
    if not model.config.wiring.multiport or sweep.s.shape[-1] < ports:
        return None
    s = sweep.s[:, :ports, :ports]
    loads = reflection(model.loads)
    try:
        leaving = np.linalg.solve(np.eye(ports - 1) - s[:, 1:, 1:] * loads, s[:, 1:, :1])
    except np.linalg.LinAlgError:
        return None
    return np.asarray(s[:, 0, 0] + (s[:, 0, 1:] * loads * leaving[..., 0]).sum(axis=1))


def describe_reflection(frequency: float, value: complex) -> str:
    """As a marker reads: frequency, level, impedance and standing wave ratio."""
    (unit, size), magnitude = frequency_unit(frequency), abs(value)
    z = f"{impedance(REFERENCE_OHM * (1 + value) / (1 - value))} Ω" if value != 1 else "open"
    ratio = f"{(1 + magnitude) / (1 - magnitude):.3g}" if magnitude < 0.999 else "∞"
    level = fixed(20 * np.log10(max(magnitude, 1e-10)), 1)
    return f"{frequency / size:.6g} {unit}   {level} dB   {z}   VSWR {ratio}"


@dataclass
class Markers:
    """Marker 0 is the carrier's. Each stands on the nearest point of the sweep on display."""

    frequencies: list[float] = field(default_factory=list)  # Hz, of the operator's own

    def points(self, sweep: Real, carrier: float) -> list[int]:
        """An index into the sweep's frequencies (P,) for each marker."""
        return [int(np.abs(sweep - each).argmin()) for each in (carrier, *self.frequencies)]

    def add(self, frequency: float) -> int:
        """Give the new marker's number. The oldest makes room if need be."""
        self.frequencies = [*self.frequencies[1 - MOST_MARKERS :], frequency]
        return len(self.frequencies)

    def move(self, number: int, frequency: float) -> None:
        self.frequencies[number - 1] = frequency

    def remove(self, number: int) -> None:
        del self.frequencies[number - 1]

    @staticmethod
    def name(number: int) -> str:
        return f"M{number}" if number else "f₀"
