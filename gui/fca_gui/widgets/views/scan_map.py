"""A scan's map beside the twin's, and their difference."""

import numpy as np
from PySide6.QtCore import QPointF, QRectF
from PySide6.QtGui import QMouseEvent, QPainter

from fca_gui.formats import fixed, ticks
from fca_gui.view_model import ViewModel
from fca_gui.widgets import theme
from fca_gui.widgets.views.canvas import LEFT, NO_BRUSH, RIGHT, Canvas, write, write_upright
from fca_gui.widgets.views.plane import BLUE_TO_RED, VIRIDIS, Plane, coloured
from fca_hw.arrays import Real
from fca_hw.runs.scan_map import ScanMap


class ScanMapView(Canvas):
    def __init__(self, vm: ViewModel) -> None:
        super().__init__(vm, "Scan map")
        self.setMinimumHeight(80)
        self.setMouseTracking(True)
        self._pointed: Real | None = None  # m

    def planes(self, scan: ScanMap) -> list[Plane]:
        line, sides = self.fontMetrics().height(), np.ptp(scan.bounds, axis=1)
        left, bar = 2.8 * line, 3.2 * line
        pitch = (self.width() - left) / 3
        scale = max(min((pitch - bar) / sides[0], (self.height() - 3.1 * line) / sides[1]), 1e-9)
        width, height = (sides * scale).tolist()
        top = 1.2 * line + (self.height() - 3.1 * line - height) / 2
        frames = (QRectF(left + n * pitch, top, width, height) for n in range(3))
        return [Plane(frame, scan.bounds.mean(axis=1), scale) for frame in frames]

    def draw(self, painter: QPainter) -> None:
        colours, scan = theme.active(), self.vm.scan_maps.map
        if scan is None:
            text = self.vm.scan_maps.problem or "A grid or line scan of one coupler fills this map"
            return write(painter, self.width() / 2, self.height() / 2, text, colours.muted)
        self.backdrop(painter, (scan, self.vm.unit), lambda own: self._draw_maps(own, scan))
        line, cell = self.fontMetrics().height(), None
        if self._pointed is not None:
            shares = (self._pointed - scan.bounds[:, 0]) / np.ptp(scan.bounds, axis=1)
            cell = tuple((shares.clip(0, 0.9999)[::-1] * scan.measured.shape).astype(int))
        for plane, title, image in zip(self.planes(scan), scan.titles, scan.images, strict=True):
            value = np.nan if cell is None else float(image[cell])
            text = f"{title} (dB)" if np.isnan(value) else f"{title}: {fixed(value, 2)} dB"
            if painter.fontMetrics().horizontalAdvance(text) > plane.frame.width() + line:
                text = title if np.isnan(value) else f"{fixed(value, 2)} dB"
            write(
                painter,
                plane.frame.left(),
                plane.frame.top() - 0.6 * line,
                text,
                colours.text,
                LEFT,
            )

    def _draw_maps(self, painter: QPainter, scan: ScanMap) -> None:
        colours, unit, line = theme.active(), self.vm.unit, self.fontMetrics().height()
        planes, tables = self.planes(scan), (VIRIDIS, VIRIDIS, BLUE_TO_RED)
        (left, right), (bottom, top) = (scan.bounds / unit.size).tolist()
        painter.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform, False)
        for plane, image, (low, high), table in zip(
            planes, scan.images, scan.ranges, tables, strict=True
        ):
            frame = plane.frame
            painter.drawImage(frame, coloured((image[::-1] - low) / (high - low), table))
            painter.setPen(theme.pen(colours.border))
            painter.setBrush(NO_BRUSH)
            painter.drawRect(frame)
            bar = QRectF(0, 0, 6, max(frame.height(), min(3 * line, self.height() - 3.1 * line)))
            bar.moveCenter(QPointF(frame.right() + 7, frame.center().y()))
            painter.drawImage(bar, coloured(np.linspace(1, 0, 64)[:, None], table))
            for value, text in ticks(low, high, min(bar.height() / (1.5 * line), 7)):
                y = bar.bottom() - bar.height() * (value - low) / (high - low)
                write(painter, bar.right() + 2, y, text, colours.muted, LEFT)
            for value, text in ticks(left, right, frame.width() / (2 * line)):
                x = plane.point((value * unit.size, 0)).x()
                write(painter, x, frame.bottom() + 0.55 * line, text, colours.muted)
            below = frame.bottom() + 1.4 * line
            write(painter, frame.center().x(), below, f"x ({unit.name})", colours.muted)
        frame = planes[0].frame
        for value, text in ticks(bottom, top, frame.height() / (2 * line)):
            y = planes[0].point((0, value * unit.size)).y()
            write(painter, frame.left() - 3, y, text, colours.muted, RIGHT)
        write_upright(painter, 0.45 * line, frame.center().y(), f"y ({unit.name})", colours.muted)

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        self._point_at(event.position())

    def leaveEvent(self, event: object) -> None:
        self._point_at(QPointF(-1, -1))

    def _point_at(self, pixel: QPointF) -> None:
        planes = self.planes(scan) if (scan := self.vm.scan_maps.map) else []
        under = (plane.metres(pixel) for plane in planes if plane.frame.contains(pixel))
        self._pointed = next(under, None)
        self.update()
