"""Placements that meet the constraints: drawn at random, mended, or put on the stages' steps."""

from collections.abc import Iterator

import numpy as np

from fca_hw.arrays import Real
from fca_hw.errors import InputError
from fca_hw.geometry import Polygon, with_origin
from fca_hw.placement.constraints import Constraints

_DRAWS = 64  # tried at once for one coupler
_RELAXATIONS = 12
_WALKERS, _WALK = 8, 150
_SNAP_TRIES = 3000
_ROUNDING = 1e-10  # of the spacing; `Constraints.violation` forgives ten times as much


def allowed(constraints: Constraints, coupler: int, points: Real, others: Real) -> Real:
    """The room in metres that a coupler has at points (..., 2); negative where it may not rest.

    `others` (M, 2) are the couplers that stay where they are; on mounts, all N - 1 in order.
    """
    spacing = constraints.min_spacing
    if not constraints.plain:
        mounts = constraints.mounts
        placements = np.tile(np.insert(others, coupler, 0, axis=0), (*points.shape[:-1], 1, 1))
        placements[..., coupler, :] = points
        own = np.isin(mounts.pairs, np.flatnonzero(mounts.owners == coupler)).any(axis=1)
        room = mounts.margins(placements, spacing, mounts.pairs[own]).min(axis=-1)
        mounted = mounts.positions(mounts.mounts[coupler].coordinates(points), coupler)
        room = np.minimum(room, -np.linalg.norm(mounted - points, axis=-1))
        return np.asarray(room + _ROUNDING * spacing)
    room = np.linalg.norm(points[..., None, :] - with_origin(others), axis=-1).min(axis=-1)
    for zone in constraints.keep_out:
        room = np.minimum(room, zone.distance(points))
    inside = -constraints.reach[coupler].excess(points)
    return np.asarray(np.minimum(room - spacing, inside) + _ROUNDING * spacing)


def random_placement(constraints: Constraints, rng: np.random.Generator) -> Real:
    """Feasible positions (N, 2) in metres, or InputError if the couplers do not fit."""
    if not constraints.plain:
        return _random_reachable(constraints, rng)
    if (positions := _scatter(constraints, rng)) is not None:
        return positions
    check_capacity(constraints)
    for sites in _lattices(constraints, rng):
        if (positions := _occupy(constraints, sites, rng)) is not None:
            return positions
    for _ in range(_RELAXATIONS):
        guess = np.array([_draw(reach, 1, rng)[0] for reach in constraints.reach])
        if (positions := mend(guess, constraints)) is not None:
            return positions
    raise _no_fit(constraints)


def _random_reachable(constraints: Constraints, rng: np.random.Generator) -> Real:
    if constraints.reachable(drawn := _random_on_mounts(constraints, rng)):
        return drawn
    for positions in wander(constraints, rng, _WALKERS):
        if constraints.violation(positions) is None and constraints.reachable(positions):
            return np.array(positions)
    raise InputError(
        "couplers.mounts: found no placement that fits and that the stages can get to from their "
        "homes. Put the arms on different levels, or lower couplers.min_spacing."
    )


def wander(constraints: Constraints, rng: np.random.Generator, count: int) -> Real:
    """Positions (count, N, 2) in metres that random walks from the stages' homes end at.

    No step is long enough for one body to jump another, so these can be reached.
    """
    mounts, access, spacing = constraints.mounts, constraints.access, constraints.min_spacing
    assert access is not None
    coordinates = np.tile(mounts.coordinates(access.home), (count, 1, 1))
    room = constraints.margins(mounts.positions(coordinates)).min(axis=1)
    stride = 0.7 * spacing * mounts.axes / mounts.scale
    heading, walkers = np.zeros_like(coordinates), np.arange(count)
    for _ in range(_WALK):
        # Each walk keeps its heading until it is blocked, which covers far more than dithering.
        turning = rng.uniform(-1, 1, coordinates.shape) * (
            rng.random((count, len(stride), 1)) < 0.6
        )
        heading[walkers] = turning[walkers]
        tried = np.clip(coordinates + heading * stride, *np.moveaxis(mounts.bounds, -1, 0))
        left = constraints.margins(mounts.positions(tried)).min(axis=1)
        free = left >= np.minimum(room, -_ROUNDING * spacing)
        coordinates[free], room[free] = tried[free], left[free]
        walkers = np.flatnonzero(~free | (rng.random(count) < 0.1))
    return mounts.positions(coordinates)


def _random_on_mounts(constraints: Constraints, rng: np.random.Generator) -> Real:
    """The first of many draws that fits; failing that, the least crowded ones mended."""
    mounts = constraints.mounts
    low, high = np.moveaxis(mounts.spans, -1, 0)
    for draws in (_DRAWS // 8, max(_DRAWS, 4096 * _DRAWS // len(mounts.pairs) // 16)):
        drawn = mounts.positions(rng.uniform(low, high, (draws, *low.shape)))
        room = constraints.margins(drawn).min(axis=1)
        if (room >= 0).any():
            return np.array(drawn[(room >= 0).argmax()])
    for guess in drawn[np.argsort(-room)[:_RELAXATIONS]]:
        if (positions := mend(guess, constraints)) is not None:
            return positions
    raise InputError(
        "couplers.mounts: found no placement in which all holders and arms fit; at best "
        f"{constraints.violation(drawn[room.argmax()])}. Move the mounts apart, or lower "
        "couplers.min_spacing or the sizes of holders and arms."
    )


def check_capacity(constraints: Constraints) -> None:
    """Refuse at once more couplers than any packing could hold."""
    if constraints.plain and len(constraints.reach) + 1 > _capacity(constraints):
        raise _no_fit(constraints)


def _no_fit(constraints: Constraints) -> InputError:
    count = len(constraints.reach)
    keys = "lower couplers.count or couplers.min_spacing, or enlarge couplers.region"
    if len({id(reach) for reach in constraints.reach}) > 1:
        keys += " or couplers.reach"
    if constraints.keep_out:
        keys += ", or shrink keep_out"
    return InputError(
        f"couplers.count: found no way to fit {count} coupler{'s' * (count > 1)} into the region, "
        f"{constraints.min_spacing * 1e3:.4g} mm apart and from the active antenna; {keys}."
    )


def _draw(reach: Polygon, count: int, rng: np.random.Generator) -> Real:
    """Points (count, 2) uniform over a polygon, by way of its fan of triangles."""
    sides = reach.corners[1:] - reach.corners[0]
    areas = np.cumsum(sides[:-1, 0] * sides[1:, 1] - sides[:-1, 1] * sides[1:, 0])
    triangle = np.searchsorted(areas, rng.random(count) * areas[-1])
    shares = rng.random((2, count, 1))
    shares = np.where(shares.sum(axis=0) > 1, 1 - shares, shares)
    points = reach.corners[0] + shares[0] * sides[triangle] + shares[1] * sides[triangle + 1]
    return np.asarray(points)


def _scatter(constraints: Constraints, rng: np.random.Generator) -> Real | None:
    """Drop the couplers one by one, those with the least reach first."""
    order = np.argsort([reach.area for reach in constraints.reach], kind="stable")
    positions = np.empty((len(order), 2))
    for placed, coupler in enumerate(order):
        for draws in (_DRAWS, 16 * _DRAWS):
            points = _draw(constraints.reach[coupler], draws, rng)
            free = points[allowed(constraints, coupler, points, positions[order[:placed]]) >= 0]
            if len(free):
                positions[coupler] = free[0]
                break
        else:
            return None
    return positions


def _box(constraints: Constraints) -> Real:
    """[[x_min, x_max], [y_min, y_max]] around all reaches and the active antenna."""
    return Polygon(with_origin(np.vstack([reach.corners for reach in constraints.reach]))).bounds


def _capacity(constraints: Constraints) -> float:
    """Oler's bound on the number of points with the minimum spacing in a convex region."""
    width, height = np.ptp(_box(constraints), axis=1) / constraints.min_spacing
    return float(2 / np.sqrt(3) * width * height + width + height + 1 + 1e-6)


def _lattices(constraints: Constraints, rng: np.random.Generator) -> Iterator[Real]:
    """Sites (M, 2) of square and staggered lattices through the active antenna."""
    box, spacing = _box(constraints), constraints.min_spacing
    half_side = np.abs(box).max()
    reach = min(int(2 * half_side / spacing) + 1, 24)
    column, row = np.mgrid[-reach : reach + 1, -reach : reach + 1].reshape(2, -1)
    # Stretched so that sites fall on the region's edge, a staggered lattice often holds more.
    stretched = half_side / max(int(2 * half_side / spacing), 1) * 2
    for pitch, shift in ((spacing, 0.0), (spacing, 0.5), (max(stretched, spacing), 0.5)):
        height = np.sqrt(max(spacing**2 - (shift * pitch) ** 2, spacing**2 / 4))
        sites = np.stack([(column + shift * (row % 2)) * pitch, row * height], axis=1)
        yield from rng.permutation([sites, sites[:, ::-1]])


def _occupy(constraints: Constraints, sites: Real, rng: np.random.Generator) -> Real | None:
    """Give each coupler a site of its own that it may rest on."""
    from scipy.optimize import linear_sum_assignment

    couplers = range(len(constraints.reach))
    barred = np.array([allowed(constraints, n, sites, sites[:0]) < 0 for n in couplers])
    rows, chosen = linear_sum_assignment(barred * len(barred) + rng.random(barred.shape))
    fits = len(rows) == len(barred) and not barred[rows, chosen].any()
    return sites[chosen] if fits else None


def mend(positions: Real, constraints: Constraints, margin: float = 0.0) -> Real | None:
    """Feasible positions (N, 2) near the given ones, or None if pushing them apart jams.

    Every limit is kept with `margin` metres to spare, if possible.
    """
    if not margin and constraints.violation(positions) is None:
        return positions
    from scipy.optimize import minimize

    mounts, spacing = constraints.mounts, constraints.min_spacing
    spare, unit = margin + 1e-5 * spacing, spacing / mounts.scale

    def overlap(flat: Real) -> tuple[float, Real]:
        coordinates = flat.reshape(-1, 2) * unit
        total, slope = _overlap(constraints, mounts.positions(coordinates), spare)
        by_coordinates = np.einsum("nc,ncq->nq", slope, mounts.derivative(coordinates))
        return total / spacing**2, (by_coordinates * unit).ravel() / spacing**2

    # Couplers on one spot have no direction to part in.
    guess = (mounts.coordinates(positions) / unit).ravel()
    guess += 1e-6 * np.cos(np.arange(positions.size) ** 2)
    bounds = (mounts.bounds / unit[..., None]).reshape(-1, 2)
    options = {"maxiter": 300, "ftol": 1e-15, "gtol": 1e-8}
    found = minimize(overlap, guess, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    mended = mounts.positions(found.x.reshape(-1, 2) * unit)
    return mended if constraints.violation(mended) is None else None


def _overlap(constraints: Constraints, positions: Real, spare: float) -> tuple[float, Real]:
    """The sum of squares of all that is lacking of `spare` metres, and its slope (N, 2)."""
    nudge = 1e-7 * constraints.min_spacing
    nudges = nudge * np.eye(positions.size + 1, positions.size, -1).reshape(-1, *positions.shape)
    margins = constraints.margins(positions + nudges)
    lacking = np.maximum(spare - margins[0], 0)
    slope = 2 * (margins[0] - margins[1:]) @ lacking / nudge
    return float(lacking @ lacking), slope.reshape(-1, 2)


def snap(positions: Real, constraints: Constraints, origin: Real, step: Real) -> Real:
    """Feasible positions near the given ones on the grid origin + k·step; all (N, 2) in metres.

    An axis with a step of zero is continuous. Along a ring or rail, both are lengths of track.
    """
    origin, step = np.broadcast_to(origin, positions.shape), np.broadcast_to(step, positions.shape)
    diagonal = float(np.linalg.norm(step, axis=1).max())
    rounded = _round if constraints.plain else _round_on_mounts
    # Couplers in a tight cluster may have to give way together, by more than a few steps.
    for margin in (0.0, diagonal / 4, diagonal / 2, diagonal):
        eased = mend(positions, constraints, margin) if margin else positions
        if eased is not None and (snapped := rounded(eased, constraints, origin, step)) is not None:
            return snapped
    raise InputError(
        f"The stages' steps of up to {step.max() * 1e3:.4g} mm are too coarse to keep the couplers "
        "apart and inside their region. Use finer steps, or lower couplers.min_spacing."
    )


def _round_on_mounts(
    positions: Real, constraints: Constraints, origin: Real, step: Real
) -> Real | None:
    """The nearest feasible one of many ways to round each axis up or down."""
    mounts = constraints.mounts
    exact = mounts.coordinates(positions) * mounts.scale
    shifts = np.random.default_rng(0).uniform(-1, 1, (256, *exact.shape))
    shifts[0] = 0
    steps = np.round((exact - origin) / np.where(step > 0, step, 1) + shifts)
    coordinates = np.where((step > 0) & mounts.axes, origin + steps * step, exact) / mounts.scale
    tried = mounts.positions(coordinates)
    order = np.linalg.norm(tried - positions, axis=-1).sum(axis=1).argsort(kind="stable")
    return next((tried[k] for k in order if constraints.violation(tried[k]) is None), None)


def _round(positions: Real, constraints: Constraints, origin: Real, step: Real) -> Real | None:
    """Try each coupler's neighbouring grid points, nearest first, with backtracking."""
    steps = np.round((positions - origin) / np.where(step > 0, step, 1))
    nearest = np.where(step > 0, origin + steps * step, positions)
    if constraints.violation(nearest) is None:
        return nearest
    around = np.mgrid[-1:2, -1:2].reshape(2, -1).T
    tries = iter(range(_SNAP_TRIES))

    def extend(placed: Real) -> Real | None:
        n = len(placed)
        if n == len(positions):
            return placed
        points = np.where(step[n] > 0, origin[n] + (steps[n] + around) * step[n], positions[n])
        points = points[allowed(constraints, n, points, placed) >= 0]
        for index in np.linalg.norm(points - positions[n], axis=1).argsort(kind="stable"):
            if next(tries, None) is None:
                break
            if (whole := extend(np.vstack([placed, points[index]]))) is not None:
                return whole
        return None

    return extend(np.empty((0, 2)))
