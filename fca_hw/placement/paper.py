"""Algorithm 1 of Shao et al.: block-coordinate conditional gradient, in plain NumPy."""

import threading
from typing import Literal

import numpy as np

from fca_hw.arrays import Real
from fca_hw.errors import InputError, Interrupted
from fca_hw.geometry import with_origin
from fca_hw.placement import gradient as gradients
from fca_hw.placement.constraints import Constraints
from fca_hw.placement.feasible import away_from, random_placement
from fca_hw.placement.problem import Placement, Problem

Gradient = Literal["analytic", "complex_step"]

_SHRINK = 0.5  # the paper's β
_SUFFICIENT = 0.1  # the paper's η
_SHORTEST_STEP = 1e-9


def conditional_gradient(
    problem: Problem,
    start: Real | None = None,
    seed: int = 0,
    *,
    gradient: Gradient = "analytic",
    tolerance_db: float = 1e-4,
    max_sweeps: int = 200,
    draws: int = 32,
    cancel: threading.Event | None = None,
) -> Placement:
    """Climb from `start` (N, 2) in metres to a local optimum, one coupler at a time.

    With no start, it takes the best of `draws` random placements. It ends once a sweep over all
    couplers gains less than `tolerance_db`. The trace holds the start and then each sweep.
    """
    if start is None:
        rng = np.random.default_rng(seed)
        candidates = (random_placement(problem.constraints, rng) for _ in range(draws))
        start = max(candidates, key=lambda positions: problem.objective_db(positions))
    positions = problem.checked_positions(start)
    if reason := problem.constraints.violation(positions):
        raise InputError(
            f"couplers.positions: Algorithm 1 needs a feasible start, but {reason}. "
            "Change the positions, or remove them to start at random."
        )
    slope_of = {"analytic": gradients.analytic, "complex_step": gradients.complex_step}[gradient]
    value = problem.objective_db(positions)
    trace = [value]
    for _ in range(max_sweeps):
        for n in range(len(positions)):
            if cancel is not None and cancel.is_set():
                raise Interrupted("The search was cancelled.")
            slope = slope_of(problem, positions, n)
            vertex = best_vertex(problem.constraints, positions, n, slope)
            positions, value = _armijo(problem, positions, value, n, vertex - positions[n], slope)
        trace.append(value)
        if trace[-1] - trace[-2] < tolerance_db:
            break
    return problem.placement(positions, trace=trace)


def linearised_spacing(constraints: Constraints, positions: Real, n: int) -> tuple[Real, Real]:
    """Half-planes normals @ p <= limits in which coupler n keeps its distance from all else.

    Each touches a forbidden disc or zone at the point that faces the coupler.
    """
    here, spacing = positions[n], constraints.min_spacing
    towards = with_origin(np.delete(positions, n, axis=0)) - here
    gaps = np.linalg.norm(towards, axis=1)
    normals = np.vstack(
        [towards / gaps[:, None], *(-away_from(zone, here) for zone in constraints.keep_out)]
    )
    gaps = np.concatenate([gaps, [zone.distance(here) for zone in constraints.keep_out]])
    return normals, normals @ here + np.maximum(gaps - spacing, 0)


def best_vertex(constraints: Constraints, positions: Real, n: int, slope: Real) -> Real:
    """Solve the two-variable linear programme: cut the reach down, and take its best corner."""
    region = constraints.reach[n]
    for normal, limit in zip(*linearised_spacing(constraints, positions, n), strict=True):
        if (region.corners @ normal).max() <= limit:
            continue
        if (smaller := region.clipped(normal, limit)) is None:
            return np.array(positions[n])  # wedged in
        region = smaller
    return np.array(region.corners[(region.corners @ slope).argmax()])


def _armijo(
    problem: Problem, positions: Real, value: float, n: int, direction: Real, slope: Real
) -> tuple[Real, float]:
    """Take the longest step β^l along `direction` that gains a share η of the slope's promise."""
    promise, step = float(slope @ direction), 1.0
    while promise > 1e-12 and step > _SHORTEST_STEP:
        trial = positions.copy()
        trial[n] += step * direction
        reached = problem.objective_db(trial)
        if reached - value >= _SUFFICIENT * step * promise:
            return trial, reached
        step *= _SHRINK
    return positions, value
