"""Each kind of mount as a family of layouts, whose couplers can never meet.

A layout is (..., N, K) numbers from 0 to 1, with K for each coupler. `travel` is (..., N, A), the
share of each of a coupler's A axes. Lengths are metres.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from fca_hw.arrays import Real
from fca_hw.geometry import Polygon, Zone, segment_gap
from fca_hw.mechanism import TURN, XY, Mount, Rail, Ring
from fca_hw.mechanism.mounts import unit_vector


@dataclass(frozen=True, eq=False)
class Family(ABC):
    couplers: int
    footprint: float  # no coupler goes farther from the active antenna
    gap: float  # between two couplers
    standoff: float  # from the active antenna
    zones: tuple[Zone, ...] = ()  # with the room that a coupler needs
    stroke: float | None = None

    parameters: ClassVar[int]
    axes: ClassVar[int] = 1
    endless: ClassVar[bool] = False

    @abstractmethod
    def positions(self, layout: Real, travel: Real) -> Real:
        """(..., N, 2)."""

    @abstractmethod
    def mounts(self, layout: Real) -> list[Mount]: ...

    @abstractmethod
    def _room(self, layout: Real) -> list[Real]:
        """Parts of `margins`, each (..., any number)."""

    @abstractmethod
    def _distance(self, layout: Real, zone: Zone) -> Real:
        """(..., N) from each mount to the zone; below zero where they overlap."""

    def margins(self, layout: Real) -> Real:
        """(..., any number) of lengths to spare; all are zero or more in a layout that fits."""
        room = self._room(layout) + [self._distance(layout, zone) for zone in self.zones]
        return np.concatenate(room, axis=-1)

    def _anchors(self, layout: Real) -> Real:
        return self.footprint * (2 * layout[..., :2] - 1)

    @property
    def _pairs(self) -> tuple[np.ndarray, ...]:
        return np.triu_indices(self.couplers, 1)


class Rings(Family):
    """Concentric and endless, from the innermost outwards."""

    parameters, endless = 1, True

    def radii(self, layout: Real) -> Real:
        tightest = self.standoff + self.gap * np.arange(self.couplers)
        spare = max(self.footprint - tightest[-1], 0.0)
        return np.asarray(tightest + spare * np.sort(layout[..., 0], axis=-1))

    def positions(self, layout: Real, travel: Real) -> Real:
        return self.radii(layout)[..., None] * unit_vector(TURN * travel[..., 0])

    def mounts(self, layout: Real) -> list[Mount]:
        return [Ring(float(radius)) for radius in self.radii(layout)]

    def _room(self, layout: Real) -> list[Real]:
        too_wide = self.radii(layout)[..., -1:] > self.footprint * (1 + 1e-9)
        return [np.where(too_wide, -self.gap, self.gap)]

    def _distance(self, layout: Real, zone: Zone) -> Real:
        farthest = np.linalg.norm(zone.corners, axis=-1).max() + zone.radius
        radii = self.radii(layout)
        return np.asarray(np.maximum(zone.distance(np.zeros(2)) - radii, radii - farthest))


class Rails(Family):
    """Each has a centre and a direction. Its length is the stroke, or free if there is none."""

    parameters = 4

    def ends(self, layout: Real) -> Real:
        """(..., N, 2, 2)."""
        half = self.footprint * (0.01 + 0.99 * layout[..., 3:])
        way = (self.stroke / 2 if self.stroke else half) * unit_vector(TURN * layout[..., 2])
        return np.stack([self._anchors(layout) - way, self._anchors(layout) + way], axis=-2)

    def positions(self, layout: Real, travel: Real) -> Real:
        ends = self.ends(layout)
        return np.asarray(ends[..., 0, :] + travel * (ends[..., 1, :] - ends[..., 0, :]))

    def mounts(self, layout: Real) -> list[Mount]:
        return [Rail(ends) for ends in self.ends(layout)]

    def _room(self, layout: Real) -> list[Real]:
        ends, (first, second) = self.ends(layout), self._pairs
        return [
            segment_gap(ends[..., first, :, :], ends[..., second, :, :]) - self.gap,
            segment_gap(ends, np.zeros((2, 2))) - self.standoff,
            *np.moveaxis(self.footprint - np.linalg.norm(ends, axis=-1), -1, 0),
        ]

    def _distance(self, layout: Real, zone: Zone) -> Real:
        return zone.segment_distance(self.ends(layout))


class Squares(Family):
    """A small XY stage about each anchor, such as a MEMS actuator, with the stroke as its side."""

    parameters, axes = 2, 2

    @property
    def _side(self) -> float:
        return self.stroke or 0.0

    def positions(self, layout: Real, travel: Real) -> Real:
        return self._anchors(layout) + self._side * (travel - 0.5)

    def mounts(self, layout: Real) -> list[Mount]:
        square = Polygon.square(self._side).corners
        return [XY(Polygon(square + anchor)) for anchor in self._anchors(layout)]

    def _room(self, layout: Real) -> list[Real]:
        anchors, (first, second) = self._anchors(layout), self._pairs
        square, twice = (Zone(Polygon.square(k * self._side).corners) for k in (1, 2))
        return [
            twice.distance(anchors[..., first, :] - anchors[..., second, :]) - self.gap,
            square.distance(anchors) - self.standoff,
            self.footprint - np.linalg.norm(np.abs(anchors) + self._side / 2, axis=-1),
        ]

    def _distance(self, layout: Real, zone: Zone) -> Real:
        anchors, square = self._anchors(layout), Polygon.square(self._side).corners
        edges = anchors[..., None, None, :] + np.stack([square, np.roll(square, 1, axis=0)], axis=1)
        enclosed = Zone(square).distance(zone.corners[0] - anchors) - zone.radius
        return np.asarray(np.minimum(zone.segment_distance(edges).min(axis=-1), enclosed))


FAMILIES: dict[str, type[Family]] = {"ring": Rings, "rail": Rails, "mems": Squares}
