"""Carrying on without hands, on boards that restart whenever their port opens."""

import sys
import tomllib

import numpy as np
import pytest

import fca_hw
from fca_hw import BenchFault, InputError, Interrupted
from fca_hw.cli.narrator import Narrator
from fca_hw.control.last_seen import LastSeen
from fca_hw.runs.events import Measured, Moving, Planned
from fca_sim import SimulatedBench
from tests.support import ROOT, invoke

BEHIND = np.array([[9e-3, 9e-3], [-9e-3, 8e-3]])  # each has the antenna between it and its home
HERE = np.array([[-8e-3, 0], [0, 12e-3], [0, -12e-3]])


@pytest.fixture
def arduinos(simulate):
    simulator = simulate({"couplers.count": 2, "simulation.stage_dialect": "grbl"})
    simulator.faults.inject("stage.restart_on_open", times=10**6)
    return simulator


def command(simulator, tables=None):
    """A bench as a new process has it: it knows only what is on disk."""
    config = fca_hw.parse_config(tables or simulator.tables())
    return fca_hw.Bench(config, time_scale=simulator.clock.speed)


def test_next_command_leads_the_couplers_home_round_the_antenna(arduinos):
    with command(arduinos) as bench:
        bench.home(confirmed=True)
        bench.move(BEHIND)
    with command(arduinos) as bench:
        assert bench.positions is None
        with pytest.raises(InputError, match=r"planned path.*--yes"):
            bench.home()
        bench.home(confirmed=True)
    assert arduinos.world.parked


def test_position_that_was_only_assumed_serves_no_sweep(arduinos):
    with command(arduinos) as bench:
        bench.home(confirmed=True)
        bench.move(BEHIND)
    with command(arduinos) as bench:

        def abort_on_the_way(event):
            if isinstance(event, Moving) and np.abs(event.positions - BEHIND).max() > 1e-3:
                unsubscribe()
                bench.abort()

        unsubscribe = bench.subscribe(abort_on_the_way)
        with pytest.raises(Interrupted):
            bench.home(confirmed=True)
        assert bench.positions is None
        with pytest.raises(BenchFault, match="Home the stages"):
            bench.measure()
        bench.home(confirmed=True)
    assert arduinos.world.parked


def test_record_holds_one_placement_at_rest_even_if_the_process_dies(arduinos):
    with command(arduinos) as bench:
        bench.home(confirmed=True)
        bench.move(BEHIND)
        assert LastSeen(bench.config.stages).load() == pytest.approx(BEHIND[None], abs=2e-6)


@pytest.mark.parametrize("azimuth", range(0, 360, 60))
def test_two_boards_come_home_from_their_optimum(azimuth):
    tables = tomllib.loads((ROOT / "tests" / "data" / "two-grbl-boards.toml").read_text("utf-8"))
    tables["channel"]["paths"][0]["azimuth"] = f"{azimuth} deg"
    config = fca_hw.parse_config(tables | {"simulation": {"speed": 5000}})
    with SimulatedBench(config) as simulator:
        simulator.faults.inject("stage.restart_on_open", times=10**6)
        served = simulator.tables()
        for own, emulated in zip(
            *(t["stages"]["controllers"] for t in (tables, served)), strict=True
        ):
            own["port"] = emulated["port"]
            own["options"] = {
                key: value
                for key, value in emulated.get("options", {}).items()
                if key != "lift_soft_limits"
            } | own["options"]
        tables["vna"]["resource"] = served["vna"]["resource"]
        with command(simulator, tables) as bench:
            bench.home(confirmed=True)
            bench.move(fca_hw.optimize(config).positions)
        with command(simulator, tables) as bench:
            bench.home(confirmed=True)
        assert simulator.world.parked and not simulator.world.collisions


@pytest.mark.skipif(sys.platform == "win32", reason="an open file cannot be deleted there")
def test_deleted_run_file_is_not_said_to_be_kept(tmp_path, monkeypatch):
    path = tmp_path / "run.fca"
    tell = Narrator._tell
    monkeypatch.setattr(
        Narrator,
        "_tell",
        lambda self, e: path.unlink() if isinstance(e, Measured) else tell(self, e),
    )
    done = invoke("run", "--out", path)
    assert done.returncode == 3
    assert "was deleted or moved" in done.stderr
    assert "kept" not in done.stderr and "Free some space" not in done.stderr


def test_trigger_lost_just_after_a_resume_stores_no_old_sweep(simulate, tmp_path):
    simulator, path = simulate(), tmp_path / "scan.fca"
    with simulator.bench() as bench, pytest.raises(Interrupted):
        bench.subscribe(lambda event: isinstance(event, Measured) and bench.abort())
        fca_hw.scan(bench, [HERE, 1.3 * HERE], path, reorder=False)
    sweeper = simulator.analyser.emulator.sweeper

    def lose_the_next_trigger(event):
        if isinstance(event, Planned):
            unsubscribe()
            sweeper.start = lambda *arguments, **options: delattr(sweeper, "start")

    with simulator.bench() as bench:
        unsubscribe = bench.subscribe(lose_the_next_trigger)
        fca_hw.resume(bench, path)
    sweep, world = fca_hw.open_run(path).measurements[1].sweep, simulator.world
    expected = world.antenna.s_parameters(world.true_positions(), sweep.frequencies)
    assert sweep.s == pytest.approx(expected, abs=8 * simulator.config.simulation.noise)


def test_native_couplers_that_box_each_other_in_are_led_home(simulate):
    simulator = simulate({"couplers.count": 4})
    simulator.faults.inject("stage.restart_on_open", times=10**6)
    with command(simulator) as bench:
        bench.home(confirmed=True)
        bench.move(-9e-3 * np.sign(bench.frame.homes))  # each has a neighbour on both its ways home
    with command(simulator) as bench:
        assert bench.homing_order().reckoned
        bench.home(confirmed=True)
    assert simulator.world.parked


def test_led_coupler_makes_way_for_one_that_can_only_home(simulate):
    simulator = simulate({"couplers.count": 2, "simulation.stage_dialect": ["grbl", "zaber"]})
    simulator.faults.inject("stage.restart_on_open", times=10**6)
    with command(simulator) as bench:
        bench.home(confirmed=True)
        bench.move([[9e-3, 9e-3], [0, 9e-3]])  # the antenna and the first box the second in
    with command(simulator) as bench:
        assert bench.homing_order().last
        bench.home(confirmed=True)
    assert simulator.world.parked
