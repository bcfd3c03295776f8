"""The schemes with fixed geometry that the flexible coupler antenna is compared with.

Every gain is over a lone half-wave dipole at the same radiated power, as everywhere else.
"""

import math
from dataclasses import dataclass

import numpy as np

from fca_hw.arrays import Complex, Real
from fca_hw.geometry import distances, with_origin
from fca_hw.twin import dipole
from fca_hw.twin.channel import Channel
from fca_hw.twin.circuit import excite, gain_db
from fca_hw.twin.model import Twin

FIXED_PITCH = 0.4  # wavelengths
OPEN_CIRCUIT = 1e9  # ohm
ESPAR_STARTS = 24
ESPAR_SWEEPS = 200
RIDGE = 1e-10  # keeps Re Z invertible for crowded active elements


@dataclass(frozen=True, eq=False)
class Design:
    """What a scheme chose for one channel. Element 0 is the active antenna, where there is one."""

    gain_db: float  # over a lone half-wave dipole at the same radiated power
    points: Real  # (n, 2) m
    currents: Complex  # (n,) at the ports, up to a common factor
    loads: Complex | None = None  # (n - 1,) ohm, if the other elements are passive


def passive(twin: Twin, channel: Channel, positions: Real, loads: Complex) -> Design:
    """One active antenna, and couplers at positions (N, 2) with loads (N,)."""
    antenna = excite(twin, positions, loads)
    return Design(antenna.gain_db(channel), antenna.points, antenna.weights, loads)


def resistance(twin: Twin, points: Real) -> Real:
    """Re Z (..., n, n) in ohms of nominal elements at points (..., n, 2)."""
    return twin.free_array(distances(points)).real


def active(twin: Twin, channel: Channel, points: Real, coupled: bool) -> Design:
    """All elements at points (n, 2) driven with the best currents.

    Uncoupled, these are h* (maximum ratio transmission) and powers simply add. Coupled, the
    radiated power is iᴴ Re{Z} i, and the best currents are Re{Z}⁻¹ h*.
    """
    h = channel.response(points, twin.wavelength)
    lone = twin.self_impedance.real * np.eye(len(points))
    matrix = resistance(twin, points) if coupled else lone
    currents = np.asarray(np.linalg.solve(matrix + RIDGE * lone, h.conj()), dtype=complex)
    field = dipole.element_factor(twin.dipole_length) * complex(h @ currents)
    return Design(gain_db(field, np.vdot(currents, matrix @ currents).real), points, currents)


def planar_array(count: int, wavelength: float) -> Real:
    """(count, 2): a half-wave grid as near to square as can be, filled by rows from the origin."""
    rows, columns = np.divmod(np.arange(count), math.isqrt(count - 1) + 1)
    return np.asarray(np.stack([columns, rows], axis=1) * wavelength / 2)


def fixed_layout(couplers: int, wavelength: float) -> Real:
    """(N, 2): on the x axis at +0.4, -0.4, +0.8, ... wavelengths."""
    n = np.arange(couplers)
    x = (n // 2 + 1) * (-1.0) ** n * FIXED_PITCH * wavelength
    return np.stack([x, np.zeros(couplers)], axis=1)


def espar_closed_form(twin: Twin, channel: Channel, positions: Real, loads: Complex) -> Design:
    """Reactances that would be best if couplers did not couple with each other.

    After Deshpande et al., arXiv:2502.17864. The loads keep their resistance, and the result is
    scored with all coupling.
    """
    h = channel.response(with_origin(positions), twin.wavelength)
    own = twin.self_impedance
    total = own.real + loads.real
    relayed = h[1:] * twin.impedance(positions)[1:, 0]
    phases = np.angle(relayed) - np.angle(h[0] - (relayed / (2 * total)).sum())
    with np.errstate(divide="ignore"):
        reactances = -own.imag - total / np.tan(phases / 2)
    return passive(twin, channel, positions, _loads(loads.real, reactances))


def espar_numerical(
    twin: Twin, channel: Channel, positions: Real, loads: Complex, seed: int = 0
) -> Design:
    """Reactances optimised on the full model, by exact coordinate ascent from many starts.

    The given loads and the closed form are among the starts, so it is never worse than they are.
    """
    z = twin.impedance(positions)
    h = channel.response(with_origin(positions), twin.wavelength)
    closed = espar_closed_form(twin, channel, positions, loads).loads
    assert closed is not None
    angles = np.random.default_rng(seed).uniform(-np.pi / 2, np.pi / 2, (ESPAR_STARTS, len(loads)))
    drawn = _loads(loads.real, z[0, 0].real * np.tan(angles) - z[0, 0].imag)
    trials = np.vstack([loads, closed, drawn])
    gains = np.zeros(len(trials))
    for sweep in range(ESPAR_SWEEPS):
        before = gains
        for n in range(len(loads)):
            reactances, gains = _best_reactance(z, h, trials, n)
            trials[:, n] = _loads(loads[n].real, reactances)
        # After a few sweeps, only the starts that are still close to the best hold up the end.
        leading = gains >= (0.9 * gains.max() if sweep >= 3 else 0)
        if (gains - before)[leading].max() <= 1e-6 * gains.max():
            break
    return passive(twin, channel, positions, trials[gains.argmax()])


def _loads(resistances: Real, reactances: Real) -> Complex:
    return np.asarray(resistances + 1j * np.clip(reactances, -OPEN_CIRCUIT, OPEN_CIRCUIT))


def _best_reactance(z: Complex, h: Complex, loads: Complex, n: int) -> tuple[Real, Real]:
    """For each row of loads (S, N): coupler n's best reactance, and |hᵀi|² / power with it.

    As that reactance runs over all values, the currents run round a circle, centre + u·arm with
    |u| = 1. The gain is then (a + Re bu) / (c + Re du), whose maximum solves a quadratic.
    """
    port = n + 1
    rest = np.delete(np.arange(1, len(z)), n)
    loaded = z[np.ix_(rest, rest)] + loads[:, rest - 1, None] * np.eye(len(rest))
    # Currents for 1 A into the feed with coupler n open, and for 1 A in coupler n alone.
    basis = np.zeros((len(loads), len(z), 2), dtype=complex)
    basis[:, 0, 0] = basis[:, port, 1] = 1
    basis[:, rest] = -np.linalg.solve(loaded, z[None, rest][..., [0, port]])
    voltage, inner = (z[port] @ basis).T
    total = inner.real + loads[:, n].real
    arm = basis[..., 1] * (-voltage / (2 * total))[:, None]
    centre = basis[..., 0] + arm
    field, swing = centre @ h, arm @ h
    a, b = np.abs(field) ** 2 + np.abs(swing) ** 2, 2 * field.conj() * swing
    c = (centre.conj() * (centre @ z.real) + arm.conj() * (arm @ z.real)).sum(axis=1).real
    d = 2 * (centre.conj() * (arm @ z.real)).sum(axis=1)
    square, linear, constant = c**2 - abs(d) ** 2, a * c - (b * d.conj()).real, a**2 - abs(b) ** 2
    gain = (linear + np.sqrt(np.maximum(linear**2 - square * constant, 0))) / square
    # The current is -voltage (1 + u) / 2R, and (1 + u) / 2R = 1 / (R - jR tan(∠u / 2)).
    return total * np.tan(np.angle(b - gain * d) / 2) - inner.imag, gain
