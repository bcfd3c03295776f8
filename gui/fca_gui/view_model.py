"""What the window shows, the target being tried, and the work asked of the bench. No Qt."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from fca_gui.formats import Unit
from fca_gui.state.document import Document
from fca_gui.state.log import Log
from fca_gui.state.parties import OBJECTIVES, Party, Table, added, parties, removed, turned
from fca_gui.state.readouts import AZIMUTHS, Readout, read_out, same_place
from fca_gui.state.replay import Replay
from fca_gui.state.scene import Model, Scene
from fca_gui.state.sweeps import Markers
from fca_gui.workers.preview import Preview
from fca_gui.workers.scan_maps import ScanMaps
from fca_gui.workers.session import Session
from fca_gui.workers.setup import Setup
from fca_gui.workers.threads import Background, Mailbox
from fca_hw.arrays import Real
from fca_hw.errors import InputError
from fca_hw.rf.sweep import Sweep
from fca_hw.twin.fit import Fit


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
        self.setup = Setup(self.session)
        self.preview = Preview(self._mailbox, self.complain)
        self.files = Background(self._mailbox)
        self.replay: Replay | None = None
        self.step = 0  # of the replay
        self.selected = 0  # coupler, from 0
        self.unit_name = "mm"
        self.show_heat = True
        self.pinned: Pinned | None = None
        self.problem = ""  # shown until it is dismissed, or until later work succeeds
        self.scan_maps = ScanMaps(self._mailbox)
        self.markers = Markers()
        self.port = 0  # the driven one in the sweep plots
        self.unsaved_fit: Fit | None = None  # a twin that no file holds
        self.dismissed: dict[str, object] = {}  # by a warning's title, what it was about
        self.given_fit: Fit | None = None  # a twin that was opened, or fitted on request
        self._jobs, self._news = 0, False
        self.scene: Scene = self.session.scene
        self.readout: Readout = read_out(self.scene.model, None, None)
        self._replayed = self.scene
        self._state = self.session.state
        self._aimed: tuple[int, int, float] | None = None
        self._lone_objective = "realised_gain"  # to go back to when only one user is left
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
        return self.replay.run.path if self.replay else self.session.runs.current

    @property
    def scan_file(self) -> Path | None:
        """The run on display, if that is a scan."""
        kinds = self.session.runs.kinds
        kind = self.replay.run.kind if self.replay else kinds.get(self.run_file or Path())
        return self.run_file if kind == "scan" and self.scene.history else None

    @property
    def sweep(self) -> Sweep | None:
        """What the sweep plots show."""
        if self.session.live_sweep and self.editable:
            return self.session.live_sweep
        return self.scene.measurement.sweep if self.scene.measurement else None

    @property
    def can_show_live(self) -> bool:
        """Not where each sweep would have the operator change cables."""
        switch = self.session.config.vna.switch
        by_hand = switch is not None and switch.kind == "manual"
        return self.session.connected and not (self.replay or by_hand)

    @property
    def can_fit(self) -> bool:
        return bool(self.run_file) and not (self.session.job or self.files.busy("fit"))

    @property
    def editable(self) -> bool:
        """Whether targets and settings may change now."""
        return not (self.session.job or self.replay or self.setup.step)

    @property
    def parties(self) -> list[Party]:
        return parties(self.model)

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
        busy = self.session.job or self.preview.busy or self.files.busy() or self.scan_maps.busy
        return (
            not (busy or self._news) and self._seen == self.session.revision and not self.log.unread
        )

    def touch(self) -> None:
        self._seen = None

    def poll(self) -> bool:
        """Take in what other threads have done, and say whether the panels must be refreshed."""
        session = self.session
        session.watch()
        self._news |= self._mailbox.deliver() or self.preview.plan_is_due or bool(self.log.unread)
        if self.preview.following and session.state == self._state:
            return False  # a frame before the placement has followed would only delay it
        self._take_loads()
        self._take_aim()
        news, self._news = self._news, False
        if not news and self._seen == session.revision:
            return False
        self._seen = session.revision
        if session.jobs != self._jobs:
            self._jobs, self.problem = session.jobs, ""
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
        progress = None if self.replay else scene.history[-1:]
        self.scan_maps.keep(self.scan_file, scene.model.fit, progress, bool(session.job))
        return True

    def complain(self, text: str) -> None:
        self.problem, self._jobs = text, self.session.jobs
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
        if config.simulated and not self.setup.step:
            self.session.then(self.session.connect)
        self.touch()

    def close(self) -> None:
        try:
            self.session.close()
        finally:
            self.preview.close()
            self.scan_maps.close()
            self.files.close()

    # The target

    def select(self, coupler: int) -> None:
        self.selected = coupler
        self.touch()

    def place(self, coupler: int, point: Real) -> None:
        """Preview one coupler at a point in metres, or as near to it as its ring or rail goes."""
        if self.editable and (base := self.placement) is not None:
            target = base.copy()
            mechanism = self.model.mechanism
            if (mount := mechanism.mounts[coupler]).kind != "xy":
                point = mechanism.positions(mount.coordinates(point), coupler)
            target[coupler] = point
            self.preview.place(target)
            self.select(coupler)

    def stepped(self, positions: Real, step: Real) -> Real:
        """Where the selected coupler gets to by a step (2,) in metres or radians along its axes."""
        mechanism, n = self.model.mechanism, self.selected
        start = positions[n]
        if mechanism.mounts[n].kind != "xy":
            start = mechanism.mounts[n].coordinates(start)
        return mechanism.positions(start + step, n)

    def reset_target(self) -> None:
        self.preview.place(None)
        self.touch()

    def optimise(self) -> None:
        self._take_aim()
        if self.editable:
            self.dismiss()
            self.preview.optimise(self.session.scene.model, self.preview.target)

    def can_turn(self, party: Party) -> bool:
        """A receiver stands where it stands, so its direction is not the operator's to choose."""
        return self.editable and (bool(party.table) or not self.model.config.wiring.receiver)

    def aim(self, party: int, path: int, azimuth: float) -> None:
        """Turn a path of one of the `parties` to an azimuth in radians; the placement follows."""
        self._aimed = party, path, azimuth  # a mouse reports more often than the window draws
        self.touch()

    def add_party(self, table: Table) -> None:
        """One more user or interferer, with the objective that heeds it."""
        if (objective := self.document.config.search.objective) not in OBJECTIVES.values():
            self._lone_objective = objective
        self._change_parties(added(self.model, table, AZIMUTHS, self.readout.predicted_pattern))

    def remove_party(self, party: Party) -> None:
        if party.table:
            config = self.document.config
            self._change_parties(removed(config, party.table, party.index, self._lone_objective))

    def _change_parties(self, values: Mapping[str, Any]) -> None:
        before = self.document.config.search.objective
        try:
            self.document.change(values)
        except InputError as error:
            return self.complain(str(error))
        self.adopt_settings()
        if (objective := self.document.config.search.objective) != before:
            self.log.add("info", f"The objective is now {objective}")
        self.optimise()

    def _take_aim(self) -> None:
        aimed, self._aimed = self._aimed, None
        if aimed is None:
            return
        model, (number, path, azimuth) = self.session.scene.model, aimed
        for party in filter(self.can_turn, parties(model)[number : number + 1]):
            self.document.change(turned(model, party, path, azimuth))
            self.adopt_settings()
            self.preview.follow(self.session.scene.model, self.placement)

    def state_loads(self) -> None:
        """Make the loads that a search chose those of the settings, which a run file keeps.

        Where the couplers carry real loads, the chosen ones are let go instead.
        """
        model = self.session.scene.model
        if self.editable and not np.array_equal(model.loads, model.config.loads):
            if model.config.wiring.multiport:
                loads = [f"{load.real:.9g}{load.imag:+.9g}j" for load in model.loads]
                self.document.change({"couplers.load": loads})
            self.session.show(replace(model, chosen_loads=None))
            self.adopt_settings()

    def _take_loads(self) -> None:
        model, loads = self.session.scene.model, self.preview.loads
        if self.editable and loads is not None and model.config.couplers.reactance:
            self.preview.loads = None
            self.session.show(replace(model, chosen_loads=loads))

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
        """Move the selected coupler from where it is, by a step (2,) of its axes' coordinates."""
        if self.session.ready and not self.replay and self.scene.present is not None:
            target = self.scene.present.copy()
            target[self.selected] = self.stepped(target, step)
            self.reset_target()
            self.session.move(target)

    def run(self) -> None:
        self.reset_target()
        self.session.run(self.given_fit if self.given_fit is self.model.fit else None)

    def scan(self, placements: Real, reorder: bool = False) -> None:
        self.reset_target()
        self.state_loads()
        self.session.scan(placements, reorder)

    def measure(self) -> None:
        self.reset_target()
        self.state_loads()
        self.session.measure()

    def set_up(self, step: str | None) -> None:
        """Show that step of the set-up in place of the panels; None goes back to them."""
        if self.session.job or self.replay:
            return
        self.setup.go_to(step)
        if step is None:
            self.begin()
        self.dismiss()

    def scrub(self, step: int) -> None:
        """Show that step of the replay."""
        if self.replay:
            try:
                self._replayed, self.step = self.replay.scene(step), step
            except InputError as error:  # the file has gone
                self.complain(str(error))
            self.touch()

    def adopt_settings(self) -> None:
        """Follow a change to the document that leaves the antenna as it is."""
        session = self.session
        session.config = self.document.config
        session.show(replace(session.scene.model, config=session.config, followed=None))
