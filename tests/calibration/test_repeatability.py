"""Each fault of the simulated mechanics is named, and no other."""

import re

import pytest

import fca_hw
from fca_hw.control.repeatability import check_repeatability
from fca_sim import SimulatedBench
from tests.support import invoke_json

ONE = {"couplers.count": 1, "simulation.speed": 1000, "couplers.positions": [["-9 mm", "3 mm"]]}
PLAY = {"simulation.backlash": "0.3 mm"}


def warnings(values):
    with SimulatedBench(fca_hw.with_values(fca_hw.load_config(), ONE | values)) as simulator:
        bench = simulator.bench()
        found = check_repeatability(bench)
        assert not simulator.world.collisions
        assert bench.measured == 0
    return [finding.text for finding in found if finding.level != "ok"]


@pytest.mark.parametrize(
    ("values", "named"),
    [
        (PLAY | {"stages.approach": "0.5 mm"}, set()),
        (PLAY | {"vna.wiring": "feed"}, {"Backlash"}),
        ({"simulation.cable_flex": "3 deg"}, {"Cable flex"}),
        (PLAY | {"simulation.cable_flex": "3 deg"}, {"Backlash", "Cable flex"}),
        ({"simulation.drift": "0.05 deg"}, set()),
        (
            {
                "simulation.settling": "6 s",
                "simulation.overshoot": "1.5 mm",
                "simulation.speed": 20,
            },
            {"The settling time"},
        ),
    ],
)
def test_faults_are_told_apart(values, named):
    assert {re.split(" of | is ", text)[0] for text in warnings(values)} == named


def test_backlash_is_measured():
    sizes = [float(re.search(r"about (\S+) mm on coupler 1", text)[1]) for text in warnings(PLAY)]
    assert sizes
    assert sizes == pytest.approx([0.3] * len(sizes), rel=0.35)


def test_the_doctor_moves_only_when_asked(tmp_path):
    config = tmp_path / "ring.toml"
    config.write_text(
        '[couplers]\ncount = 1\nmounts = [{coupler = 1, kind = "ring", radius = "0.25 lambda"}]\n'
        "[simulation]\nspeed = 1000\n"
    )
    for flags, expected in (([], []), (["--repeatability"], ["ok", "ok"])):
        rows = invoke_json("doctor", config, *flags)["findings"]
        assert [row["level"] for row in rows if row["subject"] == "repeatability"] == expected
    assert "play there is not tested" in rows[-1]["text"]  # one wire reads alike all round its ring
