"""What a calibration has to find: error boxes, switch terms and a switch's arms.

They are stated as a circuit, with none of the error terms that the correction uses.
"""

import numpy as np

from fca_hw.arrays import Complex, Real


def behind(s: Complex, two_ports: Complex) -> Complex:
    """S (P, n, n) seen through a two-port (P, n, 2, 2) on each port, whose port 1 faces us."""
    eye = np.eye(s.shape[-1])
    e11, e12, e21, e22 = (two_ports[..., i, j, None] * eye for i in (0, 1) for j in (0, 1))
    return np.asarray(e11 + e12 @ s @ np.linalg.solve(eye - e22 @ s, e21))


def ended(s: Complex, loads: Complex) -> Complex:
    """The waves (P, n, n) out of S if what leaves each port comes back from `loads` (P, n)."""
    return np.asarray(
        np.linalg.solve(np.eye(s.shape[-1]) - s * loads[:, None, :], s), dtype=complex
    )


class TestSet:
    """Random, but the same for one seed. Each part has its own loss, phase and delay."""

    __test__ = False  # for pytest: the name is the analysers' own

    def __init__(self, seed: int) -> None:
        self._seed = seed

    def raw(self, frequencies: Real, s: Complex) -> Complex:
        """What the receivers show (P, m, m) of S at the analyser's ports."""
        ports = range(s.shape[-1])
        seen = behind(s, np.stack([self._box(frequencies, 0, port) for port in ports], axis=1))
        idle = np.stack([self._part(frequencies, 0.05, 0.2, 1, port) for port in ports], axis=1)
        # Every port but the driven one ends in the source switch, which is no perfect match.
        columns = [ended(seen, idle * (np.array(ports) != j))[:, :, j] for j in ports]
        return np.stack(columns, axis=-1)

    def arms(self, frequencies: Real, pair: tuple[int, int]) -> Complex:
        """(P, 2, 2, 2): from each of the analyser's two ports to those of the antenna."""
        arms = np.stack([self._box(frequencies, 2 + k, port) for k, port in enumerate(pair)], 1)
        arms[..., 0, 1] = arms[..., 1, 0]
        return arms

    def idle_errors(self, frequencies: Real, ports: int) -> Complex:
        """(P, n): how far the reflection of each idle port's load is from what is stated."""
        return np.stack([self._part(frequencies, 0.03, 0.1, 4, n) for n in range(ports)], axis=1)

    def _box(self, frequencies: Real, *key: int) -> Complex:
        sizes = [(0.03, 0.15), (0.65, 0.85), (0.65, 0.85), (0.03, 0.15)]
        parts = [self._part(frequencies, *size, *key, k + 1) for k, size in enumerate(sizes)]
        return np.stack(parts, axis=1).reshape(-1, 2, 2)

    def _part(self, frequencies: Real, least: float, most: float, *key: int) -> Complex:
        rng = np.random.default_rng([self._seed, *key])
        size, turns, delay = rng.uniform([least, 0, 0.2e-9], [most, 1, 3e-9])
        return np.asarray(size * np.exp(2j * np.pi * (turns - frequencies * delay)))
