"""The order in which to home axes whose position is unknown, and whether to ask first."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fca_hw.arrays import Real
from fca_hw.config import ConfigError
from fca_hw.control.frame import Frame, Slot
from fca_hw.control.rack import Readback
from fca_hw.motion import PlanError, plan_homing, plan_move

Group = tuple[Slot, ...]


@dataclass(frozen=True)
class HomingOrder:
    frame: Frame
    groups: list[Group]
    question: str | None  # for the operator; None if the configuration vouches for the order
    blocked: bool = False  # it is unsafe if the couplers are where they were last seen
    # Where no order is safe: after `groups`, these follow a planned path from their last rest
    # position to their homes, and are homed there.
    reckoned: tuple[Group, ...] = ()
    last: tuple[Group, ...] = ()  # these were waiting for the reckoned ones to make way

    def __str__(self) -> str:
        return _spelled(self.frame, [*self.groups, *self.reckoned, *self.last])


def _spelled(frame: Frame, groups: Sequence[Group]) -> str:
    return ", ".join("+".join(frame.names[slot] for slot in group) for group in groups)


def declared_order(frame: Frame, names: Sequence[str], groups: list[Group]) -> HomingOrder:
    """The configuration's order, provided that the controllers can follow it."""
    for group in groups:
        places = [names.index(frame.names[slot]) for slot in group]
        if max(places) - min(places) >= len(group):
            problem = (
                f"must list {_spelled(frame, [group])} side by side: "
                "one controller homes them at once"
            )
            raise ConfigError({"stages.homing_order": problem})
    return HomingOrder(
        frame, sorted(groups, key=lambda group: names.index(frame.names[group[0]])), None
    )


def likely_order(
    frame: Frame,
    groups: list[Group],
    reading: Readback,
    whereabouts: Real | None,
    switchless: Group = (),
    assumable: Group = (),
) -> HomingOrder:
    """An order that is safe if nobody has moved the couplers since they were last seen.

    `whereabouts` (K, N, 2) enclose its coordinates; without them the couplers should be parked.
    The `switchless` axes have lost their position, and take wherever they stand for home.
    The `assumable` axes can follow a path before they are homed.
    """
    seen = frame.home[None] if whereabouts is None else whereabouts
    low = np.where(reading.homed, reading.coordinates, seen.min(axis=0))
    high = np.where(reading.homed, reading.coordinates, seen.max(axis=0))
    lost = [group for group in groups if not all(reading.homed[slot] for slot in group)]
    order = plan_homing(frame.workspace, low, high, frame.home, lost)
    if order is None:  # homing the other axes too may clear the way
        order = plan_homing(frame.workspace, low, high, frame.home, groups)
    stuck = order is None and whereabouts is not None and not switchless
    if stuck and (detour := _by_reckoning(frame, groups, lost, low, high, assumable)):
        return detour
    chosen = lost if order is None else [tuple(group) for group in order]
    if order is None:
        advice = "From where the couplers were last seen, this COLLIDES: park them by hand first."
    elif frame.workspace.always_safe:
        advice = "As the mounts are stated, nothing can meet on the way."
    elif whereabouts is None:
        advice = "Nothing checks for collisions on the way; this is safe if they are parked."
    else:
        advice = "This is safe if they are still where they were last seen."
    question = (
        "The couplers' positions are unknown. Homing drives these axes to their switches in turn: "
        f"{_spelled(frame, chosen)}. {advice} Are their paths free?"
    )
    if not switchless:
        return HomingOrder(frame, chosen, question, blocked=order is None)
    homes = frame.coordinates(frame.homes, seen[0])
    astray = np.abs(seen - np.where(frame.endless, homes, frame.home)).max(axis=0) > frame.tolerance
    away = any(astray[slot] for slot in switchless)
    by_hand = (
        f"Axes {_spelled(frame, [switchless])} have no switches, so wherever they stand becomes "
        f"their home{'. They were last seen AWAY from it' if away else ''}. "
        "Are they parked by hand?"
    )
    only = set(switchless) == {slot for group in chosen for slot in group}
    return HomingOrder(
        frame, chosen, by_hand if only else f"{by_hand} {question}", away or order is None
    )


def _by_reckoning(
    frame: Frame, groups: list[Group], lost: list[Group], low: Real, high: Real, assumable: Group
) -> HomingOrder | None:
    """Home the axes that must, and lead the others to their homes from where they rest."""
    resting = high - low <= 2 * frame.tolerance
    led = [group for group in lost if all(slot in assumable and resting[slot] for slot in group)]
    orders = (
        plan_homing(frame.workspace, low, high, frame.home, [g for g in each if g not in led])
        for each in (lost, groups)  # homing the other axes too may clear the way
    )
    if not led:
        return None
    first = next((order for order in orders if order is not None), None)
    last: list[Group] = []
    start, goal = with_homes(frame, low, first or []), frame.home
    if first is None:  # the led couplers are in the way, so they go first
        first, goal = [], with_homes(frame, low, led)
        waiting = [group for group in lost if group not in led]
        then = plan_homing(frame.workspace, goal, goal, frame.home, waiting)
        if then is None or not resting.all():
            return None
        last = then
    try:
        path = plan_move(frame.workspace, start, goal, keep_turn=True).coordinates
    except PlanError:
        return None
    moves = np.ptp(path, axis=0) > frame.tolerance
    if any(moves[slot] for group in last for slot in group):
        return None
    before = f"axes {_spelled(frame, first)} home in turn, then " if first else ""
    after = f"; then axes {_spelled(frame, last)} home in turn" if last else ""
    question = (
        f"The couplers' positions are unknown, and homing straight away could collide. So {before}"
        f"axes {_spelled(frame, led)} follow a planned path from where they were last seen, and "
        f"home at its end{after}. This is safe if nobody has moved them since. "
        "Are they still there?"
    )
    return HomingOrder(frame, first, question, reckoned=tuple(led), last=tuple(last))


def with_homes(frame: Frame, coordinates: Real, groups: Sequence[Group]) -> Real:
    """A copy of the coordinates (N, 2) in which the axes of `groups` are at home."""
    moved = coordinates.copy()
    for slot in (slot for group in groups for slot in group):
        moved[slot] = frame.home[slot]
    return moved
