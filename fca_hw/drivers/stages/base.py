"""What the bench needs from a stage controller.

Positions are in the controller's frame: metres, or radians on a rotary axis.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

# m/s for all axes. Only a controller that has a rotary axis is given a speed for each, by name.
Speeds = float | Mapping[str, float]


def speed_of(speed: Speeds, axis: str) -> float:
    return speed[axis] if isinstance(speed, Mapping) else speed


@dataclass(frozen=True)
class AxisInfo:
    """One axis, in the controller's own frame."""

    minimum: float  # m, the lower end of travel
    maximum: float  # m, the upper end
    resolution: float  # m; targets are rounded to multiples of this
    home: float  # m, the position when homing ends
    max_speed: float  # m/s
    acceleration: float  # m/s²; inf if the controller does not say
    homing_speed: float  # m/s, for the timeout of homing
    report_error: float = 0.0  # rounding or sensor noise in a reported position
    rotary: bool = False  # radians take the place of metres, here and in every call
    # It turns without end stops. Readings are never wrapped: `minimum` and `maximum` are many turns
    # apart, and homing turns it by at most one turn and sets the reading to `home`.
    endless: bool = False

    @property
    def reading_spread(self) -> float:
        """How far two readings of one place can differ."""
        return self.resolution / 2 + 2 * self.report_error

    def show(self, position: float) -> str:
        """A position or a distance as users read it."""
        return f"{math.degrees(position):.6g} deg" if self.rotary else f"{position * 1e3:.6g} mm"


@dataclass(frozen=True)
class ControllerInfo:
    """The controller as `connect` found it."""

    identity: str  # the same on every connection, so that a resumed run can check it
    axes: Mapping[str, AxisInfo]  # by the names that the configuration uses
    watchdog: bool  # it stops by itself when the host goes silent
    homes_together: bool = False  # homing one axis homes them all
    notes: tuple[str, ...] = ()  # what an operator should know, each with its remedy
    can_home: bool = True  # False: it will refuse, and a note says why
    has_switches: bool = True  # False: homing takes the present place for home, unchecked
    names: tuple[str, ...] = ()  # names and serial numbers that it reports, to be pinned by
    naming: str = ""  # a sentence on how to give it a name of its own, if that can be done
    errors: tuple[str, ...] = ()  # as `notes`, but no run can succeed until they are mended
    can_assume: bool = False  # it has the method `assume`; see `StageController`
    # Seconds for which a garbled move may run unnoticed; 0 if none can start.
    reaction_time: float = 0.0
    reads_target_back: bool = False  # that time counts from the start of the move
    # How far each axis can go, in m or rad, if one changed character makes a question start homing.
    stray_homing: Mapping[str, float] = field(default_factory=dict)

    def overshoot(self, axis: str, speed: float) -> float:
        """How far one garbled character can take an axis off its path, at `speed` (m/s, rad/s)."""
        info, seconds = self.axes[axis], self.reaction_time
        if not seconds:
            return 0.0
        speed = min(speed, info.max_speed)
        if self.reads_target_back:
            speed = min(speed, info.acceleration * seconds)
        braking = speed**2 / (2 * info.acceleration)
        bound = speed * seconds + (0.0 if self.reads_target_back else braking)
        return min(bound, info.maximum - info.minimum)


@dataclass(frozen=True)
class StageStatus:
    """One reading of the controller."""

    positions: Mapping[str, float]  # m or rad, by axis
    moving: bool  # also while homing
    homed: frozenset[str]  # the axes whose position can be trusted
    warnings: tuple[str, ...] = ()  # harmless flags


class StageController(Protocol):
    """One controller on one port.

    Every call returns or raises `BenchFault` within a bounded time. One thread makes all calls
    but `stop`.

    A driver that says `can_assume` has `assume(positions)`: it takes these for the places of axes
    that are at rest and not homed, and reports them as homed until homing, a restart or `connect`.
    """

    def connect(self) -> ControllerInfo:
        """Open the port, identify, and check the settings. Moves nothing and writes no setting.

        May be called again after `close`.
        """

    def status(self) -> StageStatus:
        """Read the state. Raises for a restart or a latched fault, until `recover` is called.

        The bench polls this during all motion, which also feeds a watchdog.
        """

    def start_move(self, targets: Mapping[str, float], speed: Speeds) -> None:
        """Begin a move, and return at once.

        Args:
            targets: Absolute positions in metres or radians, by axis.
            speed: The most, in m/s. A controller with a rotary axis gets one for each axis.
        """

    def start_home(self, axes: Sequence[str]) -> None:
        """Begin homing the named `axes`, and return at once."""

    def stop(self) -> None:
        """Send the stop now, from any thread, past any call that is waiting. Never raises."""

    def recover(self) -> None:
        """After a stop or fault: wait for rest, drop queued motion, acknowledge latched faults.

        Raises if it cannot read rest back. Afterwards `status().homed` says which positions
        survived. Moves nothing.
        """

    def close(self) -> None:
        """Release the port. Never raises."""
