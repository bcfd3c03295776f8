"""The kinds of mount. Lengths are metres and angles radians, from +x towards +y.

Every mount has two axis coordinates (q0, q1): x and y on an XY stage, the distance from the first
end on a rail, and the angle on a ring. Rails and rings leave q1 at zero.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from fca_hw.arrays import Real
from fca_hw.geometry import Polygon, Zone

TURN = 2 * np.pi


def unit_vector(angle: Real | float) -> Real:
    """Angles (...) to (..., 2)."""
    return np.stack([np.cos(angle), np.sin(angle)], axis=-1)


@dataclass(frozen=True)
class Arm:
    """A straight bar with round ends that starts at its coupler and moves with it."""

    direction: float  # on a ring, counted from the outward radius
    length: float
    width: float = 0.0
    level: int = 1  # 1, 2, ... below the elements; -1, -2, ... above them


@dataclass(frozen=True, eq=False, kw_only=True)
class _Carrier:
    holder: float = 0.0  # diameter
    arm: Arm | None = None
    unit: ClassVar[tuple[str, float]] = ("mm", 1e-3)  # in which people read its coordinates

    def spell(self, *values: float) -> str:
        """One coordinate, or a range such as "0 to 90 deg"."""
        name, size = self.unit
        return f"{' to '.join(f'{value / size + 0:.5g}' for value in values)} {name}"


@dataclass(frozen=True, eq=False)
class XY(_Carrier):
    kind: ClassVar[str] = "xy"
    labels: ClassVar[tuple[str, ...]] = ("x", "y")
    reach: Polygon

    @property
    def bounds(self) -> Real:
        return self.reach.bounds

    def coordinates(self, points: Real) -> Real:
        outside = (self.reach.excess(points) > 0)[..., None]
        return np.asarray(np.where(outside, Zone(self.reach.corners).nearest(points), points))

    def track(self) -> Real:
        return np.vstack([self.reach.corners, self.reach.corners[:1]])


@dataclass(frozen=True, eq=False)
class Rail(_Carrier):
    kind: ClassVar[str] = "rail"
    labels: ClassVar[tuple[str, ...]] = ("distance",)
    ends: Real  # (2, 2)

    @property
    def length(self) -> float:
        return float(np.linalg.norm(self.ends[1] - self.ends[0]))

    @property
    def direction(self) -> Real:
        return np.asarray((self.ends[1] - self.ends[0]) / self.length)

    @property
    def bounds(self) -> Real:
        return np.array([[0.0, self.length], [0.0, 0.0]])

    def coordinates(self, points: Real) -> Real:
        return _single(np.clip((points - self.ends[0]) @ self.direction, 0.0, self.length))

    def track(self) -> Real:
        return self.ends


@dataclass(frozen=True, eq=False)
class Ring(_Carrier):
    kind: ClassVar[str] = "ring"
    labels: ClassVar[tuple[str, ...]] = ("angle",)
    unit: ClassVar[tuple[str, float]] = ("deg", np.pi / 180)
    radius: float
    center: tuple[float, float] = (0.0, 0.0)
    limits: tuple[float, float] | None = None  # None if endless; may span more than a turn

    @property
    def bounds(self) -> Real:
        return np.array([self.limits or (-np.inf, np.inf), (0.0, 0.0)])

    def coordinates(self, points: Real) -> Real:
        low, high = self.limits or (-np.pi, np.pi)
        middle = (low + high) / 2
        angle = np.arctan2(points[..., 1] - self.center[1], points[..., 0] - self.center[0])
        return _single(np.clip(angle + TURN * np.round((middle - angle) / TURN), low, high))

    def track(self) -> Real:
        low, high = self.limits or (0.0, TURN)
        angles = np.linspace(low, min(high, low + TURN), 181)
        return np.asarray(self.center + self.radius * unit_vector(angles))


Mount = XY | Rail | Ring


def _single(values: Real) -> Real:
    return np.stack([values, np.zeros_like(values)], axis=-1)
