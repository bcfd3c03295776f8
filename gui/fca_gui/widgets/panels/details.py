"""The pages of numbers: impedances, the fitted twin, and a scan against it."""

import numpy as np
from PySide6.QtWidgets import QWidget

from fca_gui import workspace
from fca_gui.formats import fixed, impedance, sentence
from fca_gui.state.readouts import Impedances, impedances
from fca_gui.view_model import ViewModel
from fca_gui.widgets import theme
from fca_gui.widgets.controls import (
    SegmentedButtons,
    Table,
    button,
    column,
    label,
    note,
    row,
    set_look,
    tooltip,
    yielding,
)
from fca_gui.widgets.views.scan_map import ScanMapView
from fca_hw.twin.fit import Fit

# By the start of a fitted parameter's name: title, and the factor from SI. None: a length.
_PARAMETERS: dict[str, tuple[str, float | None]] = {
    "scale": ("Scale\n", 1),
    "reactance": ("Self X\nΩ", 1),
    "loss": ("Loss\nΩ", 1),
    "susceptance": ("Shunt\nmS", 1e3),
    "delay": ("Delay\nps", 1e12),
    "proximity": ("Proximity\nΩ", 1),
    "offset_x": ("Offset x\n", None),
    "offset_y": ("Offset y\n", None),
    "radius_error": ("Radius\n", None),
    "zero_angle": ("Zero\ndeg", 180 / np.pi),
    "direction_error": ("Skew\ndeg", 180 / np.pi),
}


class ImpedancePage(QWidget):
    def __init__(self, vm: ViewModel) -> None:
        super().__init__()
        self._vm = vm
        self._kind = 0
        self._shown: tuple[object, ...] = ()
        self.kinds = SegmentedButtons(("Measured", "Modelled", "Difference"), self._choose)
        self.remark = note()
        self.table = Table("Impedance matrix", "−00.0−00.0j")
        top = row(self.kinds, (self.remark, 1), spacing=10)
        self.setLayout(column(4, top, (self.table, 1), spacing=2))

    def refresh(self) -> None:
        vm, colours = self._vm, theme.active()
        measurement = vm.scene.measurement
        follows = vm.placement if measurement is None or vm.previewing else None
        place = None if follows is None else follows.tobytes()
        if (shown := (vm.model, measurement, place, self._kind, colours)) == self._shown:
            return
        self._shown = shown
        self.kinds.buttons[self._kind].setChecked(True)
        own_place = self._kind == 1 and follows is not None
        both = impedances(vm.model, follows, None if own_place else measurement)
        matrix = (both.measured, both.modelled, both.difference)[self._kind]
        self.remark.say(self._remark(both) if matrix is not None else "nothing to show yet")
        names = [] if matrix is None else [str(n) for n in range(len(matrix))]
        self.table.shape(names, names)
        if matrix is None:
            return
        shares = np.abs(matrix) / max(float(np.abs(matrix).max()), 1e-12)
        tint = colours.accent if self._kind == 1 else colours.measured
        for (down, across), value in np.ndenumerate(matrix):
            cell = self.table.cell(down, across)
            cell.setText(impedance(complex(value), 2 if self._kind == 2 else 1))
            cell.setBackground(theme.faded(tint, 0.28 * float(shares[down, across])))

    def _remark(self, both: Impedances) -> str:
        what = "Feed in Ω" if both.feed_only else "Z_TX in Ω"
        if self._kind == 2:
            return f"{what}; {fixed(both.rms, 2)} rms"
        if both.number is None:
            return f"{what}, {'preview' if self._vm.previewing else 'present placement'}"
        return f"{what}, measurement {both.number}"

    def _choose(self, kind: int) -> None:
        self._kind = kind
        self._vm.touch()


class FitPage(QWidget):
    def __init__(self, vm: ViewModel) -> None:
        super().__init__()
        self._vm = vm
        self._shown: tuple[object, ...] = ()
        self.verdict = yielding(label(wrap=True))
        self.verdict.setFont(theme.font(0.9))
        self.verdict.setFixedHeight(2 * self.verdict.fontMetrics().lineSpacing() + 4)
        self.table = Table("Fitted parameters", "−00.00")
        self.table.horizontalHeader().setFont(theme.font(0.85))
        self.setLayout(column(self.verdict, (self.table, 1), spacing=0))

    def refresh(self) -> None:
        fit, unit = self._vm.model.fit, self._vm.unit
        if (fit, unit) == self._shown:
            return
        self._shown = fit, unit
        text = (
            fit.message
            if fit
            else "The twin is the ideal one. Run fits it; File opens a saved one."
        )
        self.verdict.setText(sentence(text))
        self.verdict.setToolTip(tooltip(text))
        set_look(self.verdict, "problem" if fit and fit.verdict != "good" else "muted")
        self.table.shape([], [])
        if fit:
            self._fill(fit)

    def _fill(self, fit: Fit) -> None:
        unit, table = self._vm.unit, self.table
        fitted = {parameter.name.rpartition("_")[0] for parameter in fit.parameters}
        columns = {name: each for name, each in _PARAMETERS.items() if name in fitted}
        titles = [title + unit.name * (factor is None) for title, factor in columns.values()]
        table.shape([str(n) for n in range(fit.twin.couplers + 1)], titles)
        for parameter in fit.parameters:
            name, _, port = parameter.name.rpartition("_")
            if name not in _PARAMETERS:
                continue
            factor = _PARAMETERS[name][1]
            decimals = unit.decimals if factor is None else 3 if name == "scale" else 2
            factor = factor or 1 / unit.size
            cell = table.cell(int(port), list(columns).index(name))
            cell.setText(fixed(parameter.value * factor, decimals))
            spread = f"± {parameter.uncertainty * factor:.2g} (one standard deviation)"
            cell.setToolTip(f"{parameter.name}: {spread}")


class ScanPage(QWidget):
    def __init__(self, vm: ViewModel) -> None:
        super().__init__()
        self._vm = vm
        self.view, self.caption = ScanMapView(vm), note()
        tip = "Fit the twin to all that this scan has measured, and predict with it"
        self.fit = button("Fit the twin", lambda: workspace.fit_to_run(vm), tip, "small")
        self.setLayout(column((self.view, 1), row((self.caption, 1), self.fit), spacing=0))

    def refresh(self) -> None:
        vm, scan = self._vm, self._vm.scan_maps.map
        self.caption.say("Fitting…" if vm.files.busy("fit") else scan.caption if scan else "")
        self.fit.setEnabled(bool(vm.scan_file) and vm.can_fit)
        self.view.update()
