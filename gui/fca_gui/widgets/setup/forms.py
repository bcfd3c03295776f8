"""The steps that are forms: mounts, instruments, and which axis moves what."""

from collections.abc import Mapping
from functools import partial

import numpy as np
from PySide6.QtCore import QRectF, Qt
from PySide6.QtGui import QPainter
from PySide6.QtWidgets import QFormLayout, QGridLayout, QHBoxLayout, QWidget

from fca_gui.formats import Unit
from fca_gui.state.draft import Extent
from fca_gui.state.scene import Model
from fca_gui.view_model import ViewModel
from fca_gui.widgets.controls import STRETCH, DropDown, button, column, form, heading, label, row
from fca_gui.widgets.dialogs.base import Action
from fca_gui.widgets.dialogs.entry import TITLES, Entry, help_for, show_problems
from fca_gui.widgets.setup.page import StepPage
from fca_gui.widgets.views.canvas import Canvas, badge
from fca_gui.widgets.views.plane import Plane, draw_axes, draw_limits, extent
from fca_gui.workers.setup import pinned_ports
from fca_hw.config import Config, ConfigError
from fca_hw.config.antenna import Couplers
from fca_hw.config.fields import MAX_COUPLERS
from fca_hw.control.doctor import serial_ports

_KINDS = {"xy": "XY stage", "ring": "Ring", "rail": "Rail"}
_STAGE_DRIVERS = {
    "grbl": "GRBL, grblHAL or FluidNC",
    "native": "This project's firmware",
    "zaber": "Zaber's ASCII protocol",
    "pi": "PI's GCS",
}
_CONTROLLER_COLUMNS = {  # title, and share of the width
    "driver": ("Driver", 2),
    "port": ("Port", 5),
    "baudrate": ("Baud rate", 2),
    "step": ("Step (Zaber)", 2),
    "angle_step": ("Angle step (Zaber)", 2),
}
_ANALYSERS = (
    *("auto", "pna", "ena", "rohde-schwarz", "copper-mountain"),
    *("librevna", "nanovna", "nanovna-v2"),
)


class _FormPage(StepPage):
    """Its entries write to the draft, which is checked up to this page's `extent`."""

    extent: Extent

    def __init__(self, vm: ViewModel) -> None:
        super().__init__(vm)
        self.entries: dict[str, Entry] = {}
        self.trial: Config | None = None  # None while something is wrong
        self._elsewhere = ""

    @property
    def obstacle(self) -> str | None:
        return None if self.trial else self._elsewhere

    @property
    def hint(self) -> str:
        return help_for(self.entries)

    def entry(self, key: str, offers: Mapping[str, str] | None = None) -> Entry:
        source = self.setup.draft.source
        self.entries[key] = Entry(source, key, partial(self.edited, key), offers)
        return self.entries[key]

    def rows(self, *keys: str) -> QFormLayout:
        result = form()
        for key in keys:
            result.addRow(TITLES[key], self.entry(key))
        return result

    def edited(self, key: str) -> None:
        value = self.entries[key].value
        self.setup.draft.set(key, [] if value is None and key.endswith("]") else value)
        self.check()

    def check(self) -> None:
        draft = self.setup.draft
        problems: Mapping[str, str] = {}
        try:
            self.trial = trial = draft.trial(self.extent)
        except ConfigError as error:
            self.trial, problems = None, error.problems
        else:
            vna = draft.shown.vna if self.extent == "antenna" else trial.vna
            draft.shown = trial.model_copy(update={"vna": vna})
        self._elsewhere = show_problems(self.entries, problems)
        self.vm.touch()


def _side_by_side(*parts: str | QWidget) -> QHBoxLayout:
    """Entries after their captions, in line although one may show a problem."""
    result = row()
    for part in parts:
        widget = label(part, "muted") if isinstance(part, str) else part
        widget.setContentsMargins(0, 3 * isinstance(part, str), 0, 0)
        if isinstance(part, Entry):
            part.setMinimumWidth(9 * part.fontMetrics().height())
        result.addWidget(widget, isinstance(part, Entry), Qt.AlignmentFlag.AlignTop)
    return result


class _Drawing(Canvas):
    """The mounts as they are typed."""

    def __init__(self, vm: ViewModel) -> None:
        super().__init__(vm, "Drawing of the mounts")
        self.model: Model | None = None
        self.setMinimumSize(160, 160)

    def draw(self, painter: QPainter) -> None:
        if (model := self.model) is None:
            return
        line, bounds = self.fontMetrics().height(), extent(model)
        side = min(self.width() - 3.3 * line, self.height() - 2.4 * line)
        frame = QRectF(3.1 * line, 3, side, side)
        plane = Plane(frame, bounds.mean(axis=0), side / np.ptp(bounds, axis=0).max())
        draw_axes(painter, plane, Unit.named(self.vm.unit_name, model.config.wavelength))
        painter.setClipRect(frame)
        draw_limits(painter, plane, model, -1)
        badge(painter, plane.point((0, 0)), 0, 8)
        for n, mount in enumerate(model.mechanism.mounts):
            if mount.kind != "xy":
                badge(painter, plane.point(mount.track()[0]), n + 1, 8)


class MountsPage(_FormPage):
    about = (
        "Describe the antenna and what carries each coupler. Write values with their units, and "
        "a pair as in “-90 deg; 200 deg”. Arms and keep-out zones are written in the file itself."
    )
    extent = "antenna"

    def build(self) -> None:
        self.entries = {}
        self.drawing = _Drawing(self.vm)
        self._form = self.rows(
            *("frequency", "search.objective", "couplers.load", "couplers.min_spacing"),
            *("couplers.holder", "couplers.active_holder", "couplers.region", "couplers.count"),
        )
        self._fixed_rows = self._form.rowCount()
        self._list_mounts()
        both = row()
        both.addLayout(column(self._form, STRETCH), 5)
        both.addWidget(self.drawing, 2)
        self.fill(both)
        self.check()

    def edited(self, key: str) -> None:
        draft, count = self.setup.draft, self.entries[key].value
        if key == "couplers.count":
            count = Couplers.model_fields["count"].default if count is None else count
            if isinstance(count, int) and 1 <= count <= MAX_COUPLERS and count != len(draft.kinds):
                draft.resize(count)
                self._list_mounts()
        super().edited(key)

    def check(self) -> None:
        super().check()
        self.drawing.model = Model(self.trial) if self.trial else self.drawing.model
        self.drawing.update()

    def _list_mounts(self) -> None:
        self.entries = {key: each for key, each in self.entries.items() if "mounts" not in key}
        while self._form.rowCount() > self._fixed_rows:
            self._form.removeRow(self._fixed_rows)
        self.kinds = []
        for n, kind in enumerate(self.setup.draft.kinds, 1):
            self.kinds.append(choice := DropDown(f"Mount of coupler {n}"))
            choice.addItems(list(_KINDS.values()))
            choice.setCurrentText(_KINDS[kind])
            choice.activated.connect(
                partial(self._choose_kind, n), Qt.ConnectionType.QueuedConnection
            )
            key = f"couplers.mounts[{n}]"
            own: list[str | QWidget] = []
            if kind == "ring":
                own = ["radius", self.entry(f"{key}.radius"), "limits", self.entry(f"{key}.limits")]
            elif kind == "rail":
                own = ["from", self.entry(f"{key}.ends[1]"), "to", self.entry(f"{key}.ends[2]")]
            self._form.addRow(f"Coupler {n}", _side_by_side(choice, *own))
        self._form.setRowVisible(self.entries["couplers.region"], "xy" in self.setup.draft.kinds)

    def _choose_kind(self, coupler: int, index: int) -> None:
        if (kind := list(_KINDS)[index]) != self.setup.draft.kinds[coupler - 1]:
            self.setup.draft.set_kind(coupler, kind)
            self._list_mounts()
            self.kinds[coupler - 1].setFocus()
            self.check()


class InstrumentsPage(_FormPage):
    about = (
        "Pick each port from its list, or type it: socket://host:port for a controller, or a VISA "
        "resource such as TCPIP0::host::INSTR for the analyser. Next opens the controllers to ask "
        "for their axes; nothing moves."
    )
    extent = "instruments"

    def build(self) -> None:
        draft, ports = self.setup.draft, serial_ports()
        self.entries, stages, top = {}, QGridLayout(), Qt.AlignmentFlag.AlignTop
        controllers = draft.tables("stages.controllers")
        for across, (title, share) in enumerate(_CONTROLLER_COLUMNS.values(), 1):
            stages.addWidget(label(title, "muted"), 0, across)
            stages.setColumnStretch(across, share)
        offers = {"driver": _STAGE_DRIVERS, "port": ports}
        for n, table in enumerate(controllers, 1):
            stages.addWidget(name := label(str(table["name"])), n, 0, top)
            name.setContentsMargins(0, 3, 10, 0)
            for across, key in enumerate(_CONTROLLER_COLUMNS, 1):
                entry = self.entry(f"stages.controllers[{n}].{key}", offers.get(key))
                stages.addWidget(entry, n, across, top)
        self.add = button("Add", partial(self._change, draft.add_controller), look="small")
        remove = button("Remove", partial(self._change, draft.remove_controller), look="small")
        remove.setEnabled(len(controllers) > 1)
        self.look = button("Look for ports again", self._list_ports, look="small")
        self._found = label(look="muted")
        analyser = self.rows(
            *("vna.wiring", "vna.receiver", "vna.receiver_distance"),
            *("vna.ports", "vna.span", "vna.points"),
        )
        analyser.insertRow(0, TITLES["vna.resource"], self.entry("vna.resource", ports))
        analyser.insertRow(1, "Driver", self.entry("vna.driver", dict.fromkeys(_ANALYSERS, "")))
        head = row(
            heading("Stage controllers"), 8, self.add, remove, STRETCH, self._found, self.look
        )
        self.fill(column(head, stages, 8, heading("Analyser"), analyser, STRETCH))
        self._list_ports()
        self.check()

    def conclude(self, then: Action) -> None:
        self.setup.identify(then)

    def _change(self, change: Action) -> None:
        change()
        self.build()

    def _list_ports(self) -> None:
        ports = serial_ports()
        self._found.setText(f"Serial ports on this computer: {len(ports) or 'none'}")
        for key, entry in self.entries.items():
            if key.endswith((".port", ".resource")):
                entry.offer(ports | pinned_ports() if key.endswith(".port") else ports)


class AxesPage(StepPage):
    about = "Say which axis moves which coupler. The next step shows whether that is right."

    def build(self) -> None:
        draft, infos = self.setup.draft, self.setup.infos
        self._axes = [(name, axis) for name, info in infos.items() for axis in info.axes]
        self.choices: dict[tuple[int, str], DropDown] = {}
        stated = {slot: draft.assignment(*slot) for slot in draft.slots}
        known = {(name, axis.lower()): n for n, (name, axis) in enumerate(self._axes)}
        chosen = {slot: known.get((a[0], a[1].lower())) for slot, a in stated.items() if a}
        free = (n for n in range(len(self._axes)) if n not in chosen.values())
        rows = form()
        rows.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.FieldsStayAtSizeHint)
        for n, key in draft.slots:
            choice = self.choices[n, key] = DropDown(f"Axis of coupler {n}, {key}")
            choice.addItems([f"{name}, axis {axis}" for name, axis in self._axes])
            index = chosen.get((n, key))
            choice.setCurrentIndex(next(free, -1) if index is None else index)
            choice.currentIndexChanged.connect(lambda _: self.vm.touch())
            rows.addRow(f"Coupler {n}, {key}", choice)
        found = [label(f"{name}: {info.identity}", "muted") for name, info in infos.items()]
        self.fill(column(*found, 8, rows, STRETCH))

    @property
    def obstacle(self) -> str | None:
        indices = [choice.currentIndex() for choice in self.choices.values()]
        if len(indices) > len(self._axes):
            return (
                f"The mounts need {len(indices)} axes, and the controllers have {len(self._axes)}. "
                "Go back and add a controller."
            )
        return "Each axis can move one thing only." if len(set(indices)) < len(indices) else None

    def conclude(self, then: Action) -> None:
        chosen = {slot: self._axes[each.currentIndex()] for slot, each in self.choices.items()}
        self.setup.draft.assign(chosen, self.setup.infos)
        then()
