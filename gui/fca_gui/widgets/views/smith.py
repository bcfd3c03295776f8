"""The driven port's reflection on a Smith chart, with markers and zoom."""

import numpy as np
from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QColor, QMouseEvent, QPainter, QPainterPath, QWheelEvent

from fca_gui.formats import fixed
from fca_gui.state.sweeps import describe_reflection, loaded_feed
from fca_gui.view_model import ViewModel
from fca_gui.widgets import theme
from fca_gui.widgets.controls import tooltip
from fca_gui.widgets.views.canvas import LEFT, NO_BRUSH, Canvas, polygon, write
from fca_gui.widgets.views.plane import Plane
from fca_gui.widgets.views.traces import HOW
from fca_hw.arrays import Complex, Real
from fca_hw.twin.circuit import REFERENCE_OHM, reflection

_GRID = (10, 25, 50, 100, 250)  # ohm, of the resistances and reactances that get a line
_FINE_GRID = (5, 15, 20, 30, 35, 40, 45, 55, 60, 70, 80, 150)  # added when zoomed in
_GRIP = 12  # pixels


def _xy(values: Complex | complex) -> Real:
    return np.stack([np.asarray(values).real, np.asarray(values).imag], axis=-1)


class SmithChart(Canvas):
    """The markers are on the last trace: the loaded feed where there is one."""

    def __init__(self, vm: ViewModel) -> None:
        super().__init__(vm, "Smith chart")
        self.setMinimumSize(240, 160)
        self.setAttribute(Qt.WidgetAttribute.WA_OpaquePaintEvent)
        self.setToolTip(tooltip(HOW))
        self.traces: list[tuple[str, Complex]] = []
        self._points: list[int] = []  # of the markers
        self._zoom, self._pan = 1.0, np.zeros(2)
        self._held: int | Real | None = None  # a marker, or where the chart was taken hold of

    def refresh(self) -> None:
        vm, config = self.vm, self.vm.model.config
        self.traces, self._points = [], []
        if sweep := vm.sweep:
            port = min(vm.port, sweep.s.shape[-1] - 1)
            self.traces = [(f"S{port + 1}{',' * (port > 8)}{port + 1}", sweep.s[:, port, port])]
            if not port and (feed := loaded_feed(sweep, vm.model)) is not None:
                self.traces.append(("Loaded feed", feed))
            self._points = vm.markers.points(sweep.frequencies, config.frequency)
        self.update()

    def readings(self) -> list[str]:
        """A line for each marker."""
        if not (self.traces and (sweep := self.vm.sweep)):
            return []
        values = self.traces[-1][1]
        return [describe_reflection(sweep.frequencies[k], complex(values[k])) for k in self._points]

    def plane(self) -> Plane:
        line = self.fontMetrics().height()
        frame = QRectF(self.rect()).adjusted(0, 2, 0, -line * max(len(self._points), 1) - 4)
        radius = max(min(frame.width(), frame.height()) / 2 - 1.2 * line, 1)
        return Plane(frame, self._pan, radius * self._zoom)

    def point(self, value: complex) -> QPointF:
        return self.plane().point(_xy(value))

    def draw(self, painter: QPainter) -> None:
        colours, plane, line = theme.active(), self.plane(), self.fontMetrics().height()
        key = plane.frame.height(), plane.scale, plane.centre.tolist()
        self.backdrop(painter, key, lambda own: self._draw_grid(own, plane))
        for number, text in enumerate(self.readings()):
            y = plane.frame.bottom() + line * (number + 0.6)
            write(painter, 0, y, self.vm.markers.name(number), colours.muted, LEFT)
            if painter.fontMetrics().horizontalAdvance(text) > self.width() - 1.7 * line:
                text = text.partition("VSWR")[0]  # rather than half a number
            write(painter, 1.7 * line, y, text, colours.text, LEFT)
        if not self.traces:
            text = "Live, Measure, Run or Scan fills this chart"
            return write(painter, 0, plane.frame.bottom() + 0.6 * line, text, colours.muted, LEFT)
        painter.setClipRect(plane.frame)
        inks = colours.text, colours.error  # as in the sweep's plot
        for n, ((name, values), ink) in enumerate(zip(self.traces, inks, strict=False)):
            painter.setPen(theme.pen(ink, 2))
            painter.drawPolyline(polygon(plane.pixels(_xy(values))))
            y = line * (len(self.traces) - n - 0.4)  # the longer name where the corner is widest
            painter.drawLine(QPointF(0, y), QPointF(12, y))
            write(painter, 16, y, name, colours.text, LEFT)
        for number, k in enumerate(self._points):
            at = self.point(self.traces[-1][1][k])
            painter.setPen(theme.pen(colours.card, 1.2))
            painter.setBrush(QColor(colours.measured if number else colours.accent))
            painter.drawEllipse(at, 4.5, 4.5)
            at += QPointF(14, -10) if number else QPointF(-11, -10)
            write(painter, at.x(), at.y(), self.vm.markers.name(number), colours.text)

    def _draw_grid(self, painter: QPainter, plane: Plane) -> None:
        colours, radius, centre = theme.active(), plane.scale, plane.point((0, 0))
        values = _GRID + _FINE_GRID * (self._zoom > 2.5)
        rim = QPainterPath()
        rim.addEllipse(centre, radius, radius)
        painter.setClipRect(plane.frame)
        painter.save()
        painter.setClipPath(rim, Qt.ClipOperation.IntersectClip)
        painter.setBrush(NO_BRUSH)
        for ohms in values:
            painter.setPen(theme.pen(colours.border if ohms == REFERENCE_OHM else colours.grid))
            k = ohms / REFERENCE_OHM
            for x, y, size in (
                (k / (1 + k), 0, 1 / (1 + k)),
                (1, 1 / k, 1 / k),
                (1, -1 / k, 1 / k),
            ):
                painter.drawEllipse(plane.point((x, y)), size * radius, size * radius)
        painter.restore()
        painter.setPen(theme.pen(colours.border, 1.5))
        painter.drawPath(rim)
        painter.drawLine(plane.point((-1, 0)), plane.point((1, 0)))
        line = painter.fontMetrics().height()
        for ohms in values:
            at = self.point(reflection(ohms))
            write(painter, at.x() + 2, at.y() - 0.5 * line, str(ohms), colours.muted, LEFT)
            for reactance in (ohms, -ohms):
                edge = reflection(1j * reactance)
                at = self.point(edge * (1 + line * (0.6 + 0.8 * abs(edge.real)) / radius))
                write(painter, at.x(), at.y(), f"{fixed(reactance, 0)}j", colours.muted)

    def _nearest(self, pixel: QPointF, among: list[int] | slice) -> tuple[int, float]:
        """Which of those points of the marked trace is nearest, and how many pixels away."""
        spots = self.plane().pixels(_xy(self.traces[-1][1][among]))
        gaps = np.linalg.norm(spots - (pixel.x(), pixel.y()), axis=1)
        return int(gaps.argmin()), float(gaps.min())

    def mousePressEvent(self, event: QMouseEvent) -> None:
        self._held, markers = self.plane().metres(event.position()), self.vm.markers
        if not (self.traces and (sweep := self.vm.sweep)):
            return
        own = self._points[1 : 1 + len(markers.frequencies)]
        marker, gap = self._nearest(event.position(), own) if own else (0, np.inf)
        point, off_trace = self._nearest(event.position(), slice(None))
        if event.button() == Qt.MouseButton.RightButton:
            if gap <= _GRIP:
                markers.remove(marker + 1)
        elif gap <= _GRIP:
            self._held = marker + 1
        elif off_trace <= _GRIP and point < len(sweep.frequencies):
            self._held = markers.add(float(sweep.frequencies[point]))
        self.vm.touch()

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        if isinstance(self._held, int):
            if self.traces and (sweep := self.vm.sweep):
                point, _ = self._nearest(event.position(), slice(len(sweep.frequencies)))
                self.vm.markers.move(self._held, float(sweep.frequencies[point]))
                self.vm.touch()
        elif self._held is not None and self._zoom > 1:
            self._shift(self._held, event.position())

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        self._held = None

    def mouseDoubleClickEvent(self, event: QMouseEvent) -> None:
        self._zoom, self._pan = 1.0, np.zeros(2)
        self.update()

    def wheelEvent(self, event: QWheelEvent) -> None:
        under = self.plane().metres(event.position())
        self._zoom = min(max(self._zoom * 1.0015 ** event.angleDelta().y(), 1), 40)
        self._shift(under, event.position())

    def _shift(self, value: Real, pixel: QPointF) -> None:
        """Bring that point of the chart under the mouse."""
        pan = self._pan + value - self.plane().metres(pixel)
        self._pan = np.clip(pan, -1, 1) * (self._zoom > 1)
        self.update()
