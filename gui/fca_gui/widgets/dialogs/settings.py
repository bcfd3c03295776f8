"""The common settings as forms. The library checks them as they are typed."""

from collections.abc import Callable
from typing import Any

import numpy as np
from PySide6.QtCore import Qt
from PySide6.QtGui import QColor
from PySide6.QtWidgets import (
    QApplication,
    QListWidget,
    QStackedWidget,
    QWidget,
)
from shiboken6 import isValid

from fca_gui import workspace
from fca_gui.view_model import ViewModel
from fca_gui.widgets import theme
from fca_gui.widgets.controls import (
    STRETCH,
    Card,
    button,
    column,
    form,
    heading,
    holding,
    label,
    row,
    scrolling,
    set_look,
    yielding,
)
from fca_gui.widgets.dialogs.base import Action, Dialog
from fca_gui.widgets.dialogs.entry import PAGES, Entry, help_for, show_problems
from fca_hw.config import Config, ConfigError, with_values
from fca_hw.errors import InputError


class SettingsDialog(Dialog):
    """`before_dropping_twin` asks the operator, and then does what it is given or not."""

    def __init__(
        self, parent: QWidget, vm: ViewModel, before_dropping_twin: Callable[[Action], object]
    ) -> None:
        super().__init__(parent, "Settings")
        self._before_dropping_twin = before_dropping_twin
        self._vm, self._document = vm, vm.document
        self._config = config = vm.document.config
        self.entries: dict[str, Entry] = {}
        self._paths: list[tuple[Entry, Entry]] = []
        self._forms = {title: form() for title in PAGES}
        self._valid, self._elsewhere = True, ""
        self.pages, self._stack = QListWidget(), QStackedWidget()
        self.pages.setProperty("look", "pages")
        self.pages.setFixedWidth(8 * self.fontMetrics().height())
        self.pages.currentRowChanged.connect(self._stack.setCurrentIndex)
        for title, keys in PAGES.items():
            for key, name in keys.items():
                self._forms[title].addRow(name, self._entry(key))
            self.pages.addItem(title)
            page = holding(column(self._forms[title], STRETCH), 6)
            self._stack.addWidget(scrolling(page))
        for n, controller in enumerate(config.stages.controllers, 1):
            for key in ("port", "identity"):
                caption = label(f"{key.capitalize()} of {controller.name}")
                self._forms["Stages"].addRow(caption, self._entry(f"stages.controllers[{n}].{key}"))
        for n in range(1, len(config.interferers) + 1):
            self._forms["Search"].addRow(
                f"Interferer {n} over noise", self._entry(f"interferers[{n}].inr")
            )
        self.add_path = button("Add", lambda: self._change_paths(1), look="small")
        self.remove_path = button("Remove", lambda: self._change_paths(-1), look="small")
        hint = label("azimuth and complex gain", "muted")
        controls = row(hint, STRETCH, self.add_path, self.remove_path)
        self._forms["Channel"].addRow(heading("Listed paths"), controls)
        self._stated_paths = len(config.channel.paths)
        for _ in range(self._stated_paths or not config.channel.random_paths):
            self._append_path()
        self.message = yielding(label(wrap=True))
        self.message.setFixedHeight(3 * self.fontMetrics().lineSpacing())
        self.message.setAlignment(Qt.AlignmentFlag.AlignVCenter)
        self.apply = button("Apply", self._apply, look="primary")
        self.apply.setDefault(True)
        bottom = row((self.message, 1), 10, self.apply, button("Cancel", self.close))
        self.fill(column(row(self.pages, (Card(column(self._stack)), 1), spacing=10), bottom))
        self.pages.setCurrentRow(0)
        self.resize(46 * self.fontMetrics().height(), 32 * self.fontMetrics().height())
        application = QApplication.instance()
        assert isinstance(application, QApplication)
        application.focusChanged.connect(self._focus_moved)
        self._check()

    def values(self) -> dict[str, Any]:
        """What was changed, by dotted key."""
        entries = self.entries.items()
        values = {
            key: entry.value for key, entry in entries if entry.changed and "paths[" not in key
        }
        edited = [entry for pair in self._paths for entry in pair if entry.changed]
        if len(self._paths) == self._stated_paths:
            values |= {entry.key: entry.value for entry in edited}
        elif edited or self._stated_paths or len(self._paths) > 1:
            values["channel.paths"] = [
                {each.key.rpartition(".")[2]: each.value for each in pair if each.text}
                for pair in self._paths
            ] or None
        if values and not self._positions_fit(values):
            values["couplers.positions"] = None  # no form has them
        return values

    def _positions_fit(self, values: dict[str, Any]) -> bool:
        """Whether the stated positions, if any, are as good after these changes as before."""

        def allowed(config: Config) -> bool:
            return not config.constraints().violation(np.array(config.couplers.positions), 1e-3)

        before = self._vm.document.config
        if not before.couplers.positions:
            return True
        try:
            return allowed(with_values(before, values)) or not allowed(before)
        except ConfigError as error:
            return "couplers.positions" not in error.problems

    def refresh(self) -> None:
        if self._vm.document is not self._document:
            self.close()
        resting = not self._vm.session.job
        self.apply.setEnabled(self._valid and resting)
        self.remove_path.setEnabled(bool(self._paths))
        help_text = help_for(self.entries)
        if "couplers.positions" in self.values():
            help_text = f"Apply drops couplers.positions, which no longer fit. {help_text}"
        if not resting:
            help_text = "The bench is busy. Settings can be applied once it has finished."
        help_text = help_text or "Write values with their units. An empty field takes the default."
        self.message.setText(self._elsewhere or help_text)
        set_look(self.message, "problem" if self._elsewhere else "muted")

    def _focus_moved(self, old: QWidget | None, new: QWidget | None) -> None:
        if new and self.isVisible():
            self.refresh()

    def _entry(self, key: str) -> Entry:
        entry = self.entries[key] = Entry(self._config.source, key, self._check)
        return entry

    def _append_path(self) -> None:
        n = len(self._paths) + 1
        azimuth, gain = (self._entry(f"channel.paths[{n}].{name}") for name in ("azimuth", "gain"))
        both = row(azimuth, gain)
        for each in (azimuth, gain):
            both.setAlignment(each, Qt.AlignmentFlag.AlignTop)
        self._paths.append((azimuth, gain))
        self._forms["Channel"].addRow(f"Path {n}", both)

    def _change_paths(self, by: int) -> None:
        if by > 0:
            self._append_path()
        else:
            for entry in self._paths.pop():
                del self.entries[entry.key]
            self._forms["Channel"].removeRow(self._forms["Channel"].rowCount() - 1)
        self._check()

    def _check(self) -> None:
        problems: dict[str, str] = {}
        try:
            with_values(self._vm.document.config, self.values())
        except ConfigError as error:
            problems = error.problems
        self._valid = not problems
        self._elsewhere = show_problems(self.entries, problems)
        for n in range(self.pages.count()):
            page = self._stack.widget(n)
            assert page is not None
            wrong = any(e.problem.text() and page.isAncestorOf(e) for e in self.entries.values())
            item, colours = self.pages.item(n), theme.active()
            item.setText(list(PAGES)[n] + "  !" * wrong)
            item.setData(Qt.ItemDataRole.ForegroundRole, QColor(colours.error) if wrong else None)
        self.refresh()

    def _apply(self) -> None:
        def change() -> None:
            if not isValid(self):  # it was closed while the question stood
                return
            try:
                workspace.change_settings(self._vm, self.values())
            except InputError as error:
                self._elsewhere = str(error)
                self.refresh()
            else:
                self.close()

        drops = workspace.drops_twin(self._vm, self.values())
        self._before_dropping_twin(change) if drops else change()
