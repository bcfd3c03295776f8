"""Moving the reference plane, and an n-port from measurements of two ports at a time."""

from collections.abc import Mapping

import numpy as np

from fca_hw.arrays import Complex, Real
from fca_hw.rf.sweep import Sweep


def remove_delays(s: Complex, frequencies: Real, delays: Real) -> Complex:
    """S (P, n, n) without a matched line on each port, of one-way `delays` (n,) in seconds."""
    turn = np.exp(2j * np.pi * frequencies[:, None] * delays)
    return np.asarray(s * turn[:, :, None] * turn[:, None, :])


def remove_two_ports(s: Complex, two_ports: Complex) -> Complex:
    """S (P, n, n) without a two-port (P, n, 2, 2) on each port, whose port 1 faces the analyser.

    With diagonal matrices of their entries, X = E12⁻¹ (S - E11) E21⁻¹ and the result is
    (I + X E22)⁻¹ X.
    """
    eye = np.eye(s.shape[-1])
    e11, e12, e21, e22 = (two_ports[..., i, j] for i in (0, 1) for j in (0, 1))
    x = (s - e11[:, :, None] * eye) / (e12[:, :, None] * e21[:, None, :])
    return solve(eye + x * e22[:, None, :], x)


def renormalise(s: Complex, references: Real) -> Complex:
    """S (P, n, n) against 50 Ω, from S against the real `references` (n,) in ohms."""
    step = (references - 50) / (references + 50)
    through = np.sqrt(1 - step**2)
    junctions = np.array([[-step, through], [through, step]], dtype=complex).transpose(2, 0, 1)
    return remove_two_ports(s, np.broadcast_to(junctions, (len(s), *junctions.shape)))


def assemble(pairs: Mapping[tuple[int, int], Complex], loads: Complex) -> tuple[Complex, Real]:
    """S (P, n, n) from the two-port (P, 2, 2) of every pair of ports, numbered from 1.

    `loads` (P, n) are the reflections that end each port while it is idle. Referred to those
    loads, each pair is a block of one matrix (Tippet and Speciale, IEEE Trans. MTT 30(5), 1982).
    Each reflection is thus found n - 1 times. Also gives their greatest distance (P,) from the
    mean, which is large if a load or a path is not as stated.
    """
    points, n = loads.shape
    whole = np.zeros((points, n, n), dtype=complex)
    reflections: list[list[Complex]] = [[] for _ in range(n)]
    for (a, b), measured in pairs.items():
        i, j = a - 1, b - 1
        block = solve(np.eye(2) - measured * loads[:, None, [i, j]], measured)
        whole[:, i, j], whole[:, j, i] = block[:, 0, 1], block[:, 1, 0]
        reflections[i].append(block[:, 0, 0])
        reflections[j].append(block[:, 1, 1])
    found = np.array(reflections)  # (n, n - 1, P)
    mean = found.mean(axis=1)
    whole[:, range(n), range(n)] = mean.T
    spread = np.abs(found - mean[:, None]).max(axis=(0, 1))
    return solve(np.eye(n) + whole * loads[:, None, :], whole), spread


def resample(sweep: Sweep, frequencies: Real) -> Complex:
    """S (P, n, n) at other frequencies; beyond the ends it stays as it is there.

    Transmission goes by magnitude and phase, since a chord across a cable's turn would add loss.
    """
    known, n = sweep.frequencies, sweep.s.shape[-1]
    s = np.empty((len(frequencies), n, n), dtype=complex)
    for i, j in np.ndindex(n, n):
        trace = sweep.s[:, i, j]
        if i == j:
            s[:, i, j] = np.interp(frequencies, known, trace)
        else:
            phase = np.interp(frequencies, known, np.unwrap(np.angle(trace)))
            s[:, i, j] = np.interp(frequencies, known, np.abs(trace)) * np.exp(1j * phase)
    return s


def largest_phase_step(sweep: Sweep, frequency: float) -> float:
    """Radians that S21 turns across the gap in which `frequency` lies; zero on a point."""
    known = sweep.frequencies
    after = int(np.searchsorted(known, frequency))
    on_a_point = np.abs(known - frequency).min() <= 1e-9 * frequency
    if sweep.s.shape[-1] < 2 or on_a_point or after in (0, len(known)):
        return 0.0
    return float(abs(np.angle(sweep.s[after, 1, 0] * sweep.s[after - 1, 1, 0].conjugate())))


def solve(matrix: Complex, right: Complex) -> Complex:
    """Where there is no solution, NaN stands in for the checks of a sweep to find."""
    try:
        return np.asarray(np.linalg.solve(matrix, right), dtype=complex)
    except np.linalg.LinAlgError:
        return np.full_like(right, np.nan)
