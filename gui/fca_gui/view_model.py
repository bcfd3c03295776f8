"""All that the window shows, and all that the operator can ask for. There is no Qt in here."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fca_gui.formats import Unit
from fca_gui.state.document import Document, turned_path
from fca_gui.state.log import Log
from fca_gui.state.readouts import Readout, read_out, same_place
from fca_gui.state.replay import Replay
from fca_gui.state.scene import Model, Scene
from fca_gui.workers.preview import Preview
from fca_gui.workers.session import Session
from fca_gui.workers.threads import Background, Mailbox
from fca_hw.arrays import Real
from fca_hw.config import Config
from fca_hw.config.describing import differences
from fca_hw.errors import InputError
from fca_hw.runs.reading import Run


@dataclass(frozen=True, eq=False)
class Pinned:
    pattern: Real  # dB at AZIMUTHS
    source: str


class ViewModel:
    """Panels read this in `refresh`, which follows whenever `poll` finds something new."""

    def __init__(self, document: Document, paced: bool = True) -> None:
        self.document = document
        self.log = Log()
        self._mailbox = Mailbox()
        self.session = Session(document.config, self._mailbox, self.log, paced)
        self.preview = Preview(self._mailbox, self.complain)
        self.files = Background(self._mailbox)
        self.replay: Replay | None = None
        self.step = 0  # of the replay
        self.selected = 0  # coupler, from 0
        self.unit_name = "mm"
        self.show_heat = True
        self.pinned: Pinned | None = None
        self.problem = ""  # shown until it is dismissed
        self.scene: Scene = self.session.scene
        self.readout: Readout = read_out(self.scene.model, None, None)
        self._replayed = self.scene
        self._state = self.session.state
        self._aimed: tuple[int, float] | None = None
        self._seen: int | None = None  # the session's revision

    @property
    def model(self) -> Model:
        return self.scene.model

    @property
    def unit(self) -> Unit:
        return Unit.named(self.unit_name, self.model.config.wavelength)

    @property
    def run_file(self) -> Path | None:
        """The run on display."""
        return self.replay.run.path if self.replay else self.session.run_file

    @property
    def editable(self) -> bool:
        """Whether targets and settings may change now."""
        return not self.session.job and self.replay is None

    @property
    def can_aim(self) -> bool:
        """A receiver stands where it stands, so its direction is not the operator's to choose."""
        return self.editable and not self.model.config.wiring.receiver

    @property
    def target(self) -> Real | None:
        """Where the couplers are going, or would go."""
        if self.scene.waypoints is not None:
            return np.asarray(self.scene.waypoints[-1])
        if self.scene.proposal:
            return self.scene.proposal.positions
        return self.preview.target if self.editable else None

    @property
    def previewing(self) -> bool:
        return self.editable and self.preview.target is not None

    @property
    def placement(self) -> Real | None:
        """What the readouts are about."""
        return self.preview.target if self.previewing else self.scene.present

    @property
    def settled(self) -> bool:
        """Whether all work is done and shown."""
        busy = self.session.job or self.preview.busy or self.files.busy()
        return not busy and self._seen == self.session.revision and not self.log.unread

    def touch(self) -> None:
        self._seen = None

    def poll(self) -> bool:
        """Take in what other threads have done, and say whether the panels must be refreshed."""
        session = self.session
        self._take_aim()
        news = self._mailbox.deliver() or self.preview.plan_is_due or bool(self.log.unread)
        if not news and self._seen == session.revision:
            return False
        self._seen = session.revision
        if session.state != self._state:  # an old complaint must not hide a stop or a fault
            self._state = session.state
            if self._state in ("stopped", "fault"):
                self.problem = session.failure = ""
        self.scene = scene = self._replayed if self.replay else session.scene
        self.selected = min(self.selected, scene.model.config.couplers.count - 1)
        ready = session.bench if session.ready else None
        self.preview.keep_plan(scene.model, ready)
        mapped = self.placement if self.show_heat and not session.job else None
        self.preview.keep_map(scene.model, mapped, self.selected)
        self.readout = read_out(scene.model, self.placement, scene.measurement)
        return True

    def complain(self, text: str) -> None:
        self.problem = text
        self.log.add("error", text)

    def dismiss(self) -> None:
        self.problem = self.session.failure = ""
        self.touch()

    def begin(self) -> None:
        """Show a first beam, and connect if that cannot disturb any hardware."""
        config = self.document.config
        if stated := config.couplers.positions:
            self.preview.place(np.array(stated))
            self.preview.warm_up(self.session.scene.model, np.array(stated))
        else:
            self.preview.optimise(self.session.scene.model)
        if config.simulated:
            self.session.then(self.session.connect)
        self.touch()

    def close(self) -> None:
        try:
            self.session.close()
        finally:
            self.preview.close()
            self.files.close()

    # The target

    def select(self, coupler: int) -> None:
        self.selected = coupler
        self.touch()

    def place(self, coupler: int, point: Real) -> None:
        """Preview one coupler at a point in metres."""
        if self.editable and (base := self.placement) is not None:
            target = base.copy()
            target[coupler] = point
            self.preview.place(target)
            self.select(coupler)

    def reset_target(self) -> None:
        self.preview.place(None)
        self.touch()

    def optimise(self) -> None:
        self._take_aim()
        if self.editable:
            self.preview.optimise(self.session.scene.model, self.preview.target)
            self.touch()

    def aim(self, path: int, azimuth: float) -> None:
        """Turn a path of the channel to an azimuth in radians, and let the placement follow."""
        if self.can_aim:
            self._aimed = path, azimuth  # a mouse reports more often than the window draws
            self.touch()

    def _take_aim(self) -> None:
        aimed, self._aimed = self._aimed, None
        if aimed and self.can_aim:
            document, model = self.document, self.session.scene.model
            document.change(turned_path(document.config, model, *aimed), casual=True)
            self._adopt_in_place()
            self.preview.follow(self.session.scene.model, self.placement)

    def pin(self) -> None:
        """Keep the pattern on display for comparison, or let go of the one that is kept."""
        readout = self.readout
        if self.pinned:
            self.pinned = None
        elif readout.measured and readout.measured_pattern is not None:
            self.pinned = Pinned(readout.measured_pattern, "measured Z")
        elif readout.predicted_pattern is not None:
            self.pinned = Pinned(readout.predicted_pattern, "predicted")
        self.touch()

    # The bench

    @property
    def can_move(self) -> bool:
        target = self.preview.target
        wanted = self.previewing and not same_place(self.model, target, self.scene.present)
        return wanted and self.session.ready and not self.preview.refusal

    def move(self) -> None:
        if (target := self.preview.target) is not None and self.can_move:
            self.preview.cancel_search()
            self.session.move(target, self.reset_target)

    def jog(self, step: Real) -> None:
        """Move the selected coupler by a step (2,) in metres from where it is."""
        if self.session.ready and not self.replay and self.scene.present is not None:
            target = self.scene.present.copy()
            target[self.selected] += step
            self.reset_target()
            self.session.move(target)

    def run(self) -> None:
        self.reset_target()
        self.session.run()

    def scan(self, placements: Real, reorder: bool = False) -> None:
        self.reset_target()
        self.session.scan(placements, reorder)

    def measure(self) -> None:
        self.reset_target()
        self.session.measure()

    # Settings and stored runs

    def change(self, values: Mapping[str, Any]) -> None:
        """Apply settings by dotted key; raises `InputError`, and then changes nothing."""
        self.require_rest()
        before = self.document.config
        self.document.change(values)
        if _needs_new_bench(before, self.document.config):
            self.use(self.document)
        else:
            self._adopt_in_place()

    def use(self, document: Document, scene: Scene | None = None) -> None:
        """Start afresh with these settings."""
        self.require_rest()
        session = self.session
        self.document, session.config = document, document.config
        self.replay = session.unfinished = None
        self.scene = session.scene = scene or Scene(Model(document.config))
        self.preview.heat, self.problem = None, ""
        self.reset_target()
        session.disconnect()
        self.begin()

    def open_replay(self, path: Path) -> None:
        self.require_rest()
        self.files.submit("replay", lambda end: Replay(path, end), self.show_replay, self.complain)
        self.touch()

    def show_replay(self, replay: Replay) -> None:
        if self.session.job:  # a replay never hides a bench at work
            return self.complain(f"{replay.run.path.name} was not opened, since the bench is busy.")
        self.replay, self.problem, self.preview.heat = replay, "", None
        self.log.add("info", f"Opened {replay.run.path}")
        self.scrub(len(replay) - 1)

    def scrub(self, step: int) -> None:
        if self.replay:
            try:
                self._replayed, self.step = self.replay.scene(step), step
            except InputError as error:  # the file has gone
                self.complain(str(error))
            self.touch()

    def leave_replay(self) -> None:
        self.replay = self.preview.heat = None
        if not self.session.connected and self.preview.target is None:
            self.begin()
        self.touch()

    def take_to_bench(self) -> None:
        """Go on from the replayed run: with its settings and its twin, and its rest to measure."""
        if replay := self.replay:
            run, last = replay.run, replay.scene(len(replay) - 1)
            same = not differences(run.config, self.document.config)
            document = self.document if same else Document.of(run.config)
            model = Model(document.config, run.fit)
            self.use(document, Scene(model, measurement=last.measurement, history=last.history))
            self.session.run_file = run.path
            self.session.unfinished = run.path if _can_carry_on(run) else None

    def require_rest(self) -> None:
        if self.session.job:
            raise InputError("The bench is busy. Wait until it has finished, or abort.")

    def _adopt_in_place(self) -> None:
        session = self.session
        session.config = self.document.config
        session.show(Model(session.config, session.scene.model.fit))


def _needs_new_bench(before: Config, after: Config) -> bool:
    """Whether the change concerns the instruments, the antenna or the simulator's world."""
    free = ("link", "search", "loop") + (() if after.wiring.receiver else ("channel",))
    return not all(key.startswith(free) for key in differences(before, after))


def _can_carry_on(run: Run) -> bool:
    return run.kind != "manual" and run.status not in ("complete", "running")
