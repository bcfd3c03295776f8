"""What `fca export` writes, read by the programs that it is for."""

import base64
import csv
import dataclasses
import errno
import re
import shutil
import subprocess
from html.parser import HTMLParser

import numpy as np
import pytest
from scipy.io import loadmat

import fca_hw
from fca_hw import InputError
from fca_hw.config.describing import with_defaults
from fca_hw.offline.fitting import fit_run, fit_table
from fca_hw.rf.sweep import Sweep
from fca_hw.rf.touchstone import read_touchstone
from fca_hw.runs import writing
from fca_hw.runs.antenna import final_antenna
from fca_hw.runs.events import Measured, Measurement, Note, Started
from fca_hw.runs.export import export_run, tables
from fca_hw.runs.figure import overview, save_overview
from tests.support import DATA, invoke, invoke_json, require

LOOP = DATA / "formats" / "run-1.fca"
MARKUP = "=1+1 <script>alert(1)</script> $\\frac$"


@pytest.fixture(scope="module")
def run():
    return fca_hw.open_run(LOOP)


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    folder = tmp_path_factory.mktemp("export")
    said = invoke_json("export", LOOP, "--out", folder)
    assert (said["status"], said["measurements"], said["left_out"]) == ("complete", 7, {})
    assert sorted(said["files"]) == sorted(str(p) for p in folder.rglob("*") if p.is_file())
    return folder


def made_up(path, source, lengths=(3,), kind="scan", purpose="scan"):
    """An unfinished run with sweeps of so many points, and markup wherever text can stand."""
    config, rng = fca_hw.parse_config(source), np.random.default_rng(0)
    ports, events = config.wiring.ports(config.couplers.count), [Note("warning", MARKUP)]
    positions = np.array([[-0.009, 0], [0, 0.012], [0.003, -0.012]])[: config.couplers.count]
    for index, points in enumerate(lengths):
        s = rng.normal(0, 0.1, (points, ports, ports, 2)) @ [1, 1j]
        sweep = Sweep(np.linspace(6.9e9, 7.1e9, points), s)
        raw = dataclasses.replace(sweep, s=s / 2)
        events.append(
            Measured(Measurement(index, purpose, 0, positions, positions, sweep, raw, (MARKUP,)))
        )
    started = Started(kind, with_defaults(source), ".", {MARKUP: MARKUP}, "0", str(path))
    writing.create(path, started, *events)
    return fca_hw.open_run(path)


def rows(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.sources, self.text = set(), [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.sources += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_the_table_fits_as_the_run_does(run, exported):
    again = fit_table(fca_hw.load_config(exported / "config.toml"), exported / "placements.csv")
    assert again.residual_ohm == pytest.approx(fit_run(run).residual_ohm, rel=1e-4)
    assert fca_hw.load_twin(exported / "twin.json").twin.offsets == pytest.approx(
        run.fit.twin.offsets
    )


def test_tables_and_arrays_hold_the_measurements(run, exported):
    network, best = run.networks()[2], run.result["best_measurement"]
    table, sweeps = rows(exported / "measurements.csv"), rows(exported / "sweeps.csv")
    assert float(table[best]["gain_db"]) == pytest.approx(run.result["gain_db"], abs=0.02)
    assert float(table[2]["y3_mm"]) == pytest.approx(run.measurements[2].read_back[2, 1] * 1e3)
    assert float(table[2]["z21_im_ohm"]) == pytest.approx(network.z[2, 1, 0].imag)
    own = [float(row["s12_re"]) for row in sweeps if row["measurement"] == "3"]
    assert own == network.s[:, 0, 1].real.tolist()

    with np.load(exported / "run.npz", allow_pickle=False) as archive:
        arrays = dict(archive)
    assert np.array_equal(arrays["s"][2], network.s)
    assert np.array_equal(arrays["frequencies_hz"][2], network.f)
    assert np.array_equal(arrays["positions_m"][best], run.result["positions_m"])
    matlab = loadmat(exported / "run.mat")
    assert np.array_equal(matlab["s"].transpose(3, 2, 0, 1), arrays["s"])
    assert np.array_equal(matlab["frequencies_hz"].T, arrays["frequencies_hz"])
    assert matlab["z_ohm"][:, :, 2] == pytest.approx(network.z[2])
    assert matlab["purpose"][0, best] == "verify"


def test_names_and_shapes_of_version_1_are_kept(exported):
    with np.load(DATA / "formats" / "export-1.npz") as old, np.load(exported / "run.npz") as new:
        assert {name: new[name].shape for name in old} == {name: old[name].shape for name in old}
        assert np.array_equal(new["s"], old["s"])


def test_the_report_needs_no_other_file(run, exported):
    page = Page(exported / "report.html")
    assert len(page.sources) == 4
    for source in page.sources:
        assert base64.b64decode(source.removeprefix("data:image/png;base64,"))[1:4] == b"PNG"
    assert f"{run.result['gain_db']:.2f} dBcalculated from measured impedances" in page.text
    assert "Simulated bench" in page.text


@pytest.mark.parametrize("kind", ["dipole", "monopole"])
def test_nec_finds_the_twins_pattern_in_the_deck(tmp_path, kind):
    require(shutil.which("nec2c"), "nec2c")
    run = made_up(tmp_path / "a.fca", {"elements": {"kind": kind, "radius": "1e-4 lambda"}})
    (deck,) = export_run(run, tmp_path, ["nec"])
    assert max(map(len, deck.read_text().splitlines())) <= 80
    subprocess.run(["nec2c", "-i", deck.name, "-o", "out"], cwd=tmp_path, check=True, timeout=60)
    found = re.findall(r"^ +90\.00 +(\S+) +\S+ +\S+ +(\S+)", (tmp_path / "out").read_text(), re.M)
    azimuths, dbi = np.array(found, dtype=float).T
    antenna = final_antenna(run)
    ours = antenna.pattern_db(np.radians(azimuths), antenna.positions) + 2.15  # a dipole, in dBi
    assert len(azimuths) == 360
    assert np.abs(dbi - ours)[ours > ours.max() - 10].max() < 0.6


@pytest.mark.parametrize(
    "vna", [{"wiring": "feed"}, {"wiring": "feed", "receiver": True}], ids=["feed", "receiver"]
)
def test_an_unfinished_run_with_uneven_sweeps_and_awkward_text(tmp_path, vna):
    run = made_up(tmp_path / "a&b.fca", {"vna": vna, "couplers": {"count": 1}}, (3, 5), "manual")
    said = invoke_json("export", run.path)
    folder = tmp_path / "a&b-export"
    assert (said["status"], list(said["left_out"])) == ("unfinished", ["twin"])
    last = run.measurements[1]
    assert np.array_equal(read_touchstone(max(folder.glob("sweeps/*"))).s, last.sweep.s)
    assert np.array_equal(read_touchstone(max(folder.glob("raw/*"))).s, last.raw.s)
    with np.load(folder / "run.npz") as arrays:
        assert np.isnan(arrays["frequencies_hz"]).sum(axis=1).tolist() == [2, 0]
    assert rows(folder / "measurements.csv")[0]["flags"] == f"'{MARKUP}"
    page = Page(folder / "report.html")
    assert MARKUP in page.text
    assert "script" not in page.tags


def test_tracking_gains_are_towards_the_direction_followed(tmp_path):
    source = {"loop": {"track": ["0 deg", "180 deg"]}, "couplers": {"count": 1}}
    run = made_up(tmp_path / "a.fca", source | {"vna": {"wiring": "feed"}}, (3, 3), "loop", "track")
    export_run(run, tmp_path, ["csv"])
    ahead, behind = (float(row["gain_db"]) for row in rows(tmp_path / "measurements.csv"))
    assert ahead > 0 > behind  # the coupler at -x is a reflector


def test_a_run_with_no_measurement_has_a_report_alone(tmp_path):
    run = made_up(tmp_path / "a.fca", {}, ())
    assert [path.name for path in export_run(run, tmp_path)] == ["report.html"]
    with pytest.raises(InputError, match="holds no measurement"):
        export_run(run, tmp_path, ["csv"])


def test_nothing_is_replaced_unasked(tmp_path):
    (tmp_path / "run.mat").write_text("mine")
    command = "export", LOOP, "--out", tmp_path, "--format", "CSV,matlab"
    refused = invoke(*command)
    assert (refused.returncode, "run.mat already exists" in refused.stderr) == (2, True)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
    assert len(invoke_json(*command, "--force")["files"]) == 3
    assert "s" in loadmat(tmp_path / "run.mat")
    assert "not a format" in invoke("export", LOOP, "--format", "xls").stderr


def test_a_full_disk_leaves_no_half_export(run, tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(tables, "touchstone_text", full)
    with pytest.raises(InputError, match="Free some space"):
        export_run(run, tmp_path, ["csv", "touchstone"])
    assert list(tmp_path.iterdir()) == []


def test_the_picture_shows_the_result_and_names_each_source(run, tmp_path):
    layout, pattern = overview(run).axes
    couplers = next(line for line in layout.lines if line.get_label() == "Couplers")
    assert couplers.get_xydata() == pytest.approx(np.array(run.result["positions_m"]) * 1e3)
    labels = " ".join(text.get_text() for text in pattern.get_legend().texts)
    assert "predicted by the fitted twin" in labels
    assert "calculated from measured impedances" in labels
    assert pattern.lines[0].get_ydata()[30] == pytest.approx(run.result["gain_db"], abs=0.1)
    save_overview(run, tmp_path / "a.png")
    assert (tmp_path / "a.png").read_bytes()[1:4] == b"PNG"
