"""What the steps of the set-up share."""

from PySide6.QtWidgets import QLayout, QWidget

from fca_gui.view_model import ViewModel
from fca_gui.widgets.controls import column, holding
from fca_gui.widgets.dialogs.base import Action


class StepPage(QWidget):
    about = ""  # what the operator is to do here

    def __init__(self, vm: ViewModel) -> None:
        super().__init__()
        self.vm, self.setup = vm, vm.setup
        self._content = QWidget()
        self._frame = column(self._content)
        self.setLayout(self._frame)

    @property
    def obstacle(self) -> str | None:
        """None if the operator may go on; else why not, unless the page shows that itself."""
        return None

    @property
    def hint(self) -> str:
        """Help with what the operator is at, shown while there is no `obstacle`."""
        return ""

    def build(self) -> None:
        """Called each time that the step comes on display."""

    def refresh(self) -> None:
        """Called when the view model has changed."""

    def conclude(self, then: Action) -> None:
        """Do what Next means here, and `then` if that went well."""
        then()

    def fill(self, layout: QLayout) -> None:
        """In place of all that the page held."""
        old, self._content = self._content, holding(layout, 2)
        self._frame.replaceWidget(old, self._content)
        old.hide()
        old.deleteLater()
