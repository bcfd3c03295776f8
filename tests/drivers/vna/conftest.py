import contextlib
import functools

import pytest

from fca_hw.config import parse_config
from fca_hw.drivers.vna.base import Grid
from fca_hw.drivers.vna.chain import MeasurementChain
from fca_sim.analysers.contract.stand import Stand
from fca_sim.analysers.rig import SERIAL_DIALECTS, emulator_class


@pytest.fixture
def held():
    with contextlib.ExitStack() as stack:
        yield stack


@pytest.fixture
def serve(held):
    """Starts an emulator, calibrated around 2.4 GHz, with a hidden network on its ports."""

    def start(dialect="pna", ports=4, grid=None, front=None, **options):
        grid = grid or Grid(2.376e9, 2.424e9, 5)
        emulator = functools.partial(emulator_class(dialect), **options)
        stand = Stand(emulator, ports, grid, dialect in SERIAL_DIALECTS, front)
        held.enter_context(stand.server)
        held.callback(lambda: stand.server.error and pytest.fail(repr(stand.server.error)))
        return stand

    return start


@pytest.fixture
def chain_to(held):
    def make(stand, couplers=3, frequency="2.4 GHz", **keys):
        vna = {"resource": stand.resource, "timeout": "30 s", "visa_library": "@py"} | keys
        config = parse_config({"frequency": frequency, "couplers": {"count": couplers}, "vna": vna})
        chain = MeasurementChain(config.vna, config.frequency, config.wiring.ports(couplers))
        return held.enter_context(contextlib.closing(chain))

    return make
