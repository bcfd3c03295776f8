"""The part of the contract that needs an emulator: known networks, and every fault."""

import contextlib
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import pytest

from fca_hw.config.vna import Vna
from fca_hw.drivers.vna.base import Analyser, Grid
from fca_hw.drivers.vna.chain import MeasurementChain
from fca_hw.errors import BenchFault, Interrupted
from fca_sim.analysers.contract.basics import AnalyserContract, read_table
from fca_sim.analysers.contract.stand import TOLERANCE, Stand
from fca_sim.analysers.sweeper import Hardware
from fca_sim.server import Device

Chains = Callable[..., MeasurementChain]

_SHORT = "0.25 s"  # a timeout that is meant to run out
_SERIAL_ONLY = ("link.junk", "link.lost_characters", "link.lost_command")
_AT_CONNECTION = ["link.junk", "link.silent", "link.second_client", "vna.left_state"]
_ON_THE_LINK = ["link.lost_characters", "link.dropped", "link.lost_command", "link.unplug"]
_DELAYS = {"link.late": 0.4, "link.blocked_write": 0.4, "vna.slow_sweep": 0.4}
_IN_A_SWEEP = ["vna.stale_sweep", "vna.block_cut", "vna.block_no_lf"]
_NONSENSE = ["vna.zeros", "vna.nan", "vna.absurd"]
_CASES = {"early": _AT_CONNECTION, "later": [*_ON_THE_LINK, *_DELAYS, *_IN_A_SWEEP, *_NONSENSE]}


class EmulatedAnalyserContract(AnalyserContract):
    """Set `emulator` too, and whichever of the other attributes differ."""

    emulator: Callable[[Hardware], Device]
    ports = 4
    serial = False  # it is reached through pyserial, on a line that can lose characters
    one_path = False  # it drives port 1 only
    binary = True  # it sends binary blocks
    front: str | None = None  # "vxi11" or "hislip" in place of a raw socket
    raw_only = False  # it never corrects what it sends

    @pytest.fixture
    def stand(self) -> Iterator[Stand]:
        stand = Stand(type(self).emulator, self.ports, self.grid, self.serial, self.front)
        if self.raw_only:
            stand.drop_errors()
        with stand.server:
            yield stand
        assert stand.server.error is None

    @pytest.fixture
    def settings(self, stand: Stand) -> Vna:
        return self._settings(stand)

    @pytest.fixture
    def chains(self, stand: Stand) -> Iterator[Chains]:
        """Makes a chain with these keys of [vna] changed."""
        with contextlib.ExitStack() as stack:

            def make(**keys: Any) -> MeasurementChain:
                chain = MeasurementChain(self._settings(stand, **keys), self.frequency, self.ports)
                return stack.enter_context(contextlib.closing(chain))

            yield make

    def test_rows_and_columns_are_not_swapped(self, stand: Stand, analyser: Analyser) -> None:
        stand.change(reciprocal=False)
        analyser.connect()
        everything = list(range(1, self.ports + 1))
        for ports in [everything, [1]] + ([] if self.one_path else [everything[-2:]]):
            frequencies = analyser.prepare(ports, self.grid).frequencies
            expected = stand.truth(frequencies)[:, *np.ix_(*[np.array(ports) - 1] * 2)]
            expected[:, :, 1:] *= not self.one_path
            assert analyser.sweep(threading.Event()).s == pytest.approx(expected, abs=TOLERANCE)

    def test_a_long_reply_is_read_whole(self, stand: Stand, analyser: Analyser) -> None:
        """A binary block of this length is sure to hold line feeds."""
        analyser.connect()
        setup = analyser.prepare([1], Grid(self.grid.start, self.grid.stop, 101))
        expected = stand.truth(setup.frequencies)[:, :1, :1]
        assert analyser.sweep(threading.Event()).s == pytest.approx(expected, abs=TOLERANCE)

    def test_an_average_holds_no_earlier_placement(self, stand: Stand, chains: Chains) -> None:
        chain = chains(averages=4)
        for _ in range(2):
            stand.change()
            assert stand.error(chain.measure(), self.one_path) < TOLERANCE

    def test_the_timeout_follows_from_the_sweep(self, stand: Stand, chains: Chains) -> None:
        chain = chains(timeout=_SHORT, if_bandwidth="100 Hz", averages=3)
        stand.insist(chain, chain.connect)
        stand.clock.speed = max(chain.sweep_time / 0.5, 1.0)  # longer than the timeout
        assert chain.sweep_time > 0.25
        assert stand.error(stand.measure(chain), self.one_path) < TOLERANCE

    def test_cancelling_overtakes_a_sweep(self, stand: Stand, chains: Chains) -> None:
        chain, cancel = chains(timeout="10 min"), threading.Event()
        chain.connect()
        stand.looked.clear()
        stand.faults.inject("vna.slow_sweep", duration=3600)
        with ThreadPoolExecutor(1) as pool:
            outcome = pool.submit(chain.measure, cancel)
            assert stand.looked.wait(60)
            cancel.set()
            assert isinstance(outcome.exception(60), Interrupted)
        stand.faults.clear()
        stand.change()
        assert stand.error(stand.measure(chain), self.one_path) < TOLERANCE

    def test_an_absent_analyser_is_a_fault(self, stand: Stand, chains: Chains) -> None:
        chain = chains(timeout=_SHORT)
        stand.server.unplug()
        with pytest.raises(BenchFault) as caught:
            chain.connect()
        assert stand.resource in caught.value.cause and caught.value.remedy

    def test_a_fault_on_connecting_is_overcome(
        self, stand: Stand, chains: Chains, early: str
    ) -> None:
        stand.faults.inject(early)
        chain = chains(timeout=_SHORT)
        stand.insist(chain, chain.connect)
        stand.change()
        taken = stand.measure(chain)
        assert stand.faults.fired[early] and taken.flags == ("correction_off",) * self.raw_only
        assert stand.error(taken, self.one_path) < TOLERANCE

    def test_a_fault_in_a_sweep_never_gives_wrong_data(
        self, stand: Stand, chains: Chains, later: str
    ) -> None:
        chain = chains(timeout=_SHORT)
        stand.measure(chain)
        stand.faults.inject(later, duration=_DELAYS.get(later, 0.001 if "link" in later else None))
        for _ in range(2):  # a late reply must not answer a later question either
            stand.change()
            assert stand.error(stand.measure(chain), self.one_path) < TOLERANCE
        assert stand.faults.fired[later] or (later == "vna.block_no_lf" and not self.binary)
        assert later not in _NONSENSE or "bad_sweep" in [fault.kind for fault in stand.troubles]

    def test_a_first_sweep_is_not_stale(self, stand: Stand, chains: Chains) -> None:
        """There is no earlier one to compare it with, so the driver itself must notice."""
        chain = chains()
        chain.connect()
        stand.change()
        stand.faults.inject("vna.stale_sweep")
        assert stand.error(chain.measure(), self.one_path) < TOLERANCE

    def test_correction_that_is_off_is_said(self, stand: Stand, chains: Chains) -> None:
        stand.faults.inject("vna.correction_off")
        chain = chains()
        assert any("correction is off" in note for note in chain.connect().notes)
        assert "correction_off" in chain.measure().flags
        chain.close()
        with pytest.raises(BenchFault, match="correction is off"):
            chains(require_correction=True).connect()

    def test_correction_that_is_interpolated_is_said(self, stand: Stand, chains: Chains) -> None:
        if self.raw_only:
            pytest.skip("it has no correction")
        chain = chains(points=7)
        assert any("interpolated" in note for note in chain.connect().notes)
        assert chain.measure().flags == ("correction_interpolated",)

    def test_interpolation_that_was_there_is_told_if_it_can_be(
        self, stand: Stand, analyser: Analyser
    ) -> None:
        if self.raw_only:
            pytest.skip("it has no correction")
        stand.faults.inject("vna.interpolated")
        expected = "interpolated" if analyser.connect().tells_interpolation else "on"
        assert analyser.prepare([1], None).correction == expected
        assert analyser.sweep(threading.Event()).correction == expected

    def pytest_generate_tests(self, metafunc: pytest.Metafunc) -> None:
        """A network link neither loses characters nor invents them."""
        for argument, names in _CASES.items():
            if argument in metafunc.fixturenames:
                metafunc.parametrize(
                    argument, [name for name in names if self.serial or name not in _SERIAL_ONLY]
                )

    def _settings(self, stand: Stand, **keys: Any) -> Vna:
        table = {"resource": stand.resource, "timeout": "30 s", "visa_library": "@py"}
        wiring = {"wiring": "feed", "receiver": True} if self.one_path else {}
        return read_table({**table, **wiring, **self.table, **keys})
