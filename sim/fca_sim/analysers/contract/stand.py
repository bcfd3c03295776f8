"""An emulator with a hidden network on its ports, and a bench's way of using it."""

import threading
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from fca_hw.arrays import Complex, Real
from fca_hw.drivers.vna.base import Grid
from fca_hw.drivers.vna.chain import Acquisition, MeasurementChain
from fca_hw.errors import BenchFault
from fca_sim.analysers.fronts import FRONTS, Front
from fca_sim.analysers.sweeper import Hardware
from fca_sim.clock import Clock
from fca_sim.faults import Faults
from fca_sim.server import Device, Server

T = TypeVar("T")
TOLERANCE = 3e-5  # of an S-parameter: above the noise and six digits of text

_NOISE = 3e-6
_TRIES = 20  # more than the bench's, since a busy computer adds timeouts of its own


class Stand:
    def __init__(
        self,
        emulator: Callable[[Hardware], Device],
        ports: int,
        grid: Grid,
        serial: bool,
        front: str | None = None,
    ) -> None:
        self.clock, self.faults = Clock(1000), Faults()
        self.looked = threading.Event()  # set whenever the emulator looks at the network
        self.troubles: list[BenchFault] = []
        self._ports, self._centre = ports, (grid.start + grid.stop) / 2
        self._random = np.random.default_rng(0)
        self.change()
        self.emulator = emulator(Hardware(self._noisy, ports, grid, self.clock, self.faults))
        self.server: Server | Front
        if front:
            self.server = FRONTS[front](self.emulator, self.faults)
            self.resource = self.server.resource
        else:
            self.server = Server(self.emulator, self.faults, serial=serial)
            self.resource = self.server.url if serial else self.server.resource

    def change(self, reciprocal: bool = True) -> None:
        """Put another passive network on the ports, as moving the couplers would."""
        s = self._random.normal(size=(self._ports, self._ports, 2)) @ np.array([1, 1j])
        s = s + s.T if reciprocal else s
        self._s = 0.8 * s / np.linalg.norm(s, 2)

    def drop_errors(self) -> None:
        """Give an emulator that never corrects perfect receivers, so that it shows the truth."""
        self.emulator.sweeper.corrected = True  # type: ignore[attr-defined]

    def truth(self, frequencies: Real) -> Complex:
        turn = np.exp(-20j * (frequencies / self._centre - 1))
        return np.asarray(turn[:, None, None] * self._s)

    def insist(self, chain: MeasurementChain, step: Callable[[], T]) -> T:
        """Go on over transient faults, which must say what happened and what to do."""
        for _ in range(_TRIES):
            try:
                return step()
            except BenchFault as fault:
                assert fault.transient and fault.cause and fault.remedy, fault
                self.troubles.append(fault)
                chain.close()
        raise AssertionError(f"It never recovered: {self.troubles[-1]}")

    def measure(self, chain: MeasurementChain) -> Acquisition:
        return self.insist(chain, chain.measure)

    def error(self, taken: Acquisition, one_path: bool) -> float:
        s = taken.sweep.s
        difference = s - self.truth(taken.sweep.frequencies)[:, : s.shape[1], : s.shape[1]]
        return float(np.abs(difference[:, :, 0] if one_path else difference).max())

    def _noisy(self, frequencies: Real) -> Complex:
        s = self.truth(frequencies)
        self.looked.set()
        return np.asarray(s + self._random.uniform(-_NOISE, _NOISE, s.shape))
