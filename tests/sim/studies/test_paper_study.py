"""`fca study paper`, in its smallest form."""

import csv
import json
import math
import sys

import numpy as np
import pytest

from fca_sim.studies.estimates import Estimate
from fca_sim.studies.paper import validation
from fca_sim.studies.paper.claims import Claim
from tests.support import DATA, invoke_json


def column(path, series, name):
    with path.open(encoding="utf-8") as file:
        return [float(row[name]) for row in csv.DictReader(file) if row["series"] == series]


def test_the_quick_study(tmp_path):
    done = invoke_json(
        "study", "paper", "--quick", "--trials", 2, "--workers", 1, "--out", tmp_path
    )
    assert len(set(done["figures"])) == 13
    for name in done["figures"]:
        assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert (tmp_path / f"{name}.pdf").read_bytes().startswith(b"%PDF")
        assert len((tmp_path / f"{name}.csv").read_bytes().splitlines()) > 8
    assert (tmp_path / "index.html").read_text("utf-8").count("data:image/png") == 13

    loss = (299_792_458 / 7e9 / (4 * math.pi * 250)) ** 2
    expected = [math.log2(1 + 4 * loss * 10 ** ((dbm + 80) / 10)) for dbm in range(10, 41, 5)]
    rates = column(tmp_path / "rate_power_los.csv", "Active array, uncoupled", "rate_bps_hz")
    assert rates == pytest.approx(expected)
    pattern = column(tmp_path / "beampattern.csv", "FCA, global search", "normalised_gain_db")
    assert abs(np.argmax(pattern) - 30) <= 5

    claims = {(row["quantity"], row["scheme"]): row for row in done["claims"]}
    gap = claims["Gain over the uncoupled array (dB)", "global"]
    assert (round(gap["found"], 2), gap["reproduces"]) == (-0.40, "yes")
    assert claims["Gain over the coupled array (dB)", "global"]["reproduces"] == "no"


def test_the_validation_patterns_match_those_recorded_from_nec2c():
    recorded = json.loads((DATA / "nec-patterns.json").read_text("utf-8"))
    for layout, case in zip(validation.LAYOUTS, recorded, strict=False):
        expected = np.array(case["gain_db"]) - max(case["gain_db"])
        assert validation.model_pattern(layout)[:-1] == pytest.approx(expected, abs=0.35)
        if (nec := validation.nec_pattern(layout, validation.THIN)) is not None:
            assert nec[:-1] == pytest.approx(expected, abs=0.1)


def test_without_pynec_the_model_stands_alone_and_says_so(monkeypatch):
    monkeypatch.setitem(sys.modules, "PyNEC", None)
    for chart in validation.charts():
        assert [series.label for series in chart.series] == ["Circuit model"]
        assert "PyNEC is not installed" in chart.note
    assert validation.worst_difference(validation.THIN) is None


@pytest.mark.parametrize(
    ("mean", "verdict"),
    [
        (0.5, "yes"),
        (0.1, "undecided"),
        (-0.1, "undecided"),
        (-0.5, "no"),
        (math.nan, "not checked"),
    ],
)
def test_a_verdict_needs_the_whole_interval(mean, verdict):
    claim = Claim("", "", 0, math.inf, {"global": Estimate(mean, 0.2, 200)})
    assert claim.verdict("global") == verdict
