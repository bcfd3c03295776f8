"""The full-wave truth: NEC-2's method of moments, through PyNEC."""

from typing import Any

import numpy as np

from fca_hw.arrays import Complex, Real
from fca_hw.config.surroundings import SimulatedSurroundings
from fca_hw.errors import InputError
from fca_sim.physics.wires import Wires

ONE_METRE_MHZ = 299.792458  # NEC is given lengths in wavelengths
SEGMENT = 0.045  # of a wavelength: 11 segments to a half-wave dipole
HALF_WAVE_FIELD = 59.9585j  # r·E_θ in volts of a half-wave dipole that carries 1 A: jη/2π
ROD_SEGMENT = 0.09  # of a wavelength, on posts and stems
STEM_RADIUS, FREE_STEM = 0.008, 0.3  # wavelengths; the length of a stem with no table to stand on


class NecSolver:
    """A `Solver`. The mesh is laid out for the carrier, so that a sweep has no steps in it."""

    def __init__(
        self,
        nominal_length: float,
        monopole: bool,
        surroundings: SimulatedSurroundings | None = None,
        wavelength: float = 1.0,
    ) -> None:
        """`nominal_length` is in wavelengths; `wavelength` is the carrier's, in metres."""
        try:
            from PyNEC import nec_context
        except ImportError:
            raise InputError(
                'simulation.physics = "nec" needs PyNEC, which is not installed. '
                'Install the extra "fullwave", or use "circuit".'
            ) from None
        self._context = nec_context
        per_arm = nominal_length / SEGMENT / (1 if monopole else 2)
        self._segments = max(3, round(per_arm)) if monopole else 2 * max(2, int(per_arm)) + 1
        self._feed = 0 if monopole else self._segments // 2
        self._surroundings, self._carrier = surroundings, wavelength
        self._table = (surroundings and surroundings.table) or 0.0
        self._grounded = monopole or bool(self._table)

    def __call__(
        self, wires: Wires, points: Real, wavelengths: Real, azimuths: Real
    ) -> tuple[Complex, Complex]:
        z, fields = zip(
            *(self._solve(wires, points, wavelength, azimuths) for wavelength in wavelengths),
            strict=True,
        )
        return np.array(z), np.array(fields)

    def _rods(self, points: Real) -> list[tuple[float, float, float, float, float]]:
        """x, y, foot, top and radius of each post and stem in metres, with the feeds at z = 0."""
        if (metal := self._surroundings) is None:
            return []
        rods = [
            (
                *post.position,
                -self._table if self._grounded else -post.height,
                post.height,
                post.radius,
            )
            for post in metal.posts
        ]
        if metal.stems:
            foot = -(self._table or metal.stems + FREE_STEM * self._carrier)
            rods += [(x, y, foot, -metal.stems, STEM_RADIUS * self._carrier) for x, y in points]
        return rods

    def _model(self, wires: Wires, points: Real, wavelength: float) -> Any:
        nec = self._context()
        geometry = nec.get_geometry()
        radius = wires.radius / wavelength
        for n, (x, y) in enumerate(points / wavelength):
            length = wires.lengths[n] / wavelength
            foot = 0.0 if wires.monopole else self._table / wavelength - length / 2
            geometry.wire(n + 1, self._segments, x, y, foot, x, y, foot + length, radius, 1, 1)
        for tag, rod in enumerate(self._rods(points), len(points) + 1):
            segments = max(3, round((rod[3] - rod[2]) / self._carrier / ROD_SEGMENT))
            x, y, foot, top, radius = (
                np.array(rod) + self._table * np.array([0, 0, 1, 1, 0])
            ) / wavelength
            geometry.wire(tag, segments, x, y, foot, x, y, top, radius, 1, 1)
        nec.geometry_complete(int(self._grounded))
        nec.set_extended_thin_wire_kernel(True)
        if self._grounded:
            nec.gn_card(1, 0, 0, 0, 0, 0, 0, 0)
        # By default NEC swaps in a cruder formula beyond one wavelength, which leaves a step in Z.
        nec.kh_card(1e6)
        nec.fr_card(0, 1, ONE_METRE_MHZ, 0)
        return nec

    def _solve(
        self, wires: Wires, points: Real, wavelength: float, azimuths: Real
    ) -> tuple[Complex, Complex]:
        nec = self._model(wires, points, wavelength)
        ports = len(points)
        admittance = np.empty((ports, ports), dtype=complex)
        fields = np.empty((len(azimuths), ports), dtype=complex)
        for port in range(ports):  # 1 V on this port, the others shorted
            nec.ex_card(0, port + 1, self._feed + 1, 0, 1.0, 0, 0, 0, 0, 0)
            nec.xq_card(0)
            currents = nec.get_structure_currents(port).get_current()
            admittance[:, port] = currents[self._feed :: self._segments][:ports]
            for path, azimuth in enumerate(np.degrees(azimuths)):
                nec.rp_card(0, 1, 1, 0, 0, 0, 0, 90.0, azimuth, 0, 0, 0, 0)
                pattern = nec.get_radiation_pattern(port * len(azimuths) + path)
                fields[path, port] = pattern.get_e_theta()[0]
        z = np.linalg.inv(admittance)
        # Point matching leaves Z slightly unsymmetric, which no real antenna is.
        return np.asarray((z + z.T) / 2, complex), np.asarray(fields @ z / HALF_WAVE_FIELD, complex)
