"""Placements (M, N, 2) in metres for the usual scans. Couplers count from 1."""

import numpy as np
from numpy.typing import ArrayLike

from fca_hw.arrays import Real
from fca_hw.control.bench import Bench
from fca_hw.errors import InputError

MAX_PLACEMENTS = 100_000


def _check(bench: Bench, couplers: tuple[int, ...], count: int, lowest: int = 1) -> None:
    total = bench.config.couplers.count
    if len(set(couplers)) < len(couplers) or not all(lowest <= n <= total for n in couplers):
        raise InputError(f"Name different couplers from {lowest} to {total}, not {couplers}.")
    if not 2 <= count <= MAX_PLACEMENTS:
        raise InputError(f"A scan has 2 to {MAX_PLACEMENTS} placements, not {count}.")


def _with_others_still(bench: Bench, coupler: int, points: Real) -> Real:
    """The others stand at `couplers.positions`, else where they are, else at their homes."""
    stated, present = bench.config.couplers.positions, bench.positions
    base = np.array(stated) if stated else bench.frame.homes if present is None else present
    placements = np.repeat(base[None], len(points), axis=0)
    placements[:, coupler - 1] = points
    return placements


def line(bench: Bench, coupler: int, start: ArrayLike, end: ArrayLike, points: int) -> Real:
    """One coupler along a line."""
    _check(bench, (coupler,), points)
    along = np.linspace(np.asarray(start, dtype=float), np.asarray(end, dtype=float), points)
    return _with_others_still(bench, coupler, along)


def grid(bench: Bench, coupler: int, points: int) -> Real:
    """One coupler over `points` x `points` of its region, less the spots that are not allowed."""
    _check(bench, (coupler,), points * abs(points))
    constraints = bench.frame.constraints
    reach = constraints.reach[coupler - 1]
    xs, ys = (np.linspace(low, high, points) for low, high in reach.bounds)
    spots = np.stack(np.meshgrid(xs, ys), axis=-1)
    spots[1::2] = spots[1::2, ::-1].copy()  # back and forth
    placements = _with_others_still(bench, coupler, spots.reshape(-1, 2))
    spot = placements[:, coupler - 1]
    others = np.delete(placements[0], coupler - 1, axis=0)
    gaps = [np.linalg.norm(spot - other, axis=1) for other in (np.zeros(2), *others)]
    gaps += [zone.distance(spot) for zone in constraints.keep_out]
    allowed = (np.min(gaps, axis=0) >= constraints.min_spacing) & (reach.excess(spot) < 1e-12)
    if not allowed.any():
        raise InputError("No point of that grid is allowed. Use more points.")
    return np.asarray(placements[allowed])


def pair(bench: Bench, first: int, second: int, points: int) -> Real:
    """Two elements at growing distances, with the rest parked; 0 is the active antenna.

    Two couplers part along the region's top edge, as far from the active antenna as they can be.
    """
    _check(bench, (first, second), points, lowest=0)
    if not bench.config.wiring.multiport:
        raise InputError('Mutual impedance needs every port: set vna.wiring = "multiport".')
    couplers = bench.config.couplers
    half = couplers.region / 2
    placements = np.repeat(bench.frame.homes[None], points, axis=0)
    if 0 in (first, second):
        along = np.linspace(couplers.min_spacing, half * np.sqrt(2), points) / np.sqrt(2)
        moving = max(first, second) - 1
        placements[:, moving] = along[:, None] * np.where(placements[0, moving] < 0, -1, 1)
    else:
        x = np.linspace(couplers.min_spacing / 2, half, points)
        placements[:, first - 1] = np.stack([-x, np.full(points, half)], axis=1)
        placements[:, second - 1] = np.stack([x, np.full(points, half)], axis=1)
    return placements
