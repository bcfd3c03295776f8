"""The antenna that a stored run ended on, and the one gain that each measurement has on it."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fca_hw.arrays import Complex, Real
from fca_hw.config import Config
from fca_hw.runs.events import Measurement
from fca_hw.runs.reading import Run
from fca_hw.twin.channel import Channel
from fca_hw.twin.circuit import excite
from fca_hw.twin.fit import Fit
from fca_hw.twin.measured import Reading, measured_gain
from fca_hw.twin.model import Twin
from fca_hw.twin.observation import Observation, observe


@dataclass(frozen=True, eq=False)
class FinalAntenna:
    """The best placement of a complete loop; of any other run, the last one measured."""

    twin: Twin  # the ideal one if the run holds no fit
    channel: Channel
    loads: Complex  # (N,) ohm
    positions: Real | None  # (N, 2) m; None if nothing was measured
    title: str  # says which placement it is
    fitted: bool

    @property
    def model(self) -> str:
        return "the fitted twin" if self.fitted else "the ideal twin"

    def pattern_db(self, azimuths: Real, positions: Real, loads: Complex | None = None) -> Real:
        antenna = excite(self.twin, positions, self.loads if loads is None else loads)
        return np.asarray(antenna.pattern_db(azimuths))


def final_antenna(run: Run, fit: Fit | None = None) -> FinalAntenna:
    """`fit` takes the place of the run's last twin."""
    config, fit = run.config, fit or run.fit
    positions, title = None, "Nothing was measured"
    if "positions_m" in run.result:
        positions = np.array(run.result["positions_m"], dtype=float)
        title = f"Best placement (measurement {run.result['best_measurement'] + 1})"
    elif count := len(run.measurements):
        positions, title = run.measurements[-1].read_back, f"Last placement (measurement {count})"
    twin = fit.twin if fit else config.ideal_twin()
    channel = (fit and fit.channel) or config.channel.build()
    return FinalAntenna(twin, channel, _loads(config, run.result), positions, title, bool(fit))


def readings(
    run: Run, fit: Fit | None = None, only: Iterable[Measurement] | None = None
) -> Iterator[tuple[Measurement, Observation, Reading]]:
    """Each measurement as `fit` or the run's last twin reads it, with the loads of its result.

    While tracking, the gain is towards the direction followed. `only` picks from a run that
    does not track.
    """
    config, antenna = run.config, final_antenna(run, fit)
    directions, steps = iter(config.loop.track), iter(run.result.get("track", ()))
    for measurement in run.measurements if only is None else only:
        seen = observe(measurement.read_back, measurement.sweep, config.frequency)
        channel, wiring, loads = antenna.channel, config.wiring, config.loads
        if measurement.index == run.result.get("best_measurement"):
            loads = antenna.loads
        if measurement.purpose == "track" and (azimuth := next(directions, None)) is not None:
            channel, loads = Channel.line_of_sight(azimuth), _loads(config, next(steps, {}))
            wiring = replace(wiring, receiver_distance=None)  # it stands in another direction
        yield measurement, seen, measured_gain(antenna.twin, channel, seen, wiring, loads)


def last_reading(run: Run) -> Reading | None:
    """That of a scan's or a manual run's last measurement."""
    if run.kind == "loop" or not len(run.measurements):
        return None
    return next(readings(run, only=[run.measurements[-1]]))[2]


def _loads(config: Config, result: dict[str, Any]) -> Complex:
    stated = result.get("loads_ohm")
    return np.array([load["re"] + 1j * load["im"] for load in stated]) if stated else config.loads
