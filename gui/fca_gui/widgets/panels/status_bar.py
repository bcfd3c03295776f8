"""What must always be in view: frequency, wiring, calibration, twin and realised gain."""

from PySide6.QtWidgets import QStatusBar

from fca_gui.formats import fixed, frequency_unit
from fca_gui.notices import calibration_status
from fca_gui.view_model import ViewModel
from fca_gui.widgets import theme
from fca_gui.widgets.controls import holding, label, note, row, set_look, tooltip

_FIELDS = ("Frequency", "Wiring", "Calibration", "Twin", "Realised gain")


class StatusBar(QStatusBar):
    def __init__(self, vm: ViewModel) -> None:
        super().__init__()
        self._vm = vm
        self.setSizeGripEnabled(False)
        self.fields = {name: label() for name in _FIELDS}
        self.source = note()
        line = row(4, spacing=5)
        for name, value in self.fields.items():
            value.setAccessibleName(name)
            value.setFont(theme.font(bold=True))
            if name != _FIELDS[0]:
                line.addSpacing(14)
            if name in _FIELDS[2:]:
                line.addWidget(label(name, "muted"))
            line.addWidget(value)
        line.addWidget(self.source, 1)
        self.addPermanentWidget(holding(line), 1)

    def refresh(self) -> None:
        vm, figures = self._vm, self._vm.readout.figures
        config, fit = vm.setup.draft.shown if vm.setup.step else vm.model.config, vm.model.fit
        unit, size = frequency_unit(config.frequency)
        wiring = f"{config.wiring.ports(config.couplers.count)}-port"
        wiring = wiring if config.wiring.multiport else "Feed only"
        doubted = bool(fit and fit.verdict != "good")
        calibration = calibration_status(vm)
        self._show("Frequency", f"{config.frequency / size:.6g} {unit}")
        self._show("Wiring", wiring + " with receiver" * config.wiring.receiver)
        self._show("Calibration", calibration.word, calibration.text, calibration.alarming)
        twin = "in doubt" if doubted else "fitted" if fit else "ideal"
        self._show("Twin", twin, fit.message if fit else "", doubted)
        self._show("Realised gain", f"{fixed(figures.realised_gain_db, 2)} dB" if figures else "–")
        self.source.say(figures.source if figures else "")

    def _show(self, name: str, text: str, tip: str = "", problem: bool = False) -> None:
        field = self.fields[name]
        field.setText(text)
        field.setToolTip(tooltip(tip))
        set_look(field, "problem" if problem else "")
