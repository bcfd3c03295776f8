"""The current in each element, against that of the active antenna."""

import math

import numpy as np
from PySide6.QtCore import QPointF, QRectF
from PySide6.QtGui import QColor, QPainter

from fca_gui.formats import fixed, sentence
from fca_gui.view_model import ViewModel
from fca_gui.widgets import theme
from fca_gui.widgets.views.canvas import (
    LEFT,
    NO_BRUSH,
    NO_PEN,
    RIGHT,
    Canvas,
    badge,
    towards,
    write,
)


class WeightsView(Canvas):
    """A row for each element: the magnitude as a bar, and two phases as dials."""

    scrolls = True

    def __init__(self, vm: ViewModel) -> None:
        super().__init__(vm, "Weights")

    def refresh(self) -> None:
        elements, line = self.vm.model.config.couplers.count + 1, self.fontMetrics().height()
        self.setMinimumHeight(round(line * (2.8 + 1.35 * elements)))
        self.update()

    def draw(self, painter: QPainter) -> None:
        colours, line = theme.active(), self.fontMetrics().height()
        if (figures := self.vm.readout.figures) is None:
            write(painter, self.width() / 2, self.height() / 2, "No placement yet", colours.muted)
            return
        magnitudes = np.abs(figures.weights)
        pitch = min((self.height() - 2.8 * line) / len(magnitudes), 2.1 * line)
        bar, second = 2.1 * line, self.width() - 6.0 * line
        first = second - 5.4 * line
        length = first - bar - 3.8 * line
        size = min(0.44 * pitch, 0.7 * line)
        rows = [1.5 * line + pitch * (element + 0.5) for element in range(len(magnitudes))]

        def scenery(own: QPainter) -> None:
            for x, title in ((bar, "Magnitude |w|"), (first, "Phase ∠w"), (second, "At the user")):
                write(own, x, 0.8 * line, title, colours.muted, LEFT)
            for element, y in enumerate(rows):
                badge(own, QPointF(0.8 * line, y), element, size)
                _bar(own, bar, y, length, colours.grid)
                own.setBrush(NO_BRUSH)
                own.setPen(theme.pen(colours.border, 1.2))
                for x in (first, second):
                    own.drawEllipse(QPointF(x + size, y), size, size)
            note = sentence(figures.weights_source)
            write(own, 2, self.height() - 0.6 * line, note, colours.muted, LEFT)

        self.backdrop(painter, (len(rows), figures.weights_source), scenery)
        for element, (y, weight) in enumerate(zip(rows, figures.weights, strict=True)):
            colour = theme.coupler_colour(element - 1) if element else colours.text
            _bar(painter, bar, y, length * abs(weight) / magnitudes.max(), colour)
            write(painter, first - 0.9 * line, y, fixed(abs(weight), 3), colours.text, RIGHT)
            for x, phase in ((first, np.angle(weight)), (second, figures.phases[element])):
                centre = QPointF(x + size, y)
                painter.setPen(theme.pen(colour, 2.4))
                painter.drawLine(centre, centre + towards(float(phase)) * (size - 2))
                text = f"{fixed(math.degrees(phase), 0)}°"
                write(painter, x + 4.1 * line, y, text, colours.text, RIGHT)


def _bar(painter: QPainter, x: float, y: float, length: float, colour: str) -> None:
    painter.setPen(NO_PEN)
    painter.setBrush(QColor(colour))
    painter.drawRoundedRect(QRectF(x, y - 4, length, 8), 3, 3)
