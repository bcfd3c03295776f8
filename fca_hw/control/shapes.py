"""Placements (M, N, 2) in metres for the usual scans. Couplers count from 1."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fca_hw.arrays import Real
from fca_hw.control.bench import Bench
from fca_hw.control.frame import Frame
from fca_hw.errors import InputError
from fca_hw.geometry import with_origin
from fca_hw.placement.feasible import allowed as room

MAX_PLACEMENTS = 100_000
_DIRECTIONS = 24  # of the lines that a pair may take
_DRAWS = 20_000  # placements on mounts from which a pair's are picked
_PROBES = 100  # distances at which each line is tried


def _check(bench: Bench, couplers: tuple[int, ...], count: int, lowest: int = 1) -> None:
    total = bench.config.couplers.count
    if len(set(couplers)) < len(couplers) or not all(lowest <= n <= total for n in couplers):
        raise InputError(f"Name different couplers from {lowest} to {total}, not {couplers}.")
    if not 2 <= count <= MAX_PLACEMENTS:
        raise InputError(f"A scan has 2 to {MAX_PLACEMENTS} placements, not {count}.")


def _with_others_still(bench: Bench, coupler: int, points: Real) -> Real:
    """The others stand at `couplers.positions`, else where they are, else at their homes."""
    stated = bench.config.couplers.positions
    base = np.array(stated) if stated else bench.departure
    placements = np.repeat(base[None], len(points), axis=0)
    placements[:, coupler - 1] = points
    return placements


def line(bench: Bench, coupler: int, start: ArrayLike, end: ArrayLike, points: int) -> Real:
    """One coupler from `start` to `end`, each [x, y], along a line or along its ring or rail.

    On those, an end may also be one number: the angle in radians, or the distance along the rail.
    """
    _check(bench, (coupler,), points)
    frame, n = bench.frame, coupler - 1
    ends = [frame.home]
    for place in (np.ravel(start), np.ravel(end)):
        own = ends[-1].copy()
        if len(place) == 1 and not frame.mechanism.axes[n, 1]:
            own[n, 0] = place[0]
        else:
            own[n] = frame.coordinates(_with_others_still(bench, coupler, place[None])[0], own)[n]
            if not frame.mechanism.axes[n, 1]:  # or the way there would hide that it is off track
                frame.target(_with_others_still(bench, coupler, place[None])[0], bench.positions)
        ends.append(own)
    along = np.linspace(ends[1][n], ends[2][n], points)
    return _with_others_still(bench, coupler, frame.mechanism.positions(along, n))


def grid_size(bench: Bench, coupler: int, points: int) -> int:
    """How many spots `grid` tries."""
    return points * (abs(points) if bench.frame.mechanism.axes[coupler - 1, 1] else 1)


def grid(bench: Bench, coupler: int, points: int) -> Real:
    """One coupler over `points` on each of its axes, less the spots that are not allowed."""
    _check(bench, (coupler,), 2)
    _check(bench, (coupler,), grid_size(bench, coupler, points))
    constraints, mechanism, n = bench.frame.constraints, bench.frame.mechanism, coupler - 1
    closed = bool(np.isfinite(mechanism.bounds[n]).all())  # an endless ring's ends are one spot
    lines = (np.unique(np.linspace(a, b, points, endpoint=closed)) for a, b in mechanism.spans[n])
    spots = np.stack(np.meshgrid(*lines), axis=-1)
    spots[1::2] = spots[1::2, ::-1].copy()  # back and forth
    placements = _with_others_still(bench, coupler, mechanism.positions(spots.reshape(-1, 2), n))
    others = np.delete(placements[0], n, axis=0)
    allowed = room(constraints, n, placements[:, n], others) >= 0
    if not allowed.any():
        raise InputError("No point of that grid is allowed. Use more points.")
    return np.asarray(placements[allowed])


def pair(bench: Bench, first: int, second: int, points: int) -> Real:
    """Two elements at growing distances, with the rest parked; 0 is the active antenna.

    One coupler takes the diagonal towards its home. Two part along the region's top edge, as far
    from the active antenna as they can be. Where reach or a keep-out zone forbids that, they take
    the line that allows the widest range of distances. On mounts, each placement is the one
    with its distance that is nearest to the last.
    """
    _check(bench, (first, second), points, lowest=0)
    if not bench.config.wiring.multiport:
        raise InputError('Mutual impedance needs every port: set vna.wiring = "multiport".')
    if not bench.frame.mechanism.plain:
        return _pair_on_mounts(bench.frame, first, second, points)
    constraints, homes = bench.frame.constraints, bench.frame.homes
    half = bench.config.couplers.region / 2
    turns = np.arange(_DIRECTIONS) * 2 * np.pi / _DIRECTIONS
    around = np.stack([np.cos(turns), np.sin(turns)], axis=1)
    # A line puts coupler n at middle + share[n] * distance * direction.
    if 0 in (first, second):
        moving = max(first, second) - 1
        shares, usual_range = {moving: 1.0}, half * np.sqrt(2)
        usual: tuple[Real, Real] = np.zeros(2), np.where(homes[moving] < 0, -1, 1) / np.sqrt(2)
        middles = np.zeros((1, 2))
    else:
        shares, usual_range = {first - 1: -0.5, second - 1: 0.5}, 2 * half
        usual = np.array([0, half]), np.array([1.0, 0])
        middles = np.mgrid[-half:half:9j, -half:half:9j].reshape(2, -1).T
    parked = np.delete(homes, list(shares), axis=0)

    def along(middle: Real, direction: Real, distances: Real) -> tuple[Real, NDArray[np.bool_]]:
        placements = np.repeat(homes[None], len(distances), axis=0)
        for n, share in shares.items():
            placements[:, n] = middle + share * distances[:, None] * direction
        rooms = [room(constraints, n, placements[:, n], parked) for n in shares]
        return placements, np.min(rooms, axis=0) >= 0

    placements, allowed = along(*usual, np.linspace(constraints.min_spacing, usual_range, points))
    if allowed.all():
        return placements
    probes = np.linspace(constraints.min_spacing, usual_range * np.sqrt(len(shares)), _PROBES)
    lines = [(middle, direction) for middle in middles for direction in around]
    widest = lines[np.argmax([along(*each, probes)[1].sum() for each in lines])]
    free = probes[along(*widest, probes)[1]]
    if len(free) < 2:
        raise InputError(
            f"No straight line lets {first} and {second} part within couplers.reach and clear of "
            "keep_out. Give the placements with --table."
        )
    placements, allowed = along(*widest, np.linspace(free[0], free[-1], points))
    return np.asarray(placements[allowed])


def _pair_on_mounts(frame: Frame, first: int, second: int, points: int) -> Real:
    mechanism, spacing = frame.mechanism, frame.constraints.min_spacing
    moving = [n - 1 for n in (first, second) if n]
    drawn = np.repeat(frame.homes[None], _DRAWS, axis=0)
    low, high = np.moveaxis(mechanism.spans, -1, 0)
    coordinates = np.random.default_rng(0).uniform(low, high, drawn.shape)
    on_mounts = mechanism.positions(mechanism.coordinates(mechanism.positions(coordinates)))
    drawn[:, moving] = on_mounts[:, moving]
    own = mechanism.pairs[np.isin(mechanism.pairs, mechanism.bodies[moving]).any(axis=1)]
    drawn = drawn[mechanism.margins(drawn, spacing, own).min(axis=1) >= 0]
    apart = np.linalg.norm(np.diff(with_origin(drawn)[:, [first, second]], axis=1), axis=(1, 2))
    if len(drawn) < 2 or np.ptp(apart) < 0.01 * spacing:
        raise InputError(
            f"Their mounts do not let {first} and {second} change their distance. "
            "Choose another pair."
        )
    placements = [frame.homes]
    for distance in np.linspace(apart.min(), apart.max(), points):
        miss = np.abs(apart - distance)
        near = drawn[miss <= miss.min() + 0.05 * np.ptp(apart) / points]
        placements.append(near[np.linalg.norm(near - placements[-1], axis=(1, 2)).argmin()])
    return np.array(placements[1:])
