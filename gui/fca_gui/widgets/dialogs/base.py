"""Dialogs that leave the window usable, so that STOP can always be clicked."""

from collections.abc import Callable, Mapping
from pathlib import Path

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QDialog, QFileDialog, QHeaderView, QLayout, QTreeView, QWidget

from fca_gui.widgets.controls import STRETCH, button, column, label, row


class Dialog(QDialog):
    def __init__(self, parent: QWidget, title: str) -> None:
        super().__init__(parent)
        self.setWindowTitle(title)
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)

    def fill(self, layout: QLayout) -> None:
        layout.setContentsMargins(14, 14, 14, 12)
        self.setLayout(layout)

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
    return dialog
