"""The window: where the panels stand, and the tick that keeps them up to date."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from PySide6.QtCore import QByteArray, QPoint, QSettings, Qt, QTimer
from PySide6.QtGui import QCloseEvent, QDragEnterEvent, QDropEvent, QGuiApplication
from PySide6.QtWidgets import QMainWindow, QSplitter, QWidget

from fca_gui.view_model import ViewModel
from fca_gui.widgets import theme
from fca_gui.widgets.actions import Actions
from fca_gui.widgets.controls import column, holding, scrolling
from fca_gui.widgets.dialogs.base import Dialog
from fca_gui.widgets.dialogs.export import ExportDialog
from fca_gui.widgets.dialogs.scan import ScanDialog
from fca_gui.widgets.dialogs.settings import SettingsDialog
from fca_gui.widgets.escape_key import EscapeKey
from fca_gui.widgets.file_actions import FileActions
from fca_gui.widgets.panels.antenna import LayoutPanel, PatternPanel
from fca_gui.widgets.panels.banner import Banner
from fca_gui.widgets.panels.couplers import CouplersPanel
from fca_gui.widgets.panels.details import FitPage, ImpedancePage, Page, SweepPage, Tabs
from fca_gui.widgets.panels.log import LogPanel
from fca_gui.widgets.panels.readouts import ReadoutPanel
from fca_gui.widgets.panels.tool_bar import ToolBar
from fca_gui.widgets.views.plots import ConvergencePlot, SearchPlot
from fca_gui.widgets.views.weights import WeightsView

D = TypeVar("D", bound=Dialog)
SIZE = (1366, 768)
_TICK = 15  # ms
_PLOT_PACE = 0.2  # s between two redraws of a plot whose data keep changing
_SHARES = {
    "rows": (470, 210),
    "top": (540, 460, 350),
    "bottom": (540, 460, 350),
    "side": (235, 225),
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
        self.bar = ToolBar(vm, self.set_up_scan, self.file_actions.take_to_bench)
        self.banner = Banner(vm)
        self.layout_panel, self.pattern_panel = LayoutPanel(vm), PatternPanel(vm)
        self.readouts, self.couplers, self.log = ReadoutPanel(vm), CouplersPanel(vm), LogPanel(vm)
        self.weights, self.impedances, self.fit = (
            WeightsView(vm),
            ImpedancePage(vm),
            FitPage(vm),
        )
        self.convergence, self.search = ConvergencePlot(vm), SearchPlot(vm)
        self.sweep = SweepPage(vm)
        self.numbers = Tabs(
            vm,
            {
                "Weights": (scrolling(self.weights), self.weights),
                "Impedances": (self.impedances, self.impedances),
                "Fitted twin": (self.fit, self.fit),
            },
        )
        plots = {"Convergence": self.convergence, "Search": self.search, "Sweep": self.sweep}
        self.plots = Tabs(vm, {title: (page, page) for title, page in plots.items()})  # type: ignore[misc]
        self.plots.tabs.setCornerWidget(self.sweep.controls)
        self.plots.tabs.currentChanged.connect(self._plot_chosen)
        self.sweep.controls.hide()
        self.splitters: dict[str, QSplitter] = {}
        side = self._split("side", self.readouts, self.couplers)
        top = self._split("top", self.layout_panel, self.pattern_panel, side)
        bottom = self._split("bottom", self.numbers, self.plots, self.log)
        rows = self._split("rows", top, bottom)
        self.setCentralWidget(holding(column(self.bar, self.banner, (rows, 1), spacing=8), 8))
        self.commands = Actions()
        self._panels: list[Page] = [
            *(self.bar, self.banner, self.layout_panel, self.pattern_panel, self.readouts),
            *(self.couplers, self.numbers, self.log, self.commands),
        ]
        self._escape = EscapeKey(self, vm.session)
        self._leaving = self._turn_of_plots = self._plots_stale = False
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
        dialog.move(self.pattern_panel.mapToGlobal(QPoint(20, 20)))  # clear of the layout

    def edit_settings(self) -> None:
        self._open(SettingsDialog, lambda: SettingsDialog(self, self.vm))

    def export_run(self) -> None:
        if path := self.vm.run_file:
            self._open(ExportDialog, lambda: ExportDialog(self, self.vm, path))

    def reset_layout(self) -> None:
        for name, splitter in self.splitters.items():
            splitter.setSizes([10 * share for share in _SHARES[name]])

    def leave(self) -> None:
        """Close without a question."""
        self._leaving = True
        self.close()

    def closeEvent(self, event: QCloseEvent) -> None:
        if self.vm.session.job:  # first of all, and whatever the answer to the question below
            self.vm.session.stop()
        if self.vm.document.modified and not self._leaving:
            event.ignore()
            self.file_actions.after_saving(self.leave)
        elif self._timer.isActive():
            self._timer.stop()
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
            for panel in (*self._panels, *self.findChildren(Dialog)):
                panel.refresh()
            self.setWindowTitle(self._title())
        hurried = vm.session.job or vm.preview.searching
        due = now - self._plotted > _PLOT_PACE and (self._turn_of_plots or not vm.session.job)
        if self._plots_stale and (due or not hurried):
            self._plots_stale, self._plotted = False, now
            self.plots.refresh()

    def _title(self) -> str:
        document, replay = self.vm.document, self.vm.replay
        name = document.path.name if document.path else "Default settings"
        name = replay.run.path.name if replay else name + "*" * bool(document.unsaved)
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

    def _plot_chosen(self) -> None:
        self.sweep.controls.setVisible(self.plots.tabs.currentWidget() is self.sweep)

    def _desktop_changed(self) -> None:
        self.set_theme(self.theme_name)

    def _recall(self, key: str, default: str) -> str:
        return str(self._preferences.value(key, default)) if self._preferences else default

    def _restore(self) -> None:
        """What was stored may be damaged or from another release; then the default stands."""
        room = self.screen().availableGeometry()
        self.resize(min(SIZE[0], room.width()), min(SIZE[1], room.height() - 30))
        self.reset_layout()
        self.vm.unit_name = "lambda" if self._recall("unit", "mm") == "lambda" else "mm"
        self.vm.show_heat = self._recall("map", "on") != "off"
        for name, tabs in (("numbers", self.numbers.tabs), ("plots", self.plots.tabs)):
            titles = [tabs.tabText(n) for n in range(tabs.count())]
            if (title := self._recall(f"tabs/{name}", "")) in titles:
                tabs.setCurrentIndex(titles.index(title))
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
        }
        for name, tabs in (("numbers", self.numbers.tabs), ("plots", self.plots.tabs)):
            values[f"tabs/{name}"] = tabs.tabText(tabs.currentIndex())
        for key, value in values.items():
            preferences.setValue(key, value)
        preferences.sync()
