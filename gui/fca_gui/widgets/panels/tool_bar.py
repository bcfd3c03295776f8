"""The bar along the top: what the window is connected to, what is going on, and the controls."""

from PySide6.QtCore import Qt, QTimer
from PySide6.QtWidgets import QProgressBar, QSlider, QStackedWidget, QWidget

from fca_gui.formats import counted, duration, sentence
from fca_gui.view_model import ViewModel
from fca_gui.widgets import theme
from fca_gui.widgets.controls import (
    Elided,
    button,
    column,
    holding,
    label,
    note,
    row,
    set_look,
)
from fca_gui.widgets.dialogs.base import STOP, Action

_STATES = {
    "idle": "Ready",
    "disconnected": "Not connected",
    "stopping": "Stopping…",
    "stopped": "STOPPED",
    "fault": "FAULT",
}
_PHASES = {"survey": "Survey", "verify": "Verifying", "track": "Tracking", "scan": "Scan"}
_PLAY_STEP = 350  # ms


class BenchControls(QWidget):
    def __init__(self, vm: ViewModel, set_up_scan: Action) -> None:
        super().__init__()
        self._vm, session = vm, vm.session
        self.state = Elided()
        self.state.setFont(theme.font(1.1, bold=True))
        self.detail = note()
        self.progress = QProgressBar()
        self.progress.setTextVisible(False)
        self.progress.setFixedHeight(6)
        policy = self.progress.sizePolicy()
        policy.setRetainSizeWhenHidden(True)
        self.progress.setSizePolicy(policy)
        self.link = button("Disconnect", self._link, "Open or release the instruments")
        self.link.setMinimumWidth(self.link.sizeHint().width())
        self.home = button("Home", session.home, "Drive every stage to its switch")
        self.measure = button("Measure", vm.measure, "One sweep, where the couplers are")
        self.scan = button("Scan…", set_up_scan, "Measure along a line, a grid or a table")
        tip = "The closed loop: measure, fit the twin, optimise, move and verify"
        self.run = button("  Run  ", vm.run, tip, "primary")
        self.pause = button("Resume", lambda: session.pause(not session.paused), "Hold the work")
        self.pause.setMinimumWidth(self.pause.sizeHint().width())
        self.abort = button("Abort", session.abort, "End the work, and keep what was measured")
        status = holding(column(self.state, self.detail, self.progress, spacing=1))
        status.setMinimumWidth(90)
        groups = (self.link, self.home, 10, self.measure, self.scan, self.run, 10)
        self.setLayout(row((status, 1), 10, *groups, self.pause, self.abort, spacing=5))

    def refresh(self) -> None:
        session = self._vm.session
        state: str = session.state
        if session.job and state in ("idle", "disconnected"):
            state = "connecting" if session.job in ("Connect", "Identify", "Doctor") else "working"
        if session.silent and state not in ("stopping", "fault"):
            state = "no answer"
        pausing = session.paused and state != "paused"
        ending = "Run not confirmed" if session.ready and session.scene.doubts else ""
        if self._vm.setup.step and state in ("idle", "disconnected"):
            state = "setting up"
        self.state.say("Pausing…" if pausing else ending or _STATES.get(state, sentence(state)))
        alarming = ending or state in ("no answer", "stopping", "stopped", "fault")
        set_look(self.state, "problem" if alarming else "")
        self.detail.say(self._detail())
        progress = session.progress
        self.progress.setVisible(progress is not None)
        self.progress.setRange(0, progress.total if progress else 1)
        self.progress.setValue(progress.done if progress else 0)
        self.link.setText("Disconnect" if session.connected else "Connect")
        config, setting_up = session.config, bool(self._vm.setup.step)
        whole = config.simulated or bool(config.stages.controllers)
        self.link.setEnabled(whole and not (session.job or setting_up))
        set_look(self.link, "" if session.connected or session.job else "primary")
        for each in (self.home, self.scan, self.run):
            each.setEnabled(session.ready)
        self.measure.setEnabled(session.ready and session.scene.present is not None)
        self.pause.setText("Resume" if session.paused else "Pause")
        set_look(self.pause, "primary" if session.paused else "")
        self.pause.setEnabled(bool(session.job) and session.connected)
        self.abort.setEnabled(bool(session.job and (session.connected or session.calibrator)))

    def _detail(self) -> str:
        session = self._vm.session
        if session.question:
            return "Waiting for your answer"
        if step := self._vm.setup.step:
            return step
        if progress := session.progress:
            most = "at most " * (progress.phase == "verify")
            left = f", {duration(progress.seconds_left)} left" if progress.seconds_left else ""
            phase = _PHASES.get(progress.phase, "")
            return f"{phase}: {progress.done} of {most}{progress.total}{left}"
        if session.runs.current and not session.job:
            return f"Latest run: {session.runs.current.name}"
        if session.ready and not session.runs.current:
            user = " or the user" * self._vm.can_turn(self._vm.parties[0])
            real = ". For a real bench: Bench > Set up" * session.config.simulated
            return f"Drag a coupler{user}, or press Run{real}"
        return ""

    def _link(self) -> None:
        session = self._vm.session
        (session.disconnect if session.connected else session.connect)()


class ReplayControls(QWidget):
    def __init__(self, vm: ViewModel, take_to_bench: Action, leave: Action) -> None:
        super().__init__()
        self._vm = vm
        self.caption = Elided()
        self.caption.setFont(theme.font(bold=True))
        self.detail = note()
        self.slider = QSlider(Qt.Orientation.Horizontal)
        self.slider.setAccessibleName("Step of the run")
        self.slider.valueChanged.connect(vm.scrub)
        self.play = button("Pause", self._play, "Step through the run")
        self.play.setMinimumWidth(self.play.sizeHint().width())
        tip = "Go to the bench with this run's settings and its fitted twin"
        self.take = button("Take to bench", take_to_bench, tip)
        self.leave = button("Close run", leave, "Back to the bench as it was")
        self._timer = QTimer(self, interval=_PLAY_STEP)
        self._timer.timeout.connect(self._advance)
        words = holding(column(self.caption, self.detail, spacing=1))
        self.setLayout(row((words, 1), self.play, (self.slider, 1), 6, self.take, self.leave))

    def refresh(self) -> None:
        if (replay := self._vm.replay) is None:
            return self._timer.stop()
        run, step = replay.run, self._vm.step
        self.slider.blockSignals(True)
        self.slider.setRange(0, len(replay) - 1)
        self.slider.setValue(step)
        self.slider.blockSignals(False)
        self.caption.say(replay.caption(step))
        count = counted(len(run.measurements), "measurement")
        self.detail.say(f"{run.path.name}: {run.status}, {count}")
        self.play.setText("Pause" if self._timer.isActive() else "Play")

    def _play(self) -> None:
        if self._timer.isActive():
            self._timer.stop()
        else:
            if self.slider.value() == self.slider.maximum():
                self.slider.setValue(0)
            self._timer.start()
        self._vm.touch()

    def _advance(self) -> None:
        self.slider.setValue(self.slider.value() + 1)
        if self.slider.value() == self.slider.maximum():
            self._timer.stop()


class ToolBar(QWidget):
    def __init__(self, vm: ViewModel, bench: BenchControls, replay: ReplayControls) -> None:
        super().__init__()
        self._vm = vm
        self.badge = label()
        self.badge.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.badge.setFont(theme.font(1.3, bold=True))
        self.bench, self.replay = bench, replay
        self._controls = QStackedWidget()
        self._controls.addWidget(self.bench)
        self._controls.addWidget(self.replay)
        self.stop = button("STOP  (Esc)", vm.session.stop, "Stop every stage at once", "stop")
        self.stop.setObjectName(STOP)
        self.stop.setFont(theme.font(1.5, bold=True))
        line = self.fontMetrics().height()
        self.badge.setFixedSize(9 * line, round(3.3 * line))
        self.stop.setFixedSize(11 * line, round(3.3 * line))
        self.setFixedHeight(self.stop.height())
        self.setLayout(row(self.badge, (self._controls, 1), self.stop, spacing=10))

    def refresh(self) -> None:
        replay = self._vm.replay
        config = replay.run.config if replay else self._vm.session.config
        real_steps = self._vm.setup.step in ("Instruments", "Axes", "Origins")
        kind = "simulated" if config.simulated and not real_steps else "hardware"
        self.badge.setText(f"REPLAY\n{kind.upper()}" if replay else kind.upper())
        set_look(self.badge, "replay" if replay else kind)
        self._controls.setCurrentWidget(self.replay if replay else self.bench)
        self.bench.refresh()
        self.replay.refresh()
