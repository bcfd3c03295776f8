"""Positions as numbers: typed targets, and jogging."""

import math
from functools import partial

import numpy as np
from PySide6.QtCore import Qt
from PySide6.QtGui import QColor
from PySide6.QtWidgets import QTableWidget, QTableWidgetItem

from fca_gui.formats import Unit
from fca_gui.view_model import ViewModel
from fca_gui.widgets import theme
from fca_gui.widgets.controls import (
    STRETCH,
    Card,
    DropDown,
    Table,
    button,
    column,
    heading,
    label,
    note,
    row,
)

_JOGS = {"−x": (-1, 0), "+x": (1, 0), "−y": (0, -1), "+y": (0, 1)}
_COLUMNS = ("", "x", "y", "Target x", "Target y")
_FIRST_TARGET = 3


class CouplersPanel(Card):
    def __init__(self, vm: ViewModel) -> None:
        super().__init__()
        self._vm = vm
        self.hint = note()
        self.table = table = Table("Positions", "64")
        table.verticalHeader().hide()
        table.setShowGrid(False)
        table.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        table.setTabKeyNavigation(False)
        table.currentCellChanged.connect(lambda down, *_: vm.select(max(down, 0)))
        table.cellClicked.connect(lambda down, _: vm.select(down))
        table.itemChanged.connect(self._typed)
        self._filling = False
        self.jog_title = label()
        self.jogs = {
            name: button(name, partial(self._jog, way), "Move one step now", "small")
            for name, way in _JOGS.items()
        }
        self.step = DropDown("Step of a jog")
        self._unit: Unit | None = None
        jogging = row(self.jog_title, STRETCH, *self.jogs.values(), 4, self.step, spacing=3)
        top = row(heading("Couplers"), (self.hint, 1), spacing=12)
        self.fill(column(top, (table, 1), jogging, spacing=3))

    def refresh(self) -> None:
        vm, unit = self._vm, self._vm.unit
        if unit != self._unit:
            self._unit = unit
            self._offer_steps(unit)
        self._filling = True  # `itemChanged` cannot tell the operator's changes from ours
        self._fill(unit)
        self._filling = False
        can_type = vm.editable and vm.placement is not None
        self.hint.say(f"in {unit.name}" + "; double-click a target to type" * can_type)
        triggers = QTableWidget.EditTrigger
        typing = triggers.DoubleClicked | triggers.EditKeyPressed | triggers.AnyKeyPressed
        self.table.setEditTriggers(typing if can_type else triggers.NoEditTriggers)
        self.jog_title.setText(f"Jog {vm.selected + 1}")
        can_jog = vm.session.ready and vm.editable and vm.scene.present is not None
        for widget in (*self.jogs.values(), self.step, self.jog_title):
            widget.setEnabled(can_jog)

    def _fill(self, unit: Unit) -> None:
        vm, table, colours = self._vm, self.table, theme.active()
        count = vm.model.config.couplers.count
        if table.shape([""] * count, _COLUMNS):
            self._dress(count)
        present, target = vm.scene.present, vm.target
        unknown = np.full((count, 2), np.nan)
        values = np.hstack([unknown if each is None else each for each in (present, target)])
        editing = table.state() == QTableWidget.State.EditingState
        for n, numbers in enumerate(values.tolist()):
            behind = QColor(colours.tint if n == vm.selected else colours.card)
            for across, metres in enumerate(numbers, 1):
                cell = table.cell(n, across)
                if not (editing and cell is table.currentItem()):
                    cell.setText(unit.text(metres))
                    cell.setBackground(behind)

    def _dress(self, count: int) -> None:
        table = self.table
        table.horizontalHeader().setSectionResizeMode(0, table.horizontalHeader().ResizeMode.Fixed)
        table.setColumnWidth(0, 0)
        for n in range(count):
            number = table.cell(n, 0)
            number.setText(str(n + 1))
            number.setFont(theme.font(bold=True))
            number.setBackground(QColor(theme.coupler_colour(n)))
            number.setForeground(QColor(theme.INK))
            for across in range(_FIRST_TARGET):
                table.cell(n, across).setFlags(Qt.ItemFlag.ItemIsEnabled)

    def _offer_steps(self, unit: Unit) -> None:
        couplers = self._vm.model.config.couplers
        decade = 10.0 ** math.floor(math.log10(couplers.region / 10 / unit.size))
        self.step.clear()
        for share in (0.01, 0.05, 0.1, 0.5, 1, 2, 5):
            self.step.addItem(f"{share * decade:g} {unit.name}", share * decade * unit.size)
        self.step.setCurrentIndex(4)

    def _jog(self, way: tuple[int, int]) -> None:
        self._vm.jog(np.array(way) * float(self.step.currentData()))

    def _typed(self, item: QTableWidgetItem) -> None:
        vm = self._vm
        if self._filling or (placement := vm.placement) is None:
            return
        point = placement[item.row()].copy()
        try:
            wavelength = vm.model.config.wavelength
            point[item.column() - _FIRST_TARGET] = vm.unit.read(item.text(), wavelength)
        except ValueError as error:
            return vm.complain(f"Target of coupler {item.row() + 1}: {error}.")
        vm.problem = ""
        vm.place(item.row(), point)
