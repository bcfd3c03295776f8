"""The objective with one coupler at each point of a grid, and the others where they are."""

import numpy as np

from fca_hw.arrays import Real
from fca_hw.placement.feasible import allowed
from fca_hw.placement.problem import Problem


def gain_map(problem: Problem, positions: Real, coupler: int, xs: Real, ys: Real) -> Real:
    """The objective in dB, (len(ys), len(xs)), with `coupler` (from 0) at each x, y in metres.

    It is NaN where that coupler may not rest.
    """
    grid = np.stack(np.meshgrid(xs, ys), axis=-1).astype(float)
    return gain_at(problem, positions, coupler, grid)


def gain_at(problem: Problem, positions: Real, coupler: int, points: Real) -> Real:
    """The same at any points (..., 2) in metres, such as those along a ring or rail."""
    positions = problem.checked_positions(positions)
    others = np.delete(positions, coupler, axis=0)
    free = allowed(problem.constraints, coupler, points, others) >= 0
    placements = np.tile(positions, (int(free.sum()), 1, 1))
    placements[:, coupler] = points[free]
    scores = np.full(free.shape, np.nan)
    if len(placements):
        scores[free] = problem.objective_db(placements)
    return scores
