"""The couplers' plane on the screen, and the parts of it that stand still."""

from dataclasses import dataclass

import numpy as np
import pyqtgraph
from numpy.typing import ArrayLike, NDArray
from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QBrush, QColor, QImage, QPainter, QPainterPath, QPen

from fca_gui.formats import Unit, ticks
from fca_gui.state.scene import Model
from fca_gui.widgets import theme
from fca_gui.widgets.views.canvas import (
    DASHED,
    LEFT,
    NO_BRUSH,
    NO_PEN,
    RIGHT,
    polygon,
    write,
    write_upright,
)
from fca_gui.workers.preview import HeatMap
from fca_hw.arrays import Real
from fca_hw.geometry import Zone

_HEAT_RANGE = 12.0  # dB below the best that still get a colour of their own
_TRACK_WIDTH = 14  # pixels of colour along a ring or rail
VIRIDIS, BLUE_TO_RED = (
    pyqtgraph.colormap.get(name).getLookupTable(nPts=256, alpha=True)
    for name in ("viridis", "CET-D1")
)


@dataclass(frozen=True, eq=False)
class Plane:
    """Maps metres to pixels, with one scale for both axes."""

    frame: QRectF
    centre: Real  # m, shown in the middle of the frame
    scale: float  # pixels per metre

    def pixels(self, points: ArrayLike) -> Real:
        middle = self.frame.center()
        offsets = (np.asarray(points) - self.centre) * (self.scale, -self.scale)
        return np.asarray(np.clip(offsets, -1e6, 1e6) + np.array([middle.x(), middle.y()]))

    def point(self, point: ArrayLike) -> QPointF:
        return QPointF(*self.pixels(point).tolist())

    def metres(self, pixel: QPointF) -> Real:
        offset = pixel - self.frame.center()
        return np.asarray(self.centre + np.array([offset.x(), -offset.y()]) / self.scale)


class Colouring:
    """A heat map as an image, and the range of dB that its colours span."""

    def __init__(self, heat: HeatMap) -> None:
        self.heat = heat
        self.high = float(np.nanmax(heat.values))
        self.low = min(max(float(np.nanmin(heat.values)), self.high - _HEAT_RANGE), self.high - 0.1)
        self.image = coloured((heat.values[::-1] - self.low) / (self.high - self.low))


def coloured(shares: Real, table: NDArray[np.uint8] = VIRIDIS) -> QImage:
    """An image of values (rows, columns) from 0 to 1; clear where they are NaN."""
    colours = np.ascontiguousarray(table[(np.nan_to_num(shares).clip(0, 1) * 255).astype(int)])
    colours[np.isnan(shares)] = 0
    height, width = shares.shape
    return QImage(colours.data, width, height, 4 * width, QImage.Format.Format_RGBA8888).copy()


def extent(model: Model) -> Real:
    """The lowest and the highest corner (2, 2) in metres of all mounts, with a margin."""
    couplers = model.config.couplers
    points = np.vstack([(0, 0), *(each.points for each in model.mechanism.tracks())])
    if "xy" in couplers.kinds:
        points = np.vstack([points, np.outer([-0.5, 0.5], [couplers.region] * 2)])
    margin = min(couplers.min_spacing, np.ptp(points, axis=0).max() / 4) / 2
    return np.stack([points.min(axis=0) - margin, points.max(axis=0) + margin])


def draw_axes(painter: QPainter, plane: Plane, unit: Unit) -> None:
    colours, frame, line = theme.active(), plane.frame, painter.fontMetrics().height()
    low, high = (plane.metres(p) / unit.size for p in (frame.bottomLeft(), frame.topRight()))
    most = max(frame.width(), frame.height()) / (3.2 * line)
    longest = max(high - low)
    painter.setRenderHint(QPainter.RenderHint.Antialiasing, False)
    for axis in (0, 1):  # the same step on both
        for value, text in ticks(low[axis], low[axis] + longest, most):
            if value > high[axis]:
                break
            x, y = plane.pixels(np.full(2, value * unit.size)).tolist()
            painter.setPen(theme.pen(colours.grid))
            if axis == 0:
                painter.drawLine(QPointF(x, frame.top()), QPointF(x, frame.bottom()))
                write(painter, x, frame.bottom() + 0.7 * line, text, colours.muted)
            else:
                painter.drawLine(QPointF(frame.left(), y), QPointF(frame.right(), y))
                write(painter, frame.left() - 4, y, text, colours.muted, RIGHT)
    painter.setPen(theme.pen(colours.border))
    painter.setBrush(NO_BRUSH)
    painter.drawRect(frame)
    painter.setRenderHint(QPainter.RenderHint.Antialiasing)
    middle = frame.center()
    write(painter, middle.x(), frame.bottom() + 1.7 * line, f"x ({unit.name})", colours.muted)
    write_upright(painter, 0.5 * line, middle.y(), f"y ({unit.name})", colours.muted)


def draw_colour_bar(painter: QPainter, frame: QRectF, colouring: Colouring, title: str) -> None:
    colours, line = theme.active(), painter.fontMetrics().height()
    bar = QRectF(frame.right() + 8, frame.top() + line / 2, 9, frame.height() - line)
    painter.drawImage(bar, coloured(np.linspace(1, 0, 64)[:, None]))
    low, high = colouring.low, colouring.high
    for value, text in ticks(low, high, min(bar.height() / (2.5 * line), 7)):
        y = bar.bottom() - bar.height() * (value - low) / (high - low)
        write(painter, bar.right() + 3, y, text, colours.muted, LEFT)
    write_upright(painter, bar.right() + 2.8 * line, bar.center().y(), title, colours.muted)


def draw_heat(
    painter: QPainter, plane: Plane, model: Model, colouring: Colouring, others: Real
) -> None:
    """Colour only where the coupler may rest, with the `others` (K, 2) in metres standing by."""
    heat, constraints = colouring.heat, model.constraints
    if heat.track is not None:
        spots = [QPointF(x, y) for x, y in plane.pixels(heat.track).tolist()]
        pen = QPen(QColor(), _TRACK_WIDTH, Qt.PenStyle.SolidLine, Qt.PenCapStyle.FlatCap)
        for k in np.flatnonzero(np.isfinite(heat.values[0, :-1] + heat.values[0, 1:])).tolist():
            pen.setColor(colouring.image.pixelColor(k, 0))
            painter.setPen(pen)
            painter.drawLine(spots[k], spots[k + 1] + (spots[k + 1] - spots[k]) / 2)  # no seams
        return
    outline = QPainterPath()
    outline.addPolygon(polygon(plane.pixels(constraints.reach[heat.coupler].corners)))
    margin = (heat.bounds[:, 1] - heat.bounds[:, 0]) / (len(heat.values) - 1) / 2
    box = QRectF(plane.point(heat.bounds[:, 0] - margin), plane.point(heat.bounds[:, 1] + margin))
    painter.save()
    painter.setClipPath(outline, Qt.ClipOperation.IntersectClip)
    painter.drawImage(box.normalized(), colouring.image)
    zones = [*(Zone(point[None]) for point in others), *constraints.keep_out]
    for zone in zones:
        _fill(painter, plane, zone, constraints.min_spacing, QBrush(QColor(theme.active().card)))
    painter.restore()


def draw_limits(painter: QPainter, plane: Plane, model: Model, selected: int) -> None:
    """The region, each coupler's own reach, ring or rail, and the keep-out zones."""
    colours, couplers = theme.active(), model.config.couplers
    half = np.full(2, couplers.region / 2)
    painter.setBrush(NO_BRUSH)
    painter.setPen(theme.pen(colours.muted, 1.5))
    if "xy" in couplers.kinds:
        painter.drawRect(QRectF(plane.point(-half), plane.point(half)))
    for n, mount in enumerate(model.mechanism.mounts):
        if mount.kind != "xy":
            painter.setPen(theme.pen(theme.faded(theme.coupler_colour(n), 0.7), 1.2))
            painter.drawPolyline(polygon(plane.pixels(mount.track())))
    for reach in couplers.reach:
        n = reach.coupler - 1
        painter.setPen(theme.pen(theme.coupler_colour(n), 2.5 if n == selected else 1.5, DASHED))
        painter.drawPolygon(polygon(plane.pixels(model.constraints.reach[n].corners)))
    for zone in model.constraints.keep_out:
        _fill(painter, plane, zone, 0, QBrush(QColor(colours.error_tint)))
        _fill(painter, plane, zone, 0, QBrush(QColor(colours.error), Qt.BrushStyle.BDiagPattern))


def _fill(painter: QPainter, plane: Plane, zone: Zone, margin: float, brush: QBrush) -> None:
    radius = max((zone.radius + margin) * plane.scale, 1.0)
    painter.setBrush(brush)
    if len(zone.corners) == 1:
        painter.setPen(NO_PEN)
        painter.drawEllipse(plane.point(zone.corners[0]), radius, radius)
    else:
        edge = theme.pen(brush.color(), 2 * radius)
        edge.setBrush(brush)
        painter.setPen(edge)
        painter.drawPolygon(polygon(plane.pixels(zone.corners)))
