"""The stages seen from the antenna: what they can reach, and which targets are allowed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fca_hw.arrays import Real
from fca_hw.config import Config, ConfigError
from fca_hw.config.mounts import mount_key
from fca_hw.config.stages import Stages
from fca_hw.drivers.stages.base import AxisInfo, ControllerInfo
from fca_hw.errors import InputError
from fca_hw.geometry import Polygon
from fca_hw.mechanism import TURN, XY
from fca_hw.motion import Workspace
from fca_hw.motion.parking import can_reach
from fca_hw.placement.constraints import Access
from fca_hw.placement.feasible import snap

Slot = tuple[int, int]  # (coupler from 0, which of its coordinates)
_TYPING_SLACK = 1e-3  # of the spacing: a limit typed to the micrometre is meant to be on it
_TRACK_SLACK = 0.02  # of the spacing: a point this near to a ring or rail is meant to be on it
_ROUNDINGS = 256  # tried for a target on mounts that has no room on the nearest steps


@dataclass(frozen=True)
class MountedAxis:
    slot: Slot
    controller: str
    name: str
    origin: float
    direction: int
    info: AxisInfo

    def to_antenna(self, reading: float) -> float:
        return self.direction * (reading - self.origin)

    def to_controller(self, coordinate: float) -> float:
        reading = self.origin + self.direction * coordinate
        return min(max(reading, self.info.minimum), self.info.maximum)  # only rounding is cut


def mount_axes(stages: Stages, controllers: Mapping[str, ControllerInfo]) -> list[MountedAxis]:
    """Match the configuration's axes with those that the controllers report."""
    mounted = []
    for n, mount in enumerate(stages.couplers):
        for k, (letter, axis) in enumerate(mount.axes.items()):
            key, axes = f"stages.couplers[{n + 1}].{letter}.axis", controllers[axis.controller].axes
            name = next((name for name in axes if name.lower() == axis.axis.lower()), None)
            if name is None:
                problem = f"{axis.controller} has no axis {axis.axis!r}, only {', '.join(axes)}"
                raise ConfigError({key: problem})
            if axes[name].rotary != (letter == "ring"):
                has, needs = ("rotary", "linear") if axes[name].rotary else ("linear", "rotary")
                problem = (
                    f"axis {name} of {axis.controller} is {has}, but this needs a {needs} one; "
                    "choose another, or correct `rotary` in that controller's table"
                )
                raise ConfigError({key: problem})
            mounted.append(
                MountedAxis((n, k), axis.controller, name, axis.origin, axis.direction, axes[name])
            )
    return mounted


def table(axes: Sequence[MountedAxis], values: Sequence[float]) -> Real:
    """One value for each of `axes` as (N, 2), with zero where a coupler has no second axis."""
    filled = np.zeros((axes[-1].slot[0] + 1, 2))
    for axis, value in zip(axes, values, strict=True):
        filled[axis.slot] = value
    return filled


class Frame:
    """Arrays are (N, 2) in axis coordinates (see `fca_hw.mechanism`), unless they are positions."""

    def __init__(self, config: Config, stages: Stages, axes: list[MountedAxis]) -> None:
        self.constraints = replace(
            config.constraints(), find_access=lambda: Access(self.homes, self._reachable)
        )
        self.mechanism = mechanism = config.mechanism()
        self._tables = config.couplers.mounts
        self.names = dict(zip((a.slot for a in axes), config.couplers.axis_names, strict=True))
        ends = [sorted(map(a.to_antenna, (a.info.minimum, a.info.maximum))) for a in axes]
        self.travel = np.stack([table(axes, end) for end in zip(*ends, strict=True)], axis=-1)
        self.home = table(axes, [a.to_antenna(a.info.home) for a in axes])
        self.homes = mechanism.positions(self.home)  # m
        self.zero = table(axes, [a.to_antenna(0.0) for a in axes])
        self.step = table(axes, [a.info.resolution for a in axes])
        self.endless = table(axes, [a.info.endless for a in axes]) > 0
        # Under one step, so that a move of one step is neither skipped nor left waiting.
        self.tolerance = table(axes, [0.6 * a.info.resolution + a.info.report_error for a in axes])
        # Both are of the couplers, in metres.
        scale = mechanism.scale
        self.speed = float(min(stages.speed, *(a.info.max_speed * scale[a.slot] for a in axes)))
        self.acceleration = float(min(a.info.acceleration * scale[a.slot] for a in axes))
        # An XY stage may use all of its travel. A ring or rail leaves its ends only for its home.
        single = ~mechanism.axes[:, 1:]
        low = np.where(single, np.minimum(mechanism.bounds[..., 0], self.home), -np.inf)
        high = np.where(single, np.maximum(mechanism.bounds[..., 1], self.home), np.inf)
        clearance, uncertainty = config.couplers.clearance, config.uncertainty
        self.workspace = Workspace(
            travel=np.clip(self.travel, low[..., None], high[..., None]),
            spacing=clearance + 2 * uncertainty,
            standoff=clearance + uncertainty,
            reach=tuple(config.couplers.own_reach()),
            approach=stages.approach,
            origin=self.zero,
            step=self.step,
            mounted=mechanism,
        )

    def same(self, first: Real, second: Real) -> bool:
        """Whether two sets of coordinates are one, as far as the stages can tell."""
        return bool((np.abs(first - second) <= self.tolerance).all())

    def coordinates(self, positions: Real, near: Real | None = None) -> Real:
        """Of positions (..., N, 2). Rings take the turn nearest to `near`, or to their homes."""
        found = self.mechanism.projected(np.asarray(positions, dtype=float))
        # A ring that rests on its limit must not be taken for a whole turn away from it.
        travel = self.workspace.travel + self.tolerance[..., None] * [-1, 1]
        return self.mechanism.nearest_turn(found, self.home if near is None else near, travel)

    def enclosing(self, positions: Real) -> Real:
        """Coordinates (K, N, 2) that enclose all that a path through positions (K, N, 2) may be."""
        seen = self.coordinates(positions)
        low, high = np.moveaxis(self.workspace.travel, -1, 0)
        # Positions tell neither which way a ring went round, nor on which turn it stands.
        limited = np.isfinite(self.mechanism.bounds[..., 0])
        other_turn = limited & ((seen[0] - TURN >= low) | (seen[0] + TURN <= high))
        unsure = self.mechanism.rotary & (other_turn | (np.ptp(seen, axis=0) > self.tolerance))
        if not unsure.any():
            return seen
        low, high = np.where(limited, low, seen[0]), np.where(limited, high, seen[0] + TURN)
        return np.where(unsure, [low, high], [seen.min(axis=0), seen.max(axis=0)])

    def unrolled(self, positions: Real) -> Real:
        """Positions (..., N, 2) with each ring that has limits laid straight, to judge travel."""
        mechanism = self.mechanism
        limited = mechanism.rotary[:, :1] & np.isfinite(mechanism.bounds[:, :1, 0])
        return np.where(limited, mechanism.coordinates(positions) * mechanism.scale, positions)

    def _reachable(self, positions: Real) -> bool:
        """Whether these stages can get from their homes to positions (N, 2) in metres."""
        return can_reach(self.workspace, self.home, self.coordinates(positions))

    def first_name(self, marked: NDArray[np.bool_]) -> str:
        """The name of the first axis that is marked in (N, 2)."""
        return next(name for slot, name in self.names.items() if marked[slot])

    def check_region(self) -> None:
        """Refuse a region, ring or rail that the stages cannot serve."""
        for n, k in self.names:
            mount, slack = self.mechanism.mounts[n], self.step[n, k] / 2
            (low, high), needed = self.travel[n, k], mount.bounds[k]
            key, remedy = "couplers.region", "make the region smaller, state the coupler's reach"
            if not isinstance(mount, XY):
                key = mount_key(self._tables, [n]).replace(".radius", ".limits")
                remedy = f"state {key.rpartition('.')[2]} within that"
            if np.isinf(needed[0]) and self.endless[n, k]:
                continue
            if needed[0] < low - slack or needed[1] > high + slack:
                need = f"{mount.labels[k]} from {mount.spell(*needed)}"
                problem = (
                    f"coupler {n + 1} needs {need if np.isfinite(needed[0]) else 'endless turns'}, "
                    f"but its stage travels from {mount.spell(low, high)}; {remedy}, "
                    "or check the axis's origin and direction"
                )
                raise ConfigError({key: problem})
            if (
                mount.kind == "ring"
                and not needed[0] - slack <= self.home[n, k] <= needed[1] + slack
            ):
                problem = (
                    f"must include the ring's home, which is at {mount.spell(self.home[n, k])}"
                )
                raise ConfigError({key: problem})
            if mount.kind == "ring" and self.endless[n, k]:
                problem = (
                    "cannot be kept by an endless axis, which homes by up to a whole turn; "
                    'make it "limited" in its controller\'s table'
                )
                raise ConfigError({key: problem})
        if self.coarsest_step > self.constraints.min_spacing / 5:
            problem = (
                f"must be at least five of the stages' steps of {self.coarsest_step * 1e3:.4g} mm"
            )
            raise ConfigError({"couplers.min_spacing": problem})

    @property
    def coarsest_step(self) -> float:
        """In metres at the coupler."""
        return float((self.step * self.mechanism.scale).max())

    def home_conflict(self) -> str | None:
        """Say why the couplers cannot all stand at their homes, or None."""
        return self.mechanism.conflict(self.homes, self.workspace.spacing, self.workspace.tolerance)

    def target(self, positions: ArrayLike, present: Real | None = None) -> Real:
        """Check positions (N, 2) in metres and put them on the stages' steps.

        A coupler may be outside the region if it is at its home or stays at `present` (N, 2).
        """
        try:
            wanted = np.array(positions, dtype=float)
        except (TypeError, ValueError):
            wanted = np.empty(0)
        if wanted.shape != self.homes.shape or not np.isfinite(wanted).all():
            raise InputError(f"A target needs {len(self.homes)} finite [x, y] pairs in metres.")
        coordinates = self.coordinates(wanted)
        excused = np.zeros(len(wanted), dtype=bool)
        for allowed in (self.homes, self.homes if present is None else present):
            apart = np.abs(coordinates - self.coordinates(allowed, coordinates))
            excused |= (apart <= self.tolerance).all(axis=1)
        if not self.mechanism.plain:
            return self._target_on_mounts(wanted, coordinates, excused)
        reach = list(self.constraints.reach)
        for n in np.flatnonzero(excused):
            (x, y), (dx, dy) = wanted[n], self.step[n]
            if reach[n].excess(wanted[n]) > 0:
                reach[n] = Polygon.box(x - dx, x + dx, y - dy, y + dy)
        constraints = replace(self.constraints, reach=tuple(reach))
        if why := constraints.violation(wanted, _TYPING_SLACK):
            raise InputError(f"The target is refused: {why}.")
        if constraints.violation(rounded := self.workspace.snap(wanted)) is None:
            return rounded
        return snap(wanted, constraints, self.zero, self.step)

    def _target_on_mounts(
        self, wanted: Real, coordinates: Real, excused: NDArray[np.bool_]
    ) -> Real:
        mechanism, spacing = self.mechanism, self.constraints.min_spacing

        def on_mounts(coordinates: Real) -> Real:
            inside = mechanism.coordinates(mechanism.positions(coordinates), coordinates)
            return np.where(excused[:, None], coordinates, inside)

        coordinates = on_mounts(coordinates)
        off = np.linalg.norm(mechanism.positions(coordinates) - wanted, axis=1)
        why = mechanism.conflict(mechanism.positions(coordinates), spacing, _TYPING_SLACK * spacing)
        if off.max() > _TRACK_SLACK * spacing:
            n = int(off.argmax())
            mount = mechanism.mounts[n]
            where = "outside its region"
            if not isinstance(mount, XY):
                nearest = mount.spell(coordinates[n, 0])
                where = f"off its {mount.kind}, whose nearest point is at {nearest}"
            why = f"coupler {n + 1} is {off[n] * 1e3:.4g} mm {where}"
        if why:
            raise InputError(f"The target is refused: {why}.")
        for count in (1, _ROUNDINGS):
            nudges = np.random.default_rng(0).uniform(-1.5, 1.5, (count, *wanted.shape)) * (
                count > 1
            )
            tried = self.workspace.snap(coordinates + nudges * self.step * ~excused[:, None])
            fits = (
                mechanism.margins(mechanism.positions(tried), spacing).min(axis=1)
                >= -1e-9 * spacing
            )
            fits &= (np.abs(on_mounts(tried) - tried) <= 1e-9 * spacing).all(axis=(1, 2))
            if fits.any():
                moved = np.linalg.norm((tried - coordinates) * mechanism.scale, axis=(1, 2))
                return mechanism.positions(tried[np.where(fits, moved, np.inf).argmin()])
        # Within a step of what was allowed; the planner still holds it to the limits of motion.
        return mechanism.positions(self.workspace.snap(coordinates))
