"""The part of the contract that needs an emulator: faults, and the truth to compare with."""

import contextlib
import math
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import pytest

from fca_hw.drivers.stages.base import StageController, StageStatus
from fca_hw.errors import BenchFault, FcaError
from fca_sim.carriage import Carriage
from fca_sim.clock import Clock
from fca_sim.faults import Faults
from fca_sim.mechanics import TURNTABLE, Mechanics
from fca_sim.server import Server
from fca_sim.stages.base import Emulator
from fca_sim.stages.contract.basics import StageContract
from fca_sim.stages.contract.garbling import SPEED, garbler, lost
from fca_sim.stages.contract.host import Host

_START = 0.012  # m from the switch, at power-up
_HASTY = pytest.mark.parametrize("timeout", ["300 ms"])


@dataclass(frozen=True)
class Rig:
    """An emulator on two ideal carriages, behind a socket."""

    emulator: Emulator
    server: Server
    faults: Faults
    clock: Clock

    def truth(self) -> dict[str, float]:
        pairs = zip(self.emulator.axis_names, self.emulator.carriages, strict=False)
        return {name: self.emulator.sign * carriage.position for name, carriage in pairs}

    @property
    def moving(self) -> bool:
        return any(carriage.moving for carriage in self.emulator.carriages)


def on_carriages(
    kind: type[Emulator], time_scale: float, axes: Sequence[Mechanics] = (), serial: int = 1
) -> Emulator:
    """By default on two ideal screw stages. Each starts about a quarter of its travel from home."""
    clock, faults, carriages = Clock(time_scale), Faults(), []
    for axis in axes or (Mechanics(), Mechanics()):
        pull_off = kind.pulls_off * (math.radians(1) if axis.rotary else 1e-3)
        start = math.radians(100) if axis.rotary else _START
        carriages.append(Carriage(replace(axis, pull_off=pull_off), clock, faults, start))
    return kind(carriages, clock, faults, serial)


@contextlib.contextmanager
def emulated(
    kind: type[Emulator],
    time_scale: float,
    pty: bool = False,
    axes: Sequence[Mechanics] = (),
    serial: int = 1,
) -> Iterator[Rig]:
    emulator = on_carriages(kind, time_scale, axes, serial)
    with Server(emulator, emulator.faults, pty=pty) as server:
        yield Rig(emulator, server, emulator.faults, emulator.clock)
    assert server.error is None


def _wait_for(condition: Callable[[], object]) -> None:
    deadline = time.monotonic() + 20
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.001)


class EmulatedStageContract(StageContract):
    """The whole contract. Set `emulator` to the class that acts the controller."""

    emulator: ClassVar[type[Emulator]]
    patience = 20.0
    time_scale = 500.0
    turns: ClassVar[bool] = False  # it serves rotary axes
    awaits_boot: ClassVar[bool] = False  # it heeds `boot_time`
    has_name: ClassVar[bool] = False  # it reports a name or a serial number
    checks_commands: ClassVar[bool] = False  # it keeps to `ControllerInfo.overshoot`

    @pytest.fixture
    def rig(self) -> Iterator[Rig]:
        with emulated(self.emulator, self.time_scale) as rig:
            yield rig

    @pytest.fixture
    def timeout(self) -> str:
        """Long, so that a busy computer is no fault. Tests that wait it out shorten it."""
        return "5 s"

    @pytest.fixture
    def table(self, rig: Rig, timeout: str) -> dict[str, Any]:
        return {"port": rig.server.url, "timeout": timeout, **rig.emulator.settings()}

    def default_driver(self, emulator: Emulator) -> StageController:
        """With the poll interval and timeout of a real bench, for a port that is not opened."""
        table = emulator.settings()
        table.get("options", {}).pop("poll", None)
        return self.make_driver(table | {"port": "unused"})

    def true_move(self, host: Host, rig: Rig, share: float) -> StageStatus:
        """When a move counts as done, the stage has really arrived."""
        status = host.move(host.at(share))
        assert host.is_at(status, rig.truth())
        return status

    def test_nothing_moves_or_counts_as_homed_before_homing(
        self, driver: StageController, rig: Rig
    ) -> None:
        before, host = rig.truth(), self.connect(driver)
        assert not driver.status().homed
        with pytest.raises(BenchFault):
            driver.start_move(host.at(0.5), host.speed)
        driver.stop()
        driver.recover()
        assert not driver.status().homed and rig.truth() == before

    def test_keeps_to_the_speed(self, host: Host, rig: Rig) -> None:
        speed, carriage = host.speed / 1000, rig.emulator.carriages[0]
        rig.clock.speed = 10
        host.driver.start_move({host.axes[0]: host.at(0.9)[host.axes[0]]}, speed)
        _wait_for(lambda: carriage.velocity > 0.8 * speed)
        time.sleep(0.01)
        assert carriage.velocity <= 1.01 * speed

    def test_the_next_program_finds_it_homed(
        self, host: Host, rig: Rig, table: dict[str, Any]
    ) -> None:
        self.creep(host)
        host.driver.stop()
        host.until(lambda status: not status.moving)
        host.driver.stop()
        host.driver.close()
        with contextlib.closing(self.make_driver(table)) as driver:
            second = self.connect(driver)
            assert driver.status().homed >= set(host.axes)
            self.true_move(second, rig, 0.1)

    def test_a_stop_overtakes_a_call_that_waits(self, host: Host, rig: Rig) -> None:
        self.creep(host)
        rig.faults.inject("link.late", duration=60)

        def wait_for_an_answer() -> None:
            with contextlib.suppress(BenchFault):
                host.until(lambda _: False)

        waiting = threading.Thread(target=wait_for_an_answer)
        waiting.start()
        _wait_for(lambda: rig.faults.fired)
        host.driver.stop()
        _wait_for(lambda: not rig.moving)
        assert waiting.is_alive()
        rig.server.unplug()
        waiting.join()
        assert abs(rig.truth()[host.axes[0]]) < 0.5 * abs(host.at(0.9)[host.axes[0]])

    def test_a_lost_stop_is_repeated(self, host: Host, rig: Rig) -> None:
        self.creep(host)
        rig.faults.inject("link.lost_command")
        host.driver.stop()
        _wait_for(lambda: rig.faults.fired)
        host.driver.recover()
        assert not rig.moving and host.is_at(host.driver.status(), rig.truth())

    @pytest.mark.parametrize("name", ["link.half_open", "stage.frozen"])
    def test_a_stop_that_is_not_answered_is_not_taken_for_rest(
        self, rig: Rig, table: dict[str, Any], name: str
    ) -> None:
        with contextlib.closing(self.make_driver(table | {"timeout": "100 ms"})) as driver:
            host = self.connect(driver)
            host.home()
            self.creep(host)
            rig.faults.inject(name, duration=60)
            driver.stop()
            with pytest.raises(BenchFault) as caught:
                driver.recover()
            assert caught.value.kind == "no_reply" and (rig.moving or host.info.watchdog)

    def test_a_stop_ends_a_fast_move_within_its_braking_distance(
        self, host: Host, rig: Rig
    ) -> None:
        """`recover` repeats a stop, and so would hide one that the firmware does not obey."""
        name, carriage = host.axes[0], rig.emulator.carriages[0]
        rig.clock.speed = 0.0
        host.driver.start_move(host.at(0.9), host.speed)
        _wait_for(lambda: carriage.moving)
        rig.clock.skip(0.3)
        place, due = rig.truth()[name], carriage.arrival
        host.driver.stop()
        _wait_for(lambda: carriage.arrival != due)
        rig.clock.skip(10)
        braking = host.speed**2 / (2 * carriage.mechanics.acceleration)
        assert abs(rig.truth()[name] - place) <= braking + 0.06 * host.speed
        rig.clock.speed = self.time_scale

    def test_no_lost_character_takes_it_further_off_its_path_than_it_says(self) -> None:
        if not self.checks_commands:
            pytest.skip("it does not say how far a garbled command can take it")
        emulator = on_carriages(self.emulator, 0.0)
        with garbler(emulator, self.default_driver(emulator)) as trial:
            bound = max(trial.host.info.overshoot(name, SPEED) for name in trial.host.axes)
            for commands in ("move", "poll", "rest"):
                worst = max(trial.each(commands, [lost]), key=lambda outcome: outcome.overshoot)
                assert worst.overshoot <= bound, worst

    def test_exchanged_ports_show_in_the_names(self, rig: Rig, table: dict[str, Any]) -> None:
        if not self.has_name:
            pytest.skip("it reports no name")

        def names(port: str) -> set[str]:
            with contextlib.closing(self.make_driver(table | {"port": port})) as driver:
                return set(driver.connect().names)

        with emulated(self.emulator, self.time_scale, serial=2) as other:
            ours, theirs = names(rig.server.url), names(other.server.url)
            assert ours and theirs and not ours & theirs
            rig.server.device, other.server.device = other.emulator, rig.emulator
            assert names(rig.server.url) == theirs

    def test_a_restart_on_opening_is_waited_out_and_costs_the_position(
        self, host: Host, rig: Rig, table: dict[str, Any]
    ) -> None:
        host.move(host.at(0.4))
        host.driver.close()
        before = rig.truth()
        rig.faults.inject("stage.restart_on_open", duration=0.05 * self.awaits_boot)
        with contextlib.closing(self.make_driver(table | {"boot_time": "0.6 s"})) as driver:
            second = self.connect(driver)
            assert not driver.status().homed and rig.truth() == before
            assert not rig.server.bootloader_disturbed
            second.home()
            self.true_move(second, rig, 0.2)

    @pytest.mark.parametrize("endless", [True, False])
    def test_turns_an_axis_beside_a_linear_one(self, endless: bool) -> None:
        if not self.turns:
            pytest.skip("it serves no rotary axes")
        play = math.radians(0.2)
        travel = math.tau if endless else math.radians(300)
        ring = replace(TURNTABLE, endless=endless, travel=travel, backlash=play)
        with emulated(self.emulator, self.time_scale, axes=(ring, Mechanics())) as rig:
            table = {"port": rig.server.url, "timeout": "5 s", **rig.emulator.settings()}
            with contextlib.closing(self.make_driver(table)) as driver:
                self._turn(self.connect(driver), rig, ring)

    def _turn(self, host: Host, rig: Rig, ring: Mechanics) -> None:
        name, linear = host.axes
        axis, carriage = host.info.axes[name], rig.emulator.carriages[0]
        assert (axis.rotary, axis.endless) == (True, ring.endless)
        assert axis.resolution == pytest.approx(ring.step) and not host.info.axes[linear].rotary

        def lag(status: StageStatus) -> float:
            return math.remainder(status.positions[name] - rig.truth()[name], math.tau)

        host.home()
        lags = [lag(host.move(host.at(share))) for share in (0.5, 0.3)]
        assert abs(lags[0] - lags[1]) == pytest.approx(ring.backlash, abs=2 * ring.step)
        assert max(map(abs, lags)) <= ring.backlash + ring.step
        if ring.endless:  # past the switch, either way
            for share in (2.3, -1.6):
                assert abs(lag(host.move(host.at(share)))) <= ring.backlash + ring.step
        else:
            with pytest.raises(BenchFault, match="deg"):
                host.driver.start_move({name: axis.maximum + 0.1}, host.speeds())
            host.move(host.at(1.0))
        before = carriage.position
        assert abs(lag(host.home())) <= ring.backlash + ring.step
        assert abs(carriage.position - before) <= math.tau
        rig.clock.speed = 0.0  # each axis keeps to its own speed
        speeds = {name: 0.1, linear: 0.002}
        host.driver.start_move(host.at(0.5), speeds)
        _wait_for(lambda: carriage.moving)
        rig.clock.skip(1.0)
        for each, limit in zip(rig.emulator.carriages, speeds.values(), strict=True):
            assert 0 < abs(each.velocity) <= 1.01 * limit
        rig.clock.speed = self.time_scale

    def test_a_stop_ends_homing_and_leaves_it_undone(
        self, driver: StageController, rig: Rig
    ) -> None:
        host = self.connect(driver)
        carriage, rig.clock.speed = rig.emulator.carriages[0], 0.0
        driver.start_home(host.axes[:1])

        def under_way(status: StageStatus) -> bool:  # another axis may home first
            rig.clock.skip(0.05)
            return carriage.position < _START

        host.until(under_way)
        due = carriage.arrival
        driver.stop()
        _wait_for(lambda: carriage.arrival != due)
        rig.clock.speed = self.time_scale
        driver.recover()
        assert not rig.moving and host.axes[0] not in driver.status().homed
        assert abs(rig.truth()[host.axes[0]]) > _START / 2
        host.home()
        self.true_move(host, rig, 0.3)

    @pytest.mark.parametrize("announced", [True, False])
    def test_a_restart_is_noticed_before_the_next_move(
        self, host: Host, rig: Rig, announced: bool
    ) -> None:
        host.move(host.at(0.4))
        before = rig.truth()
        with rig.server.lock:
            rig.emulator.restart()
            if not announced:
                rig.emulator.feed(b"")
        with pytest.raises(BenchFault) as caught:
            host.driver.start_move(host.at(0.2), host.speed)
        assert (caught.value.kind, caught.value.transient) == ("restarted", False)
        assert host.fault().kind == "restarted"  # until it is acknowledged
        host.driver.stop()
        host.driver.recover()
        assert not host.driver.status().homed and rig.truth() == before
        host.home()
        self.true_move(host, rig, 0.2)

    @_HASTY
    def test_a_restart_in_motion_is_noticed(self, host: Host, rig: Rig) -> None:
        self.creep(host)
        rig.faults.inject("stage.restart")
        assert host.fault().kind == "restarted"

    def test_early_idle_does_not_end_a_move(self, host: Host, rig: Rig) -> None:
        rig.clock.speed = 50
        rig.faults.inject("stage.early_idle")
        self.true_move(host, rig, 0.8)
        assert rig.faults.fired

    def test_a_warning_is_no_fault(self, host: Host, rig: Rig) -> None:
        rig.faults.inject("stage.warning")
        for share in (0.3, 0.6):
            assert self.true_move(host, rig, share).homed >= set(host.axes)
        assert rig.faults.fired

    @pytest.mark.parametrize(("name", "kind"), [("limit", "limit_switch"), ("stall", "stall")])
    def test_a_move_cut_short_is_a_fault_and_costs_the_position(
        self, host: Host, rig: Rig, name: str, kind: str
    ) -> None:
        rig.faults.inject(f"stage.{name}")
        if name == "stall" and not rig.emulator.senses_stall:
            assert not host.is_at(host.move(host.at(0.8)), rig.truth())  # nothing can tell
        else:
            with pytest.raises(BenchFault) as caught:
                host.move(host.at(0.8))
            assert (caught.value.kind, caught.value.transient) == (kind, False)
            host.driver.stop()
            host.driver.recover()
            assert not host.driver.status().homed >= set(host.axes)
        host.home()
        self.true_move(host, rig, 0.5)

    @pytest.mark.parametrize("name", ["link.junk", "stage.variant"])
    def test_reads_true_positions_despite(
        self, driver: StageController, rig: Rig, name: str
    ) -> None:
        rig.faults.inject(name)
        host = self.connect(driver)
        host.home()
        for share in (0.7, 0.2):
            self.true_move(host, rig, share)
        assert rig.faults.fired

    @pytest.mark.parametrize("variant", [False, True])
    @_HASTY
    def test_lost_characters_yield_no_wrong_number(
        self, driver: StageController, rig: Rig, variant: bool
    ) -> None:
        if variant:
            rig.faults.inject("stage.variant")
        sound = driver.connect()
        driver.close()
        for after in (0, 3, 8, 15):
            rig.faults.inject("link.lost_characters", after=after)
        host = self.connect(driver)
        assert (host.info.identity, host.info.axes) == (sound.identity, sound.axes)
        host.home()
        self.true_move(host, rig, 0.6)
        for after in range(6):
            rig.faults.inject("link.lost_characters", after=after % 3)
            assert host.is_at(host.until(lambda status: not status.moving), rig.truth())

    @pytest.mark.parametrize("name", ["dropped", "late", "lost_command", "blocked_write"])
    @_HASTY
    def test_outlasts_a_bad_moment_of_the_line(self, host: Host, rig: Rig, name: str) -> None:
        for after, share in ((0, 0.7), (2, 0.3), (4, 0.5)):
            rig.faults.inject(f"link.{name}", after=after, duration=0.35)
            self.true_move(host, rig, share)
        assert rig.faults.fired[f"link.{name}"] >= 2

    def test_unplugged_in_a_move_it_says_so_and_comes_back(self, host: Host, rig: Rig) -> None:
        self.creep(host)
        rig.server.unplug()
        assert host.fault().kind == "link_lost"
        host.driver.stop()
        host.driver.close()
        rig.server.replug()
        host.driver.connect()
        host.driver.recover()
        status = host.driver.status()
        assert not (rig.moving or status.moving)
        assert status.homed >= set(host.axes) and host.is_at(status, rig.truth())

    def test_changed_settings_are_refused(self, driver: StageController, rig: Rig) -> None:
        rig.faults.inject("stage.settings_changed")
        with pytest.raises(BenchFault) as caught:
            driver.connect()
        assert caught.value.kind == "settings_differ"

    def test_a_silent_port_is_a_fault(self, table: dict[str, Any], rig: Rig) -> None:
        rig.faults.inject("link.silent")
        with pytest.raises(BenchFault) as caught:
            self.make_driver(table | {"timeout": "10 ms"}).connect()
        assert caught.value.kind == "no_reply"

    def test_a_second_owner_is_refused_and_the_first_goes_on(
        self, host: Host, rig: Rig, table: dict[str, Any]
    ) -> None:
        with pytest.raises(FcaError, match="other program"):
            self.make_driver(table).connect()
        self.true_move(host, rig, 0.3)
