"""The gradient of the objective by the positions: analytic, and by a complex step."""

from functools import cache

import numpy as np

from fca_hw.arrays import Complex, Real
from fca_hw.geometry import distances
from fca_hw.placement.problem import Problem
from fca_hw.placement.reduced import Reduced
from fca_hw.twin import dipole
from fca_hw.twin.channel import DB_PER_LOG, steering
from fca_hw.twin.circuit import REFERENCE_OHM
from fca_hw.twin.model import Twin

_STEP = 1e-30  # wavelengths; nothing is subtracted, so it can be this small


def _deciding_twin(problem: Problem, positions: Real) -> Twin:
    """The twin at the frequency where the objective is worst."""
    return problem.band[problem.terms_db(positions).argmin()][0]


def analytic(problem: Problem, positions: Real, coupler: int) -> Real:
    """The gradient (2,) in dB per metre by one coupler's position, from one adjoint solve."""
    twin, channel, n = _deciding_twin(problem, positions), problem.channel, coupler + 1
    circuit = Reduced.of(twin, problem.loads)
    points = twin.points(positions)
    spacing = distances(points)
    matrix = circuit.matrix(twin, spacing)
    feed = np.eye(len(points))[0]
    currents = np.linalg.solve(matrix, feed)
    waves = steering(points, channel.azimuths, twin.wavelength) * channel.gains
    field = waves.sum(axis=1) @ currents
    if field == 0:
        return np.zeros(2)
    power = currents[0].real - circuit.dissipation @ np.abs(currents) ** 2

    # d ln(objective) = Re(sensitivity · d currents), besides the change of the channel itself.
    sensitivity = 2 * waves.sum(axis=1) / field
    sensitivity -= (feed - 2 * circuit.dissipation * currents.conj()) / power
    if problem.objective == "realised_gain":
        fixed, factor = circuit.source
        sensitivity[0] += 1 / currents[0].real - 2 * factor / (fixed + factor * currents[0])
    adjoint = np.linalg.solve(matrix, sensitivity)

    others = np.arange(len(points)) != n
    slopes = twin.mutual_slope(spacing[n, others]) / spacing[n, others]
    pull = (slopes * (adjoint[n] * currents + adjoint * currents[n])[others]).real
    directions = np.stack([np.cos(channel.azimuths), np.sin(channel.azimuths)])
    channel_slope = 2j * np.pi / twin.wavelength * (directions @ waves[n])
    gradient = (2 * channel_slope * currents[n] / field).real - pull @ (points[n] - points[others])
    return np.asarray(DB_PER_LOG * gradient)


def complex_step(problem: Problem, positions: Real, coupler: int) -> Real:
    """The same gradient as Im f(p + jh) / h. It shares no derivative with `analytic`.

    The step needs an imaginary unit of its own, so the circuit is written in real and imaginary
    parts, with no conjugate or modulus left.
    """
    twin = _deciding_twin(problem, positions)
    gradient = np.empty(2)
    for axis in range(2):
        points = twin.points(positions).astype(complex) / twin.wavelength
        points[coupler + 1, axis] += 1j * _STEP
        value = _split_objective(problem, twin, points)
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


def _split_objective(problem: Problem, twin: Twin, points: Complex) -> complex:
    """A multiple of the objective as a power ratio, for points (N+1, 2) in wavelengths."""
    ports = len(points)
    rows, columns = np.triu_indices(ports, 1)
    spacing = np.sqrt(((points[rows] - points[columns]) ** 2).sum(axis=1))
    weights, paths, _ = dipole.mutual_terms(spacing, twin.dipole_length)
    weights = weights * twin.image_factor
    si, ci = _sine_and_cosine_integrals(dipole.K * paths.astype(complex))
    own = twin.self_impedance + (twin.loss + 1j * twin.reactance) / twin.scale**2
    parts = []
    for diagonal, mutual in (
        (own.real, ci @ weights.real + si @ weights.imag),
        (own.imag, ci @ weights.imag - si @ weights.real),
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

    azimuths, gains = problem.channel.azimuths, problem.channel.gains
    phases = dipole.K * points @ np.stack([np.cos(azimuths), np.sin(azimuths)])
    cos, sin = np.cos(phases), np.sin(phases)
    h_real, h_imaginary = cos @ gains.real - sin @ gains.imag, cos @ gains.imag + sin @ gains.real
    field = _block(h_real * twin.scale, h_imaginary * twin.scale) @ inner
    value = field @ field / power
    if problem.objective == "realised_gain":
        conductance, susceptance = REFERENCE_OHM * currents[[0, ports]]
        value *= conductance / ((1 + conductance) ** 2 + susceptance**2)
    return complex(value)
