"""An order of homing that is safe although positions are known only roughly."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from fca_hw.arrays import Real
from fca_hw.mechanism import TURN
from fca_hw.motion.workspace import Workspace

Group = TypeVar("Group", bound=Sequence[tuple[int, int]])
MAX_TRIES = 20_000


def plan_homing(
    workspace: Workspace, low: Real, high: Real, homes: Real, groups: Sequence[Group]
) -> list[Group] | None:
    """Order `groups` of (coupler, axis) that home together, or return None if no order was found.

    Each axis is somewhere from `low` to `high` (N, 2), and runs straight to its coordinate in
    `homes` (N, 2). An endless ring that is not at its home may go a whole turn, either way.
    Groups home one after another.
    """
    masks = np.zeros((len(groups), *np.shape(homes)), dtype=bool)
    for mask, group in zip(masks, groups, strict=True):
        for coupler, axis in group:
            mask[coupler, axis] = True
    # The boxes depend only on which groups are done, so a dead end need be visited only once.
    dead_ends: set[frozenset[int]] = set()
    tries = 0

    def finish(order: list[int], low: Real, high: Real) -> list[int] | None:
        nonlocal tries
        if len(order) == len(groups):
            return order
        for k, mask in enumerate(masks):
            if k in order or frozenset([*order, k]) in dead_ends or tries >= MAX_TRIES:
                continue
            tries += 1
            if _may_home(workspace, low, high, homes, mask):
                found = finish([*order, k], np.where(mask, homes, low), np.where(mask, homes, high))
                if found is not None:
                    return found
        dead_ends.add(frozenset(order))
        return None

    order = finish([], np.asarray(low, dtype=float), np.asarray(high, dtype=float))
    return None if order is None else [groups[k] for k in order]


def _may_home(workspace: Workspace, low: Real, high: Real, homes: Real, mask: np.ndarray) -> bool:
    """Each mover must keep clear of everything, or else only draw away from it."""
    swept_low = np.where(mask, np.minimum(low, homes), low)
    swept_high = np.where(mask, np.maximum(high, homes), high)
    mechanism = workspace.mechanism
    nearest = mechanism.nearest_turn(homes, low, mechanism.bounds)
    away = np.maximum(nearest - low, high - nearest) > 2 * workspace.steps + workspace.tolerance
    endless = mask & np.isinf(mechanism.bounds[..., 0])
    swept_low = np.where(endless, low, swept_low)
    swept_high = np.where(endless, high + TURN * away, swept_high)
    swept = workspace.sweeps(swept_low, swept_high)
    bounds = np.array([(z.corners.min(axis=0), z.corners.max(axis=0)) for z in mechanism.obstacles])
    others_low = np.concatenate([swept_low, bounds[:, 0]])
    others_high = np.concatenate([swept_high, bounds[:, 1]])
    # Drawing away is known only of holders whose coordinates are positions.
    upright = np.append(mechanism.axes[:, 1], np.ones(len(bounds), dtype=bool))
    for n in np.flatnonzero(mask.any(axis=1)):
        near = (
            workspace.margins(swept[n : n + 1], swept + workspace.fixed)[0] < -workspace.tolerance
        )
        falls_away = (homes[n] <= low[n]) & (high[n] <= others_low)
        rises_away = (homes[n] >= high[n]) & (low[n] >= others_high)
        near[0, :, 0] &= ~((falls_away | rises_away | ~mask[n]).all(axis=1) & upright & upright[n])
        if near.any():
            return False
    return True
