"""Where couplers would have their homes, when no stage says so, and what they reach from there."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from fca_hw.arrays import Real
from fca_hw.mechanism import XY, Mechanism
from fca_hw.mechanism.mounts import unit_vector
from fca_hw.motion.plan import PlanError
from fca_hw.motion.planner import plan_move
from fca_hw.motion.separate import too_close
from fca_hw.motion.workspace import Workspace

_CORNERS = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])
_EFFORT = 0.1  # of the planner's usual search; few moves that are possible need more
_SECOND_THOUGHTS = 200  # homes that may be taken back because a later coupler found none


@dataclass(frozen=True, eq=False)
class Home:
    coordinates: Real  # (2,)
    side: Real  # (2,): -1 if it is at the low end of that axis's travel, else 1


class NoHome(PlanError):
    def __init__(self, coupler: int) -> None:
        super().__init__(f"Coupler {coupler + 1} has no free place to park.")
        self.coupler = coupler


@dataclass(frozen=True, eq=False)
class Parking:
    """Rails and limited rings park at an end, the first if it is free; XY stages at a corner."""

    mechanism: Mechanism
    spacing: float  # at rest
    region: float  # XY stages park outside the square with this side if they can
    pitch: float  # between their homes, for bare wires
    longest: Real  # (N,) travel of each XY stage

    def homes(self) -> list[Home]:
        """One for each coupler. Raises NoHome."""
        # Single axes have the least choice.
        order = np.argsort(self.mechanism.axes[:, 1], kind="stable").tolist()
        taken: dict[int, Home] = {}
        choices = [self._choices(order[0], {})]
        dead_ends: list[int] = []
        while len(taken) < len(order):
            n = order[len(taken)]
            if home := next(choices[-1], None):
                taken[n] = home
                choices.append(self._choices(order[len(taken) % len(order)], dict(taken)))
                continue
            dead_ends.append(n)
            if not taken or self.mechanism.plain or len(dead_ends) > _SECOND_THOUGHTS:
                raise NoHome(dead_ends[0])
            taken.popitem()
            choices.pop()
        return [taken[n] for n in range(len(order))]

    def _choices(self, n: int, taken: dict[int, Home]) -> Iterator[Home]:
        mechanism = self.mechanism
        coordinates = np.zeros(mechanism.axes.shape)
        for m, home in taken.items():
            coordinates[m] = home.coordinates
        owners = np.append(mechanism.owners, np.full(len(mechanism.obstacles), -1))[mechanism.pairs]
        pairs = mechanism.pairs[np.isin(owners, [*taken, n, -1]).all(1) & (owners == n).any(1)]
        others = mechanism.positions(coordinates)[list(taken)]
        mount = mechanism.mounts[n]
        for home in self._corners(n, mount, others) if isinstance(mount, XY) else self._ends(n):
            coordinates[n] = home.coordinates
            margins = mechanism.margins(mechanism.positions(coordinates), self.spacing, pairs)
            if (margins >= -1e-9 * self.spacing).all():
                yield home

    def _ends(self, n: int) -> Iterator[Home]:
        low, high = self.mechanism.bounds[n, 0]
        if np.isfinite(low):
            places = [(low, -1), (high, 1)]
        else:
            places = [(np.radians((105 * k + 180) % 360 - 180), -1) for k in range(24)]
        for place, side in places:
            yield Home(np.array([place, 0.0]), np.array([side, -1]))

    def _corners(self, n: int, mount: XY, others: Real) -> Iterator[Home]:
        """Staggered along the diagonals outside the region if possible, so that no two homes share
        an x or a y, and one coupler's way home never ends on another. An arm is drawn back.
        """
        zones, needed = self.mechanism.keep_out, mount.bounds
        pitch = self.pitch + max(self.mechanism.allowances.max(), 0.0)
        region = self.region / 2 * np.array([[-1.0, 1.0], [-1.0, 1.0]])
        corners = np.roll(_CORNERS, -n, axis=0)
        if mount.arm:
            corners = corners[corners @ unit_vector(mount.arm.direction) > 0.1]
        layers = range(len(self.mechanism.mounts) + 2)
        diagonal = [(layer, layer) for layer in layers[1:]]
        anywhere = sorted(itertools.product(layers[:12], repeat=2), key=max)
        others, walled_in = np.vstack([np.zeros(2), others]), []
        for area, steps in ((region, diagonal), (needed, anywhere)):
            for outwards, corner in itertools.product(steps, corners):
                edge = np.where(corner > 0, area[:, 1], area[:, 0])
                home = edge + corner * pitch * np.array(outwards)
                if (
                    np.abs(needed - home[:, None]).max() > self.longest[n] * (1 + 1e-9)
                    or np.abs(others - home).max(axis=1).min() < self.pitch * (1 - 1e-9)
                    or any(zone.distance(home) < self.pitch for zone in zones)
                ):
                    continue
                way_in = np.linspace(home, edge, 50)
                if all(zone.distance(way_in).min() >= self.spacing for zone in zones):
                    yield Home(home, corner)
                else:
                    walled_in.append(Home(home, corner))
        yield from walled_in  # the planner may yet find a way round


def nominal_workspace(
    mechanism: Mechanism, min_spacing: float, uncertainty: float
) -> tuple[Workspace, Real]:
    """Ideal stages for this mechanism, and the coordinates (N, 2) of their homes. Raises NoHome."""
    count, xy = len(mechanism.mounts), mechanism.axes[:, 1]
    region = 2 * np.abs(mechanism.bounds[xy]).max(initial=0.0)
    parking = Parking(mechanism, min_spacing, region, min_spacing, np.full(count, np.inf))
    homes = np.array([home.coordinates for home in parking.homes()])
    spare = (min_spacing + max(mechanism.allowances.max(), 0.0)) * xy[:, None]
    low, high = mechanism.bounds[..., 0] - spare, mechanism.bounds[..., 1] + spare
    workspace = Workspace(
        travel=np.stack([np.minimum(low, homes), np.maximum(high, homes)], axis=-1),
        spacing=mechanism.clearance + 2 * uncertainty,
        standoff=mechanism.clearance + uncertainty,
        mounted=mechanism,
    )
    return workspace, homes


def reachability(
    mechanism: Mechanism, min_spacing: float, uncertainty: float, start: Real | None = None
) -> Callable[[Real], bool]:
    """A test of whether ideal stages can get to positions (N, 2) in metres.

    They come from the positions `start` if those fit, or else from their homes. Where there are no
    homes it cannot tell, and passes everything.
    """
    try:
        workspace, homes = nominal_workspace(mechanism, min_spacing, uncertainty)
    except NoHome:
        return lambda positions: True
    if start is not None and not too_close(workspace, stated := mechanism.coordinates(start)):
        homes = stated
    return lambda positions: can_reach(workspace, homes, mechanism.coordinates(positions))


def can_reach(workspace: Workspace, start: Real, target: Real) -> bool:
    """Whether a short search finds a way between two sets of coordinates (N, 2)."""
    try:
        plan_move(workspace, start, target, effort=_EFFORT)
    except PlanError:
        return False
    return True
