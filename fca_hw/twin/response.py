"""What the analyser would read from a twin, and how that moves with the twin's parameters.

Every port is terminated, by the analyser's 50 Ω or by a real load. With the terminations folded
into the diagonal of the core matrix, one solve gives the wire currents, and by reciprocity every
derivative of S is a product of two of them.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fca_hw.arrays import Complex, Real
from fca_hw.twin import dipole
from fca_hw.twin.circuit import REFERENCE_OHM
from fca_hw.twin.model import PROXIMITY_RANGE, Twin, pairs, proximity_shape
from fca_hw.twin.parameters import as_complex
from fca_hw.twin.surroundings import Scattering

CLOSEST = 1e-3  # wavelengths; keeps a trial step that puts two wires in one place finite

# Close wires bend each other's currents, which the circuit cannot show. Against NEC-2 that is an
# error in their mutual impedance of about NEAR_ERROR at NEAR_SPACING, falling with the square.
NEAR_ERROR, NEAR_SPACING = 1.5, 0.1  # ohm, wavelengths
TYPICAL_ERROR = 0.004  # of S where no wires are close, noise included


def near_error(twin: Twin, spacing: Real) -> Real:
    """The error in ohms to expect of the mutual impedance of wires `spacing` metres apart."""
    nearness = 1 / np.maximum(spacing / twin.wavelength / NEAR_SPACING, 0.5)
    return NEAR_ERROR * twin.image_factor * nearness**2


def feed_turn(twin: Twin, ports: int) -> Complex:
    """The factor (ports,) that a wave gains from the measurement plane to the terminals."""
    return np.asarray(np.exp(-2j * np.pi * twin.frequency * twin.delay[:ports]))


@dataclass(frozen=True, eq=False)
class Response:
    """A twin at M placements, with n elements of which the first p are on the analyser."""

    twin: Twin
    s: Complex  # (M, p, p) at the measurement plane
    currents: Complex  # (M, n, p) A in each wire, for a wave of 1 √W into each port
    voltages: Complex  # (M, n, p) V across the terminals, likewise
    array: Complex  # (M, n, n) ohm, of the nominal elements in their surroundings
    scattering: Scattering | None
    positions: Real  # (M, N, 2) m, commanded
    arms: Real  # (M, n, n, 2) m, from each element to each other
    spacing: Real  # (M, n, n) m

    @property
    def radiating(self) -> Complex:
        """`currents` of the half-wave dipoles that would radiate the wires' field."""
        factor = dipole.element_factor(self.twin.dipole_length)
        return np.asarray(factor * self.twin.scale[:, None] * self.currents)

    @cached_property
    def leeway(self) -> Real:
        """How many times the typical squared error of S to expect at each placement, (M,)."""
        errors = np.triu(near_error(self.twin, self.spacing) ** 2, 1)
        strengths = np.mean(np.abs(self.currents) ** 2, axis=-1)
        near = (errors * strengths[:, :, None] * strengths[:, None]).sum(axis=(1, 2))
        return np.asarray(1 + near / TYPICAL_ERROR**2)

    def jacobian(self, rows: np.ndarray, columns: np.ndarray) -> Complex:
        """Derivatives of the E entries s[:, rows, columns] by the parameters: (M, P, E)."""
        twin, currents = self.twin, self.currents
        placements, elements, _ = currents.shape

        def product(first: Complex, second: Complex) -> Complex:
            forward = first[..., rows] * second[..., columns]
            return (forward + first[..., columns] * second[..., rows]) / 2

        def paired(first: Complex, second: Complex) -> Complex:
            return np.stack([first, second], axis=2).reshape(placements, -1, len(rows))

        scaled = twin.scale[:, None] * currents
        upper, lower = pairs(elements)
        slope = np.zeros_like(self.array)
        gaps = self.spacing[:, upper, lower]
        slope[:, upper, lower] = slope[:, lower, upper] = twin.mutual_slope(gaps) / gaps
        slope *= twin.wavelength**2
        arms = np.moveaxis(self.arms, -1, 1) / twin.wavelength
        squares = (self.spacing / twin.wavelength) ** 2
        near = -4j * twin.proximity_reactance(self.spacing) / (squares + PROXIMITY_RANGE**2)
        moved = product(scaled[:, None], ((slope + near)[:, None] * arms) @ scaled[:, None])
        by_surroundings = []
        if self.scattering:
            for flowing, gradient in self.scattering.by_position(scaled, slope):
                moved += product(flowing[:, None], gradient)
            by_values = self.scattering.by_values(scaled, rows, columns) / 2
            by_surroundings.append(paired(by_values, 1j * by_values))
        by_x, by_y = moved[:, 0, 1:], moved[:, 1, 1:]
        lever = as_complex(self.positions - twin.pivots)[..., None] / twin.wavelength
        series = product(currents, currents) / 2
        port = np.arange(elements)[:, None]
        through = (port == rows).astype(float) + (port == columns)
        return np.concatenate(
            [
                product(currents, self.array @ scaled),
                1j * series,
                series,
                -0.5j * self.voltages[..., rows] * self.voltages[..., columns],
                -1j * through * self.s[:, None, rows, columns],
                1j * product(scaled, (proximity_shape(squares) * (1 - np.eye(elements))) @ scaled),
                paired(by_x, by_y),
                paired(
                    by_x * lever.real + by_y * lever.imag, by_y * lever.real - by_x * lever.imag
                ),
                *by_surroundings,
            ],
            axis=1,
        )


def respond(twin: Twin, positions: Real, loads: Complex | None) -> Response:
    """Solve the twin at positions (M, N, 2) in metres.

    With `loads` (N,) in ohms the couplers carry them and only the feed is on the analyser.
    """
    elements = twin.couplers + 1
    ports = elements if loads is None else 1
    terminations = np.full(elements, REFERENCE_OHM, dtype=complex)
    if loads is not None:
        terminations[1:] = loads
    # A load that resonates with its shunt is an open circuit, not a division by zero.
    divider = 1 / (1 + 1e-12 + 1j * twin.susceptance * terminations)
    terminations *= divider

    points = twin.points(positions)
    arms = points[:, :, None] - points[:, None]
    spacing = np.maximum(np.hypot(arms[..., 0], arms[..., 1]), CLOSEST * twin.wavelength)
    array, scattering = twin.free_array(spacing), None
    if twin.surroundings:  # without the guard, which would hide the slope that leads back
        scattering = Scattering(twin.surroundings, points, array, twin.wavelength)
        array = array + scattering.impedance
    array = array + 1j * twin.proximity_reactance(spacing)
    loops = array * np.outer(twin.scale, twin.scale)
    loops += np.diag(twin.loss + 1j * twin.reactance + terminations)

    turn, root = feed_turn(twin, ports), np.sqrt(REFERENCE_OHM)
    sources = np.eye(elements, ports) * (2 * root * turn * divider[:ports])
    currents = np.asarray(np.linalg.solve(loops, sources[None]), complex)
    voltages = sources - terminations[:, None] * currents
    s = turn[:, None] * (voltages[:, :ports] / root - np.diag(turn))
    return Response(twin, s, currents, voltages, array, scattering, positions, arms, spacing)
