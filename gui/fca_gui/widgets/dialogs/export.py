"""Exporting a stored run: which formats, and where to."""

from pathlib import Path

from PySide6.QtWidgets import QCheckBox, QLineEdit, QWidget
from shiboken6 import isValid

from fca_gui.formats import counted
from fca_gui.view_model import ViewModel
from fca_gui.widgets.controls import (
    STRETCH,
    DropDown,
    button,
    column,
    label,
    row,
    set_look,
    yielding,
)
from fca_gui.widgets.dialogs.base import Dialog, choose_file
from fca_hw.runs.reading import open_run


class ExportDialog(Dialog):
    def __init__(self, parent: QWidget, vm: ViewModel, run_file: Path) -> None:
        from fca_hw.runs.export import FORMATS

        super().__init__(parent, "Export run")
        self._vm = vm
        self.runs = DropDown("Run")
        for path in dict.fromkeys([run_file, *reversed(vm.session.runs.kinds)]):
            self.runs.addItem(path.name, path)
        self.runs.currentIndexChanged.connect(self._suggest_folder)
        self.formats = {name: QCheckBox(text) for name, text in FORMATS.items()}
        for box in self.formats.values():
            box.setChecked(True)
            box.toggled.connect(self.refresh)
        self.folder = QLineEdit()
        self._suggest_folder()
        self.folder.setAccessibleName("Folder")
        self.folder.textChanged.connect(self.refresh)
        self.message = yielding(label(wrap=True))
        line = self.fontMetrics().lineSpacing()
        self.message.setFixedHeight(3 * line)
        self.start = button("Export", self._export, look="primary")
        self.start.setDefault(True)
        where = row(label("Folder"), self.folder, button("Choose…", self._browse))
        bottom = row(STRETCH, self.start, button("Close", self.close))
        self.fill(
            column(
                row(label("Run"), (self.runs, 1)),
                *self.formats.values(),
                6,
                where,
                self.message,
                bottom,
            )
        )
        self.setMinimumWidth(34 * line)

    def refresh(self) -> None:
        chosen = any(box.isChecked() for box in self.formats.values())
        waiting = self._vm.files.busy("export")
        self.start.setEnabled(chosen and bool(self.folder.text().strip()) and not waiting)

    def _suggest_folder(self) -> None:
        path = self.runs.currentData()
        self.folder.setText(str(path.with_name(f"{path.stem}-export")))

    def _browse(self) -> None:
        start = Path(self.folder.text())
        choose_file(self, "Export to", {}, start, lambda path: self.folder.setText(str(path)))

    def _export(self) -> None:
        from fca_hw.runs.export import export_run

        vm, path = self._vm, self.runs.currentData()
        folder = Path(self.folder.text().strip()).expanduser()
        formats = [name for name, box in self.formats.items() if box.isChecked()]

        # The dialog may be closed before the export ends.
        def done(written: list[Path]) -> None:
            vm.log.add("info", f"Exported {counted(len(written), 'file')} to {folder}")
            if isValid(self):
                self.close()

        def failed(why: str) -> None:
            (self._say if isValid(self) else vm.complain)(why)

        vm.files.submit(
            "export", lambda _: export_run(open_run(path), folder, formats), done, failed
        )
        self._say("Exporting…", "muted")

    def _say(self, text: str, look: str = "problem") -> None:
        self.message.setText(text)
        set_look(self.message, look)
        self.refresh()
