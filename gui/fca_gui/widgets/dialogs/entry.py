"""One key of the configuration as an input, with its problem underneath."""

import re
import typing
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, Literal

from PySide6.QtCore import QSignalBlocker, Qt
from PySide6.QtWidgets import QComboBox, QLineEdit, QWidget

from fca_gui.formats import sentence
from fca_gui.state.document import value_at
from fca_gui.widgets import theme
from fca_gui.widgets.controls import DropDown, column, label, set_look, tooltip
from fca_hw.config import ConfigError
from fca_hw.config.describing import tables

# The keys that have a form, by the page of the settings that they stand on.
PAGES = {
    "Antenna": {
        "frequency": "Frequency",
        "couplers.count": "Couplers",
        "couplers.load": "Load (Ω)",
        "couplers.reactance": "Reactance to choose from",
        "couplers.region": "Side of the XY region",
        "couplers.min_spacing": "Minimum spacing",
        "couplers.clearance": "Clearance",
        "couplers.holder": "Holder's diameter",
        "couplers.active_holder": "Active antenna's holder",
        "elements.kind": "Elements",
        "elements.length": "Element length",
        "elements.radius": "Wire radius",
    },
    "Channel": {
        "link.power": "Transmit power",
        "link.noise": "Noise power",
        "link.distance": "Distance to the user",
        "channel.random_paths": "Random paths",
        "channel.seed": "Their seed",
    },
    "Search": {
        "search.method": "Method",
        "search.objective": "Objective",
        "search.bandwidth": "Bandwidth",
        "search.effort": "Effort",
        "search.seed": "Seed",
    },
    "Closed loop": {
        "loop.budget": "Most measurements",
        "loop.tolerance": "Tolerance",
        "loop.seed": "Seed",
        "loop.track": "Directions to track",
        "loop.travel_cost": "Cost of travel",
    },
    "Stages": {
        "stages.speed": "Speed",
        "stages.settle": "Settling time",
        "stages.approach": "Run-up against backlash",
        "stages.uncertainty": "Uncertainty",
        "stages.homing_order": "Safe homing order",
    },
    "Analyser": {
        "vna.resource": "Resource",
        "vna.wiring": "Wiring",
        "vna.receiver": "Receiver",
        "vna.receiver_distance": "Receiver's distance",
        "vna.ports": "Analyser's ports",
        "vna.span": "Span",
        "vna.points": "Points",
        "vna.if_bandwidth": "IF bandwidth",
        "vna.power": "Power",
        "vna.averages": "Averages",
        "vna.calibration": "Calibration file",
    },
    "Simulator": {
        "simulation.seed": "Seed",
        "simulation.physics": "Physics",
        "simulation.speed": "Times real time",
        "simulation.noise": "Noise on S",
        "simulation.length_error": "Error of the lengths",
        "simulation.offset": "Stage offsets",
        "simulation.profile": "Kind of stage",
        "simulation.stage_dialect": "Stage controllers",
        "simulation.vna_dialect": "Analyser",
    },
}
TITLES = {key: title for page in PAGES.values() for key, title in page.items()}
_DECIMAL_COMMA = re.compile(r"\d+,\d{1,2}|0,\d+")


def _parts(annotation: Any) -> Iterator[Any]:
    yield annotation
    if typing.get_origin(annotation) is not Literal:
        for inner in typing.get_args(annotation):
            yield from _parts(inner)


def _as_text(value: Any) -> str:
    if isinstance(value, list | tuple):
        return "; ".join(map(_as_text, value))
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "" if value is None else str(value)


class Entry(QWidget):
    """Values are typed as in the file. Empty means the default, and ; divides a list."""

    def __init__(
        self,
        source: Mapping[str, Any],
        key: str,
        edited: Callable[[], object],
        offers: Mapping[str, str] | None = None,
    ) -> None:
        """`offers` are values to pick from, each with a remark; others can still be typed."""
        super().__init__()
        self.key = key
        table, _, name = re.sub(r"\[\d+\]", "", key).rpartition(".")
        field = next(each for each in tables() if each.name == table).keys[name]
        parts = list(_parts(field.annotation))
        self._listed = any(typing.get_origin(part) is tuple for part in parts)
        self._truth = bool in parts
        self._words = str in parts or Path in parts
        self.description = field.description or ""
        default = "" if field.is_required() else _as_text(field.default)
        self._first = _as_text(value_at(source, key))
        literals = [typing.get_args(part) for part in parts if typing.get_origin(part) is Literal]
        choices = ["no", "yes"] if self._truth else [str(c) for each in literals for c in each]
        self.input: QLineEdit | QComboBox
        if choices:
            self._first = self._first.strip().lower() or default
            self.input = DropDown(key)
            self.input.addItems(list(dict.fromkeys([*choices, self._first])))
            self.input.setCurrentText(self._first)
            self.input.currentTextChanged.connect(lambda _: edited())
        elif offers is not None:
            self.input = DropDown(key)
            self.input.setEditable(True)
            self.input.setCompleter(None)  # type: ignore[arg-type]  # it would make COM1 into COM10
            self.input.setInsertPolicy(QComboBox.InsertPolicy.NoInsert)
            self.offer(offers)
            self.input.setEditText(self._first)
            self.input.lineEdit().setPlaceholderText(default)  # type: ignore[union-attr]
            self.input.currentTextChanged.connect(lambda _: edited())
        else:
            self.input = QLineEdit(self._first)
            self.input.setCursorPosition(0)
            nothing = (self._words or self._listed) and key != "vna.ports"
            self.input.setPlaceholderText(default or ("none" if nothing else "automatic"))
            self.input.textChanged.connect(lambda _: edited())
        self.input.setAccessibleName(key)
        self.input.setToolTip(tooltip(f"{key}: {self.description}"))
        self.problem = label(look="problem", wrap=True)
        self.problem.setFont(theme.font(0.9))
        self.problem.hide()
        self.setLayout(column(self.input, self.problem, spacing=2))

    def offer(self, offers: Mapping[str, str]) -> None:
        box = self.input
        assert isinstance(box, QComboBox)
        with QSignalBlocker(box):
            typed = box.currentText()
            box.clear()
            for n, (value, remark) in enumerate(offers.items()):
                box.addItem(value)
                box.setItemData(n, tooltip(remark), Qt.ItemDataRole.ToolTipRole)
            box.setCurrentIndex(box.findText(typed))
            box.setEditText(typed)

    @property
    def text(self) -> str:
        box = self.input
        return (box.text() if isinstance(box, QLineEdit) else box.currentText()).strip()

    @property
    def changed(self) -> bool:
        return self.text != self._first.strip()

    @property
    def value(self) -> Any:
        """As the file would hold it; None removes the key."""
        if not self.text:
            return None
        if self._truth:
            return self.text == "yes"
        if not self._listed:
            return self._typed(self.text)
        items = [self._typed(item.strip()) for item in self.text.split(";") if item.strip()]
        return items[0] if len(items) == 1 and self.key == "couplers.load" else items

    def show_problem(self, text: str) -> None:
        text = "this is needed" if text == "is missing" else text
        self.problem.setText(f"{sentence(text)}." if text else "")
        self.problem.setVisible(bool(text))
        if isinstance(self.input, QLineEdit):
            set_look(self.input, "problem" if text else "")

    def _typed(self, text: str) -> Any:
        if not self._words:
            number = text.replace(",", ".") if _DECIMAL_COMMA.fullmatch(text) else text
            for kind in (int, float):
                try:
                    return kind(number)
                except ValueError:
                    continue
        return text


def help_for(entries: Mapping[str, Entry]) -> str:
    """The meaning of the one that has the keyboard."""
    focused = (entry for entry in entries.values() if entry.input.hasFocus())
    return next((f"{entry.key}: {entry.description}" for entry in focused), "")


def show_problems(entries: Mapping[str, Entry], problems: Mapping[str, str]) -> str:
    """Put each problem under its key's entry, and give a text of those that have none."""
    elsewhere = dict(problems)
    for key, entry in entries.items():
        own = [name for name in problems if name == key or name.startswith(f"{key}[")]
        entry.show_problem(problems[own[0]].replace(" in quotes", "") if own else "")
        for name in own:
            elsewhere.pop(name, None)
    return str(ConfigError(elsewhere))
