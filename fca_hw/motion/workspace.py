"""The space that couplers move in, and the test that every leg must pass.

All of the planner works in axis coordinates (N, 2); see `fca_hw.mechanism.mounts`. Axes do not keep
time with each other, so during a leg each may be anywhere between its two ends. A leg is safe if
the areas that holders and arms can then cover keep their distance.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely
from numpy.typing import NDArray

from fca_hw.arrays import Real
from fca_hw.geometry import Polygon, Zone
from fca_hw.mechanism import XY, Mechanism
from fca_hw.motion.sweep import Index, Sweeps, hull, sweep

SAG = 1e-3  # share of the spacing by which a chord may miss its arc
ROUNDING = 1e-9  # share of the spacing that comparisons forgive
# Axis by axis, a sharp corner between two slanted edges cannot be entered from strictly inside.
SLANT_ALLOWANCE = 0.05  # share of the spacing


@dataclass(frozen=True, eq=False)
class Workspace:
    """Limits on commanded coordinates in motion. Distances are metres, and hold for bare wires."""

    travel: Real  # (N, 2, 2): [coupler, axis, (low, high)]
    spacing: float  # between couplers
    standoff: float  # from the active antenna and every keep-out zone
    keep_out: Sequence[Zone] = ()
    reach: Sequence[Polygon | None] | None = None  # binds a move that starts and ends inside it
    approach: float = 0.0  # each axis that moves arrives from this many metres below its target
    origin: Real | None = None  # (N, 2): stages stop only at origin + k * step
    step: Real | None = None  # (N, 2); 0 for an axis without steps
    mounted: Mechanism | None = None  # with its own keep-out zones; None for bare points

    @property
    def tolerance(self) -> float:
        return ROUNDING * self.spacing

    @cached_property
    def mechanism(self) -> Mechanism:
        if self.mounted:
            return self.mounted
        mounts = tuple(XY(Polygon.box(*travel.ravel())) for travel in self.travel)
        return Mechanism(mounts, keep_out=tuple(self.keep_out))

    @cached_property
    def bodies(self) -> Index:
        """(N + Z, 2): `Mechanism.bodies`, then the obstacles in the place of holders."""
        fixed = len(self.mechanism.owners) + np.arange(len(self.mechanism.obstacles))
        return np.vstack([self.mechanism.bodies, np.stack([fixed, np.full_like(fixed, -1)], 1)])

    @cached_property
    def needed(self) -> Real:
        """(N, 2, N + Z, 2) between the centre lines of `bodies`; -inf if they cannot meet."""
        mechanism, count = self.mechanism, len(self.travel)
        zones = np.array([zone.radius for zone in mechanism.obstacles])
        wires = np.concatenate([np.full(count, self.spacing), self.standoff + zones])
        # Chords err either way. With this, a leg with room passes, and none that passes is unsafe.
        sag = 2 * SAG * self.spacing * np.append(mechanism.rotary[:, 0], 0 * zones)
        allowances = np.pad(mechanism.allowances, (0, 1), constant_values=-np.inf)
        needed = allowances[self.bodies[:count, :, None, None], self.bodies]
        return np.asarray(needed + (wires + sag + sag[:count, None])[:, None, :, None])

    @cached_property
    def fixed(self) -> Sweeps:
        """The active antenna, then the keep-out zones."""
        zones = self.mechanism.obstacles
        shapes = np.full((len(zones), 2), None)
        shapes[:, 0] = [hull(np.tile(zone.corners, (2, 1))).item() for zone in zones]
        return Sweeps(len(self.travel) + np.arange(len(zones)), shapes, np.zeros(len(zones)))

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

    def sweeps(self, before: Real, after: Real, couplers: Index | int | None = None) -> Sweeps:
        """Of all couplers from `before` to `after` (N, 2), or of those named for each of K rows."""
        rows = (
            np.arange(len(before)) if couplers is None else np.full(len(before), couplers, np.intp)
        )
        low, high = np.minimum(before, after), np.maximum(before, after)
        return sweep(self.mechanism, rows, low, high, SAG * self.spacing)

    def margins(self, first: Sweeps, second: Sweeps) -> Real:
        """(K, 2, L, 2) metres to spare between their bodies; infinite if they cannot meet."""
        needed = self.needed[first.couplers][:, :, second.couplers]
        k, i, m, j = near = np.nonzero(needed > 0)
        gaps = np.zeros(needed.shape)
        gaps[near] = shapely.distance(first.shapes[k, i], second.shapes[m, j])
        gaps[near] += first.errors[k] + second.errors[m]
        return np.asarray(gaps - needed)

    def clear(self, first: Sweeps, second: Sweeps) -> bool:
        return bool((self.margins(first, second) >= -self.tolerance).all())

    def independent(self, first: Sweeps, second: Sweeps) -> NDArray[np.bool_]:
        """(K, L): clear by more than chords can err, so that either may also stand still."""
        sag = 2 * (first.errors[:, None] + second.errors)
        return np.asarray(self.margins(first, second).min(axis=(1, 3)) >= sag - self.tolerance)

    def is_safe(self, before: Real, after: Real) -> bool:
        """Whether all couplers may go from `before` to `after` (N, 2) at once, travel aside."""
        low, high = np.minimum(before, after), np.maximum(before, after)
        moving = np.flatnonzero((before != after).any(axis=1))
        swept = self.sweeps(before, after)
        return self.clear(swept[moving], swept + self.fixed) and all(
            self.within_reach(int(n), low[n], high[n]) for n in moving
        )

    @cached_property
    def always_safe(self) -> bool:
        """Whether nothing can come too close anywhere in the travel, as with concentric rings."""
        swept = self.sweeps(self.travel[..., 0], self.travel[..., 1])
        return self.clear(swept, swept + self.fixed)

    def in_travel(self, coordinates: Real, coupler: int | slice = slice(None)) -> bool:
        low, high = np.moveaxis(self.travel[coupler], -1, 0)
        inside = (coordinates >= low - self.tolerance) & (coordinates <= high + self.tolerance)
        return bool(inside.all())


def to_steps(values: Real, origin: Real, step: Real) -> Real:
    whole = np.round((values - origin) / np.where(step > 0, step, 1.0))
    return np.asarray(np.where(step > 0, origin + whole * step, values))
