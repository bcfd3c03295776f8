"""The part of the contract that needs no faults, and so can run on real stages."""

import contextlib
import math
import socket
from collections.abc import Iterator
from typing import Any, ClassVar

import pytest

from fca_hw.config.stages import Controller
from fca_hw.drivers.stages.base import StageController
from fca_hw.drivers.stages.registry import create_controller
from fca_hw.errors import BenchFault, FcaError, InputError
from fca_sim.stages.contract.host import Host


class StageContract:
    """Give it a fixture `table`: the controller's table as in a configuration file.

    It homes the axes and moves them over their whole travel with NO regard for collisions.
    """

    axes: ClassVar[tuple[str, ...]] = ()  # those to move; by default the first two
    patience: ClassVar[float] = 200.0  # s that one move or homing may take
    time_scale: ClassVar[float] = 1.0

    def make_driver(self, table: dict[str, Any]) -> StageController:
        """By default through the entry point, as the bench does."""
        settings = Controller.model_validate({"name": "test"} | table, context={"wavelength": 1.0})
        return create_controller(settings)

    @pytest.fixture
    def driver(self, table: dict[str, Any]) -> Iterator[StageController]:
        with contextlib.closing(self.make_driver(table)) as driver:
            yield driver
            driver.stop()

    @pytest.fixture
    def host(self, driver: StageController) -> Host:
        """Connected and homed."""
        host = self.connect(driver)
        host.home()
        return host

    def connect(self, driver: StageController) -> Host:
        return Host(driver, self.axes, self.patience)

    def creep(self, host: Host) -> dict[str, float]:
        """Start a move that would take a minute, and wait until it is seen to be under way."""
        start, targets, name = host.driver.status(), host.at(0.9), host.axes[0]
        way = abs(targets[name] - start.positions[name])
        host.driver.start_move(targets, min(way / 60 / self.time_scale, host.speed))
        host.until(lambda status: status.moving and not host.is_at(status, start.positions))
        return targets

    def test_describes_its_axes_alike_at_every_connection(self, driver: StageController) -> None:
        first = driver.connect()
        assert first.identity and first.axes
        for axis in first.axes.values():
            assert axis.minimum <= axis.home <= axis.maximum
            assert 0 < axis.resolution < axis.maximum - axis.minimum < math.inf
            assert min(axis.max_speed, axis.acceleration, axis.homing_speed) > 0
        assert set(driver.status().positions) == set(first.axes)
        driver.close()
        second = driver.connect()
        assert (second.identity, second.axes) == (first.identity, first.axes)

    def test_homing_ends_where_it_said(self, host: Host) -> None:
        host.move(host.at(0.1))
        assert host.is_at(host.home(), {name: host.info.axes[name].home for name in host.axes})

    def test_reaches_both_ends_of_its_travel(self, host: Host) -> None:
        for share in (1.0, 0.0):
            assert host.move(host.at(share)).homed >= set(host.axes)

    def test_moves_only_the_axes_that_are_named(self, host: Host) -> None:
        first, *others = host.axes
        host.move(host.at(0.2))
        status = host.move({first: host.at(0.1)[first]})
        assert host.is_at(status, {name: host.at(0.2)[name] for name in others})

    def test_the_smallest_move_and_no_move_both_end(self, host: Host) -> None:
        name = host.axes[0]
        axis, start = host.info.axes[name], host.at(0.1)[name]
        steps = 1 + math.ceil(2 * axis.report_error / axis.resolution)
        before = host.move({name: start}).positions[name]
        assert host.is_at(host.move({name: start}), {name: before})
        assert host.move({name: start + steps * axis.resolution}).positions[name] > before

    def test_refuses_a_target_outside_travel_and_an_unknown_axis(self, host: Host) -> None:
        name, before = host.axes[-1], host.driver.status()
        axis = host.info.axes[name]
        for target in (axis.maximum + 3 * axis.resolution, axis.minimum - 1.0, math.nan):
            with pytest.raises(FcaError):
                host.driver.start_move(host.at(0.5) | {name: target}, host.speed)
        with pytest.raises(InputError):
            host.driver.start_move({"no such axis": 0.0}, host.speed)
        after = host.driver.status()
        assert not after.moving and host.is_at(after, before.positions)

    def test_a_stop_ends_the_move_and_keeps_the_position(self, host: Host) -> None:
        targets = self.creep(host)
        host.driver.stop()
        stopped = host.until(lambda status: not status.moving)
        host.driver.stop()  # the bench may stop twice
        host.driver.recover()
        status = host.driver.status()
        assert not status.moving and status.homed >= set(host.axes)
        assert host.is_at(status, stopped.positions) and not host.is_at(status, targets)
        host.move(host.at(0.05))

    def test_nothing_starts_between_a_stop_and_recovery(self, host: Host) -> None:
        host.driver.stop()
        with pytest.raises(BenchFault):
            host.driver.start_move(host.at(0.5), host.speed)
        with pytest.raises(BenchFault):
            host.driver.start_home(host.axes)
        host.driver.recover()
        status = host.driver.status()
        assert not status.moving and host.is_at(status, host.at(0.0))

    def test_a_closed_port_raises_only_where_it_may(self, driver: StageController) -> None:
        driver.stop()
        driver.close()
        driver.connect()
        driver.close()
        driver.stop()
        driver.close()
        with pytest.raises(BenchFault):
            driver.status()

    def test_an_absent_port_is_a_fault(self, table: dict[str, Any]) -> None:
        with socket.socket() as reserved:  # bound but not listening, so it refuses
            reserved.bind(("127.0.0.1", 0))
            port = f"socket://127.0.0.1:{reserved.getsockname()[1]}"
            with pytest.raises(BenchFault):
                self.make_driver(table | {"port": port}).connect()
