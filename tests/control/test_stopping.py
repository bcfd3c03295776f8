"""A stop is confirmed or called unconfirmed, and a listener's exception stops the stages."""

import contextlib
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import fca_hw
from fca_hw import BenchFault, InputError, Interrupted
from fca_hw.runs import events
from tests.support import wait_until

CORNERS = np.array([[-9e-3, -9e-3], [9e-3, -9e-3], [9e-3, 9e-3], [-9e-3, 9e-3]])
CRAWL = {"simulation.speed": 100, "stages.speed": "2 um/s"}  # a move takes a minute
TWO_BOARDS = {"couplers.count": 2, "simulation.stage_dialect": "grbl"}


def moving(simulator):
    return any(carriage.moving for pair in simulator.world.carriages for carriage in pair)


def when_moving(simulator, bench, action):
    def listener(event):
        if isinstance(event, events.Moving) and moving(simulator):
            unsubscribe()
            action()

    unsubscribe = bench.subscribe(listener)


def throw(error):
    raise error


@pytest.mark.parametrize("dialect", ["native", "grbl", "zaber", "pi"])
def test_stopped_is_said_only_at_rest(simulate, dialect):
    simulator = simulate(CRAWL | {"couplers.count": 1, "simulation.stage_dialect": dialect})
    said = []

    def witness(event):
        if isinstance(event, events.StopChecked | events.StateChanged):
            said.append((event, moving(simulator)))

    with simulator.bench() as bench:
        bench.home()
        bench.subscribe(witness)
        when_moving(simulator, bench, bench.emergency_stop)
        with pytest.raises(Interrupted):
            bench.move(CORNERS[:1])
        assert [event for event, _ in said[-3:]] == [
            events.StateChanged("stopping"),
            events.StopChecked(()),
            events.StateChanged("stopped"),
        ]
        assert not any(was_moving for _, was_moving in said[-2:])
        assert bench.positions == pytest.approx(
            simulator.world.true_positions() - simulator.world.offsets, abs=60e-6
        )


@pytest.mark.parametrize("how", ["emergency_stop", "abort", "pause", "ctrl-c"])
def test_stop_that_cannot_be_read_back_names_the_controller(simulate, tmp_path, how):
    simulator, path = simulate(CRAWL | TWO_BOARDS), tmp_path / "scan.fca"

    def pull_and_stop():
        simulator.servers["stage1"].unplug()
        wait_until(lambda: simulator.servers["stage1"]._client is None)
        throw(KeyboardInterrupt) if how == "ctrl-c" else getattr(bench, how)()

    with simulator.bench() as bench:
        bench.home()
        when_moving(simulator, bench, pull_and_stop)
        with pytest.raises(KeyboardInterrupt if how == "ctrl-c" else BenchFault) as caught:
            fca_hw.scan(bench, [CORNERS[:2]], path)
        assert (bench.state, bench.last_stop.unconfirmed) == ("fault", ("stage1",))
        assert bench.fault.unconfirmed == ("stage1",)
    run = fca_hw.open_run(path)
    assert (run.status, run.result) == ("fault", {"unconfirmed_stop": ["stage1"]})
    raised = " ".join([str(caught.value), *getattr(caught.value, "__notes__", [])])
    for text in (raised, run.message, run.notes[-1].text):
        assert 'UNCONFIRMED on controller "stage1"' in text
        assert "Cut the motor power" in text


def test_stop_of_an_idle_bench_is_checked_by_its_caller(simulate):
    simulator = simulate(TWO_BOARDS)
    with simulator.bench() as bench:
        bench.emergency_stop()
        assert (bench.state, bench.last_stop.unconfirmed) == ("stopped", ())
        bench.recover()
        simulator.servers["stage2"].unplug()
        wait_until(lambda: simulator.servers["stage2"]._client is None)
        bench.emergency_stop()
        assert (bench.state, bench.fault.kind) == ("fault", "stop_unconfirmed")
        assert bench.last_stop.unconfirmed == ("stage2",)
        simulator.servers["stage2"].replug()
        bench.recover()
        assert (bench.state, bench.last_stop) == ("idle", None)


def test_silent_controller_is_reported_before_its_timeouts_are_over(simulate, monkeypatch):
    monkeypatch.setattr("fca_hw.control.rack._REST_PATIENCE", 0.01)
    simulator, warned = simulate(), threading.Event()
    with simulator.bench() as bench, ThreadPoolExecutor() as pool:
        bench.subscribe(lambda event: event == events.StopChecked(("stage1",)) and warned.set())
        with simulator.servers["stage1"].lock:  # frozen
            stopping = pool.submit(bench.emergency_stop)
            assert warned.wait(60)
            assert bench.state == "stopping"
        stopping.result()
        assert (bench.state, bench.last_stop.unconfirmed) == ("stopped", ())


def test_link_lost_at_rest_is_noticed(simulate):
    simulator, states = simulate(), []
    with simulator.bench() as bench:
        bench.subscribe(lambda e: isinstance(e, events.StateChanged) and states.append(e.state))
        bench.check_links()
        simulator.servers["stage1"].unplug()
        wait_until(lambda: bench.check_links() or bench.fault)
        assert (states, bench.fault.kind) == (["fault"], "link_lost")


@pytest.mark.parametrize("error", [InputError("no"), ValueError("no"), SystemExit()])
def test_exception_of_a_listener_in_mid_move_stops_the_stages(simulate, error):
    simulator = simulate(CRAWL | TWO_BOARDS)
    with simulator.bench() as bench:
        bench.home()
        when_moving(simulator, bench, lambda: throw(error))
        with pytest.raises(type(error)):
            bench.move(CORNERS[:2])
        assert not moving(simulator)
        assert (bench.state, bench.last_stop.unconfirmed) == ("idle", ())


@pytest.mark.parametrize("kind", ["Started", "StateChanged", "Planned", "Moving", "Measured"])
def test_listener_that_keeps_failing_leaves_a_run_that_resumes(simulate, tmp_path, kind):
    simulator, path = simulate(), tmp_path / "scan.fca"
    with simulator.bench() as bench:
        bench.home()
        failing = []

        def listener(event):
            if failing or (type(event).__name__ == kind and bench.run_file):
                failing.append(event)
                raise ValueError(len(failing))

        unsubscribe = bench.subscribe(listener)
        with pytest.raises(ValueError, match=r"^1$"):
            fca_hw.scan(bench, [CORNERS[:3], CORNERS[1:]], path)
        unsubscribe()
        assert fca_hw.open_run(path).status == "failed"
        assert fca_hw.resume(bench, path).measurements == 2
    assert [m.index for m in fca_hw.open_run(path).measurements] == [0, 1]


def test_recording_goes_on_after_an_exception_on_a_measurement(simulate, tmp_path):
    with simulate().bench() as bench, fca_hw.recording(bench, tmp_path / "run.fca") as path:
        bench.home()
        unsubscribe = bench.subscribe(lambda e: isinstance(e, events.Measured) and throw(KeyError))
        with contextlib.suppress(KeyError):
            bench.measure()
        unsubscribe()
        bench.measure()
    assert [m.index for m in fca_hw.open_run(path).measurements] == [0, 1]
