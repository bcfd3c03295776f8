"""The window says what is in doubt, and drops nothing without asking."""

from pathlib import Path

import numpy as np
import pytest

from fca_gui.widgets.dialogs.export import ExportDialog
from fca_gui.widgets.dialogs.settings import SettingsDialog
from fca_hw.config import load_config
from fca_hw.offline.twin_file import load_twin
from fca_hw.runs.reading import open_run
from tests.gui.hands import QUICK


def test_an_uncalibrated_run_does_not_end_as_a_success(start):
    fault = '[[simulation.faults]]\nname = "vna.correction_off"\n'
    user = start(QUICK + "[loop]\nbudget = 6\ntolerance = '0.001 dB'\n" + fault)
    user.press(user.bench.run)
    result = open_run(user.vm.run_file).result
    assert not result["agreed"]
    assert "Not calibrated" in user.caution and "did not agree" in user.caution
    assert user.bench.state.whole == "Run not confirmed" and "Complete" not in user.log
    assert user.status("Calibration") == "none"
    first = user.window.convergence.items[1].getData()[1][0]
    assert first == pytest.approx(result["start_gain_db"], abs=1e-6)
    user.press(user.window.caution.buttons[1])
    assert not user.caution and user.status("Calibration") == "none"


def test_a_cable_pulled_at_rest_shows_and_so_does_the_stop_that_cannot_be_confirmed(start):
    user = start(QUICK)
    user.session.simulator.faults.inject("link.unplug", duration=1e6)
    user.until(lambda: user.bench.state.whole == "FAULT")
    assert user.banner.startswith("STOP UNCONFIRMED") and "stage1" in user.banner
    assert "motor power" in user.banner and not user.bench.run.isEnabled()
    user.press(user.bench.link)
    assert user.banner.startswith("STOP UNCONFIRMED")  # closing a port stops no motor
    user.answer("Power is cut")
    user.until(lambda: not user.banner)


def test_a_controller_that_falls_silent_shows_before_its_driver_gives_up(start, monkeypatch):
    monkeypatch.setattr("fca_gui.workers.session._SILENCE", 0.1)
    user = start(QUICK)
    with user.session.simulator.servers["stage1"].lock:
        user.until(lambda: user.banner.startswith("No answer"))
        assert user.bench.state.whole == "No answer" and not user.bench.run.isEnabled()
        assert user.session.bench.fault is None


def test_an_analyser_lost_at_rest_shows(start):
    user = start(QUICK)
    user.session.simulator.analyser.close()
    user.until(lambda: user.banner.startswith("Fault"))
    assert "analyser" in user.banner and user.bench.state.whole == "FAULT"


def test_a_flagged_sweep_raises_a_banner(start):
    user = start('frequency = "2.4 GHz"\n' + QUICK + '[simulation]\nvna_dialect = "librevna"\n')
    user.session.simulator.analyser.emulator.status.add("ADCOVERload")
    user.press(user.bench.measure)
    assert user.caution.startswith("Sweep in doubt") and "overload" in user.caution


def test_a_run_and_its_twin_outlast_later_work(start):
    user = start(QUICK)
    user.press(user.bench.run)
    fit, run_file, count = user.vm.model.fit, user.vm.run_file, len(user.vm.scene.history)
    user.press(user.bench.measure)
    assert [len(user.window.convergence.items[n].getData()[0]) for n in (1, 3)] == [count, 1]
    user.menu("Run and report")
    export = user.dialog(ExportDialog)
    assert export.runs.currentText() == run_file.name and export.runs.count() == 2
    export.close()

    def edit(key, text):
        user.menu("Edit settings")
        dialog = user.dialog(SettingsDialog)
        user.type(dialog.entries[key].input, text)
        user.press(dialog.apply)
        return dialog

    edit("stages.speed", "10 mm/s")
    assert user.vm.model.fit is fit and user.session.bench.frame.speed == pytest.approx(0.01)
    assert len(user.vm.scene.history) == count + 1

    dialog = edit("frequency", "6 GHz")
    user.choose("Cancel")
    assert user.vm.model.fit is fit and user.status("Frequency") == "7 GHz"
    user.click(dialog.apply)
    user.choose("Save it…")
    user.choose_file(Path("kept.json").absolute())
    assert load_twin("kept.json").residual_ohm == fit.residual_ohm
    assert (user.status("Frequency"), user.status("Twin")) == ("6 GHz", "ideal")


def test_save_keeps_the_placement_and_success_clears_an_old_complaint(start):
    user = start(QUICK)
    user.drag_coupler(1, (5, -10))
    user.menu("Open twin")
    user.choose_file(Path("bench.toml").absolute())
    assert user.banner.startswith("Not done")
    user.menu("Save settings")
    user.settle()
    assert not user.banner
    np.testing.assert_allclose(load_config("bench.toml").couplers.positions, user.vm.target)
