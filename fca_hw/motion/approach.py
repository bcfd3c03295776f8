"""Arrival from below on every axis, so that backlash is always taken up on the same side."""

import numpy as np
from numpy.typing import NDArray

from fca_hw.arrays import Real
from fca_hw.motion.plan import Trip
from fca_hw.motion.workspace import Workspace


def run_ups(workspace: Workspace, target: Real, axes: NDArray[np.bool_]) -> tuple[Real, list[Trip]]:
    """Where to go first (N, 2), and the trips from there to `target` on the chosen `axes` (N, 2).

    Works backwards from the target, the lowest coupler first: then no two couplers come closer
    than they are at rest. An axis that lacks the room gets a shorter run-up, or none.
    """
    positions, trips = target, []
    waiting = [
        (int(n), axis) for axis in (1, 0) for n in np.argsort(target[:, axis]) if axes[n, axis]
    ]
    for share in (1.0, 1.0, 0.5, 0.25):
        for n, axis in list(waiting):
            length = share * workspace.approach / workspace.mechanism.scale[n, axis]
            step = workspace.steps[n, axis]
            behind = positions.copy()
            behind[n, axis] -= np.ceil(length / step - 1e-9) * step if step else length
            behind = workspace.snap(behind)
            in_travel = behind[n, axis] >= workspace.travel[n, axis, 0] - workspace.tolerance
            if in_travel and workspace.is_safe(positions, behind):
                trips.append(Trip(n, np.array([behind[n], positions[n]])))
                positions = behind
                waiting.remove((n, axis))
    return positions, trips[::-1]


def final_rise(waypoints: Real) -> Real:
    """(N, 2): how far each axis rises since it last fell; infinite if it never moves."""
    steps = np.diff(waypoints, axis=0)[::-1]
    rise = (steps * np.logical_and.accumulate(steps >= 0, axis=0)).sum(axis=0)
    return np.asarray(np.where(steps.any(axis=0), rise, np.inf))
