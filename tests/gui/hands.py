"""Works the window with the mouse and the keyboard, and reads what it shows."""

import numpy as np
from PySide6.QtCore import QPoint, Qt
from PySide6.QtGui import QWheelEvent
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QApplication, QFileDialog, QLineEdit, QMenu

from fca_gui.widgets.dialogs.base import Choices
from fca_hw.runs.events import Measured

PATIENCE = 90_000  # ms; the first search may have to be compiled
LEFT, PLAIN = Qt.MouseButton.LeftButton, Qt.KeyboardModifier.NoModifier
QUICK = "[couplers]\ncount = 1\n[search]\neffort = 0.1\n"


class Operator:
    def __init__(self, qtbot, window):
        self.qtbot, self.window, self.vm = qtbot, window, window.vm
        self.session, self.bench = window.vm.session, window.bar.bench
        self.layout = window.layout_panel

    @property
    def world(self):
        return self.session.simulator.world

    @property
    def log(self):
        return self.window.log.text.toPlainText()

    @property
    def banner(self):
        return _text_of(self.window.banner)

    @property
    def caution(self):
        return _text_of(self.window.caution)

    def crawl(self, after=0):
        """After so many measurements, make moves last for minutes. Gives the way to undo that."""
        bench, speed = self.session.bench, self.session.bench.frame.speed

        def slow_down(event=None):
            if event is None or (isinstance(event, Measured) and bench.measured + 1 == after):
                bench.frame.speed = 1e-4 / self.session.simulator.clock.speed

        bench.subscribe(slow_down) if after else slow_down()
        return lambda: setattr(bench.frame, "speed", speed)

    def until_moving(self):
        self.until(lambda: self.vm.scene.waypoints is not None)
        before = self.world.true_positions()
        self.until(lambda: np.abs(self.world.true_positions() - before).max() > 5e-6)

    def stages_rest(self, world=None):
        """Whether the true positions stand still for longer than a crawling stage's step."""
        world = world or self.world
        for _ in range(30):  # a busy computer takes a while to pass the stop on
            before = world.true_positions()
            self.qtbot.wait(100)
            if np.abs(world.true_positions() - before).max() < 2e-6:
                return True
        return False

    def readout(self, name):
        readouts = self.window.readouts
        return number(readouts.values[name].text()), readouts.sources[name].whole

    def until(self, condition):
        self.qtbot.waitUntil(lambda: bool(condition()), timeout=PATIENCE)

    def settle(self):
        self.until(lambda: self.vm.settled)

    def click(self, button):
        self.until(lambda: button.isEnabled() and button.isVisible())
        QTest.mouseClick(button, LEFT, pos=QPoint(8, button.height() // 2))

    def press(self, button):
        """Click, and wait for all that follows from it."""
        self.click(button)
        self.settle()

    def answer(self, text):
        buttons = self.window.banner.buttons
        self.until(lambda: any(each.isVisible() and each.text() == text for each in buttons))
        self.click(next(each for each in buttons if each.text() == text))

    def key(self, key):
        QTest.keyClick(QApplication.focusWidget() or self.window, key)

    def type(self, field, text):
        QTest.keyClick(field, Qt.Key.Key_A, Qt.KeyboardModifier.ControlModifier)
        QTest.keyClick(field, Qt.Key.Key_Delete)
        QTest.keyClicks(field, text)

    def enter(self, row, column, text):
        """Type into the table of positions."""
        table = self.window.couplers.table
        spot = table.visualItemRect(table.cell(row, column)).center()
        QTest.mouseClick(table.viewport(), LEFT, pos=spot)
        QTest.mouseDClick(table.viewport(), LEFT, pos=spot)
        editor = table.indexWidget(table.currentIndex())
        self.type(editor, text)
        QTest.keyClick(editor, Qt.Key.Key_Return)
        self.until(lambda: table.state() != table.State.EditingState)
        self.settle()

    def menu(self, text):
        action = self.window.commands[text]
        self.until(action.isEnabled)
        menus = [action.parent()]
        while isinstance(menus[0].parent(), QMenu):
            menus.insert(0, menus[0].parent())
        entries = [*(menu.menuAction() for menu in menus), action]
        for holder, entry in zip([self.window.menuBar(), *menus], entries, strict=True):
            self.until(holder.isVisible)
            QTest.mouseClick(holder, LEFT, pos=holder.actionGeometry(entry).center())

    def dialog(self, kind):
        return next(each for each in self.window.findChildren(kind) if each.isVisible())

    def choose_file(self, path):
        name = self.dialog(QFileDialog).findChild(QLineEdit, "fileNameEdit")
        QApplication.clipboard().setText(str(path))
        self.until(name.hasFocus)
        for key in (Qt.Key.Key_A, Qt.Key.Key_V):
            QTest.keyClick(name, key, Qt.KeyboardModifier.ControlModifier)
        if popup := QApplication.activePopupWidget():  # of names that begin so
            popup.close()
        QTest.keyClick(name, Qt.Key.Key_Return)
        self.settle()

    def tab(self, title):
        (bar, n), *_ = (
            (tabs.bar, n)
            for tabs in self.window.tabs.values()
            for n, name in enumerate(tabs.pages)
            if name.startswith(title)
        )
        QTest.mouseClick(bar, LEFT, pos=bar.tabRect(n).center())
        self.settle()

    def pick(self, box, text):
        """Open a drop-down, and click that entry."""
        QTest.mouseClick(box, LEFT, pos=QPoint(box.width() - 8, box.height() // 2))
        view = box.view()
        self.until(view.isVisible)
        spot = view.visualRect(view.model().index(box.findText(text), 0)).center()
        self.qtbot.wait(QApplication.doubleClickInterval() + 20)  # a list ignores a hasty click
        QTest.mouseMove(view.viewport(), spot)
        QTest.mouseClick(view.viewport(), LEFT, pos=spot)
        assert box.currentText() == text
        QApplication.processEvents()
        self.settle()

    def choose(self, text):
        """Answer the question on top."""
        self.until(lambda: any(each.isVisible() for each in self.window.findChildren(Choices)))
        self.click(self.dialog(Choices).buttons[text])

    def status(self, name):
        return self.window.status.fields[name].text()

    def drag(self, view, start, end, release=True):
        QTest.mousePress(view, LEFT, pos=start.toPoint())
        for share in (0.5, 1):
            QTest.mouseMove(view, (start + (end - start) * share).toPoint())
        if release:
            QTest.mouseRelease(view, LEFT, pos=end.toPoint())
        self.settle()

    def drag_coupler(self, number, millimetres):
        view = self.layout.view
        start = view.plane().point(self.vm.placement[number - 1])
        self.drag(view, start, view.plane().point(np.array(millimetres) * 1e-3))


def turn_wheel(widget, at):
    turn, phase = QPoint(0, 600), Qt.ScrollPhase.NoScrollPhase
    on_screen = widget.mapToGlobal(at)
    event = QWheelEvent(at, on_screen, QPoint(), turn, Qt.MouseButton.NoButton, PLAIN, phase, False)
    QApplication.sendEvent(widget, event)


def _text_of(banner):
    return f"{banner.title.text()}: {banner.text.text()}" if banner.isVisible() else ""


def number(text):
    return float(text.replace("−", "-"))
