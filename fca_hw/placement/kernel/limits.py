"""The constraints, as the room that a coupler has and the direction in which that grows."""

import math
from typing import NamedTuple

import numpy as np

from fca_hw.arrays import Real
from fca_hw.placement.constraints import Constraints
from fca_hw.placement.kernel.compiling import inner
from fca_hw.placement.kernel.primitives import least, most

MARGIN = 1e-8  # kept from every limit, so that a climb that ends within it is truly feasible


class Limits(NamedTuple):
    walls: Real  # (n, K, 3): outward normal and limit of each edge of each reach
    boxes: Real  # (n, 2, 2): [element, axis, (low, high)] around each reach
    zones: Real  # (Z, corners + 1, 3): closed outline x and y, and the distance to keep from it
    spacing: float


def make_limits(constraints: Constraints, wavelength: float) -> Limits:
    spacing = constraints.min_spacing / wavelength + MARGIN
    normals, limits = constraints.walls
    walls = np.concatenate([normals, limits[..., None] / wavelength - MARGIN], axis=2)
    bounds = {reach: reach.bounds / wavelength for reach in set(constraints.reach)}
    corners = max((len(zone.corners) for zone in constraints.keep_out), default=0)
    zones = np.empty((len(constraints.keep_out), corners + 1, 3))
    for outline, zone in zip(zones, constraints.keep_out, strict=True):
        outline[:] = *zone.corners[0] / wavelength, zone.radius / wavelength + spacing
        outline[: len(zone.corners), :2] = zone.corners / wavelength
    return Limits(
        np.concatenate([walls[:1], walls]),
        np.array([bounds[reach] for reach in (constraints.reach[0], *constraints.reach)]),
        zones,
        spacing,
    )


@inner
def measure(limits: Limits, x: Real, a: int, partners: int, room: Real) -> int:
    """Fill room[a] with rows of (room, direction x, direction y); return the tightest row.

    The rows are the walls, the zones, and then the first `partners` elements.
    """
    walls, zones = limits.walls, limits.zones
    fixed = walls.shape[1] + len(zones)
    px, py = x[2 * a], x[2 * a + 1]
    tightest, smallest = 0, 1e300
    for row in range(fixed + partners):
        if row < walls.shape[1]:
            dx, dy = -walls[a, row, 0], -walls[a, row, 1]
            gap = walls[a, row, 2] + dx * px + dy * py
        else:
            inside = False
            if row >= fixed:
                b = row - fixed
                dx, dy = px - x[2 * b] + 1e-12, py - x[2 * b + 1]
                square, keep = dx * dx + dy * dy, limits.spacing if b != a else -1.0
            else:
                z = row - walls.shape[1]
                dx = dy = 0.0
                square, keep, left, right = 1e300, zones[z, 0, 2], False, False
                for corner in range(zones.shape[1] - 1):
                    ex = zones[z, corner + 1, 0] - zones[z, corner, 0]
                    ey = zones[z, corner + 1, 1] - zones[z, corner, 1]
                    ox, oy = px - zones[z, corner, 0], py - zones[z, corner, 1]
                    left, right = (
                        left | (ex * oy > ey * ox + 1e-30),
                        right | (ex * oy < ey * ox - 1e-30),
                    )
                    share = least(most((ox * ex + oy * ey) / (ex * ex + ey * ey + 1e-30), 0.0), 1.0)
                    ox, oy = ox - share * ex + 1e-12, oy - share * ey
                    if ox * ox + oy * oy < square:
                        square, dx, dy = ox * ox + oy * oy, ox, oy
                inside = left and not right
            distance = -math.sqrt(square) if inside else math.sqrt(square)
            gap, dx, dy = distance - keep, dx / distance, dy / distance
        room[a, row, 0], room[a, row, 1], room[a, row, 2] = gap, dx, dy
        if gap < smallest:
            tightest, smallest = row, gap
    return tightest
