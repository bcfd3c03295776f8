"""Finds where true bodies come too close. It shares no code with the planner.

Paths are straight between their corners, so the closest approach of two holders is exact. Arms are
looked at each time that something has gone a tenth of the clearance.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fca_hw.arrays import Real
from fca_hw.geometry import Zone
from fca_hw.mechanism import Arm, Mount, Ring

_LOOK = 0.1  # of the clearance
_LIMIT = "its angle limit"
_ORIGIN = Zone(np.zeros((1, 2)))


@dataclass(frozen=True)
class Collision:
    """One unbroken spell closer than the clearance, in touch, or past a ring's limit."""

    time: float  # simulated seconds, at the start of the straight piece in which it began
    coupler: int  # from 1
    other: str  # "coupler 2", "the arm of coupler 2", "keep-out zone 1", "its angle limit"...
    distance: float  # m between centre lines, the least when it was first noticed
    with_arm: bool = False  # the coupler's arm came too close, and not its holder

    def __str__(self) -> str:
        who = f"{'the arm of ' if self.with_arm else ''}coupler {self.coupler}"
        if self.other == _LIMIT:
            return f"{who} past {_LIMIT}"
        return f"{who} within {self.distance * 1e3:.3g} mm of {self.other}"


@dataclass(frozen=True, eq=False)
class Track:
    times: Real  # (K,) s, not falling
    points: Real  # (K, 2) m
    angles: Real | None = None  # (K,) of a ring
    leeway: float = 0.0  # the angle by which that may pass its limits

    def at(self, times: Real) -> Real:
        return np.stack([np.interp(times, self.times, self.points[:, k]) for k in (0, 1)], axis=1)


def subdivided(times: Real, pieces: Real) -> Real:
    """Cut each interval between `times` (K,) into at least that many (K-1,) equal pieces."""
    counts = np.concatenate([[0], np.cumsum(np.floor(pieces) + 1)])
    return np.interp(np.arange(counts[-1] + 1), counts, times)


class Detector:
    """Is given the couplers' tracks piece by piece, each beginning where the last one ended.

    Without `mounts` the couplers are bare wires.
    """

    def __init__(
        self,
        clearance: float,
        zones: Sequence[Zone] = (),
        mounts: Sequence[Mount] = (),
        active_holder: float = 0.0,
    ) -> None:
        self.collisions: list[Collision] = []
        self.closest = np.inf  # m, of all approaches of a coupler so far
        self._clearance = clearance
        self._mounts = dict(enumerate(mounts, 1))
        self._arms = {n: mount.arm for n, mount in self._mounts.items() if mount.arm}
        self._obstacles = {"the active antenna": (_ORIGIN, active_holder)} | {
            f"keep-out zone {k}": (zone, 0.0) for k, zone in enumerate(zones, 1)
        }
        self._touching: set[tuple[int, str, bool]] = set()

    def watch(self, tracks: Sequence[Track]) -> None:
        for n, track in enumerate(tracks, 1):
            for name, (zone, size) in self._obstacles.items():
                gaps = _gaps_to_zone(track.points, zone)
                self._note_holder(n, name, track.times, *gaps, self._holder(n) + size)
            ring = self._mounts.get(n)
            if isinstance(ring, Ring) and ring.limits and track.angles is not None:
                inside = np.minimum(track.angles - ring.limits[0], ring.limits[1] - track.angles)
                self._note(n, _LIMIT, False, track.times, inside, -track.leeway)
        for (n, first), (m, second) in itertools.combinations(enumerate(tracks, 1), 2):
            times = np.union1d(first.times, second.times)
            gaps = _gaps_to_zone(first.at(times) - second.at(times), _ORIGIN)
            self._note_holder(n, f"coupler {m}", times, *gaps, self._holder(n) + self._holder(m))
        for n, arm in self._arms.items():
            self._watch_arm(n, arm, tracks)

    def _holder(self, n: int) -> float:
        return self._mounts[n].holder if self._mounts else 0.0

    def _watch_arm(self, n: int, arm: Arm, tracks: Sequence[Track]) -> None:
        def note(other: str, gaps: Real, size: float) -> None:
            self._note(n, other, True, times, gaps, max(self._clearance, (arm.width + size) / 2))

        times = self._looks({n: tracks[n - 1]})
        line, mount = self._line(n, tracks[n - 1], times), self._mounts[n]
        # A spoke turns about the active antenna's post.
        spoke = (
            isinstance(mount, Ring)
            and not any(mount.center)
            and abs(1 + np.exp(1j * arm.direction)) <= 1e-4
        )
        for name, (zone, size) in self._obstacles.items():
            if not (spoke and zone is _ORIGIN):
                # Every other piece of this zigzag is the arm at one of the times.
                note(name, _gaps_to_zone(np.hstack(line).reshape(-1, 2), zone)[1][::2], size)
        for m, track in enumerate(tracks, 1):
            if m == n:
                continue
            times = self._looks({n: tracks[n - 1], m: track})
            line, other = self._line(n, tracks[n - 1], times), self._arms.get(m)
            if other is None or min(other.level, 0) <= arm.level <= max(other.level, 0):
                note(f"coupler {m}", _to_segment(track.at(times), *line), self._holder(m))
            if other and other.level == arm.level and m > n:
                gaps = _between_lines(line, self._line(m, track, times))
                note(f"the arm of coupler {m}", gaps, other.width)

    def _line(self, n: int, track: Track, times: Real) -> tuple[Real, Real]:
        """Both ends (T, 2) of coupler n's arm."""
        points, arm = track.at(times), self._arms.get(n)
        if arm is None:
            return points, points
        turn = 0 * times if track.angles is None else np.interp(times, track.times, track.angles)
        heading = np.stack([np.cos(turn + arm.direction), np.sin(turn + arm.direction)], axis=1)
        return points, points + arm.length * heading

    def _looks(self, tracks: dict[int, Track]) -> Real:
        times = np.unique(np.concatenate([track.times for track in tracks.values()]))
        ends = [end for n, track in tracks.items() for end in self._line(n, track, times)]
        gone = np.linalg.norm(np.diff(ends, axis=1), axis=-1).max(axis=0)
        return subdivided(times, gone / (_LOOK * self._clearance))

    def _note_holder(
        self, coupler: int, other: str, times: Real, corners: Real, pieces: Real, sizes: float
    ) -> None:
        """Take the gaps at the K corners, the least along the K-1 pieces, and both diameters."""
        gaps = np.empty(2 * len(corners) - 1)
        gaps[::2], gaps[1::2] = corners, pieces
        self.closest = min(self.closest, float(gaps.min()))
        self._note(coupler, other, False, times.repeat(2), gaps, max(self._clearance, sizes / 2))

    def _note(
        self, coupler: int, other: str, arm: bool, times: Real, gaps: Real, limit: float
    ) -> None:
        near, key = gaps < limit, (coupler, other, arm)
        edges = np.diff(near.astype(int), prepend=0, append=0)
        for start, end in zip(np.flatnonzero(edges > 0), np.flatnonzero(edges < 0), strict=True):
            if start > 0 or key not in self._touching:
                least = max(float(gaps[start:end].min()), 0.0)
                self.collisions.append(Collision(float(times[start]), coupler, other, least, arm))
        (self._touching.add if near[-1] else self._touching.discard)(key)


def _between_lines(first: tuple[Real, Real], second: tuple[Real, Real]) -> Real:
    gaps, crosses = [], np.ones(len(first[0]), dtype=bool)
    for ends, (start, end) in ((first, second), (second, first)):
        gaps += [_to_segment(point, start, end) for point in ends]
        sides = [
            _cross(end - start, point - start) / ((end - start) ** 2).sum(-1) for point in ends
        ]
        crosses &= sides[0] * sides[1] < -1e-20
    return np.where(crosses, 0.0, np.min(gaps, axis=0))


def _gaps_to_zone(points: Real, zone: Zone) -> tuple[Real, Real]:
    """From each of points (K, 2) to the zone, and the least along each piece between them."""
    starts, ends, corners = points[:-1, None], points[1:, None], zone.corners
    following = np.roll(corners, -1, axis=0)
    at_points = _to_segment(points[:, None], corners, following).min(axis=1)
    along = _to_segment(corners, starts, ends).min(axis=1)
    if len(corners) >= 3:
        left = _cross(following - corners, points[:, None] - corners)  # (K, corners)
        at_points[(left >= 0).all(axis=1)] = 0.0
        sides = _cross(ends - starts, corners - starts)
        crosses = (left[:-1] * left[1:] < 0) & (sides * np.roll(sides, -1, axis=1) < 0)
        along[crosses.any(axis=1)] = 0.0
    along = np.minimum(along, np.minimum(at_points[:-1], at_points[1:]))
    return at_points - zone.radius, along - zone.radius


def _to_segment(point: Real, start: Real, end: Real) -> Real:
    way, offset = end - start, point - start
    share = np.clip((offset * way).sum(-1) / np.maximum((way**2).sum(-1), 1e-300), 0, 1)
    return np.asarray(np.linalg.norm(offset - share[..., None] * way, axis=-1))


def _cross(a: Real, b: Real) -> Real:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]
