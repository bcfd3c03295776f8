"""Pause, resume, abort and emergency stop, in every state of a run."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import fca_hw
from fca_hw import BenchFault, Interrupted
from fca_hw.runs.events import Measured, Moving, StateChanged
from tests.control.stop_latency import stop_during
from tests.support import wait_until

STATES = ["homing", "moving", "measuring", "computing"]
TARGET = np.array([[-9e-3, -9e-3], [9e-3, -9e-3], [9e-3, 9e-3]])
CRAWL = {"simulation.speed": 100, "stages.speed": "2 um/s"}  # a move takes a minute


def once(bench, state, action):
    """Act when the run first enters `state`; for computing, that is the first fit."""

    def listener(event):
        if event == StateChanged(state) and (state == "homing" or bench.measured >= 6):
            unsubscribe()
            action()

    unsubscribe = bench.subscribe(listener)


def at_rest(simulator):
    return not any(carriage.moving for pair in simulator.world.carriages for carriage in pair)


@pytest.mark.parametrize("state", STATES)
def test_pause_holds_and_resume_completes(simulate, tmp_path, state):
    simulator = simulate()
    with simulator.bench() as bench, ThreadPoolExecutor() as pool:
        once(bench, state, bench.pause)
        running = pool.submit(fca_hw.run, bench, tmp_path / "run.fca")
        wait_until(lambda: bench.state == "paused" or running.done())
        count = bench.measured
        time.sleep(0.1)
        assert (bench.state, bench.measured, at_rest(simulator)) == ("paused", count, True)
        bench.resume()
        assert running.result().gain_db > 5


@pytest.mark.parametrize("how", ["abort", "emergency_stop"])
@pytest.mark.parametrize("state", [*STATES, "paused"])
def test_run_ends_at_once_and_keeps_its_file(simulate, tmp_path, state, how):
    simulator, path = simulate(), tmp_path / "run.fca"
    with simulator.bench() as bench:
        if state == "paused":
            once(bench, "moving", bench.pause)
        once(bench, state, getattr(bench, how))
        with pytest.raises(Interrupted):
            fca_hw.run(bench, path)
        assert bench.state == ("idle" if how == "abort" else "stopped")
        run = fca_hw.open_run(path)
        assert (run.status, len(run.measurements)) == ("interrupted", 0 if state == "homing" else 6)
        if how == "emergency_stop":
            with pytest.raises(Interrupted, match="Recover"):
                bench.home()
            bench.recover()
        bench.home(confirmed=True)


@pytest.mark.parametrize("how", ["pause", "abort", "emergency_stop", "close"])
def test_stages_halt_in_mid_move(simulate, how):
    simulator = simulate(CRAWL)
    simulator.emulators["stage1"].watchdog_clock = lambda: 0.0  # so that only a stop can halt it
    with simulator.bench() as bench, ThreadPoolExecutor() as pool:
        bench.home()
        moving = pool.submit(bench.move, TARGET)
        wait_until(lambda: not at_rest(simulator))
        getattr(bench, how)()
        wait_until(lambda: at_rest(simulator))
        assert np.abs(simulator.world.true_positions() - TARGET).min() > 5e-3
        bench.abort()
        with pytest.raises(Interrupted):
            moving.result()


def test_move_goes_on_from_where_a_pause_left_it(simulate):
    simulator = simulate({"simulation.speed": 10})
    with simulator.bench() as bench:
        homes = (bench.home(), bench.positions)[1]

        def pause_under_way(event):
            if isinstance(event, Moving) and np.abs(event.positions - homes).max() > 1e-3:
                unsubscribe()
                bench.pause()
                threading.Timer(0.2, bench.resume).start()

        unsubscribe = bench.subscribe(pause_under_way)
        assert bench.move(TARGET) == pytest.approx(TARGET, abs=2e-6)


def test_signal_at_the_end_of_a_sweep_holds_the_callers_own_loop(simulate):
    with simulate().bench() as bench, ThreadPoolExecutor() as pool:
        actions = [bench.abort, bench.pause]
        bench.subscribe(lambda event: isinstance(event, Measured) and actions.pop()())
        bench.home()
        running = pool.submit(lambda: [bench.measure(target) for target in (None, TARGET)])
        wait_until(lambda: bench.state == "paused" or running.done())
        assert (bench.state, bench.measured) == ("paused", 1)
        bench.resume()
        with pytest.raises(Interrupted):
            running.result()


def test_second_thread_is_told_that_the_bench_is_in_use(simulate):
    simulator = simulate(CRAWL)
    with simulator.bench() as bench, ThreadPoolExecutor() as pool:
        bench.home()
        moving = pool.submit(bench.move, TARGET)
        wait_until(lambda: not at_rest(simulator))
        with pytest.raises(BenchFault, match="Another thread"):
            bench.measure()
        assert not moving.done()
        bench.abort()


def test_stop_reaches_every_kind_of_controller_during_a_sweep():
    assert np.isfinite(list(stop_during("measuring", seed=0).values())).all()
