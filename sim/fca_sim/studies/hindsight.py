"""The best that a simulated bench could have done, found with its hidden truth."""

from collections.abc import Callable
from itertools import islice, permutations

import numpy as np
from scipy.optimize import minimize

from fca_hw.arrays import Real
from fca_hw.geometry import distances, with_origin
from fca_hw.placement.constraints import Constraints

MAX_ORDERS = 24
_STRIDE = 0.05  # wavelengths; the unit in which SLSQP takes its first step


def best_gain_db(
    gain_db: Callable[[Real], float],
    limits: Constraints,
    wavelength: float,
    ideal: Real,
    reached: Real,
) -> float:
    """Climb on `gain_db` from the textbook's optimum and from what was reached, (N, 2) in metres.

    The climbs are local, so this is a lower bound.
    """
    # Imperfect couplers are not alike, so it matters which one stands where.
    orders = (ideal[list(order)] for order in islice(permutations(range(len(ideal))), MAX_ORDERS))
    start = max((each for each in orders if not limits.violation(each, 1e-6)), key=gain_db)
    unit, pairs = _STRIDE * wavelength, np.triu_indices(len(ideal) + 1, 1)

    def room(flat: Real) -> Real:
        positions = flat.reshape(-1, 2) * unit
        gaps = [distances(with_origin(positions))[pairs]]
        gaps += [zone.distance(positions) for zone in limits.keep_out]
        planes = (reach.half_planes for reach in limits.reach)
        inside = [edge - normals @ p for (normals, edge), p in zip(planes, positions, strict=True)]
        return np.concatenate([np.concatenate(gaps) - limits.min_spacing, *inside]) / unit

    def climb(positions: Real) -> float:
        result = minimize(
            lambda flat: -gain_db(flat.reshape(-1, 2) * unit),
            positions.ravel() / unit,
            method="SLSQP",
            constraints={"type": "ineq", "fun": room},
            options={"maxiter": 50, "ftol": 1e-5, "eps": 1e-4},
        )
        return float(-result.fun) if room(result.x).min() > -1e-4 else -np.inf

    return max(gain_db(start), gain_db(reached), climb(start), climb(reached))
