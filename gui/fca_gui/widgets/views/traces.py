"""S-parameters against frequency, with markers and zoom."""

from functools import partial
from typing import Any

import numpy as np
import pyqtgraph
from PySide6.QtCore import Qt

from fca_gui.formats import fixed, frequency_unit
from fca_gui.state.sweeps import MOST_MARKERS, loaded_feed
from fca_gui.view_model import ViewModel
from fca_gui.widgets import theme
from fca_gui.widgets.controls import tooltip
from fca_gui.widgets.views.canvas import DASHED, SMALL
from fca_gui.widgets.views.plots import Curve, Plot

_MOST_CURVES = 6
HOW = (
    "Click to add a marker, drag to move it, right-click to remove it. "
    "The wheel zooms, dragging then pans, and a double click shows all."
)


class SweepPlot(Plot):
    """The waves that leave each port while one is driven. S11 is the active antenna."""

    def __init__(self, vm: ViewModel) -> None:
        super().__init__(vm, "Sweep")
        self.phase = False
        self.canvas.setToolTip(tooltip(HOW))
        self.canvas.setMouseEnabled(True, False)
        self.canvas.getViewBox().setAutoVisible(y=True)
        self.canvas.scene().sigMouseClicked.connect(self._clicked)
        self._size = 1.0  # Hz in the axis's unit
        self._span: tuple[float, float] | None = None
        self._added = False  # by the first half of what may become a double click
        self.lines: list[Any] = []
        for number in range(1 + MOST_MARKERS):
            line = pyqtgraph.InfiniteLine(angle=90, movable=bool(number), label="")
            line.label.setFont(theme.font(SMALL))
            line.label.setPosition(0.1 + 0.19 * number)
            line.setZValue(10)
            line.sigDragged.connect(partial(self._dragged, number))
            line.sigClicked.connect(partial(self._marker_clicked, number))
            self.canvas.addItem(line, ignoreBounds=True)
            self.lines.append(line)

    def refresh(self) -> None:
        vm, config, sweep = self.vm, self.vm.model.config, self.vm.sweep
        if not self.is_new(
            sweep, config, vm.model.chosen_loads, vm.port, self.phase, *vm.markers.frequencies
        ):
            return
        unit, self._size = frequency_unit(config.frequency)
        titles = f"Frequency ({unit})", "∠S (deg)" if self.phase else "|S| (dB)"
        if sweep is None:
            self.plot([], *titles, "Live, Measure, Run or Scan fills this plot")
            self._mark([], None)
            return self._frame(config.frequency, config.frequency)
        colours, ports = theme.active(), sweep.s.shape[-1]
        driven = min(vm.port, ports - 1)
        strongest = np.argsort(-np.abs(sweep.s[len(sweep.s) // 2, :, driven]))
        traces = []
        for port in sorted([driven, *strongest[strongest != driven]][:_MOST_CURVES]):
            colour = theme.coupler_colour(port - 1) if port else colours.text
            if config.wiring.receiver and port == ports - 1:
                colour = colours.pinned
            name = f"S{port + 1}{',' * (ports > 9)}{driven + 1}"
            traces.append((name, sweep.s[:, port, driven], colour))
        marked = f"S{driven + 1}{',' * (ports > 9)}{driven + 1}"
        if not driven and (feed := loaded_feed(sweep, vm.model)) is not None:
            traces.append(("Loaded feed", feed, colours.error))
        curves = []
        for name, s, colour in traces:
            y = np.angle(s, deg=True) if self.phase else 20 * np.log10(np.abs(s) + 1e-10)
            curves.append(Curve(name, sweep.frequencies / self._size, y, colour))
        self.plot(curves, *titles)
        points = vm.markers.points(sweep.frequencies, config.frequency)
        self._mark(points, next(curve for curve in curves if curve.name == marked))
        self._frame(*sweep.frequencies[[0, -1]].tolist())

    def _frame(self, low: float, high: float) -> None:
        """A zoom lasts as long as the sweeps have the same span."""
        low, high = (low, high) if low < high else (0.99 * low, 1.01 * low)
        if (span := (low / self._size, high / self._size)) != self._span:
            self._span = span
            self.canvas.setLimits(xMin=span[0], xMax=span[1], minXRange=(span[1] - span[0]) / 1e4)
            self.canvas.setXRange(*span, padding=0)

    def _mark(self, points: list[int], curve: Curve | None) -> None:
        colours, (unit, _) = theme.active(), frequency_unit(self._size)
        carrier = self.vm.model.config.frequency / self._size
        for number, line in enumerate(self.lines):
            line.setVisible(number < len(points))
            if curve and number < len(points):
                x, y = (float(np.asarray(each)[points[number]]) for each in (curve.x, curve.y))
                value = f"{fixed(y, 1)}{'°' if self.phase else ' dB'}"
                line.setPen(
                    pyqtgraph.mkPen(colours.text if number else colours.muted, style=DASHED)
                )
                line.setHoverPen(pyqtgraph.mkPen(colours.accent, width=2))
                line.setValue(x)
                line.label.setColor(colours.text)
                line.label.fill = pyqtgraph.mkBrush(theme.faded(colours.card, 0.8))
                on_carrier = not number and np.isclose(x, carrier)
                where = "" if on_carrier else f" {x:.6g} {unit}"
                line.label.setFormat(f"{self.vm.markers.name(number)}{where}: {curve.name} {value}")

    def _clicked(self, event: Any) -> None:
        box, markers = self.canvas.getViewBox(), self.vm.markers
        if event.isAccepted() or event.button() != Qt.MouseButton.LeftButton or not self.vm.sweep:
            return
        if event.double():
            if self._added and markers.frequencies:
                markers.remove(len(markers.frequencies))
            self._added = False
            self.canvas.setXRange(*self._span or (0, 1), padding=0)
        elif box.sceneBoundingRect().contains(event.scenePos()):
            self._added = bool(markers.add(box.mapSceneToView(event.scenePos()).x() * self._size))
        self.vm.touch()

    def _dragged(self, number: int, line: Any) -> None:
        self.vm.markers.move(number, line.value() * self._size)
        self.vm.touch()

    def _marker_clicked(self, number: int, line: Any, event: Any) -> None:
        if number and event.button() == Qt.MouseButton.RightButton:
            self.vm.markers.remove(number)
            self.vm.touch()
