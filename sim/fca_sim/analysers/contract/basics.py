"""The part of the contract that needs no emulator, and so can run on an instrument."""

import contextlib
import threading
from collections.abc import Iterator, Mapping
from types import MappingProxyType
from typing import Any

import numpy as np
import pytest

from fca_hw.config import parse_config
from fca_hw.config.vna import Vna
from fca_hw.drivers.vna.base import Analyser, Grid
from fca_hw.drivers.vna.chain import MeasurementChain
from fca_hw.drivers.vna.registry import create_analyser
from fca_hw.errors import Interrupted


def read_table(table: Mapping[str, Any]) -> Vna:
    return parse_config({"vna": dict(table)}).vna


class AnalyserContract:
    """Set `table` to the keys of [vna], and `frequency` to one that the analyser reaches."""

    table: Mapping[str, Any] = MappingProxyType({})
    frequency = 2.4e9  # Hz

    @property
    def grid(self) -> Grid:
        return Grid(0.99 * self.frequency, 1.01 * self.frequency, 5)

    @pytest.fixture
    def settings(self) -> Vna:
        return read_table(self.table)

    @pytest.fixture
    def analyser(self, settings: Vna) -> Iterator[Analyser]:
        with contextlib.closing(create_analyser(settings)) as analyser:
            yield analyser

    def test_it_describes_itself_alike_each_time(self, analyser: Analyser) -> None:
        info = analyser.connect()
        low, high = info.frequency_range
        assert info.identity.strip() and info.ports >= 1 and low <= self.frequency <= high
        assert info.correction in ("on", "interpolated", "off", "unknown")
        analyser.close()
        assert analyser.connect() == info

    def test_closing_is_always_allowed(self, analyser: Analyser) -> None:
        analyser.close()
        identity = analyser.connect().identity
        analyser.close()
        analyser.close()
        assert analyser.connect().identity == identity

    def test_it_sweeps_what_it_was_asked_to(self, analyser: Analyser) -> None:
        n = min(analyser.connect().ports, 4)
        setup = analyser.prepare(range(1, n + 1), self.grid)
        assert setup.frequencies == pytest.approx(self.grid.frequencies, rel=1e-6)
        assert setup.sweep_time > 0 and len(setup.references) in (1, n)
        s = analyser.sweep(threading.Event()).s
        assert s.shape == (self.grid.points, n, n)
        assert np.all(np.abs(s) < 10) and np.all(s[:, 0, 0] != 0)

    def test_each_sweep_is_a_new_one(self, analyser: Analyser) -> None:
        analyser.connect()
        analyser.prepare([1], self.grid)
        first = analyser.sweep(threading.Event()).s.copy()
        assert not np.array_equal(first, analyser.sweep(threading.Event()).s)  # by its noise

    def test_the_users_sweep_and_calibration_are_put_back(self, analyser: Analyser) -> None:
        before = analyser.connect()
        analyser.prepare([1], Grid(0.995 * self.frequency, 1.005 * self.frequency, 11))
        analyser.sweep(threading.Event())
        analyser.close()
        assert analyser.connect() == before

    def test_a_cancelled_sweep_gives_nothing(self, analyser: Analyser) -> None:
        analyser.connect()
        analyser.prepare([1], self.grid)
        cancel = threading.Event()
        cancel.set()
        with pytest.raises(Interrupted):
            analyser.sweep(cancel)

    def test_the_doctor_finds_no_error(self, settings: Vna) -> None:
        feed = settings.model_copy(update={"wiring": "feed"})
        found = MeasurementChain(feed, self.frequency, 1).diagnose()
        assert found and not [each for each in found if each.level == "error"]
