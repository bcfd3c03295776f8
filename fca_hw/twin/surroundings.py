"""What metal near the antenna adds to the impedances between its wires.

Three terms need no knowledge of the metal's shape. A plane below returns waves from a few
elevations. Whatever stands around is replaced by point scatterers on two circles. A stem under
each wire is one more conductor that couples to the wires and to the other stems.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import j0, j1

from fca_hw.arrays import Complex, Real
from fca_hw.twin.dipole import K

PLANE_WAVENUMBERS = K * np.sin(np.radians([0, 25, 50, 75]))  # horizontal, per wavelength
CIRCLES = (0.5, 1.2)  # wavelengths from the farthest wire to each circle of scatterers
MAX_PER_CIRCLE = 48
SOFTENING = 0.22  # wavelengths; keeps a scatterer's field finite everywhere
# A stem couples to a wire as a sum of e^(-jk(r-h))·(h/r)^power, with r² = distance² + h².
STEM_HEIGHTS, STEM_POWERS = np.array([0.5, 0.5, 0.12]), np.array([1, 3, 3])
MIN_POWER = 0.5  # share of their power in free space that any currents must still give off


@dataclass(frozen=True, eq=False)
class Surroundings:
    """Impedances are in ohms, between nominal elements."""

    plane: Complex  # one for each of PLANE_WAVENUMBERS
    sites: Real  # (J, 2) m, of the scatterers
    echoes: Complex  # (J,), about what each adds to the self-impedance of the active antenna
    stem_coupling: Complex  # one for each of STEM_HEIGHTS; zero without stems
    stem_impedance: complex  # a stem's self-impedance less the nominal element's
    stem_field: Complex  # how much each of `Scattering.stem_sources` radiates; from a receiver

    @classmethod
    def empty(cls, radius: float, wavelength: float) -> "Surroundings":
        """With no effect yet, and sites around wires that stay within `radius` metres."""
        count = min(MAX_PER_CIRCLE, round(2 * K * radius / wavelength) + 13)
        turns = (np.arange(count) + np.array([[0], [0.5]])) / count
        sites = (radius + wavelength * np.array(CIRCLES))[:, None] * np.exp(2j * np.pi * turns)
        plane, echoes, coupling = (
            np.zeros(size, complex)
            for size in (len(PLANE_WAVENUMBERS), sites.size, len(STEM_POWERS))
        )
        return cls(
            plane,
            sites.reshape(-1, 1).view(float),
            echoes,
            coupling,
            1.0,
            np.zeros(1 + len(coupling), complex),
        )

    @property
    def has_stems(self) -> bool:
        return bool(self.stem_coupling.any())

    @property
    def values(self) -> Complex:
        """All that Z depends on, in one row."""
        return np.concatenate([self.plane, self.echoes, self.stem_coupling, [self.stem_impedance]])

    def with_values(self, values: Complex) -> "Surroundings":
        plane, echoes, coupling, stem = (values[part] for part in self.parts)
        return replace(
            self, plane=plane, echoes=echoes, stem_coupling=coupling, stem_impedance=stem[0]
        )

    @property
    def parts(self) -> tuple[slice, slice, slice, slice]:
        """Where `values` holds the plane, the echoes, the stems' coupling and their impedance."""
        first, second = len(self.plane), len(self.plane) + len(self.echoes)
        return slice(first), slice(first, second), slice(second, -1), slice(-1, None)


class Scattering:
    """Surroundings as seen by wires at points (..., n, 2) in metres.

    `array` (..., n, n) is the impedance matrix of those wires in free space, in ohms.
    """

    def __init__(
        self, surroundings: Surroundings, points: Real, array: Complex, wavelength: float
    ) -> None:
        self._metal, self._array = surroundings, array
        self._points, self._sites = points / wavelength, surroundings.sites / wavelength
        flat = self._points[..., 0] + 1j * self._points[..., 1]
        self._spacing = np.abs(flat[..., None] - flat[..., None, :])

    @cached_property
    def impedance(self) -> Complex:
        """What is added to `array`."""
        metal = self._metal
        added = self._plane_shapes @ metal.plane
        added += (self._waves * metal.echoes) @ self._waves.swapaxes(-1, -2)
        return np.asarray(added + self._coupling @ self._stems if metal.has_stems else added)

    def passive(self) -> Complex:
        """`array` with `impedance`, and with just enough resistance added to keep MIN_POWER.

        Nothing else ties the fitted terms to physics. A search would find where the radiated
        power crosses zero, and promise any gain there.
        """
        total = self._array + self.impedance
        margin = total.real - MIN_POWER * self._array.real
        try:
            np.linalg.cholesky(margin)
        except np.linalg.LinAlgError:
            powers, modes = np.linalg.eigh(margin)
            total -= (modes * np.minimum(powers, 0)[..., None, :]) @ modes.swapaxes(-1, -2)
        return np.asarray(total)

    def stem_currents(self, currents: Complex) -> Complex:
        """What currents (..., n, p) in the wires induce in the stems, in the same shape."""
        return self._stems @ currents if self._metal.has_stems else np.zeros_like(currents)

    def stem_sources(self, currents: Complex) -> Complex:
        """Shapes (..., n, p, 4) of what the stems radiate, for currents (..., n, p) in the wires.

        Z pins down the stems' currents only roughly, so the shapes of their coupling stand by.
        """
        others = self._stem_shapes * (1 - np.eye(currents.shape[-2]))[..., None]
        coupled = np.einsum("...mni,...np->...mpi", others, currents)
        return np.concatenate([self.stem_currents(currents)[..., None], coupled], axis=-1)

    def by_values(self, currents: Complex, rows: np.ndarray, columns: np.ndarray) -> Complex:
        """Derivatives of E entries of currentsᵀ·`impedance`·currents by `values`: (M, V, E).

        `currents` is (M, n, p); `rows` and `columns` (E,) pick the entries.
        """

        def forms(shapes: Complex | Real, right: Complex) -> Complex:
            emfs = np.moveaxis(shapes, -1, 1) @ right[:, None]
            return np.asarray(currents.swapaxes(1, 2)[:, None] @ emfs)

        heard, stems = self._waves.swapaxes(1, 2) @ currents, self.stem_currents(currents)
        coupled = forms(self._stem_shapes, stems)
        return np.concatenate(
            [
                forms(self._plane_shapes, currents)[..., rows, columns],
                heard[..., rows] * heard[..., columns],
                coupled[..., rows, columns] + coupled[..., columns, rows],
                (stems.swapaxes(1, 2) @ stems)[:, None, rows, columns],
            ],
            axis=1,
        )

    def by_position(self, currents: Complex, slope: Complex) -> list[tuple[Complex, Complex]]:
        """Currents (M, n, p) in the wires and in the stems, each with the emf's gradient there.

        The gradients are (M, 2, n, p) in volts per wavelength. `slope` (M, n, n) is the
        derivative of `array` by distance in wavelengths, over that distance.
        """
        metal, spacing = self._metal, np.maximum(self._spacing, 1e-9)[..., None]
        points = self._points.swapaxes(1, 2)
        arms = points[..., None] - points[..., None, :]

        def gradient(radial: Complex, sources: Complex) -> Complex:
            return np.asarray((radial[:, None] * arms) @ sources[:, None])

        plane = (-PLANE_WAVENUMBERS * j1(spacing * PLANE_WAVENUMBERS) / spacing) @ metal.plane
        falling = -self._waves * (1j * K + 1 / self._ranges) / self._ranges
        echoed = metal.echoes[:, None] * (self._waves.swapaxes(1, 2) @ currents)
        outward = points[..., None] - self._sites.T[:, None]
        at_wires = gradient(plane, currents) + (falling[:, None] * outward) @ echoed[:, None]
        if not metal.has_stems:
            return [(currents, at_wires)]
        stems, ranges = self.stem_currents(currents), np.hypot(spacing, STEM_HEIGHTS)
        shapes = -self._stem_shapes * (1j * K + STEM_POWERS / ranges) / ranges
        coupling = shapes @ metal.stem_coupling
        return [
            (currents, at_wires + gradient(coupling, stems)),
            (stems, gradient(coupling, currents) + gradient(slope, stems)),
        ]

    @cached_property
    def _plane_shapes(self) -> Real:
        return np.asarray(j0(self._spacing[..., None] * PLANE_WAVENUMBERS))

    @cached_property
    def _ranges(self) -> Real:
        x, y = (self._points[..., axis, None] - self._sites[:, axis] for axis in (0, 1))
        return np.asarray(np.sqrt(x * x + y * y + SOFTENING**2))

    @cached_property
    def _waves(self) -> Complex:
        """From each wire to each scatterer, (..., n, J)."""
        sizes = np.linalg.norm(self._sites, axis=1) / self._ranges
        return np.asarray(sizes * np.exp(-1j * K * self._ranges))

    @cached_property
    def _stem_shapes(self) -> Complex:
        ranges = np.hypot(self._spacing[..., None], STEM_HEIGHTS)
        phases = np.exp(-1j * K * (ranges - STEM_HEIGHTS))
        return np.asarray(phases * (STEM_HEIGHTS / ranges) ** STEM_POWERS)

    @cached_property
    def _coupling(self) -> Complex:
        return self._stem_shapes @ self._metal.stem_coupling

    @cached_property
    def _stems(self) -> Complex:
        """Current in each stem for 1 A in each wire, (..., n, n)."""
        own = self._metal.stem_impedance * np.eye(self._array.shape[-1])
        return np.asarray(-np.linalg.solve(self._array + own, self._coupling))
