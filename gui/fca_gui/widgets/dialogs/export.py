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
from fca_hw.errors import InputError
from fca_hw.runs.reading import Run, open_run
from fca_hw.twin.fit import Fit


class ExportDialog(Dialog):
    def __init__(self, parent: QWidget, vm: ViewModel, run_file: Path) -> None:
        from fca_hw.runs.export import FORMATS

        super().__init__(parent, "Export run")
        self._vm = vm
        self.runs = DropDown("Run")
        for path in dict.fromkeys([run_file, *reversed(vm.session.runs.kinds)]):
            self.runs.addItem(path.name, path)
        self.runs.currentIndexChanged.connect(self._choose_run)
        self.refit = QCheckBox("Read it with the twin on display, not the one it was measured with")
        self.refit.setChecked(True)
        self.refit.toggled.connect(self._offer_formats)
        self.formats = {name: QCheckBox(text) for name, text in FORMATS.items()}
        for box in self.formats.values():
            box.setChecked(True)
            box.toggled.connect(self.refresh)
        self.folder = QLineEdit()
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
                self.refit,
                6,
                *self.formats.values(),
                6,
                where,
                self.message,
                bottom,
            )
        )
        self.setMinimumWidth(34 * line)
        self._choose_run()

    @property
    def _chosen(self) -> list[str]:
        return [name for name, box in self.formats.items() if box.isChecked() and box.isEnabled()]

    def refresh(self) -> None:
        waiting = self._vm.files.busy("export")
        self.start.setEnabled(bool(self._chosen and self.folder.text().strip()) and not waiting)

    def _choose_run(self) -> None:
        path = self.runs.currentData()
        self.folder.setText(str(path.with_name(f"{path.stem}-export")))
        self._offer_formats()

    def _open(self) -> Run:
        """The chosen run. One on display with another twin gives the numbers that are shown."""
        vm, run = self._vm, open_run(self.runs.currentData())
        fit = vm.model.fit
        other = fit and fit is vm.given_fit and not _same(fit, run.fit)
        self.refit.setVisible(bool(other) and run.path == vm.run_file and run.kind != "loop")
        if self.refit.isChecked() and not self.refit.isHidden():
            run.fit = fit
        return run

    def _offer_formats(self) -> None:
        from fca_hw.runs.export import FORMATS, unavailable

        try:
            lacking = unavailable(self._open())
        except InputError as error:
            return self._say(str(error))
        for name, box in self.formats.items():
            box.setEnabled(name not in lacking)
            box.setText(FORMATS[name] + ": this run has none" * (name in lacking))
        self._say("")

    def _browse(self) -> None:
        start = Path(self.folder.text())
        choose_file(self, "Export to", {}, start, lambda path: self.folder.setText(str(path)))

    def _export(self) -> None:
        from fca_hw.runs.export import export_run

        vm, formats, folder = self._vm, self._chosen, Path(self.folder.text().strip()).expanduser()
        try:
            run = self._open()
        except InputError as error:
            return self._say(str(error))

        # The dialog may be closed before the export ends.
        def done(written: list[Path]) -> None:
            vm.log.add("info", f"Exported {counted(len(written), 'file')} to {folder}")
            vm.dismiss()
            if isValid(self):
                self.close()

        def failed(why: str) -> None:
            (self._say if isValid(self) else vm.complain)(why)

        vm.files.submit("export", lambda _: export_run(run, folder, formats), done, failed)
        self._say("Exporting…", "muted")

    def _say(self, text: str, look: str = "problem") -> None:
        self.message.setText(text)
        set_look(self.message, look)
        self.refresh()


def _same(fit: Fit, stored: Fit | None) -> bool:
    return stored is not None and fit.parameters == stored.parameters
