"""The menu bar."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from PySide6.QtGui import QAction, QActionGroup
from PySide6.QtWidgets import QMenu, QPushButton, QWidget

from fca_gui.dialogs.base import Choices
from fca_hw.config.simulation import FAULTS
from fca_hw.version import __version__

if TYPE_CHECKING:
    from fca_gui.window import Window

_THEMES = {"system": "As the &desktop", "light": "&Light", "dark": "Dar&k"}
_FAULTS = {
    "link.unplug": "Unplug a stage",
    "stage.restart": "Restart a controller",
    "stage.stall": "Stall a motor",
    "stage.limit": "Trip a limit switch",
    "stage.lost_steps": "Lose steps",
    "vna.bad_sweep": "Spoil a sweep",
}
_GUIDE = """\
Drag a coupler to preview a placement. The colours behind it show the gain that the twin \
predicts for each spot. Nothing moves until you press Move.

Drag the dot on the beampattern's rim to turn the user's direction. The placement follows.

Run measures, fits the twin, moves to the best placement and verifies it.

In the layout, the wheel zooms, a double click shows all, 1 to 9 select a coupler and the arrow \
keys nudge its target. Esc stops every stage.

fca-hw {version}"""


class Menus:
    def __init__(self, window: "Window") -> None:
        self._window, self._desk = window, window.desk
        self.actions: dict[str, QAction] = {}  # by their text, without & and …
        self._conditions: list[tuple[QAction, Callable[[], object]]] = []
        bar = window.menuBar()
        self._fill_file(bar.addMenu("&File"))
        self._fill_bench(bar.addMenu("&Bench"))
        self._fill_view(bar.addMenu("&View"))
        self._add(bar.addMenu("&Help"), "&Short guide", self._guide, "F1")

    def refresh(self) -> None:
        for action, condition in self._conditions:
            action.setEnabled(bool(condition()))

    def _add(
        self,
        menu: QMenu,
        text: str,
        work: Callable[[], object],
        keys: str = "",
        when: Callable[[], object] | None = None,
    ) -> QAction:
        action = self.actions[text.replace("&", "").rstrip("…")] = menu.addAction(text)
        action.setShortcut(keys)
        action.triggered.connect(lambda: work())
        if when:
            self._conditions.append((action, when))
        return action

    def _fill_file(self, menu: QMenu) -> None:
        window, desk, filing = self._window, self._desk, self._window.filing

        def resting() -> bool:
            return not desk.session.job

        self._add(menu, "&Edit settings…", window.edit_settings, "Ctrl+E", lambda: not desk.replay)
        self._add(menu, "&Default settings", filing.new, "", resting)
        self._add(menu, "&Open settings…", filing.choose_settings, "Ctrl+O", resting)
        self._add(menu, "&Save settings", filing.save, "Ctrl+S")
        self._add(menu, "Save settings &as…", filing.save_as, "Ctrl+Shift+S")
        menu.addSeparator()
        self._add(menu, "Open &run…", filing.choose_run, "Ctrl+Shift+O", resting)
        self._add(
            menu,
            "Replay the &latest run",
            lambda: filing.open(path) if (path := desk.session.run_file) else None,
            "Ctrl+L",
            lambda: resting() and desk.session.run_file,
        )
        menu.addSeparator()
        pictures = menu.addMenu("Export &picture")
        subjects: dict[str, QWidget] = {
            "Window": window,
            "Layout": window.layout_panel.view,
            "Beampattern": window.pattern_panel.view,
            "Weights": window.weights,
            "Convergence": window.convergence,
            "Sweep": window.sweep.plot,
        }
        for name, widget in subjects.items():
            self._add(pictures, f"{name}…", partial(self._picture, widget, name.lower()))
        data = menu.addMenu("E&xport data")
        self._add(data, "&Run and report…", window.export_run, "", lambda: desk.run_file)
        self._add(data, "&Beampattern as CSV…", filing.export_patterns)
        self._add(data, "&Fitted twin…", filing.export_twin, "", lambda: desk.model.fit)
        menu.addSeparator()
        self._add(menu, "&Quit", window.close, "Ctrl+Q")

    def _fill_bench(self, menu: QMenu) -> None:
        window, session = self._window, self._desk.session
        bench, layout = window.bar.bench, window.layout_panel

        def like(text: str, button: QPushButton, keys: str = "") -> None:
            self._add(
                menu, text, button.click, keys, lambda: button.isEnabled() and button.isVisible()
            )

        like("&Connect or disconnect", bench.link)
        like("&Home", bench.home)
        menu.addSeparator()
        like("&Optimise", layout.optimise, "Ctrl+T")
        like("&Move to the target", layout.go, "Ctrl+G")
        like("M&easure", bench.measure, "Ctrl+M")
        like("&Scan…", bench.scan)
        like("&Run", bench.run, "Ctrl+R")
        menu.addSeparator()
        like("&Pause or resume", bench.pause, "Ctrl+P")
        like("&Abort", bench.abort)
        self._add(menu, "S&TOP\tEsc", session.stop)
        menu.addSeparator()
        faults = menu.addMenu("Simulate a &fault")
        self._conditions.append((faults.menuAction(), lambda: session.simulator))
        for name, text in _FAULTS.items():
            self._add(faults, text, partial(self._inject, name))

    def _fill_view(self, menu: QMenu) -> None:
        window = self._window
        group = QActionGroup(menu)
        for name, text in _THEMES.items():
            action = self._add(menu, text, partial(window.set_theme, name))
            action.setCheckable(True)
            action.setChecked(name == window.theme_name)
            group.addAction(action)
        menu.addSeparator()
        self._add(menu, "&Full screen", self._full_screen, "F11")
        self._add(menu, "&Reset the panels", window.reset_layout)

    def _picture(self, widget: QWidget, name: str) -> None:
        for tabs in (self._window.numbers.tabs, self._window.plots.tabs):
            for n in range(tabs.count()):
                if (page := tabs.widget(n)) and page.isAncestorOf(widget):
                    tabs.setCurrentIndex(n)  # a hidden page has no size and is out of date
        self._window.filing.export_picture(widget, name)

    def _inject(self, name: str) -> None:
        if simulator := self._desk.session.simulator:
            # A cable that is back within the drivers' own retries would show nothing.
            simulator.faults.inject(name, duration=3.0)
            chance, effect = FAULTS[name]
            effect = effect.partition(" for `")[0].partition(" by `")[0].lower()
            self._desk.journal.add("warning", f"Simulated fault at the next {chance}: {effect}")

    def _full_screen(self) -> None:
        window = self._window
        (window.showNormal if window.isFullScreen() else window.showFullScreen)()

    def _guide(self) -> None:
        text = _GUIDE.format(version=__version__)
        Choices(self._window, "Short guide", text, {"Close": lambda: None})
