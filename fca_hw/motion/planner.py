"""Plans a move of all couplers, or says why there is none."""

import threading
from dataclasses import replace
from itertools import pairwise

import numpy as np

from fca_hw.arrays import Real
from fca_hw.motion.approach import final_rise, run_ups
from fca_hw.motion.legs import into_legs, without_needless_stops
from fca_hw.motion.plan import Plan, PlanError, Trip
from fca_hw.motion.rearrange import Rearrangement
from fca_hw.motion.separate import separate, too_close
from fca_hw.motion.workspace import Workspace


def plan_move(
    workspace: Workspace, start: Real, target: Real, cancel: threading.Event | None = None
) -> Plan:
    """Legs from `start` to `target` (N, 2) in metres that are safe for any timing of any axis.

    Every waypoint, the first and last included, is on whole steps. The same question always gets
    the same answer. Raises PlanError if no way is found, and Interrupted once `cancel` is set.
    """
    start = workspace.snap(_checked(workspace, start, "present position"))
    target = _reachable(workspace, _checked(workspace, target, "target"))
    target = np.where(np.abs(target - start) <= workspace.tolerance, start, target)
    *way_out, clear = separate(workspace, start)
    space = _bound_to_reach(workspace, clear, target)
    lead_in = np.array(way_out).reshape(-1, *start.shape)

    def rise(waypoints: Real) -> Real:
        return final_rise(np.concatenate([lead_in, waypoints]))

    wanted = space.approach - space.tolerance
    waypoints = np.array([clear] if (clear == target).all() else [clear, target])
    if not space.is_safe(clear, target) or rise(waypoints).min() < wanted:
        axes = np.isfinite(rise(waypoints))
        while True:
            waypoints = into_legs(space, clear, _trips(space, clear, target, axes, cancel))
            # An axis that only made way for others needs its run-up too.
            missed = ~axes & (rise(waypoints) < wanted)
            if not missed.any():
                break
            axes |= missed.any(axis=1, keepdims=True)
        least = np.minimum(rise(waypoints), space.approach) - space.tolerance
        waypoints = without_needless_stops(
            space, waypoints, lambda w: bool((rise(w) >= least).all())
        )
        if not all(space.is_safe(before, after) for before, after in pairwise(waypoints)):
            raise PlanError(
                "The path that was found failed its final check, so nothing has moved. "
                "Choose another target, and report this as a bug."
            )
    short = tuple((int(n), int(axis)) for n, axis in np.argwhere(rise(waypoints) < wanted))
    return Plan(np.concatenate([lead_in, waypoints]), short)


def _trips(
    space: Workspace, start: Real, target: Real, axes: np.ndarray, cancel: threading.Event | None
) -> list[Trip]:
    if space.approach <= 0:
        return Rearrangement(space, start, target, cancel).solve()
    behind, arrival = run_ups(space, target, axes)
    wanted = space.approach - space.tolerance
    if ((target - behind)[axes] < wanted).any():
        # Neighbours that need not move may have to step back as well.
        gaps = np.linalg.norm(target[:, None] - target, axis=-1)
        neighbours = gaps < space.spacing + 2 * space.approach
        cluster = (axes & (target - behind < wanted)).any(axis=1)
        for _ in target:
            cluster = neighbours[cluster].any(axis=0)
        wider = axes | cluster[:, None]
        other_behind, other_arrival = run_ups(space, target, wider)
        if ((target - other_behind)[axes] >= wanted).sum() > ((target - behind) >= wanted).sum():
            behind, arrival = other_behind, other_arrival
    return Rearrangement(space, start, behind, cancel).solve() + arrival


def _checked(workspace: Workspace, positions: Real, what: str) -> Real:
    positions = np.asarray(positions, dtype=float)
    count = len(workspace.travel)
    if positions.shape != (count, 2) or not np.isfinite(positions).all():
        raise PlanError(f"The {what} must be a finite x and y for each of the {count} couplers.")
    return positions


def _reachable(workspace: Workspace, target: Real) -> Real:
    """The target on whole steps; refuses one outside the travel or too close to anything."""
    low, high = workspace.travel[..., 0], workspace.travel[..., 1]
    slack = workspace.tolerance
    for n, axis in np.argwhere((target < low - slack) | (target > high + slack)):
        raise PlanError(
            f"Coupler {n + 1} cannot go to {'xy'[axis]} = {target[n, axis] * 1e3:.5g} mm: its "
            f"stage travels from {low[n, axis] * 1e3:.5g} to {high[n, axis] * 1e3:.5g} mm. "
            "Choose a target within that."
        )
    target = workspace.snap(target)
    inward = (target < low - slack).astype(float) - (target > high + slack)
    target = workspace.snap(target + inward * workspace.steps)
    if trouble := too_close(workspace, target):
        raise PlanError(f"The target is not safe: {trouble}. Choose positions further apart.")
    return target


def _bound_to_reach(workspace: Workspace, start: Real, target: Real) -> Workspace:
    """Lift the reach of each coupler that comes from or goes to a home outside it."""
    if workspace.reach is None:
        return workspace
    reach = [
        own if all(workspace.within_reach(n, end[n], end[n]) for end in (start, target)) else None
        for n, own in enumerate(workspace.reach)
    ]
    return replace(workspace, reach=reach)
