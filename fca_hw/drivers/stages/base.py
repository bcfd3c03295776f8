"""What the bench needs from a stage controller. Lengths are metres in the controller's frame."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol


@dataclass(frozen=True)
class AxisInfo:
    minimum: float
    maximum: float
    resolution: float  # targets are rounded to multiples of this
    home: float  # the position when homing ends
    max_speed: float  # m/s
    acceleration: float  # m/s²; inf if the controller does not say
    homing_speed: float  # m/s, for the timeout of homing
    report_error: float = 0.0  # rounding or sensor noise in a reported position


@dataclass(frozen=True)
class ControllerInfo:
    identity: str  # the same on every connection, so that a resumed run can check it
    axes: Mapping[str, AxisInfo]
    watchdog: bool  # it stops by itself when the host goes silent
    homes_together: bool = False  # homing one axis homes them all
    notes: tuple[str, ...] = ()  # what an operator should know, each with its remedy
    can_home: bool = True  # False: it will refuse, and a note says why
    has_switches: bool = True  # False: homing takes the present place for home, unchecked


@dataclass(frozen=True)
class StageStatus:
    positions: Mapping[str, float]
    moving: bool  # also while homing
    homed: frozenset[str]  # the axes whose position can be trusted
    warnings: tuple[str, ...] = ()  # harmless flags


class StageController(Protocol):
    """One controller on one port.

    Every call returns or raises `BenchFault` within a bounded time. One thread makes all calls
    but `stop`.
    """

    def connect(self) -> ControllerInfo:
        """Open the port, identify, and check the settings. Moves nothing and writes no setting.

        May be called again after `close`.
        """

    def status(self) -> StageStatus:
        """Read the state. Raises for a restart or a latched fault, until `recover` is called.

        The bench polls this during all motion, which also feeds a watchdog.
        """

    def start_move(self, targets: Mapping[str, float], speed: float) -> None:
        """Begin a move to absolute targets at no more than `speed` m/s, and return at once."""

    def start_home(self, axes: Sequence[str]) -> None:
        """Begin homing, and return at once."""

    def stop(self) -> None:
        """Send the stop now, from any thread, past any call that is waiting. Never raises."""

    def recover(self) -> None:
        """After a stop or fault: wait for rest, drop queued motion, acknowledge latched faults.

        Afterwards `status().homed` says which positions survived. Moves nothing.
        """

    def close(self) -> None:
        """Release the port. Never raises."""
