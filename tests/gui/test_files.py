"""Settings, exports and the window's preferences."""

from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import tomlkit
from PySide6.QtCore import QSettings, Qt
from PySide6.QtGui import QImage
from PySide6.QtTest import QTest

from fca_gui.state.document import Document
from fca_gui.widgets import theme
from fca_gui.widgets.dialogs.export import ExportDialog
from fca_gui.widgets.dialogs.settings import SettingsDialog
from fca_hw.config import load_config
from fca_hw.errors import InputError
from fca_hw.offline.twin_file import load_twin
from fca_sim.bench import SimulatedBench

QUICK = "[couplers]\ncount = 1  # one is enough\n[search]\neffort = 0.1\n"


def test_settings_show_errors_in_place_and_save_with_the_comments(start):
    user = start(QUICK)
    user.menu("Edit settings")
    dialog = user.dialog(SettingsDialog)
    region = dialog.entries["couplers.region"]
    for text, why in (("30", "no unit"), ("30 <b>kg", "unknown unit"), ("9 m", "between")):
        user.type(region.input, text)
        assert region.problem.isVisible() and why in region.problem.text()
        assert not dialog.apply.isEnabled()
    user.type(region.input, "30 mm")
    user.type(dialog.entries["couplers.count"].input, "2")
    user.type(dialog.entries["couplers.load"].input, "50j; 1+40j")
    dialog.pages.setCurrentRow(1)
    user.click(dialog.add_path)
    user.type(dialog.entries["channel.paths[2].azimuth"].input, "100 deg")
    assert not region.problem.text()
    user.press(dialog.apply)
    assert user.session.bench.positions.shape == (2, 2)
    assert user.window.windowTitle().startswith("bench.toml*")

    assert not user.window.close()
    user.choose("Save")
    assert not user.window.isVisible()
    assert "# one is enough" in Path("bench.toml").read_text()
    saved = load_config("bench.toml")
    assert (saved.couplers.region, saved.couplers.load) == (pytest.approx(0.03), (50j, 1 + 40j))
    assert np.degrees(saved.channel.build().azimuths) == pytest.approx([30, 100])


def test_a_bad_file_changes_nothing(start):
    user = start(QUICK)
    Path("bad.toml").write_text("[couplers]\nregoin = '1 mm'")
    Path("cut.fca").write_bytes(b"SQLite format 3\0" + bytes(50))
    for name, why in (("bad.toml", "the nearest is couplers.region"), ("cut.fca", "cut.fca")):
        user.menu("Open settings")
        user.choose_file(Path(name).absolute())
        assert why in user.banner and user.session.ready
        user.answer("Dismiss")
    assert user.vm.document.path.name == "bench.toml"


def test_hardware_is_marked_and_waits_to_be_connected(start):
    Path("twin.toml").write_text(QUICK)
    with SimulatedBench(load_config("twin.toml")) as lab:
        user = start(tomlkit.dumps(lab.tables() | {"vna": {}}))
        assert (
            user.window.bar.badge.text() == "HARDWARE" and "HARDWARE" in user.window.windowTitle()
        )
        assert user.bench.state.whole == "Not connected" and not user.layout.go.isEnabled()
        before = lab.world.true_positions()
        user.press(user.bench.link)
        user.answer("Home")
        user.until(lambda: "paths free?" in user.banner)
        user.answer("No")
        user.settle()
        assert user.banner.startswith("Not homed")
        np.testing.assert_array_equal(lab.world.true_positions(), before)
        user.press(user.bench.run)
        assert "vna.resource" in user.banner
        user.press(user.bench.link)
    user.press(user.bench.link)  # the instruments have gone
    assert "stage1" in user.banner
    assert (user.window.bar.badge.text(), user.bench.state.whole) == ("HARDWARE", "Not connected")


def test_exports(start, tmp_path):
    user = start(QUICK)
    user.press(user.bench.run)
    for item, name in (
        ("Layout", "layout.png"),
        ("Beampattern", "pattern.svg"),
        ("Beampattern as CSV", "pattern"),
        ("Save twin", "twin.json"),
    ):
        user.menu(item)
        user.choose_file(tmp_path / name)
    assert QImage("layout.png").width() >= 3 * user.layout.view.width()
    assert "Lone dipole" in "".join(ElementTree.parse("pattern.svg").getroot().itertext())
    table = np.genfromtxt("pattern.csv", delimiter=",", names=True)
    assert table["azimuth_deg"][30] == 30
    assert table["from_measured_z_db"][30] == pytest.approx(user.readout("Gain")[0], abs=0.006)
    assert load_twin("twin.json").residual_ohm == user.vm.model.fit.residual_ohm

    user.menu("Run and report")
    dialog = user.dialog(ExportDialog)
    for name, box in dialog.formats.items():
        if name != "touchstone":
            user.click(box)
    user.type(dialog.folder, "bench.toml")
    user.press(dialog.start)
    assert "bench.toml" in dialog.message.text()
    user.type(dialog.folder, "data")
    user.press(dialog.start)
    assert len(list(Path("data").rglob("*.s2p"))) == len(user.vm.scene.history)


def test_the_layout_is_remembered_and_damage_is_ignored(start, tmp_path):
    def preferences():
        return QSettings(str(tmp_path / "window.ini"), QSettings.Format.IniFormat)

    (tmp_path / "window.ini").write_text("geometry=7\nunit=yard\n[splitters]\ntop=@ByteArray(x)\n")
    user = start(QUICK, preferences=preferences())
    splitter = user.window.splitters["top"]
    usual, handle = splitter.sizes(), splitter.handle(1)
    middle = handle.rect().center().toPointF()
    user.drag(handle, middle, middle - type(middle)(40, 0))
    moved = splitter.sizes()
    assert moved[0] < usual[0] - 20
    user.menu("Dark")
    user.tab("Sweep")
    user.press(user.layout.units.buttons[1])
    user.window.activateWindow()
    user.until(user.window.isActiveWindow)
    QTest.keyClick(user.window, Qt.Key.Key_Q, Qt.KeyboardModifier.ControlModifier)
    assert not user.window.isVisible()

    theme.apply(theme.LIGHT)
    user = start(QUICK, preferences=preferences())
    assert user.window.splitters["top"].sizes() == pytest.approx(moved, abs=2)
    assert theme.active() is theme.DARK and user.vm.unit.name == "λ"
    assert user.window.sweep.isVisible()


def test_saving_keeps_edits_made_elsewhere_and_windows_line_ends(tmp_path):
    path = tmp_path / "bench.toml"
    path.write_bytes(b"[Couplers]\r\nCount = 2\r\n")
    document = Document(path)
    document.change({"couplers.count": 4})
    path.write_bytes(b"[Couplers]\r\nCount = 2\r\nregion = '1 lambda'\r\n")
    document.save(path)
    assert path.read_bytes() == b"[Couplers]\r\nCount = 4\r\nregion = '1 lambda'\r\n"

    document.change({"couplers.count": 5})
    path.write_text("[couplers")
    with pytest.raises(InputError, match="Nothing was saved"):
        document.save(path)
    assert path.read_text() == "[couplers"
