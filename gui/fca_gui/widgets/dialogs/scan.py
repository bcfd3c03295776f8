"""Setting up a scan. Its placements show on the layout as they are chosen."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

from PySide6.QtWidgets import QFormLayout, QLineEdit, QSpinBox, QWidget

from fca_gui.formats import counted, read_angle, sentence
from fca_gui.view_model import ViewModel
from fca_gui.widgets.controls import (
    SegmentedButtons,
    button,
    column,
    holding,
    label,
    row,
    set_look,
    tooltip,
    yielding,
)
from fca_gui.widgets.dialogs.base import Dialog, choose_file
from fca_gui.workers.threads import describe
from fca_hw.arrays import Real
from fca_hw.control import shapes
from fca_hw.control.bench import Bench
from fca_hw.errors import InputError
from fca_hw.mechanism import Mount

_CHECKED = "Every path is checked before anything moves."
_KINDS = {
    "Grid": "One coupler visits so many points on each of its axes, and the others stay.",
    "Line": "One coupler goes along a line, or its ring or rail, and the others stay.",
    "Pair": "Two elements part, for their mutual impedance against distance. 0 is the active one.",
    "Table": "All couplers visit the rows of a placements table, in an order that saves travel.",
}


def _counter(name: str, low: int, high: int, value: int) -> QSpinBox:
    box = QSpinBox(minimum=low, maximum=high)
    box.setAccessibleName(name)
    box.setValue(value)
    box.setButtonSymbols(QSpinBox.ButtonSymbols.NoButtons)
    return box


class ScanDialog(Dialog):
    def __init__(self, parent: QWidget, vm: ViewModel) -> None:
        super().__init__(parent, "Scan")
        self._vm, self._config = vm, vm.session.config
        self._kind, self._ready = "Grid", vm.session.ready
        self._table: Path | None = None
        self._rows: Real | None = None
        self._notes: Sequence[str] = ()  # on the table
        self._placements: Real | None = None
        couplers, unit = self._config.couplers, vm.unit
        self.kinds = SegmentedButtons(list(_KINDS), self._choose)
        self._about = yielding(label(look="muted", wrap=True))
        self.coupler = _counter("Coupler", 1, couplers.count, vm.selected + 1)
        self.other = _counter("Other element", 0, couplers.count, 0)
        self.points = _counter("Points", 2, shapes.MAX_PLACEMENTS, 9)
        edge = f"{0.4 * couplers.region / unit.size:.3g} {unit.name}"
        self.ends = [QLineEdit(text) for text in (f"-{edge}", f"-{edge}", edge, f"-{edge}")]
        self.along = [QLineEdit(), QLineEdit()]  # the ends on a ring or rail
        self.browse = button("Choose…", self._browse)
        self._form = QFormLayout()
        self._form.setHorizontalSpacing(16)
        self._fields = [
            ("Coupler", self.coupler, "Grid Line Pair"),
            ("Other element", self.other, "Pair"),
            ("From x, y", holding(row(*self.ends[:2])), "Line"),
            ("To x, y", holding(row(*self.ends[2:])), "Line"),
            ("From, to", holding(row(*self.along)), "Along"),
            ("Points", self.points, "Grid Line Pair"),
            ("Table", self.browse, "Table"),
        ]
        for title, widget, _ in self._fields:
            self._form.addRow(title, widget)
        self.coupler.valueChanged.connect(self._lay_out)
        for box in (self.other, self.points):
            box.valueChanged.connect(self._check)
        for end in (*self.ends, *self.along):
            end.textChanged.connect(self._check)
        self.message = yielding(label(wrap=True))
        line = self.fontMetrics().lineSpacing()
        self._about.setFixedHeight(2 * line + 4)
        self.message.setFixedHeight(4 * line)
        self.start = button("Start", self._start, look="primary")
        bottom = row(None, self.start, button("Cancel", self.close))
        top = row(self.kinds, None)
        self.fill(column(top, self._about, self._form, None, self.message, bottom))
        self.resize(27 * line, 23 * line)
        self.finished.connect(lambda _: self._show(None))
        self._choose(0)
        self.points.setFocus()

    def refresh(self) -> None:
        session, then = self._vm.session, self._config
        # A table in wavelengths was read for that antenna; and a replay must not hide a scan.
        same = (session.config.frequency, session.config.couplers) == (
            then.frequency,
            then.couplers,
        )
        if self._vm.replay or not same:
            self.close()
        elif session.ready != self._ready:
            self._ready = session.ready
            self._check()

    def use_table(self, path: Path) -> None:
        from fca_hw.rf.placements import read_placements

        self._table, self._rows, wavelength = path, None, self._config.wavelength
        self.browse.setText(path.name.replace("&", "&&")[:40])
        try:
            table = read_placements(path, wavelength, self._config.couplers.count)
            self._rows, self._notes = table.positions, table.notes
        except (InputError, OSError) as error:
            return self._say(None, describe(error))
        self._check()

    def _browse(self) -> None:
        start = self._table or self._config.folder
        choose_file(self, "Placements", {"Tables": "csv"}, start, self.use_table)

    def _choose(self, index: int) -> None:
        self._kind = list(_KINDS)[index]
        self._about.setText(_KINDS[self._kind])
        self._lay_out()

    @property
    def _mount(self) -> Mount:
        return self._vm.model.mechanism.mounts[self.coupler.value() - 1]

    def _lay_out(self) -> None:
        mount, kind = self._mount, self._kind
        on_track = kind == "Line" and mount.kind != "xy"
        for _, widget, kinds in self._fields:
            wanted = kinds != "Line" and ("Line" in kinds or kinds == "Along")
            self._form.setRowVisible(widget, wanted if on_track else kind in kinds)
        ends = self._vm.model.mechanism.spans[self.coupler.value() - 1, 0]
        for field, end in zip(self.along, ends, strict=True):
            field.setPlaceholderText(mount.spell(end))
        self._check()

    def _check(self) -> None:
        session = self._vm.session
        if not (session.ready and session.bench):
            return self._say(None, "The bench is not ready.")
        try:
            placements = self._build(session.bench)
        except ValueError as error:
            return self._say(None, sentence(str(error).rstrip(".")) + ".")
        count = counted(len(placements), "placement")
        notes = self._notes if self._kind == "Table" else []
        if self._kind in ("Grid", "Line") and session.config.couplers.positions:
            notes = ["The others first go to couplers.positions.", _CHECKED]
        self._say(placements, f"{count}. {' '.join(notes) or _CHECKED}")

    def _build(self, bench: Bench) -> Real:
        coupler, points = self.coupler.value(), self.points.value()
        if self._kind == "Grid":
            return shapes.grid(bench, coupler, points)
        if self._kind == "Pair":
            return shapes.pair(bench, self.other.value(), coupler, points)
        if self._kind == "Line" and self._mount.kind != "xy":
            length = partial(self._vm.unit.read, wavelength=bench.config.wavelength)
            read = read_angle if self._mount.kind == "ring" else length
            first, last = (read(end.text() or end.placeholderText()) for end in self.along)
            return shapes.line(bench, coupler, first, last, points)
        if self._kind == "Line":
            ends = [self._vm.unit.read(end.text(), bench.config.wavelength) for end in self.ends]
            return shapes.line(bench, coupler, ends[:2], ends[2:], points)
        if self._rows is None:
            raise InputError("Choose a table of placements.")
        return self._rows

    def _say(self, placements: Real | None, text: str) -> None:
        self.message.setText(text)
        self.message.setToolTip(tooltip(text))
        set_look(self.message, "problem" if placements is None else "")
        self.start.setEnabled(placements is not None)
        self._show(placements)

    def _show(self, placements: Real | None) -> None:
        self._placements = self._vm.preview.schedule = placements
        self._vm.touch()

    def _start(self) -> None:
        self._check()  # the couplers may have been moved since
        if (placements := self._placements) is not None:
            self.close()
            self._vm.scan(placements, reorder=self._kind == "Table")
