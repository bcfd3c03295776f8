"""The bench on a thread of its own, so that the window never waits for an instrument."""

import contextlib
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from fca_gui.state.log import Log
from fca_gui.state.scene import Model, Scene, advance
from fca_gui.workers.question import Question
from fca_gui.workers.threads import Mailbox, describe
from fca_hw.arrays import Real
from fca_hw.config import Config, with_values
from fca_hw.control import experiments
from fca_hw.control.bench import Bench
from fca_hw.control.recording import recording
from fca_hw.errors import InputError, Interrupted
from fca_hw.runs import events
from fca_hw.runs.reading import open_run
from fca_hw.runs.result import LoopResult, ScanResult

if TYPE_CHECKING:
    from fca_sim.bench import SimulatedBench

_CROSSING = 0.5  # s in which a simulated stage crosses the region: slow enough to watch


class Session:
    """Its methods are for the window's thread, and all but `close` return at once.

    The bench's thread replaces `scene` as events come, so no backlog of them can build up.
    """

    def __init__(self, config: Config, mailbox: Mailbox, log: Log, paced: bool) -> None:
        self.config = config
        self.scene = Scene(Model(config))
        self.bench: Bench | None = None
        self.simulator: SimulatedBench | None = None
        self.job = ""  # what the bench is busy with
        self.progress: events.Progress | None = None
        self.question: Question | None = None
        self.failure = ""  # why the last job ended early, unless the bench holds that as a fault
        self.error: Exception | None = None  # behind `failure`
        self.run_file: Path | None = None  # the latest
        self.unfinished: Path | None = None  # a run that can be carried on
        self.revision = 0  # grows whenever there is something new to show
        self._mailbox, self._log, self._paced = mailbox, log, paced
        self._thread = ThreadPoolExecutor(1, "fca-bench")
        self._called_off = threading.Event()  # covers the time before a job reaches the bench
        self._stopping: list[threading.Thread] = []
        self._by_hand: contextlib.ExitStack | None = None  # the run file of single measurements
        self._next: Callable[[], None] | None = None
        self._kind: events.Kind = "manual"

    @property
    def state(self) -> events.State:
        return bench.state if (bench := self.bench) else "disconnected"

    @property
    def connected(self) -> bool:
        return self.state != "disconnected" and self.job not in ("Connect", "Disconnect")

    @property
    def ready(self) -> bool:
        return not self.job and self.state == "idle"

    @property
    def paused(self) -> bool:
        return bool(self.job and (bench := self.bench) and bench.paused)

    def connect(self) -> None:
        self._start("Connect", self._connect)

    def disconnect(self) -> None:
        self._start("Disconnect", self._disconnect)

    def park(self) -> None:
        """On the simulated bench, do as an operator would: switch off, park, and connect anew."""
        self._start("Connect", self._park)

    def then(self, start: Callable[[], None]) -> None:
        """Start that job after the one in hand, or now."""
        if self.job:
            self._next = start
        else:
            start()

    def recover(self) -> None:
        self._start("Recover", self._recover)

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

    def run(self) -> None:
        self._experiment("Run", experiments.run)

    def scan(self, placements: Real, reorder: bool = False) -> None:
        self._experiment("Scan", lambda bench: experiments.scan(bench, placements, reorder=reorder))

    def carry_on(self) -> None:
        if path := self.unfinished:
            self._experiment("Carry on", lambda bench: experiments.resume(bench, path))

    def pause(self, paused: bool) -> None:
        if self.job and (bench := self.bench):
            (bench.pause if paused else bench.resume)()
            self.revision += 1

    def abort(self) -> None:
        self._called_off.set()
        if bench := self.bench:
            bench.abort()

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

    def close(self) -> None:
        """Stop what moves, close the run file and release the instruments. This waits."""
        if self.job:
            self.stop()
        closed = self._thread.submit(self._disconnect)
        self._thread.shutdown()
        closed.result()

    def show(self, model: Model) -> None:
        """Predict with this model from now on. Not while a job runs."""
        self.scene = replace(self.scene, model=model)
        self.revision += 1

    def _start(self, name: str, work: Callable[[], object]) -> None:
        if self.job:
            return
        self.job, self.failure = name, ""
        self.revision += 1
        self._called_off.clear()
        self._thread.submit(self._do, work)

    def _work(self, name: str, work: Callable[[Bench], object]) -> None:
        def on_the_bench() -> None:
            if (bench := self.bench) is None:
                raise InputError("The bench is not connected. Connect it first.")
            if bench.config is not self.config:  # a run file holds one configuration
                self._end_by_hand()
                bench.config = self.config
            with bench.working("computing"):
                self._heed()
                work(bench)

        self._start(name, on_the_bench)

    def _experiment(
        self, name: str, experiment: Callable[[Bench], LoopResult | ScanResult]
    ) -> None:
        def work(bench: Bench) -> None:
            self._end_by_hand()
            result = experiment(bench)
            if isinstance(result, LoopResult) and not result.track:
                best = open_run(result.run_file).measurements[result.best_measurement]
                self.scene = replace(self.scene, measurement=best)

        self._stop_following()
        self._work(name, work)

    def _stop_following(self) -> None:
        """After tracking, new measurements are about the channel of the settings again."""
        if not self.job and self.scene.model.followed is not None:
            self.show(Model(self.config, self.scene.model.fit))

    # All that follows runs on the bench's thread, but for `_done`.

    def _do(self, work: Callable[[], object]) -> None:
        failure, self.error = "", None
        try:
            work()
        except Interrupted as error:
            self._log.add("warning", str(error))
        except Exception as error:
            failure, self.error = describe(error), error
            self._log.add("error", failure)
        bench = self.bench
        present = bench.positions if bench else None
        self.scene = replace(self.scene, present=present, waypoints=None, schedule=None)
        self._mailbox.post(self._done, "" if bench and bench.fault else failure)

    def _done(self, failure: str) -> None:
        self.job, self.progress, self.failure = "", None, failure
        self.revision += 1
        start, self._next = self._next, None
        if start:
            start()

    def _heed(self) -> None:
        if self._called_off.is_set():
            raise Interrupted("Called off before anything moved.")

    def _connect(self) -> None:
        self._disconnect()
        config = self.config
        if not config.simulated:
            return self._attach(Bench(config))
        from fca_sim.bench import SimulatedBench

        self.simulator = SimulatedBench(_watchable(config) if self._paced else config)
        self._attach(self.simulator.bench())

    def _park(self) -> None:
        if self.simulator and self.bench:
            self._end_by_hand()
            self.bench.close()
            self.simulator.park()
            self._attach(self.simulator.bench())

    def _attach(self, bench: Bench) -> None:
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
            for part in (self.simulator, self.bench):
                if part:
                    closing.callback(part.close)
            self.bench = self.simulator = None
            self._end_by_hand()

    def _recover(self) -> None:
        for thread in self._stopping:
            thread.join()
        if bench := self.bench:
            bench.recover()
            if self._called_off.is_set():  # recovering clears a stop that came just before it
                bench.emergency_stop()
            else:
                self._log.add("info", "Recovered")

    def _measure(self, bench: Bench) -> None:
        bench.analyser()
        if self._by_hand is None:
            stack = contextlib.ExitStack()
            stack.enter_context(recording(bench))
            self._by_hand = stack
        bench.measure()

    def _end_by_hand(self) -> None:
        stack, self._by_hand = self._by_hand, None
        if stack:
            stack.close()

    def _ask(self, text: str) -> bool:
        bench = self.bench
        collides = bool(bench and bench.state == "homing" and bench.homing_order().blocked)
        question = self.question = Question(text, collides)
        self.revision += 1
        while not question.answered.wait(0.02) and not self._called_off.is_set():
            pass
        self.question = None
        self.revision += 1
        return question.agreed and not self._called_off.is_set()

    def _listen(self, event: events.Event) -> None:
        carried_on = False
        match event:
            case events.Started(kind=kind, run_file=name):
                carried_on = Path(name) == self.unfinished
                self._kind, self.run_file = kind, Path(name)
                if kind != "manual":
                    self.unfinished = self.run_file
            case events.Finished(status="complete") if self._kind != "manual":
                self.unfinished = None
            case events.Progress():
                self.progress = event
        # A state can come from the thread of a stop, which must not touch the scene.
        if not (carried_on or isinstance(event, events.StateChanged)):
            try:
                self.scene = advance(self.scene, event)
            except Exception as error:  # what cannot be drawn must not end a run
                self._log.add("warning", f"Not shown: {describe(error)}")
        self._log.record(event)
        self.revision += 1


def _watchable(config: Config) -> Config:
    """Unless told otherwise, the simulator runs too fast for the eye."""
    if config.simulation.speed is not None:
        return config
    speed = config.couplers.region / config.stages.speed / _CROSSING
    return with_values(config, {"simulation.speed": min(max(round(speed), 3), 100_000)})
