"""The menu bar."""

from functools import partial

from PySide6.QtGui import QActionGroup
from PySide6.QtWidgets import QMenu, QPushButton, QWidget

from fca_gui import workspace
from fca_gui.widgets.dialogs.base import Choices
from fca_gui.widgets.main_window import MainWindow
from fca_hw.config.simulation import FAULTS
from fca_hw.version import __version__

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

Bench > Set up takes a real bench from its ports to its calibration.

Run measures, fits the twin, moves to the best placement and verifies it.

In the layout, the wheel zooms, a double click shows all, 1 to 9 select a coupler and the arrow \
keys nudge its target. Esc stops every stage.

fca-hw {version}"""


class Menus:
    """Fills the window's menu bar."""

    def __init__(self, window: MainWindow) -> None:
        self._window, self._vm = window, window.vm
        self._add = window.commands.add
        bar = window.menuBar()
        self._fill_file(bar.addMenu("&File"))
        self._fill_bench(bar.addMenu("&Bench"))
        self._fill_view(bar.addMenu("&View"))
        self._add(bar.addMenu("&Help"), "&Short guide", self._guide, "F1")

    def _fill_file(self, menu: QMenu) -> None:
        window, vm, file_actions = self._window, self._vm, self._window.file_actions

        def resting() -> bool:
            return not vm.session.job

        def stored() -> object:
            return vm.replay or vm.session.runs.latest

        self._add(
            menu,
            "&Edit settings…",
            window.edit_settings,
            "Ctrl+E",
            lambda: not (vm.replay or vm.setup.step),
        )
        self._add(menu, "&Default settings", file_actions.new, "", resting)
        self._add(menu, "&Open settings…", file_actions.choose_settings, "Ctrl+O", resting)
        self._add(menu, "&Save settings", file_actions.save, "Ctrl+S")
        self._add(menu, "Save settings &as…", file_actions.save_as, "Ctrl+Shift+S")
        menu.addSeparator()
        self._add(menu, "Open &twin…", file_actions.choose_twin, "", resting)
        self._add(menu, "Save t&win…", file_actions.save_twin, "", lambda: vm.model.fit)
        self._add(
            menu,
            "Use the &ideal twin",
            file_actions.use_ideal_twin,
            "",
            lambda: vm.editable and vm.model.fit,
        )
        menu.addSeparator()
        self._add(menu, "Open &run…", file_actions.choose_run, "Ctrl+Shift+O", resting)
        self._add(
            menu,
            "Replay the &latest run",
            lambda: file_actions.open(path) if (path := vm.session.runs.latest) else None,
            "Ctrl+L",
            lambda: resting() and vm.session.runs.latest,
        )
        menu.addSeparator()
        pictures = menu.addMenu("Export &picture")
        self._add(pictures, "Window…", lambda: file_actions.export_picture(window, "window"))
        subjects: dict[str, QWidget] = {
            "Layout": window.layout_panel.view,
            "Beampattern": window.pattern_panel.view,
            "Smith chart": window.smith.chart,
            "Weights": window.weights,
            "Scan map": window.scan.view,
            "Convergence": window.convergence,
            "Search": window.search,
            "Sweep": window.sweep.plot,
        }
        for name, widget in subjects.items():
            self._add(pictures, f"{name}…", partial(self._picture, widget, name))
        data = menu.addMenu("E&xport data")
        self._add(data, "&Run and report…", window.export_run, "", stored)
        self._add(data, "&Beampattern as CSV…", file_actions.export_patterns)
        menu.addSeparator()
        self._add(menu, "&Quit", window.close, "Ctrl+Q")

    def _fill_bench(self, menu: QMenu) -> None:
        window, session = self._window, self._vm.session
        bench, layout = window.bar.bench, window.layout_panel

        def like(text: str, button: QPushButton, keys: str = "") -> None:
            self._add(
                menu, text, button.click, keys, lambda: button.isEnabled() and not self._vm.replay
            )

        vm = self._vm
        for text, step in (
            ("Set &up…", "Mounts"),
            ("&Doctor…", "Doctor"),
            ("Cali&brate…", "Calibration"),
        ):
            self._add(menu, text, partial(vm.set_up, step), "", lambda: vm.editable)
        menu.addSeparator()
        like("&Connect or disconnect", bench.link)
        like("&Home", bench.home)
        menu.addSeparator()
        like("&Optimise", layout.optimise, "Ctrl+T")
        like("&Move to the target", layout.go, "Ctrl+G")
        like("M&easure", bench.measure, "Ctrl+M")
        like("&Scan…", bench.scan)
        like("&Run", bench.run, "Ctrl+R")
        self._add(menu, "&Live view of the feed", self._live, "", lambda: self._vm.can_show_live)
        fit = partial(workspace.fit_to_run, vm)
        self._add(menu, "F&it the twin to the run", fit, "", lambda: vm.can_fit)
        menu.addSeparator()
        like("&Pause or resume", bench.pause, "Ctrl+P")
        like("&Abort", bench.abort)
        self._add(menu, "S&TOP\tEsc", session.stop)
        menu.addSeparator()
        faults = menu.addMenu("Simulate a &fault")
        window.commands.enable_when(faults.menuAction(), lambda: session.simulator)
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
        large = menu.addMenu("&Maximise")
        for title in (title for tabs in window.tabs.values() for title in tabs.pages):
            large.addAction(title).triggered.connect(lambda _=False, t=title: self._maximise(t))
        self._add(menu, "Show &all panels", lambda: window.maximise(None), "Ctrl+0")
        self._add(menu, "&Full screen", self._full_screen, "F11")
        self._add(menu, "&Reset the panels", window.reset_layout)

    def _picture(self, widget: QWidget, name: str) -> None:
        self._window.show_page(name)  # a hidden page has no size and is out of date
        self._window.file_actions.export_picture(widget, name.lower().replace(" ", "-"))

    def _maximise(self, title: str) -> None:
        window = self._window
        if (tabs := window.show_page(title)) is not window.maximised:
            window.maximise(tabs)

    def _live(self) -> None:
        self._vm.port = 0
        self._vm.session.show_live(True)
        self._window.show_page("Smith chart")

    def _inject(self, name: str) -> None:
        if simulator := self._vm.session.simulator:
            # A cable that is back within the drivers' own retries would show nothing.
            simulator.faults.inject(name, duration=3.0)
            chance, effect = FAULTS[name]
            effect = effect.partition(" for `")[0].partition(" by `")[0].lower()
            self._vm.log.add("warning", f"Simulated fault at the next {chance}: {effect}")

    def _full_screen(self) -> None:
        window = self._window
        (window.showNormal if window.isFullScreen() else window.showFullScreen)()

    def _guide(self) -> None:
        text = _GUIDE.format(version=__version__)
        Choices(self._window, "Short guide", text, {"Close": lambda: None})
