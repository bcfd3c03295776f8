"""The log, which follows its newest line unless the operator has scrolled back."""

import time

from PySide6.QtGui import QColor, QResizeEvent, QTextBlockFormat, QTextCharFormat, QTextCursor
from PySide6.QtWidgets import QFrame, QTextEdit

from fca_gui.state.log import KEPT, Line
from fca_gui.view_model import ViewModel
from fca_gui.widgets import theme
from fca_gui.widgets.controls import Card, column, heading


class LogPanel(Card):
    def __init__(self, vm: ViewModel) -> None:
        super().__init__()
        self._unread = vm.log.unread
        self._lines: list[Line] = []  # to colour anew when the theme changes
        self._colours = theme.active()
        self.text = QTextEdit(readOnly=True)
        self.text.setAccessibleName("Log")
        self.text.setFrameShape(QFrame.Shape.NoFrame)
        self.text.setFont(theme.font(0.9))
        self.text.setMinimumHeight(50)
        self.text.document().setDocumentMargin(0)
        self.text.document().setMaximumBlockCount(KEPT)
        self._pitch = self.text.fontMetrics().height() + 2
        self._following = True
        bar = self.text.verticalScrollBar()
        bar.valueChanged.connect(self._scrolled)
        bar.rangeChanged.connect(lambda _, end: bar.setValue(end) if self._following else None)
        self.fill(column(heading("Log"), (self.text, 1), spacing=3))

    def refresh(self) -> None:
        new = [self._unread.popleft() for _ in range(len(self._unread))]
        self._lines = (self._lines + new)[-KEPT:]
        if theme.active() is not self._colours:
            self._colours, new = theme.active(), self._lines
            self.text.clear()
        for line in new:
            self._write(line)

    def resizeEvent(self, event: QResizeEvent) -> None:
        """Show whole lines only."""
        self.text.setViewportMargins(0, self.text.height() % self._pitch, 0, 0)

    def _scrolled(self, place: int) -> None:
        self._following = place >= self.text.verticalScrollBar().maximum() - 2

    def _write(self, line: Line) -> None:
        colours, cursor = self._colours, QTextCursor(self.text.document())
        hanging = QTextBlockFormat()
        indent = self.text.fontMetrics().horizontalAdvance("00:00:00  ")
        hanging.setLineHeight(self._pitch, QTextBlockFormat.LineHeightTypes.FixedHeight.value)
        hanging.setLeftMargin(indent)
        hanging.setTextIndent(-indent)
        cursor.movePosition(QTextCursor.MoveOperation.End)
        (cursor.setBlockFormat if cursor.atStart() else cursor.insertBlock)(hanging)
        ink = {"info": colours.text, "warning": colours.warning, "error": colours.error}
        stamp = time.strftime("%H:%M:%S  ", time.localtime(line.time))
        for text, colour in (
            (stamp, colours.muted),
            (" ".join(line.text.split()), ink[line.level]),
        ):
            style = QTextCharFormat()
            style.setForeground(QColor(colour))
            cursor.insertText(text, style)
