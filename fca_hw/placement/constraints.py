"""Where couplers may rest."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fca_hw.arrays import Real
from fca_hw.geometry import Polygon, Zone, distances, with_origin
from fca_hw.mechanism import XY, Mechanism


@dataclass(frozen=True, eq=False)
class Access:
    """Arms that cannot pass each other, or a shared rail, cut off placements that would fit."""

    home: Real  # (N, 2) m
    reaches: Callable[[Real], bool]  # whether the planner finds a way from there to positions


@dataclass(frozen=True, eq=False)
class Constraints:
    """Limits on commanded positions, in metres: the region of Eq. (1), and the spacing."""

    reach: tuple[Polygon, ...]  # each coupler's, cut to the region; or a box round its track
    min_spacing: float  # from each other, the active antenna and every keep-out zone
    keep_out: tuple[Zone, ...] = ()
    mechanism: Mechanism | None = None  # by default, floating points within `reach`
    find_access: Callable[[], Access | None] = lambda: None

    @classmethod
    def square(cls, couplers: int, side: float, min_spacing: float) -> "Constraints":
        return cls((Polygon.square(side),) * couplers, min_spacing)

    @property
    def plain(self) -> bool:
        """Whether the couplers are floating points, as in the paper."""
        return self.mechanism is None or self.mechanism.plain

    @property
    def access(self) -> Access | None:
        """None where all that fits counts as reachable."""
        return None if self.plain else self.find_access()

    def reachable(self, positions: Real) -> bool:
        """Whether the stages can get to positions (N, 2) that fit. It asks the planner."""
        if self.plain or not len(self._meeting):  # nothing can stand in the way
            return True
        return (access := self.access) is None or access.reaches(positions)

    @cached_property
    def mounts(self) -> Mechanism:
        if self.mechanism is not None and not self.plain:
            return self.mechanism
        return Mechanism(tuple(XY(reach) for reach in self.reach), keep_out=self.keep_out)

    @cached_property
    def walls(self) -> tuple[Real, Real]:
        """Normals (N, K, 2) and limits (N, K) of all reaches, padded with ones that never bind."""
        planes = [reach.half_planes for reach in self.reach]
        edges = max(len(limits) for _, limits in planes)
        normals, limits = np.zeros((len(planes), edges, 2)), np.full((len(planes), edges), 1e3)
        for n, (own_normals, own_limits) in enumerate(planes):
            normals[n, : len(own_limits)], limits[n, : len(own_limits)] = own_normals, own_limits
        return normals, limits

    @cached_property
    def _pairs(self) -> tuple[np.ndarray, ...]:
        return np.triu_indices(len(self.reach) + 1, 1)

    @cached_property
    def _meeting(self) -> np.ndarray:
        """The mechanism's pairs, but for those that rings about the active antenna keep apart."""
        mounts = self.mounts
        segments = mounts.segments(mounts.positions(mounts.spans[..., 0]))
        near = mounts.obstacles[0].segment_distance(segments)
        far = np.linalg.norm(segments, axis=-1).max(axis=-1)
        centred = (mounts.rotary[:, 0] & ~mounts.terms[0].any(axis=1))[mounts.owners]
        near = np.concatenate([near * centred, np.zeros(len(mounts.obstacles))])
        far = np.concatenate([np.where(centred, far, np.inf), [0], [np.inf] * len(mounts.keep_out)])
        first, second = mounts.pairs.T
        apart = np.maximum(near[first] - far[second], near[second] - far[first])
        needed = self.min_spacing * (1 - 1e-10) + mounts.allowances[first, second]
        return np.asarray(mounts.pairs[apart < needed])

    def margins(self, positions: Real) -> Real:
        """(..., M) metres to spare at each limit, for positions (..., N, 2) on their mounts.

        All are zero or more where a placement is allowed: Eq. (27b) and Eq. (27c), and the bodies.
        """
        free = self.mounts.axes[:, 1]
        (normals, limits), points = (
            (each[free] for each in self.walls),
            positions[..., free, None, :],
        )
        inside = limits - points[..., 0] * normals[..., 0] - points[..., 1] * normals[..., 1]
        rows = [inside.reshape(*positions.shape[:-2], limits.size)]
        if self.plain:
            everyone = with_origin(positions) @ np.array([1, 1j])
            gaps = [np.abs(everyone[..., self._pairs[0]] - everyone[..., self._pairs[1]])]
            gaps += [zone.distance(positions) for zone in self.keep_out]
            rows += [gap - self.min_spacing for gap in gaps]
        elif len(self._meeting):
            rows.append(self.mounts.margins(positions, self.min_spacing, self._meeting))
        else:  # callers take the least of the columns, so there must be one
            rows.append(np.full((*positions.shape[:-2], 1), self.min_spacing))
        return np.concatenate(rows, axis=-1)

    def refusal(self, positions: Real) -> str | None:
        """`violation`, or else that positions (N, 2) cannot be reached, or None."""
        if (reason := self.violation(positions)) or self.reachable(positions):
            return reason
        return "no path leads there from the stages' homes"

    def violation(self, positions: Real, slack: float = 1e-9) -> str | None:
        """Say why positions (N, 2) are not allowed, or None. `slack` is a share of the spacing."""
        allowance = slack * self.min_spacing
        limit = f"the minimum spacing is {self.min_spacing * 1e3:.4g} mm"
        if not self.plain:
            mounts = self.mounts
            off = np.linalg.norm(
                mounts.positions(mounts.coordinates(positions)) - positions, axis=1
            )
            if not off.max() <= allowance:
                worst = int(off.argmax())
                kind = mounts.mounts[worst].kind
                where = "outside its region" if kind == "xy" else f"off its {kind}"
                return f"coupler {worst + 1} is {off[worst] * 1e3:.4g} mm {where}"
            return mounts.conflict(positions, self.min_spacing, allowance)
        for n, (reach, position) in enumerate(zip(self.reach, positions, strict=True), 1):
            if not (excess := float(reach.excess(position))) <= allowance:
                return f"coupler {n} is {excess * 1e3:.4g} mm outside its region"
            for k, zone in enumerate(self.keep_out, 1):
                if (gap := float(zone.distance(position))) < self.min_spacing - allowance:
                    where = f"{gap * 1e3:.4g} mm from" if gap > 0 else "inside"
                    return f"coupler {n} is {where} keep-out zone {k}; {limit}"
        gaps = distances(with_origin(positions))
        np.fill_diagonal(gaps, np.inf)
        first, second = sorted(divmod(int(gaps.argmin()), len(gaps)))
        if gaps[first, second] < self.min_spacing - allowance:
            other = f"coupler {first}" if first else "the active antenna"
            return f"coupler {second} is {gaps[first, second] * 1e3:.4g} mm from {other}; {limit}"
        return None
