"""The connection to the bench, the jobs done on it, and what its events come to."""

import contextlib
import threading
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from fca_gui.state.log import Log
from fca_gui.state.readouts import same_place
from fca_gui.state.replay import Replay
from fca_gui.state.runs import RunFiles
from fca_gui.state.scene import Model, Scene, advance
from fca_gui.workers.jobs import JobRunner, Work
from fca_gui.workers.question import Question
from fca_gui.workers.threads import Mailbox, describe
from fca_hw.arrays import Real
from fca_hw.config import Config, with_values
from fca_hw.control import experiments
from fca_hw.control.bench import Bench
from fca_hw.control.calibrating import Calibrator
from fca_hw.control.origins import OriginFinder
from fca_hw.control.recording import check_same_setup, recording
from fca_hw.errors import InputError, Interrupted
from fca_hw.rf.sweep import Sweep
from fca_hw.runs import events
from fca_hw.runs.reading import open_run
from fca_hw.runs.result import LoopResult, ScanResult
from fca_hw.runs.summary import doubts
from fca_hw.twin.fit import Fit

if TYPE_CHECKING:
    from fca_sim.bench import SimulatedBench

B = TypeVar("B", bound=Bench)
_CROSSING = 0.5  # s in which a simulated stage crosses the region: slow enough to watch
_WATCH_PAUSE, _LIVE_PAUSE = 1.0, 0.1  # s between two looks at a resting bench
_SILENCE = 2.5  # s without an answer before that shows; the drivers try for far longer


class Session(JobRunner):
    """Its methods are for the window's thread, and all but `close` return at once.

    The bench's thread replaces `scene` as events come, so no backlog of them can build up.
    """

    def __init__(self, config: Config, mailbox: Mailbox, log: Log, paced: bool) -> None:
        super().__init__(mailbox, log)
        self.config = config
        self.scene = Scene(Model(config))
        self.bench: Bench | None = None
        self.simulator: SimulatedBench | None = None
        self.calibrator: Calibrator | None = None
        self.progress: events.Progress | None = None
        self.question: Question | None = None
        self.last_stop: events.StopChecked | None = None  # until the bench has recovered
        self.runs = RunFiles()
        self.live = False  # sweep again and again while the bench rests
        self.live_sweep: Sweep | None = None
        self._paced = paced
        self._stopping: list[threading.Thread] = []
        self._by_hand: contextlib.ExitStack | None = None  # the run file of single measurements
        self._by_hand_twin: Fit | None = None
        self._watching = False  # a look at the resting bench is under way
        self._watched = 0.0  # when the last one ended
        self._checking = False  # it has come to the links
        self._waited, self._ticked = 0.0, 0.0  # s that they have taken, as of that time

    @property
    def state(self) -> events.State:
        state = bench.state if (bench := self.bench) else "disconnected"
        return "idle" if self._watching and state in ("measuring", "computing") else state

    @property
    def connected(self) -> bool:
        return self.state != "disconnected" and self.job not in ("Connect", "Disconnect")

    @property
    def setting_up(self) -> bool:
        """The stages are connected without origins, so their readings are no positions."""
        return isinstance(self.bench, OriginFinder)

    @property
    def silent(self) -> bool:
        """An instrument of the resting bench has not answered for a while."""
        return self._waited > _SILENCE

    @property
    def idle(self) -> bool:
        return not (self.job or self.silent) and self.state == "idle"

    @property
    def ready(self) -> bool:
        return self.idle and not self.setting_up

    @property
    def paused(self) -> bool:
        return bool(self.job and (bench := self.bench) and bench.paused)

    def watch(self) -> None:
        """Call this often. It sweeps for the live view, and finds a link that is lost at rest."""
        now, silent = time.monotonic(), self.silent
        step = min(now - self._ticked, 0.2)  # a computer that stalls is no silent instrument
        self._waited, self._ticked = (self._waited + step) * self._checking, now
        self.revision += self.silent != silent
        due = now - self._watched > (_LIVE_PAUSE if self.live else _WATCH_PAUSE)
        if due and self.idle and not self._watching and (bench := self.bench):
            self._watching = True
            self._thread.submit(self._watch, bench)

    def show_live(self, live: bool) -> None:
        self.live, self.live_sweep = live, None
        self.revision += 1

    def connect(self) -> None:
        self.start("Connect", self._connect)

    def disconnect(self) -> None:
        self.start("Disconnect", self._disconnect)

    def park(self) -> None:
        """On the simulated bench, do as an operator would: switch off, park, and connect anew."""
        self.start("Connect", self._park)

    def recover(self) -> None:
        self.start("Recover", self._recover)

    def home(self) -> None:
        self._work("Home", Bench.home)

    def move(self, target: Real, arrived: Callable[[], object] = lambda: None) -> None:
        def work(bench: Bench) -> None:
            bench.ensure_homed()
            bench.move(target)
            self._mailbox.post(arrived)

        self._work("Move", work)

    def measure(self) -> None:
        self._stop_following()
        self._work("Measure", self._measure)

    def run(self, twin: Fit | None = None) -> None:
        """With a `twin`, the loop tries its best placement before any survey."""
        self._experiment("Run", partial(experiments.run, twin=twin))

    def scan(self, placements: Real, reorder: bool = False) -> None:
        twin = self.scene.model.fit
        scan = partial(experiments.scan, placements=placements, reorder=reorder, twin=twin)
        self._experiment("Scan", scan)

    def carry_on(self) -> None:
        def work(bench: Bench, path: Path) -> LoopResult | ScanResult:
            stored = Replay(path, bench.cancel)
            check_same_setup(self.config, stored.run)
            scene = stored.scene(len(stored) - 1)
            model = replace(scene.model, config=self.config)
            self.scene = replace(scene, model=model, present=self.scene.present, waypoints=None)
            return experiments.resume(bench, path)

        if path := self.runs.unfinished:
            self._experiment("Carry on", partial(work, path=path))

    def pause(self, paused: bool) -> None:
        if self.job and (bench := self.bench):
            (bench.pause if paused else bench.resume)()
            self.revision += 1

    def abort(self) -> None:
        self._called_off.set()
        if bench := self.bench:
            bench.abort()
        if calibrator := self.calibrator:
            calibrator.cancel.set()

    def stop(self) -> None:
        """The emergency stop. It has a thread to itself, since a port may block."""
        self._called_off.set()
        if (bench := self.bench) is None:
            self._log.add("warning", "STOP reached no stage, since none is connected.")
        else:
            bench.latch_stop()
            thread = threading.Thread(target=bench.emergency_stop, name="fca-stop")
            thread.start()
            self._stopping = [thread, *filter(threading.Thread.is_alive, self._stopping)]

    def forget_stop(self) -> None:
        """The operator has cut the power of the stages that did not show rest."""
        self.last_stop = None
        self.disconnect()

    def close(self) -> None:
        """Stop what moves, close the run file and release the instruments. This waits."""
        if self.job:
            self.stop()
        self.abort()  # a sweep of the live view or of a calibration
        closed = self._thread.submit(self._disconnect)
        self._thread.shutdown()
        closed.result()

    def show(self, model: Model) -> None:
        """Predict with this model from now on. Not while a job runs."""
        self.scene = replace(self.scene, model=model)
        self.revision += 1

    def work_alone(self, name: str, work: Work, then: Work | None = None) -> None:
        """A job that opens instruments of its own, so all others are released first."""

        def alone() -> None:
            self._disconnect()
            work()

        self.then(lambda: self.start(name, alone, then))

    def _work(self, name: str, work: Callable[[Bench], object]) -> None:
        def on_the_bench() -> None:
            if (bench := self.bench) is None:
                raise InputError("The bench is not connected. Connect it first.")
            if bench.config is not self.config:  # a run file holds one configuration
                self._end_by_hand()
                bench.config = self.config
            self.heeding(bench, work)

        self.start(name, on_the_bench)

    def _experiment(
        self, name: str, experiment: Callable[[Bench], LoopResult | ScanResult]
    ) -> None:
        def work(bench: Bench) -> None:
            self._end_by_hand()
            result = experiment(bench)
            if isinstance(result, LoopResult):
                run = open_run(result.run_file)
                shown = run.measurements[-1 if result.track else result.best_measurement]
                self.scene = replace(self.scene, measurement=shown, doubts=tuple(doubts(run)))
                if self.scene.doubts:
                    self._log.add("warning", f"Not confirmed. {' '.join(self.scene.doubts)}")

        self._stop_following()
        self._work(name, work)

    def _stop_following(self) -> None:
        """After tracking, new measurements are about the channel of the settings again."""
        if not self.job and self.scene.model.followed is not None:
            self.show(replace(self.scene.model, followed=None))

    # All that follows runs on the bench's thread.

    def _wind_up(self, failure: str) -> str:
        bench, self.progress = self.bench, None
        present = bench.positions if bench and not self.setting_up else None
        self.scene = replace(self.scene, present=present, waypoints=None, schedule=None)
        return "" if bench and bench.fault else failure  # a fault has its own banner

    def _watch(self, bench: Bench) -> None:
        try:
            if self.job or bench is not self.bench:  # the operator has overtaken it
                return
            if self.live:
                with bench.working("measuring"):
                    self.live_sweep = bench.analyser().measure(bench.cancel).sweep
                self.revision += 1
            self._checking = True
            bench.check_links()
            if bench.fault:
                raise bench.fault
        except Interrupted:
            pass
        except Exception as error:
            self.live, self.live_sweep = False, None
            self._log.add("error", why := describe(error))
            self.failure = "" if bench.fault else why
            self.scene = replace(self.scene, present=None if bench.fault else self.scene.present)
        finally:
            self._watching, self._checking, self._watched = False, False, time.monotonic()
            self.revision += bench.state != "idle" or bool(self.failure)

    def heeding(self, bench: B, work: Callable[[B], object]) -> None:
        """Work the bench, unless a stop or an abort came before the job had reached it."""
        with bench.working("computing"):
            self._heed()
            work(bench)

    def simulate(self, uncalibrated: bool = False) -> "SimulatedBench | None":
        """Start the simulator, unless the settings name hardware."""
        if (config := self.config).simulated:
            from fca_sim.bench import SimulatedBench

            if uncalibrated:
                config = with_values(config, {"simulation.calibrated": False})
            self.simulator = SimulatedBench(_watchable(config) if self._paced else config)
        return self.simulator

    def _connect(self) -> None:
        self._disconnect()
        simulator = self.simulate()
        self.attach(simulator.bench() if simulator else Bench(self.config))

    def _park(self) -> None:
        if self.simulator and self.bench:
            self._end_by_hand()
            self.bench.close()
            self.simulator.park()
            self.attach(self.simulator.bench())

    def attach(self, bench: Bench) -> None:
        bench.ask = self._ask
        bench.subscribe(self._listen)
        self.bench = bench
        try:
            self._heed()
            bench.connect()
        except BaseException:
            self._disconnect()
            raise
        for name, identity in bench.instruments.items():
            self._log.add("info", f"Connected to {name}: {identity}")
        if self.simulator:
            self._heed()
            bench.ensure_homed()

    def _disconnect(self) -> None:
        for thread in self._stopping:
            thread.join()
        with contextlib.ExitStack() as closing:
            for part in (self.simulator, self.bench, self.calibrator):
                if part:
                    closing.callback(part.close)
            self.bench = self.simulator = self.calibrator = self.live_sweep = None
            self.live = False
            self._end_by_hand()

    def _recover(self) -> None:
        for thread in self._stopping:
            thread.join()
        if bench := self.bench:
            bench.recover()
            self.last_stop = None
            if self._called_off.is_set():  # recovering clears a stop that came just before it
                bench.emergency_stop()
            else:
                self._log.add("info", "Recovered")

    def _measure(self, bench: Bench) -> None:
        bench.analyser()
        twin = self.scene.model.fit
        if self._by_hand is None or twin is not self._by_hand_twin:  # a file is read with one twin
            self._end_by_hand()
            stack = contextlib.ExitStack()
            stack.enter_context(recording(bench, twin=twin))
            self._by_hand, self._by_hand_twin = stack, twin
        bench.measure()

    def _end_by_hand(self) -> None:
        stack, self._by_hand = self._by_hand, None
        if stack:
            stack.close()

    def _ask(self, text: str) -> bool:
        bench = None if self.setting_up else self.bench  # without origins nothing is foreseen
        collides = bool(bench and bench.state == "homing" and bench.homing_order().blocked)
        question = self.question = Question(text, collides)
        self.revision += 1
        while not question.answered.wait(0.02) and not self._called_off.is_set():
            pass
        self.question = None
        self.revision += 1
        return question.agreed and not self._called_off.is_set()

    def _listen(self, event: events.Event) -> None:
        if self._watching and not _is_news(event, self.scene):
            return
        if self.setting_up and isinstance(event, events.Moving | events.Planned):
            self.revision += 1
            return
        known = False  # the scene has it already
        match event:
            case events.Started(run_file=name):
                known = Path(name) == self.runs.unfinished
            case events.Fitted(measurements=0):
                known = self.scene.model.fit is not None
            case events.StopChecked():
                self.last_stop = event
            case events.Progress():
                self.progress = event
        # A state can come from the thread of a stop, which must not touch the scene.
        if not (known or isinstance(event, events.StateChanged | events.StopChecked | events.Note)):
            try:
                self.scene = advance(self.scene, event)
            except Exception as error:  # what cannot be drawn must not end a run
                self._log.add("warning", f"Not shown: {describe(error)}")
        self.runs.record(event)
        self._log.record(event)
        self.revision += 1


def _is_news(event: events.Event, scene: Scene) -> bool:
    """Watching a resting bench must not redraw the window each time."""
    match event:
        case events.StateChanged(state):
            return state in ("stopping", "stopped", "fault")
        case events.Moving(positions):
            return not same_place(scene.model, positions, scene.present)
    return True


def _watchable(config: Config) -> Config:
    """Unless told otherwise, the simulator runs too fast for the eye."""
    if config.simulation.speed is not None:
        return config
    speed = config.couplers.region / config.stages.speed / _CROSSING
    return with_values(config, {"simulation.speed": min(max(round(speed), 3), 100_000)})
