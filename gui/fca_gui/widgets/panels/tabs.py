"""A card of pages, which can take the whole window."""

from collections.abc import Callable, Mapping
from typing import Protocol, runtime_checkable

from PySide6.QtCore import QPointF
from PySide6.QtGui import QPainter, QPaintEvent
from PySide6.QtWidgets import QPushButton, QStackedWidget, QTabBar, QWidget

from fca_gui.view_model import ViewModel
from fca_gui.widgets import theme
from fca_gui.widgets.controls import STRETCH, Card, column, row, scrolling, tooltip


@runtime_checkable
class Page(Protocol):
    """A widget that shows the view model. Its `controls`, if any, stand beside the tabs."""

    def refresh(self) -> None: ...


class _MaximiseButton(QPushButton):
    def __init__(self) -> None:
        super().__init__()
        self.setProperty("look", "small")
        self.setCheckable(True)
        self.setAccessibleName("Maximise")
        self.setToolTip(tooltip("Give this panel the whole window, or bring back the others"))
        side = self.fontMetrics().height() + 7
        self.setFixedSize(side, side)

    def paintEvent(self, event: QPaintEvent) -> None:
        """Four corners, which point inwards while the panel is large."""
        super().paintEvent(event)
        centre = QPointF(self.width(), self.height()) / 2
        corner, arm = (2, 3.5) if self.isChecked() else (5.5, -3.5)
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setPen(theme.pen(theme.active().muted, 1.4))
            for x, y in ((1, 1), (1, -1), (-1, 1), (-1, -1)):
                tip = centre + QPointF(x, y) * corner
                painter.drawPolyline([tip + QPointF(x * arm, 0), tip, tip + QPointF(0, y * arm)])


class Tabs(Card):
    """Only the page on top is kept up to date."""

    def __init__(
        self, vm: ViewModel, pages: Mapping[str, QWidget], maximise: Callable[["Tabs"], object]
    ) -> None:
        super().__init__()
        self._vm, self.pages = vm, dict(pages)
        self.bar, self._stack = QTabBar(), QStackedWidget()
        self.bar.setDrawBase(False)
        self.bar.setExpanding(False)
        self.maximise = _MaximiseButton()
        self.maximise.clicked.connect(lambda: maximise(self))
        self._controls = [getattr(page, "controls", None) for page in pages.values()]
        for title, page in pages.items():
            self.bar.addTab(title)
            self._stack.addWidget(scrolling(page) if getattr(page, "scrolls", False) else page)
        self.bar.currentChanged.connect(self._chosen)
        top = row(self.bar, STRETCH, *filter(None, self._controls), self.maximise)
        self.fill(layout := column(top, (self._stack, 1), spacing=3))
        layout.setContentsMargins(10, 2, 8, 5)
        self._chosen(0)

    @property
    def title(self) -> str:
        return self.bar.tabText(self.bar.currentIndex())

    def choose(self, title: str) -> None:
        if title in self.pages:
            self.bar.setCurrentIndex(list(self.pages).index(title))

    def refresh(self) -> None:
        if isinstance(page := self.pages[self.title], Page):
            page.refresh()

    def _chosen(self, index: int) -> None:
        self._stack.setCurrentIndex(index)
        for n, controls in enumerate(self._controls):
            if controls:
                controls.setVisible(n == index)
        self._vm.touch()
