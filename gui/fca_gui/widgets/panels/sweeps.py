"""The pages of the latest sweep: traces against frequency, and the Smith chart."""

from PySide6.QtWidgets import QWidget

from fca_gui.view_model import ViewModel
from fca_gui.widgets.controls import DropDown, SegmentedButtons, button, column, note, row, tooltip
from fca_gui.widgets.views.smith import SmithChart
from fca_gui.widgets.views.traces import SweepPlot


class _SweepPage(QWidget):
    """Both pages choose the one driven port, and switch the one live view."""

    def __init__(self, vm: ViewModel, view: SweepPlot | SmithChart, *controls: QWidget) -> None:
        super().__init__()
        self._vm, self._view = vm, view
        self.port = DropDown("Driven port")
        self.port.activated.connect(self._choose_port)
        tip = "Sweep again and again while the bench rests, as for tuning. Nothing is recorded"
        self.live = button("Live", lambda: vm.session.show_live(not vm.session.live), tip, "small")
        self.live.setCheckable(True)
        self.subject = note()
        self._names: list[str] = []
        top = row(self.live, self.port, *controls, (self.subject, 1))
        self.setLayout(column(top, (view, 1), spacing=1))

    def refresh(self) -> None:
        vm, config = self._vm, self._vm.model.config
        couplers = config.wiring.antenna_ports(config.couplers.count) - 1
        names = ["active antenna", *(f"coupler {n + 1}" for n in range(couplers))]
        names += ["receiver"] * config.wiring.receiver
        if names != self._names:
            self._names, vm.port = names, min(vm.port, len(names) - 1)
            self.port.clear()
            self.port.addItems([f"Port {n + 1}" for n in range(len(names))])
            ports = "; ".join(f"{n}: {name}" for n, name in enumerate(names, 1))
            self.port.setToolTip(tooltip(f"The driven port. {ports}"))
        self.port.setCurrentIndex(vm.port)
        self.live.setChecked(vm.session.live)
        self.live.setEnabled(vm.can_show_live)
        measurement, subject = vm.scene.measurement, ""
        if vm.sweep and vm.sweep is vm.session.live_sweep:
            subject = "live, not recorded" if vm.session.ready else "live view halted"
        elif measurement:
            subject = f"measurement {measurement.index + 1}"
        self.subject.say(subject)
        self._view.refresh()

    def _choose_port(self, port: int) -> None:
        self._vm.port = port
        self._vm.touch()


class SweepPage(_SweepPage):
    def __init__(self, vm: ViewModel) -> None:
        self.plot = SweepPlot(vm)
        self.parts = SegmentedButtons(("|S|", "∠S"), self._choose_part)
        super().__init__(vm, self.plot, self.parts)

    def _choose_part(self, part: int) -> None:
        self.plot.phase = bool(part)
        self._vm.touch()


class SmithPage(_SweepPage):
    def __init__(self, vm: ViewModel) -> None:
        self.chart = SmithChart(vm)
        super().__init__(vm, self.chart)
