"""A measurement has one gain wherever it is shown, and a doubtful run says that it is."""

import csv
import json
import shutil

import numpy as np
import pytest

import fca_hw
from fca_sim import SimulatedBench
from tests.support import DATA, invoke, invoke_json

TO = ("--to", "1=-9mm,0mm", "--to", "2=0mm,12mm", "--to", "3=0mm,-12mm")


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    """The default bench's run, and its twin."""
    folder = tmp_path_factory.mktemp("fitted")
    with SimulatedBench(fca_hw.load_config()) as simulator:
        result = fca_hw.run(simulator.bench(), folder / "first.fca")
    fca_hw.save_twin(fca_hw.open_run(result.run_file).fit, folder / "twin.json")
    return result, folder / "twin.json"


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def exported(run, tmp_path):
    fca_hw.export_run(fca_hw.open_run(run), "out", ["csv", "numpy", "twin"], overwrite=True)
    rows = list(csv.DictReader((tmp_path / "out" / "measurements.csv").read_text().splitlines()))
    gains = [[float(row[key]) for key in ("gain_db", "realised_gain_db")] for row in rows]
    assert np.load("out/run.npz")["realised_gain_db"].tolist() == [each[1] for each in gains]
    return gains


def test_a_loop_and_its_export_agree(fitted, tmp_path):
    result = fitted[0]
    gains = exported(result.run_file, tmp_path)
    assert gains[0][0] == pytest.approx(result.start_gain_db)
    assert gains[result.best_measurement] == pytest.approx(
        [result.gain_db, result.realised_gain_db]
    )
    assert invoke_json("show", result.run_file)["doubts"] == []


def test_a_measurement_keeps_the_twin_that_read_it(fitted, tmp_path):
    live = invoke_json("measure", *TO, "--twin", fitted[1])
    gains = exported(live["run_file"], tmp_path)
    assert gains == [pytest.approx([live["gain_db"], live["realised_gain_db"]])]
    shown = invoke_json("show", live["run_file"])
    assert gains == [pytest.approx([shown["gain_db"], shown["realised_gain_db"]])]
    kept, given = (json.loads(path.read_text()) for path in (tmp_path / "out/twin.json", fitted[1]))
    assert kept == given
    assert abs(invoke_json("measure", *TO)["gain_db"] - live["gain_db"]) > 0.005
    scan = invoke_json("scan", "--pair", 0, 1, "--points", 2, "--twin", fitted[1])
    assert fca_hw.open_run(scan["run_file"]).given_twin.verdict == "good"


def test_a_twin_that_the_bench_bears_out_spares_the_survey(fitted):
    result = invoke_json("run", "--twin", fitted[1])
    assert (result["measurements"], result["agreed"]) == (1, True)
    assert result["true_gain_db"] == pytest.approx(fitted[0].gain_db, abs=0.15)


def test_a_first_measurement_that_is_the_best_has_one_gain_with_free_loads(fitted, tmp_path):
    (tmp_path / "free.toml").write_text('couplers.reactance = ["0 ohm", "40 ohm"]')
    command = "run", "free.toml", "--twin", fitted[1]
    plan, result = invoke_json(*command, "--dry-run"), invoke_json(*command)
    assert result["best_measurement"] == 0
    assert result["start_gain_db"] == pytest.approx(exported(result["run_file"], tmp_path)[0][0])
    assert np.array(plan["placements_m"][0]) == pytest.approx(np.array(result["positions_m"]))


def test_the_twin_of_another_bench_is_replaced_also_after_a_resume(fitted):
    config = fca_hw.parse_config({"simulation": {"seed": 5}})

    def interrupt(event):
        if isinstance(event, fca_hw.runs.events.Measured):
            raise fca_hw.Interrupted("for the test")

    with SimulatedBench(config) as simulator:
        with simulator.bench() as bench, pytest.raises(fca_hw.Interrupted):
            bench.subscribe(interrupt)
            fca_hw.run(bench, "run.fca", twin=fitted[1])
        result = fca_hw.resume(simulator.bench(), "run.fca")
        assert result.gain_db == pytest.approx(simulator.world.gain_db(), abs=0.15)
    assert result.measurements > 6
    assert any("differs from the twin" in note.text for note in fca_hw.open_run("run.fca").notes)


def test_a_twin_of_another_antenna_is_refused_before_connecting(fitted, tmp_path):
    (tmp_path / "two.toml").write_text("couplers.count = 2")
    done = invoke("run", "two.toml", "--twin", fitted[1])
    assert (done.returncode, done.stdout) == (2, "")
    assert "fitted with 3" in done.stderr


def test_an_uncalibrated_run_does_not_end_like_a_success(tmp_path):
    (tmp_path / "off.toml").write_text('simulation.faults = ["vna.correction_off"]')
    done = invoke("run", "off.toml", "--out", "run.fca")
    assert "NOT CONFIRMED" in done.stdout.split("Run file:")[1]
    assert any("correction" in why for why in invoke_json("show", "run.fca")["doubts"])
    fca_hw.export_run(fca_hw.open_run("run.fca"), "out", ["report"])
    assert "Not confirmed" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


def test_python_is_told_of_drift_too():
    config = fca_hw.parse_config({"simulation": {"drift": "0.5 deg"}})
    with SimulatedBench(config) as simulator:
        result = fca_hw.run(simulator.bench(), "run.fca")
        assert any("drifted" in why for why in result.doubts)
        assert fca_hw.resume(simulator.bench(), "run.fca").doubts == result.doubts


def test_a_run_shows_its_band_its_parts_and_how_fragile_its_null_is(tmp_path):
    (tmp_path / "null.toml").write_text(
        'couplers = {count = 1, reactance = ["-99 ohm", "99 ohm"]}\n'
        'interferers = [{paths = [{azimuth = "200 deg"}]}]\n'
        'search = {objective = "sinr", bandwidth = "200 MHz", effort = 0.2}'
    )
    result, planned = invoke_json("run", "null.toml"), invoke_json("optimize", "null.toml")
    assert result["sensitivity"].keys() == planned["sensitivity"].keys()
    assert result["load_tolerance"].keys() == planned["load_tolerance"].keys()
    shown = " ".join(invoke("show", result["run_file"]).stdout.split())
    assert f"worst in band {result['objective_db']:.2f} dB sinr over 200 MHz" in shown
    assert f"95% below {result['sensitivity']['interferer_95_db'][0]:.2f} dB" in shown
    assert "the nearest part is" in shown and "loss to parts" in shown


def test_a_run_of_the_first_release_shows_its_realised_gain(tmp_path):
    run = shutil.copy(DATA / "formats" / "run-1.fca", tmp_path)
    best = fca_hw.open_run(run).result["best_measurement"]
    assert (
        f"realised gain   {exported(run, tmp_path)[best][1]:6.2f} dB" in invoke("show", run).stdout
    )
