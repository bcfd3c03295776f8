"""Positions as numbers: typed targets, and jogging."""

import math
from functools import partial

import numpy as np
from PySide6.QtCore import Qt
from PySide6.QtGui import QColor
from PySide6.QtWidgets import QSizePolicy, QTableWidget, QTableWidgetItem

from fca_gui.formats import Unit, fixed, read_angle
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
from fca_hw.arrays import Real
from fca_hw.config.antenna import Couplers

_JOGS = {"−x": (-1, 0), "+x": (1, 0), "−y": (0, -1), "+y": (0, 1)}
_COLUMNS = ("", "x", "y", "Target x", "Target y", "X (Ω)")
_ONE_AXIS = ("", "Present", "", "Target", "", "X (Ω)")  # if no coupler has two
_FIRST_TARGET, _LOAD = 3, 5
_ANGLES = (0.1, 0.5, 1, 2, 5, 10, 45)  # degrees, for a jog


class CouplersPanel(Card):
    def __init__(self, vm: ViewModel) -> None:
        super().__init__()
        self._vm = vm
        self.hint = note()
        self.table = table = Table("Positions", "64")
        table.verticalHeader().hide()
        table.horizontalHeader().setFont(theme.font(0.85))
        table.setShowGrid(False)
        table.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        table.setTabKeyNavigation(False)
        table.currentCellChanged.connect(lambda down, *_: vm.select(max(down, 0)))
        table.cellClicked.connect(lambda down, _: vm.select(down))
        table.itemChanged.connect(self._typed)
        self._filling = False
        self.jog_title = label()
        self.jogs = {
            name: button(name, partial(self._jog, way), "Move one step now", "tight")
            for name, way in _JOGS.items()
        }
        self.step = DropDown("Step of a jog")
        self.step.setSizePolicy(QSizePolicy.Policy.Minimum, QSizePolicy.Policy.Fixed)
        self._stepping: tuple[Unit, bool] | None = None
        self._dressed: object = None
        for each in self.jogs.values():  # they shrink on a small screen
            each.setMaximumWidth(round(2.4 * self.fontMetrics().height()))
        steps = ((each, 9) for each in self.jogs.values())
        jogging = row(self.jog_title, STRETCH, *steps, 2, self.step, spacing=2)
        top = row(heading("Couplers"), (self.hint, 1), spacing=12)
        self.fill(column(top, (table, 1), jogging, spacing=3))

    def refresh(self) -> None:
        vm, unit = self._vm, self._vm.unit
        kind = vm.model.mechanism.mounts[vm.selected].kind
        if (stepping := (unit, kind == "ring")) != self._stepping:
            self._stepping = stepping
            self._offer_steps(*stepping)
        for name, each in self.jogs.items():
            each.setVisible(kind == "xy" or name.endswith("x"))
            each.setText(name if kind == "xy" else f"  {name[0]}  ")
        self._filling = True  # `itemChanged` cannot tell the operator's changes from ours
        self._fill(unit)
        self._filling = False
        can_type = vm.editable and vm.placement is not None
        lengths = set(vm.model.config.couplers.kinds) != {"ring"}
        hints = [f"in {unit.name}"] * lengths + ["double-click a target to type"] * can_type
        self.hint.say("; ".join(hints))
        triggers = QTableWidget.EditTrigger
        typing = triggers.DoubleClicked | triggers.EditKeyPressed | triggers.AnyKeyPressed
        self.table.setEditTriggers(typing if can_type else triggers.NoEditTriggers)
        self.jog_title.setText(f"Jog {vm.selected + 1}")
        can_jog = vm.session.ready and vm.editable and vm.scene.present is not None
        for widget in (*self.jogs.values(), self.step, self.jog_title):
            widget.setEnabled(can_jog)

    def _fill(self, unit: Unit) -> None:
        vm, table, colours = self._vm, self.table, theme.active()
        couplers = vm.model.config.couplers
        if couplers != self._dressed:
            self._dressed = couplers
            self._dress(couplers)
        editing = table.state() == QTableWidget.State.EditingState
        for n, load in enumerate(vm.model.loads):
            behind = QColor(colours.tint if n == vm.selected else colours.card)
            places = (*self._texts(vm.scene.present, n, unit), *self._texts(vm.target, n, unit))
            for across, text in enumerate((*places, fixed(load.imag, 1)), 1):
                cell = table.cell(n, across)
                if not (editing and cell is table.currentItem()):
                    cell.setText(text)
                    cell.setBackground(behind)

    def _texts(self, positions: Real | None, n: int, unit: Unit) -> tuple[str, str]:
        """x and y; or a ring's angle, or the distance from a rail's first end."""
        mount = self._vm.model.mechanism.mounts[n]
        if positions is None:
            return "–", "–"
        if mount.kind == "xy":
            return unit.text(positions[n, 0]), unit.text(positions[n, 1])
        along = float(mount.coordinates(positions[n])[0])
        return f"{fixed(math.degrees(along), 1)}°" if mount.kind == "ring" else unit.text(along), ""

    def _dress(self, couplers: Couplers) -> None:
        table, any_xy = self.table, "xy" in couplers.kinds
        table.shape([""] * couplers.count, _COLUMNS if any_xy else _ONE_AXIS)
        table.horizontalHeader().setSectionResizeMode(0, table.horizontalHeader().ResizeMode.Fixed)
        table.setColumnWidth(0, 0)
        table.setColumnHidden(_LOAD, couplers.reactance is None)
        table.clearSpans()
        for first in (1, _FIRST_TARGET):
            table.setColumnHidden(first + 1, not any_xy)
        for n, kind in enumerate(couplers.kinds):
            number = table.cell(n, 0)
            number.setText(str(n + 1))
            number.setFont(theme.font(bold=True))
            number.setBackground(QColor(theme.coupler_colour(n)))
            number.setForeground(QColor(theme.INK))
            for across in (*range(_FIRST_TARGET), _LOAD):
                table.cell(n, across).setFlags(Qt.ItemFlag.ItemIsEnabled)
            for first in (1, _FIRST_TARGET) if any_xy and kind != "xy" else ():
                table.setSpan(n, first, 1, 2)

    def _offer_steps(self, unit: Unit, angles: bool) -> None:
        couplers = self._vm.model.config.couplers
        decade = 10.0 ** math.floor(math.log10(couplers.region / 10 / unit.size))
        self.step.clear()
        for share, degrees in zip((0.01, 0.05, 0.1, 0.5, 1, 2, 5), _ANGLES, strict=True):
            if angles:
                self.step.addItem(f"{degrees:g}°", math.radians(degrees))
            else:
                self.step.addItem(f"{share * decade:g} {unit.name}", share * decade * unit.size)
        self.step.setCurrentIndex(4)

    def _jog(self, way: tuple[int, int]) -> None:
        self._vm.jog(np.array(way) * float(self.step.currentData()))

    def _typed(self, item: QTableWidgetItem) -> None:
        vm = self._vm
        if self._filling or (placement := vm.placement) is None:
            return
        n, mechanism = item.row(), vm.model.mechanism
        kind = mechanism.mounts[n].kind
        try:
            wavelength, text = vm.model.config.wavelength, item.text()
            value = read_angle(text) if kind == "ring" else vm.unit.read(text, wavelength)
        except ValueError as error:
            return vm.complain(f"Target of coupler {n + 1}: {error}.")
        point = placement[n].copy() if kind == "xy" else np.zeros(2)
        point[item.column() - _FIRST_TARGET if kind == "xy" else 0] = value
        vm.problem = ""
        vm.place(n, mechanism.positions(point, n))
