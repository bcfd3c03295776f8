"""What the window knows of a bench, folded from its events: alike when live and in a replay."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fca_hw.arrays import Real
from fca_hw.config import Config
from fca_hw.placement.constraints import Constraints
from fca_hw.placement.problem import Problem
from fca_hw.runs import events
from fca_hw.runs.events import Event, Measurement
from fca_hw.twin.channel import Channel
from fca_hw.twin.fit import Fit
from fca_hw.twin.measured import Reading, measured_gain
from fca_hw.twin.model import Twin
from fca_hw.twin.observation import observe

HISTORY = 500  # measurements that the convergence plot keeps, so that memory stays flat


@dataclass(frozen=True, eq=False)
class Model:
    """The antenna and the channel that predictions are made with."""

    config: Config
    fit: Fit | None = None
    followed: float | None = (
        None  # rad; while a run tracks a user, that line of sight is the channel
    )

    @cached_property
    def twin(self) -> Twin:
        return self.fit.twin if self.fit else self.config.ideal_twin()

    @cached_property
    def channel(self) -> Channel:
        if self.followed is not None:
            return Channel.line_of_sight(self.followed)
        return (self.fit and self.fit.channel) or self.config.channel.build()

    @cached_property
    def constraints(self) -> Constraints:
        return self.config.constraints()

    @cached_property
    def problem(self) -> Problem:
        return self.config.problem(self.twin, self.channel)

    @property
    def learnt(self) -> bool:
        """Whether the channel comes from measurements, not from the settings."""
        return bool(self.fit and self.fit.channel) and self.followed is None

    def read(self, measurement: Measurement) -> Reading:
        config, wiring = self.config, self.config.wiring
        if self.followed is not None:  # a receiver stands in another direction
            wiring = replace(wiring, receiver_distance=None)
        observation = observe(measurement.read_back, measurement.sweep, config.frequency)
        return measured_gain(self.twin, self.channel, observation, wiring, config.loads)


@dataclass(frozen=True, slots=True)
class Sample:
    """One point of the convergence plot."""

    number: int  # from 1
    gain_db: float  # as read with the twin of that moment
    predicted_db: float | None  # if the twin proposed this placement
    tracked: bool  # the gain is towards the direction followed


@dataclass(frozen=True, eq=False)
class Scene:
    """Positions are (N, 2) in metres."""

    model: Model
    present: Real | None = None
    waypoints: Real | None = None  # (K+1, N, 2) of the move under way
    schedule: Real | None = None  # (M, N, 2) still being measured
    measurement: Measurement | None = None
    proposal: events.Proposed | None = None  # not yet measured
    trace: Real | None = None  # of the latest search
    history: tuple[Sample, ...] = ()


def advance(scene: Scene, event: Event) -> Scene:
    """The scene after one more event."""
    match event:
        case events.Started(kind):
            # A loop fits its own twin; other work goes on with the one at hand.
            model = Model(scene.model.config) if kind == "loop" else scene.model
            return Scene(model, scene.present)
        case events.Scheduled(placements):
            return replace(scene, schedule=placements)
        case events.Planned(waypoints):
            return replace(scene, waypoints=waypoints, present=waypoints[0])
        case events.Moving(positions):
            return replace(scene, present=positions)
        case events.Measured(measurement):
            predicted = scene.proposal.predicted_db if scene.proposal else None
            gain_db, tracked = (
                scene.model.read(measurement).gain_db,
                scene.model.followed is not None,
            )
            sample = Sample(measurement.index + 1, gain_db, predicted, tracked)
            return replace(
                scene,
                present=measurement.read_back,
                waypoints=None,
                measurement=measurement,
                proposal=None,
                history=(*scene.history[1 - HISTORY :], sample),
            )
        case events.Fitted(fit):
            return replace(scene, model=Model(scene.model.config, fit), schedule=None)
        case events.Proposed(trace=trace, azimuth=azimuth):
            model = scene.model if azimuth is None else replace(scene.model, followed=azimuth)
            return replace(scene, model=model, proposal=event, trace=trace)
        case events.Finished(result=result):
            if final_measurement(event) is not None:
                scene = replace(scene, present=np.array(result["positions_m"]))
            return replace(scene, waypoints=None, schedule=None, proposal=None)
    return scene


def final_measurement(event: Event) -> int | None:
    """If a loop ends with this event: the index of the measurement whose placement it ends on."""
    if isinstance(event, events.Finished) and not event.result.get("track"):
        return event.result.get("best_measurement")
    return None
