"""Starting the window, and the process's habits while it is open."""

import contextlib
import gc
import importlib
import itertools
import signal
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from types import TracebackType

from PySide6.QtCore import QEventLoop, QLoggingCategory, QSettings, QTimer
from PySide6.QtWidgets import QApplication
from threadpoolctl import threadpool_limits

from fca_gui import workspace
from fca_gui.state.document import Document
from fca_gui.state.replay import Replay
from fca_gui.view_model import ViewModel
from fca_gui.widgets.main_window import SIZE, MainWindow
from fca_gui.widgets.menus import Menus
from fca_gui.widgets.pictures import save_picture
from fca_gui.workers.threads import describe
from fca_hw.errors import BenchFault, FcaError, InputError, Interrupted
from fca_hw.twin.fit import Fit

_SWITCH_INTERVAL = 0.0005  # s; after each call into Qt or NumPy the window waits this long at most
_COLLECT_EVERY = 500  # ms


def application() -> QApplication:
    existing = QApplication.instance()
    if isinstance(existing, QApplication):
        return existing
    new = QApplication(["fca"])
    new.setApplicationName("fca")
    return new


def open_window(
    document: Document,
    replay: Replay | None = None,
    preferences: QSettings | None = None,
    paced: bool = True,
    twin: Fit | None = None,
) -> MainWindow:
    """`paced` slows a simulated bench whose speed is not stated, so that it can be watched."""
    application()
    importlib.import_module("numba")  # loading LLVM would freeze an open window, from any thread
    vm = ViewModel(document, paced)
    window = MainWindow(vm, preferences)
    Menus(window)
    if replay:
        workspace.show_replay(vm, replay)
    workspace.use_twin(vm, twin)
    if not replay:
        vm.begin()
        workspace.offer_unfinished(vm)
    window.show()
    return window


def show(document: Document, replay: Replay | None, twin: Fit | None) -> None:
    """Keep the window open until the operator or a signal closes it."""
    app = application()
    preferences = QSettings(
        QSettings.Format.IniFormat, QSettings.Scope.UserScope, "fca-hw", "window"
    )
    window = open_window(document, replay, preferences, twin=twin)
    with responsive(), _guarded(window):
        app.exec()


def screenshot(document: Document, replay: Replay | None, twin: Fit | None, path: Path) -> None:
    """Save the window: on the replay or the twin, else after a closed loop that is not kept."""
    path = path.absolute()
    if application().platformName() == "offscreen":  # it warns of each feature that it lacks
        QLoggingCategory.setFilterRules("default.warning=false")
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        window = open_window(document, replay, paced=False, twin=twin)
        vm = window.vm
        with responsive(), _guarded(window):
            window.resize(*SIZE)
            wait(window, lambda: vm.settled)
            if twin:
                window.show_page("Fitted twin")
            elif vm.session.ready:
                vm.run()
                wait(window, lambda: vm.settled or vm.session.question)
            if question := vm.session.question:
                raise InputError(f"This run needs an operator, who is asked: {question.text}")
            if window.isVisible():
                if (bench := vm.session.bench) and bench.fault:
                    raise bench.fault
                if failure := vm.session.error or (vm.problem and FcaError(vm.problem)):
                    raise failure
                QApplication.processEvents()
                save_picture(window, path, window.devicePixelRatioF())
                return
    raise Interrupted("The window was closed, so no picture was saved.")


def wait(window: MainWindow, condition: Callable[[], object]) -> None:
    """Run the event loop until the condition holds or the window is closed."""
    while window.isVisible() and not condition():
        QApplication.processEvents(QEventLoop.ProcessEventsFlag.WaitForMoreEvents)


@contextlib.contextmanager
def responsive() -> Iterator[None]:
    """Keep the other threads, and the garbage collector, from holding up the event loop.

    Garbage is collected on the window's thread alone, as Qt's objects must be. Whatever exists
    after an import is exempt, since a pass over all the libraries' objects takes over 100 ms.
    """
    interval, timer = sys.getswitchinterval(), QTimer(interval=_COLLECT_EVERY)

    modules, rounds = 0, itertools.count(1)

    def collect() -> None:
        nonlocal modules
        if modules != len(sys.modules):
            modules = len(sys.modules)
            gc.freeze()
        gc.collect(1 if next(rounds) % 20 else 2)

    timer.timeout.connect(collect)
    timer.start()
    gc.disable()
    sys.setswitchinterval(_SWITCH_INTERVAL)
    try:
        with threadpool_limits(1, "blas"):  # the matrices are tiny, and idle BLAS threads spin
            yield
    finally:
        timer.stop()
        sys.setswitchinterval(interval)
        gc.unfreeze()
        gc.enable()


@contextlib.contextmanager
def _guarded(window: MainWindow) -> Iterator[None]:
    """Whatever ends the window stops the stages, and a defect of the window's ends no run."""
    signalled = False

    def on_signal(*_: object) -> None:
        nonlocal signalled
        signalled = True
        if bench := window.vm.session.bench:
            bench.latch_stop()
        QTimer.singleShot(0, window.leave)

    def on_error(
        kind: type[BaseException], error: BaseException, traceback: TracebackType | None
    ) -> None:
        if isinstance(error, Exception) and str(error) not in window.vm.problem:
            window.vm.complain(describe(error))

    with contextlib.ExitStack() as restore:
        restore.callback(setattr, sys, "excepthook", sys.excepthook)
        sys.excepthook = on_error
        restore.enter_context(window.vm.log.hearing("fca_hw"))
        for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"):
            number = getattr(signal, name, None)
            if number is None or threading.current_thread() is not threading.main_thread():
                continue
            if name != "SIGHUP" or signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
                restore.callback(signal.signal, number, signal.signal(number, on_signal))
        restore.callback(window.leave)
        yield
    stop = window.vm.session.last_stop
    if stop and stop.unconfirmed:  # the window that said so is gone
        raise BenchFault("stop_unconfirmed", stop.text, "Then check the cable and the controller.")
    if signalled:
        raise Interrupted(f"Interrupted; what was measured is kept. {stop.text if stop else ''}")
