"""What the planner hands back."""

from dataclasses import dataclass

import numpy as np

from fca_hw.arrays import Real
from fca_hw.errors import InputError


class PlanError(InputError):
    """No safe way was found. Nothing has moved."""


@dataclass(frozen=True, eq=False)
class Plan:
    """Legs between `waypoints` (K+1, N, 2) in metres. One leg must end before the next begins."""

    waypoints: Real
    # (coupler, axis), counted from 0, that had no room for the whole run-up against backlash
    short_approaches: tuple[tuple[int, int], ...] = ()

    @property
    def legs(self) -> int:
        return len(self.waypoints) - 1

    def duration(self, speed: float, acceleration: float = np.inf) -> float:
        """Seconds in motion, if each axis ramps to `speed` (m/s) at `acceleration` (m/s²)."""
        longest = np.abs(np.diff(self.waypoints, axis=0)).max(axis=(1, 2))
        cruising = longest / speed + speed / acceleration
        ramping = 2 * np.sqrt(longest / acceleration)
        return float(np.where(longest >= speed**2 / acceleration, cruising, ramping).sum())


@dataclass(frozen=True, eq=False)
class Trip:
    """One coupler follows `path` (K+1, 2) while all others stand still."""

    coupler: int
    path: Real

    def reversed(self) -> "Trip":
        return Trip(self.coupler, self.path[::-1])
