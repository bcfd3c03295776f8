"""Gain, SNR, rate and return loss, each with its source."""

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QGridLayout

from fca_gui.formats import fixed, impedance
from fca_gui.state.readouts import predicted_gain
from fca_gui.view_model import ViewModel
from fca_gui.widgets import theme
from fca_gui.widgets.controls import Card, column, heading, label, note, row, tooltip

_ROWS = {"Realised gain": "dB", "Gain": "dB", "SNR": "dB", "Rate": "bit/s/Hz", "Return loss": "dB"}


class ReadoutPanel(Card):
    def __init__(self, vm: ViewModel) -> None:
        super().__init__()
        self._vm = vm
        self.subject, self.remark = heading(""), note()
        self.remark.setAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
        self.values = {name: label() for name in _ROWS}
        self.sources = {name: note() for name in _ROWS}
        grid = QGridLayout()
        grid.setHorizontalSpacing(6)
        grid.setVerticalSpacing(0)
        grid.setColumnStretch(1, 1)
        low = Qt.AlignmentFlag.AlignBottom
        for n, (name, unit) in enumerate(_ROWS.items()):
            value, title, suffix = self.values[name], label(name), label(unit, "muted")
            value.setFont(theme.font(1.9 if name == "Realised gain" else 1.2, bold=True))
            value.setAlignment(Qt.AlignmentFlag.AlignRight | low)
            value.setAccessibleName(name)
            for small in (title, suffix):  # one baseline for all three
                small.setAlignment(low)
                lift = value.fontMetrics().descent() - small.fontMetrics().descent()
                small.setContentsMargins(0, 0, 0, lift)
            for place, widget in enumerate((title, value, suffix)):
                grid.addWidget(widget, 3 * n, place)
            grid.addWidget(self.sources[name], 3 * n + 1, 0, 1, 3)
            grid.setRowStretch(3 * n + 2, 1)
        layout = column(row(self.subject, (self.remark, 1)), spacing=4)
        layout.addLayout(grid, 1)
        self.fill(layout)

    def refresh(self) -> None:
        vm, figures = self._vm, self._vm.readout.figures
        subject, remark = self._subject()
        self.subject.setText(subject)
        self.remark.say(remark)
        if figures is None:
            for name in _ROWS:
                self.values[name].setText("–")
                self.sources[name].say("")
            return
        shown = {
            "Realised gain": (fixed(figures.realised_gain_db, 2), figures.source),
            "Gain": (fixed(figures.gain_db, 2), figures.source),
            "SNR": (fixed(figures.snr_db, 1), f"link budget; gain {figures.source}"),
            "Rate": (fixed(figures.rate, 2), f"Shannon; gain {figures.source}"),
            "Return loss": (fixed(figures.return_loss_db, 1), figures.feed_source),
        }
        for name, (value, source) in shown.items():
            self.values[name].setText(value)
            self.sources[name].say(source)
        feed = f"Against 50 Ω. The feed impedance is {impedance(figures.feed_impedance)} Ω."
        self.values["Return loss"].setToolTip(tooltip(feed))
        over = "a lone half-wave dipole" + " at the same distance" * vm.model.channel_estimated
        self.values["Realised gain"].setToolTip(tooltip(f"Over {over}, from a 50 Ω source."))
        self.values["Gain"].setToolTip(tooltip(f"Over {over}; mismatch is not counted."))

    def _subject(self) -> tuple[str, str]:
        vm, readout = self._vm, self._vm.readout
        present, measurement = vm.scene.present, vm.scene.measurement
        if readout.predicted_db is None:
            return "Readouts", "no placement" if vm.placement is None else "the wires touch"
        if readout.measured and measurement:
            twin = f"twin: {fixed(readout.predicted_db, 2)} dB"
            return f"Measurement {measurement.index + 1}", "; ".join((*measurement.flags, twin))
        if not vm.previewing:
            return "Present placement", "not measured"
        if vm.preview.refusal:
            return "Preview", "refused target"
        now = None if present is None else predicted_gain(vm.model, present)
        if now is None:
            return "Preview", ""
        change = readout.predicted_db - now
        return "Preview", f"{'+' * (change >= 0)}{fixed(change, 2)} dB on the present placement"
