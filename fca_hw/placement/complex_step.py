"""The complex-step gradient, Eq. (37): a cross-check that shares no circuit with the rest."""

from functools import cache

import numpy as np

from fca_hw.arrays import Complex, Real
from fca_hw.errors import InputError
from fca_hw.placement.problem import Problem
from fca_hw.rf.network import REFERENCE_OHM
from fca_hw.twin import dipole
from fca_hw.twin.channel import DB_PER_LOG, Channel
from fca_hw.twin.model import Twin, proximity_shape

_STEP = 1e-30  # wavelengths; nothing is subtracted, so it can be this small


def complex_step(problem: Problem, positions: Real, coupler: int) -> Real:
    """The gradient (2,) in dB per metre by one coupler's position, as Im f(p + jh) / h.

    The step needs an imaginary unit of its own, so the circuit is written in real and imaginary
    parts, with no conjugate or modulus left.
    """
    if not problem.classical:
        raise InputError("The complex step knows only gain and realised gain, on XY stages.")
    twin, scenario = problem.band[problem.terms_db(positions).argmin()]
    gradient = np.empty(2)
    for axis in range(2):
        points = twin.points(positions).astype(complex) / twin.wavelength
        points[coupler + 1, axis] += 1j * _STEP
        value = _split_objective(problem, twin, scenario.users[0], points)
        gradient[axis] = value.imag / value.real / _STEP if value.real else 0.0
    return np.asarray(gradient * DB_PER_LOG / twin.wavelength)


def _block(real: Real | Complex, imaginary: Real | Complex) -> Complex:
    """The real matrix that acts on [Re v, Im v] as real + j·imaginary acts on v."""
    return np.block([[real, -imaginary], [imaginary, real]]).astype(complex)


@cache
def _quadrature(nodes: int) -> tuple[Real, Real]:
    points, weights = np.polynomial.legendre.leggauss(nodes)
    return (points + 1) / 2, weights / (points + 1)


def _sine_and_cosine_integrals(x: Complex) -> tuple[Complex, Complex]:
    """Si and Ci by quadrature: SciPy's complex routine loses a tiny imaginary part to rounding."""
    points, weights = _quadrature(16 * (int(x.real.max()) // 32 + 2))
    angles = x[..., None] * points
    cosine = np.euler_gamma + np.log(x) + (np.cos(angles) - 1) @ weights
    return np.asarray(np.sin(angles) @ weights, dtype=complex), cosine


def _split_objective(problem: Problem, twin: Twin, channel: Channel, points: Complex) -> complex:
    """A multiple of the objective as a power ratio, for points (N+1, 2) in wavelengths."""
    ports = len(points)
    rows, columns = np.triu_indices(ports, 1)
    spacing = np.sqrt(((points[rows] - points[columns]) ** 2).sum(axis=1))
    weights, paths, _ = map(
        np.array, zip(*dipole.mutual_terms(spacing, twin.dipole_length), strict=True)
    )
    weights = weights * twin.image_factor
    si, ci = _sine_and_cosine_integrals(dipole.K * paths.T.astype(complex))
    own = twin.self_impedance + (twin.loss + 1j * twin.reactance) / twin.scale**2
    near = (twin.proximity[rows] + twin.proximity[columns]) * proximity_shape(spacing**2)
    parts = []
    for diagonal, mutual in (
        (own.real, ci @ weights.real + si @ weights.imag),
        (own.imag, ci @ weights.imag - si @ weights.real + near),
    ):
        part = np.diag(diagonal).astype(complex)
        part[rows, columns] = part[columns, rows] = mutual
        parts.append(part * np.outer(twin.scale, twin.scale))
    core = _block(*parts)

    # The unknowns are the currents into the core; one volt drives the feed.
    to_ports = (
        np.eye(2 * ports) + _block(np.zeros((ports, ports)), np.diag(twin.susceptance)) @ core
    )
    loads = np.diag(np.concatenate([[0], problem.loads]))
    inner = np.linalg.solve(core + _block(loads.real, loads.imag) @ to_ports, np.eye(2 * ports)[0])
    currents = to_ports @ inner
    power = currents @ core @ inner

    azimuths, gains = channel.azimuths, channel.gains
    phases = dipole.K * points @ np.stack([np.cos(azimuths), np.sin(azimuths)])
    cos, sin = np.cos(phases), np.sin(phases)
    h_real, h_imaginary = cos @ gains.real - sin @ gains.imag, cos @ gains.imag + sin @ gains.real
    field = _block(h_real * twin.scale, h_imaginary * twin.scale) @ inner
    if problem.objective == "realised_gain":
        conductance, susceptance = REFERENCE_OHM * currents[[0, ports]]
        power = (1 + conductance) ** 2 + susceptance**2
    return complex(field @ field / power)
