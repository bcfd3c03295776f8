"""Menu entries that are enabled only while they make sense."""

from collections.abc import Callable

from PySide6.QtGui import QAction
from PySide6.QtWidgets import QMenu


class Actions(dict[str, QAction]):
    """By their text, without & and …"""

    def __init__(self) -> None:
        super().__init__()
        self._conditions: list[tuple[QAction, Callable[[], object]]] = []

    def add(
        self,
        menu: QMenu,
        text: str,
        work: Callable[[], object],
        keys: str = "",
        when: Callable[[], object] | None = None,
    ) -> QAction:
        action = self[text.replace("&", "").rstrip("…")] = menu.addAction(text)
        action.setShortcut(keys)
        action.triggered.connect(lambda: work())
        if when:
            self.enable_when(action, when)
        return action

    def enable_when(self, action: QAction, condition: Callable[[], object]) -> None:
        self._conditions.append((action, condition))

    def refresh(self) -> None:
        for action, condition in self._conditions:
            action.setEnabled(bool(condition()))
