"""Plans a move of all couplers, or says why there is none."""

import threading
from collections.abc import Callable
from dataclasses import replace
from functools import partial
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
    workspace: Workspace,
    start: Real,
    target: Real,
    cancel: threading.Event | None = None,
    keep_turn: bool = False,
    effort: float = 1.0,
) -> Plan:
    """Legs from `start` to `target`, in coordinates (N, 2), that are safe for any timing.

    A ring ends on whichever turn is nearest within its travel, unless that way is blocked.
    With `keep_turn`, a ring with limits ends at the very angle given, as it must for homing.
    `effort` scales how long it searches before it gives up.
    Every waypoint, the first and last included, is on whole steps. The same question always gets
    the same answer. Raises PlanError if no way is found, and Interrupted once `cancel` is set.
    """
    start = workspace.snap(_checked(workspace, start, "present position"))
    mechanism = workspace.mechanism
    exact = _checked(workspace, target, "target")
    may_turn = mechanism.rotary & (np.isinf(mechanism.bounds[..., 0]) | (not keep_turn))
    exact = np.where(may_turn, mechanism.nearest_turn(exact, start, workspace.travel), exact)
    target = _reachable(workspace, exact)
    target = np.where(np.abs(target - start) <= workspace.tolerance, start, target)
    *way_out, clear = separate(workspace, start)
    space = _bound_to_reach(workspace, clear, target)
    lead_in = np.array(way_out).reshape(-1, *start.shape)

    def rise(waypoints: Real) -> Real:
        return final_rise(np.concatenate([lead_in, waypoints]) * mechanism.scale)

    wanted = space.approach - space.tolerance
    waypoints = np.array([clear] if (clear == target).all() else [clear, target])
    if not space.is_safe(clear, target) or rise(waypoints).min() < wanted:
        axes = np.isfinite(rise(waypoints))
        search = partial(Rearrangement, space, clear, may_turn[:, 0], cancel, effort)
        while True:
            trips = _trips(space, target, axes, search, clear)
            waypoints = into_legs(space, clear, trips)
            # A turn need not be whole steps, so round the target of a ring that took one anew.
            turned = (np.abs(waypoints - target) > np.pi) & (waypoints == waypoints[-1])
            turned[0] = False
            waypoints = space.snap(waypoints + (turned & mechanism.rotary) * (exact - target))
            # An axis that only made way for others needs its run-up too.
            missed = ~axes & (rise(waypoints) < wanted)
            if not missed.any():
                break
            axes |= missed.any(axis=1, keepdims=True) & mechanism.axes
        least = np.minimum(rise(waypoints), space.approach) - space.tolerance
        waypoints = without_needless_stops(
            space, waypoints, lambda w: bool((rise(w) >= least).all())
        )
        safe = all(space.is_safe(before, after) for before, after in pairwise(waypoints))
        if not safe or not space.in_travel(waypoints):
            raise PlanError(
                "The path that was found failed its final check, so nothing has moved. "
                "Choose another target, and report this as a bug."
            )
    short = tuple((int(n), int(axis)) for n, axis in np.argwhere(rise(waypoints) < wanted))
    return Plan(np.concatenate([lead_in, waypoints]), short, mechanism)


def _trips(
    space: Workspace,
    target: Real,
    axes: np.ndarray,
    search: Callable[[Real], Rearrangement],
    start: Real,
) -> list[Trip]:
    if space.approach <= 0:
        return search(target).solve()
    behind, arrival = run_ups(space, target, axes)
    mechanism = space.mechanism
    wanted = (space.approach - space.tolerance) / mechanism.scale
    if (target - behind < wanted)[axes].any():
        # Neighbours that need not move may have to step back as well.
        still = space.sweeps(target, target)
        neighbours = space.margins(still, still).min(axis=(1, 3)) < 2 * space.approach
        cluster = (axes & (target - behind < wanted)).any(axis=1)
        for _ in target:
            cluster |= neighbours[cluster].any(axis=0)
        wider = axes | (cluster[:, None] & mechanism.axes)
        other_behind, other_arrival = run_ups(space, target, wider)
        if (target - other_behind >= wanted)[axes].sum() > (target - behind >= wanted).sum():
            behind, arrival = other_behind, other_arrival
    trips = search(behind).solve()
    reached = start.copy()
    for trip in trips:
        reached[trip.coupler] = trip.path[-1]
    turns = reached - behind
    return trips + [Trip(trip.coupler, trip.path + turns[trip.coupler]) for trip in arrival]


def _checked(workspace: Workspace, positions: Real, what: str) -> Real:
    positions = np.asarray(positions, dtype=float)
    count = len(workspace.travel)
    if positions.shape != (count, 2) or not np.isfinite(positions).all():
        raise PlanError(f"The {what} must be a finite x and y for each of the {count} couplers.")
    return np.asarray(positions * workspace.mechanism.axes)


def _reachable(workspace: Workspace, target: Real) -> Real:
    """The target on whole steps; refuses one outside the travel or too close to anything."""
    low, high = workspace.travel[..., 0], workspace.travel[..., 1]
    slack = workspace.tolerance
    for n, axis in np.argwhere((target < low - slack) | (target > high + slack)):
        mount = workspace.mechanism.mounts[n]
        raise PlanError(
            f"Coupler {n + 1} cannot go to {mount.labels[axis]} = {mount.spell(target[n, axis])}: "
            f"its stage travels from {mount.spell(low[n, axis], high[n, axis])}. "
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
    return workspace if reach == list(workspace.reach) else replace(workspace, reach=reach)
