"""What lies between the antenna and the analyser: feeds, a switch matrix, and the port map."""

import numpy as np

from fca_hw.arrays import Complex, Real
from fca_hw.config.vna import Vna
from fca_hw.drivers.vna.fixtures import Fixtures
from fca_sim.analysers.sweeper import Network, uncorrected

_LEAKAGE = 1e-6  # between ports that nothing joins


def behind(s: Complex, two_ports: Complex) -> Complex:
    """S (P, n, n) seen through a two-port (P, n, 2, 2) on each port, whose port 1 faces us."""
    eye = np.eye(s.shape[-1])
    e11, e12, e21, e22 = (two_ports[..., i, j, None] * eye for i in (0, 1) for j in (0, 1))
    return np.asarray(e11 + e12 @ s @ np.linalg.solve(eye - e22 @ s, e21))


class Cabling:
    """Builds in just what the table [vna] says is to be taken out."""

    def __init__(self, vna: Vna, antenna: Network, antenna_ports: int, analyser_ports: int) -> None:
        self.joined: tuple[int, int] | None = None  # antenna ports, as the switch stands
        self.calibrated_for: tuple[int, int] | None = None  # the path that was last recalled
        self._antenna, self._size = antenna, analyser_ports
        self._switch = vna.switch
        self._fixtures = Fixtures(vna, antenna_ports)
        self._sockets = np.array(vna.analyser_ports(antenna_ports)) - 1

    def network(self, frequencies: Real) -> Complex:
        """S (P, m, m) at the analyser's m ports. Those that are not in use are open."""
        s, fixtures = self._antenna(frequencies), self._fixtures
        if fixtures.delays.any():
            turn = np.exp(-2j * np.pi * frequencies[:, None] * fixtures.delays)
            s = s * turn[:, :, None] * turn[:, None, :]
        if (feeds := fixtures.feeds(frequencies)) is not None:
            s = behind(s, feeds)
        seen = np.full((len(frequencies), self._size, self._size), _LEAKAGE, dtype=complex)
        seen += (1 - 1e-3) * np.eye(self._size)
        if self._switch:
            if self.joined is None:
                return seen
            s = self._switched(s, frequencies, self.joined)
        fits = np.flatnonzero(self._sockets < self._size)
        sockets = self._sockets[fits]
        seen[:, sockets[:, None], sockets] = s[:, fits[:, None], fits]
        return seen

    def _switched(self, s: Complex, frequencies: Real, pair: tuple[int, int]) -> Complex:
        assert self._switch
        used = np.array(pair) - 1
        loads = self._fixtures.idle_loads(frequencies).copy()
        loads[:, used] = 0
        # Waves that leave by an idle port come back from its load.
        ended = np.linalg.solve(np.eye(s.shape[-1]) - s * loads[:, None, :], s)
        s = np.asarray(ended[:, used[:, None], used], dtype=complex)
        if (arms := self._fixtures.arms(pair, frequencies)) is not None:
            s = behind(s, arms)
        if self._fixtures.routes[pair].recall and self.calibrated_for != pair:
            s = uncorrected(s)
        return s
