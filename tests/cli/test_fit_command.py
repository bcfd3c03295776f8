"""`fca fit` and `fca inspect` on sweeps that NEC-2 computed."""

import json
import shutil

import numpy as np
import pytest

import fca_hw
from fca_hw.offline.fitting import read_observations
from tests.support import DATA, invoke, invoke_json

RUN = DATA / "formats" / "run-1.fca"


@pytest.fixture
def bench(tmp_path, monkeypatch):
    shutil.copytree(DATA / "benches" / "a", tmp_path / "a", copy_function=shutil.copyfile)
    (tmp_path / "bench.toml").write_text('frequency = "7 GHz"\n')
    monkeypatch.chdir(tmp_path)
    return tmp_path / "a"


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def test_the_fit_finds_the_hidden_offsets(bench):
    edit(bench / "placements.csv", "p3.s4p", "..\\a\\p3.s4p")
    fit = invoke_json("fit", "bench.toml", "a/placements.csv", "--out", "twin.json")
    assert (fit["verdict"], fit["outliers"], fit["warnings"]) == ("good", [], [])
    assert 0.2 < fit["residual_ohm"] <= fit["held_out_ohm"] < 1
    truth = np.array(json.loads((bench / "truth.json").read_text())["offsets"])
    twin = fca_hw.load_twin("twin.json").twin
    assert twin.offsets / twin.wavelength == pytest.approx(truth, abs=0.002)
    offset = next(p for p in fit["parameters"] if p["name"] == "offset_x_1")
    assert abs(offset["value"] - truth[0, 0] * twin.wavelength) < 3 * offset["uncertainty"] < 2e-4


@pytest.mark.parametrize(
    ("table", "note"),
    [
        ("bench/label-average.csv", None),
        ("bench/run-numbers.csv", None),
        ("bench/folder-case.csv", "not there as written"),
        ("bench/windows-path.csv", "not there as written"),
        ("active-last/t.csv", None),
    ],
)
def test_awkward_tables_give_the_same_observations(table, note):
    folder, notes = DATA / "awkward", []
    plain = fca_hw.load_config()
    config = fca_hw.load_config(folder / "active-last/c.toml") if "last" in table else plain
    read = read_observations(config, folder / table, notes.append)
    control = read_observations(plain, folder / "bench/right.csv", pytest.fail)
    assert len(read) == 8
    for ours, right in zip(read, control, strict=True):
        assert np.array_equal(ours.positions, right.positions)
        assert ours.s == pytest.approx(right.s, abs=1e-5)
    if not (folder / "BENCH").exists():  # a disk that ignores case finds the files as written
        assert [note in text for text in notes] == [True] * bool(note)


def test_exported_sweeps_are_in_the_antennas_order_whatever_the_cabling(tmp_path):
    run = fca_hw.open_run(RUN)
    fca_hw.export_run(run, tmp_path, ["touchstone"])
    ports = list(range(run.measurements[0].sweep.s.shape[-1], 0, -1))
    config = fca_hw.with_values(run.config, {"vna.ports": ports})
    read = read_observations(config, tmp_path / "placements.csv", print)
    assert read[0].s == pytest.approx(run.observations()[0].s)


def test_a_doubtful_sweep_is_named_and_left_out(bench):
    edit(bench / "p2.s4p", "S RI", "S DB")
    done = invoke("fit", "bench.toml", "a/placements.csv")
    assert "Warning: p2.s4p: It gives out" in done.stdout
    assert "Placement 2 contradicts the others" in done.stdout


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("a/placements.csv", "p3.s4p", "p9.s4p", "line 4: a/p9.s4p does not exist"),
        ("a/placements.csv", "p3.s4p", "p1.s4p", "line 4: p1.s4p is on line 2 too"),
        ("a/placements.csv", "file", "label", "line 2: no Touchstone file"),
        ("a/p1.s4p", " 0.089630", "", "line 2: a/p1.s4p, line 6: "),
        ("bench.toml", "7 GHz", "7.1 GHz", "line 2: a/p1.s4p: The sweep covers 7 GHz"),
        ("bench.toml", "\n", "\ncouplers.count = 2", "places 3 couplers"),
        ("bench.toml", "\n", "\nvna.receiver = true", "is a 4-port, but the configuration"),
    ],
)
def test_what_does_not_match_is_named(bench, file, old, new, message):
    edit(bench.parent / file, old, new)
    done = invoke("fit", "bench.toml", "a/placements.csv", "--out", "twin.json")
    assert done.returncode == 2
    assert message in done.stderr.replace("\\", "/")
    assert not (bench.parent / "twin.json").exists()


def test_a_run_is_refitted_and_only_a_twin_is_ever_replaced(bench):
    fit = invoke_json("fit", RUN, "--out", "twin.json")
    assert fit["residual_ohm"] == pytest.approx(fca_hw.open_run(RUN).fit.residual_ohm, rel=0.2)
    assert "--force" in invoke("fit", RUN, "--out", "twin.json").stderr
    assert invoke("fit", "bench.toml", RUN, "--out", "twin.json", "--force").returncode == 0
    assert "not a twin file" in invoke("fit", RUN, "--out", "bench.toml", "--force").stderr
    assert "not a run file" in invoke("fit", "bench.toml").stderr


def test_too_small_a_unit_is_named(bench):
    edit(bench / "placements.csv", "_mm", "_um")
    assert "line 2: two wires overlap" in invoke("fit", "bench.toml", "a/placements.csv").stdout


def test_a_run_is_not_refitted_as_another_wiring(bench):
    edit(bench.parent / "bench.toml", "\n", '\nvna.wiring = "feed"')
    assert 'vna.wiring = "multiport", not "feed"' in invoke("fit", "bench.toml", RUN).stderr


def test_inspect_interpolates_and_reports_physics(tmp_path):
    file = tmp_path / "[red]a.s1p"
    file.write_text("# GHz S RI\n6 -0.6 0\n8 1.8 0\n")
    shown = invoke("inspect", file, "--at", "7 GHz").stdout
    assert "[red]a.s1p" in shown
    assert "200.00+0.0000j" in shown
    assert "(not_passive): It gives out 5.11 dB" in shown
    assert invoke("inspect", file, "--at", "9 GHz").returncode == 2
