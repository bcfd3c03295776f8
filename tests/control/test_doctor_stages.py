"""What the doctor makes of a stage driver's findings."""

import pytest

import fca_hw

TIGHT = {"stages.uncertainty": "0.1 mm"}


def findings(simulator):
    return fca_hw.examine(simulator.config, simulator.stages, simulator.vna)["stage stage1"]


@pytest.mark.parametrize(
    ("dialect", "speed", "warns"),
    [("pi", "20 mm/s", True), ("pi", "0.1 mm/s", False), ("native", "20 mm/s", False)],
)
def test_speed_at_which_a_garbled_move_could_break_the_clearance(simulate, dialect, speed, warns):
    simulator = simulate({"simulation.stage_dialect": dialect, "stages.speed": speed} | TIGHT)
    assert any("garbled character" in each.text for each in findings(simulator)) == warns
