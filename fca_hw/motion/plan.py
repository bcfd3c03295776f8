"""What the planner hands back."""

from dataclasses import dataclass

import numpy as np

from fca_hw.arrays import Real
from fca_hw.errors import InputError
from fca_hw.mechanism import Mechanism


class PlanError(InputError):
    """No safe way was found. Nothing has moved."""


@dataclass(frozen=True, eq=False)
class Plan:
    """A path in K legs, from `Bench.plan`. One leg must end before the next begins."""

    coordinates: Real  # (K+1, N, 2), as `Bench.coordinates`
    # (coupler, axis), counted from 0, that had no room for the whole run-up against backlash
    short_approaches: tuple[tuple[int, int], ...] = ()  # (coupler, axis) with no room for backlash
    mechanism: Mechanism | None = None  # None if the coordinates are positions

    @property
    def waypoints(self) -> Real:
        """(K+1, N, 2) in metres."""
        return self.mechanism.positions(self.coordinates) if self.mechanism else self.coordinates

    @property
    def legs(self) -> int:
        return len(self.coordinates) - 1

    def duration(self, speed: float, acceleration: float = np.inf) -> float:
        """Seconds in motion, if each axis ramps to `speed` (m/s) at `acceleration` (m/s²)."""
        scale = self.mechanism.scale if self.mechanism else 1.0
        longest = np.abs(scale * np.diff(self.coordinates, axis=0)).max(axis=(1, 2))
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
