"""A stored run as a row of scenes to scrub through."""

import threading
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from fca_gui.state.log import caption
from fca_gui.state.scene import HISTORY, Model, Sample, Scene, advance, final_measurement, reread
from fca_hw.arrays import Real
from fca_hw.errors import InputError, Interrupted
from fca_hw.runs import events
from fca_hw.runs.reading import Run, open_run
from fca_hw.runs.summary import doubts
from fca_hw.twin.fit import Fit

_STEPS = (events.Planned, events.Measured, events.Fitted, events.Proposed, events.Finished)


@dataclass(frozen=True, eq=False, slots=True)
class _Step:
    scene: Scene  # without sweep and history, which would fill the memory in a long scan
    measured: int  # so far
    shown: int  # the number of the measurement on display, from 1
    caption: str


class Replay:
    """Reading a long run takes a while, so make this off the event loop."""

    def __init__(self, path: Path, cancel: threading.Event | None = None) -> None:
        self.run: Run = open_run(path)
        scene = Scene(Model(self.run.config))
        self.refit: Fit | None = None  # a twin to read the run with, in place of its own
        self._samples: list[Sample] = []
        self._steps = [_Step(scene, 0, 0, "Start")]
        begun = False
        for event in self.run.events():
            if cancel and cancel.is_set():
                raise Interrupted("The run was not opened.")
            if isinstance(event, events.Started) and begun:
                continue  # a resumed run keeps what it had
            begun = True
            scene = advance(scene, event)
            self._samples += scene.history
            scene = replace(scene, measurement=None, history=())
            given = isinstance(event, events.Fitted) and not event.measurements
            if given and not self._samples:
                self._steps[-1] = replace(self._steps[-1], scene=scene)
            elif isinstance(event, _STEPS):
                count = len(self._samples)
                best = final_measurement(event)
                shown = count if best is None else min(best + 1, count)
                self._steps.append(_Step(scene, count, shown, caption(event)))
        self._doubts = tuple(doubts(self.run))
        moves = [step.scene.waypoints for step in self._steps if step.scene.waypoints is not None]
        corners = [bound(move, axis=(0, 1)) for move in moves for bound in (np.min, np.max)]
        seen = np.reshape([np.zeros(2), *corners], (-1, 2))
        self.extent: Real = np.stack([seen.min(axis=0), seen.max(axis=0)])  # m, of all moves

    def __len__(self) -> int:
        return len(self._steps)

    def caption(self, step: int) -> str:
        return self._steps[step].caption

    def scene(self, step: int) -> Scene:
        scene, count, shown = (at := self._steps[step]).scene, at.measured, at.shown
        model = replace(scene.model, fit=self.refit) if self.refit else scene.model
        return replace(
            scene,
            model=model,
            doubts=(step == len(self) - 1 and self._doubts) or scene.doubts,
            measurement=self.run.measurements[shown - 1] if shown else None,
            history=reread(self._samples[max(0, count - HISTORY) : count], model.fit),
        )


def can_carry_on(run: Run) -> bool:
    return run.kind != "manual" and run.status not in ("complete", "running")


def latest_unfinished(folder: Path) -> Run | None:
    """The newest loop or scan that the window may have left in `folder`, if it has not ended."""
    try:
        paths = [path for kind in ("run", "scan") for path in folder.glob(f"{kind}-*.fca")]
        run = open_run(max(paths, key=lambda path: path.stat().st_mtime)) if paths else None
    except (InputError, OSError):  # nobody has asked for this file
        return None
    return run if run and can_carry_on(run) else None
