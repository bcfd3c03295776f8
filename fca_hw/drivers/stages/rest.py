"""Reading rest back after a stop."""

import time
from collections.abc import Callable, Mapping

from fca_hw.drivers.stages.base import AxisInfo

Glance = tuple[Mapping[str, float], bool]  # positions, and whether it says that anything moves

_SPARE_TIME = 3.0  # s on top of the time to brake
_STOP_AGAIN = 0.25  # s after which a stop is taken to be lost
_POLL = 0.005  # s


def comes_to_rest(
    glance: Callable[[], Glance],
    stop: Callable[[], None],
    axes: Mapping[str, AxisInfo],
    stopped: bool = True,
) -> bool:
    """Poll until two glances in a row show rest at one position; False if that takes too long.

    `stop` is called when motion outlasts a stop, and at once if nobody has `stopped` it yet.
    """
    braking = max((axis.max_speed / axis.acceleration for axis in axes.values()), default=2.0)
    now = time.monotonic()
    deadline, again = now + braking + _SPARE_TIME, now + _STOP_AGAIN * stopped
    previous: Mapping[str, float] | None = None
    while True:
        positions, moving = glance()
        if not moving and previous is not None:
            moving = any(
                abs(place - previous[name]) > axes[name].reading_spread
                for name, place in positions.items()
                if name in axes and name in previous
            )
            if not moving:
                return True
        previous = None if moving else positions
        if moving and now > deadline:  # `now` is from before the glance: a slow host is no fault
            return False
        if moving and now >= again:
            stop()
            again = now + braking + _STOP_AGAIN
        time.sleep(_POLL)
        now = time.monotonic()
