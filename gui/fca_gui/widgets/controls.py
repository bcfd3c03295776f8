"""Small builders that every panel uses."""

import html
import itertools
from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeVar

from PySide6.QtCore import QPointF, Qt
from PySide6.QtGui import QPainter, QPaintEvent, QResizeEvent, QWheelEvent
from PySide6.QtWidgets import (
    QBoxLayout,
    QButtonGroup,
    QComboBox,
    QFormLayout,
    QFrame,
    QHBoxLayout,
    QHeaderView,
    QLabel,
    QLayout,
    QPushButton,
    QScrollArea,
    QSizePolicy,
    QStyledItemDelegate,
    QTableWidget,
    QTableWidgetItem,
    QVBoxLayout,
    QWidget,
)

from fca_gui.widgets import theme

STRETCH = None  # in `row` and `column`
Part = QWidget | tuple[QWidget, int] | QLayout | int | None  # with its stretch; an int is a gap
Box = TypeVar("Box", bound=QBoxLayout)


def label(text: str = "", look: str = "", wrap: bool = False) -> QLabel:
    """A label that never takes its text for HTML."""
    result = QLabel()
    result.setTextFormat(Qt.TextFormat.PlainText)
    result.setText(text)
    result.setProperty("look", look)
    result.setWordWrap(wrap)
    return result


def heading(text: str) -> QLabel:
    result = label(text)
    result.setFont(theme.font(bold=True))
    return result


def yielding(widget: QLabel) -> QLabel:
    """Keep a long text from widening the window."""
    widget.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
    return widget


def paragraph(text: str = "", look: str = "") -> QLabel:
    """Text that wraps at the width it is given, and can be copied."""
    result = yielding(label(text, look, wrap=True))
    policy = result.sizePolicy()
    policy.setHeightForWidth(True)
    result.setSizePolicy(policy)
    result.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
    return result


def tooltip(text: str) -> str:
    """Tooltips guess whether they hold HTML, so they are given HTML with the text escaped."""
    return f"<p>{html.escape(text)}</p>" if text else ""


def button(text: str, action: Callable[[], object], tip: str = "", look: str = "") -> QPushButton:
    result = QPushButton(text)
    result.setProperty("look", look)
    result.setToolTip(tooltip(tip))
    result.setAutoDefault(False)
    # A click leaves the focus where it is, so that a stray space bar repeats no motion.
    result.setFocusPolicy(Qt.FocusPolicy.TabFocus)
    result.clicked.connect(lambda: action())
    return result


def set_look(widget: QWidget, look: str) -> None:
    if widget.property("look") != look:
        widget.setProperty("look", look)
        widget.style().unpolish(widget)
        widget.style().polish(widget)


def _filled(box: Box, parts: tuple[Part, ...], spacing: int) -> Box:
    box.setContentsMargins(0, 0, 0, 0)
    box.setSpacing(spacing)
    for part in parts:
        if part is None:
            box.addStretch(1)
        elif isinstance(part, int):
            box.addSpacing(part)
        elif isinstance(part, tuple):
            box.addWidget(*part)
        elif isinstance(part, QLayout):
            box.addLayout(part)
        else:
            box.addWidget(part)
    return box


def row(*parts: Part, spacing: int = 6) -> QHBoxLayout:
    return _filled(QHBoxLayout(), parts, spacing)


def column(*parts: Part, spacing: int = 6) -> QVBoxLayout:
    return _filled(QVBoxLayout(), parts, spacing)


def form() -> QFormLayout:
    result = QFormLayout()
    result.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
    result.setHorizontalSpacing(16)
    result.setVerticalSpacing(8)
    return result


def holding(layout: QLayout, margin: int = 0) -> QWidget:
    widget = QWidget()
    layout.setContentsMargins(margin, margin, margin, margin)
    widget.setLayout(layout)
    return widget


class Card(QFrame):
    """A rounded panel."""

    def __init__(self, layout: QLayout | None = None) -> None:
        super().__init__()
        self.setProperty("look", "card")
        if layout is not None:
            self.fill(layout)

    def fill(self, layout: QLayout) -> None:
        layout.setContentsMargins(10, 6, 10, 6)
        self.setLayout(layout)


class Elided(QLabel):
    """One line that ends in … where it has no room; the tooltip has all of it."""

    def __init__(self, text: str = "", look: str = "") -> None:
        super().__init__()
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setProperty("look", look)
        self.whole = ""
        yielding(self)
        self.say(text)

    def say(self, text: str) -> None:
        if text != self.whole:
            self.whole = text
            self._fit()

    def resizeEvent(self, event: QResizeEvent) -> None:
        self._fit()

    def _fit(self) -> None:
        line = " ".join(self.whole.split())
        shown = self.fontMetrics().elidedText(line, Qt.TextElideMode.ElideRight, self.width())
        self.setText(shown)
        self.setToolTip(tooltip(self.whole if shown != line else ""))


def note(text: str = "") -> Elided:
    """Small print, such as the source of a number."""
    result = Elided(text, "muted")
    result.setFont(theme.font(0.9))
    return result


class SegmentedButtons(QWidget):
    """Buttons side by side, of which one is down."""

    def __init__(self, names: Sequence[str], chosen: Callable[[int], object]) -> None:
        super().__init__()
        self._group = QButtonGroup(self)
        self.buttons = [
            button(name, partial(chosen, n), look="small") for n, name in enumerate(names)
        ]
        for each in self.buttons:
            each.setCheckable(True)
            self._group.addButton(each)
        self.buttons[0].setChecked(True)
        self.setLayout(row(*self.buttons, spacing=2))
        self.setSizePolicy(QSizePolicy.Policy.Fixed, QSizePolicy.Policy.Fixed)


class DropDown(QComboBox):
    """Flat like the other inputs. A style sheet takes the arrow away, so it is drawn here."""

    def __init__(self, name: str) -> None:
        super().__init__()
        self.setAccessibleName(name)
        self.setProperty("look", "flat")
        self.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToContents)
        self.setItemDelegate(QStyledItemDelegate(self))  # the default paints no highlight
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)

    def wheelEvent(self, event: QWheelEvent) -> None:
        event.ignore()  # scrolling a form must not change what passes under the mouse

    def paintEvent(self, event: QPaintEvent) -> None:
        super().paintEvent(event)
        colours, tip = theme.active(), QPointF(self.width() - 11, self.height() / 2 + 2)
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setPen(theme.pen(colours.muted if self.isEnabled() else colours.disabled, 1.5))
            painter.drawPolyline([tip + QPointF(-4, -4), tip, tip + QPointF(4, -4)])


def scrolling(widget: QWidget) -> QScrollArea:
    area = QScrollArea()
    area.setWidget(widget)
    area.setWidgetResizable(True)
    area.setFrameShape(QFrame.Shape.NoFrame)
    area.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
    area.setFocusPolicy(Qt.FocusPolicy.NoFocus)
    widget.setAutoFillBackground(False)
    area.viewport().setAutoFillBackground(False)
    return area


class Table(QTableWidget):
    """Numbers in columns that share the width, and scroll when they cannot."""

    def __init__(self, name: str, sample: str) -> None:
        """A column is at least as wide as `sample`."""
        super().__init__()
        self.setAccessibleName(name)
        self.setEditTriggers(QTableWidget.EditTrigger.NoEditTriggers)
        self.setSelectionMode(QTableWidget.SelectionMode.NoSelection)
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.setWordWrap(False)
        self.setMinimumHeight(60)
        metrics, columns, rows = self.fontMetrics(), self.horizontalHeader(), self.verticalHeader()
        columns.setMinimumSectionSize(metrics.horizontalAdvance(sample) + 8)
        columns.setSectionResizeMode(QHeaderView.ResizeMode.Stretch)
        rows.setMinimumSectionSize(metrics.height())
        rows.setDefaultSectionSize(metrics.height() + 8)
        rows.setSectionResizeMode(QHeaderView.ResizeMode.Fixed)
        for header in (columns, rows):
            header.setHighlightSections(False)
            header.setSectionsClickable(False)
        self._titles: tuple[Sequence[str], Sequence[str]] = ((), ())

    def shape(self, rows: Sequence[str], columns: Sequence[str]) -> bool:
        """Set the titles, and say whether that made the cells anew."""
        if (rows, columns) == self._titles:
            return False
        self._titles = rows, columns
        self.clear()
        self.setRowCount(len(rows))
        self.setColumnCount(len(columns))
        self.setVerticalHeaderLabels(list(rows))
        self.setHorizontalHeaderLabels(list(columns))
        for down, across in itertools.product(range(len(rows)), range(len(columns))):
            item = QTableWidgetItem()
            item.setTextAlignment(Qt.AlignmentFlag.AlignCenter)
            self.setItem(down, across, item)
        return True

    def cell(self, down: int, across: int) -> QTableWidgetItem:
        item = self.item(down, across)
        assert item is not None
        return item
