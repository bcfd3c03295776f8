"""The beampattern in dB against azimuth. Users and interferers can be dragged round it."""

import math
from dataclasses import dataclass

import numpy as np
from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QColor, QKeyEvent, QMouseEvent, QPainter, QPen

from fca_gui.formats import fixed
from fca_gui.state.parties import OBJECTIVES, Party, parties
from fca_gui.state.readouts import AZIMUTHS
from fca_gui.view_model import ViewModel
from fca_gui.widgets import theme
from fca_gui.widgets.views.canvas import (
    DASHED,
    DOTTED,
    LEFT,
    NO_BRUSH,
    NO_PEN,
    RIGHT,
    SMALL,
    Canvas,
    polygon,
    towards,
    write,
)
from fca_hw.arrays import Real

_SPAN = 30  # dB from the rim to the centre
_GRIP = 18  # pixels
_MOST_PATHS = 32
_MOST_LISTED = 8  # users and interferers
_DIRECTIONS = np.stack([np.cos(AZIMUTHS), -np.sin(AZIMUTHS)], axis=1)
_TURNS = {Qt.Key.Key_Left: 1, Qt.Key.Key_Up: 1, Qt.Key.Key_Right: -1, Qt.Key.Key_Down: -1}


@dataclass(frozen=True, eq=False)
class Trace:
    name: str
    pattern: Real | None  # dB at AZIMUTHS
    pen: QPen


class PolarView(Canvas):
    def __init__(self, vm: ViewModel) -> None:
        super().__init__(vm, "Beampattern")
        self.setMinimumSize(240, 200)
        self.setAttribute(Qt.WidgetAttribute.WA_OpaquePaintEvent)
        self.setMouseTracking(True)
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        self._held = False
        self._chosen = 0, 0  # the party and its path that the mouse or the arrow keys turn
        self._turned = False
        self._pointed: int | None = None  # degrees under the mouse

    def traces(self) -> list[Trace]:
        vm, colours = self.vm, theme.active()
        readout, measurement, pinned = vm.readout, vm.scene.measurement, vm.pinned
        measured = "From measured Z"
        roomy = self.width() > 26 * self.fontMetrics().height()
        if roomy and measurement and readout.measured_pattern is not None:
            measured += f", no. {measurement.index + 1}"
        return [
            Trace(
                f"Predicted, {'fitted' if vm.model.fit else 'ideal'} twin",
                readout.predicted_pattern,
                theme.pen(colours.accent, 2.4),
            ),
            Trace(measured, readout.measured_pattern, theme.pen(colours.measured, 2, DASHED)),
            Trace("Lone dipole", np.zeros(len(AZIMUTHS)), theme.pen(colours.muted, 1.4, DOTTED)),
            Trace(
                f"Pinned, {pinned.source}" if pinned else "Pinned",
                pinned.pattern if pinned else None,
                theme.pen(colours.pinned, 1.8, Qt.PenStyle.DashDotLine),
            ),
        ]

    def dial(self) -> tuple[QPointF, float]:
        """Centre and radius in pixels."""
        line = self.fontMetrics().height()
        height = self.height() - 2.5 * line
        radius = min(self.width() / 2 - 2.9 * line, height / 2 - 1.7 * line)
        return QPointF(self.width() / 2, height / 2), radius

    def handle(self, path: int, party: int = 0) -> QPointF:
        centre, radius = self.dial()
        return centre + towards(float(self.vm.parties[party].channel.azimuths[path])) * radius

    def draw(self, painter: QPainter) -> None:
        traces = self.traces()
        peak = max(float(trace.pattern.max()) for trace in traces if trace.pattern is not None)
        top = max(10, 5 * math.ceil(min(peak, 60) / 5))
        centre, radius = self.dial()

        def scenery(own: QPainter) -> None:
            self._draw_grid(own)
            own.setPen(traces[2].pen)
            dipole = radius * max(0, 1 - top / _SPAN)
            own.drawEllipse(centre, dipole, dipole)
            self._draw_legend(own, traces)

        self.backdrop(painter, (top, [(t.name, t.pattern is None) for t in traces]), scenery)
        for index in (3, 0, 1):  # the dashes of the measurement lie on top of the prediction
            trace = traces[index]
            if trace.pattern is not None:
                lengths = radius * np.clip(1 + (trace.pattern - top) / _SPAN, 0, 1)
                outline = lengths[:, None] * _DIRECTIONS + (centre.x(), centre.y())
                painter.setPen(trace.pen)
                fill = theme.faded(theme.active().accent, 0.14)
                painter.setBrush(fill if index == 0 else NO_BRUSH)
                painter.drawPolygon(polygon(outline))
        self._draw_levels(painter, top)
        parties = self.vm.parties
        for party in parties:
            self._draw_party(painter, party, named=len(parties) > 1)
        self._draw_directions(painter, parties)
        self._draw_pointed(painter, traces)

    def _draw_grid(self, painter: QPainter) -> None:
        colours, line = theme.active(), painter.fontMetrics().height()
        centre, radius = self.dial()
        painter.setBrush(NO_BRUSH)
        for drop in range(0, _SPAN, 5):
            painter.setPen(theme.pen(colours.grid if drop else colours.border, 1 if drop else 1.5))
            ring = radius * (1 - drop / _SPAN)
            painter.drawEllipse(centre, ring, ring)
        for degrees in range(0, 360, 30):
            along = towards(math.radians(degrees))
            painter.setPen(theme.pen(colours.grid))
            painter.drawLine(centre, centre + along * radius)
            at = centre + along * (radius + line * (1.25 + 0.65 * abs(along.x())))
            write(painter, at.x(), at.y(), f"{degrees}°", colours.muted)

    def _draw_levels(self, painter: QPainter, top: int) -> None:
        colours, metrics = theme.active(), painter.fontMetrics()
        centre, radius = self.dial()
        for drop in range(0, _SPAN, 10):
            at = centre + towards(math.radians(105)) * radius * (1 - drop / _SPAN)
            text = f"{fixed(top - drop, 0)} dB"
            box = QRectF(0, 0, metrics.horizontalAdvance(text) + 4, metrics.height() - 2)
            box.moveCenter(at)
            painter.fillRect(box, theme.faded(colours.card, 0.8))
            write(painter, at.x(), at.y(), text, colours.muted)

    def _draw_party(self, painter: QPainter, party: Party, named: bool) -> None:
        colours, channel, (centre, radius) = theme.active(), party.channel, self.dial()
        ink, loose = _ink(party), self.vm.can_turn(party)
        strengths = np.abs(channel.gains)
        for path in np.argsort(strengths)[-_MOST_PATHS:]:
            share = float(strengths[path] / max(strengths.max(), 1e-30))
            at = centre + towards(float(channel.azimuths[path])) * radius
            painter.setPen(theme.pen(theme.faded(ink, 0.1 + 0.6 * share), 1.2))
            painter.drawLine(centre, at)
            labelled = named and path == strengths.argmax()
            size = 11 if labelled else 3 + 4 * share if loose else 1.5 + 3 * share
            if loose:
                painter.setPen(NO_PEN)
                painter.setBrush(theme.faded(colours.accent, 0.3))
                painter.drawEllipse(at, size + 3.5, size + 3.5)
            painter.setPen(theme.pen(colours.card, 1.5))
            painter.setBrush(QColor(ink))
            painter.drawEllipse(at, size, size)
            if labelled:
                write(painter, at.x(), at.y(), party.name, colours.card, font=theme.font(0.8, True))

    def _draw_directions(self, painter: QPainter, parties: list[Party]) -> None:
        """The user's direction; or for several parties, each one's and its realised gain."""
        colours, line = theme.active(), painter.fontMetrics().height()
        notes = []
        for number, party in enumerate(parties):
            azimuths, held = party.channel.azimuths, self._held and number == self._chosen[0]
            if self.vm.model.channel_estimated and not number:
                notes.append("estimated")
            elif len(azimuths) > 1 and not held:
                notes.append(f"{len(azimuths)} paths")
            else:
                azimuth = azimuths[min(self._chosen[1], len(azimuths) - 1)]
                notes.append(f"{round(math.degrees(azimuth), 1) % 360:g}°")
        if len(parties) == 1:
            write(painter, 0, 0.6 * line, "User", colours.muted, LEFT)
            write(painter, 0, 1.8 * line, notes[0], colours.text, LEFT, theme.font(1.15, bold=True))
        gains = self.vm.readout.party_gains_db[:_MOST_LISTED]

        def ignored(party: Party) -> str:
            objective = self.vm.model.config.search.objective
            return ", ignored" if party.table and OBJECTIVES[party.table] != objective else ""

        lines = [
            (f"{party.name} {note}: {fixed(gain, 1)} dB{ignored(party)}", _ink(party))
            for party, note, gain in zip(parties, notes, gains, strict=False)
        ]
        for n, (text, ink) in enumerate([*lines, ("predicted", colours.muted)] if lines else ()):
            behind = QRectF(
                0, line * (n + 0.1), painter.fontMetrics().horizontalAdvance(text) + 3, line
            )
            painter.fillRect(behind, theme.faded(colours.card, 0.9))
            write(painter, 0, line * (n + 0.6), text, ink, LEFT)

    def _draw_legend(self, painter: QPainter, traces: list[Trace]) -> None:
        colours, metrics = theme.active(), painter.fontMetrics()
        widths = [metrics.horizontalAdvance(trace.name) + 34 for trace in traces]
        first = max(widths[0::2]) + 8
        second = max(widths[1::2])
        left = max(0.0, (self.width() - first - second) / 2)
        for index, trace in enumerate(traces):
            x = left + first * (index % 2)
            y = self.height() - metrics.height() * (1.85 - 1.2 * (index // 2))
            painter.setOpacity(0.4 if trace.pattern is None else 1)
            painter.setPen(trace.pen)
            painter.drawLine(QPointF(x + 2, y), QPointF(x + 26, y))
            write(painter, x + 32, y, trace.name, colours.text, LEFT)
        painter.setOpacity(1)

    def _draw_pointed(self, painter: QPainter, traces: list[Trace]) -> None:
        """The traces' values in the direction of the mouse."""
        if (degrees := self._pointed) is None or self._held:
            return
        colours, line = theme.active(), painter.fontMetrics().height()
        centre, radius = self.dial()
        painter.setPen(theme.pen(colours.muted, 1, DOTTED))
        painter.drawLine(centre, centre + towards(math.radians(degrees)) * radius)
        write(painter, self.width(), 0.6 * line, f"At {degrees}°", colours.muted, RIGHT)
        y, font = 0.6 * line, theme.font(SMALL, bold=True)
        for trace in (*traces[:2], traces[3]):
            if trace.pattern is not None:
                y += line
                text = f"{fixed(trace.pattern[degrees], 1)} dB"
                write(painter, self.width(), y, text, trace.pen.color(), RIGHT, font)

    def _path_at(self, pixel: QPointF) -> tuple[int, int] | None:
        """A lone path can be taken anywhere on the rim, and one of several by its handle."""
        (centre, radius), parties = self.dial(), self.vm.parties
        gaps = {
            (number, path): _length(centre + towards(float(azimuth)) * radius - pixel)
            for number, party in enumerate(parties)
            for path, azimuth in enumerate(party.channel.azimuths)
            if self.vm.can_turn(party)
        }
        if list(gaps) == [(0, 0)]:
            gaps[0, 0] = abs(_length(pixel - centre) - radius)
        return min(gaps, key=gaps.__getitem__) if gaps and min(gaps.values()) <= _GRIP else None

    def _degrees(self, pixel: QPointF) -> int:
        offset = pixel - self.dial()[0]
        return round(math.degrees(math.atan2(-offset.y(), offset.x()))) % 360

    def _turn(self, degrees: float) -> None:
        self.vm.aim(*self._chosen, math.radians(degrees % 360))
        self._turned = True

    def _let_go(self) -> None:
        if self._turned:
            self.vm.optimise()
        self._held, self._turned = False, False
        self.update()

    def mousePressEvent(self, event: QMouseEvent) -> None:
        if (found := self._path_at(event.position())) is None:
            return
        if event.button() == Qt.MouseButton.LeftButton:
            self._held, self._chosen = True, found
        elif event.button() == Qt.MouseButton.RightButton:
            self._remove(found[0])

    def _remove(self, party: int) -> None:
        self._chosen = 0, 0
        self.vm.remove_party(self.vm.parties[party])

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        if self._held:
            return self._turn(self._degrees(event.position()))
        centre, radius = self.dial()
        over = self._path_at(event.position()) is not None
        self.setCursor(Qt.CursorShape.OpenHandCursor if over else Qt.CursorShape.ArrowCursor)
        inside = _length(event.position() - centre) < radius and not over
        self._pointed = self._degrees(event.position()) if inside else None
        self.update()

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        self._let_go()

    def leaveEvent(self, event: object) -> None:
        self._pointed = None
        self.update()

    def keyPressEvent(self, event: QKeyEvent) -> None:
        key, everybody = Qt.Key(event.key()), parties(self.vm.session.scene.model)
        number = min(self._chosen[0], len(everybody) - 1)
        azimuths = everybody[number].channel.azimuths
        self._chosen = number, min(self._chosen[1], len(azimuths) - 1)
        if not self.vm.can_turn(everybody[number]):
            super().keyPressEvent(event)
        elif key == Qt.Key.Key_Delete:
            self._remove(number)
        elif key in _TURNS:
            self._turn(math.degrees(azimuths[self._chosen[1]]) + 5 * _TURNS[key])
        else:
            super().keyPressEvent(event)

    def keyReleaseEvent(self, event: QKeyEvent) -> None:
        if not event.isAutoRepeat():
            self._let_go()


def _ink(party: Party) -> str:
    return theme.active().error if party.table == "interferers" else theme.active().text


def _length(offset: QPointF) -> float:
    return math.hypot(offset.x(), offset.y())
