"""Sweeps, scan maps, twins, objectives and mounts, as they are shown and dragged."""

import math
from pathlib import Path

import numpy as np
import pytest
import skrf
from PySide6.QtCore import QMimeData, QPointF, Qt, QUrl
from PySide6.QtGui import QDropEvent
from PySide6.QtTest import QTest

from fca_gui import workspace
from fca_gui.widgets.dialogs.export import ExportDialog
from fca_gui.widgets.dialogs.scan import ScanDialog
from fca_gui.widgets.views.canvas import towards
from fca_hw import optimize
from fca_hw.config import load_config
from fca_hw.runs.antenna import readings
from fca_hw.runs.reading import open_run
from tests.gui.hands import LEFT, PLAIN, QUICK, number, turn_wheel

RIGHT = Qt.MouseButton.RightButton


def test_markers_and_zoom_on_both_sweep_plots(start):
    user = start(QUICK + '[vna]\nspan = "1 GHz"\npoints = 21\n')
    user.press(user.bench.measure)
    user.tab("Smith")
    user.tab("Sweep")
    (network,) = open_run(user.vm.run_file).networks()
    load = np.full(21, 0.05 + 50j)
    feed = skrf.network.connect(network, 1, skrf.Network(frequency=network.frequency, z=load), 0)
    chart, plot = user.window.smith.chart, user.window.sweep.plot

    def reads(marker, point):
        hertz, _, level, _, z, _, _, vswr = chart.readings()[marker].split()
        assert float(hertz) * 1e9 == pytest.approx(feed.f[point])
        assert number(level) == pytest.approx(feed.s_db[point, 0, 0], abs=0.06)
        assert complex(z.replace("−", "-")) == pytest.approx(feed.z[point, 0, 0], abs=0.08)
        assert float(vswr) == pytest.approx(feed.s_vswr[point, 0, 0], rel=0.01)

    reads(0, 10)
    user.drag(chart, chart.point(feed.s[2, 0, 0]), chart.point(feed.s[4, 0, 0]))
    reads(1, 4)
    user.until(lambda: plot.lines[1].value() == pytest.approx(6.7))

    def spot(gigahertz):
        box = plot.canvas.getViewBox()
        middle = QPointF(gigahertz, box.viewRect().center().y())
        return plot.canvas.mapFromScene(box.mapViewToScene(middle))

    QTest.mouseClick(plot.canvas.viewport(), LEFT, pos=spot(7.3))
    user.settle()
    reads(2, 16)
    QTest.mouseClick(chart, RIGHT, pos=chart.point(feed.s[4, 0, 0]).toPoint())
    user.settle()
    reads(1, 16)

    turn_wheel(plot.canvas.viewport(), spot(7.3).toPointF())
    low, high = plot.canvas.viewRange()[0]
    assert low < 7.3 < high < low + 0.7
    before, scale = chart.point(0.3), chart.plane().scale
    turn_wheel(chart, before)
    assert chart.plane().scale > 2 * scale and (chart.point(0.3) - before).manhattanLength() < 1

    user.press(user.window.tabs["plots"].maximise)
    user.until(lambda: plot.width() > 1300 and plot.height() > 550)
    assert user.window.bar.stop.isVisible() and not chart.isVisible()
    user.press(user.window.tabs["plots"].maximise)
    user.until(lambda: chart.isVisible() and plot.width() < 600)


def test_the_live_view_follows_a_move_and_records_nothing(start):
    user = start(QUICK + '[vna]\nwiring = "feed"\n')
    user.menu("Live view of the feed")
    chart = user.window.smith.chart
    user.until(chart.readings)
    parked = chart.traces[0][1].mean()
    user.drag_coupler(1, (5, 0))
    user.press(user.layout.go)
    user.until(lambda: abs(chart.traces[0][1].mean() - parked) > 0.1)
    assert user.bench.state.whole == "Ready" and not Path("runs").exists()
    user.click(user.window.bar.stop)
    user.until(lambda: user.window.smith.subject.whole == "live view halted")


def test_a_grid_is_mapped_and_a_twin_is_fitted_to_it_saved_and_opened(start):
    user = start(QUICK + '[simulation]\noffset = "0.02 lambda"\n')
    user.click(user.bench.scan)
    dialog = user.dialog(ScanDialog)
    user.type(dialog.points, "4")
    user.press(dialog.start)
    ideal = user.vm.scan_maps.map
    assert user.window.scan.isVisible() and ideal.titles[1] == "Ideal twin"
    user.press(user.window.scan.fit)
    fitted = user.vm.scan_maps.map
    assert fitted.titles[1] == "Fitted twin" and fitted.rms_db < ideal.rms_db / 3
    shares = (user.vm.scene.present[0] - fitted.bounds[:, 0]) / np.ptp(fitted.bounds, axis=1)
    here = fitted.measured[tuple((shares[::-1] * fitted.measured.shape).astype(int))]
    assert here == pytest.approx(user.readout("Realised gain")[0], abs=0.006)

    user.menu("Run and report")
    export = user.dialog(ExportDialog)
    user.click(export.refit)
    assert not export.formats["twin"].isEnabled()  # the scan itself was made with none
    user.click(export.refit)
    for name in set(export.formats) - {"twin", "csv"}:
        user.click(export.formats[name])
    user.type(export.folder, "data")
    user.press(export.start)
    last = np.genfromtxt("data/measurements.csv", delimiter=",", names=True)[-1]
    assert last["realised_gain_db"] == pytest.approx(here, abs=1e-4)
    assert Path("data/twin.json").exists()

    user.menu("Use the ideal twin")  # which would drop one that no file holds
    user.choose("Cancel")
    user.menu("Save twin")
    user.choose_file(Path("twin.json").absolute())
    user.menu("Use the ideal twin")
    user.until(lambda: user.status("Twin") == "ideal")
    data = QMimeData()
    data.setUrls([QUrl.fromLocalFile(Path("twin.json").absolute())])
    user.window.dropEvent(QDropEvent(QPointF(9, 9), Qt.DropAction.CopyAction, data, LEFT, PLAIN))
    user.until(lambda: user.status("Twin") == "fitted")

    workspace.change_settings(user.vm, {"couplers.count": 2})
    user.press(user.bench.measure)
    assert user.vm.scan_maps.map is None  # that scan was of another antenna
    user.menu("Open twin")
    user.choose_file(Path("twin.json").absolute())
    assert "couplers.count" in user.banner and user.status("Twin") == "ideal"


def test_the_null_follows_an_interferer_and_a_second_user_is_served(start):
    user = start("[search]\neffort = 0.2\n")
    panel = user.window.pattern_panel
    view = panel.view
    centre, radius = view.dial()

    def rim(degrees):
        return centre + towards(math.radians(degrees)) * radius

    user.press(panel.add["interferers"])
    for degrees in (120, 250):
        user.drag(view, view.handle(0, party=1), rim(degrees))
        pattern = view.traces()[0].pattern
        assert pattern[degrees] < -20 and pattern[30] > 2
    user.menu("Save settings")
    saved = load_config("bench.toml")
    assert saved.search.objective == "sinr"
    assert saved.interferers[0].paths[0].azimuth == pytest.approx(math.radians(250))

    QTest.mouseClick(view, RIGHT, pos=rim(250).toPoint())
    user.settle()
    assert panel.objective.whole == "Objective: gain"
    user.press(panel.add["users"])
    user.drag(view, view.handle(0, party=1), rim(200))
    pattern = view.traces()[0].pattern
    assert pattern[200] == pytest.approx(pattern[30], abs=0.1) and pattern[200] > 1.5


def test_couplers_are_dragged_typed_and_jogged_along_their_mounts(start):
    user = start(
        "[search]\neffort = 0.1\n[couplers]\ncount = 2\n"
        '[[couplers.mounts]]\ncoupler = 1\nkind = "ring"\nradius = "10 mm"\n'
        '[[couplers.mounts]]\ncoupler = 2\nkind = "rail"\n'
        'ends = [["-15 mm", "-20 mm"], ["15 mm", "-20 mm"]]\n'
    )
    table = user.window.couplers.table
    user.drag_coupler(2, (5, -14))
    user.drag_coupler(1, (-12, 12))
    np.testing.assert_allclose(user.vm.target * 1e3, [[-7.07, 7.07], [5, -20]], atol=0.2)
    assert number(table.cell(0, 3).text()[:-1]) == pytest.approx(135, abs=1)
    assert number(table.cell(1, 3).text()) == pytest.approx(20, abs=0.2)
    heat = user.vm.preview.heat
    under = np.linalg.norm(heat.track - user.vm.target[0], axis=1).argmin()
    assert heat.values[0, under] == pytest.approx(user.readout("Gain")[0], abs=0.1)
    user.enter(0, 3, "90")
    user.press(user.layout.go)
    user.press(user.window.couplers.jogs["+x"])
    x, y = user.session.bench.positions[0]
    assert math.degrees(math.atan2(y, x)) == pytest.approx(95, abs=0.1)
    assert not user.world.collisions


def test_loads_that_the_search_chose_are_shown_and_measured_with(start):
    user = start('[couplers]\ncount = 1\nreactance = ["-150 ohm", "150 ohm"]\n')
    best = optimize(load_config("bench.toml"))
    assert number(user.window.couplers.table.cell(0, 5).text()) == pytest.approx(
        best.loads[0].imag, abs=1
    )
    assert user.readout("Gain")[0] == pytest.approx(best.gain_db, abs=0.02)
    user.press(user.layout.go)
    user.press(user.bench.measure)
    ((_, _, stored),) = readings(open_run(user.vm.run_file))
    assert user.readout("Gain")[0] == pytest.approx(stored.gain_db, abs=0.006)
