"""The twin: the impedance matrix of the antenna as a function of where the couplers stand.

Port 0 is the active antenna at the origin. The textbook antenna and the fitted one are the same
circuit; docs/model.md draws it.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from fca_hw.arrays import Complex, Real
from fca_hw.geometry import distances, with_origin
from fca_hw.twin import dipole

SPEED_OF_LIGHT = 299_792_458.0


@dataclass(frozen=True)
class Element:
    """The nominal wire, in metres. The `length` of a monopole is its height over the ground."""

    length: float
    radius: float
    monopole: bool = False


@dataclass(frozen=True, eq=False)
class Twin:
    """A circuit that is passive for any real parameters with `loss` >= 0.

    Behind each port lie a shunt susceptance, a series loss and reactance, and an ideal
    transformer onto the textbook array. Per-port arrays have shape (N+1,).
    """

    frequency: float  # Hz
    element: Element
    scale: Real  # transformer ratio
    reactance: Real  # ohm, added to the nominal element's
    loss: Real  # ohm
    susceptance: Real  # siemens
    delay: Real  # s, one way, from the measurement plane to the terminals; not part of Z
    offsets: Real  # (N, 2) m: true position = commanded + offset

    @classmethod
    def ideal(cls, couplers: int, frequency: float, element: Element | None = None) -> "Twin":
        """The textbook antenna; half-wave dipoles of radius λ/500 unless `element` is given."""
        wavelength = SPEED_OF_LIGHT / frequency
        element = element or Element(wavelength / 2, wavelength / 500)
        ports = couplers + 1
        zeros = [np.zeros(ports) for _ in range(4)]
        return cls(frequency, element, np.ones(ports), *zeros, offsets=np.zeros((couplers, 2)))  # type: ignore[misc]

    @property
    def couplers(self) -> int:
        return len(self.offsets)

    @property
    def wavelength(self) -> float:
        return SPEED_OF_LIGHT / self.frequency

    @property
    def dipole_length(self) -> float:
        """Length in wavelengths of the element, with its image if it is a monopole."""
        return self.element.length / self.wavelength * (2 if self.element.monopole else 1)

    @property
    def image_factor(self) -> float:
        """A monopole has half the impedances of the dipole that it forms with its image."""
        return 0.5 if self.element.monopole else 1.0

    @property
    def self_impedance(self) -> complex:
        """Of the nominal element, in ohms."""
        radius = self.element.radius / self.wavelength
        return self.image_factor * dipole.self_impedance(self.dipole_length, radius)

    def mutual_impedance(self, distance: ArrayLike) -> Complex:
        """Of two nominal elements `distance` metres apart, in ohms."""
        spacing = np.asarray(distance) / self.wavelength
        return self.image_factor * dipole.mutual_impedance(spacing, self.dipole_length)

    def mutual_slope(self, distance: ArrayLike) -> Complex:
        """Derivative of `mutual_impedance`, in ohms per metre."""
        slope = dipole.mutual_slope(np.asarray(distance) / self.wavelength, self.dipole_length)
        return self.image_factor / self.wavelength * slope

    def at(self, frequency: float) -> "Twin":
        """The same hardware at another frequency; the shunts are taken to be capacitances."""
        ratio = frequency / self.frequency
        return replace(self, frequency=frequency, susceptance=self.susceptance * ratio)

    def points(self, positions: Real) -> Real:
        """Where all elements stand (..., N+1, 2) for commanded positions (..., N, 2), in metres."""
        return with_origin(positions + self.offsets)

    def core(self, positions: Real) -> Complex:
        """The impedance matrix behind the shunts, (..., N+1, N+1) in ohms."""
        ports = np.arange(self.couplers + 1)
        rows, columns = np.triu_indices(len(ports), 1)
        spacing = distances(self.points(positions))
        core = np.empty(spacing.shape, dtype=complex)
        mutual = self.mutual_impedance(spacing[..., rows, columns])
        core[..., rows, columns] = core[..., columns, rows] = mutual
        core[..., ports, ports] = self.self_impedance
        core *= np.outer(self.scale, self.scale)
        core[..., ports, ports] += self.loss + 1j * self.reactance
        return core

    def impedance(self, positions: Real) -> Complex:
        """Z_TX at the terminals, (..., N+1, N+1) in ohms, for commanded positions (..., N, 2)."""
        core = self.core(positions)
        if not self.susceptance.any():
            return core
        shunted = np.eye(self.couplers + 1) + 1j * core * self.susceptance
        return np.asarray(np.linalg.solve(shunted, core))
