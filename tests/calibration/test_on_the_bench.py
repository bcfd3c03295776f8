"""Calibration, drift and correcting again, as a user meets them on the simulated bench."""

import contextlib
import json
import shutil
import subprocess

import numpy as np
import pytest

import fca_hw
from fca_hw.runs.events import Measured
from fca_sim import SimulatedBench
from tests.calibration.test_calibrator import MATRIX
from tests.served import write_config
from tests.support import DATA, FCA, ROOT, invoke, invoke_json

QUICK = {"simulation.speed": 1000, "search.effort": 0.2}
ONE = QUICK | {"couplers.count": 1}
LINE = [[[x, 0.0]] for x in np.linspace(-0.006, -0.015, 7)]


@contextlib.contextmanager
def simulated(values):
    with SimulatedBench(fca_hw.with_values(fca_hw.load_config(), values)) as simulator:
        yield simulator
        assert not simulator.world.collisions


def calibrate(simulator, out=None):
    with simulator.calibrator(out) as calibrator:
        while step := calibrator.next_step:
            simulator.connect(step.name)
            assert not calibrator.measure(step)
        return calibrator.finish().calibration


def test_the_loop_ends_as_well_as_on_a_calibrated_analyser(tmp_path):
    with simulated(QUICK) as simulator:
        plain = fca_hw.run(simulator.bench(), tmp_path / "plain.fca")
        true_gain = simulator.world.gain_db()
        assert simulator.analyser.emulator.sweeper.sweeps == plain.measurements
    with simulated(QUICK | {"vna.calibration": str(tmp_path / "cal.json")}) as simulator:
        made = calibrate(simulator)
        result = fca_hw.run(simulator.bench(), tmp_path / "raw.fca")
        assert simulator.world.gain_db() == pytest.approx(true_gain, abs=0.05)
    assert result.gain_db == pytest.approx(plain.gain_db, abs=0.05)
    run = fca_hw.open_run(result.run_file)
    first = run.measurements[0]
    assert run.calibrated.state == "covered"
    assert np.array_equal(run.calibration.match, made.match)
    assert np.abs(first.raw.s - first.sweep.s).max() > 0.2
    assert not first.flags
    with pytest.raises(fca_hw.InputError, match="never corrected twice"):
        fca_hw.correct_run(plain.run_file, made, tmp_path / "twice.fca")


@pytest.mark.parametrize(
    ("dialect", "switch"),
    [("pna", None), ("pna", MATRIX), ("librevna", None)],
    ids=["direct", "switch", "added switch"],
)
def test_a_run_is_corrected_later(tmp_path, dialect, switch):
    values = QUICK | {"couplers.count": 2, "vna.delays": "20 ps", "simulation.noise": 0}
    values |= {"simulation.vna_dialect": dialect, "simulation.calibrated": False}
    values |= {"frequency": "5 GHz"} | ({"vna.switch": switch} if switch else {})
    with simulated(values) as simulator:
        fca_hw.scan(simulator.bench(), [[[-0.012, 0], [0.01, 0.01]]], tmp_path / "raw.fca")
        stored = fca_hw.open_run(tmp_path / "raw.fca").measurements[0].sweep
        truth = simulator.world.network(stored.frequencies)
    with simulated(values) as simulator:
        calibrate(simulator, tmp_path / "cal.json")
    assert np.abs(stored.s - truth).max() > 0.1
    for source, out in (("raw.fca", "once.fca"), ("once.fca", "again.fca")):
        invoke_json("correct", tmp_path / source, tmp_path / "cal.json", "--out", tmp_path / out)
        corrected = fca_hw.open_run(tmp_path / out).measurements[0]
        assert corrected.sweep.s == pytest.approx(truth, abs=2e-5)  # a LibreVNA prints 6 digits
        assert "correction_off" not in corrected.flags
        assert fca_hw.open_run(tmp_path / out).config.vna.calibration == tmp_path / "cal.json"


def test_sweeps_that_the_analyser_corrected_before_a_resume_are_not_corrected_again(tmp_path):
    path, file = tmp_path / "scan.fca", tmp_path / "cal.json"
    with simulated(ONE) as simulator:
        bench = simulator.bench()
        bench.subscribe(lambda e: isinstance(e, Measured) and bench.abort())
        with pytest.raises(fca_hw.Interrupted):
            fca_hw.scan(bench, LINE[:2], path)
    with simulated(ONE | {"vna.calibration": str(file)}) as simulator:
        calibrate(simulator)
        fca_hw.resume(simulator.bench(), path)
    with pytest.raises(fca_hw.InputError, match=r"Measurement 1 .* never corrected twice"):
        fca_hw.correct_run(path, file, tmp_path / "twice.fca")


def test_version_2_of_the_run_file_opens(tmp_path):
    shutil.copy(DATA / "formats" / "run-2.fca", tmp_path)
    run = fca_hw.open_run(tmp_path / "run-2.fca")
    again = fca_hw.correct_run(run.path, run.calibration, tmp_path / "again.fca")
    assert [check.exceeded for check in run.drift] == [False]
    assert again.drift == run.drift and again.config.vna.calibration is None
    assert again.measurements[1].sweep.s == pytest.approx(run.measurements[1].sweep.s)


def test_drift_is_named_and_its_watch_survives_a_resume(tmp_path):
    path = tmp_path / "scan.fca"
    with simulated(ONE | {"simulation.drift": "0.5 deg", "drift.placements": 3}) as simulator:
        bench = simulator.bench()
        bench.subscribe(lambda e: isinstance(e, Measured) and bench.measured == 3 and bench.abort())
        with pytest.raises(fca_hw.Interrupted):
            fca_hw.scan(bench, LINE, path)
        bench.close()
        bench = simulator.bench()
        result = fca_hw.resume(bench, path)
        run = fca_hw.open_run(path)
        assert bench.positions == pytest.approx(run.measurements[-1].read_back)
    assert result.measurements == len(run.measurements) == 7
    assert [check.measurements for check in run.drift] == [3, 6, 7]
    assert run.drift[0].phase_deg == pytest.approx(-1.5, abs=0.5)
    assert result.drift == run.drift[-1].change
    assert any(note.level == "warning" and "Drift" in note.text for note in run.notes)
    assert "past drift.limit" in invoke("show", path).stdout


@pytest.mark.parametrize(
    ("values", "served", "exceeded"),
    [
        ({}, False, []),
        ({"drift.check": True}, False, [False]),
        ({"simulation.drift": "0.5 deg"}, False, [True]),
        ({"simulation.drift": "0.5 deg"}, True, [True]),
        ({"drift.check": False}, True, []),
    ],
)
def test_a_short_scan_is_checked_at_its_end(tmp_path, values, served, exceeded):
    with simulated(ONE | values) as simulator:
        as_hardware = fca_hw.load_config(write_config(simulator, tmp_path))
        bench = fca_hw.Bench(as_hardware) if served else simulator.bench()
        with contextlib.closing(bench):
            fca_hw.scan(bench, LINE[:4], tmp_path / "scan.fca", confirmed=True)
    assert [check.exceeded for check in fca_hw.open_run(tmp_path / "scan.fca").drift] == exceeded


@pytest.mark.parametrize("noise", [0.001, 0.01])
def test_a_steady_bench_is_within_the_limit(tmp_path, noise):
    with simulated(ONE | {"drift.interval": "1 ms", "simulation.noise": noise}) as simulator:
        fca_hw.scan(simulator.bench(), LINE[:4], tmp_path / "scan.fca")
    assert [check.exceeded for check in fca_hw.open_run(tmp_path / "scan.fca").drift] == [False] * 4


def typing(monkeypatch, lines):
    typed = iter(f"{line}\n" for line in lines)
    monkeypatch.setattr("fca_hw.cli.calibrate._Guide._read_line", lambda _: next(typed, ""))


def test_a_newcomer_errs_quits_and_carries_on(tmp_path, monkeypatch):
    config = tmp_path / "bench.toml"
    config.write_text('[vna]\nwiring = "feed"\ncalibration = "cal.json"\n')
    typing(monkeypatch, ["", "open 1", "short 1", "nonsense", "", "quit"])
    done = invoke("calibrate", config)
    assert done.returncode == 130
    assert "short and the open on port 1 were exchanged" in " ".join(done.stdout.split())
    typing(monkeypatch, ["", "", "repeat load 1", "", "", ""])
    done = invoke("calibrate", config, "--json")
    steps = [line.split()[4] for line in done.stderr.splitlines() if line.startswith("Step")]
    assert steps[:4] == ["short-1:", "open-1:", "check-short-1:", "load-1:"]
    assert len(json.loads(done.stdout)["checks"]) == 3
    assert "The calibration of" in invoke("doctor", config).stdout


def test_a_rehearsal_leaves_the_real_calibration_alone(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (real := tmp_path / "calibration.json").write_text("of the real bench")
    assert invoke("calibrate", "--yes").returncode == 0
    assert real.read_text() == "of the real bench"
    assert (tmp_path / "rehearsal.json").exists()


@pytest.mark.parametrize("real", [False, True])
def test_rehearsal_on_the_served_bench(tmp_path, real):
    example = (ROOT / "examples" / "rings-2.4ghz.toml").read_text("utf-8")  # names a calibration
    (tmp_path / "in.toml").write_text(example if real else '[vna]\nwiring = "feed"\n', "utf-8")
    command = [*FCA, "sim", "serve", "in.toml", "--uncalibrated", "--out", "bench.toml"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "encoding": "utf-8"}
    with subprocess.Popen(command, cwd=tmp_path, **pipes) as server:
        try:
            next(line for line in server.stdout if line.startswith("Type here"))
            with fca_hw.Calibrator(fca_hw.load_config(tmp_path / "bench.toml")) as calibrator:
                while step := calibrator.next_step:
                    print(step.name, file=server.stdin, flush=True)
                    next(line for line in server.stdout if line.startswith("Connected"))
                    calibrator.measure(step)
                assert calibrator.finish().path.samefile(tmp_path / "rehearsal.json")
        finally:
            server.terminate()


@pytest.mark.parametrize(
    ("key", "named"),
    [
        ('calibrated_band = ["10 MHz", "900 MHz"]', "another band"),
        ("calibrated_ports = [1, 2]", "only ports 1, 2"),
    ],
)
def test_an_analyser_that_is_wrongly_calibrated_is_named(tmp_path, key, named):
    (tmp_path / "bench.toml").write_text(f"[simulation]\n{key}\n")
    said = invoke("measure", tmp_path / "bench.toml", "--out", tmp_path / "one.fca").stdout
    assert named in " ".join(said.split())
    assert "Do not trust a sweep" in invoke("doctor", tmp_path / "bench.toml").stdout
