"""The window's pace: frames while dragging, stalls during a run, and memory over a long scan.

It opens the real window on the simulated bench: on the display if there is one, else offscreen.
"""

import argparse
import contextlib
import math
import os
import tempfile
import time

import numpy as np
import psutil

from fca_gui.display import is_headless

if is_headless():
    os.environ["QT_QPA_PLATFORM"] = "offscreen"

from PySide6.QtCore import Qt, QTimer
from PySide6.QtTest import QTest

from fca_gui.app import application, open_window, responsive, wait
from fca_gui.state.document import Document
from fca_gui.widgets.views.canvas import towards
from fca_hw.control import shapes

LEFT = Qt.MouseButton.LeftButton


@contextlib.contextmanager
def bench_window(paced, settings=None):
    document = Document()
    document.change(settings or {}, casual=True)
    window = open_window(document, paced=paced)
    window.resize(1366, 768)
    try:
        wait(window, lambda: window.vm.settled)
        yield window
    finally:
        window.leave()


@contextlib.contextmanager
def every(milliseconds, action):
    timer = QTimer(interval=milliseconds, timerType=Qt.TimerType.PreciseTimer)
    timer.timeout.connect(action)
    timer.start()
    yield
    timer.stop()


def drag(window, view, start, place, seconds):
    """Painted frames a second that show a new placement, and milliseconds of CPU for each.

    The mouse reports at 125 Hz.
    """
    cpu = time.process_time()
    began, frames, painted, shown = time.perf_counter(), 0, view.frames, None

    def count():
        nonlocal frames, painted, shown
        if view.frames != painted:
            painted, before, shown = view.frames, shown, window.vm.readout.figures
            frames += before is None or shown is None or (shown.weights != before.weights).any()
        return time.perf_counter() - began > seconds

    QTest.mousePress(view, LEFT, pos=start.toPoint())
    with every(8, lambda: QTest.mouseMove(view, place(time.perf_counter() - began).toPoint())):
        wait(window, count)
    rate, cost = frames / (time.perf_counter() - began), 1e3 * (time.process_time() - cpu) / frames
    QTest.mouseRelease(view, LEFT)
    wait(window, lambda: window.vm.settled)
    return f"{rate:.0f} frames/s, {cost:.0f} ms of CPU each (goal: 30 frames/s)"


def dragging(window, seconds):
    layout, polar = window.layout_panel.view, window.pattern_panel.view
    plane, radius = layout.plane(), 0.35 * window.vm.model.config.couplers.region
    start = plane.point(window.vm.placement[0])

    def circle(t):
        return plane.point(radius * np.array([math.cos(2 * t), math.sin(2 * t)]))

    coupler = drag(window, layout, start, circle, seconds)
    centre, rim = polar.dial()
    user = drag(window, polar, polar.handle(0), lambda t: centre + towards(2 * t) * rim, seconds)
    return coupler, user


def stalls(window):
    """Milliseconds between the beats of a 5 ms timer, over a whole closed loop."""
    beats = [time.perf_counter()]
    with every(5, lambda: beats.append(time.perf_counter())):
        QTest.mouseClick(window.bar.bench.run, LEFT)
        wait(window, lambda: window.vm.settled)
    assert window.vm.model.fit and not window.banner.isVisible(), window.banner.text.text()
    return 1e3 * np.diff(beats)


def preferences(window, placements):
    """Resident megabytes at each tenth of a scan."""
    vm, process, sizes = window.vm, psutil.Process(), []
    bench = vm.session.bench
    vm.scan(shapes.line(bench, 1, (-0.015, -0.01), (0.015, -0.01), placements))
    for tenth in range(1, 11):
        window.plots.tabs.setCurrentIndex(2 * (tenth % 2))  # the sweep and the convergence in turn
        due = tenth * placements // 10
        wait(window, lambda due=due: bench.measured >= due or not vm.session.job)
        sizes.append(process.memory_info().rss / 1e6)
    assert bench.measured == placements, window.banner.text.text()
    return sizes


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    quick = parser.parse_args().quick
    placements = 200 if quick else 3000
    print(f"Qt platform: {application().platformName()}; N = 3; 1366 x 768")
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch), responsive():
        for paced in (False,) if quick else (True, False):
            with bench_window(paced) as window:
                gaps = stalls(window)
                pace = "the window's pace" if paced else "the simulator's full speed"
                print(
                    f"Run at {pace}, {gaps.sum() / 1e3:.1f} s: longest stall {gaps.max():.0f} ms, "
                    f"99th percentile {np.percentile(gaps, 99):.0f} ms (goal: none over 100)"
                )
                if not paced:
                    coupler, user = dragging(window, 1.5 if quick else 5)
        print(f"Dragging a coupler: {coupler}")
        print(f"Dragging the user, optimised anew each frame: {user}")
        with bench_window(False, {"simulation.speed": 2000}) as window:
            sizes = preferences(window, placements)
    print(f"Scan of {placements}, MB at each tenth: {' '.join(f'{size:.0f}' for size in sizes)}")
    print(f"Memory at the end over that at three tenths: {sizes[-1] / sizes[2]:.3f}")


if __name__ == "__main__":
    main()
