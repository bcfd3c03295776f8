"""Stored runs open whole; anything else is refused with a sentence."""

import contextlib
import random
import shutil
import sqlite3
from types import SimpleNamespace

import numpy as np
import pytest

import fca_hw
from fca_hw import InputError
from fca_hw.control.recording import check_same_setup
from fca_sim import SimulatedBench
from tests.support import DATA, invoke, invoke_json

FORMATS = DATA / "formats"


@pytest.fixture
def sample(tmp_path):
    return shutil.copy(FORMATS / "run-1.fca", tmp_path / "a run #1.fca")


def read_all(path):
    run = fca_hw.open_run(path)
    return run, list(run.events()), run.observations(), run.fits, run.last_whereabouts()


def test_version_1_opens_as_its_manual_describes_it(sample):
    run, events, *_ = read_all(sample)
    with contextlib.closing(sqlite3.connect(sample)) as database:
        blobs = [row[0] for row in database.execute("SELECT s FROM measurements ORDER BY id")]
        assert len(events) == database.execute("SELECT count(*) FROM events").fetchone()[0]
    assert (run.status, run.kind, len(blobs)) == ("complete", "loop", 7)
    for blob, measurement in zip(blobs, run.measurements, strict=True):
        assert np.array_equal(np.frombuffer(blob, "<c16").reshape(-1, 4, 4), measurement.sweep.s)
    assert run.config.frequency == 7e9
    assert run.fit.verdict == "good"
    assert invoke_json("show", sample)["gain_db"] == run.result["gain_db"] > 5


def test_unfinished_version_1_resumes(tmp_path):
    path = shutil.copy(FORMATS / "run-1-unfinished.fca", tmp_path)
    with SimulatedBench(fca_hw.open_run(path).config) as simulator:
        assert fca_hw.resume(simulator.bench(), path).gain_db > 5


def test_a_switch_may_have_another_port_at_a_resume(tmp_path):
    run = fca_hw.open_run(shutil.copy(FORMATS / "run-1-unfinished.fca", tmp_path))
    with SimulatedBench(run.config) as simulator:
        config = fca_hw.parse_config(simulator.tables())

    def switched(port, settle="30 ms"):
        switch = {"kind": "mini-circuits", "resource": port, "settle": settle}
        switch["commands"] = ["SP4TA:STATE:{a}", "SP4TB:STATE:{b}"]
        return fca_hw.with_values(config, {"vna.switch": switch})

    run = SimpleNamespace(config=switched("COM3"), path=run.path)
    check_same_setup(switched("COM4"), run)
    with pytest.raises(InputError, match=r"vna\.switch\.settle"):
        check_same_setup(switched("COM3", "1 ms"), run)


def test_the_operator_may_vouch_for_the_calibration_before_a_resume(tmp_path):
    run = fca_hw.open_run(shutil.copy(FORMATS / "run-1-unfinished.fca", tmp_path))
    vouching = {"vna.calibrated_band": ["6 GHz", "8 GHz"], "vna.require_correction": True}
    check_same_setup(fca_hw.with_values(run.config, vouching), run)
    with pytest.raises(InputError, match=r"vna\.delays"):
        check_same_setup(fca_hw.with_values(run.config, vouching | {"vna.delays": "9 ps"}), run)


def test_configuration_of_version_1_loads():
    config = fca_hw.load_config(FORMATS / "configuration-1.toml")
    assert (config.frequency, config.stages.couplers[1].x.origin) == pytest.approx((7e9, 0.0225))


def test_newer_format_asks_for_an_upgrade(sample):
    with contextlib.closing(sqlite3.connect(sample)) as database:
        database.execute("PRAGMA user_version = 99")
    with pytest.raises(InputError, match="Upgrade"):
        fca_hw.open_run(sample)


@pytest.mark.parametrize("key", ["rate_bps_hz", "impedances"])
def test_garbled_result_is_called_damage(sample, key):
    sample.write_bytes(sample.read_bytes().replace(key.encode(), key[::-1].encode()))
    with pytest.raises(InputError, match="damaged"):
        fca_hw.open_run(sample)


@pytest.mark.parametrize(
    "script",
    [
        "UPDATE measurements SET s = substr(s, 1, length(s) / 4) WHERE id = 2",
        "UPDATE measurements SET frequencies_hz = zeroblob(length(frequencies_hz))",
        "UPDATE measurements SET read_back_m = '[[0, 1]]'",
        "UPDATE measurements SET flags = '[1]'",
        "UPDATE measurements SET time = 1e300",
        "UPDATE events SET time = -1e300",
        "UPDATE events SET id = 1e18 WHERE kind = 'finished'",
        "UPDATE events SET body = '[]' WHERE kind = 'fitted'",
        "UPDATE events SET body = '{\"level\": 1, \"text\": []}' WHERE kind = 'note'",
        "UPDATE events SET body = json_set(body, '$.config', 1) WHERE kind = 'started'",
        "UPDATE events SET body = json_set(body, '$.instruments', 1) WHERE kind = 'started'",
        "UPDATE events SET body = json_set(body, '$.result', 'x') WHERE kind = 'finished'",
        "DELETE FROM measurements WHERE id > 0",
        "DROP TABLE measurements; CREATE VIEW measurements AS "
        "WITH RECURSIVE c(id) AS (SELECT 1 UNION ALL SELECT id + 1 FROM c) SELECT * FROM c",
    ],
)
def test_nonsense_in_a_run_is_called_damage(sample, script, tmp_path):
    with contextlib.closing(sqlite3.connect(sample)) as database:
        database.executescript(script)
    for command in ("show", sample), ("export", sample, "--out", tmp_path / "out"):
        done = invoke(*command)
        assert (done.returncode, "is damaged" in done.stderr) == (2, True), done.stderr


def test_other_files_are_refused_and_left_alone(tmp_path):
    with contextlib.closing(sqlite3.connect(tmp_path / "other.db")) as database:
        database.execute("CREATE TABLE t (a)")
    (tmp_path / "empty").touch()
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    for name in ("other.db", "empty", "missing", "."):
        assert invoke("show", tmp_path / name).returncode == 2
        assert invoke("run", "--resume", tmp_path / name).returncode == 2
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_damaged_file_opens_or_is_refused(sample):
    whole, chance, refused = sample.read_bytes(), random.Random(0), 0
    for trial in range(150):
        data = bytearray(whole if trial % 5 else whole[: chance.randrange(1, len(whole))])
        for _ in range(chance.choice([1, 3, 30])):
            data[chance.randrange(len(data))] = chance.choice(b'0123456789[]",\0\xff')
        sample.write_bytes(data)
        status = invoke("show", sample).returncode
        assert status in (0, 2), trial
        try:
            read_all(sample)
        except InputError:
            refused += 1
    assert refused > 30
