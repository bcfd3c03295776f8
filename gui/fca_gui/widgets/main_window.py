"""The window: where the panels stand, and the tick that keeps them up to date."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from PySide6.QtCore import QByteArray, QPoint, QSettings, Qt, QTimer
from PySide6.QtGui import QCloseEvent, QDragEnterEvent, QDropEvent, QGuiApplication
from PySide6.QtWidgets import QMainWindow, QSplitter, QStackedWidget, QWidget

from fca_gui.notices import caution, notice
from fca_gui.view_model import ViewModel
from fca_gui.widgets import theme
from fca_gui.widgets.actions import Actions
from fca_gui.widgets.controls import column, holding, scrolling
from fca_gui.widgets.dialogs.base import Choices, Dialog, keep_clear_of_stop
from fca_gui.widgets.dialogs.export import ExportDialog
from fca_gui.widgets.dialogs.scan import ScanDialog
from fca_gui.widgets.dialogs.settings import SettingsDialog
from fca_gui.widgets.escape_key import EscapeKey
from fca_gui.widgets.file_actions import FileActions
from fca_gui.widgets.panels.antenna import LayoutPanel, PatternPanel
from fca_gui.widgets.panels.banner import Banner
from fca_gui.widgets.panels.couplers import CouplersPanel
from fca_gui.widgets.panels.details import FitPage, ImpedancePage, ScanPage
from fca_gui.widgets.panels.log import LogPanel
from fca_gui.widgets.panels.readouts import ReadoutPanel
from fca_gui.widgets.panels.status_bar import StatusBar
from fca_gui.widgets.panels.sweeps import SmithPage, SweepPage
from fca_gui.widgets.panels.tabs import Page, Tabs
from fca_gui.widgets.panels.tool_bar import BenchControls, ReplayControls, ToolBar
from fca_gui.widgets.setup.wizard import SetupWizard
from fca_gui.widgets.views.plots import ConvergencePlot, SearchPlot
from fca_gui.widgets.views.weights import WeightsView

D = TypeVar("D", bound=Dialog)
SIZE = (1366, 768)
_TICK = 15  # ms
_PLOT_PACE = 0.2  # s between two redraws of a plot whose data keep changing
_WORTH_ASKING = ("Run", "Scan", "Carry on", "Move", "Home")
_SHARES = {
    "rows": (450, 215),
    "top": (540, 460, 350),
    "bottom": (540, 460, 350),
    "side": (260, 190),
}


class MainWindow(QMainWindow):
    """`preferences` keeps the window's layout between sessions; without it nothing is kept."""

    def __init__(self, vm: ViewModel, preferences: QSettings | None = None) -> None:
        super().__init__()
        self.vm, self._preferences = vm, preferences
        self.theme_name = self._recall("theme", "system")
        theme.apply(theme.choose(self.theme_name))
        self.setWindowIcon(theme.icon())
        self.file_actions = FileActions(self, vm)
        files = self.file_actions
        self.bar = ToolBar(
            vm,
            BenchControls(vm, self.set_up_scan),
            ReplayControls(vm, files.take_to_bench, files.leave_replay),
        )
        self.banner, self.caution = Banner(vm, notice), Banner(vm, caution)
        self.status = StatusBar(vm)
        self.setStatusBar(self.status)
        self.layout_panel, self.pattern_panel = LayoutPanel(vm), PatternPanel(vm)
        self.readouts, self.couplers, self.log = ReadoutPanel(vm), CouplersPanel(vm), LogPanel(vm)
        self.weights, self.impedances, self.fit = WeightsView(vm), ImpedancePage(vm), FitPage(vm)
        self.convergence, self.search = ConvergencePlot(vm), SearchPlot(vm)
        self.sweep, self.smith, self.scan = SweepPage(vm), SmithPage(vm), ScanPage(vm)
        pages: dict[str, dict[str, QWidget]] = {
            "layout": {"Layout": self.layout_panel},
            "dials": {"Beampattern": self.pattern_panel, "Smith chart": self.smith},
            "numbers": {
                "Weights": self.weights,
                "Impedances": self.impedances,
                "Fitted twin": self.fit,
                "Scan map": self.scan,
            },
            "plots": {"Convergence": self.convergence, "Search": self.search, "Sweep": self.sweep},
        }
        self.tabs = tabs = {name: Tabs(vm, each, self.maximise) for name, each in pages.items()}
        self.maximised: Tabs | None = None
        self.splitters: dict[str, QSplitter] = {}
        side = self._split("side", self.readouts, self.couplers)
        top = self._split("top", tabs["layout"], tabs["dials"], side)
        bottom = self._split("bottom", tabs["numbers"], tabs["plots"], self.log)
        line = self.fontMetrics().height()
        self.couplers.setMinimumHeight(11 * line)
        bottom.setMinimumHeight(14 * line)
        # On a small screen the panels scroll, and STOP, the banners and the status stay.
        self.panel_area = scrolling(self._split("rows", top, bottom))
        self.panel_area.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAsNeeded)
        self.wizard, self._stack = SetupWizard(vm, files), QStackedWidget()
        self._stack.addWidget(self.panel_area)
        self._stack.addWidget(self.wizard)
        whole = column(self.bar, self.banner, self.caution, (self._stack, 1), spacing=8)
        self.setCentralWidget(holding(whole))
        whole.setContentsMargins(8, 6, 8, 0)
        self.commands = Actions()
        self._panels: list[Page] = [
            *(self.bar, self.banner, self.caution, self.status, self.readouts, self.couplers),
            *(tabs["layout"], tabs["dials"], tabs["numbers"], self.log, self.commands, self.wizard),
        ]
        self._mapped: Path | None = None  # the scan whose map was last brought to the front
        self._escape = EscapeKey(self, vm.session)
        self._leaving = self._closing = self._turn_of_plots = self._plots_stale = False
        self._plotted = 0.0
        self._timer = QTimer(self, interval=_TICK, timerType=Qt.TimerType.PreciseTimer)
        self._timer.timeout.connect(self._tick)
        self._timer.start()
        QGuiApplication.styleHints().colorSchemeChanged.connect(self._desktop_changed)
        self.setAcceptDrops(True)
        self._restore()
        self.layout_panel.view.setFocus()
        self._tick()

    def set_theme(self, name: str) -> None:
        self.theme_name = name
        theme.apply(theme.choose(name))
        self.vm.touch()

    def set_up_scan(self) -> None:
        dialog = self._open(ScanDialog, lambda: ScanDialog(self, self.vm))
        dialog.move(self.tabs["dials"].mapToGlobal(QPoint(20, 20)))  # clear of the layout
        keep_clear_of_stop(dialog)

    def edit_settings(self) -> None:
        ask = self.file_actions.before_dropping_twin
        self._open(SettingsDialog, lambda: SettingsDialog(self, self.vm, ask))

    def export_run(self) -> None:
        if path := self.vm.run_file or self.vm.session.runs.latest:
            self._open(ExportDialog, lambda: ExportDialog(self, self.vm, path))

    def show_page(self, title: str) -> Tabs:
        """Bring that page to the front and into view."""
        tabs = next(tabs for tabs in self.tabs.values() if title in tabs.pages)
        if self.maximised not in (None, tabs):
            self.maximise(tabs)
        tabs.choose(title)
        tabs.refresh()
        self.panel_area.ensureWidgetVisible(tabs, 0, 0)
        return tabs

    def maximise(self, card: Tabs | None) -> None:
        """Give a card the whole window. None, or the one that has it, brings back the others."""
        self.maximised = card = None if card is self.maximised else card
        for splitter in self.splitters.values():
            for part in map(splitter.widget, range(splitter.count())):
                assert part is not None
                part.setVisible(card is None or part is card or part.isAncestorOf(card))
        for tabs in self.tabs.values():
            tabs.maximise.setChecked(tabs is card)

    def reset_layout(self) -> None:
        self.maximise(None)
        for name, splitter in self.splitters.items():
            splitter.setSizes([10 * share for share in _SHARES[name]])

    def leave(self) -> None:
        """Close without a question."""
        self._leaving = True
        self.close()

    def closeEvent(self, event: QCloseEvent) -> None:
        vm, files = self.vm, self.file_actions

        def at_rest() -> None:
            files.before_replacing_twin(lambda: files.after_saving(self.leave))

        def stop() -> None:
            vm.session.stop()
            self._closing = True  # once the stop is confirmed

        if not self._leaving and vm.session.job in _WORTH_ASKING:
            event.ignore()
            text = "The bench is at work. Closing stops the stages; what was measured is kept."
            answers = {"Keep working": lambda: None, "Stop and close": stop}
            self._open(Choices, lambda: Choices(self, "Close the window", text, answers))
        elif not self._leaving and (vm.document.unsaved or vm.unsaved_fit or vm.setup.draft.edited):
            event.ignore()
            QTimer.singleShot(0, self, at_rest)  # a window that is closing cannot be closed
        elif self._timer.isActive():
            self._timer.stop()
            self.maximise(None)
            self._remember()
            for dialog in self.findChildren(Dialog):
                dialog.close()
            self.hide()
            self.vm.close()

    def dragEnterEvent(self, event: QDragEnterEvent) -> None:
        if [url.isLocalFile() for url in event.mimeData().urls()] == [True]:
            event.acceptProposedAction()

    def dropEvent(self, event: QDropEvent) -> None:
        self.file_actions.open(Path(event.mimeData().urls()[0].toLocalFile()))

    def _tick(self) -> None:
        """While the bench works, the panels and the slow plots take turns."""
        self._escape.follow()
        vm, now = self.vm, time.monotonic()
        self._turn_of_plots = bool(vm.session.job) and not self._turn_of_plots
        if not self._turn_of_plots and vm.poll():
            self._plots_stale = True
            if vm.scan_maps.map and vm.scan_file != self._mapped:
                self._mapped = vm.scan_file
                self.tabs["numbers"].choose("Scan map")
            for panel in (*self._panels, *self.findChildren(Dialog)):
                panel.refresh()
            self._stack.setCurrentWidget(self.wizard if vm.setup.step else self.panel_area)
            self.setWindowTitle(self._title())
        if self._closing and not vm.session.job and vm.session.state != "stopping":
            self._closing = False
            if not ((stop := vm.session.last_stop) and stop.unconfirmed):  # else the banner stays
                self.close()
                return
        hurried = vm.session.job or vm.preview.searching
        due = now - self._plotted > _PLOT_PACE and (self._turn_of_plots or not vm.session.job)
        if self._plots_stale and (due or not hurried):
            self._plots_stale, self._plotted = False, now
            self.tabs["plots"].refresh()

    def _title(self) -> str:
        document, replay = self.vm.document, self.vm.replay
        name = replay.run.path.name if replay else document.name + "*" * bool(document.unsaved)
        return f"{name} – {' '.join(self.bar.badge.text().split())} – fca"

    def _open(self, kind: type[D], make: Callable[[], D]) -> D:
        showing = [each for each in self.findChildren(kind) if each.isVisible()]
        dialog = showing[0] if showing else make()
        dialog.show()
        dialog.raise_()
        dialog.activateWindow()
        return dialog

    def _split(self, name: str, *widgets: QWidget) -> QSplitter:
        across = name in ("top", "bottom")
        splitter = QSplitter(Qt.Orientation.Horizontal if across else Qt.Orientation.Vertical)
        splitter.setHandleWidth(8)
        splitter.setChildrenCollapsible(False)
        for widget in widgets:
            splitter.addWidget(widget)
        self.splitters[name] = splitter
        return splitter

    def _desktop_changed(self) -> None:
        self.set_theme(self.theme_name)

    def _recall(self, key: str, default: str) -> str:
        return str(self._preferences.value(key, default)) if self._preferences else default

    def _restore(self) -> None:
        """What was stored may be damaged or from another release; then the default stands."""
        room = self.screen().availableGeometry()
        self.resize(min(SIZE[0], room.width() - 8), min(SIZE[1], room.height() - 30))
        self.reset_layout()
        self.vm.unit_name = "lambda" if self._recall("unit", "mm") == "lambda" else "mm"
        self.vm.show_heat = self._recall("map", "on") != "off"
        for name, tabs in self.tabs.items():
            tabs.choose(self._recall(f"tabs/{name}", ""))
        if preferences := self._preferences:
            if isinstance(geometry := preferences.value("geometry"), QByteArray):
                self.restoreGeometry(geometry)
            for name, splitter in self.splitters.items():
                if isinstance(state := preferences.value(f"splitters/{name}"), QByteArray):
                    splitter.restoreState(state)

    def _remember(self) -> None:
        if (preferences := self._preferences) is None:
            return
        values = {
            "version": 1,
            "geometry": self.saveGeometry(),
            "theme": self.theme_name,
            "unit": self.vm.unit_name,
            "map": "on" if self.vm.show_heat else "off",
            **{f"splitters/{name}": each.saveState() for name, each in self.splitters.items()},
            **{f"tabs/{name}": tabs.title for name, tabs in self.tabs.items()},
        }
        for key, value in values.items():
            preferences.setValue(key, value)
        preferences.sync()
