"""Convex shapes in the plane of the couplers, in metres."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from fca_hw.arrays import Real


def _cross(a: Real, b: Real) -> Real:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


@dataclass(frozen=True, eq=False)
class Polygon:
    """A convex polygon with `corners` (K, 2) in counter-clockwise order."""

    corners: Real

    @classmethod
    def box(cls, x_min: float, x_max: float, y_min: float, y_max: float) -> "Polygon":
        corners = [[x_min, y_min], [x_max, y_min], [x_max, y_max], [x_min, y_max]]
        return cls(np.array(corners, dtype=float))

    @classmethod
    def square(cls, side: float) -> "Polygon":
        """The square centred on the origin."""
        return cls.box(-side / 2, side / 2, -side / 2, side / 2)

    @classmethod
    def from_corners(cls, corners: ArrayLike) -> "Polygon":
        """Take corners in either sense of rotation; raise ValueError unless they are convex."""
        points = np.asarray(corners, dtype=float)
        if len(points) > 3 and np.array_equal(points[0], points[-1]):
            points = points[:-1]
        area = cls(points).area if len(points) >= 3 else 0.0
        if area == 0 or len(np.unique(points, axis=0)) < len(points):
            raise ValueError("needs three or more different corners that enclose an area")
        polygon = cls(points if area > 0 else points[::-1].copy())
        if polygon.excess(points).max() > 1e-9 * np.ptp(points):
            raise ValueError("is not convex; list the corners in order around a convex shape")
        return polygon

    @property
    def area(self) -> float:
        return float(_cross(self.corners, np.roll(self.corners, -1, axis=0)).sum() / 2)

    @property
    def bounds(self) -> Real:
        """[[x_min, x_max], [y_min, y_max]]."""
        return np.stack([self.corners.min(axis=0), self.corners.max(axis=0)], axis=1)

    @cached_property
    def half_planes(self) -> tuple[Real, Real]:
        """Outward unit normals (K, 2) and limits (K,): inside means normals @ p <= limits."""
        edges = np.roll(self.corners, -1, axis=0) - self.corners
        normals = np.stack([edges[:, 1], -edges[:, 0]], axis=1)
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)
        return normals, (normals * self.corners).sum(axis=1)

    def excess(self, points: ArrayLike) -> Real:
        """How far points (..., 2) lie beyond the worst edge; negative inside."""
        normals, limits = self.half_planes
        return np.asarray((np.asarray(points) @ normals.T - limits).max(axis=-1))

    def clipped(self, normal: Real, limit: float) -> "Polygon | None":
        """The part with normal @ p <= limit, or None if that has no area."""
        side = self.corners @ normal - limit
        kept = []
        for i, j in enumerate(np.roll(np.arange(len(side)), -1)):
            if side[i] <= 0:
                kept.append(self.corners[i])
            if side[i] * side[j] < 0:
                share = side[i] / (side[i] - side[j])
                kept.append(self.corners[i] + share * (self.corners[j] - self.corners[i]))
        if len(kept) < 3:
            return None
        points = np.array(kept)
        gaps = np.linalg.norm(points - np.roll(points, 1, axis=0), axis=1)
        points = points[gaps > 1e-12 * np.ptp(self.corners)]
        return Polygon(points) if len(points) >= 3 else None

    def intersection(self, other: "Polygon") -> "Polygon | None":
        result: Polygon | None = self
        for normal, limit in zip(*other.half_planes, strict=True):
            result = result and result.clipped(normal, limit)
        return result


@dataclass(frozen=True, eq=False)
class Zone:
    """A keep-out zone: all points within `radius` of the convex `corners` (K, 2).

    One corner makes a disc. Three or more are in counter-clockwise order.
    """

    corners: Real
    radius: float = 0.0

    def nearest(self, points: ArrayLike) -> Real:
        """The point of the corners' outline that is closest to each of points (..., 2)."""
        offsets = np.asarray(points, dtype=float)[..., None, :] - self.corners
        edges = np.roll(self.corners, -1, axis=0) - self.corners
        share = (offsets * edges).sum(-1) / np.maximum((edges**2).sum(-1), 1e-300)
        feet = self.corners + np.clip(share, 0, 1)[..., None] * edges
        best = np.linalg.norm(offsets + self.corners - feet, axis=-1).argmin(axis=-1)
        return np.take_along_axis(feet, best[..., None, None], axis=-2)[..., 0, :]

    def distance(self, points: ArrayLike) -> Real:
        """Distance from points (..., 2) to the zone; zero or less inside it."""
        gap = np.linalg.norm(np.asarray(points) - self.nearest(points), axis=-1)
        if len(self.corners) >= 3:
            gap = np.where(Polygon(self.corners).excess(points) < 0, -gap, gap)
        return np.asarray(gap - self.radius)

    def segment_distance(self, segments: Real) -> Real:
        """Distance from segments (..., 2, 2) to the zone; zero or less where they meet."""
        edges = np.stack([self.corners, np.roll(self.corners, -1, axis=0)], axis=1)
        gap = segment_gap(segments[..., None, :, :], edges).min(axis=-1) - self.radius
        if len(self.corners) >= 3:
            gap = np.minimum(gap, self.distance(segments).min(axis=-1))
        return np.asarray(gap)


def segment_gap(first: Real, second: Real) -> Real:
    """Distance between segments (..., 2, 2); if they cross, minus the shortest way out."""
    one, other = (np.moveaxis(each[..., 0] + 1j * each[..., 1], -1, 0) for each in (first, second))
    gap, crossing = np.array(np.inf), np.array(True)
    for points, (tail, head) in ((one, other), (other, one)):
        length = np.abs(head - tail)
        turn = np.exp(-1j * np.angle(head - tail))  # lays this segment along +x
        ends = [(point - tail) * turn for point in points]
        for end in ends:
            gap = np.minimum(gap, np.abs(end - np.clip(end.real, 0, length)))
        # Along one line, rounding must not pass for a change of side.
        crossing = crossing & (ends[0].imag * ends[1].imag < -1e-20 * length**2)
    return np.asarray(np.where(crossing, -gap, gap))


def with_origin(positions: Real) -> Real:
    """Put the active antenna in front of coupler positions: (..., N, 2) to (..., N+1, 2)."""
    return np.concatenate([np.zeros((*positions.shape[:-2], 1, 2)), positions], axis=-2)


def distances(points: Real) -> Real:
    """All distances between points: (..., n, 2) to (..., n, n)."""
    dx, dy = (each[..., :, None] - each[..., None, :] for each in (points[..., 0], points[..., 1]))
    return np.asarray(np.sqrt(dx * dx + dy * dy))
