"""The two large cards: the layout and the beampattern."""

from fca_gui import theme
from fca_gui.desk import Desk
from fca_gui.formats import counted, duration
from fca_gui.views.layout import LayoutView
from fca_gui.views.polar import PolarView
from fca_gui.widgets import (
    Card,
    Switch,
    button,
    column,
    heading,
    label,
    note,
    row,
    set_look,
    tooltip,
    yielding,
)

_UNITS = ("mm", "lambda")


class LayoutPanel(Card):
    def __init__(self, desk: Desk) -> None:
        super().__init__()
        self._desk = desk
        self.view = LayoutView(desk)
        tip = "The predicted gain wherever the selected coupler may go"
        self.heat = button("Gain map", self._show_heat, tip, "small")
        self.heat.setCheckable(True)
        self.units = Switch(("mm", " λ "), self._choose_unit)
        self.verdict = yielding(label(wrap=True))
        self.verdict.setFont(theme.font(0.9))
        self.verdict.setFixedHeight(3 * self.verdict.fontMetrics().lineSpacing())
        self.optimise = button("Optimise", desk.optimise, "Search for the twin's best placement")
        self.reset = button("Reset", desk.reset_target, "Drop the target")
        self.go = button("Move", desk.move, "Drive the stages to the target", "primary")
        top = row(heading("Layout"), (note("● present, ○ target"), 1), self.heat, self.units)
        top.setSpacing(12)
        bottom = row((self.verdict, 1), self.optimise, self.reset, self.go, spacing=5)
        self.fill(column(top, (self.view, 1), bottom, spacing=3))

    def refresh(self) -> None:
        desk = self._desk
        self.view.refresh()
        self.heat.setChecked(desk.show_heat)
        self.units.buttons[_UNITS.index(desk.unit_name)].setChecked(True)
        refusal = desk.preview.refusal if desk.previewing else ""
        self.verdict.setText(refusal or self._prospect())
        self.verdict.setToolTip(tooltip(refusal))
        set_look(self.verdict, "problem" if refusal else "muted")
        self.optimise.setEnabled(desk.editable)
        self.reset.setEnabled(desk.previewing or desk.preview.searching)
        self.go.setEnabled(desk.can_move)

    def _prospect(self) -> str:
        desk, session = self._desk, self._desk.session
        if not desk.editable:
            return "Click a coupler for its gain map." if desk.replay else ""
        if desk.preview.searching:
            return "Searching for the best placement…"
        if not desk.previewing:
            placed = desk.placement is not None
            return "Drag a coupler. Nothing moves until you press Move." if placed else ""
        if not (session.ready and (bench := session.bench)):
            return "Preview only: the bench is not ready."
        if (plan := desk.preview.plan) is None:
            return "Planning a safe path…"
        if not desk.can_move:
            return "The couplers are there already."
        seconds = duration(plan.duration(bench.frame.speed, bench.frame.acceleration))
        homing = "Homing first, then a" if desk.scene.present is None else "A"
        return f"{homing} safe path of {counted(plan.legs, 'leg')}, {seconds}."

    def _show_heat(self) -> None:
        self._desk.show_heat = self.heat.isChecked()
        self._desk.touch()

    def _choose_unit(self, index: int) -> None:
        self._desk.unit_name = _UNITS[index]
        self._desk.touch()


class PatternPanel(Card):
    def __init__(self, desk: Desk) -> None:
        super().__init__()
        self._desk = desk
        self.view = PolarView(desk)
        self.pin = button("Unpin", desk.pin, "Keep this pattern to compare others with", "small")
        self.pin.setMinimumWidth(self.pin.sizeHint().width())
        explanation = note("gain over a lone half-wave dipole")
        top = row(heading("Beampattern"), (explanation, 1), self.pin, spacing=12)
        self.fill(column(top, (self.view, 1), spacing=3))

    def refresh(self) -> None:
        desk = self._desk
        self.view.update()
        self.pin.setText("Unpin" if desk.pinned else "Pin")
        self.pin.setEnabled(bool(desk.pinned) or desk.outlook.predicted_pattern is not None)
