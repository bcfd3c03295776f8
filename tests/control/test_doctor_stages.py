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


@pytest.mark.parametrize(("timeout", "says"), [("1.5 s", "may go 3 mm"), ("0.4 s", None)])
def test_homing_that_a_changed_question_could_start(simulate, timeout, says):
    simulator = simulate({"couplers.count": 1, "simulation.stage_dialect": "grbl"})
    simulator.emulators["stage1"].stored[25] = 60  # 1 mm/s, for two timeouts
    tables = simulator.tables()
    tables["stages"]["controllers"][0]["timeout"] = timeout
    findings = fca_hw.examine(fca_hw.parse_config(tables))["stage stage1"]
    found = [each.text for each in findings if "homing command" in each.text]
    assert [says in text for text in found] == [True] * bool(says)
