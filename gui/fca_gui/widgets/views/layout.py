"""The antenna from above, to scale. Dragging a coupler changes the target and nothing else."""

import math

import numpy as np
from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QColor, QKeyEvent, QMouseEvent, QPainter, QWheelEvent

from fca_gui.formats import objective_name
from fca_gui.view_model import ViewModel
from fca_gui.widgets import theme
from fca_gui.widgets.views.canvas import (
    DASHED,
    DOTTED,
    LEFT,
    NO_BRUSH,
    NO_PEN,
    Canvas,
    arrowhead,
    badge,
    polygon,
    towards,
    write,
)
from fca_gui.widgets.views.plane import (
    Colouring,
    Plane,
    draw_axes,
    draw_colour_bar,
    draw_heat,
    draw_limits,
    extent,
)
from fca_hw.arrays import Real
from fca_hw.geometry import distances, with_origin

_GRIP = 14  # pixels around a coupler that take hold of it
_SNAP = 8  # pixels beyond the edge of the region that still mean the edge
_MOST_DOTS = 1500  # of a schedule
_MOST_PATHS = 12  # of the channel; the strongest
_NUDGE = 0.005  # wavelengths for an arrow key
_ARROWS = {
    Qt.Key.Key_Left: (-1, 0), Qt.Key.Key_Right: (1, 0),
    Qt.Key.Key_Up: (0, 1), Qt.Key.Key_Down: (0, -1),
}  # fmt: skip


class LayoutView(Canvas):
    def __init__(self, vm: ViewModel) -> None:
        super().__init__(vm, "Layout")
        self.setMinimumSize(260, 180)
        self.setAttribute(Qt.WidgetAttribute.WA_OpaquePaintEvent)
        self.setMouseTracking(True)
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        self._setup: object = None
        self._bounds = np.zeros((2, 2))  # m: the lowest and the highest corner of all seen so far
        self._zoom, self._pan = 1.0, np.zeros(2)
        self._held: tuple[int | None, Real] | None = None  # a coupler or the plane, and where
        self._colouring: Colouring | None = None

    def refresh(self) -> None:
        """Make room for the parking places and the detours, and never take it back."""
        scene, couplers = self.vm.scene, self.vm.model.config.couplers
        if (setup := (couplers, self.vm.replay)) != self._setup:
            self._setup, self._bounds = setup, extent(scene.model)
            self._zoom, self._pan = 1.0, np.zeros(2)
        moves = self.vm.replay.extent if self.vm.replay else None
        plan = self.vm.preview.plan if self.vm.previewing and not self._held else None
        for points in (scene.present, scene.waypoints, plan.waypoints if plan else None, moves):
            if points is not None:
                seen = np.concatenate([self._bounds, points.reshape(-1, 2)])
                self._bounds = np.stack([seen.min(axis=0), seen.max(axis=0)])
        self.update()

    def plane(self) -> Plane:
        line = self.fontMetrics().height()
        frame = QRectF(self.rect()).adjusted(3.1 * line, 3, -4.4 * line, -2.2 * line)
        width, height = self._bounds[1] - self._bounds[0]
        scale = min((frame.width() - 40) / width, (frame.height() - 40) / height)
        return Plane(frame, self._bounds.mean(axis=0) + self._pan, max(scale, 1e-9) * self._zoom)

    def draw(self, painter: QPainter) -> None:
        vm, plane = self.vm, self.plane()
        placement, heat, others = vm.placement, vm.preview.heat, np.zeros((0, 2))
        if heat is None or placement is None or heat.coupler >= len(placement):
            self._colouring = None
        else:
            others = np.delete(with_origin(placement), heat.coupler + 1, axis=0)
            if self._colouring is None or self._colouring.heat is not heat:
                self._colouring = Colouring(heat)
        view = (vm.unit, plane.scale, plane.centre.tolist())

        def scenery(own: QPainter) -> None:
            self.backdrop(own, view, lambda deeper: draw_axes(deeper, plane, vm.unit), "axes")
            if colouring := self._colouring:
                search = vm.model.config.search
                what = objective_name(search.objective) + " in the band" * bool(search.bandwidth)
                title = f"Twin's {what}, coupler {colouring.heat.coupler + 1} (dB)"
                draw_colour_bar(own, plane.frame, colouring, title)
            own.setClipRect(plane.frame)
            if colouring:
                draw_heat(own, plane, vm.model, colouring, others)
            draw_limits(own, plane, vm.model, vm.selected)
            self._draw_channel(own, plane)

        key = (view, vm.model, vm.selected, self._colouring, others.tobytes())
        self.backdrop(painter, key, scenery)
        painter.setClipRect(plane.frame)
        self._draw_bodies(painter, plane)
        self._draw_schedule(painter, plane)
        self._draw_spacing(painter, plane)
        self._draw_paths(painter, plane)
        self._draw_elements(painter, plane)

    def _draw_channel(self, painter: QPainter, plane: Plane) -> None:
        colours, channel = theme.active(), self.vm.model.channel
        origin, strengths = plane.point(np.zeros(2)), np.abs(channel.gains)
        inside = plane.frame.adjusted(3, 3, -3, -3)
        if not inside.contains(origin):
            return
        for path in np.argsort(-strengths)[:_MOST_PATHS]:
            along = towards(float(channel.azimuths[path]))
            across = (inside.right() if along.x() > 0 else inside.left()) - origin.x()
            down = (inside.bottom() if along.y() > 0 else inside.top()) - origin.y()
            length = 1 / max(along.x() / (across or 1e-9), along.y() / (down or 1e-9))
            share = float(strengths[path] / max(strengths.max(), 1e-30))
            colour = theme.faded(colours.text, 0.25 + 0.6 * share)
            painter.setPen(theme.pen(theme.faded(colours.card, 0.55 * share), 3.5))
            painter.drawLine(origin, origin + along * (length - 10))
            painter.setPen(theme.pen(colour, 0.8 + 0.6 * share, DASHED))
            painter.drawLine(origin, origin + along * (length - 10))
            arrowhead(painter, origin + along * length, along, colour)

    def _draw_bodies(self, painter: QPainter, plane: Plane) -> None:
        """Holders and arms, at the placement that the readouts are about."""
        if (placement := self.vm.placement) is None:
            return
        for outline in self.vm.model.mechanism.outlines(placement):
            n = outline.coupler
            colour = theme.active().muted if n is None else theme.coupler_colour(n)
            painter.setPen(theme.pen(colour, 1.2))
            painter.setBrush(theme.faded(colour, 0.25))
            painter.drawPolygon(polygon(plane.pixels(outline.points)))

    def _draw_schedule(self, painter: QPainter, plane: Plane) -> None:
        schedule = self.vm.scene.schedule
        if schedule is None and self.vm.editable:
            schedule = self.vm.preview.schedule
        if schedule is None:
            return
        every = math.ceil(schedule.size / 2 / _MOST_DOTS)
        for n in range(schedule.shape[1]):
            dots = polygon(plane.pixels(schedule[::every, n]))
            for colour, size in ((theme.active().card, 6), (theme.coupler_colour(n), 4)):
                painter.setPen(theme.pen(colour, size))
                painter.drawPoints(dots)

    def _draw_spacing(self, painter: QPainter, plane: Plane) -> None:
        """No other element may rest inside one of these circles."""
        colours, placement = theme.active(), self.vm.placement
        spacing = self.vm.model.constraints.min_spacing
        points = with_origin(np.zeros((0, 2)) if placement is None else placement)
        crowded = (distances(points) < spacing * (1 - 1e-3)).sum(axis=1) > 1
        for point, close in zip(points, crowded, strict=True):
            if close and self.vm.previewing:
                painter.setPen(theme.pen(colours.error, 2))
                painter.setBrush(theme.faded(colours.error, 0.2))
            else:
                painter.setPen(theme.pen(colours.muted, 1, DOTTED))
                painter.setBrush(NO_BRUSH)
            painter.drawEllipse(plane.point(point), spacing * plane.scale, spacing * plane.scale)

    def _draw_paths(self, painter: QPainter, plane: Plane) -> None:
        waypoints, plan = self.vm.scene.waypoints, self.vm.preview.plan
        if waypoints is None and plan and self.vm.editable:
            waypoints = self.vm.model.mechanism.trace(plan.coordinates)
        if waypoints is None:
            return
        for n in range(waypoints.shape[1]):
            path = polygon(plane.pixels(waypoints[:, n]))
            painter.setPen(theme.pen(theme.faded(theme.active().card, 0.8), 5))
            painter.drawPolyline(path)
            painter.setPen(theme.pen(theme.coupler_colour(n), 2.8))
            painter.drawPolyline(path)

    def _draw_elements(self, painter: QPainter, plane: Plane) -> None:
        """Present positions are discs, and targets are rings."""
        vm, colours = self.vm, theme.active()
        present, target = vm.scene.present, vm.target
        radius = min(max(0.45 * vm.model.constraints.min_spacing * plane.scale, 4), 10)
        badge(painter, plane.point(np.zeros(2)), 0, radius)
        if (held := vm.placement) is not None and not vm.session.job:
            painter.setPen(NO_PEN)
            painter.setBrush(theme.faded(theme.coupler_colour(vm.selected), 0.45))
            painter.drawEllipse(plane.point(held[vm.selected]), radius + 5, radius + 5)
        for n, point in enumerate(() if target is None else target):
            centre = plane.point(point)
            painter.setBrush(QColor(colours.card))
            painter.setPen(theme.pen(theme.coupler_colour(n), 3))
            painter.drawEllipse(centre, radius - 1, radius - 1)
            if radius >= 7:
                write(painter, centre.x(), centre.y(), str(n + 1), colours.text)
        for n, point in enumerate(() if present is None else present):
            badge(painter, plane.point(point), n + 1, radius)
        if radius < 7 and held is not None:  # no room for the numbers inside
            for n, (x, y) in enumerate(plane.pixels(held).tolist()):
                write(painter, x + 5, y - 9, str(n + 1), colours.text, LEFT)

    def _coupler_at(self, pixel: QPointF) -> tuple[int, Real] | None:
        """The coupler under the mouse and its place; a target lies on top of a present one."""
        for points in (self.vm.placement, self.vm.scene.present):
            if points is not None:
                gaps = np.linalg.norm(self.plane().pixels(points) - (pixel.x(), pixel.y()), axis=1)
                if gaps.min() <= _GRIP:
                    return int(gaps.argmin()), points[gaps.argmin()]
        return None

    def mousePressEvent(self, event: QMouseEvent) -> None:
        if event.button() != Qt.MouseButton.LeftButton:
            return
        under = self.plane().metres(event.position())
        if found := self._coupler_at(event.position()):
            self._held = found[0], found[1] - under
            self.vm.select(found[0])
        else:
            self._held = None, under

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        plane = self.plane()
        if self._held is None:
            over = self.vm.editable and self._coupler_at(event.position())
            self.setCursor(Qt.CursorShape.OpenHandCursor if over else Qt.CursorShape.ArrowCursor)
            return
        coupler, grip = self._held
        if coupler is not None:
            point = plane.metres(event.position()) + grip
            inside = np.clip(point, *self.vm.model.constraints.reach[coupler].bounds.T)
            near = np.abs(point - inside).max() * plane.scale <= _SNAP
            self.vm.place(coupler, inside if near else point)
        elif self._zoom != 1:
            self._pan = self._pan + grip - plane.metres(event.position())
            self.update()

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        self._held = None

    def mouseDoubleClickEvent(self, event: QMouseEvent) -> None:
        if self._coupler_at(event.position()):
            return self.mousePressEvent(event)
        self._zoom, self._pan = 1.0, np.zeros(2)
        self.update()

    def wheelEvent(self, event: QWheelEvent) -> None:
        under = self.plane().metres(event.position())
        self._zoom = min(max(self._zoom * 1.0015 ** event.angleDelta().y(), 0.25), 40)
        self._pan = self._pan + under - self.plane().metres(event.position())
        self.update()

    def keyPressEvent(self, event: QKeyEvent) -> None:
        vm, key = self.vm, Qt.Key(event.key())
        if key in _ARROWS and (placement := vm.placement) is not None:
            step = _NUDGE * vm.model.config.wavelength * np.array(_ARROWS[key])
            if (mechanism := vm.model.mechanism).mounts[vm.selected].kind != "xy":
                step = np.array([step.sum() / mechanism.scale[vm.selected, 0], 0])
            vm.place(vm.selected, vm.stepped(placement, step))
        elif 0 <= (coupler := key - Qt.Key.Key_1) < min(9, vm.model.config.couplers.count):
            vm.select(coupler)
        else:
            super().keyPressEvent(event)
