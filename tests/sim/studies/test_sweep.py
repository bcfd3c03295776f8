"""`fca study sweep`: its grid, its folder, resuming, and the simulated bench."""

import contextlib
import csv
import math
import shutil
import sqlite3

import pytest

from fca_hw import optimize
from fca_hw.config import load_config, with_values
from fca_hw.errors import InputError, Interrupted
from fca_sim.studies import publishing, sweep, workers
from fca_sim.studies.grid import parse_vary
from fca_sim.studies.store import open_store
from tests.support import DATA, invoke, invoke_json

MULTIPATH = with_values(load_config(), {"channel.random_paths": 4})
COUNTS = {"couplers.count": [1, 2]}


def read(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.fixture
def undrawn(monkeypatch):
    monkeypatch.setattr(publishing, "render", lambda chart: {"png": b""})


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("1,2, 3", [1, 2, 3]),
        ("1:3", [1, 2, 3]),
        ("0.1:0.3:0.1 lambda", ["0.1 lambda", "0.2 lambda", "0.3 lambda"]),
        ("30:-30:-30deg", ["30 deg", "0 deg", "-30 deg"]),
        ("20,30 mm", ["20 mm", "30 mm"]),
        ("0,5 lambda; 1 lambda", ["0.5 lambda", "1 lambda"]),
        ("1e-3,.01", [0.001, 0.01]),
        ("true,false", [True, False]),
        ("50,0.05+50j", [50, "0.05+50j"]),
        ('[["native"], ["grbl", "pi"]]', [["native"], ["grbl", "pi"]]),
    ],
)
def test_ways_to_write_values(text, values):
    assert parse_vary([f"Key = {text}"]) == {"key": values}


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        (["--vary", "couplers.count"], "KEY=VALUES"),
        (["--vary", "couplers.cont=1,2"], "nearest is couplers.count"),
        (["--vary", "couplers.count=1,99"], "At couplers.count = 99"),
        (["--vary", "couplers.region=1,2"], "no unit"),
        (["--vary", "couplers.count=2,2"], "twice"),
        (["--vary", "couplers.count=,"], "one or more values"),
        (["--vary", "couplers.count=1:1e30"], "2000 values"),
        (["--vary", "search.seed=1:1000", "--vary", "channel.seed=1:1000"], "1000000 points"),
        (["--vary", "simulation.noise=0,0.1", "--scheme", "array"], "closed_loop"),
        (["--vary", "search.method=global,paper"], "--scheme paper"),
        (["--vary", "search.step=1,5 mm"], "changes nothing"),
        (["--vary", "search.position_error=0.1,1 mm"], "changes nothing"),
        (["--scheme", "6dm"], "nearest is 6dma"),
        (["--trials", 0], "--trials"),
        (["--seed", -1], "--seed"),
        (["--workers", 0], "--workers"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(tmp_path, options, reason):
    done = invoke("study", "sweep", "--out", tmp_path / "out", *options)
    assert done.returncode == 2
    assert reason in done.stderr
    assert not (tmp_path / "out").exists()


def test_a_grid_of_two_keys(tmp_path):
    done = invoke_json(
        *("study", "sweep", "--out", tmp_path, "--workers", 1, "--trials", 2, "--scheme", "array"),
        *("--vary", "couplers.count=1,3", "--vary", "link.power=-10,30 dBm"),
    )
    rows = read(tmp_path / "results.csv")
    assert len(rows) == len(done["results"]) == 4
    for row in rows:
        gain = 10 * math.log10(1 + int(row["couplers.count"]))
        loss = 20 * math.log10(4 * math.pi * 250 * 7e9 / 299_792_458)
        assert float(row["snr_db"]) == pytest.approx(
            float(row["link.power (dBm)"]) + gain - loss + 80
        )
    assert len(read(tmp_path / "trials.csv")) == 8
    assert (tmp_path / "gain.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.usefixtures("undrawn")
class TestFolder:
    def run(self, out, **options):
        options = {"schemes": ["espar"], "trials": 120, "workers": 1} | options
        return sweep(MULTIPATH, COUNTS, out, **options)

    def test_an_interrupted_study_carries_on(self, tmp_path, monkeypatch):
        def ctrl_c(done, total):
            if done >= 100:
                raise KeyboardInterrupt

        whole = self.run(tmp_path / "whole")
        with pytest.raises(Interrupted, match="Repeat the command"):
            self.run(tmp_path / "cut", progress=ctrl_c)
        counts, perform = [], workers.perform
        monkeypatch.setattr(workers, "perform", lambda t: counts.append(t.count) or perform(t))
        assert self.run(tmp_path / "cut").table == whole.table
        assert sum(counts) == 140

    def test_schemes_share_their_channels_and_the_seed_changes_them(self, tmp_path):
        gains = []
        for seed in (0, 1):
            self.run(tmp_path / f"{seed}", schemes=["single", "array"], trials=30, seed=seed)
            gains.append([float(r["gain_db"]) for r in read(tmp_path / f"{seed}" / "trials.csv")])
        single, array = gains[0][:30], gains[0][30:60]
        assert all(a >= s for a, s in zip(array, single, strict=True))
        assert gains[0][60:90] == single
        assert len(set(single) | set(gains[1][:30])) == 60

    def test_nothing_of_the_users_is_overwritten(self, tmp_path):
        (tmp_path / "results.csv").write_text("mine")
        for out, reason in ((tmp_path, "not a study's"), (tmp_path / "results.csv", "cannot be")):
            with pytest.raises(InputError, match=reason):
                self.run(out)
        assert (tmp_path / "results.csv").read_text() == "mine"
        self.run(tmp_path / "study", trials=1)
        with pytest.raises(InputError, match="objective, seed or"):
            self.run(tmp_path / "study", seed=1)

    def test_one_study_at_a_time(self, tmp_path):
        with open_store(tmp_path, "other"), pytest.raises(InputError, match="is running"):
            self.run(tmp_path)

    def test_the_first_format_opens_and_a_newer_or_broken_one_is_named(self, tmp_path):
        path = shutil.copy(DATA / "formats" / "study-1.sqlite", tmp_path / "study.sqlite")
        reports = []
        self.run(tmp_path, trials=3, progress=lambda *report: reports.append(report))
        assert reports[0] == ((6, 6) if publishing.__version__ == "0.1.0" else (0, 6))
        with contextlib.closing(sqlite3.connect(path)) as database:
            database.execute("PRAGMA user_version = 2")
        with pytest.raises(InputError, match="newer release"):
            self.run(tmp_path)
        path.write_bytes(b"not a database" * 100)
        with pytest.raises(InputError, match="cannot be used"):
            self.run(tmp_path)

    def test_a_point_without_room_fails_alone(self, tmp_path):
        regions = {"couplers.region": ["0.05 lambda", "0.8 lambda"]}
        study = sweep(MULTIPATH, regions, tmp_path, schemes=["paper"], trials=2, workers=1)
        assert [row["failed"] for row in study.table] == [2, 0]
        assert "2 of 2 trials of paper at couplers.region = 0.05 lambda" in study.warnings[0]

    def test_users_text_stays_text(self, tmp_path):
        publishing.write_table(tmp_path / "t.csv", ["name", "x"], [["=1+1", -1.0]])
        assert read(tmp_path / "t.csv") == [{"name": "'=1+1", "x": "-1"}]
        assert "<b>" not in publishing.html_table("<b>", "<b>", [["<b>"], ["<b>"]])

    def test_closed_loops_on_the_simulated_bench(self, tmp_path):
        config = with_values(MULTIPATH, {"couplers.count": 2, "simulation.length_error": 0.1})
        study = sweep(config, {"loop.budget": [3, 10]}, tmp_path, trials=1, workers=1)
        rows = {(row["loop.budget"], row["scheme"]): row for row in study.table}
        assert not study.warnings
        assert rows[3, "closed_loop"]["measurements"] <= 3 < rows[10, "closed_loop"]["measurements"]
        assert rows[10, "closed_loop"]["gain_db"] > rows[10, "open_loop"]["gain_db"]
        assert 0 <= rows[10, "closed_loop"]["loss_db"] < 0.1 < rows[10, "open_loop"]["loss_db"]
        assert rows[10, "closed_loop"]["reported_error_db"] < 0.3


def test_a_sweep_follows_the_objective_on_rings(tmp_path, undrawn):
    rings = [{"coupler": n, "kind": "ring", "radius": f"{0.2 * n} lambda"} for n in (1, 2)]
    values = {"couplers.count": 2, "couplers.mounts": rings, "search.objective": "sinr"}
    values["interferers"] = [{"paths": [{"azimuth": "120 deg"}]}]
    config, levels = with_values(load_config(), values), {"interferers[1].inr": ["20 dB"]}
    schemes = ["global", "paper", "fixed", "open_loop"]
    table = sweep(config, levels, tmp_path, schemes=schemes, trials=1, workers=1).table
    best, paper, fixed, unmeasured = (row["objective_db"] for row in table)
    assert best == pytest.approx(optimize(config).objective_db, abs=1e-3)
    assert best + 1e-3 >= paper > fixed
    assert unmeasured < best - 0.1  # an imperfect bench misses the null
    assert table[3]["loss_db"] > 0.1


def away_from_the_user(antenna):
    return antenna.pattern_db(math.radians(210))


def test_a_sweep_takes_a_function_and_carries_on_with_no_other(tmp_path, undrawn):
    config, options = load_config(), {"schemes": ["global", "paper"], "trials": 1, "workers": 1}
    table = sweep(
        config, {"couplers.count": [1]}, tmp_path, objective=away_from_the_user, **options
    ).table
    for row in table:  # one reflector gives 3.07 dB in any direction
        assert row["objective_db"] == pytest.approx(3.07, abs=0.02)
        assert row["gain_db"] < 0
    with pytest.raises(InputError, match="another configuration, objective"):
        sweep(config, {"couplers.count": [1]}, tmp_path, objective=lambda a: 0.0, **options)
    with pytest.raises(InputError, match="top level"):
        sweep(config, {}, tmp_path / "b", objective=lambda a: 0.0)
    with pytest.raises(InputError, match="built-in"):
        sweep(config, {}, tmp_path / "b", objective=away_from_the_user, schemes=["open_loop"])


def test_a_flawless_bench_scores_the_band_as_the_twin_does(tmp_path, undrawn):
    values = {"search.objective": "realised_gain", "search.bandwidth": "700 MHz"}
    values |= {"couplers.count": 1, "simulation.length_error": 0, "simulation.offset": "0 mm"}
    config, schemes = with_values(load_config(), values), ["global", "open_loop"]
    ideal, bench = sweep(config, {}, tmp_path, schemes=schemes, trials=1, workers=1).table
    assert bench["objective_db"] == pytest.approx(ideal["objective_db"], abs=0.05)
    assert bench["objective_db"] < bench["realised_gain_db"] - 0.3


def test_each_trial_draws_its_own_random_interferer(tmp_path, undrawn):
    values = {"couplers.count": 1, "search.objective": "sinr"}
    config = with_values(load_config(), values | {"interferers": [{"random_paths": 2, "seed": 5}]})
    sweep(config, {}, tmp_path, schemes=["global", "paper"], trials=3, workers=1)
    found = [float(row["objective_db"]) for row in read(tmp_path / "trials.csv")]
    assert len({round(each, 2) for each in found[:3]}) == 3
    assert found[3:] == pytest.approx(found[:3], abs=0.3)


@pytest.mark.parametrize(
    "damage",
    [
        "UPDATE tasks SET rows = '[{'",
        'UPDATE tasks SET rows = \'[{"gain_db": "high"}]\'',
        "DROP TABLE tasks; CREATE VIEW tasks AS SELECT 1 AS key, 0 AS failed, '[]' AS rows",
    ],
)
def test_a_damaged_study_is_called_so(tmp_path, undrawn, damage):
    options = {"schemes": ["single"], "trials": 1, "workers": 1}
    sweep(MULTIPATH, COUNTS, tmp_path, **options)
    with contextlib.closing(sqlite3.connect(tmp_path / "study.sqlite")) as database:
        database.executescript(damage)
    with pytest.raises(InputError, match="is damaged"):
        sweep(MULTIPATH, COUNTS, tmp_path, **options)
