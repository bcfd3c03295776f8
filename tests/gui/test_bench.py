"""The window at work: real mouse and key events, the real drivers, and the simulated bench."""

import math
from pathlib import Path

import numpy as np
import pytest
from PySide6.QtCore import Qt
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QApplication

from fca_gui import workspace
from fca_gui.widgets.dialogs.scan import ScanDialog
from fca_gui.widgets.dialogs.settings import SettingsDialog
from fca_hw.runs.reading import open_run
from tests.gui.hands import LEFT, QUICK, number

ESCAPE = Qt.Key.Key_Escape


def only_run():
    (path,) = Path("runs").glob("*.fca")
    return open_run(path)


def test_a_whole_run_and_its_replay(start):
    user = start()
    assert user.window.bar.badge.text() == "SIMULATED"
    assert user.bench.state.whole == "Ready"
    user.press(user.bench.run)

    run = only_run()
    assert run.status == "complete"
    gain, source = user.readout("Gain")
    assert source == "calculated from measured impedances"
    assert gain == pytest.approx(run.result["gain_db"], abs=0.006)
    assert gain == pytest.approx(user.world.gain_db(), abs=0.2)
    assert gain > 5
    # 30 dBm over 250 m at 7 GHz, against noise of -80 dBm
    snr = gain + 110 - 20 * math.log10(4 * math.pi * 250 * 7e9 / 299_792_458)
    assert user.readout("SNR")[0] == pytest.approx(snr, abs=0.06)
    assert user.readout("Rate")[0] == pytest.approx(math.log2(1 + 10 ** (snr / 10)), abs=0.01)
    assert not user.world.collisions
    assert "Complete" in user.log

    assert len(user.window.convergence.items[1].getData()[0]) == len(run.measurements)
    user.tab("Impedances")
    best = run.networks()[run.result["best_measurement"]]
    z00 = complex(user.window.impedances.table.cell(0, 0).text().replace("−", "-"))
    assert z00 == pytest.approx(best.z[np.abs(best.f - 7e9).argmin(), 0, 0], abs=3)
    user.tab("Fitted")
    offset = number(user.window.fit.table.cell(2, user.window.fit.table.columnCount() - 2).text())
    assert offset == pytest.approx(user.world.offsets[1, 0] * 1e3, abs=0.1)
    user.tab("Sweep")
    drawn = user.window.sweep.plot.items[1]
    np.testing.assert_allclose(drawn.yData, best.s_db[:, 1, 0], atol=1e-6)

    where = user.world.true_positions()
    user.menu("Replay the latest run")
    user.settle()
    replay = user.window.bar.replay
    assert user.window.bar.badge.text().split() == ["REPLAY", "SIMULATED"]
    assert not user.bench.run.isVisible() and user.window.bar.stop.isVisible()
    assert user.readout("Gain")[0] == gain
    QTest.keyClick(replay.slider, Qt.Key.Key_Home)
    user.settle()
    while not replay.caption.whole.startswith("Measurement 2"):
        assert replay.slider.value() < replay.slider.maximum()
        QTest.keyClick(replay.slider, Qt.Key.Key_Right)
        user.settle()
    shown = [
        [number(user.window.couplers.table.cell(n, k).text()) for k in (1, 2)] for n in range(3)
    ]
    np.testing.assert_allclose(shown, run.measurements[1].read_back * 1e3, atol=0.006)
    assert "ideal" in user.window.pattern_panel.view.traces()[0].name  # not yet fitted then
    user.drag_coupler(1, (10, 10))
    assert user.vm.target is None and not user.layout.go.isEnabled()
    step = replay.slider.value()
    user.click(replay.play)
    user.until(lambda: replay.slider.value() > step)
    user.press(replay.leave)
    assert user.window.bar.badge.text() == "SIMULATED"
    np.testing.assert_allclose(user.world.true_positions(), where, atol=1e-6)


def test_a_drag_only_previews_until_move(start):
    user = start(QUICK)
    parked = user.world.true_positions()
    assert user.readout("Gain") == (pytest.approx(3.07, abs=0.011), "predicted by the ideal twin")
    user.drag_coupler(1, (5, -10))
    np.testing.assert_allclose(user.vm.target, [[5e-3, -10e-3]], atol=3e-4)
    dragged, heat = user.readout("Gain")[0], user.vm.preview.heat
    across, down = np.round((user.vm.target[0] - heat.bounds[:, 0]) / np.ptp(heat.bounds) * 79)
    assert heat.values[int(down), int(across)] == pytest.approx(dragged, abs=0.2)
    assert heat.values.max() == pytest.approx(3.07, abs=0.02)
    assert "safe path" in user.layout.verdict.text()
    np.testing.assert_allclose(user.world.true_positions(), parked, atol=1e-6)

    target = user.vm.target
    user.press(user.layout.go)
    np.testing.assert_allclose(user.world.true_positions() - user.world.offsets, target, atol=1e-4)
    assert not user.layout.go.isEnabled()

    user.press(user.window.couplers.jogs["+y"])
    np.testing.assert_allclose(user.session.bench.positions - target, [[0, 1e-3]], atol=1e-5)
    user.press(user.bench.measure)
    user.press(user.bench.measure)
    assert user.window.readouts.subject.text() == "Measurement 2"
    assert user.readout("Gain")[0] == pytest.approx(user.world.gain_db(), abs=0.5)
    user.press(user.bench.home)
    np.testing.assert_allclose(user.world.true_positions(), parked, atol=1e-4)
    user.press(user.bench.link)
    assert (only_run().status, len(only_run().measurements)) == ("complete", 2)


def test_an_unsafe_target_says_why_it_is_refused(start):
    user = start(
        '[search]\neffort = 0.1\n[[keep_out]]\ncenter = ["12 mm", "-12 mm"]\nradius = "2 mm"'
    )
    parked, others = user.world.true_positions(), user.vm.target * 1e3
    for spot, why in (
        ((1, 1), "from the active antenna"),
        ((21, 0), "outside its region"),
        ((12, -12), "keep-out zone 1"),
        (others[1] * 1.01, "from coupler 1"),
    ):
        user.drag_coupler(1, spot)
        assert why in user.layout.verdict.text()
        assert not user.layout.go.isEnabled()
        QTest.mouseClick(user.layout.go, LEFT)
        user.settle()
    user.press(user.window.couplers.jogs["−x"])  # further out from its parking place
    assert "outside its region" in user.banner
    user.press(user.window.bar.stop)
    user.until(lambda: user.banner.startswith("Stopped"))
    np.testing.assert_allclose(user.world.true_positions(), parked, atol=1e-6)


def test_typed_and_nudged_targets(start):
    user = start(QUICK)
    table = user.window.couplers.table

    def enter(text):
        user.enter(0, 3, text)

    enter("-12,5")
    assert user.vm.target[0, 0] == pytest.approx(-12.5e-3)
    enter("far")
    assert "not a number" in user.banner and number(table.cell(0, 3).text()) == -12.5
    enter("0.25 lambda")
    user.press(user.layout.units.buttons[1])
    assert (table.cell(0, 3).text(), user.banner) == ("0.250", "")
    QTest.keyClick(user.layout.view, Qt.Key.Key_Right)
    user.settle()
    assert table.cell(0, 3).text() == "0.255"


def test_the_placement_follows_the_user_while_dragged(start):
    user = start(QUICK)
    view, parked = user.window.pattern_panel.view, user.world.true_positions()
    user.press(user.window.pattern_panel.pin)
    centre, radius = view.dial()
    user.drag(view, view.handle(0), centre + type(centre)(0, -radius), release=False)
    x, y = user.vm.target[0]
    assert abs(x) < 0.1 * -y  # a lone reflector stands right behind the antenna
    predicted, _, _, pinned = view.traces()
    assert predicted.pattern[90] == pytest.approx(3.07, abs=0.02)
    assert pinned.pattern[30] == pytest.approx(3.07, abs=0.02)
    QTest.mouseRelease(view, LEFT)
    user.settle()
    np.testing.assert_allclose(user.world.true_positions(), parked, atol=1e-6)
    user.press(user.bench.run)
    assert only_run().config.channel.paths[0].azimuth == pytest.approx(math.pi / 2)


def test_stop_during_a_move_by_button_and_by_escape_from_anywhere(start):
    user = start(QUICK)
    hurry, target = user.crawl(), user.vm.target

    def in_a_dialog():
        user.menu("Edit settings")
        field = user.dialog(SettingsDialog).entries["frequency"].input
        user.until(field.window().isActiveWindow)
        field.setFocus()
        user.qtbot.wait(40)
        user.key(ESCAPE)

    def in_a_menu():
        bar = user.window.menuBar()
        QTest.mouseClick(bar, LEFT, pos=bar.actionGeometry(bar.actions()[0]).center())
        user.qtbot.wait(40)
        QTest.keyClick(QApplication.activePopupWidget(), ESCAPE)

    for stop in (
        lambda: user.click(user.window.bar.stop),
        lambda: user.key(ESCAPE),
        in_a_menu,
        in_a_dialog,
    ):
        user.click(user.layout.go)
        user.until_moving()
        stop()
        user.settle()
        assert user.bench.state.whole == "STOPPED" and user.banner.startswith("Stopped")
        assert user.stages_rest()
        assert np.abs(user.world.true_positions() - target).max() > 2e-3
        assert not (user.layout.go.isEnabled() or user.bench.run.isEnabled())
        user.answer("Recover")
        user.settle()
    hurry()
    user.press(user.layout.go)
    np.testing.assert_allclose(user.session.bench.positions, target, atol=1e-5)


def test_a_stop_overtakes_a_move_that_has_not_begun(start):
    user = start(QUICK)
    user.crawl()
    user.click(user.layout.go)
    user.key(ESCAPE)
    user.settle()
    assert user.bench.state.whole == "STOPPED" and user.stages_rest()


def test_pause_resume_and_abort_a_scan(start):
    user = start(QUICK)
    hurry = user.crawl(after=1)
    user.click(user.bench.scan)
    dialog = user.dialog(ScanDialog)
    user.click(dialog.kinds.buttons[1])
    user.type(dialog.ends[0], "left")
    assert "not a number" in dialog.message.text() and not dialog.start.isEnabled()
    user.type(dialog.ends[0], "-10")
    user.type(dialog.points, "4")
    user.click(dialog.start)
    user.until(lambda: user.bench.detail.whole.startswith("Scan: 1 of 4"))
    user.until_moving()
    user.click(user.bench.pause)
    user.until(lambda: user.bench.state.whole == "Paused")
    assert user.stages_rest() and user.bench.pause.text() == "Resume"
    user.click(user.bench.pause)
    user.until_moving()
    user.press(user.bench.abort)
    assert user.stages_rest() and user.bench.state.whole == "Ready"
    assert (only_run().status, len(only_run().measurements)) == ("interrupted", 1)
    hurry()
    user.answer("Carry on")
    user.settle()
    along = [each.read_back[0, 0] for each in only_run().measurements]
    np.testing.assert_allclose(along, np.linspace(-10e-3, 13.7e-3, 4), atol=1e-5)
    assert len(user.vm.scene.history) == 4 and not user.banner


def test_an_unplugged_stage_and_the_way_back(start):
    user = start(QUICK)
    simulator, hurry = user.session.simulator, user.crawl(after=2)
    user.click(user.bench.run)
    user.until(lambda: len(user.vm.scene.history) == 2)
    user.until_moving()
    simulator.faults.inject("link.unplug", duration=3600)
    user.settle()
    assert user.bench.state.whole == "FAULT" and not user.bench.run.isEnabled()
    fault = user.session.bench.fault
    assert "stage1" in fault.cause and fault.cause in user.banner and fault.remedy in user.banner
    assert (only_run().status, len(only_run().measurements)) == ("fault", 2)
    user.answer("Recover")  # too early
    user.settle()
    assert user.banner.startswith("STOP UNCONFIRMED")

    simulator.servers["stage1"].replug()
    with simulator.servers["stage1"].lock:
        simulator.emulators["stage1"].restart()  # it took its power from that cable
    hurry()
    user.answer("Recover")
    user.answer("Carry on")
    user.until(lambda: "Are their paths free?" in user.banner)
    assert user.stages_rest()
    user.answer("Yes, go on")
    user.settle()
    assert only_run().status == "complete" and not user.banner and not user.world.collisions


def test_homing_that_would_collide_offers_parking_by_hand(start):
    user = start('[search]\neffort = 0.1\n[simulation]\nstage_dialect = "zaber"')
    simulator = user.session.simulator
    for row, spot in enumerate([("0.1", "5.4"), ("-3.4", "8.8"), ("11", "-6")]):  # hemmed in
        for column, text in enumerate(spot, 3):
            user.enter(row, column, text)
    user.press(user.layout.go)
    for name, server in simulator.servers.items():
        with server.lock:
            simulator.emulators[name].restart()
    user.answer("Recover")
    user.settle()
    user.click(user.bench.home)
    user.until(lambda: user.banner.startswith("Collision ahead"))
    assert user.stages_rest()
    user.answer("Park them by hand")
    user.settle()
    assert user.world.parked and not user.world.collisions


def test_closing_during_a_run_asks_and_reopening_offers_the_run(start):
    user = start(QUICK)
    world = user.world
    user.crawl(after=2)
    user.click(user.bench.run)
    user.until(lambda: len(user.vm.scene.history) == 2)
    user.until_moving()
    assert not user.window.close()
    user.choose("Keep working")
    user.until_moving()
    user.window.close()
    user.choose("Stop and close")
    user.until(lambda: not user.window.isVisible())
    assert user.stages_rest(world)
    assert (only_run().status, len(only_run().measurements)) == ("interrupted", 2)

    assert "Carry on" in [each.text() for each in start(QUICK).window.banner.buttons]
    user = start()  # other settings
    user.answer("Open it")
    user.press(user.window.bar.replay.take)
    assert user.window.windowTitle().startswith(f"Settings of {only_run().path.name}")
    user.answer("Carry on")
    user.settle()
    assert only_run().status == "complete"
    assert len(user.vm.scene.history) == len(only_run().measurements)


def test_a_scan_from_a_table(start):
    user = start(QUICK)
    Path("two.csv").write_text("x1_mm,y1_mm,x2_mm,y2_mm\n9,0,0,9\n")
    Path("one.csv").write_text("x1_mm,y1_mm\n9,0\n-9,-9\n")
    user.click(user.bench.scan)
    dialog = user.dialog(ScanDialog)
    user.click(dialog.kinds.buttons[3])
    for name, said in (("two.csv", "2 couplers"), ("one.csv", "2 placements")):
        user.click(dialog.browse)
        user.choose_file(Path(name).absolute())
        assert said in dialog.message.text()
    user.press(dialog.start)
    visited = [each.read_back[0] for each in only_run().measurements]
    np.testing.assert_allclose(visited, [[-9e-3, -9e-3], [9e-3, 0]], atol=1e-5)  # nearest first


def test_a_tracked_gain_is_towards_the_user_and_the_learnt_channel_is_kept(start):
    user = start(QUICK + '[vna]\nreceiver = true\n[loop]\nbudget = 8\ntrack = ["210 deg"]\n')
    user.press(user.bench.run)
    (step,) = only_run().result["track"]
    gain, source = user.readout("Gain")
    assert source == "calculated from measured impedances"
    assert gain == pytest.approx(step["gain_db"], abs=0.006)
    assert gain > user.world.gain_db() + 3  # the receiver stands behind the beam
    assert user.window.vm.model.fit.channel is not None
    user.press(user.bench.measure)
    assert user.readout("Gain")[1] == "measured over the link"


def test_a_scan_being_set_up_survives_neither_a_replay_nor_another_antenna(start):
    user = start(QUICK)
    user.press(user.bench.measure)
    vm = user.window.vm
    for change in (
        lambda: workspace.change_settings(vm, {"frequency": "6 GHz"}),
        lambda: user.menu("Replay the latest run"),
    ):
        user.click(user.bench.scan)
        assert user.dialog(ScanDialog).start.isEnabled()
        change()
        user.settle()
        assert not any(each.isVisible() for each in user.window.findChildren(ScanDialog))
        assert vm.preview.schedule is None
