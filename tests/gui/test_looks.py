"""What can be checked of the window's looks without eyes."""

import pytest
from PySide6.QtCore import QPoint, QRect
from PySide6.QtGui import QColor
from PySide6.QtWidgets import QDialog

from fca_gui.widgets import theme
from tests.gui.hands import QUICK, turn_wheel

SETUPS = {
    "feed and receiver": '[couplers]\ncount = 2\n[vna]\nwiring = "feed"\nreceiver = true\n',
    "many, with a reach, in multipath": (
        '[couplers]\ncount = 9\nregion = "2 lambda"\n'
        '[[couplers.reach]]\ncoupler = 2\nx = ["0 mm", "30 mm"]\ny = ["0 mm", "30 mm"]\n'
        '[[keep_out]]\nx = ["-30 mm", "-20 mm"]\ny = ["0 mm", "9 mm"]\n'
        "[channel]\nrandom_paths = 6\n"
    ),
}


@pytest.mark.parametrize("name", SETUPS)
def test_every_page_draws_and_fits_a_small_screen(start, name):
    user = start(SETUPS[name] + "[search]\neffort = 0.01\n")
    user.press(user.bench.measure)
    assert user.window.readouts.subject.text() == "Measurement 1"
    if "receiver" in name:
        assert user.readout("Gain")[1] == "measured over the link"
        assert user.readout("Return loss")[1] == "measured at the feed"
    for title in (title for tabs in user.window.tabs.values() for title in tabs.pages):
        user.tab(title)
        user.window.repaint()  # pytest-qt fails the test if painting raises
    user.click(user.window.bar.stop)
    user.until(lambda: user.banner)
    least = user.window.minimumSizeHint()
    assert least.width() <= 960 and least.height() <= 480  # 1920 x 1080 at 200%, less the task bar


def test_no_dialog_opens_over_stop(start):
    user = start(QUICK)
    window, stop = user.window, user.window.bar.stop
    room = window.screen().availableGeometry()
    window.resize(0, 400)
    window.move(room.right() - window.width(), 0)
    for entry in ("Edit settings", "Scan", "Open twin", "Short guide"):
        window.commands[entry].trigger()
        dialog = user.dialog(QDialog)
        assert not dialog.frameGeometry().intersects(QRect(stop.mapToGlobal(QPoint()), stop.size()))
        dialog.close()


def test_a_drop_down_shows_its_highlight_and_ignores_the_wheel(start):
    user = start(QUICK)
    box = user.window.couplers.step
    before = box.currentIndex()
    turn_wheel(box, box.rect().center().toPointF())
    assert box.currentIndex() == before
    box.showPopup()
    view = box.view()
    entry = view.visualRect(view.currentIndex())
    behind = view.viewport().grab().toImage().pixelColor(entry.left() + 2, entry.center().y())
    box.hidePopup()
    assert behind == QColor(theme.active().accent)


def luminance(colour):
    channels = QColor(colour).getRgbF()[:3]
    r, g, b = (c / 12.92 if c <= 0.04045 else ((c + 0.055) / 1.055) ** 2.4 for c in channels)
    return 0.2126 * r + 0.7152 * g + 0.0722 * b


@pytest.mark.parametrize("t", [theme.LIGHT, theme.DARK], ids=["light", "dark"])
def test_text_has_the_contrast_that_wcag_asks_for(t):
    pairs = [(ink, t.card) for ink in (t.error, t.warning, t.accent, t.measured, t.pinned)]
    pairs += [(ink, paper) for ink in (t.text, t.muted) for paper in (t.card, t.window, t.tint)]
    pairs += [(t.on_accent, t.accent), (t.text, t.error_tint), ("white", theme.STOP_RED)]
    pairs += [(theme.INK, theme.coupler_colour(n)) for n in range(7)]
    for pair in pairs:
        dark, light = sorted(map(luminance, pair))
        assert (light + 0.05) / (dark + 0.05) >= 4.5, pair
