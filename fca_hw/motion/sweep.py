"""The area that each body may cover while its axes are anywhere between two coordinates."""

from dataclasses import dataclass

import numpy as np
import shapely
from numpy.typing import NDArray

from fca_hw.arrays import Real
from fca_hw.mechanism import TURN, Mechanism
from fca_hw.mechanism.mounts import unit_vector

Index = NDArray[np.intp]
Shapes = NDArray[np.object_]

_BOX = np.array([[0, 0], [0, 1], [1, 1], [1, 0]], dtype=bool)


@dataclass(frozen=True, eq=False)
class Sweeps:
    """What the centre lines of K couplers' bodies cover."""

    couplers: Index  # (K,); N + z stands for obstacle z
    shapes: Shapes  # (K, 2): of the holder, and of the arm or None
    errors: Real  # (K,) m by which chords may miss the true arcs

    def __getitem__(self, index: Index | slice) -> "Sweeps":
        return Sweeps(self.couplers[index], self.shapes[index], self.errors[index])

    def __add__(self, other: "Sweeps") -> "Sweeps":
        return Sweeps(
            np.concatenate([self.couplers, other.couplers]),
            np.concatenate([self.shapes, other.shapes]),
            np.concatenate([self.errors, other.errors]),
        )


def hull(points: Real) -> Shapes:
    """The convex hulls (...) of points (..., K, 2), with K of two or more."""
    return np.asarray(shapely.convex_hull(shapely.linestrings(points)), dtype=object)


def sweep(mechanism: Mechanism, couplers: Index, low: Real, high: Real, sag: float) -> Sweeps:
    """Of `couplers` (K,) between coordinates (K, 2). Arcs become chords within `sag` metres."""
    corners = mechanism.positions(np.where(_BOX[:, None], high, low), couplers).swapaxes(0, 1)
    shapes = np.full((len(couplers), 2), None)
    shapes[:, 0] = hull(corners)
    bodies, on_ring = mechanism.bodies[couplers], mechanism.rotary[couplers, 0]
    if (armed := bodies[:, 1] >= 0).any():
        extents = mechanism.extents[bodies[armed, 1]]
        turned = _rotated(extents, np.where(on_ring, low[:, 0], 0.0)[armed])
        tips = corners[armed] + turned[:, None]
        shapes[armed, 1] = hull(np.concatenate([corners[armed], tips], axis=1))
    turning = on_ring & (high[:, 0] > low[:, 0])
    for k in np.flatnonzero(turning):
        centre, _, radius = (term[couplers[k]] for term in mechanism.terms)
        start = np.array([radius, 0.0])
        extent = mechanism.extents[bodies[k, 1]] if armed[k] else np.zeros(2)
        span = min(high[k, 0] - low[k, 0], TURN)
        chords = span * np.sqrt(max(radius, np.hypot(*(start + extent))) / (8 * sag))
        angles = low[k, 0] + np.linspace(0, span, int(chords) + 2)
        shapes[k, 0] = shapely.linestrings(centre + _rotated(start, angles))
        if armed[k]:
            # Either side of its point nearest the centre, an arm sweeps a band between two arcs.
            nearest = start + np.clip(-start @ extent / (extent @ extent), 0, 1) * extent
            bands = [
                centre + np.vstack([_rotated(nearest, angles), _rotated(end, angles[::-1])])
                for end in (start, start + extent)
                if np.hypot(*(end - nearest)) > 1e-9 * radius
            ]
            shapes[k, 1] = shapely.multipolygons(shapely.polygons(bands))
    return Sweeps(couplers, shapes, sag * turning)


def _rotated(vectors: Real, angles: Real) -> Real:
    along, across = unit_vector(angles), unit_vector(angles + np.pi / 2)
    return np.asarray(vectors[..., :1] * along + vectors[..., 1:] * across)
