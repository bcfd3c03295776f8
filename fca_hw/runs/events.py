"""What a bench and its experiments emit. The run file, the terminal and the window all listen.

Positions are (N, 2) in metres, in the antenna's frame.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

from fca_hw.arrays import Complex, Real
from fca_hw.rf.sweep import Sweep

if TYPE_CHECKING:
    from fca_hw.twin.fit import Fit

State = Literal[
    "disconnected", "connecting", "idle", "homing", "moving", "measuring", "computing",
    "paused", "stopping", "stopped", "fault",
]  # fmt: skip
Purpose = Literal["survey", "verify", "track", "scan", "manual"]
Kind = Literal["loop", "scan", "manual"]
Outcome = Literal["complete", "interrupted", "fault", "failed"]

# Every gain that is shown says where it comes from.
GAIN_SOURCES = {
    "predicted": "predicted by the twin",
    "impedances": "calculated from measured impedances",
    "link": "measured over the link",
    "truth": "the simulator's truth",
}
_FLAGS = {
    "not_passive": "The sweep gives out more power than it gets; check the calibration",
    "not_reciprocal": "The sweep differs between the two directions; check the calibration",
    "correction_off": "Error correction is off, so the impedances are wrong",
    "correction_interpolated": "The calibration is interpolated",
    "correction_partial": "The calibration misses ports or frequencies, so impedances are wrong",
    "correction_extrapolated": "The analyser may be calibrated for another band",
    "wild_points": "Impossible points far from the carrier were replaced by interpolation",
    "overload": "The analyser's receiver was overloaded; lower vna.power",
    "unlocked": "The analyser's synthesiser was not locked; check its reference",
    "unlevelled": "The analyser's source did not reach its level; lower vna.power",
    "calibration_doubtful": "The calibration was kept although one of its checks failed",
    "repeated_sweep": "The sweep is the last one over again; check the analyser's trigger",
    "paths_disagree": "The switch's paths disagree; check their corrections and the idle loads",
}


def explain_flag(flag: str) -> str:
    """A measurement's flag as a sentence."""
    return f"{_FLAGS[flag]} ({flag})." if flag in _FLAGS else flag


@dataclass(frozen=True, eq=False)
class Measurement:
    index: int  # from 0 within a run
    purpose: Purpose
    time: float  # s since 1970, UTC
    commanded: Real
    read_back: Real  # the same before and after the sweep
    sweep: Sweep  # at the antenna's reference plane, in the port order of the wiring
    raw: Sweep | None = None  # as the analyser gave it or `paths` assemble, if that differs
    flags: tuple[str, ...] = ()
    paths: Complex | None = None  # (K, P, 2, 2) as the analyser gave each path of a switch


@dataclass(frozen=True, eq=False)
class Started:
    """An experiment begins, or is resumed."""

    kind: Kind
    config: Mapping[str, Any]  # the tables as in the file, with every default filled in
    folder: str  # what file names in the configuration start from
    instruments: Mapping[str, str]  # name to identity
    release: str
    run_file: str


@dataclass(frozen=True, eq=False)
class Calibrated:
    """What is known of the calibration, as an experiment begins or is resumed."""

    state: str  # "covered", "vouched", "unknown", "partial" or "off"
    text: str
    calibration: Mapping[str, Any] | None = None  # as in its file, if the bench applies one


@dataclass(frozen=True)
class DriftChecked:
    """The first placement was swept again, and compared at the carrier."""

    time: float  # s since 1970, UTC
    seconds: float  # since the first measurement
    measurements: int  # taken so far
    change: float  # the largest of any S-parameter
    parameter: str  # that one, such as "S22"
    phase_deg: float  # by which S has turned as a whole
    exceeded: bool  # drift.limit, beyond the noise


@dataclass(frozen=True, eq=False)
class Scheduled:
    """The placements (M, N, 2) that will be measured first, in this order."""

    placements: Real


@dataclass(frozen=True, eq=False)
class Planned:
    """A move is about to start along waypoints (K+1, N, 2)."""

    waypoints: Real
    coordinates: Real | None = None  # of the axes at those; None on bare XY stages


@dataclass(frozen=True, eq=False)
class Measured:
    measurement: Measurement


@dataclass(frozen=True, eq=False)
class Fitted:
    fit: "Fit"
    measurements: int  # how many it was fitted to


@dataclass(frozen=True, eq=False)
class Proposed:
    """The twin's best placement, which is measured next."""

    positions: Real
    predicted_db: float
    trace: Real  # the search's objective in dB, round by round
    azimuth: float | None = None  # rad: the user's direction, while tracking


@dataclass(frozen=True)
class Note:
    level: Literal["info", "warning", "error"]
    text: str


@dataclass(frozen=True, eq=False)
class Finished:
    status: Outcome
    message: str
    result: Mapping[str, Any]  # the keys of `fca run --json` when a loop is complete


# The next four are for display and are not stored. They can come from any thread.


@dataclass(frozen=True)
class StateChanged:
    state: State


@dataclass(frozen=True)
class StopChecked:
    """The stages were told to stop, and were then asked whether they are at rest."""

    unconfirmed: tuple[str, ...] = ()  # the controllers that did not show it

    @property
    def text(self) -> str:
        if not self.unconfirmed:
            return "The stages are stopped: every controller reports rest."
        names = " and ".join(f'"{name}"' for name in self.unconfirmed)
        return (
            f"The stop is UNCONFIRMED on controller{'s' * (len(self.unconfirmed) > 1)} {names}, "
            "so stages may still be moving. Cut the motor power."
        )


@dataclass(frozen=True, eq=False)
class Moving:
    """Positions as just read from the stages."""

    positions: Real


@dataclass(frozen=True)
class Progress:
    phase: Purpose
    done: int
    total: int
    seconds_left: float | None


Event = (
    Started | Scheduled | Planned | Measured | Fitted | Proposed | Note | Finished
    | Calibrated | DriftChecked | StateChanged | StopChecked | Moving | Progress
)  # fmt: skip
Listener = Callable[[Event], None]
