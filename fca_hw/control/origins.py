"""Finding each axis's origin and direction, from coordinates that the operator measures.

Until they are known no path can be planned. So the operator first measures every coupler, and a
jog is then made only if the planner's test passes it for every way in which it could turn out.
"""

import contextlib
import functools
import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from fca_hw.arrays import Real
from fca_hw.config import Config
from fca_hw.config.stages import Controller
from fca_hw.control.bench import Bench
from fca_hw.control.frame import Slot
from fca_hw.control.homing import HomingOrder
from fca_hw.control.pinning import locate
from fca_hw.drivers.ownership import owning
from fca_hw.drivers.stages.base import AxisInfo, ControllerInfo
from fca_hw.drivers.stages.registry import create_controller
from fca_hw.errors import InputError
from fca_hw.mechanism import TURN

_MOST_MISS = 0.3  # of a jog, by which its measured length may differ however short it is
_LONGEST_BLIND_TURN = TURN / 4  # near half a turn, the two directions end at one angle


def identify(settings: Controller) -> ControllerInfo:
    """Open the controller, ask for its identity and axes, and close it. Nothing moves."""
    settings = locate(settings)
    if settings.driver == "zaber" and settings.angle_step and not settings.step:
        # Its axes count as linear until they are known, and then need a step of some length.
        settings = settings.model_copy(update={"step": 1e-6})
    with owning(settings.port), contextlib.closing(create_controller(settings)) as controller:
        return controller.connect()


@dataclass
class AxisSearch:
    """What is known of one axis. Values are metres, or radians on a ring."""

    slot: Slot
    key: str  # in [[stages.couplers]]: "x", "y", "rail" or "ring"
    info: AxisInfo
    reading: float = 0.0  # the controller's, as last read
    anchor: tuple[float, float] | None = None  # a reading, and the coordinate at that reading
    direction: int = 0  # 0 until a jog has shown it

    def __str__(self) -> str:
        return f"coupler {self.slot[0] + 1}'s {self.key}"

    @property
    def begun(self) -> bool:
        return self.anchor is not None

    @property
    def found(self) -> bool:
        return bool(self.direction)

    @property
    def jogged(self) -> bool:
        """It has moved since it was measured, and nobody has said which way."""
        moved = self.anchor and abs(self.reading - self.anchor[0]) > 2 * self.info.reading_spread
        return bool(moved) and not self.found

    @property
    def origin(self) -> float:
        """The reading at a coordinate of zero."""
        assert self.anchor
        return self.anchor[0] - self.direction * self.anchor[1]

    @property
    def coordinate(self) -> float:
        """Now if the direction is found, else as it was measured."""
        assert self.anchor
        return self.anchor[1] + self.direction * (self.reading - self.anchor[0])


class OriginFinder(Bench):
    """The stages of `config`, whose origins must be zero and whose directions 1.

    Coordinates inside the bench are then the controllers' readings. Only `home`, `locate` and
    `jog` work it, and `settings` gives the outcome. What an `earlier` finder has found on the
    same stages and mounts is kept.
    """

    _has_origins = False

    def __init__(self, config: Config, earlier: Self | None = None, **options: Any) -> None:
        super().__init__(config, **options)
        self._axes: list[AxisSearch] = []
        if earlier and _mechanics(earlier.config) == _mechanics(config):
            self._axes = earlier._axes
            self._forget()

    @property
    def homed(self) -> bool:
        return self.positions is not None

    @property
    def axes(self) -> list[AxisSearch]:
        """By coupler, with x before y."""
        if (readings := self.coordinates) is not None:
            for axis in self._axes:
                axis.reading = float(readings[axis.slot])
        return self._axes

    def connect(self, analyser: bool = False) -> None:
        super().connect(analyser=False)
        keys = [key for table in self._stages.couplers for key in table.axes]
        mounted = zip(self._rack.axes, keys, strict=True)
        self._axes = self._axes or [AxisSearch(axis.slot, key, axis.info) for axis, key in mounted]

    def home(self, confirmed: bool = False, parked: bool = False) -> None:
        """Home the axes that need it, once the operator has confirmed that their way is free."""
        if self.fault and self.fault.kind == "not_homed" and not self._signals.stopped:
            self.recover()
        with self.working("homing"):
            homed = self._driving(self._mover.read).homed
            lost = [g for g in self._rack.homing_groups() if not all(homed[slot] for slot in g)]
            if lost and not (confirmed or parked):
                self._confirm(HomingOrder(self.frame, lost, self._homing_question(lost)))
            self._forget()
            for group in lost:
                self._driving(functools.partial(self._mover.home, group))
            self._driving(self._mover.at_rest)

    def can_jog(self, index: int) -> bool:
        return self._hindrance(self.axes[index]) is None

    def jog(self, index: int, distance: float) -> None:
        """Move one of `axes` by `distance` as its controller counts, if that is surely safe."""
        with self.working("moving"):
            start = self._driving(self._mover.at_rest)
            axis, goal = self.axes[index], start.copy()
            goal[axis.slot] += round(distance / axis.info.resolution) * axis.info.resolution
            if why := self._hindrance(axis) or self._danger(axis, float(goal[axis.slot])):
                raise InputError(f"The jog is refused: {why}.")
            self._driving(lambda: self._mover.leg(self._mover.at_rest(), goal))
            self._driving(self._mover.at_rest)

    def locate(self, index: int, coordinate: float) -> None:
        """Take the coordinate that was measured for one of `axes`, where it stands now.

        That is x or y, the distance from a rail's first end, or a ring's angle. After a jog it
        settles the direction, or is refused if the coupler has not moved as far as the axis.
        """
        with self.working("computing"):
            self._driving(self._mover.at_rest)
        axis, mechanism = self.axes[index], self.frame.mechanism
        counted = axis.reading - axis.anchor[0] if axis.anchor else 0.0
        if axis.anchor is None or abs(counted) <= 2 * axis.info.reading_spread:
            low, high = mechanism.spans[axis.slot]
            if axis.info.rotary and not low <= coordinate <= high:
                coordinate = _same_angle(coordinate, near=(low + high) / 2)
            axis.anchor = axis.reading, coordinate
            return
        if axis.info.rotary:
            coordinate = _same_angle(coordinate, near=axis.coordinate)
        moved = coordinate - axis.anchor[1]
        direction = axis.direction or (1 if moved * counted > 0 else -1)
        if abs(moved - direction * counted) > min(self._slack(axis), _MOST_MISS * abs(counted)):
            axis.direction = 0
            self._forget()
            raise InputError(_mismatch(axis, moved, counted))
        # Both measurements count alike.
        axis.direction = direction
        axis.anchor = axis.reading, (coordinate + axis.anchor[1] + direction * counted) / 2

    def settings(self) -> dict[str, Any]:
        """The origins, directions and `limits` that were found, as `with_values` takes them."""
        values: dict[str, Any] = {}
        for axis in filter(lambda axis: axis.found, self.axes):
            key, rotary = f"stages.couplers[{axis.slot[0] + 1}].{axis.key}", axis.info.rotary
            origin = math.degrees(axis.origin) if rotary else axis.origin * 1e3
            values[f"{key}.origin"] = f"{origin:z.9g} {'deg' if rotary else 'mm'}"
            values[f"{key}.direction"] = axis.direction
            if limits := self.limits(axis):
                table = [mount.coupler - 1 for mount in self.config.couplers.mounts]
                key = f"couplers.mounts[{table.index(axis.slot[0]) + 1}].limits"
                values[key] = [f"{math.degrees(limit):z.9g} deg" for limit in limits]
        return values

    def limits(self, axis: AxisSearch) -> tuple[float, float] | None:
        """A ring's limits in radians, if its origin shows that the stated ones cannot stay.

        They must lie within the travel and include the home, which is often the travel's end. So
        they are cut to the travel, and reach a home that they miss by the error of measuring.
        """
        info, mechanism = axis.info, self.frame.mechanism
        stated = tuple(mechanism.bounds[axis.slot].tolist())
        if not (axis.found and info.rotary and math.isfinite(stated[0])):
            return None
        readings = info.home, info.minimum, info.maximum
        home, *ends = (axis.direction * (reading - axis.origin) for reading in readings)
        low, high = max(stated[0], min(ends)), min(stated[1], max(ends))
        if not low - self._slack(axis) <= home <= high + self._slack(axis):
            return None  # more than that is for the operator to settle
        limits = min(low, home), max(high, home)
        return None if np.allclose(limits, stated, rtol=0, atol=info.resolution / 4) else limits

    def _slack(self, axis: AxisSearch) -> float:
        """By how much a measured coordinate may be off."""
        return float(2 * self.config.uncertainty / self.frame.mechanism.scale[axis.slot])

    def _forget(self) -> None:
        """Any coupler may have moved that is not known to follow its axis."""
        for axis in self._axes:
            axis.anchor = axis.anchor if axis.found else None

    def _homing_question(self, groups: list[tuple[Slot, ...]]) -> str:
        names = {axis.slot: str(axis) for axis in self._axes}
        order = ", then ".join(" with ".join(names[slot] for slot in group) for group in groups)
        by_hand = " An axis without a switch takes the place where it stands for its home."
        return (
            f"Homing drives these axes to their switches: {order}. Nothing checks for collisions "
            f"on the way.{by_hand * bool(self._rack.switchless())} Are their paths free?"
        )

    def _hindrance(self, axis: AxisSearch) -> str | None:
        for other in self.axes:
            if not other.begun or (other.jogged and other is not axis):
                return f"{other} must be measured first"
        return None

    def _danger(self, axis: AxisSearch, reading: float) -> str | None:
        """Why the axis must not go to that reading."""
        info, workspace = axis.info, replace(self.frame.workspace, reach=None)
        if not info.minimum - info.resolution / 2 <= reading <= info.maximum + info.resolution / 2:
            return f"the travel of {axis} ends there. Jog it the other way"
        before: Real = np.zeros(workspace.travel.shape[:2])
        for each in self.axes:
            before[each.slot] = each.coordinate
        if axis.found:
            outcomes = [(axis, axis.direction * (reading - axis.reading))]
        else:
            # The wires may be crossed too, so that this axis moves another coupler.
            assert axis.anchor
            far = max(abs(each - axis.anchor[0]) for each in (reading, axis.reading))
            if info.rotary and far > _LONGEST_BLIND_TURN:
                return f"{axis} has turned far enough to show its direction. Measure it"
            alike = [each for each in self.axes if each.info.rotary == info.rotary]
            outcomes = [(each, way * far) for each in alike if not each.found for way in (1, -1)]
        for moving, distance in outcomes:
            after = before.copy()
            after[moving.slot] += distance
            if not workspace.is_safe(before, after):
                return f"{moving} could come too close to something. Take a smaller step"
            # A controller's own travel guards the cable of a limited ring, if it has one.
            low, high = workspace.mechanism.bounds[moving.slot]
            if moving.info.endless and not low <= after[moving.slot] <= high:
                return f"{moving} could pass its limits. Take a smaller step"
        return None


def _mechanics(config: Config) -> object:
    return config.stages.controllers, config.stages.couplers, config.couplers.mounts


def _same_angle(angle: float, near: float) -> float:
    return near + math.remainder(angle - near, TURN)


def _mismatch(axis: AxisSearch, moved: float, counted: float) -> str:
    show, still = axis.info.show, abs(moved) < _MOST_MISS * abs(counted)
    cause = (
        "If another coupler has moved, go back and assign the axes anew."
        if still
        else "Check what you typed, and the controller's steps per unit."
    )
    return (
        f"The controller counted {show(counted)}, but {axis} has moved {show(moved)}. {cause} "
        "Then measure again each axis that has no origin yet."
    )
