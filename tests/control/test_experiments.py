"""Whole runs and scans, and carrying on with them."""

import sqlite3

import numpy as np
import pytest

import fca_hw
from fca_hw import BenchFault, InputError, Interrupted
from fca_hw.placement.feasible import random_placement
from fca_hw.runs.events import Measured
from fca_hw.twin.measured import measured_gain
from fca_hw.twin.observation import observe
from tests.control import kills, soak


def placements(simulator, count=5):
    rng = np.random.default_rng(1)
    return np.array([random_placement(simulator.config.constraints(), rng) for _ in range(count)])


def break_off(simulator, path, after, experiment=fca_hw.run):
    with simulator.bench() as bench:
        bench.subscribe(
            lambda e: isinstance(e, Measured) and e.measurement.index + 1 == after and bench.abort()
        )
        with pytest.raises(Interrupted):
            experiment(bench, path)


def test_loop_ends_on_the_placement_that_it_reports(simulate, tmp_path):
    simulator = simulate({"simulation.seed": 3})
    with simulator.bench() as bench:
        result = fca_hw.run(bench, tmp_path / "run.fca")
    world = simulator.world
    assert world.true_positions() - world.offsets == pytest.approx(result.positions, abs=1e-4)
    assert world.gain_db() > 5
    assert result.gain_db == pytest.approx(world.gain_db(), abs=0.15)
    # Free space over 250 m at 7 GHz loses 97.31 dB; 30 dBm is sent and the noise is -80 dBm.
    assert result.snr_db == pytest.approx(result.gain_db + 110 - 97.31, abs=0.01)
    assert result.rate_bps_hz == pytest.approx(np.log2(1 + 10 ** (result.snr_db / 10)))
    stored = fca_hw.open_run(result.run_file)
    assert (stored.status, len(stored.measurements)) == ("complete", result.measurements)
    assert stored.measurements[result.best_measurement].read_back == pytest.approx(result.positions)
    assert stored.networks()[0].z.shape[1:] == (4, 4)
    assert set(stored.instruments) == {"stage stage1", "analyser"}


def test_stated_noise_of_the_gain_is_the_scatter_of_repeated_measurements(simulate, tmp_path):
    simulator = simulate({"simulation.noise": 0.004})
    config = simulator.config
    with simulator.bench() as bench:
        result = fca_hw.run(bench, tmp_path / "run.fca")
        repeats = [bench.measure() for _ in range(100)]
    twin, channel = fca_hw.open_run(result.run_file).fit.twin, config.channel.build()
    seen = [observe(each.read_back, each.sweep, config.frequency) for each in repeats]
    gains = [measured_gain(twin, channel, o, config.wiring, config.loads).gain_db for o in seen]
    assert result.gain_noise_db == pytest.approx(np.std(gains), rel=0.35)


def test_tracking_visits_each_direction(simulate, tmp_path):
    simulator = simulate({"loop.track": ["30 deg", "32 deg", "200 deg"]})
    with simulator.bench() as bench:
        track = fca_hw.run(bench, tmp_path / "run.fca").track
    assert [step["azimuth_deg"] for step in track] == [30, 32, 200]
    assert min(step["gain_db"] for step in track) > 4.8


@pytest.mark.parametrize("after", [2, 7])
def test_resume_measures_nothing_twice(simulate, tmp_path, after):
    simulator, path = simulate(), tmp_path / "run.fca"
    break_off(simulator, path, after)
    before = list(fca_hw.open_run(path).measurements)
    with simulator.bench() as bench:
        result = fca_hw.resume(bench, path)
    kept = list(fca_hw.open_run(path).measurements)
    assert len(before) == after
    assert [m.time for m in kept[:after]] == [m.time for m in before]
    assert len({m.commanded.tobytes() for m in kept[:7]}) == 7
    assert result.gain_db > 5


def test_resume_refuses_another_setup_or_bench(simulate, tmp_path):
    path = tmp_path / "run.fca"
    break_off(simulate(), path, 1)
    before = path.read_bytes()
    with pytest.raises(InputError, match=r"couplers\.load"):
        fca_hw.resume(simulate({"couplers.load": "1+20j"}).bench(), path)
    other = simulate()
    other.emulators["stage1"].name = "another board"
    with pytest.raises(BenchFault, match=r"not the bench.*another board"):
        fca_hw.resume(other.bench(), path)
    assert path.read_bytes() == before


def test_resume_after_a_restart_asks_and_homes_round_the_obstacles(simulate, tmp_path):
    simulator, path, questions = simulate(), tmp_path / "scan.fca", []
    # Homing x first would drag coupler 1 through the active antenna.
    rows = [[[9e-3, 0], [9e-3, -9e-3], [9e-3, 9e-3]], *placements(simulator, 2)]
    break_off(simulator, path, 1, lambda bench, out: fca_hw.scan(bench, rows, out, reorder=False))
    with simulator.servers["stage1"].lock:
        simulator.emulators["stage1"].restart()
    with simulator.bench(lambda question: questions.append(question) or True) as bench:
        assert fca_hw.resume(bench, path).measurements == 3
    assert len(questions) == 1
    assert "last seen" in questions[0]


def test_existing_file_is_never_overwritten(simulate, tmp_path):
    path = tmp_path / "run.fca"
    path.write_text("a night's work")
    with pytest.raises(InputError, match="never overwritten"):
        fca_hw.run(simulate().bench(), path)
    assert path.read_text() == "a night's work"


def test_one_writer_at_a_time_while_readers_look_on(simulate, tmp_path):
    simulator, path, seen = simulate(), tmp_path / "scan.fca", []

    def intrude(event):
        if isinstance(event, Measured) and not seen:
            run = fca_hw.open_run(path)
            seen.append((run.status, len(run.measurements)))
            with pytest.raises(InputError, match="Another process"):
                fca_hw.resume(simulate().bench(), path)

    with simulator.bench() as bench:
        bench.subscribe(intrude)
        fca_hw.scan(bench, placements(simulator, 2), path)
    assert seen == [("running", 1)]


def test_full_disk_stops_cleanly_and_the_scan_resumes(simulate, tmp_path, monkeypatch):
    simulator, path, announced = simulate(), tmp_path / "scan.fca", []
    connect = sqlite3.connect

    def on_a_small_disk(*arguments, **options):
        database = connect(*arguments, **options)
        database.execute("PRAGMA max_page_count = 9")  # beyond it, SQLite reports a full disk
        return database

    with simulator.bench() as bench, monkeypatch.context() as patch:
        patch.setattr(sqlite3, "connect", on_a_small_disk)
        bench.subscribe(lambda event: isinstance(event, Measured) and announced.append(event))
        with pytest.raises(BenchFault, match=r"disk is full.*Free some space"):
            fca_hw.scan(bench, placements(simulator, 12), path)
    assert 0 < len(fca_hw.open_run(path).measurements) == len(announced) < 12
    with simulator.bench() as bench:
        assert fca_hw.resume(bench, path).measurements == 12


def test_scan_with_one_bad_placement_moves_nothing(simulate, tmp_path):
    simulator = simulate()
    rows, before = placements(simulator), simulator.world.true_positions()
    rows[3, 1] = rows[3, 0]
    with pytest.raises(InputError, match="Placement 4 of 5"):
        fca_hw.scan(simulator.bench(), rows, tmp_path / "scan.fca")
    assert np.array_equal(simulator.world.true_positions(), before)
    assert not list(tmp_path.iterdir())


def test_scan_reorders_for_short_travel(simulate, tmp_path):
    xs = np.array([-15, -5, -13, -7, -11, -9]) * 1e-3
    rows = [[[x, -9e-3], [9e-3, -9e-3], [9e-3, 9e-3]] for x in xs]
    result = fca_hw.scan(simulate().bench(), rows, tmp_path / "scan.fca")
    visited = [m.read_back[0, 0] for m in fca_hw.open_run(result.run_file).measurements]
    assert visited == pytest.approx(np.sort(xs), abs=2e-6)


@pytest.mark.parametrize("seed", range(6))
def test_soak(seed):
    outcome = soak.one_run(seed)
    assert outcome.problems == []
    assert outcome.complete or outcome.endings


@pytest.mark.parametrize("seed", [1, 5])
def test_killed_run_keeps_what_it_announced_and_resumes(seed):
    outcome = kills.one_kill(seed)
    assert outcome.killed
    assert outcome.problems == []


def test_optimum_behind_a_wall_ends_the_run_on_what_was_measured(simulate, tmp_path):
    """A reflector belongs at +x for a user at 180 deg, and the coupler parks at -x."""
    walled_in = {
        "couplers.count": 1,
        "couplers.positions": [["-9 mm", "0 mm"]],
        "keep_out": [{"x": ["0 mm", "1 mm"], "y": ["-1 m", "1 m"]}],
        "channel.paths[1].azimuth": "180 deg",
        "loop.budget": 2,
        "loop.track": ["170 deg"],
    }
    with simulate(walled_in).bench() as bench:
        result = fca_hw.run(bench, tmp_path / "run.fca")
    assert (result.best_measurement, result.agreed) == (0, False)
    assert result.predicted_gain_db == pytest.approx(result.gain_db, abs=0.5)
    assert result.track[0]["positions_m"][0] == pytest.approx([-9e-3, 0], abs=2e-6)
    notes = fca_hw.open_run(result.run_file).notes
    assert sum("couplers.reach" in note.text for note in notes) == 2


def test_scan_inside_a_recording_is_refused_and_spoils_nothing(simulate, tmp_path):
    bench = simulate({"couplers.load": np.array([50j, 40j, 30j])}).bench()
    with fca_hw.recording(bench, tmp_path / "mine.fca") as path:
        bench.home()
        bench.measure()
        with pytest.raises(fca_hw.InputError, match="already recording"):
            fca_hw.scan(bench, [bench.positions], tmp_path / "inner.fca")
        bench.measure()
    run = fca_hw.open_run(path)
    assert (run.status, len(run.measurements), len(run.instruments)) == ("complete", 2, 2)
    assert list(run.config.loads) == [50j, 40j, 30j]
