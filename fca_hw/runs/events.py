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
    """One sweep at one placement."""

    index: int  # from 0 within a run
    purpose: Purpose  # "survey", "verify", "track", "scan" or "manual"
    time: float  # s since 1970, UTC
    commanded: Real  # (N, 2) m
    read_back: Real  # (N, 2) m, the same before and after the sweep
    sweep: Sweep  # at the antenna's reference plane, in the port order of the wiring
    raw: Sweep | None = None  # as the analyser gave it or `paths` assemble, if that differs
    flags: tuple[str, ...] = ()  # what may be wrong with the sweep, such as "overload"
    paths: Complex | None = None  # (K, P, 2, 2) as the analyser gave each path of a switch


@dataclass(frozen=True, eq=False)
class Started:
    """An experiment begins, or is resumed."""

    kind: Kind  # "loop", "scan" or "manual"
    config: Mapping[str, Any]  # the tables as in the file, with every default filled in
    folder: str  # what file names in the configuration start from
    instruments: Mapping[str, str]  # name to identity
    release: str  # of fca-hw
    run_file: str  # its path


@dataclass(frozen=True, eq=False)
class Calibrated:
    """What is known of the calibration, as an experiment begins or is resumed."""

    state: str  # "covered", "vouched", "unknown", "partial" or "off"
    text: str  # the same in words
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
    """These placements will be measured first, in this order."""

    placements: Real  # (M, N, 2) m


@dataclass(frozen=True, eq=False)
class Planned:
    """A move is about to start."""

    waypoints: Real  # (K+1, N, 2) m
    coordinates: Real | None = None  # of the axes at those; None on bare XY stages


@dataclass(frozen=True, eq=False)
class Measured:
    """A sweep was taken, and is on disk if a run file is being written."""

    measurement: Measurement  # the sweep and its placement


@dataclass(frozen=True, eq=False)
class Fitted:
    """The twin was fitted."""

    fit: "Fit"  # the twin and its verdict
    measurements: int  # how many it was fitted to


@dataclass(frozen=True, eq=False)
class Proposed:
    """The twin's best placement, which is measured next."""

    positions: Real  # (N, 2) m
    predicted_db: float  # the twin's gain there
    trace: Real  # the search's objective in dB, round by round
    azimuth: float | None = None  # rad: the user's direction, while tracking


@dataclass(frozen=True)
class Note:
    """Something that the operator should know."""

    level: Literal["info", "warning", "error"]  # how much it matters
    text: str  # in sentences


@dataclass(frozen=True, eq=False)
class Finished:
    """An experiment has ended."""

    status: Outcome  # "complete", "interrupted", "fault" or "failed"
    message: str  # why
    result: Mapping[str, Any]  # the keys of `fca run --json` when a loop is complete


# The next four are for display and are not stored. They can come from any thread.


@dataclass(frozen=True)
class StateChanged:
    """The bench began another kind of work, or ended one."""

    state: State  # as `Bench.state`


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

    positions: Real  # (N, 2) m


@dataclass(frozen=True)
class Progress:
    """How far an experiment has come."""

    phase: Purpose  # as a measurement's `purpose`
    done: int  # placements measured
    total: int  # placements in this phase
    seconds_left: float | None  # an estimate, if there is one


Event = (
    Started | Scheduled | Planned | Measured | Fitted | Proposed | Note | Finished
    | Calibrated | DriftChecked | StateChanged | StopChecked | Moving | Progress
)  # fmt: skip
Listener = Callable[[Event], None]
