"""The way out of a start that is too close to something, as after a stop in mid-move."""

import numpy as np

from fca_hw.arrays import Real
from fca_hw.motion.plan import PlanError
from fca_hw.motion.workspace import Workspace, to_steps

TRUSTED = 0.5  # share of the spacing; any closer, and which way is "apart" is no longer certain
_LENGTHS = np.array([0.02, 0.05, 0.1, 0.2, 0.35, 0.6, 1.0])  # spacings
_HOPS = np.concatenate(
    [length * np.array([[1, 0], [-1, 0], [0, 1], [0, -1]]) for length in _LENGTHS]
)


def too_close(workspace: Workspace, coordinates: Real, share: float = 1.0) -> str | None:
    """Name a distance at `coordinates` (N, 2) that lacks more than 1 - `share` spacings, if any."""
    still, mechanism = workspace.sweeps(coordinates, coordinates), workspace.mechanism
    margins = workspace.margins(still, still + workspace.fixed)
    n, i, m, j = worst = np.unravel_index(margins.argmin(), margins.shape)
    count = len(coordinates)
    if margins[worst] >= (share - 1) * workspace.spacing - workspace.tolerance:
        return None
    needed = workspace.needed[worst] - (mechanism.obstacles[m - count].radius if m >= count else 0)
    first, second = workspace.bodies[n, i], workspace.bodies[m, j]
    return mechanism.shortfall(first, second, needed + margins[worst], needed)


def separate(workspace: Workspace, start: Real) -> list[Real]:
    """Waypoints from `start` to a placement within all limits. No short distance shrinks."""
    waypoints = [start]
    for _ in range(8 * len(start)):
        if not too_close(workspace, waypoints[-1]) and not _overrun(workspace, waypoints[-1]).any():
            return waypoints
        if too_close(workspace, start, TRUSTED):
            break
        hops = [_best_hop(workspace, waypoints[-1], n) for n in range(len(start))]
        relief, after = max(hops, key=lambda hop: hop[0])
        if relief <= 0:
            break
        waypoints.append(after)
    trouble = too_close(workspace, start, TRUSTED) or too_close(workspace, waypoints[-1])
    if trouble is None:
        n = _overrun(workspace, waypoints[-1]).sum(axis=1).argmax()
        trouble = f"coupler {n + 1} is outside its travel"
    raise PlanError(
        f"No safe move leads away from the present positions: {trouble}. "
        "Look at the bench, move the couplers clear by hand, and home them."
    )


def _overrun(workspace: Workspace, positions: Real, n: int | slice = slice(None)) -> Real:
    beyond = np.maximum(
        workspace.travel[n, :, 0] - positions, positions - workspace.travel[n, :, 1]
    )
    return np.asarray(np.maximum(beyond - workspace.tolerance, 0.0))


def _best_hop(workspace: Workspace, positions: Real, n: int) -> tuple[float, Real]:
    """The short hop of coupler n that mends most, and how much that is in metres."""
    here, scale = positions[n], workspace.mechanism.scale[n]
    usual = _HOPS * workspace.mechanism.axes[n] * workspace.spacing / scale
    into_travel = np.clip(here, *workspace.travel[n].T) - here
    hops = np.vstack([usual, into_travel + np.sign(into_travel) * workspace.steps[n]])
    ends = to_steps(here + hops, workspace.origins[n], workspace.steps[n])
    others = workspace.sweeps(positions, positions) + workspace.fixed
    starts = np.broadcast_to(here, ends.shape)
    moving = workspace.sweeps(starts, ends, n)
    now, swept, then = (
        np.minimum(workspace.margins(own, others), 0.0).reshape(len(own.couplers), -1)
        for own in (others[n : n + 1], moving, workspace.sweeps(ends, ends, n))
    )
    returned = (_overrun(workspace, here, n) - _overrun(workspace, ends, n)) * scale
    allowed = (swept >= now - workspace.tolerance).all(axis=1) & (returned >= 0).all(axis=1)
    if workspace.within_reach(n, here, here):
        allowed &= np.array([workspace.within_reach(n, end, end) for end in ends])
    relief = np.where(allowed, (then - now).sum(axis=1) + returned.sum(axis=1), 0.0)
    after = positions.copy()
    after[n] = ends[relief.argmax()]
    return float(relief.max()), after
