import gc

import pytest
from PySide6.QtCore import QEvent, QSettings
from PySide6.QtWidgets import QApplication

from fca_gui.app import open_window
from fca_gui.state.document import Document
from tests.gui.hands import Operator


@pytest.fixture
def start(qtbot, tmp_path, monkeypatch):
    """Open a window on these settings, in a folder of its own, and give its operator."""
    monkeypatch.chdir(tmp_path)
    for kind in (QSettings.Format.NativeFormat, QSettings.Format.IniFormat):
        # Qt's file dialog keeps a history of its own.
        QSettings.setPath(kind, QSettings.Scope.UserScope, str(tmp_path / "preferences"))
    QApplication.setDoubleClickInterval(50)  # for which a new notice ignores the mouse
    windows = []

    def opened(settings="", **options):
        path = None if settings is None else tmp_path / "bench.toml"
        if path:
            path.write_text(settings, encoding="utf-8")
        window = open_window(Document(path), paced=False, **options)
        windows.append(window)
        window.resize(1366, 768)
        operator = Operator(qtbot, window)
        operator.settle()
        return operator

    yield opened
    while windows:
        windows[-1].leave()
        windows.pop().deleteLater()
    QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)


@pytest.fixture(autouse=True, scope="module")
def garbage_on_this_thread():
    """Qt's objects must not be freed by a collection that the bench's thread sets off."""
    gc.disable()
    yield
    gc.collect()
    gc.enable()
