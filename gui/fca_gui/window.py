"""The window: where the panels stand, and the tick that keeps them up to date."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from PySide6.QtCore import QByteArray, QPoint, QSettings, Qt, QTimer
from PySide6.QtGui import QCloseEvent, QDragEnterEvent, QDropEvent, QGuiApplication
from PySide6.QtWidgets import QMainWindow, QSplitter, QWidget

from fca_gui import theme
from fca_gui.desk import Desk
from fca_gui.dialogs.base import Dialog
from fca_gui.dialogs.export import ExportDialog
from fca_gui.dialogs.scan import ScanDialog
from fca_gui.dialogs.settings import SettingsDialog
from fca_gui.escape import EscapeKey
from fca_gui.filing import Filing
from fca_gui.menus import Menus
from fca_gui.panels.antenna import LayoutPanel, PatternPanel
from fca_gui.panels.banner import Banner
from fca_gui.panels.bar import Bar
from fca_gui.panels.couplers import CouplersPanel
from fca_gui.panels.details import FitPage, ImpedancePage, Page, SweepPage, Tabs
from fca_gui.panels.log import LogPanel
from fca_gui.panels.readouts import Readouts
from fca_gui.views.plots import ConvergencePlot, SearchPlot
from fca_gui.views.weights import WeightsView
from fca_gui.widgets import column, holding, scrolling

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


class Window(QMainWindow):
    """`memory` keeps the window's layout between sessions; without it nothing is kept."""

    def __init__(self, desk: Desk, memory: QSettings | None = None) -> None:
        super().__init__()
        self.desk, self._memory = desk, memory
        self.theme_name = self._recall("theme", "system")
        theme.apply(theme.choose(self.theme_name))
        self.setWindowIcon(theme.icon())
        self.filing = Filing(self, desk)
        self.bar = Bar(desk, self.set_up_scan, self.filing.take_to_bench)
        self.banner = Banner(desk)
        self.layout_panel, self.pattern_panel = LayoutPanel(desk), PatternPanel(desk)
        self.readouts, self.couplers, self.log = Readouts(desk), CouplersPanel(desk), LogPanel(desk)
        self.weights, self.impedances, self.fit = (
            WeightsView(desk),
            ImpedancePage(desk),
            FitPage(desk),
        )
        self.convergence, self.search = ConvergencePlot(desk), SearchPlot(desk)
        self.sweep = SweepPage(desk)
        self.numbers = Tabs(
            desk,
            {
                "Weights": (scrolling(self.weights), self.weights),
                "Impedances": (self.impedances, self.impedances),
                "Fitted twin": (self.fit, self.fit),
            },
        )
        plots = {"Convergence": self.convergence, "Search": self.search, "Sweep": self.sweep}
        self.plots = Tabs(desk, {title: (page, page) for title, page in plots.items()})  # type: ignore[misc]
        self.plots.tabs.setCornerWidget(self.sweep.controls)
        self.plots.tabs.currentChanged.connect(self._plot_chosen)
        self.sweep.controls.hide()
        self.splitters: dict[str, QSplitter] = {}
        side = self._split("side", self.readouts, self.couplers)
        top = self._split("top", self.layout_panel, self.pattern_panel, side)
        bottom = self._split("bottom", self.numbers, self.plots, self.log)
        rows = self._split("rows", top, bottom)
        self.setCentralWidget(holding(column(self.bar, self.banner, (rows, 1), spacing=8), 8))
        self.menus = Menus(self)
        self._panels: list[Page] = [
            *(self.bar, self.banner, self.layout_panel, self.pattern_panel, self.readouts),
            *(self.couplers, self.numbers, self.log, self.menus),
        ]
        self._escape = EscapeKey(self, desk.session)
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
        self.desk.touch()

    def set_up_scan(self) -> None:
        dialog = self._open(ScanDialog, lambda: ScanDialog(self, self.desk))
        dialog.move(self.pattern_panel.mapToGlobal(QPoint(20, 20)))  # clear of the layout

    def edit_settings(self) -> None:
        self._open(SettingsDialog, lambda: SettingsDialog(self, self.desk))

    def export_run(self) -> None:
        if path := self.desk.run_file:
            self._open(ExportDialog, lambda: ExportDialog(self, self.desk, path))

    def reset_layout(self) -> None:
        for name, splitter in self.splitters.items():
            splitter.setSizes([10 * share for share in _SHARES[name]])

    def leave(self) -> None:
        """Close without a question."""
        self._leaving = True
        self.close()

    def closeEvent(self, event: QCloseEvent) -> None:
        if self.desk.session.job:  # first of all, and whatever the answer to the question below
            self.desk.session.stop()
        if self.desk.document.precious and not self._leaving:
            event.ignore()
            self.filing.after_saving(self.leave)
        elif self._timer.isActive():
            self._timer.stop()
            self._remember()
            for dialog in self.findChildren(Dialog):
                dialog.close()
            self.hide()
            self.desk.close()

    def dragEnterEvent(self, event: QDragEnterEvent) -> None:
        if [url.isLocalFile() for url in event.mimeData().urls()] == [True]:
            event.acceptProposedAction()

    def dropEvent(self, event: QDropEvent) -> None:
        self.filing.open(Path(event.mimeData().urls()[0].toLocalFile()))

    def _tick(self) -> None:
        """While the bench works, the panels and the slow plots take turns."""
        self._escape.follow()
        desk, now = self.desk, time.monotonic()
        self._turn_of_plots = bool(desk.session.job) and not self._turn_of_plots
        if not self._turn_of_plots and desk.poll():
            self._plots_stale = True
            for panel in (*self._panels, *self.findChildren(Dialog)):
                panel.refresh()
            self.setWindowTitle(self._title())
        hurried = desk.session.job or desk.preview.searching
        due = now - self._plotted > _PLOT_PACE and (self._turn_of_plots or not desk.session.job)
        if self._plots_stale and (due or not hurried):
            self._plots_stale, self._plotted = False, now
            self.plots.refresh()

    def _title(self) -> str:
        document, replay = self.desk.document, self.desk.replay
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
        return str(self._memory.value(key, default)) if self._memory else default

    def _restore(self) -> None:
        """What was stored may be damaged or from another release; then the default stands."""
        room = self.screen().availableGeometry()
        self.resize(min(SIZE[0], room.width()), min(SIZE[1], room.height() - 30))
        self.reset_layout()
        self.desk.unit_name = "lambda" if self._recall("unit", "mm") == "lambda" else "mm"
        self.desk.show_heat = self._recall("map", "on") != "off"
        for name, tabs in (("numbers", self.numbers.tabs), ("plots", self.plots.tabs)):
            titles = [tabs.tabText(n) for n in range(tabs.count())]
            if (title := self._recall(f"tabs/{name}", "")) in titles:
                tabs.setCurrentIndex(titles.index(title))
        if memory := self._memory:
            if isinstance(geometry := memory.value("geometry"), QByteArray):
                self.restoreGeometry(geometry)
            for name, splitter in self.splitters.items():
                if isinstance(state := memory.value(f"splitters/{name}"), QByteArray):
                    splitter.restoreState(state)

    def _remember(self) -> None:
        if (memory := self._memory) is None:
            return
        values = {
            "version": 1,
            "geometry": self.saveGeometry(),
            "theme": self.theme_name,
            "unit": self.desk.unit_name,
            "map": "on" if self.desk.show_heat else "off",
            **{f"splitters/{name}": each.saveState() for name, each in self.splitters.items()},
        }
        for name, tabs in (("numbers", self.numbers.tabs), ("plots", self.plots.tabs)):
            values[f"tabs/{name}"] = tabs.tabText(tabs.currentIndex())
        for key, value in values.items():
            memory.setValue(key, value)
        memory.sync()
