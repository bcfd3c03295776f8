"""`fca design`: the layouts fit, cannot collide, and gain what they say."""

import itertools

import numpy as np
import pytest

import fca_hw
from fca_hw.geometry import Zone
from fca_hw.layout.families import Rails, Rings, Squares
from fca_hw.twin.channel import Channel
from fca_hw.twin.circuit import excite
from tests.support import invoke, invoke_json

QUICK = ("--effort", "0.05")


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(("kind", "stroke"), [(Rings, None), (Rails, None), (Squares, 0.2)])
def test_a_layout_fits_if_and_only_if_its_couplers_stay_apart(kind, stroke):
    zone = Zone(np.array([[0.5, 0.0], [0.6, 0.0], [0.6, 0.1]]), 0.03)
    family, rng = kind(2, 1.0, 0.2, 0.1, (zone,), stroke), np.random.default_rng(0)
    shares = np.linspace(0, 1, 201 if family.axes == 1 else 15)
    grid = np.array(list(itertools.product(shares, repeat=family.axes)))[:, None]
    fitting = 0
    for layout in rng.random((60, 2, family.parameters)):
        points = family.positions(layout, grid)
        first, second = (points @ [1, 1j]).T
        radii = np.abs([first, second])
        room = min(np.abs(first[:, None] - second).min() - 0.2, radii.min() - 0.1, 1 - radii.max())
        room = min(room, zone.distance(points).min())
        fits = family.margins(layout).min() >= 0
        fitting += fits
        assert room > -1e-9 if fits else room < 0.02
    assert fitting > 3


def test_one_ring_has_the_radius_of_an_exhaustive_search():
    config = fca_hw.parse_config({"couplers": {"count": 1}})
    user, wavelength = Channel.line_of_sight(0.0), config.wavelength
    places = np.linspace(0.1, 0.55, 226)[:, None] * np.exp(1j * np.radians(np.arange(361) / 2))
    points = wavelength * np.stack([places.real, places.imag], axis=-1)[..., None, :]
    gains = excite(config.ideal_twin(), points, config.loads).realised_gain_db(user).max(axis=1)
    quick = fca_hw.with_values(config, {"search.effort": 0.1})
    design = fca_hw.design_mounts(quick, "ring", [user], footprint=0.55 * wavelength)
    radius = design.config.couplers.mounts[0].radius / wavelength
    assert radius == pytest.approx(places[gains.argmax(), 0].real, abs=0.003)
    assert design.gains_db[0] == pytest.approx(gains.max(), abs=1e-3)
    # A half-wave dipole of 73.1 + j42.5 ohm takes 86% of a 50 ohm source's power.
    assert design.lone_gains_db[0] == pytest.approx(10 * np.log10(0.8618), abs=0.01)


@pytest.mark.parametrize(
    "options",
    [
        ("--footprint", "0.55 lambda", "--couplers", "2", "--directions", "1"),
        ("--mount", "rail", "--couplers", "2", "--sector", "-30deg", "30deg", "--directions", "1"),
        ("--mount", "MEMS", "--stroke", "0.245 mm", "--frequency", "140 GHz", "--azimuth", "0deg"),
    ],
)
def test_the_written_configuration_gives_the_printed_gain(options, tmp_path):
    (tmp_path / "in.toml").write_text(
        '[couplers]\nholder = "0.08 lambda"\n[[keep_out]]\ncenter = ["-0.7 lambda", "0 mm"]\n'
        'radius = "0.1 lambda"\n[[channel.paths]]\nazimuth = "0 deg"\n'
    )
    design = invoke_json("design", "in.toml", *options, "--choose-loads", "--worst", *QUICK)
    best = invoke_json("optimize", "design.toml")
    assert best["realised_gain_db"] == pytest.approx(design["realised_gains_db"][0], abs=0.02)
    assert fca_hw.load_config("design.toml").loads[0].imag == design["loads_ohm"][0]["im"] != 50
    assert design["worst_db"] > 4
    assert (tmp_path / "design.png").read_bytes().startswith(b"\x89PNG")
    if design["mounts"][0]["kind"] == "mems":  # its reach must be within the stroke, as written
        assert invoke_json("run", "design.toml")["status"] == "complete"


def test_a_mounts_own_holder_keeps_its_room():
    mount = {"coupler": 1, "kind": "ring", "radius": "20 mm", "holder": "12 mm"}
    config = fca_hw.parse_config(
        {"couplers": {"count": 2, "mounts": [mount]}, "search": {"effort": 0.05}}
    )
    design = fca_hw.design_mounts(config, "ring", [Channel.line_of_sight(0.0)])
    inner, outer = design.config.couplers.mounts
    assert outer.radius - inner.radius > 0.012


def test_tables_and_random_channels_are_served_with_progress(tmp_path):
    (tmp_path / "room.csv").write_text("azimuth_deg,gain\n0,1\n90,0.5j\n")
    done = invoke(
        "design", "--couplers", "1", "--paths", "room.csv", "--random-channels", 2, *QUICK
    )
    assert "Realised gain in 3 channels" in done.stdout
    assert "steps" in done.stderr
    assert "already exists" in invoke("design").stderr


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (("--footprint", "0.25 lambda"), "footprint above 12.85"),
        (("--footprint", "20"), "--footprint"),
        (("--mount", "mems"), "needs its stroke"),
        (("--mount", "rail", "--couplers", "1", "--footprint", "0.05 lambda"), "do not fit"),
        (("--stroke", "1 mm"), "no stroke"),
        (("--mount", "belt"), "no kind of mount"),
        (("--couplers", "9"), "at most 8"),
        (("--directions", "0"), "--directions"),
        (("--out", ""), ".toml"),
        (("--out", "paths.csv", "--force"), ".toml"),
    ],
)
def test_what_cannot_be_designed_is_refused(options, cause, tmp_path):
    done = invoke("design", *options)
    assert (done.returncode, cause in done.stderr) == (2, True), done.stderr
    assert not list(tmp_path.iterdir())
