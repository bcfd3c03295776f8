"""The steps that judge the bench: the doctor's findings, and the guided calibration."""

from collections.abc import Mapping

from PySide6.QtCore import Qt
from PySide6.QtGui import QColor
from PySide6.QtWidgets import QGridLayout, QListWidget

from fca_gui.formats import counted, sentence
from fca_gui.widgets import theme
from fca_gui.widgets.controls import (
    STRETCH,
    button,
    column,
    heading,
    label,
    paragraph,
    row,
    set_look,
)
from fca_gui.widgets.dialogs.base import Action, Choices
from fca_gui.widgets.setup.page import StepPage
from fca_hw.calibration.steps import Step
from fca_hw.control.doctor import Findings

_LOOKS = {"ok": "good", "warning": "caution", "error": "problem"}


class DoctorPage(StepPage):
    about = "Each instrument is checked against the settings. Nothing moves."

    def build(self) -> None:
        self._shown: Mapping[str, Findings] | None = self.setup.findings
        self.again = button("Check again", self.setup.examine)
        findings = [each for own in (self._shown or {}).values() for each in own]
        errors, warnings = (sum(f.level == kind for f in findings) for kind in ("error", "warning"))
        counts = f"{counted(errors, 'error')}, {counted(warnings, 'warning')}"
        self.verdict = heading(counts if findings else "")
        set_look(self.verdict, "problem" if errors else "")
        grid = QGridLayout()
        grid.setColumnStretch(1, 1)
        grid.setVerticalSpacing(3)
        for subject, own in (self._shown or {}).items():
            grid.addWidget(heading(sentence(subject)), grid.rowCount(), 0, 1, 2)
            for finding in own:
                down, level = grid.rowCount(), label(finding.level, _LOOKS[finding.level])
                grid.addWidget(level, down, 0, Qt.AlignmentFlag.AlignTop)
                grid.addWidget(paragraph(f"{finding.text} {finding.remedy}"), down, 1)
        self.fill(column(row(self.again, 6, self.verdict, STRETCH), grid, STRETCH))

    def refresh(self) -> None:
        if self.setup.findings is not self._shown:
            self.build()
        self.again.setEnabled(not self.vm.session.job)


class CalibrationPage(StepPage):
    about = (
        "Make each connection and press Measure. Choose an earlier step to repeat it. Every step "
        "is kept, so you can leave and carry on later. The file's [kit] describes the standards."
    )

    def build(self) -> None:
        self._listed: object = None
        self.steps = QListWidget()
        self.steps.setAccessibleName("Steps of the calibration")
        self.steps.setProperty("look", "pages")
        self.steps.setFixedWidth(11 * self.fontMetrics().height())
        self.steps.currentRowChanged.connect(lambda _: self.vm.touch())
        self.instruction = paragraph()
        self.instruction.setFont(theme.font(1.25, bold=True))
        self.link = button("Connect", self.setup.begin_calibration, look="primary")
        self.measure = button("Measure", self._measure, look="primary")
        self.restart = button("Begin again", self._restart)
        self.problems, self.passed = paragraph(look="problem"), paragraph(look="good")
        self.notes = paragraph(look="muted")
        buttons = row(self.link, self.measure, self.restart, STRETCH)
        texts = self.problems, self.passed, self.notes
        self.fill(row(self.steps, 8, column(self.instruction, buttons, *texts, STRETCH, spacing=8)))

    @property
    def chosen(self) -> Step | None:
        steps = self.setup.calibrator.steps if self.setup.calibrator else []
        return steps[n] if 0 <= (n := self.steps.currentRow()) < len(steps) else None

    @property
    def obstacle(self) -> str | None:
        calibrator = self.setup.calibrator
        if calibrator is None or calibrator.next_step:
            return "If the analyser keeps its own calibration, leave the set-up here."
        return "" if calibrator.report.problems else None

    def refresh(self) -> None:
        calibrator, busy = self.setup.calibrator, bool(self.vm.session.job)
        self.link.setVisible(calibrator is None)
        self.link.setEnabled(not busy)
        if calibrator and not busy and (calibrator, calibrator.report) != self._listed:
            self._listed = calibrator, calibrator.report
            self._list_steps()
        step, report = self.chosen, calibrator.report if calibrator else None
        self.measure.setEnabled(step is not None and not busy)
        self.restart.setEnabled(not busy)
        done = "Every step is measured. Finish writes the calibration." * bool(calibrator)
        self.instruction.setText(step.instruction if step else done)
        notes = list(calibrator.notes) if calibrator else []
        if calibrator and not calibrator.next_step:  # until then, later steps may still check it
            notes += calibrator.report.unchecked
        rehearsal = ["On the simulated bench the connections make themselves."]
        for field, lines in (
            (self.problems, [each.text for each in report.problems] if report else []),
            (self.passed, report.passed if report else []),
            (self.notes, notes + rehearsal * bool(self.vm.session.simulator)),
        ):
            field.setText("\n".join(lines))
            field.setVisible(bool(lines))

    def conclude(self, then: Action) -> None:
        self.setup.finish_calibration(then)

    def _list_steps(self) -> None:
        """And choose the one to do next: a doubted one, else the first that is not measured."""
        calibrator = self.setup.calibrator
        assert calibrator
        doubted = [name for each in calibrator.report.problems for name in each.steps]
        done, names = calibrator.done, [step.name for step in calibrator.steps]
        self.steps.clear()
        for n, step in enumerate(calibrator.steps):
            mark = "!" if step.name in doubted else "✓" if step in done else ""
            self.steps.addItem(f"{sentence(step.name.replace('-', ' '))}  {mark}")
            if step.name in doubted:
                self.steps.item(n).setForeground(QColor(theme.active().error))
        following = calibrator.next_step
        due = next((n for n in doubted if n in names), following.name if following else None)
        self.steps.setCurrentRow(names.index(due) if due else -1)

    def _measure(self) -> None:
        if step := self.chosen:
            self._listed = None
            self.setup.measure(step)

    def _restart(self) -> None:
        answers = {
            "Keep them": lambda: None,
            "Begin again": lambda: self.setup.begin_calibration(True),
        }
        Choices(self, "Calibration", "Drop the steps that have been measured so far?", answers)
