"""The current in each element, against that of the active antenna."""

import math

import numpy as np
from PySide6.QtCore import QPointF, QRectF
from PySide6.QtGui import QColor, QPainter

from fca_gui import theme
from fca_gui.desk import Desk
from fca_gui.formats import fixed, sentence
from fca_gui.views.canvas import LEFT, NO_BRUSH, NO_PEN, RIGHT, Canvas, badge, towards, write


class WeightsView(Canvas):
    """A row for each element: the magnitude as a bar, and two phases as dials."""

    def __init__(self, desk: Desk) -> None:
        super().__init__(desk, "Weights")

    def refresh(self) -> None:
        elements, line = self.desk.model.config.couplers.count + 1, self.fontMetrics().height()
        self.setMinimumHeight(round(line * (2.8 + 1.35 * elements)))
        self.update()

    def draw(self, painter: QPainter) -> None:
        colours, line = theme.active(), self.fontMetrics().height()
        if (figures := self.desk.outlook.figures) is None:
            write(painter, self.width() / 2, self.height() / 2, "No placement yet", colours.muted)
            return
        magnitudes = np.abs(figures.weights)
        pitch = min((self.height() - 2.8 * line) / len(magnitudes), 2.1 * line)
        bar, second = 2.1 * line, self.width() - 6.0 * line
        first = second - 5.4 * line
        length = first - bar - 3.8 * line
        for x, title in ((bar, "Magnitude |w|"), (first, "Phase ∠w"), (second, "At the user")):
            write(painter, x, 0.8 * line, title, colours.muted, LEFT)
        for element, weight in enumerate(figures.weights):
            y = 1.5 * line + pitch * (element + 0.5)
            colour = theme.coupler_colour(element - 1) if element else colours.text
            size = min(0.44 * pitch, 0.7 * line)
            badge(painter, QPointF(0.8 * line, y), element, size)
            painter.setPen(NO_PEN)
            for share, fill in ((1, colours.grid), (abs(weight) / magnitudes.max(), colour)):
                painter.setBrush(QColor(fill))
                painter.drawRoundedRect(QRectF(bar, y - 4, length * share, 8), 3, 3)
            write(painter, first - 0.9 * line, y, fixed(abs(weight), 3), colours.text, RIGHT)
            for x, phase in ((first, np.angle(weight)), (second, figures.phases[element])):
                _dial(painter, QPointF(x + size, y), size, float(phase), colour)
                text = f"{fixed(math.degrees(phase), 0)}°"
                write(painter, x + 4.1 * line, y, text, colours.text, RIGHT)
        note = sentence(figures.weights_source)
        write(painter, 2, self.height() - 0.6 * line, note, colours.muted, LEFT)


def _dial(painter: QPainter, centre: QPointF, radius: float, phase: float, colour: str) -> None:
    painter.setBrush(NO_BRUSH)
    painter.setPen(theme.pen(theme.active().border, 1.2))
    painter.drawEllipse(centre, radius, radius)
    painter.setPen(theme.pen(colour, 2.4))
    painter.drawLine(centre, centre + towards(phase) * (radius - 1))
