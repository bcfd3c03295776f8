"""The strip under the bar that shows a fault, a stop or a question, with the way out."""

from collections.abc import Callable
from functools import partial

from PySide6.QtCore import QTimer
from PySide6.QtWidgets import QApplication, QFrame, QSizePolicy

from fca_gui.notices import Notice
from fca_gui.view_model import ViewModel
from fca_gui.widgets import theme
from fca_gui.widgets.controls import button, label, paragraph, row, set_look

_LONGEST = 700  # characters; the log has the rest


class Banner(QFrame):
    def __init__(self, vm: ViewModel, find: Callable[[ViewModel], Notice | None]) -> None:
        super().__init__()
        self._vm, self._find = vm, find
        self.notice: Notice | None = None
        self.title = label()
        self.title.setFont(theme.font(1.15, bold=True))
        self.text = paragraph()
        self.buttons = [
            button("", partial(self._choose, n), look=look)
            for n, look in enumerate(("primary", ""))
        ]
        layout = row(self.title, 8, (self.text, 1), 8, *self.buttons)
        layout.setContentsMargins(12, 6, 8, 6)
        self.setLayout(layout)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Maximum)
        self.hide()
        # The second half of a double click must not answer the notice that the first brought up.
        self._shy = QTimer(self, singleShot=True, interval=QApplication.doubleClickInterval())
        self._shy.timeout.connect(lambda: self._enable(True))

    def refresh(self) -> None:
        shown, self.notice = self.notice, self._find(self._vm)
        if self.notice == shown:
            return
        if new := self.notice:
            self._enable(False)
            self._shy.start()
            set_look(self, new.look)
            self.title.setText(new.title)
            self.text.setText(new.text[:_LONGEST] + "…" * (len(new.text) > _LONGEST))
            for n, each in enumerate(self.buttons):
                each.setVisible(n < len(new.choices))
                each.setText(new.choices[n].text if n < len(new.choices) else "")
        self.setVisible(new is not None)

    def _enable(self, enabled: bool) -> None:
        for each in self.buttons:
            each.setEnabled(enabled)

    def _choose(self, index: int) -> None:
        # What the operator has read may be out of date by a tick.
        if self.notice and self.notice == (now := self._find(self._vm)) and now:
            now.choices[index].action()
        self._vm.touch()
