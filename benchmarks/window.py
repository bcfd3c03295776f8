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
_PACE = math.radians(3)  # that the mouse goes round for each frame: a turn in 4 s at 30 frames/s
_RINGS = {
    "search.objective": "realised_gain",
    "couplers.mounts": [
        {"coupler": n, "kind": "ring", "radius": f"{radius} lambda"}
        for n, radius in enumerate((0.25, 0.4, 0.55), 1)
    ],
}


@contextlib.contextmanager
def bench_window(paced, settings=None):
    document = Document()
    document.change(settings or {})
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


def drag(window, view, start, place, frames):
    """Frames that show a new placement: so many a second, and the CPU that each takes.

    The mouse reports at 125 Hz. It goes by the frame, not by the clock, so that a busy computer
    does the same work for each; the CPU time of all threads then gives the rate on one free core.
    """
    cpu, began = time.process_time(), time.perf_counter()
    preview = window.vm.preview
    done, reports, painted, shown = 0, 0, view.frames, preview.target

    def count():
        nonlocal done, reports, painted, shown
        if view.frames != painted:
            painted, before, shown = view.frames, shown, preview.target
            if shown is not before:
                done, reports = done + 1, 0
        return done >= frames

    def report():
        nonlocal reports
        reports += 1
        if reports <= 4:  # as many as at 30 frames/s
            QTest.mouseMove(view, place(_PACE * (done + 1 + reports / 4)).toPoint())

    QTest.mousePress(view, LEFT, pos=start.toPoint())
    with every(8, report):
        wait(window, count)
    rate, cost = frames / (time.perf_counter() - began), (time.process_time() - cpu) / frames
    QTest.mouseRelease(view, LEFT)
    wait(window, lambda: window.vm.settled)
    return f"{rate:.0f} frames/s; {cost * 1e3:.0f} ms of CPU each, or {1 / cost:.0f} on a free core"


def dragging(window, frames):
    vm, layout, polar = window.vm, window.layout_panel.view, window.pattern_panel.view
    plane, radius = layout.plane(), 0.35 * vm.model.config.couplers.region
    centre, rim = polar.dial()

    def circle(angle):
        return plane.point(radius * np.array([math.cos(angle), math.sin(angle)]))

    def turn(party):
        first = float(vm.parties[party].channel.azimuths[0])
        start = polar.handle(0, party)
        return drag(window, polar, start, lambda a: centre + towards(first + a) * rim, frames)

    coupler = drag(window, layout, plane.point(vm.placement[0]), circle, frames)
    print(f"  Dragging a coupler (goal 30): {coupler}")
    print(f"  Dragging the user, optimised anew each frame (goal 30): {turn(0)}")
    vm.add_party("interferers")
    wait(window, lambda: vm.settled)
    print(f"  Dragging an interferer, likewise (goal 15): {turn(1)}")


def stalls(window):
    """Milliseconds between the beats of a 5 ms timer, over a whole closed loop."""
    beats = [time.perf_counter()]
    with every(5, lambda: beats.append(time.perf_counter())):
        QTest.mouseClick(window.bar.bench.run, LEFT)
        wait(window, lambda: window.vm.settled)
    assert window.vm.model.fit and not window.banner.isVisible(), window.banner.text.text()
    return 1e3 * np.diff(beats)


def memory(window, placements):
    """Resident megabytes at each tenth of a scan."""
    vm, process, sizes = window.vm, psutil.Process(), []
    bench = vm.session.bench
    vm.scan(shapes.line(bench, 1, (-0.015, -0.01), (0.015, -0.01), placements))
    for tenth in range(1, 11):
        window.show_page("Sweep" if tenth % 2 else "Convergence")
        due = tenth * placements // 10
        wait(window, lambda due=due: bench.measured >= due or not vm.session.job)
        sizes.append(process.memory_info().rss / 1e6)
    assert bench.measured == placements, window.banner.text.text()
    return sizes


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--dragging", action="store_true", help="measure nothing else")
    options = parser.parse_args()
    placements = 200 if options.quick else 3000
    print(f"Qt platform: {application().platformName()}; N = 3; 1366 x 768")
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch), responsive():
        for name, settings in (("XY stages", {}), ("Rings", _RINGS)):
            with bench_window(not (options.quick or options.dragging), settings) as window:
                gaps = stalls(window)
                print(
                    f"{name}. Run of {gaps.sum() / 1e3:.1f} s: longest stall {gaps.max():.0f} ms, "
                    f"99th percentile {np.percentile(gaps, 99):.0f} ms (goal: none over 100)"
                )
                dragging(window, 40 if options.quick else 200)
        if options.dragging:
            return
        with bench_window(False, {"simulation.speed": 2000}) as window:
            sizes = memory(window, placements)
    print(f"Scan of {placements}, MB at each tenth: {' '.join(f'{size:.0f}' for size in sizes)}")
    print(f"Memory at the end over that at three tenths: {sizes[-1] / sizes[2]:.3f}")


if __name__ == "__main__":
    main()
