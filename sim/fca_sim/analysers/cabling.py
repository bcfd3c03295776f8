"""What lies between the antenna and the analyser: feeds, a switch matrix, and the port map."""

import numpy as np

from fca_hw.arrays import Complex, Real
from fca_hw.config import Config
from fca_hw.config.vna import Vna
from fca_hw.drivers.vna.fixtures import Fixtures
from fca_sim.analysers.standards import Connection
from fca_sim.analysers.sweeper import Network, uncorrected
from fca_sim.analysers.test_set import TestSet, behind, ended

_LEAKAGE = 1e-6  # between ports that nothing joins


class Cabling:
    """Builds in what the table [vna] says is to be taken out.

    If the simulated analyser is not calibrated, a switch also has arms and idle loads that only a
    calibration can find.
    """

    def __init__(self, config: Config, vna: Vna, antenna: Network, analyser_ports: int) -> None:
        self.joined: tuple[int, int] | None = None  # antenna ports, as the switch stands
        self.calibrated_for: tuple[int, int] | None = None  # the path that was last recalled
        self.connection = Connection()
        self._kit, self._simulation = config.kit, config.simulation
        stated = self._simulation.calibrated
        self.calibrated = vna.calibration is None if stated is None else stated
        self.test_set = TestSet(self._simulation.seed)
        self._antenna, self._size = antenna, analyser_ports
        self._switch = vna.switch
        self._by_hand = bool(vna.switch and vna.switch.kind == "manual")
        self._ports = config.wiring.ports(config.couplers.count)
        self._fixtures = Fixtures(vna, self._ports)
        self._sockets = np.array(vna.analyser_ports(self._ports)) - 1
        self._rng = np.random.default_rng([self._simulation.seed, 5])
        self._drifted = 0.0  # rad

    def connect(self, what: str) -> None:
        """Do as an operator would: "short 2", "thru 1 3", "loose load 1", "bare" or "antenna"."""
        self.connection = Connection.parse(what, 2 if self._by_hand else self._ports)

    def network(self, frequencies: Real) -> Complex:
        """S (P, m, m) at the analyser's m ports. Those that are not in use are open."""
        on_antenna = self.connection.standard in ("antenna", "reversed")
        s = self._behind_feeds(frequencies) if on_antenna else self._standard(frequencies)
        seen = np.full((len(frequencies), self._size, self._size), _LEAKAGE, dtype=complex)
        seen += (1 - 1e-3) * np.eye(self._size)
        if self._switch and (on_antenna or not self._by_hand):
            if self.joined is None:
                return seen
            s = self._switched(s, frequencies, self.joined)
        if drift := self._simulation.drift:
            s = s * np.exp(-1j * self._drifted)
            self._drifted += drift
        fits = np.flatnonzero(self._sockets < self._size)
        sockets = self._sockets[fits]
        seen[:, sockets[:, None], sockets] = s[:, fits[:, None], fits]
        return seen

    def _behind_feeds(self, frequencies: Real) -> Complex:
        s, fixtures = self._antenna(frequencies), self._fixtures
        if fixtures.delays.any():
            turn = np.exp(-2j * np.pi * frequencies[:, None] * fixtures.delays)
            s = s * turn[:, :, None] * turn[:, None, :]
        if (feeds := fixtures.feeds(frequencies)) is not None:
            s = behind(s, feeds)
        return s[:, ::-1, ::-1] if self.connection.standard == "reversed" else s

    def _standard(self, frequencies: Real) -> Complex:
        ports = 2 if self._by_hand else self._ports
        s = self.connection.network(self._kit, frequencies, ports, self._rng)
        noise = self._rng.normal(0, self._simulation.noise, (*s.shape, 2))
        return np.asarray(s + noise @ np.array([1, 1j]))

    def _switched(self, s: Complex, frequencies: Real, pair: tuple[int, int]) -> Complex:
        used, hidden = np.array(pair) - 1, not (self.calibrated or self._by_hand)
        loads = self._fixtures.idle_loads(frequencies).copy()
        if hidden:
            loads = loads + self.test_set.idle_errors(frequencies, self._ports)
        loads[:, used] = 0
        s = ended(s, loads)[:, used[:, None], used]
        if (arms := self._fixtures.arms(pair, frequencies)) is not None:
            s = behind(s, arms)
        if hidden:
            s = behind(s, self.test_set.arms(frequencies, pair))
        if self._fixtures.routes[pair].recall and self.calibrated_for != pair:
            s = uncorrected(s)
        return s
