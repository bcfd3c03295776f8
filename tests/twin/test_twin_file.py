"""The twin file: what was saved comes back, and nothing else gets in."""

import json

import numpy as np
import pytest

from fca_hw.errors import InputError
from fca_hw.offline.twin_file import load_twin, save_twin
from fca_hw.twin.circuit import excite
from tests.support import DATA
from tests.twin.nec_benches import Truth

SAMPLE = DATA / "formats" / "twin-v1.json"


def test_version_1_still_means_the_same_antenna():
    """The sample was fitted to this bench, so NEC says what it must predict."""
    truth, fit = Truth.random(0, paths=6), load_twin(SAMPLE)
    positions = np.array([[-0.3, 0.1], [0.1, -0.3], [0.3, 0.3]]) * truth.config.wavelength
    gain = excite(fit.twin, positions, truth.config.loads).gain_db(fit.channel)
    assert gain == pytest.approx(truth.gain_db(positions), abs=0.2)
    assert fit.verdict == "good"


def test_saving_loses_nothing_and_overwrites_only_if_asked(tmp_path):
    path, fit = tmp_path / "twin.json", load_twin(SAMPLE)
    save_twin(fit, path)
    assert (json.loads(SAMPLE.read_text()) | {"version": 2}).items() <= json.loads(
        path.read_text()
    ).items()
    with pytest.raises(InputError, match=r"twin\.json"):
        save_twin(fit, path)
    save_twin(fit, path, overwrite=True)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_an_editor_may_save_it_in_another_encoding(tmp_path, encoding):
    path = tmp_path / "twin.json"
    path.write_text(SAMPLE.read_text(), encoding=encoding, newline="\r\n")
    assert (load_twin(path).twin.offsets == load_twin(SAMPLE).twin.offsets).all()


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("version", 3, "format version 3"),
        ("format", "other", "not a twin"),
        ("loss_ohm", [0, -1, 0, 0], "loss_ohm must be"),  # it would not be passive
        ("scale", [1, 1, 1], "scale must be a list of 4"),
        ("reactance_ohm", [0, 0, 0, float("nan")], "reactance_ohm"),
        ("offsets_m", [[0, 0], [0], [0, 0]], "offsets_m"),
        ("element", {"kind": "dipole", "length_m": 0.02}, "element.radius_m is missing"),
        ("channel", [], "channel must be an object"),
        ("verdict", ["good"], "verdict"),
    ],
)
def test_a_damaged_value_is_named(tmp_path, key, value, words):
    path = tmp_path / "twin.json"
    path.write_text(json.dumps(json.loads(SAMPLE.read_text()) | {key: value}))
    with pytest.raises(InputError, match=f"twin.json: .*{words}"):
        load_twin(path)


@pytest.mark.parametrize(
    "text", ["", '{"format": "fca-twin",\n', "[" * 100_000, "9" * 10_000, "null"], ids=len
)
def test_other_text_is_refused(tmp_path, text):
    path = tmp_path / "twin.json"
    path.write_text(text)
    with pytest.raises(InputError, match=r"twin\.json"):
        load_twin(path)
