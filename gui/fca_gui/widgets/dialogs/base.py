"""Dialogs that leave the window usable, so that STOP can always be clicked."""

from collections.abc import Callable, Mapping
from pathlib import Path

from PySide6.QtCore import QMargins, QPoint, QRect, Qt
from PySide6.QtGui import QShowEvent
from PySide6.QtWidgets import (
    QDialog,
    QFileDialog,
    QHeaderView,
    QLayout,
    QPushButton,
    QTreeView,
    QWidget,
)

from fca_gui.widgets.controls import STRETCH, button, column, label, row

Action = Callable[[], object]
STOP = "stop"  # the name of the button
_FRAME = QMargins(8, 36, 8, 8)  # room for what the desktop draws around a dialog


def keep_clear_of_stop(dialog: QWidget) -> None:
    """Bring the dialog onto the screen and off the STOP button, shrinking it if need be."""
    window = dialog
    while parent := window.parentWidget():
        window = parent
    screen = dialog.screen().availableGeometry()
    rooms = [screen]
    if stop := window.findChild(QPushButton, STOP):
        corner = stop.mapToGlobal(stop.rect().bottomLeft())
        beside, below = QRect(screen), QRect(screen)
        beside.setRight(min(corner.x() - 1, screen.right()))
        below.setTop(max(corner.y() + 1, screen.top()))
        rooms = [below, beside]
    wanted = dialog.geometry()

    def fitted(room: QRect) -> QRect:
        room = room.marginsRemoved(_FRAME)
        size = wanted.size().boundedTo(room.size()).expandedTo(dialog.minimumSizeHint())
        x = min(max(wanted.x(), room.left()), room.right() + 1 - size.width())
        y = max(min(wanted.y(), room.bottom() + 1 - size.height()), room.top())
        return QRect(QPoint(x, y), size)

    def cost(room: QRect) -> tuple[bool, int, int]:
        place = fitted(room)
        moved = (place.topLeft() - wanted.topLeft()).manhattanLength()
        return not room.contains(place), -place.width() * place.height(), moved

    dialog.setGeometry(fitted(min(rooms, key=cost)))


class Dialog(QDialog):
    def __init__(self, parent: QWidget, title: str) -> None:
        super().__init__(parent)
        self.setWindowTitle(title)
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)

    def fill(self, layout: QLayout) -> None:
        layout.setContentsMargins(14, 14, 14, 12)
        self.setLayout(layout)

    def showEvent(self, event: QShowEvent) -> None:
        super().showEvent(event)
        keep_clear_of_stop(self)

    def refresh(self) -> None:
        """Called when the view model has changed."""


class Choices(Dialog):
    """A question with a button for each answer; the first is the usual one."""

    def __init__(
        self, parent: QWidget, title: str, text: str, answers: Mapping[str, Callable[[], object]]
    ) -> None:
        super().__init__(parent, title)
        self.buttons = {name: button(name, self._closing(then)) for name, then in answers.items()}
        usual = next(iter(self.buttons.values()))
        usual.setProperty("look", "primary")
        usual.setDefault(True)
        words = label(text, wrap=True)
        words.setMinimumWidth(28 * self.fontMetrics().height())
        self.fill(column(words, row(STRETCH, *self.buttons.values()), spacing=16))
        self.show()

    def _closing(self, then: Callable[[], object]) -> Callable[[], None]:
        def answer() -> None:
            self.close()
            then()

        return answer


def choose_file(
    parent: QWidget,
    title: str,
    kinds: Mapping[str, str],
    start: Path,
    chosen: Callable[[Path], object],
    save: bool = False,
) -> QFileDialog:
    """`kinds` maps descriptions to suffixes; with none, a folder is chosen."""
    dialog = QFileDialog(parent, title)
    # The desktop's own dialog would keep both Esc and the mouse from STOP.
    dialog.setOption(QFileDialog.Option.DontUseNativeDialog)
    dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
    filters = {f"{name} (*.{suffix})": suffix for name, suffix in kinds.items()}
    if not kinds:
        dialog.setFileMode(QFileDialog.FileMode.Directory)
        dialog.setOption(QFileDialog.Option.ShowDirsOnly)
    elif save:
        dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
        dialog.setNameFilters(list(filters))
        dialog.setDefaultSuffix(next(iter(kinds.values())))
        dialog.filterSelected.connect(lambda name: dialog.setDefaultSuffix(filters[name]))
    else:
        dialog.setFileMode(QFileDialog.FileMode.ExistingFile)
        dialog.setNameFilters([*filters, "All files (*)"])
    start = start.absolute()
    dialog.setDirectory(str(start if start.is_dir() else start.parent))
    if save:
        dialog.selectFile(start.name)
    dialog.fileSelected.connect(lambda name: chosen(Path(name)))
    if listing := dialog.findChild(QTreeView):
        listing.header().setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
    dialog.resize(760, 460)
    dialog.show()
    keep_clear_of_stop(dialog)
    return dialog
