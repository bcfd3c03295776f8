"""Where couplers may rest."""

from dataclasses import dataclass

import numpy as np

from fca_hw.arrays import Real
from fca_hw.geometry import Polygon, Zone, distances, with_origin


@dataclass(frozen=True, eq=False)
class Constraints:
    """Limits on commanded positions, in metres."""

    reach: tuple[Polygon, ...]  # one per coupler, already cut to the region
    min_spacing: float  # from each other, the active antenna and every keep-out zone
    keep_out: tuple[Zone, ...] = ()

    @classmethod
    def square(cls, couplers: int, side: float, min_spacing: float) -> "Constraints":
        return cls((Polygon.square(side),) * couplers, min_spacing)

    def violation(self, positions: Real, slack: float = 1e-9) -> str | None:
        """Say why positions (N, 2) are not allowed, or None. `slack` is a share of the spacing."""
        allowance = slack * self.min_spacing
        limit = f"the minimum spacing is {self.min_spacing * 1e3:.4g} mm"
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
