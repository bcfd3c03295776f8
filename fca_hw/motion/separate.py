"""The way out of a start that is too close to something, as after a stop in mid-move."""

import numpy as np

from fca_hw.arrays import Real
from fca_hw.motion.plan import PlanError
from fca_hw.motion.workspace import Workspace, box_gap, obstacle_name, to_steps

TRUSTED = 0.5  # share of a limit; any closer, and which way is "apart" is no longer certain
_LENGTHS = np.array([0.02, 0.05, 0.1, 0.2, 0.35, 0.6, 1.0])  # spacings
_HOPS = np.concatenate(
    [length * np.array([[1, 0], [-1, 0], [0, 1], [0, -1]]) for length in _LENGTHS]
)


def _margins(workspace: Workspace, positions: Real, n: int, low: Real, high: Real) -> Real:
    """(..., N + Z): by how much coupler n in boxes (..., 2) clears each coupler and obstacle."""
    gaps = box_gap(low[..., None, :], high[..., None, :], positions, positions)
    gaps[..., n] = np.inf
    to_obstacles = workspace.obstacle_gaps(low, high) - workspace.standoff
    return np.concatenate([gaps - workspace.spacing, to_obstacles], axis=-1)


def too_close(workspace: Workspace, positions: Real, share: float = 1.0) -> str | None:
    """Name a distance in positions (N, 2) that is under this share of its limit, if any."""
    between = box_gap(positions[:, None], positions[:, None], positions, positions)
    between[np.tril_indices(len(positions))] = np.inf
    for gaps, limit, name in (
        (workspace.obstacle_gaps(positions, positions), workspace.standoff, obstacle_name),
        (between, workspace.spacing, lambda other: f"coupler {other + 1}"),
    ):
        n, other = divmod(int(gaps.argmin()), gaps.shape[1])
        if (gap := gaps[n, other]) < share * limit - workspace.tolerance:
            where = f"{gap * 1e3:.4g} mm from" if gap > 0 else "on top of"
            return f"coupler {n + 1} is {where} {name(other)}, and needs {limit * 1e3:.4g} mm"
    return None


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
    here = positions[n]
    into_travel = np.clip(here, *workspace.travel[n].T) - here
    hops = np.vstack(
        [_HOPS * workspace.spacing, into_travel + np.sign(into_travel) * workspace.steps[n]]
    )
    ends = to_steps(here + hops, workspace.origins[n], workspace.steps[n])
    now = np.minimum(_margins(workspace, positions, n, here, here), 0.0)
    swept = _margins(workspace, positions, n, np.minimum(here, ends), np.maximum(here, ends))
    then = np.minimum(_margins(workspace, positions, n, ends, ends), 0.0)
    returned = _overrun(workspace, here, n) - _overrun(workspace, ends, n)
    allowed = (swept >= now - workspace.tolerance).all(axis=1) & (returned >= 0).all(axis=1)
    if workspace.within_reach(n, here, here):
        allowed &= np.array([workspace.within_reach(n, end, end) for end in ends])
    relief = np.where(allowed, (then - now).sum(axis=1) + returned.sum(axis=1), 0.0)
    after = positions.copy()
    after[n] = ends[relief.argmax()]
    return float(relief.max()), after
