"""Turns trips of one coupler at a time into few legs on which many move together."""

from collections.abc import Callable

import numpy as np

from fca_hw.arrays import Real
from fca_hw.motion.plan import Trip
from fca_hw.motion.workspace import Workspace


def into_legs(workspace: Workspace, start: Real, trips: list[Trip]) -> Real:
    """Waypoints (K+1, N, 2). Each hop goes in the first leg after all hops that it comes near."""
    couplers, tails, heads = _hops(workspace, start, trips)
    hops = workspace.sweeps(tails, heads, np.array(couplers, dtype=np.intp))
    legs = np.zeros(len(couplers), dtype=int)
    for k in range(len(legs)):
        near = ~workspace.independent(hops[k : k + 1], hops[:k])[0]
        near |= hops.couplers[:k] == couplers[k]
        legs[k] = 1 + legs[:k].max(where=near, initial=0)
    waypoints = np.repeat(start[None], legs.max(initial=0) + 1, axis=0)
    for coupler, leg, head in zip(couplers, legs, heads, strict=True):
        waypoints[leg:, coupler] = head
    return waypoints


def _hops(workspace: Workspace, start: Real, trips: list[Trip]) -> tuple[list[int], Real, Real]:
    """Cut each trip into the longest pieces whose whole box is free."""
    couplers, ends = [], []
    positions = start
    for trip in trips:
        done = 0
        while done < len(trip.path) - 1:
            after = positions.copy()
            for reached in range(min(len(trip.path) - 1, done + 6), done, -1):
                after[trip.coupler] = trip.path[reached]
                if reached == done + 1 or workspace.is_safe(positions, after):
                    break
            couplers.append(trip.coupler)
            ends.append(trip.path[[done, reached]])
            positions, done = after, reached
    hops = np.array(ends).reshape(-1, 2, 2)
    return couplers, hops[:, 0], hops[:, 1]


def without_needless_stops(
    workspace: Workspace, waypoints: Real, acceptable: Callable[[Real], bool]
) -> Real:
    """Drop each waypoint whose two legs are safe as one, if the result is `acceptable`."""
    for k in range(len(waypoints) - 2, 0, -1):
        if workspace.is_safe(waypoints[k - 1], waypoints[k + 1]):
            shorter = np.delete(waypoints, k, axis=0)
            if acceptable(shorter):
                waypoints = shorter
    return waypoints
