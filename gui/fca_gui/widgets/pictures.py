"""Pictures of a widget, and the beampattern as a table."""

import csv
import io
from pathlib import Path

import numpy as np
from PySide6.QtCore import QBuffer, QIODevice, QPoint, QRect, QSize
from PySide6.QtGui import QImage, QPainter
from PySide6.QtWidgets import QWidget

from fca_gui.state.readouts import AZIMUTHS
from fca_gui.view_model import ViewModel
from fca_gui.widgets import theme
from fca_gui.widgets.views.canvas import Canvas
from fca_hw.errors import InputError
from fca_hw.textfile import write_atomically

_MARGIN = 8  # pixels around a plot


def save_picture(widget: QWidget, path: Path, scale: float = 3.0) -> None:
    """As SVG, or as PNG with `scale` pixels to each of the screen's. It replaces `path`."""
    margin = 0 if widget.isWindow() else _MARGIN
    page = QRect(QPoint(), widget.size() + QSize(2, 2) * margin)
    buffer = QBuffer()
    buffer.open(QIODevice.OpenModeFlag.WriteOnly)
    if path.suffix.lower() == ".png":
        image = QImage(page.size() * scale, QImage.Format.Format_RGB32)
        image.setDevicePixelRatio(scale)
        with QPainter(image) as painter:
            _paint(widget, painter, page)
        image.save(buffer, "PNG")  # type: ignore[call-overload]
    elif path.suffix.lower() == ".svg":
        from PySide6.QtSvg import QSvgGenerator

        drawing = QSvgGenerator()
        drawing.setOutputDevice(buffer)
        drawing.setResolution(widget.logicalDpiX())
        drawing.setSize(page.size())
        drawing.setViewBox(page)
        drawing.setTitle(widget.accessibleName())
        with QPainter(drawing) as painter:
            _paint(widget, painter, page)
    else:
        raise InputError(f"{path.name} was not written. End a picture's name in .png or .svg.")
    write_atomically(path, bytes(buffer.data().data()), overwrite=True)


def _paint(widget: QWidget, painter: QPainter, page: QRect) -> None:
    colours = theme.active()
    painter.fillRect(page, colours.window if widget.isWindow() else colours.card)
    painter.translate(page.center() - widget.rect().center())
    Canvas.exporting = True
    try:
        widget.render(painter, QPoint(), QRect(), QWidget.RenderFlag.DrawChildren)
    finally:
        Canvas.exporting = False


def save_patterns(vm: ViewModel, path: Path) -> None:
    """The traces on display as CSV, a row for each degree. It replaces `path`."""
    traces = {
        "azimuth_deg": np.degrees(AZIMUTHS),
        "predicted_db": vm.readout.predicted_pattern,
        "from_measured_z_db": vm.readout.measured_pattern,
        "pinned_db": vm.pinned.pattern if vm.pinned else None,
    }
    columns = {name: values for name, values in traces.items() if values is not None}
    if len(columns) == 1:
        raise InputError("There is no beampattern to export yet. Optimise or Run makes one.")
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows([f"{v:.6g}" for v in values] for values in zip(*columns.values(), strict=True))
    write_atomically(path, text.getvalue(), overwrite=True)
