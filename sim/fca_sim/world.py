"""The truth of the simulated bench: where the couplers really are, and what the antenna does."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fca_hw.arrays import Complex, Real
from fca_hw.config import Config
from fca_sim.carriage import Carriage
from fca_sim.clock import Clock
from fca_sim.collisions import Collision, Detector, Track
from fca_sim.faults import Faults
from fca_sim.layout import Rail
from fca_sim.physics import make_antenna

_PARKING_ERROR = 0.2  # of the minimum spacing: how far from home a coupler stands at power-up


@dataclass(frozen=True, eq=False)
class Exposure:
    """How things stood when the analyser looked."""

    time: float  # simulated seconds
    positions: Real  # (N, 2) m, true
    settled: bool  # no stage was moving or ringing


class World:
    """All that follows from `simulation.seed`. Nothing in `fca_hw` but the display reads it.

    Positions are (N, 2) in metres. Safe to use from any thread.
    """

    def __init__(
        self,
        config: Config,
        rails: Sequence[tuple[Rail, Rail]],
        clock: Clock,
        faults: Sequence[tuple[Faults, Faults]],
    ) -> None:
        """`rails` and `faults` are those of each coupler's x and y axis."""
        self.clock = clock
        self._simulation = simulation = config.simulation
        # A stream each, so that changing one imperfection leaves the others as they were.
        wires, mounting, parking, self._noise = np.random.default_rng(simulation.seed).spawn(4)
        self.antenna = make_antenna(config, wires)
        largest = 0.4 * config.uncertainty if simulation.offset is None else simulation.offset
        self.offsets: Real = largest * mounting.uniform(-1, 1, (len(rails), 2))
        self._switches = np.array([[rail.switch for rail in pair] for pair in rails]) + self.offsets
        self._directions = np.array([[rail.direction for rail in pair] for pair in rails])
        self._slack = _PARKING_ERROR * config.couplers.min_spacing
        self._parking = [
            [rail.mechanics.pull_off + self._slack * parking.uniform(0.1, 0.5) for rail in pair]
            for pair in rails
        ]
        self.carriages = [
            [
                Carriage(rail.mechanics, clock, own, start)
                for rail, own, start in zip(*each, strict=True)
            ]
            for each in zip(rails, faults, self._parking, strict=True)
        ]
        self.last_exposure: Exposure | None = None
        self._detector = Detector(config.couplers.clearance, config.constraints().keep_out)
        self._lock = threading.RLock()
        for pair in self.carriages:
            for carriage in pair:
                carriage.on_long_history = self._watch

    def true_positions(self) -> Real:
        along = np.array([[carriage.position for carriage in pair] for pair in self.carriages])
        return np.asarray(self._switches + self._directions * along)

    def gain_db(self) -> float:
        """The true gain where the couplers stand now, over a lone half-wave dipole."""
        with self._lock:
            return self.antenna.gain_db(self.true_positions())

    def network(self, frequencies: Real) -> Complex:
        """S (P, n, n) as an analyser would measure it now, noise included."""
        with self._lock:
            settled = all(carriage.settled for pair in self.carriages for carriage in pair)
            self.last_exposure = seen = Exposure(self.clock.now(), self.true_positions(), settled)
            s = self.antenna.s_parameters(seen.positions, frequencies)
            simulation = self._simulation
            return self.antenna.add_noise(s, self._noise, simulation.noise, simulation.receiver_snr)

    @property
    def collisions(self) -> tuple[Collision, ...]:
        """Each time so far that a true position came closer to anything than the clearance."""
        with self._lock:
            self._watch()
            return tuple(self._detector.collisions)

    @property
    def closest_approach(self) -> float:
        """The least distance so far from a coupler to anything, in metres."""
        with self._lock:
            self._watch()
            return self._detector.closest

    @property
    def parked(self) -> bool:
        """Every coupler stands so near its home that homing is safe in any order."""
        return all(
            abs(carriage.position - carriage.mechanics.pull_off) <= self._slack
            for pair in self.carriages
            for carriage in pair
        )

    def park(self) -> None:
        """Carry the couplers back to their homes by hand, unknown to the controllers."""
        with self._lock:
            self._watch()
            for pair, places in zip(self.carriages, self._parking, strict=True):
                for carriage, place in zip(pair, places, strict=True):
                    carriage.place(place)

    def _watch(self) -> None:
        with self._lock:
            now = self.clock.now()
            tracks = []
            for n, pair in enumerate(self.carriages):
                paths = [np.array(carriage.take_path(now)).T for carriage in pair]
                times = np.union1d(paths[0][0], paths[1][0])
                along = np.stack([np.interp(times, *path) for path in paths], axis=1)
                tracks.append(Track(times, self._switches[n] + self._directions[n] * along))
            self._detector.watch(tracks)
