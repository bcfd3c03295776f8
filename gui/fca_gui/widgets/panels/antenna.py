"""The two large pages: the layout and the beampattern."""

from functools import partial

from PySide6.QtGui import QResizeEvent
from PySide6.QtWidgets import QBoxLayout, QWidget

from fca_gui.formats import counted, duration, fixed, objective_name
from fca_gui.state.parties import Table
from fca_gui.view_model import ViewModel
from fca_gui.widgets import theme
from fca_gui.widgets.controls import (
    STRETCH,
    SegmentedButtons,
    button,
    column,
    holding,
    label,
    note,
    row,
    set_look,
    tooltip,
    yielding,
)
from fca_gui.widgets.views.layout import LayoutView
from fca_gui.widgets.views.polar import PolarView

_UNITS = ("mm", "lambda")
_PARTIES: dict[Table, tuple[str, str]] = {
    "users": ("+ User", "Serve one more user, and maximise the least realised gain"),
    "interferers": ("+ Interferer", "Add an interferer, and maximise the SINR"),
}
_REMOVE = "Drag it round the rim; a right click removes it"


class LayoutPanel(QWidget):
    def __init__(self, vm: ViewModel) -> None:
        super().__init__()
        self._vm = vm
        self.view = LayoutView(vm)
        tip = "The predicted gain wherever the selected coupler may go"
        self.heat = button("Gain map", self._show_heat, tip, "small")
        self.heat.setCheckable(True)
        self.units = SegmentedButtons(("mm", " λ "), self._choose_unit)
        self.verdict = yielding(label(wrap=True))
        self.verdict.setFont(theme.font(0.9))
        self.optimise = button("Optimise", vm.optimise, "Search for the twin's best placement")
        self.reset = button("Reset", vm.reset_target, "Drop the target")
        self.go = button("Move", vm.move, "Drive the stages to the target", "primary")
        self.controls = holding(row(self.heat, self.units))
        buttons = row(STRETCH, self.optimise, self.reset, self.go, spacing=5)
        self._bottom = row((self.verdict, 1), buttons, spacing=3)
        self.setLayout(column((self.view, 1), self._bottom, spacing=3))

    def resizeEvent(self, event: QResizeEvent) -> None:
        """In a narrow panel a refusal needs the whole width."""
        line, way = self.verdict.fontMetrics().lineSpacing(), QBoxLayout.Direction
        narrow = self.width() < 32 * line
        self._bottom.setDirection(way.TopToBottom if narrow else way.LeftToRight)
        self.verdict.setFixedHeight((2 if narrow else 3) * line)

    def refresh(self) -> None:
        vm = self._vm
        self.view.refresh()
        self.heat.setChecked(vm.show_heat)
        self.units.buttons[_UNITS.index(vm.unit_name)].setChecked(True)
        refusal = vm.preview.refusal if vm.previewing else ""
        self.verdict.setText(refusal or self._prospect())
        self.verdict.setToolTip(tooltip(refusal))
        set_look(self.verdict, "problem" if refusal else "muted")
        self.optimise.setEnabled(vm.editable)
        self.reset.setEnabled(vm.previewing or vm.preview.searching)
        self.go.setEnabled(vm.can_move)

    def _prospect(self) -> str:
        vm, session = self._vm, self._vm.session
        if not vm.editable:
            return "Click a coupler for its gain map." if vm.replay else ""
        if vm.preview.searching:
            return "Searching for the best placement…"
        if not vm.previewing:
            placed = vm.placement is not None
            return "Drag a coupler. Nothing moves until you press Move." if placed else ""
        if not (session.ready and (bench := session.bench)):
            return "Preview only: the bench is not ready."
        if (plan := vm.preview.plan) is None:
            return "Planning a safe path…"
        if not vm.can_move:
            return "The couplers are there already."
        seconds = duration(plan.duration(bench.frame.speed, bench.frame.acceleration))
        homing = "Homing first, then a" if vm.scene.present is None else "A"
        return f"{homing} safe path of {counted(plan.legs, 'leg')}, {seconds}."

    def _show_heat(self) -> None:
        self._vm.show_heat = self.heat.isChecked()
        self._vm.touch()

    def _choose_unit(self, index: int) -> None:
        self._vm.unit_name = _UNITS[index]
        self._vm.touch()


class PatternPanel(QWidget):
    def __init__(self, vm: ViewModel) -> None:
        super().__init__()
        self._vm = vm
        self.view = PolarView(vm)
        self.pin = button("Unpin", vm.pin, "Keep this pattern to compare others with", "small")
        self.pin.setMinimumWidth(self.pin.sizeHint().width())
        self.add = {
            table: button(text, partial(vm.add_party, table), f"{tip}. {_REMOVE}", "small")
            for table, (text, tip) in _PARTIES.items()
        }
        self.objective = note()
        bottom = row((self.objective, 1), *self.add.values(), self.pin, spacing=4)
        self.setLayout(column((self.view, 1), bottom, spacing=3))

    def refresh(self) -> None:
        vm = self._vm
        self.view.update()
        name, value = objective_name(vm.model.config.search.objective), vm.readout.objective_db
        self.objective.say(
            f"Objective: {name}" if value is None else f"{fixed(value, 2)} dB {name}"
        )
        for each in self.add.values():
            each.setEnabled(vm.editable)
        self.pin.setText("Unpin" if vm.pinned else "Pin")
        self.pin.setEnabled(bool(vm.pinned) or vm.readout.predicted_pattern is not None)
