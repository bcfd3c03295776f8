"""Finding each axis's origin and direction, by jogging it and typing what was measured."""

import math
from dataclasses import dataclass
from functools import partial

from PySide6.QtWidgets import QGridLayout, QLabel, QLineEdit, QPushButton

from fca_gui.formats import Unit, read_angle
from fca_gui.widgets.controls import (
    STRETCH,
    DropDown,
    button,
    column,
    label,
    paragraph,
    row,
    set_look,
)
from fca_gui.widgets.dialogs.base import Action
from fca_gui.widgets.setup.page import StepPage
from fca_hw.control.origins import AxisSearch, OriginFinder

_WHAT = {
    "x": "x in mm, from the active antenna",
    "y": "y in mm, from the active antenna",
    "rail": "mm from the rail's first end",
    "ring": "degrees from +x towards +y",
}
_DEGREES = (1, 5, 10, 30)
_WAVELENGTHS = (0.005, 0.02, 0.05, 0.2)


@dataclass(frozen=True)
class AxisRow:
    reading: QLabel
    back: QPushButton
    forth: QPushButton
    step: DropDown
    measured: QLineEdit
    enter: QPushButton
    status: QLabel


class OriginsPage(StepPage):
    about = (
        "Home the stages, measure where every coupler stands, and enter it. Then jog each axis, "
        "measure again and enter that. Until its direction is known, an axis moves only as far as "
        "is safe both ways."
    )

    def build(self) -> None:
        self.rows: list[AxisRow] = []
        self.wavelength = self.setup.draft.trial("antenna").wavelength
        self.link = button("Connect", self.setup.connect_stages, look="primary")
        work = partial(self.setup.on_stages, "Home", OriginFinder.home)
        self.home = button("Home", work, "Drive the stages to their switches, after asking")
        self.state = paragraph(look="muted")
        grid = QGridLayout()
        grid.setHorizontalSpacing(8)
        for across, title in ((1, "Reading"), (2, "Jog"), (5, "Measured")):
            grid.addWidget(label(title, "muted"), 0, across, 1, 1 + 2 * (across == 2))
        for index, (n, key) in enumerate(self.setup.draft.slots):
            own = self._row(index, key)
            own.measured.setAccessibleName(f"Coupler {n}: {_WHAT[key]}")
            parts = own.reading, own.back, own.forth, own.step, own.measured, own.enter, own.status
            for across, widget in enumerate((label(f"Coupler {n}, {key}"), *parts)):
                grid.addWidget(widget, index + 1, across)
            self.rows.append(own)
        grid.setColumnMinimumWidth(1, 5 * self.fontMetrics().height())
        grid.setColumnStretch(7, 1)
        self.fill(column(row(self.link, self.home, 6, (self.state, 1)), 6, grid, STRETCH))

    def _row(self, index: int, key: str) -> AxisRow:
        step = DropDown("Step of a jog")
        for degrees, share in zip(_DEGREES, _WAVELENGTHS, strict=True):
            millimetres = float(f"{share * self.wavelength * 1e3:.1g}")
            if key == "ring":
                step.addItem(f"{degrees}°", math.radians(degrees))
            else:
                step.addItem(f"{millimetres:g} mm", millimetres * 1e-3)
        step.setCurrentIndex(2)
        measured = QLineEdit(placeholderText=_WHAT[key])
        measured.setMinimumWidth(self.fontMetrics().horizontalAdvance(_WHAT[key]) + 20)
        measured.returnPressed.connect(partial(self._enter, index))
        back, forth = (
            button(
                f"  {text}  ", partial(self._jog, index, way), "As the controller counts", "small"
            )
            for text, way in (("−", -1), ("+", 1))
        )
        enter = button("Enter", partial(self._enter, index), look="small")
        return AxisRow(label(), back, forth, step, measured, enter, paragraph())

    @property
    def obstacle(self) -> str | None:
        finder = self.setup.finder
        begun = [axis for axis in finder.axes if axis.begun] if finder else []
        if not begun and self.setup.draft.has_origins:
            return None
        found = finder and all(axis.found for axis in finder.axes)
        return None if found else "Every axis needs its origin and direction."

    def refresh(self) -> None:
        session, finder = self.vm.session, self.setup.finder
        usable = bool(finder and session.idle and finder.homed)
        self.link.setVisible(finder is None)
        self.link.setEnabled(not session.job)
        self.home.setEnabled(bool(finder and session.idle and not finder.homed))
        set_look(self.home, "primary")
        kept = "Each axis has an origin, which stays unless you measure anew."
        self.state.setText(
            "" if not finder
            else "Park the couplers by hand where their way home is free." if not finder.homed
            else "The stages are homed. " + kept * self.setup.draft.has_origins
        )  # fmt: skip
        for index, own in enumerate(self.rows):
            axis = finder.axes[index] if finder else None
            for widget in (own.measured, own.enter, own.step):
                widget.setEnabled(bool(finder and finder.homed))
            for widget in (own.back, own.forth):
                widget.setEnabled(usable and finder is not None and finder.can_jog(index))
            own.reading.setText(
                axis.info.show(axis.reading) if axis and finder and finder.homed else "–"
            )
            own.status.setText(_status(finder, axis) if axis and finder and finder.homed else "")
            set_look(own.status, "good" if axis and axis.found else "muted")

    def conclude(self, then: Action) -> None:
        self.setup.take_origins()
        then()

    def _jog(self, index: int, way: int) -> None:
        distance = way * float(self.rows[index].step.currentData())
        self.setup.on_stages("Move", lambda finder: finder.jog(index, distance))
        self.rows[index].measured.setFocus()

    def _enter(self, index: int) -> None:
        field, (n, key) = self.rows[index].measured, self.setup.draft.slots[index]
        if not self.vm.session.idle:
            return
        try:
            text, unit = field.text(), Unit.named("mm", self.wavelength)
            value = read_angle(text) if key == "ring" else unit.read(text, self.wavelength)
        except ValueError as error:
            return self.vm.complain(f"Coupler {n}, {key}: {error}.")
        field.clear()
        self.setup.on_stages("Measure", lambda finder: finder.locate(index, value))
        self.rows[(index + 1) % len(self.rows)].measured.setFocus()


def _status(finder: OriginFinder, axis: AxisSearch) -> str:
    if axis.found:
        limits = " to ".join(map(axis.info.show, finder.limits(axis) or ()))
        cut = f"; its limits become {limits}" * bool(limits)
        return f"Origin {axis.info.show(axis.origin)}, direction {axis.direction:+d}{cut}"
    if not axis.begun:
        return "Measure it"
    before = axis.info.show(axis.coordinate)
    return f"Was at {before}. Measure it again" if axis.jogged else f"At {before}. Jog it"
