"""The twin: the impedance matrix of the antenna as a function of where the couplers stand.

Port 0 is the active antenna at the origin. The ideal twin and the fitted one are the same
circuit; docs/model.md draws it.
"""

from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fca_hw.arrays import Complex, Real
from fca_hw.geometry import distances, with_origin
from fca_hw.twin import dipole
from fca_hw.twin.surroundings import Scattering, Surroundings

SPEED_OF_LIGHT = 299_792_458.0
PROXIMITY_RANGE = 0.17  # wavelengths; where the proximity effect has fallen to a quarter


def proximity_shape(squares: Any) -> Any:
    """How the proximity effect falls from 1, with the squared spacing in wavelengths."""
    return (1 + squares / PROXIMITY_RANGE**2) ** -2


@cache
def pairs(count: int) -> tuple[np.ndarray, ...]:
    """The indices of all pairs among so many elements."""
    return np.triu_indices(count, 1)


@dataclass(frozen=True)
class Element:
    """The nominal wire, in metres. The `length` of a monopole is its height over the ground."""

    length: float
    radius: float
    monopole: bool = False


@dataclass(frozen=True, eq=False)
class Twin:
    """The circuit model of the antenna: `Config.ideal_twin()`, or the `twin` of a fit.

    Behind each port lie a shunt susceptance, a series loss and reactance, and an ideal
    transformer onto the array of nominal elements. That is passive for any real parameters with
    `loss` >= 0. Per-port arrays have shape (N+1,), with the active antenna first.
    """

    frequency: float  # Hz
    element: Element  # the nominal wire: `length` and `radius` in metres, and `monopole`
    scale: Real  # transformer ratio
    reactance: Real  # ohm, added to the nominal element's
    loss: Real  # ohm
    susceptance: Real  # siemens
    delay: Real  # s, one way, from the measurement plane to the terminals; not part of Z
    proximity: Real  # ohm; a close wire bends this one's current, which adds mutual reactance
    # With points as x + jy: true position = commanded + offset + distortion·(commanded - pivot).
    offsets: Real  # (N, 2) m, true less commanded position
    distortion: Complex  # (N,): a ring's error of radius and zero angle, a rail's of direction
    pivots: Real  # (N, 2) m: a ring's centre, a rail's middle
    surroundings: Surroundings | None = None  # scatterers nearby, if any were fitted

    @classmethod
    def ideal(cls, couplers: int, frequency: float, element: Element | None = None) -> "Twin":
        """The paper's antenna; half-wave dipoles of radius λ/500 unless `element` is given."""
        wavelength = SPEED_OF_LIGHT / frequency
        element = element or Element(wavelength / 2, wavelength / 500)
        ports = couplers + 1
        return cls(
            frequency,
            element,
            scale=np.ones(ports),
            reactance=np.zeros(ports),
            loss=np.zeros(ports),
            susceptance=np.zeros(ports),
            delay=np.zeros(ports),
            proximity=np.zeros(ports),
            offsets=np.zeros((couplers, 2)),
            distortion=np.zeros(couplers, complex),
            pivots=np.zeros((couplers, 2)),
        )

    @property
    def is_plain(self) -> bool:
        """In free space, with no error of position but the offsets."""
        return self.surroundings is None and not self.distortion.any()

    def plain(self) -> "Twin":
        """Without the surroundings and the distortion."""
        return replace(self, surroundings=None, distortion=np.zeros_like(self.distortion))

    @property
    def couplers(self) -> int:
        """Their number, N."""
        return len(self.offsets)

    @property
    def wavelength(self) -> float:
        """In metres."""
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
        """The same hardware at another `frequency` in hertz. The shunts count as capacitances."""
        ratio = frequency / self.frequency
        return replace(self, frequency=frequency, susceptance=self.susceptance * ratio)

    def points(self, positions: Real) -> Real:
        """Where all elements stand, (..., N+1, 2) m, for commanded `positions` (..., N, 2) m."""
        true = positions + self.offsets
        if self.distortion.any():
            moved = self.distortion * ((positions - self.pivots) @ np.array([1, 1j]))
            true = true + np.stack([moved.real, moved.imag], axis=-1)
        return with_origin(true)

    def free_array(self, spacing: Real) -> Complex:
        """Z in ohms of nominal elements in free space, `spacing` (..., n, n) metres apart."""
        rows, columns = pairs(spacing.shape[-1])
        array = np.full(spacing.shape, self.self_impedance)
        mutual = self.mutual_impedance(spacing[..., rows, columns])
        array[..., rows, columns] = array[..., columns, rows] = mutual
        return array

    def proximity_reactance(self, spacing: Real) -> Real:
        """What is added to `free_array`, in ohms, for wires `spacing` (..., n, n) metres apart."""
        both = (self.proximity[:, None] + self.proximity) * (1 - np.eye(len(self.proximity)))
        return np.asarray(both * proximity_shape((spacing / self.wavelength) ** 2))

    def core(self, positions: Real) -> Complex:
        """The impedance matrix behind the shunts, (..., N+1, N+1) in ohms."""
        points = self.points(positions)
        array = self.free_array(spacing := distances(points))
        if self.surroundings:
            array = Scattering(self.surroundings, points, array, self.wavelength).passive()
        if self.proximity.any():
            array += 1j * self.proximity_reactance(spacing)
        core: Complex = array * np.outer(self.scale, self.scale)
        core += np.diag(self.loss + 1j * self.reactance)
        return core

    def radiating(self, positions: Real, currents: Complex) -> Complex:
        """Currents (..., N+1) of the half-wave dipoles that would radiate the same field.

        `currents` (..., N+1) flow behind the shunts, with couplers at positions (..., N, 2).
        """
        currents = self.scale * currents
        if self.surroundings and self.surroundings.stem_field.any():
            points = self.points(positions)
            array = self.free_array(distances(points))
            scattering = Scattering(self.surroundings, points, array, self.wavelength)
            sources = scattering.stem_sources(currents[..., None])[..., 0, :]
            currents = currents + sources @ self.surroundings.stem_field
        return dipole.element_factor(self.dipole_length) * currents

    def impedance(self, positions: Real) -> Complex:
        """Z_TX at the terminals, Eqs. (8) and (39).

        Args:
            positions: (..., N, 2) m, commanded.

        Returns:
            (..., N+1, N+1) complex ohm.
        """
        core = self.core(positions)
        if not self.susceptance.any():
            return core
        shunted = np.eye(self.couplers + 1) + 1j * core * self.susceptance
        return np.asarray(np.linalg.solve(shunted, core))
