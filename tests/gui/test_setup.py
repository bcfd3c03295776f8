"""From empty settings to a calibrated run on a served ring bench, by mouse and keys alone."""

import math
from pathlib import Path

import numpy as np
import pytest
import tomlkit
from PySide6.QtCore import Qt
from PySide6.QtTest import QTest

from fca_gui.state.draft import Draft
from fca_hw.config import load_config, parse_config
from fca_hw.runs.reading import open_run
from fca_sim.bench import SimulatedBench
from tests.gui.hands import LEFT

RADII = ("30 mm", "50 mm")
LAB = {
    "frequency": "2.4 GHz",
    "couplers": {
        "count": 2,
        "mounts": [{"coupler": n, "kind": "ring", "radius": r} for n, r in enumerate(RADII, 1)],
    },
    "vna": {"wiring": "feed"},
    "stages": {"settle": "0 s"},
    "simulation": {"stage_dialect": "grbl", "calibrated": False, "speed": 200},
}


@pytest.fixture
def lab():
    with SimulatedBench(parse_config(LAB)) as served:
        yield served


def protractor(lab, coupler):
    """The true angle, as an operator would read it."""
    x, y = lab.world.true_positions()[coupler - 1]
    return f"{math.degrees(math.atan2(y, x)):.1f}"


def describe_the_bench(user, lab):
    wizard = user.window.wizard
    user.menu("Set up")
    user.settle()
    page = wizard.pages["Mounts"]
    user.type(page.entries["frequency"].input, "2.4 GHz")
    user.type(page.entries["couplers.count"].input, "2")
    for n, radius in enumerate(RADII, 1):
        user.pick(page.kinds[n - 1], "Ring")
        entry = page.entries[f"couplers.mounts[{n}].radius"]
        user.type(entry.input, "30")
        user.settle()
        assert "no unit" in entry.problem.text() and not wizard.next.isEnabled()
        user.type(entry.input, radius)
    user.press(wizard.next)

    page = wizard.pages["Instruments"]
    assert user.window.bar.badge.text() == "HARDWARE" and not wizard.next.isEnabled()
    user.click(page.look)
    user.pick(page.entries["stages.controllers[1].port"].input, lab.stages.controllers[0].port)
    user.type(page.entries["vna.resource"].input.lineEdit(), lab.vna.resource)
    user.pick(page.entries["vna.wiring"].input, "feed")
    assert (user.status("Frequency"), user.status("Wiring")) == ("2.4 GHz", "Feed only")
    user.press(wizard.next)


def test_from_empty_settings_to_a_calibrated_run(start, lab, monkeypatch):
    ports = {lab.stages.controllers[0].port: "the served board"}
    monkeypatch.setattr("fca_gui.widgets.setup.forms.serial_ports", lambda: ports)
    user = start(None)
    wizard, parked = user.window.wizard, lab.world.true_positions()
    describe_the_bench(user, lab)

    def assign(*axes):
        for n, axis in enumerate(axes, 1):
            user.pick(wizard.pages["Axes"].choices[n, "ring"], f"stage1, axis {axis}")
        user.press(wizard.next)
        return wizard.pages["Origins"]

    def measure(*couplers):
        for n in couplers:
            user.type(page.rows[n - 1].measured, protractor(lab, n))
            QTest.keyClick(page.rows[n - 1].measured, Qt.Key.Key_Return)
            user.settle()

    page = assign("Y", "X")  # the wrong way round
    user.click(page.home)
    user.until(lambda: "paths free?" in user.banner)
    np.testing.assert_array_equal(lab.world.true_positions(), parked)
    user.answer("Yes, go on")
    user.settle()
    measure(1)
    assert not page.rows[0].back.isEnabled()  # until it is known where the other one stands
    measure(2)
    user.press(page.rows[0].back)
    measure(1)
    assert "another coupler has moved" in user.banner and not wizard.next.isEnabled()

    user.press(wizard.back)
    page = assign("X", "Y")
    measure(1, 2)
    for n in (1, 2):
        user.press(page.rows[n - 1].back)
        measure(n)
    for _ in range(2):
        user.press(wizard.back)
    user.type(wizard.pages["Instruments"].entries["stages.controllers[1].baudrate"].input, "57600")
    for _ in range(2):
        user.press(wizard.next)
    assert wizard.next.isEnabled()  # going back has lost no origin
    user.press(wizard.next)
    user.choose_file(Path("bench.toml").absolute())
    for found, true in zip(
        load_config("bench.toml").stages.couplers, lab.stages.couplers, strict=True
    ):
        assert found.ring.direction == true.ring.direction
        miss = math.remainder(found.ring.origin - true.ring.origin, math.tau)
        assert abs(math.degrees(miss)) < 2  # the protractor sees the rings' own errors too

    assert wizard.pages["Doctor"].verdict.text().startswith("0 errors")
    user.press(wizard.next)
    page = wizard.pages["Calibration"]
    blunders = {"open-1": "short 1"}
    for _ in range(20):
        if page.chosen is None:
            break
        lab.connect(blunders.pop(page.chosen.name, page.chosen.name))
        user.press(page.measure)
        if page.problems.isVisible():
            assert not wizard.next.isEnabled()
            blunders["noticed"] = True
    assert blunders == {"noticed": True}
    user.press(wizard.next)

    assert load_config("bench.toml").vna.calibration.name == "calibration.json"
    user.press(user.bench.link)
    assert user.status("Calibration") == "covers the sweep"
    user.press(user.bench.run)
    run = open_run(user.vm.run_file)
    assert (run.status, run.calibrated.state, user.caution) == ("complete", "covered", "")
    truth = lab.world.gain_db()
    assert user.readout("Gain")[0] == pytest.approx(truth, abs=0.3) and truth > 3
    assert not lab.world.collisions and not user.vm.document.unsaved


def test_a_calibration_is_rehearsed_on_the_simulated_bench(start):
    user = start(
        '[couplers]\ncount = 1\n[vna]\nwiring = "feed"\n[simulation]\ncalibrated = false\n'
    )
    Path("calibration.json").write_text("of the real bench")
    assert user.caution.startswith("Not calibrated")
    user.press(user.window.caution.buttons[0])
    wizard = user.window.wizard
    page = wizard.pages["Calibration"]
    user.press(page.measure)
    user.press(wizard.leave)
    user.menu("Calibrate")
    user.settle()
    assert page.steps.item(0).text().endswith("✓")  # what was measured is kept
    QTest.mouseClick(
        page.steps.viewport(), LEFT, pos=page.steps.visualItemRect(page.steps.item(0)).center()
    )
    while page.chosen:
        user.press(page.measure)
    user.press(wizard.next)
    assert (user.status("Calibration"), user.caution) == ("covers the sweep", "")
    assert Path("calibration.json").read_text() == "of the real bench"
    assert Draft(user.vm.document.config).changes()["vna.calibration"] is None


def test_no_collision_is_foretold_from_origins_that_are_not_known(start):
    with SimulatedBench(parse_config({"couplers": {"count": 1}})) as lab:
        user = start(tomlkit.dumps(lab.tables() | {"search": {"effort": 0.1}}))
        wizard = user.window.wizard
        user.menu("Set up")
        for _ in range(3):
            user.press(wizard.next)
        user.click(wizard.pages["Origins"].home)
        user.until(lambda: user.banner)
        assert user.banner.startswith("Please confirm") and "Nothing checks" in user.banner
        user.answer("No")
        user.press(wizard.leave)
