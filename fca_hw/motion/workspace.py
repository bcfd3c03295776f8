"""The space that couplers move in, and the test that every leg must pass.

Axes do not keep time with each other, so during a leg a coupler may be anywhere in the box that
its two ends span. A leg is safe if those boxes keep their distance.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fca_hw.arrays import Real
from fca_hw.geometry import Polygon, Zone

ROUNDING = 1e-9  # share of the spacing that comparisons forgive
# Axis by axis, a sharp corner between two slanted edges cannot be entered from strictly inside.
SLANT_ALLOWANCE = 0.05  # share of the spacing


@dataclass(frozen=True, eq=False)
class Workspace:
    """Limits on commanded positions in motion, in metres, with the active antenna at (0, 0)."""

    travel: Real  # (N, 2, 2): [coupler, axis, (low, high)]
    spacing: float  # between couplers
    standoff: float  # from the active antenna and every keep-out zone
    keep_out: Sequence[Zone] = ()
    reach: Sequence[Polygon | None] | None = None  # binds a move that starts and ends inside it
    approach: float = 0.0  # each axis that moves arrives from this far below its target
    origin: Real | None = None  # (N, 2): stages stop only at origin + k * step
    step: Real | None = None  # (N, 2); 0 for an axis without steps

    @property
    def tolerance(self) -> float:
        return ROUNDING * self.spacing

    @cached_property
    def obstacles(self) -> tuple[Zone, ...]:
        """The active antenna, then the keep-out zones."""
        return (Zone(np.zeros((1, 2))), *self.keep_out)

    @cached_property
    def steps(self) -> Real:
        """(N, 2) step lengths."""
        return np.zeros((len(self.travel), 2)) + (0 if self.step is None else np.abs(self.step))

    @cached_property
    def origins(self) -> Real:
        return np.zeros((len(self.travel), 2)) + (0 if self.origin is None else self.origin)

    def snap(self, positions: Real) -> Real:
        """Round positions (N, 2) to whole steps."""
        return to_steps(positions, self.origins, self.steps)

    def reach_of(self, coupler: int) -> Polygon | None:
        return None if self.reach is None else self.reach[coupler]

    def reach_allowance(self, coupler: int) -> Real:
        """How far a path may stray over each edge of this coupler's reach."""
        reach = self.reach_of(coupler)
        assert reach is not None
        normals = np.abs(reach.half_planes[0])
        slanted = normals.min(axis=1) > ROUNDING
        half_step = normals @ self.steps[coupler] / 2
        return np.asarray(slanted * SLANT_ALLOWANCE * self.spacing + half_step + self.tolerance)

    def within_reach(self, coupler: int, low: Real, high: Real) -> bool:
        reach = self.reach_of(coupler)
        if reach is None:
            return True
        normals, limits = reach.half_planes
        furthest = np.maximum(normals * low, normals * high).sum(axis=1)
        return bool((furthest <= limits + self.reach_allowance(coupler)).all())

    def obstacle_gaps(self, low: Real, high: Real) -> Real:
        """Distance from boxes (..., 2) to each of the Z `obstacles`: (..., Z)."""
        return np.stack([zone_gap(zone, low, high) for zone in self.obstacles], axis=-1)

    def is_safe(self, before: Real, after: Real) -> bool:
        """Whether all couplers may go from `before` to `after` (N, 2) at once."""
        low, high = np.minimum(before, after), np.maximum(before, after)
        moving = np.flatnonzero((before != after).any(axis=1))
        gaps = box_gap(low[moving, None], high[moving, None], low, high)
        gaps[np.arange(len(moving)), moving] = np.inf
        if (gaps < self.spacing - self.tolerance).any():
            return False
        if (self.obstacle_gaps(low[moving], high[moving]) < self.standoff - self.tolerance).any():
            return False
        return all(self.within_reach(int(n), low[n], high[n]) for n in moving)


def to_steps(values: Real, origin: Real, step: Real) -> Real:
    whole = np.round((values - origin) / np.where(step > 0, step, 1.0))
    return np.asarray(np.where(step > 0, origin + whole * step, values))


def box_gap(low: Real, high: Real, other_low: Real, other_high: Real) -> Real:
    """Distance between upright boxes, given by corners (..., 2) that broadcast."""
    apart = np.maximum(np.maximum(low - other_high, other_low - high), 0.0)
    return np.asarray(np.hypot(apart[..., 0], apart[..., 1]))


def zone_gap(zone: Zone, low: Real, high: Real) -> Real:
    """Distance from boxes (..., 2) to a zone; zero or less where they meet."""
    corners = zone.corners
    if len(corners) == 1:
        return box_gap(low, high, corners[0], corners[0]) - zone.radius
    low, high = low[..., None, :], high[..., None, :]
    # Two convex shapes that do not meet are closest at a corner of one of them.
    box_corners = np.where([[0, 0], [0, 1], [1, 0], [1, 1]], high, low)
    gap = np.minimum(
        box_gap(low, high, corners, corners).min(axis=-1),
        np.linalg.norm(box_corners - zone.nearest(box_corners), axis=-1).min(axis=-1),
    )
    normals, limits = Polygon(corners).half_planes
    beyond_an_edge = (np.minimum(normals * low, normals * high).sum(axis=-1) > limits).any(axis=-1)
    beside = box_gap(low, high, corners.min(axis=0), corners.max(axis=0))[..., 0] > 0
    return np.asarray(np.where(beyond_an_edge | beside, gap, 0.0) - zone.radius)


def obstacle_name(index: int) -> str:
    return f"keep-out zone {index}" if index else "the active antenna"
