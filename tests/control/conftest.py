import contextlib

import pytest

import fca_hw
from fca_sim.bench import SimulatedBench


@pytest.fixture
def simulate():
    """Starts a simulated bench with these keys changed, and fails the test if couplers collide."""
    with contextlib.ExitStack() as stack:
        started = []

        def start(values=()):
            quick = {"simulation.speed": 1000, "search.effort": 0.2}
            config = fca_hw.with_values(fca_hw.load_config(), quick | dict(values))
            started.append(stack.enter_context(SimulatedBench(config)))
            return started[-1]

        yield start
        assert [each.world.collisions for each in started] == [()] * len(started)
