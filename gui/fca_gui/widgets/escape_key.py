"""Esc as the emergency stop, wherever in the application the keyboard is."""

from PySide6.QtCore import QEvent, QObject, Qt
from PySide6.QtGui import QKeyEvent
from PySide6.QtWidgets import QApplication, QWidget

from fca_gui.workers.session import Session


class EscapeKey(QObject):
    """A shortcut is deaf in menus and modal dialogs, and a filter on the whole application would
    run Python for every event. So this filter follows the keyboard.

    It never swallows the key, so a menu or a dialog still closes. With the bench at rest, an Esc
    that only closes something is no stop.
    """

    def __init__(self, window: QWidget, session: Session) -> None:
        super().__init__(window)
        self._window, self._session = window, session
        window.installEventFilter(self)

    def follow(self) -> None:
        """Call this often: Qt does not announce that a menu has taken the keyboard."""
        for widget in (
            QApplication.activePopupWidget(),
            QApplication.activeWindow(),
            QApplication.focusWidget(),
        ):
            if widget is not None:
                widget.installEventFilter(self)

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        if (
            isinstance(event, QKeyEvent)
            and event.type() == QEvent.Type.KeyPress
            and event.key() == Qt.Key.Key_Escape
            and (self._session.job or watched is self._window)
        ):
            self._session.stop()
        return False
