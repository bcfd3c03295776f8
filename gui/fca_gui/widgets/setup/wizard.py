"""The steps in their order, and what is applied and saved between them."""

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QApplication, QListWidget, QStackedWidget, QWidget

from fca_gui import workspace
from fca_gui.state.draft import Draft
from fca_gui.view_model import ViewModel
from fca_gui.widgets.controls import Card, button, column, paragraph, row, scrolling, set_look
from fca_gui.widgets.file_actions import FileActions
from fca_gui.widgets.setup.checks import CalibrationPage, DoctorPage
from fca_gui.widgets.setup.forms import AxesPage, InstrumentsPage, MountsPage
from fca_gui.widgets.setup.origins import OriginsPage
from fca_gui.workers.setup import STEPS

_KINDS = (MountsPage, InstrumentsPage, AxesPage, OriginsPage, DoctorPage, CalibrationPage)
_DOCTOR = STEPS.index("Doctor")  # from here on, the steps work with the settings and not the draft


class SetupWizard(QWidget):
    def __init__(self, vm: ViewModel, files: FileActions) -> None:
        super().__init__()
        self._vm, self._files = vm, files
        self._shown: tuple[str | None, Draft] | None = None
        self.pages = {step: kind(vm) for step, kind in zip(STEPS, _KINDS, strict=True)}
        self.steps, self._stack = QListWidget(), QStackedWidget()
        self.steps.setAccessibleName("Steps of the set-up")
        self.steps.setProperty("look", "pages")
        self.steps.setFixedWidth(9 * self.fontMetrics().height())
        self.steps.addItems([f"{n}  {step}" for n, step in enumerate(STEPS, 1)])
        for signal in (self.steps.itemClicked, self.steps.itemActivated):
            signal.connect(lambda item: self._go(self.steps.row(item)))
        for page in self.pages.values():
            self._stack.addWidget(scrolling(page))
        self.about, self.message = paragraph(look="muted"), paragraph()
        self.back = button("Back", self._back)
        self.next = button("Next", self._next, look="primary")
        tip = "Back to the panels. What you typed stays for your return"
        self.leave = button("Leave set-up", lambda: vm.set_up(None), tip)
        bottom = row((self.message, 1), 8, self.leave, 8, self.back, self.next)
        card = Card(column(self.about, (self._stack, 1), bottom, spacing=8))
        self.setLayout(row(self.steps, (card, 1), spacing=8))
        application = QApplication.instance()
        assert isinstance(application, QApplication)
        application.focusChanged.connect(self._focus_moved)

    @property
    def _index(self) -> int:
        return STEPS.index(self._vm.setup.step or STEPS[0])

    def refresh(self) -> None:
        setup, index = self._vm.setup, self._index
        shown, self._shown = self._shown, (setup.step, setup.draft)
        if setup.step is None:
            return
        page, resting = self.pages[setup.step], not self._vm.session.job
        if shown != self._shown:
            page.build()
            self._stack.setCurrentIndex(index)
            self.steps.setCurrentRow(index)
            self.about.setText(page.about)
        page.refresh()
        for n in range(len(STEPS)):
            flags = Qt.ItemFlag.ItemIsEnabled | Qt.ItemFlag.ItemIsSelectable
            self.steps.item(n).setFlags(flags if self._is_open(n) else Qt.ItemFlag.NoItemFlags)
        self.message.setText(page.obstacle or page.hint)
        set_look(self.message, "caution" if page.obstacle else "muted")
        self.next.setText(
            {_DOCTOR - 1: "Apply and save", len(STEPS) - 1: "Finish"}.get(index, "Next")
        )
        self.next.setEnabled(resting and page.obstacle is None)
        self.back.setEnabled(resting and index > 0)
        self.leave.setEnabled(resting)

    def _focus_moved(self, old: QWidget | None, new: QWidget | None) -> None:
        if new and self._vm.setup.step:
            self._vm.touch()

    def _is_open(self, index: int) -> bool:
        """A step of the draft is reached through those before it."""
        untouched = not self._vm.setup.draft.edited
        if index >= _DOCTOR:
            return self._index >= _DOCTOR or untouched
        direct = ("Mounts", "Instruments") if untouched else ("Mounts",)
        return STEPS[index] in direct or index <= self._index < _DOCTOR

    def _go(self, index: int) -> None:
        if index != self._index and self._is_open(index):
            self._files.attempt(lambda: self._vm.set_up(STEPS[index]))
        self.steps.setCurrentRow(self._index)

    def _back(self) -> None:
        self._go(max(filter(self._is_open, range(self._index)), default=0))

    def _next(self) -> None:
        index = self._index
        ends = {_DOCTOR - 1: self._apply_draft, len(STEPS) - 1: self._use_calibration}
        following = ends.get(index, lambda: self._vm.set_up(STEPS[index + 1]))
        page = self.pages[STEPS[index]]
        self._files.attempt(lambda: page.conclude(following))

    def _apply_draft(self) -> None:
        vm, changes = self._vm, self._vm.setup.draft.changes()

        def apply() -> None:
            workspace.change_settings(vm, changes)
            vm.setup.draft = Draft(vm.document.config)
            vm.setup.go_to("Doctor")
            self._files.save()

        self._files.before_dropping_twin(apply) if workspace.drops_twin(vm, changes) else apply()

    def _use_calibration(self) -> None:
        vm, result = self._vm, self._vm.setup.calibrated
        assert result
        vm.log.add("info", f"Saved {result.path}")
        for text in result.unchecked:
            vm.log.add("warning", text)
        path, folder = result.path.absolute(), vm.document.config.folder.absolute()
        name = str(path.relative_to(folder) if path.is_relative_to(folder) else path)

        def apply() -> None:
            vm.setup.step = None
            vm.document.change({"vna.calibration": name})
            workspace.use_settings(vm, vm.document)
            if not vm.document.config.simulated:
                self._files.save()

        self._files.before_dropping_twin(apply)
