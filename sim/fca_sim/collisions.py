"""Finds where true paths come closer than the clearance. It shares no code with the planner.

Paths are straight between their corners, so each closest approach is exact rather than sampled.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fca_hw.arrays import Real
from fca_hw.geometry import Zone


@dataclass(frozen=True)
class Collision:
    """One unbroken spell closer than the clearance."""

    time: float  # simulated seconds, at the start of the straight piece in which it began
    coupler: int  # from 1
    other: str  # "coupler 2", "the active antenna" or "keep-out zone 1"
    distance: float  # m, the least when it was first noticed


@dataclass(frozen=True, eq=False)
class Track:
    times: Real  # (K,) s, not falling
    points: Real  # (K, 2) m

    def at(self, times: Real) -> Real:
        return np.stack([np.interp(times, self.times, self.points[:, k]) for k in (0, 1)], axis=1)


class Detector:
    """Is given the couplers' tracks piece by piece, each beginning where the last one ended."""

    def __init__(self, clearance: float, zones: Sequence[Zone] = ()) -> None:
        self.collisions: list[Collision] = []
        self.closest = np.inf  # m, of all approaches so far
        self._clearance = clearance
        self._obstacles = {"the active antenna": Zone(np.zeros((1, 2)))} | {
            f"keep-out zone {k}": zone for k, zone in enumerate(zones, 1)
        }
        self._touching: set[tuple[int, str]] = set()

    def watch(self, tracks: Sequence[Track]) -> None:
        for n, track in enumerate(tracks, 1):
            for name, zone in self._obstacles.items():
                self._note(n, name, track.times, *_gaps_to_zone(track.points, zone))
        for (n, first), (m, second) in itertools.combinations(enumerate(tracks, 1), 2):
            times = np.union1d(first.times, second.times)
            apart = first.at(times) - second.at(times)
            self._note(n, f"coupler {m}", times, *_gaps_to_zone(apart, Zone(np.zeros((1, 2)))))

    def _note(self, coupler: int, other: str, times: Real, corners: Real, pieces: Real) -> None:
        """Take the gaps at the K corners and the least along the K-1 pieces between them."""
        gaps = np.empty(2 * len(corners) - 1)
        gaps[::2], gaps[1::2] = corners, pieces
        self.closest = min(self.closest, float(gaps.min()))
        near = gaps < self._clearance
        edges = np.diff(near.astype(int), prepend=0, append=0)
        for start, end in zip(np.flatnonzero(edges > 0), np.flatnonzero(edges < 0), strict=True):
            if start > 0 or (coupler, other) not in self._touching:
                least = max(float(gaps[start:end].min()), 0.0)
                self.collisions.append(Collision(float(times[start // 2]), coupler, other, least))
        (self._touching.add if near[-1] else self._touching.discard)((coupler, other))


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
