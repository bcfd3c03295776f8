"""The order in which to visit placements, for short travel."""

import numpy as np

from fca_hw.arrays import Real

BLOCK = 1000  # placements ordered at a time; keeps the work nearly linear in their number
UNTANGLE_PASSES = 4


def order_placements(start: Real, placements: Real) -> list[int]:
    """Indices into `placements` (M, N, 2) for a short tour from `start` (N, 2).

    Length is the straight distance over all axes, and never more than in the order given.
    """
    if len(placements) == 0:
        return []
    points = np.asarray(placements, dtype=float).reshape(len(placements), -1)
    origin = np.ravel(start)
    blocks = _blocks(points, np.arange(len(points)))
    order: list[int] = []
    while blocks:
        here = points[order[-1]] if order else origin
        nearest = np.argmin([_distances(points[block], here).min() for block in blocks])
        block = blocks.pop(int(nearest))
        order += block[_tour(here, points[block])].tolist()

    def length(indices: list[int]) -> float:
        return float(_distances(np.vstack([origin, points[indices[:-1]]]), points[indices]).sum())

    return min(list(range(len(points))), order, key=length)


def _distances(points: Real, others: Real) -> Real:
    offsets = points - others
    return np.asarray(np.sqrt(np.einsum("ij,ij->i", offsets, offsets)))


def _blocks(points: Real, indices: np.ndarray) -> list[np.ndarray]:
    """Halve along the widest axis until each part is small."""
    if len(indices) <= BLOCK:
        return [indices]
    widest = np.ptp(points[indices], axis=0).argmax()
    halves = np.array_split(indices[np.argsort(points[indices, widest], kind="stable")], 2)
    return [block for half in halves for block in _blocks(points, half)]


def _tour(start: Real, points: Real) -> np.ndarray:
    """Always go to the nearest point, then reverse stretches while that shortens the tour."""
    stops = np.vstack([start, points])
    count = len(stops)
    # One more stop, at no distance from any, leaves the end of the tour free.
    between = np.zeros((count + 1, count + 1))
    between[:count, :count] = [_distances(stops, stop) for stop in stops]
    tour = np.arange(count + 1)
    for k in range(1, count):
        nearest = k + between[tour[k - 1], tour[k:count]].argmin()
        tour[[k, nearest]] = tour[[nearest, k]]
    for _ in range(UNTANGLE_PASSES):
        before = tour.copy()
        for k in range(1, count - 1):
            lasts, nexts = tour[k:count], tour[k + 1 :]
            saved = between[tour[k - 1], tour[k]] + between[lasts, nexts]
            saved -= between[tour[k - 1], lasts] + between[tour[k], nexts]
            if saved.max() > 1e-12:
                end = k + saved.argmax() + 1
                tour[k:end] = tour[k:end][::-1]
        if (tour == before).all():
            break
    return tour[1:count] - 1
