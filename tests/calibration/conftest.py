import contextlib

import numpy as np
import pytest

from fca_hw.config import parse_config
from fca_hw.control.calibrating import Calibrator
from fca_hw.drivers.vna.chain import MeasurementChain
from fca_sim.analysers.rig import AnalyserRig
from fca_sim.clock import Clock
from fca_sim.faults import Faults

SPEED = 1e5


class Lab:
    """An uncalibrated emulator, with a known network in place of the antenna."""

    def __init__(self, held, folder, tables):
        self.held = held
        self.config = config = parse_config(tables, folder)
        self.ports = ports = config.wiring.ports(config.couplers.count)
        rng = np.random.default_rng(config.simulation.seed)
        s = rng.normal(size=(ports, ports, 2)) @ [1, 1j]
        self.s = 0.8 * (s + s.T) / np.linalg.norm(s + s.T, 2)
        self.faults = Faults()
        self.rig = held.enter_context(AnalyserRig(config, self.network, Clock(SPEED), self.faults))
        self.connect = self.rig.cabling.connect

    def network(self, frequencies):
        return self.s * np.exp(-2j * np.pi * frequencies * 0.3e-9)[:, None, None]

    def calibrator(self, **options):
        return Calibrator(self.config, vna=self.rig.vna, time_scale=SPEED, **options)

    def calibrate(self, mistakes=(), **options):
        """Go through every step. `mistakes` says what is connected in place of some."""
        with self.calibrator(**options) as self.last:
            while step := self.last.next_step:
                self.connect(dict(mistakes).get(step.name, step.name))
                self.last.measure(step)
            return self.last.finish()

    def chain(self, frequency=None, ports=None, **changes):
        vna, frequency = self.rig.vna.model_copy(update=changes), frequency or self.config.frequency
        chain = MeasurementChain(vna, frequency, ports or self.ports, lambda _: None, SPEED)
        return self.held.enter_context(contextlib.closing(chain))


@pytest.fixture
def lab(tmp_path):
    def make(couplers=1, vna=(), kit=(), frequency="2.4 GHz", **simulation):
        tables = {
            "frequency": frequency,
            "couplers": {"count": couplers},
            "vna": {"calibration": "cal.json", "timeout": "30 s", **dict(vna)},
            "kit": dict(kit),
            "simulation": simulation,
        }
        return Lab(held, tmp_path, tables)

    with contextlib.ExitStack() as held:
        yield make
