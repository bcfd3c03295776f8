"""Moving, homing and measuring, judged by the simulated world's truth."""

import numpy as np
import pytest

import fca_hw
from fca_hw import BenchFault, InputError, Interrupted
from fca_hw.runs.events import Note
from tests.support import wait_until

HERE = np.array([[-8e-3, 0], [0, 12e-3], [0, -12e-3]])
THERE = np.array([[9e-3, 3e-3], [-5e-3, -9e-3], [-6e-3, 10e-3]])
BACKLASH = 60e-6


def truth(simulator):
    return simulator.world.true_positions() - simulator.world.offsets


def test_couplers_arrive_and_swap(simulate):
    simulator = simulate()
    with simulator.bench() as bench:
        assert bench.positions is None
        bench.home()
        for target in (HERE, HERE[[0, 2, 1]], HERE[[1, 2, 0]]):
            assert bench.move(target) == pytest.approx(target, abs=2e-6)
            assert truth(simulator) == pytest.approx(target, abs=BACKLASH)
        bench.home()
        assert simulator.world.parked


def test_sweep_is_that_of_the_settled_true_positions(simulate):
    simulator = simulate({"simulation.noise": 0, "simulation.speed": 30})
    with simulator.bench() as bench:
        bench.home()
        sweep = bench.measure(HERE).sweep
    world = simulator.world
    assert world.last_exposure.settled
    expected = world.antenna.s_parameters(world.true_positions(), sweep.frequencies)
    assert sweep.s == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("steps", [0.3, 1, 2])
def test_tiny_move_ends_on_the_nearest_step(simulate, steps):
    with simulate().bench() as bench:
        bench.home()
        start, step = bench.move(HERE), bench.frame.step
        assert (bench.move(start + steps * step) - start) / step == pytest.approx(round(steps))


@pytest.mark.parametrize(("approach", "spread"), [("0 mm", 50e-6), ("0.2 mm", 0)])
def test_approach_from_one_side_takes_up_the_backlash(simulate, approach, spread):
    simulator = simulate({"stages.approach": approach})
    arrivals = []
    with simulator.bench() as bench:
        bench.home()
        for side in (-1e-3, 1e-3):
            bench.move(HERE + side)
            bench.measure(HERE)
            arrivals.append(simulator.world.true_positions())
    assert np.abs(arrivals[0] - arrivals[1]) == pytest.approx(spread, abs=1e-6)


@pytest.mark.parametrize(
    ("first", "says"),
    [
        ([1e-3, 0], "active antenna"),
        ([0, 11e-3], "coupler"),
        ([-30e-3, 0], "outside"),
        ([12e-3, 0], "keep-out"),
        ([np.nan, 0], "finite"),
    ],
)
def test_unsafe_target_is_refused_before_anything_moves(simulate, first, says):
    simulator = simulate({"keep_out": [{"center": ["12 mm", "0 mm"], "radius": "1 mm"}]})
    with simulator.bench() as bench:
        bench.home()
        before = simulator.world.true_positions()
        with pytest.raises(InputError, match=says):
            bench.move([first, *HERE[1:]])
        assert simulator.world.true_positions() == pytest.approx(before, abs=30e-6)
        bench.move(HERE)


def test_stage_far_slower_than_it_says_is_waited_for(simulate, monkeypatch):
    monkeypatch.setattr("fca_hw.control.mover._SPARE_TIME", 0.7)
    simulator, notes = simulate({"couplers.count": 1, "simulation.speed": 1}), []
    hurried = {"stages": simulator.stages, "vna": simulator.vna, "parked": True, "time_scale": 1e4}
    with fca_hw.Bench(simulator.config, **hurried) as bench:
        with monkeypatch.context() as patch:
            patch.setattr("fca_hw.control.mover._SPARE_TIME", 30)
            bench.home()
        bench.subscribe(lambda event: isinstance(event, Note) and notes.append(event.text))
        bench.move([[10e-3, -15e-3]])  # takes 1.6 s
    assert notes == []


def test_nothing_moves_before_homing(simulate):
    with simulate().bench() as bench, pytest.raises(BenchFault, match="Home the stages"):
        bench.move(HERE)


def lose_positions(simulator):
    """Leave the couplers in the region with a controller that has just lost power."""
    with simulator.bench() as bench:
        bench.home()
        bench.move([[-10e-3, -10e-3], [10e-3, -10e-3], [10e-3, 10e-3]])
    for name, emulator in simulator.emulators.items():
        with simulator.servers[name].lock:
            emulator.restart()


def test_homing_is_remedy_enough_for_a_move_that_came_before_it(simulate):
    with simulate().bench() as bench:
        with pytest.raises(BenchFault, match="Home the stages"):
            bench.move(bench.frame.homes)
        bench.home()
        assert bench.state == "idle"


def test_homing_from_unknown_positions_needs_consent(simulate):
    simulator = simulate()
    lose_positions(simulator)
    before = truth(simulator)
    with simulator.bench() as bench, pytest.raises(InputError, match="--yes"):
        bench.home()
    with simulator.bench(lambda question: False) as bench, pytest.raises(Interrupted):
        bench.home()
    assert truth(simulator) == pytest.approx(before, abs=30e-6)
    with simulator.bench(lambda question: True) as bench:
        bench.home()
    assert simulator.world.parked


def test_declared_homing_order_asks_nothing_and_is_followed(simulate):
    order = ["3y", "2x", "1y", "3x", "2y", "1x"]
    simulator = simulate({"stages.homing_order": order})
    lose_positions(simulator)
    homed = []
    for n, pair in enumerate(simulator.world.carriages, 1):
        for letter, carriage in zip("xy", pair, strict=True):

            def spy(*arguments, name=f"{n}{letter}", home=carriage.home, **options):
                homed.append(name)
                return home(*arguments, **options)

            carriage.home = spy
    with simulator.bench() as bench:
        bench.home()
    assert homed == order


@pytest.mark.parametrize(
    "fault",
    [
        "link.lost_characters",
        "link.dropped",
        "link.lost_command",
        "stage.early_idle",
        "stage.warning",
        "vna.stale_sweep",
        "vna.block_cut",
        "vna.nan",
        "vna.zeros",
        "vna.absurd",
    ],
)
def test_transient_fault_costs_no_measurement(simulate, fault):
    simulator = simulate({"simulation.noise": 0, "vna.timeout": "0.5 s"})
    with simulator.bench() as bench:
        bench.home()
        bench.measure(HERE)
        simulator.faults.inject(fault)
        taken = bench.measure(THERE)
    world = simulator.world
    assert simulator.faults.fired[fault] == 1
    assert truth(simulator) == pytest.approx(THERE, abs=BACKLASH)
    expected = world.antenna.s_parameters(world.true_positions(), taken.sweep.frequencies)
    assert taken.sweep.s == pytest.approx(expected, abs=1e-5)


def test_fault_that_keeps_coming_is_given_up_on(simulate):
    simulator, notes = simulate(), []
    with simulator.bench() as bench:
        bench.subscribe(lambda event: isinstance(event, Note) and notes.append(event.text))
        bench.home()
        simulator.faults.inject("vna.nan", times=1000)
        with pytest.raises(BenchFault, match="last of 4 tries"):
            bench.measure(HERE)
    assert sum("Trying again" in note for note in notes) == 3


@pytest.mark.parametrize(
    ("fault", "kind"),
    [("stage.stall", "stall"), ("stage.limit", "limit_switch"), ("stage.restart", "restarted")],
)
def test_grave_fault_stops_all_and_stays_latched(simulate, fault, kind):
    simulator = simulate({"couplers.count": 4})  # on two controllers
    target = [[-9e-3, -9e-3], [9e-3, -9e-3], [9e-3, 9e-3], [-9e-3, 9e-3]]
    with simulator.bench() as bench:
        bench.home()
        simulator.faults.inject(fault, device="stage2")
        for _ in range(2):
            with pytest.raises(BenchFault) as caught:
                bench.move(target)
            assert (caught.value.kind, bench.state) == (kind, "fault")
        bench.recover()
        assert bench.positions is None
        bench.home(confirmed=True)
        bench.move(target)
        assert truth(simulator) == pytest.approx(np.array(target), abs=BACKLASH)


def test_unplugged_controller_stops_the_other(simulate):
    simulator = simulate({"couplers.count": 4, "simulation.speed": 100, "stages.speed": "2 um/s"})
    other = simulator.emulators["stage1"]
    other.watchdog_clock = lambda: 0.0  # so that only our stop can halt it
    with simulator.bench() as bench:
        bench.home()
        simulator.faults.inject("link.unplug", after=8, device="stage2", duration=60)
        with pytest.raises(BenchFault, match=r"stage2.*disconnected"):
            bench.move([[-9e-3, -9e-3], [9e-3, -9e-3], [9e-3, 9e-3], [-9e-3, 9e-3]])
        wait_until(lambda: not any(each.moving for each in other.carriages))
        assert max(each.position for each in other.carriages) < 5e-3


def test_region_beyond_the_stages_is_refused(simulate):
    simulator = simulate()
    wider = fca_hw.with_values(simulator.config, {"couplers.region": "2 lambda"})
    with pytest.raises(InputError, match=r"couplers\.region.*its stage travels"):
        fca_hw.Bench(wider, stages=simulator.stages, vna=simulator.vna).connect()
