"""What the window knows of a bench, folded from its events: alike when live and in a replay."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from fca_hw.arrays import Complex, Real
from fca_hw.config import Config
from fca_hw.mechanism import Mechanism
from fca_hw.placement.constraints import Constraints
from fca_hw.placement.problem import Problem
from fca_hw.runs import events
from fca_hw.runs.events import Event, Measurement
from fca_hw.twin.channel import Channel
from fca_hw.twin.circuit import excite
from fca_hw.twin.fit import Fit
from fca_hw.twin.measured import Reading, measured_gain
from fca_hw.twin.model import Twin
from fca_hw.twin.observation import Observation, observe

HISTORY = 500  # measurements that the convergence plot keeps, so that memory stays flat


@dataclass(frozen=True, eq=False)
class Model:
    """The antenna and the channel that predictions are made with."""

    config: Config
    fit: Fit | None = None
    followed: float | None = None  # rad; while a run tracks a user, the channel is that direction
    chosen_loads: Complex | None = None  # (N,) ohm, where the search chooses them

    @property
    def loads(self) -> Complex:
        free = self.config.couplers.reactance and self.chosen_loads is not None
        return np.asarray(self.chosen_loads) if free else self.config.loads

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
    def mechanism(self) -> Mechanism:
        return self.config.mechanism()

    @cached_property
    def problem(self) -> Problem:
        return self.config.problem(self.twin, self.channel)

    @property
    def channel_estimated(self) -> bool:
        """Whether the channel comes from measurements, not from the settings."""
        return bool(self.fit and self.fit.channel) and self.followed is None

    @property
    def counts_mismatch(self) -> bool:
        """Whether progress is judged by realised gain."""
        return self.config.search.objective != "gain"

    def measured_db(self, observation: Observation) -> float:
        reading = self.read(observation)
        return reading.realised_gain_db if self.counts_mismatch else reading.gain_db

    def predicted_db(self, positions: Real) -> float:
        antenna = excite(self.twin, positions, self.loads)
        gain_db = antenna.realised_gain_db if self.counts_mismatch else antenna.gain_db
        return float(gain_db(self.channel))

    def observe(self, measurement: Measurement) -> Observation:
        return observe(measurement.read_back, measurement.sweep, self.config.frequency)

    def read(self, observation: Observation) -> Reading:
        wiring = self.config.wiring
        if self.followed is not None:  # a receiver stands in another direction
            wiring = replace(wiring, receiver_distance=None)
        return measured_gain(self.twin, self.channel, observation, wiring, self.loads)


@dataclass(frozen=True, eq=False, slots=True)
class Sample:
    """One point of the convergence plot."""

    number: int  # from 1
    purpose: events.Purpose
    observation: Observation
    model: Model  # that `gain_db` was read with
    gain_db: float  # realised if the model `counts_mismatch`
    predicted_db: float | None  # if the twin proposed this placement


def reread(history: Iterable[Sample], fit: Fit | None) -> tuple[Sample, ...]:
    """The samples as this twin reads them, which is how the run's summary and export do."""
    models: dict[Model, Model] = {}

    def again(sample: Sample) -> Sample:
        if sample.model.fit is fit:
            return sample
        model = models.setdefault(sample.model, replace(sample.model, fit=fit))
        return replace(sample, model=model, gain_db=model.measured_db(sample.observation))

    return tuple(map(again, history))


@dataclass(frozen=True, eq=False)
class Scene:
    """Positions are (N, 2) in metres."""

    model: Model
    present: Real | None = None
    waypoints: Real | None = None  # (K, N, 2) along the move under way
    schedule: Real | None = None  # (M, N, 2) still being measured
    measurement: Measurement | None = None
    proposal: events.Proposed | None = None  # not yet measured
    trace: Real | None = None  # of the latest search
    history: tuple[Sample, ...] = ()
    numbered: int = 0  # samples in the history that came before the present run file
    calibration: events.Calibrated | None = None  # as the run on display began
    doubts: tuple[str, ...] = ()  # why the result of that run is not confirmed

    def with_fit(self, fit: Fit | None) -> "Scene":
        model = replace(self.model, fit=fit, followed=None)
        return replace(self, model=model, history=reread(self.history, fit))


def advance(scene: Scene, event: Event) -> Scene:
    """The scene after one more event."""
    match event:
        case events.Started("manual"):  # sweeps by hand add to what is on display
            return replace(scene, numbered=scene.history[-1].number if scene.history else 0)
        case events.Started(kind):
            # A loop fits its own twin; other work goes on with the one at hand.
            model = Model(scene.model.config) if kind == "loop" else scene.model
            return Scene(model, scene.present)
        case events.Scheduled(placements):
            return replace(scene, schedule=placements)
        case events.Calibrated():
            return replace(scene, calibration=event)
        case events.DriftChecked(exceeded=True):
            return replace(scene, doubts=("The sweeps drifted past drift.limit.",))
        case events.Planned(waypoints, coordinates):
            if coordinates is not None:
                waypoints = scene.model.mechanism.trace(coordinates)
            return replace(scene, waypoints=waypoints, present=waypoints[0])
        case events.Moving(positions):
            return replace(scene, present=positions)
        case events.Measured(measurement):
            # A proposal does not say with which loads, if those are free.
            proposal = None if scene.model.config.couplers.reactance else scene.proposal
            predicted = scene.model.predicted_db(proposal.positions) if proposal else None
            number, seen = scene.numbered + measurement.index + 1, scene.model.observe(measurement)
            gain_db = scene.model.measured_db(seen)
            sample = Sample(number, measurement.purpose, seen, scene.model, gain_db, predicted)
            return replace(
                scene,
                present=measurement.read_back,
                waypoints=None,
                measurement=measurement,
                proposal=None,
                history=(*scene.history[1 - HISTORY :], sample),
            )
        case events.Fitted(fit):
            scene = scene.with_fit(fit)
            return replace(scene, schedule=None) if scene.history else scene
        case events.Proposed(trace=trace, azimuth=azimuth):
            model = scene.model if azimuth is None else replace(scene.model, followed=azimuth)
            return replace(scene, model=model, proposal=event, trace=trace)
        case events.Finished(result=result):
            if (best := final_measurement(event)) is not None:
                scene = _ending_on(scene, best, result)
            return replace(scene, waypoints=None, schedule=None, proposal=None)
    return scene


def _ending_on(scene: Scene, best: int, result: Mapping[str, Any]) -> Scene:
    """At the result's placement, whose measurement counts with the loads chosen for it."""
    loads = [complex(load["re"], load["im"]) for load in result.get("loads_ohm") or ()]
    model = replace(scene.model, chosen_loads=np.array(loads) if loads else None)
    history = tuple(
        replace(each, model=model, gain_db=model.measured_db(each.observation))
        if each.number == best + 1
        else each
        for each in scene.history
    )
    return replace(scene, model=model, present=np.array(result["positions_m"]), history=history)


def final_measurement(event: Event) -> int | None:
    """If a loop ends with this event: the index of the measurement whose placement it ends on."""
    if isinstance(event, events.Finished) and not event.result.get("track"):
        return event.result.get("best_measurement")
    return None
