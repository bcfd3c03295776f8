"""The plots with straight axes: their common frame, convergence, and the search."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyqtgraph
from numpy.typing import ArrayLike
from PySide6.QtCore import QPointF, Qt
from PySide6.QtGui import QColor, QPainter
from PySide6.QtWidgets import QWidget

from fca_gui.view_model import ViewModel
from fca_gui.widgets import theme
from fca_gui.widgets.controls import column
from fca_gui.widgets.views.canvas import LEFT, NO_BRUSH, SMALL, Canvas, write

_FEW = 60  # points; up to this many get large markers, and ten times as many smooth lines


@dataclass(frozen=True, eq=False)
class Curve:
    name: str
    x: ArrayLike
    y: ArrayLike
    colour: str
    line: bool = True
    marker: str | None = None  # "o" is a disc and "d" a hollow diamond


class _Legend(Canvas):
    """One line above the plot, where it can hide no data."""

    def __init__(self, vm: ViewModel) -> None:
        super().__init__(vm, "Legend")
        self.curves: Sequence[Curve] = ()
        self.note = ""
        self.setFixedHeight(self.fontMetrics().height() + 4)

    def draw(self, painter: QPainter) -> None:
        colours, x, y = theme.active(), 4.0, self.height() / 2 + 1
        for curve in (curve for curve in self.curves if np.size(curve.x)):
            painter.setPen(theme.pen(curve.colour, 2 if curve.marker is None else 1.5))
            painter.setBrush(QColor(curve.colour) if curve.marker == "o" else NO_BRUSH)
            if curve.marker == "d":
                corners = ((0, 0), (5, -5), (10, 0), (5, 5))
                painter.drawPolygon([QPointF(x + dx, y + dy) for dx, dy in corners])
            elif curve.marker:
                painter.drawEllipse(QPointF(x + 5, y), 3, 3)
            else:
                painter.drawLine(QPointF(x, y), QPointF(x + 10, y))
            write(painter, x + 15, y, curve.name, colours.text, LEFT)
            x += 25 + painter.fontMetrics().horizontalAdvance(curve.name)
        write(painter, x, y, self.note, colours.muted, LEFT)


class Plot(QWidget):
    """Redraws only when what it shows has changed, and reuses its curves."""

    def __init__(self, vm: ViewModel, name: str) -> None:
        super().__init__()
        self.setAccessibleName(name)
        self.vm = vm
        self.legend = _Legend(vm)
        self.canvas: Any = pyqtgraph.PlotWidget(background=None, enableMenu=False)
        self.canvas.setMouseEnabled(False, False)
        self.canvas.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.canvas.hideButtons()
        self.canvas.setLimits(minYRange=0.2)  # rounding errors must not look like progress
        self.canvas.showGrid(x=False, y=True, alpha=0.15)
        self.canvas.setMinimumHeight(70)
        self.canvas.getPlotItem().setContentsMargins(0, 4, 8, 0)
        self.items: list[Any] = []
        self._shown: tuple[object, ...] = ()
        self._titles: tuple[object, ...] = ()
        self.setLayout(column(self.legend, self.canvas, spacing=0))

    def is_new(self, *sources: object) -> bool:
        sources = (theme.active(), *sources)
        same = len(sources) == len(self._shown) and all(
            new is old for new, old in zip(sources, self._shown, strict=True)
        )
        self._shown = sources
        return not same

    def plot(self, curves: Sequence[Curve], x_title: str, y_title: str, note: str = "") -> None:
        colours, ratio = theme.active(), self.devicePixelRatioF()  # pens count device pixels
        if (titles := (colours, x_title, y_title)) != self._titles:
            self._titles = titles
            self.canvas.setBackground(colours.card)
            size = f"{theme.font(SMALL).pointSizeF():.1f}pt"
            for side, title in (("bottom", x_title), ("left", y_title)):
                axis = self.canvas.getAxis(side)
                axis.setPen(colours.disabled)
                axis.setTextPen(colours.muted)
                axis.setStyle(tickFont=theme.font(SMALL), maxTickLevel=0, tickLength=3)
                axis.setTickDensity(1.6 if side == "left" else 1.0)
                axis.enableAutoSIPrefix(False)
                axis.setLabel(title, **{"color": colours.muted, "font-size": size})
            self.canvas.getAxis("bottom").setHeight(2.1 * self.fontMetrics().height())
        self.canvas.getAxis("left").setStyle(showValues=bool(curves))
        while len(self.items) < len(curves):
            self.items.append(self.canvas.plot(autoDownsample=True, downsampleMethod="peak"))
        for item in self.items[len(curves) :]:
            item.setData([], [])
        for item, curve in zip(self.items, curves, strict=False):
            count, hollow = np.size(curve.x), curve.marker == "d"
            width = 2 * ratio if count <= 10 * _FEW else 1
            item.setData(
                np.asarray(curve.x, dtype=float),
                np.asarray(curve.y, dtype=float),
                antialias=count <= 10 * _FEW,
                pen=pyqtgraph.mkPen(curve.colour, width=width) if curve.line else None,
                symbol=curve.marker or ("o" if count == 1 else None),
                symbolSize=12 if hollow else 7 if count <= _FEW else 4,
                symbolPen=pyqtgraph.mkPen(curve.colour, width=1.5 * ratio) if hollow else None,
                symbolBrush=None if hollow else curve.colour,
            )
        self.legend.curves, self.legend.note = curves, note
        self.legend.update()

    def count_along(self, first: int, last: int) -> None:
        """Whole numbers on the lower axis."""
        last = max(last, first + 4)
        rough = (last - first) / 9
        step = next(k * 10**e for e in range(9) for k in (1, 2, 5) if k * 10**e >= rough)
        self.canvas.getAxis("bottom").setTickSpacing(levels=[(step, 0)])
        self.canvas.setXRange(first, last, padding=0.04)


class ConvergencePlot(Plot):
    def __init__(self, vm: ViewModel) -> None:
        super().__init__(vm, "Convergence")

    def refresh(self) -> None:
        history, colours = self.vm.scene.history, theme.active()
        if not self.is_new(history):
            return
        wiring = self.vm.model.config.wiring
        unlinked = "From measured Z" if wiring.multiport else "By the twin"
        name = "Over the link" if wiring.receiver else unlinked
        own = [each for each in history if each.purpose not in ("track", "manual")]
        numbers, gains = [each.number for each in own], np.array([each.gain_db for each in own])
        foreseen = [each for each in history if each.predicted_db is not None]
        curves = [
            Curve("Best so far", numbers, np.maximum.accumulate(gains), colours.disabled),
            Curve(name, numbers, gains, colours.measured, False, "o"),
            Curve(
                "Predicted",
                [each.number for each in foreseen],
                np.array([each.predicted_db for each in foreseen]),
                colours.accent,
                False,
                "d",
            ),
        ]
        # Gains towards other directions, or outside the run, are no part of the best so far.
        tracked = "Tracked" + f", {unlinked[0].lower()}{unlinked[1:]}" * wiring.receiver
        for purpose, name, colour in (
            ("track", tracked, colours.text),
            ("manual", "By hand", colours.pinned),
        ):
            if apart := [
                (each.number, each.gain_db) for each in history if each.purpose == purpose
            ]:
                steps, values = np.transpose(apart)
                curves.append(Curve(name, steps, values, colour, False, "o"))
        note = "" if history else "Run or Scan fills this plot"
        model = history[0].model if history else self.vm.model
        title = "Realised gain (dB)" if model.counts_mismatch else "Gain (dB)"
        self.plot(curves if history else [], "Measurement", title, note)
        self.count_along(*((history[0].number, history[-1].number) if history else (1, 1)))


class SearchPlot(Plot):
    def __init__(self, vm: ViewModel) -> None:
        super().__init__(vm, "Search")

    def refresh(self) -> None:
        vm = self.vm
        own = vm.previewing and vm.preview.trace is not None
        trace = vm.preview.trace if own else vm.scene.trace
        if not self.is_new(trace):
            return
        values = np.empty(0) if trace is None else trace
        rounds = np.arange(len(values))
        curve = Curve("Best predicted by the twin", rounds, values, theme.active().accent)
        note = "" if len(values) else "Optimise or Run fills this plot"
        self.plot([curve] if len(values) else [], "Round of the search", "Objective (dB)", note)
        self.count_along(0, len(values) - 1)
