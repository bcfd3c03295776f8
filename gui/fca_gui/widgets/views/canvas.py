"""What the painted views share."""

import math
from collections.abc import Callable

from pyqtgraph.functions import create_qpolygonf, ndarray_from_qpolygonf
from PySide6.QtCore import QPointF, Qt
from PySide6.QtGui import QColor, QFont, QPainter, QPaintEvent, QPixmap, QPolygonF
from PySide6.QtWidgets import QWidget

from fca_gui.view_model import ViewModel
from fca_gui.widgets import theme
from fca_hw.arrays import Real

LEFT = Qt.AlignmentFlag.AlignLeft
CENTRE = Qt.AlignmentFlag.AlignHCenter
RIGHT = Qt.AlignmentFlag.AlignRight
DASHED, DOTTED = Qt.PenStyle.DashLine, Qt.PenStyle.DotLine
NO_PEN, NO_BRUSH = Qt.PenStyle.NoPen, Qt.BrushStyle.NoBrush
SMALL = 0.9  # of the font, for ticks and notes


class Canvas(QWidget):
    """A view that draws the view model afresh at each paint."""

    exporting = False  # a picture for a file takes no copies made for the screen

    def __init__(self, vm: ViewModel, name: str) -> None:
        super().__init__()
        self.vm = vm
        self.frames = 0
        self._backdrops: dict[str, tuple[object, QPixmap]] = {}
        self.setAccessibleName(name)

    def draw(self, painter: QPainter) -> None:
        raise NotImplementedError

    def paintEvent(self, event: QPaintEvent) -> None:
        with QPainter(self) as painter:
            _prepare(painter)
            self.draw(painter)
        self.frames += 1

    def backdrop(
        self, painter: QPainter, key: object, draw: Callable[[QPainter], None], name: str = ""
    ) -> None:
        """Draw what lies behind all else, from a copy as long as `key` stays the same."""
        colours, ratio = theme.active(), self.devicePixelRatioF()
        if self.exporting:
            painter.fillRect(self.rect(), colours.card)
            painter.save()
            draw(painter)
            return painter.restore()
        key = key, colours, ratio, self.size()
        if name not in self._backdrops or self._backdrops[name][0] != key:
            pixmap = QPixmap(
                math.ceil(self.width() * ratio) + 1, math.ceil(self.height() * ratio) + 1
            )
            pixmap.setDevicePixelRatio(ratio)
            pixmap.fill(colours.card)
            with QPainter(pixmap) as own:
                _prepare(own)
                draw(own)
            self._backdrops[name] = key, pixmap
        painter.drawPixmap(0, 0, self._backdrops[name][1])


def _prepare(painter: QPainter) -> None:
    painter.setRenderHint(QPainter.RenderHint.Antialiasing)
    painter.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform)
    painter.setFont(theme.font(SMALL))


def write(
    painter: QPainter,
    x: float,
    y: float,
    text: str,
    colour: str | QColor,
    align: Qt.AlignmentFlag = CENTRE,
    font: QFont | None = None,
) -> None:
    """One line of text, centred on `y`; `align` says which part of it is at `x`."""
    if font:
        usual = painter.font()
        painter.setFont(font)
    painter.setPen(QColor(colour))
    metrics = painter.fontMetrics()
    if align is not LEFT:
        x -= metrics.horizontalAdvance(text) / (2 if align is CENTRE else 1)
    painter.drawText(QPointF(x, y + (metrics.ascent() - metrics.descent()) / 2), text)
    if font:
        painter.setFont(usual)


def write_upright(painter: QPainter, x: float, y: float, text: str, colour: str) -> None:
    painter.save()
    painter.translate(x, y)
    painter.rotate(-90)
    write(painter, 0, 0, text, colour)
    painter.restore()


def polygon(pixels: Real) -> QPolygonF:
    """From points (K, 2)."""
    result: QPolygonF = create_qpolygonf(len(pixels))
    ndarray_from_qpolygonf(result)[:] = pixels
    return result


def towards(azimuth: float) -> QPointF:
    """A step of one pixel on the screen, whose y runs downwards."""
    return QPointF(math.cos(azimuth), -math.sin(azimuth))


def arrowhead(painter: QPainter, tip: QPointF, along: QPointF, colour: str | QColor) -> None:
    """`along` is one pixel long."""
    across = QPointF(-along.y(), along.x()) * 4
    painter.setPen(NO_PEN)
    painter.setBrush(QColor(colour))
    painter.drawPolygon(QPolygonF([tip, tip - along * 10 + across, tip - along * 10 - across]))


def badge(painter: QPainter, centre: QPointF, element: int, radius: float) -> None:
    """The numbered disc of an element; 0 is the active antenna."""
    colours = theme.active()
    painter.setPen(theme.pen(theme.INK if element else colours.card, 1.2))
    painter.setBrush(QColor(theme.coupler_colour(element - 1) if element else colours.text))
    painter.drawEllipse(centre, radius, radius)
    if radius >= 7:
        ink, font = theme.INK if element else colours.card, theme.font(SMALL, bold=True)
        write(painter, centre.x(), centre.y(), str(element), ink, font=font)
