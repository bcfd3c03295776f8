"""All mounts together: from axis coordinates to positions, and the room that the bodies need.

`positions` are (..., N, 2) in metres. `coordinates` are (..., N, 2) as well; see `mounts`.
A body is a holder or an arm: all points within its radius of a segment.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from fca_hw.arrays import Real
from fca_hw.geometry import Polygon, Zone, segment_gap
from fca_hw.mechanism.mounts import TURN, XY, Mount, Rail, Ring, unit_vector

Index = NDArray[np.intp]
Mask = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Outline:
    """A line to draw through `points` (K, 2). Those of holders and arms are closed."""

    kind: Literal["track", "arm", "holder"]
    coupler: int | None  # from 0; None for the active antenna
    points: Real
    level: int = 0


@dataclass(frozen=True, eq=False)
class Mechanism:
    """Two bodies must keep the distance asked of two bare wires, plus their `allowances`."""

    mounts: tuple[Mount, ...]
    clearance: float = 0.0  # bodies thinner than this need no more room than a wire
    active_holder: float = 0.0  # diameter
    keep_out: tuple[Zone, ...] = ()

    @cached_property
    def plain(self) -> bool:
        """Only XY stages, and nothing that needs more room than a bare wire."""
        no_arms = len(self.owners) == len(self.mounts)
        return bool(self.axes.all() and no_arms and self.allowances.max() <= 0)

    @cached_property
    def axes(self) -> Mask:
        """(N, 2): which coordinates have a motor."""
        return np.array([(True, isinstance(mount, XY)) for mount in self.mounts])

    @cached_property
    def rotary(self) -> Mask:
        """(N, 2): which coordinates are angles."""
        return np.array([(isinstance(mount, Ring), False) for mount in self.mounts])

    @cached_property
    def bounds(self) -> Real:
        """(N, 2, (low, high)) of the coordinates at rest; infinite on an endless ring."""
        return np.array([mount.bounds for mount in self.mounts])

    @cached_property
    def spans(self) -> Real:
        """`bounds`, with one turn from -π to π for an endless ring."""
        return np.nan_to_num(self.bounds, neginf=-np.pi, posinf=np.pi)

    @cached_property
    def scale(self) -> Real:
        """(N, 2): metres that a coupler goes per unit of each coordinate."""
        return np.where(self.rotary, self.terms[2][:, None], 1.0)

    @cached_property
    def terms(self) -> tuple[Real, Real, Real]:
        """a (N, 2), B (N, 2, 2) and r (N,) of position = a + B q + r (cos q0, sin q0)."""
        count = len(self.mounts)
        anchors, slopes, radii = np.zeros((count, 2)), np.zeros((count, 2, 2)), np.zeros(count)
        for n, mount in enumerate(self.mounts):
            if isinstance(mount, Ring):
                anchors[n], radii[n] = mount.center, mount.radius
            elif isinstance(mount, Rail):
                anchors[n], slopes[n, :, 0] = mount.ends[0], mount.direction
            else:
                slopes[n] = np.eye(2)
        return anchors, slopes, radii

    def positions(self, coordinates: Real, coupler: int | slice | Index = slice(None)) -> Real:
        """Where the couplers are. For one `coupler`, both arrays are (..., 2)."""
        anchors, slopes, radii = (term[coupler] for term in self.terms)
        straight = (slopes * coordinates[..., None, :]).sum(axis=-1)
        return np.asarray(anchors + straight + radii[..., None] * unit_vector(coordinates[..., 0]))

    def derivative(self, coordinates: Real) -> Real:
        """(..., N, 2, 2): of each coupler's [x, y] by its own [q0, q1]."""
        _, slopes, radii = self.terms
        tangents = radii[:, None] * unit_vector(coordinates[..., 0] + np.pi / 2)
        return np.asarray(slopes + tangents[..., None] * [1.0, 0.0])

    def coordinates(self, positions: Real, near: Real | None = None) -> Real:
        """Those of the nearest point on each mount, within `bounds`.

        A ring takes the turn closest to the coordinates `near`, or else to the middle of its span.
        """
        positions = np.asarray(positions, dtype=float)
        each = [mount.coordinates(positions[..., n, :]) for n, mount in enumerate(self.mounts)]
        found = np.stack(each, axis=-2)
        return found if near is None else self.nearest_turn(found, near, self.bounds)

    def projected(self, positions: Real) -> Real:
        """The coordinates that positions would have if no mount had ends. Angles are within ±π."""
        anchors, slopes, _ = self.terms
        offsets = positions - anchors
        angles = np.arctan2(offsets[..., 1:], offsets[..., :1])
        return np.where(self.rotary, angles, (slopes * offsets[..., None]).sum(axis=-2))

    def nearest_turn(self, coordinates: Real, near: Real, bounds: Real) -> Real:
        """Add whole turns to each ring, to come closest to `near` within `bounds` (N, 2, 2)."""
        fewest = np.ceil((bounds[..., 0] - coordinates) / TURN - 1e-9)
        most = np.floor((bounds[..., 1] - coordinates) / TURN + 1e-9)
        turns = np.clip(np.round((near - coordinates) / TURN), fewest, most)
        return np.asarray(coordinates + TURN * np.where(self.rotary & (fewest <= most), turns, 0))

    def area(self, coupler: int) -> Polygon:
        """An XY stage's reach, or a rectangle just around a rail or ring."""
        mount = self.mounts[coupler]
        if isinstance(mount, XY):
            return mount.reach
        track = mount.track()
        spare = 1e-3 * np.ptp(track, axis=0).max()
        low, high = track.min(axis=0) - spare, track.max(axis=0) + spare
        return Polygon.box(low[0], high[0], low[1], high[1])

    @cached_property
    def owners(self) -> Index:
        """(B,) the coupler of each body. The N holders come first, and then the arms."""
        armed = [n for n, mount in enumerate(self.mounts) if mount.arm]
        return np.array([*range(len(self.mounts)), *armed], dtype=np.intp)

    @cached_property
    def bodies(self) -> Index:
        """(N, 2) the index of each coupler's holder, and of its arm or -1."""
        count = len(self.mounts)
        bodies = np.stack([np.arange(count), np.full(count, -1)], axis=1)
        bodies[self.owners[count:], 1] = np.arange(count, len(self.owners))
        return bodies

    @cached_property
    def radii(self) -> Real:
        """(B,) half the diameter or width of each body."""
        arms = [mount.arm.width for mount in self.mounts if mount.arm]
        return np.asarray(np.array([*(mount.holder for mount in self.mounts), *arms]) / 2)

    @cached_property
    def extents(self) -> Real:
        """(B, 2) from the coupler to each body's far end; on a ring, at an angle of zero."""
        arms = [m.arm.length * unit_vector(m.arm.direction) for m in self.mounts if m.arm]
        return np.vstack([np.zeros((len(self.mounts), 2)), *arms])

    @cached_property
    def obstacles(self) -> tuple[Zone, ...]:
        """The active antenna's axis, then the keep-out zones."""
        return (Zone(np.zeros((1, 2))), *self.keep_out)

    @cached_property
    def allowances(self) -> Real:
        """(B, B + Z): what each body needs from each body and obstacle beyond what wires need.

        Minus infinity where the two cannot meet. An arm fills its own level. A holder fills those
        from the elements to its arm; all else, a holder without an arm included, fills every level.
        """
        count, fixed = len(self.mounts), len(self.obstacles)
        everywhere = (-np.inf, np.inf)
        posts = [sorted((0, m.arm.level)) if m.arm else everywhere for m in self.mounts]
        arms = [(m.arm.level, m.arm.level) for m in self.mounts if m.arm]
        low, high = np.array([*posts, *arms, *[everywhere] * fixed], dtype=float).T
        owners = np.concatenate([self.owners, np.full(fixed, -1)])
        radii = np.concatenate([self.radii, [self.active_holder / 2], np.zeros(fixed - 1)])
        own = slice(len(self.owners))
        meet = (low[own, None] <= high) & (low <= high[own, None]) & (owners[own, None] != owners)
        for body, n in enumerate(self.owners[count:], count):
            if isinstance(ring := self.mounts[n], Ring) and not any(ring.center):
                # A spoke turns on a bearing around the active antenna's post.
                along, across = self.extents[body]
                meet[body, own.stop] = abs(across) > -1e-4 * along
        return np.where(meet, np.maximum(radii[own, None] + radii - self.clearance, 0.0), -np.inf)

    @cached_property
    def pairs(self) -> Index:
        """(K, 2) indices into `allowances` of all that can meet, each pair once."""
        pairs = np.argwhere(np.triu(np.isfinite(self.allowances)))
        return pairs[np.argsort(pairs[:, 1], kind="stable")]

    def segments(self, positions: Real) -> Real:
        """(..., B, 2, 2): the two ends of each body's centre line."""
        anchors, _, radii = (term[self.owners] for term in self.terms)
        starts = positions[..., self.owners, :]
        outward = (starts - anchors) @ [1, 1j]
        turned = np.where(radii > 0, np.exp(1j * np.angle(outward)), 1) * (self.extents @ [1, 1j])
        return np.stack([starts, starts + np.stack([turned.real, turned.imag], axis=-1)], axis=-2)

    def margins(self, positions: Real, spacing: float, pairs: Index | None = None) -> Real:
        """(..., K) metres to spare for each of `pairs`, if wires must keep `spacing`.

        All are zero or more where a placement fits. They are continuous, and fall with the depth
        of an overlap, so that a search can use them as constraints.
        """
        first, second = (self.pairs if pairs is None else pairs).T
        segments, bodies = self.segments(positions), len(self.owners)
        gaps = np.empty((*positions.shape[:-2], len(first)))
        both = second < bodies
        gaps[..., both] = segment_gap(
            segments[..., first[both], :, :], segments[..., second[both], :, :]
        )
        for index, zone in enumerate(self.obstacles, bodies):
            if (chosen := second == index).any():
                gaps[..., chosen] = zone.segment_distance(segments[..., first[chosen], :, :])
        return np.asarray(gaps - spacing - self.allowances[first, second])

    def name(self, index: int) -> str:
        """What a row or column of `allowances` stands for."""
        if index >= len(self.owners):
            zone = index - len(self.owners)
            return f"keep-out zone {zone}" if zone else "the active antenna"
        part = "the arm of " if index >= len(self.mounts) else ""
        return f"{part}coupler {self.owners[index] + 1}"

    def conflict(self, positions: Real, spacing: float, tolerance: float = 0.0) -> str | None:
        """Name the two bodies of one placement (N, 2) that most lack room, if any do."""
        margins = self.margins(positions, spacing)
        if margins.min() >= -tolerance:
            return None
        first, second = self.pairs[margins.argmin()]
        needed = spacing + self.allowances[first, second]
        return self.shortfall(first, second, needed + margins.min(), needed)

    def shortfall(self, first: int, second: int, gap: float, needed: float) -> str:
        where = f"{gap * 1e3:.4g} mm from" if gap > 1e-9 * needed else "on top of"
        return f"{self.name(first)} is {where} {self.name(second)}, and needs {needed * 1e3:.4g} mm"

    def trace(self, coordinates: Real) -> Real:
        """Positions (M, N, 2) to draw a path through `coordinates` (K, N, 2), arcs included."""
        points = [coordinates[:1]]
        for before, after in pairwise(coordinates):
            pieces = int(np.abs(self.rotary * (after - before)).max() / np.radians(3)) + 1
            points.append(np.linspace(before, after, pieces + 1)[1:])
        return self.positions(np.concatenate(points))

    def tracks(self) -> list[Outline]:
        """Each ring, rail, and edge of an XY stage's reach."""
        return [Outline("track", n, mount.track()) for n, mount in enumerate(self.mounts)]

    def outlines(self, positions: Real) -> list[Outline]:
        """The arms and holders of one placement (N, 2), lowest first. Bare wires have none."""
        arms, holders = [], []
        for body, segment in enumerate(self.segments(positions)):
            n, points = int(self.owners[body]), _capsule(segment, self.radii[body])
            if body >= len(self.mounts) and (arm := self.mounts[n].arm):
                arms.append(Outline("arm", n, points, arm.level))
            elif self.radii[body]:
                holders.append(Outline("holder", n, points))
        if self.active_holder:
            post = _capsule(np.zeros((2, 2)), self.active_holder / 2)
            holders.append(Outline("holder", None, post))
        return sorted(arms + holders, key=lambda outline: -outline.level)


def _capsule(segment: Real, radius: float) -> Real:
    x, y = segment[1] - segment[0]
    cap = radius * unit_vector(np.arctan2(y, x) + np.linspace(-np.pi / 2, np.pi / 2, 19))
    return np.vstack([segment[1] + cap, segment[0] - cap, segment[1] + cap[:1]])
