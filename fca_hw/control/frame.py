"""The stages seen from the antenna: what they can reach, and which targets are allowed."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from fca_hw.arrays import Real
from fca_hw.config import Config, ConfigError
from fca_hw.config.stages import Stages
from fca_hw.drivers.stages.base import AxisInfo, ControllerInfo
from fca_hw.errors import InputError
from fca_hw.geometry import Polygon
from fca_hw.motion import Workspace
from fca_hw.placement.constraints import Constraints
from fca_hw.placement.feasible import snap

Slot = tuple[int, int]  # (coupler from 0, 0 for x or 1 for y)
_TYPING_SLACK = 1e-3  # of the spacing: a limit typed to the micrometre is meant to be on it


def slot_name(slot: Slot) -> str:
    return f"{slot[0] + 1}{'xy'[slot[1]]}"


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
        for k, axis in enumerate((mount.x, mount.y)):
            axes = controllers[axis.controller].axes
            name = next((name for name in axes if name.lower() == axis.axis.lower()), None)
            if name is None:
                problem = f"{axis.controller} has no axis {axis.axis!r}, only {', '.join(axes)}"
                raise ConfigError({f"stages.couplers[{n + 1}].{'xy'[k]}.axis": problem})
            mounted.append(
                MountedAxis((n, k), axis.controller, name, axis.origin, axis.direction, axes[name])
            )
    return mounted


class Frame:
    """Arrays are (N, 2), by coupler and axis, in metres."""

    def __init__(self, config: Config, stages: Stages, axes: list[MountedAxis]) -> None:
        def table(values: list[float]) -> Real:
            return np.array(values).reshape(-1, 2)

        ends = [sorted(map(a.to_antenna, (a.info.minimum, a.info.maximum))) for a in axes]
        self.travel = np.array(ends).reshape(-1, 2, 2)
        self.homes = table([a.to_antenna(a.info.home) for a in axes])
        self.zero = table([a.to_antenna(0.0) for a in axes])
        self.step = table([a.info.resolution for a in axes])
        # Under one step, so that a move of one step is neither skipped nor left waiting.
        self.tolerance = table([0.6 * a.info.resolution + a.info.report_error for a in axes])
        self.speed = min(stages.speed, *(a.info.max_speed for a in axes))
        self.acceleration = min(a.info.acceleration for a in axes)
        self.constraints = config.constraints()
        clearance, uncertainty = config.couplers.clearance, config.uncertainty
        self.workspace = Workspace(
            travel=self.travel,
            spacing=clearance + 2 * uncertainty,
            standoff=clearance + uncertainty,
            keep_out=self.constraints.keep_out,
            reach=tuple(config.couplers.own_reach()),
            approach=stages.approach,
            origin=self.zero,
            step=self.step,
        )

    def same(self, first: Real, second: Real) -> bool:
        """Whether two placements are one, as far as the stages can tell."""
        return bool((np.abs(first - second) <= self.tolerance).all())

    def check_region(self) -> None:
        """Refuse a region that the stages cannot serve."""
        for n, k in np.ndindex(self.step.shape):
            (low, high), needed = self.travel[n, k], self.constraints.reach[n].bounds[k]
            slack = self.step[n, k] / 2
            if needed[0] < low - slack or needed[1] > high + slack:
                problem = (
                    f"coupler {n + 1} needs {'xy'[k]} from {needed[0] * 1e3:.4g} to "
                    f"{needed[1] * 1e3:.4g} mm, but its stage travels from {low * 1e3:.4g} to "
                    f"{high * 1e3:.4g} mm; make the region smaller, state the coupler's reach, "
                    "or check the axis's origin and direction"
                )
                raise ConfigError({"couplers.region": problem})
        if self.step.max() > self.constraints.min_spacing / 5:
            problem = (
                f"must be at least five of the stages' steps of {self.step.max() * 1e3:.4g} mm"
            )
            raise ConfigError({"couplers.min_spacing": problem})

    def home_conflict(self) -> str | None:
        """Say why the couplers cannot all stand at their homes, or None."""
        anywhere = tuple(
            Polygon.box(*(travel + np.array([-1, 1])).ravel()) for travel in self.travel
        )
        apart = Constraints(anywhere, self.workspace.spacing, self.constraints.keep_out)
        return apart.violation(self.homes)

    def target(self, positions: ArrayLike, present: Real | None = None) -> Real:
        """Check positions (N, 2) and put them on the stages' steps.

        A coupler may be outside the region if it is at its home or stays where it is.
        """
        try:
            wanted = np.array(positions, dtype=float)
        except (TypeError, ValueError):
            wanted = np.empty(0)
        if wanted.shape != self.homes.shape or not np.isfinite(wanted).all():
            raise InputError(f"A target needs {len(self.homes)} finite [x, y] pairs in metres.")
        reach = list(self.constraints.reach)
        for allowed in (self.homes, self.homes if present is None else present):
            for n in np.flatnonzero((np.abs(wanted - allowed) <= self.tolerance).all(axis=1)):
                (x, y), (dx, dy) = wanted[n], self.step[n]
                if reach[n].excess(wanted[n]) > 0:
                    reach[n] = Polygon.box(x - dx, x + dx, y - dy, y + dy)
        constraints = replace(self.constraints, reach=tuple(reach))
        if why := constraints.violation(wanted, _TYPING_SLACK):
            raise InputError(f"The target is refused: {why}.")
        rounded: Real = self.zero + np.round((wanted - self.zero) / self.step) * self.step
        if constraints.violation(rounded) is None:
            return rounded
        return snap(wanted, constraints, self.zero, self.step)
