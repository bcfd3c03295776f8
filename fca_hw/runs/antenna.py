"""The antenna that a stored run ended on."""

from dataclasses import dataclass

import numpy as np

from fca_hw.arrays import Complex, Real
from fca_hw.runs.reading import Run
from fca_hw.twin.channel import Channel
from fca_hw.twin.circuit import excite
from fca_hw.twin.model import Twin


@dataclass(frozen=True, eq=False)
class FinalAntenna:
    """The best placement of a complete loop; of any other run, the last one measured."""

    twin: Twin  # the textbook one if the run holds no fit
    channel: Channel
    loads: Complex  # (N,) ohm
    positions: Real | None  # (N, 2) m; None if nothing was measured
    title: str  # says which placement it is
    fitted: bool

    @property
    def model(self) -> str:
        return "the fitted twin" if self.fitted else "the textbook twin (not fitted)"

    def pattern_db(self, azimuths: Real, positions: Real) -> Real:
        return excite(self.twin, positions, self.loads).pattern_db(azimuths)


def final_antenna(run: Run) -> FinalAntenna:
    config, fit = run.config, run.fit
    positions, title = None, "Nothing was measured"
    if "positions_m" in run.result:
        positions = np.array(run.result["positions_m"], dtype=float)
        title = f"Best placement (measurement {run.result['best_measurement'] + 1})"
    elif count := len(run.measurements):
        positions, title = run.measurements[-1].read_back, f"Last placement (measurement {count})"
    twin = fit.twin if fit else config.ideal_twin()
    channel = (fit and fit.channel) or config.channel.build()
    return FinalAntenna(twin, channel, config.loads, positions, title, fit is not None)
