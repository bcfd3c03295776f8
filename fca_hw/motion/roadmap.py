"""Where one coupler can go while the others stand still.

The roadmap is a grid of lines along x and y. Obstacles cut each line into runs, and a path changes
between runs where they cross. A search by whole runs finds the path with the fewest turns.
On a ring or rail there is only the one run that the coupler stands on.
"""

from dataclasses import dataclass

import numpy as np
import shapely

from fca_hw.arrays import Real
from fca_hw.geometry import Polygon, Zone
from fca_hw.mechanism import TURN
from fca_hw.motion.sweep import Index, hull
from fca_hw.motion.workspace import Workspace, to_steps

Spans = tuple[Real, Real]  # (lines, obstacles) each: where an obstacle begins and ends on a line

UNREACHED = np.iinfo(np.intp).max
EVEN_LINES = 24  # per axis and unit of fineness
# Lines close to either end, in spacings, for the first short steps out of a cluster.
_NEAR = np.array([0.03, 0.07, 0.15, 0.3, 0.5, 0.8, 1.3, 2.2])
NEAR_LINES = np.concatenate([-_NEAR, _NEAR])


@dataclass(frozen=True, eq=False)
class _Forbidden:
    """Where a coupler on an XY stage may not be, since its holder or arm would be too close."""

    centres: Real  # (M, 2) of discs
    radii: Real  # (M,)
    zones: list[Zone]


def _forbidden(workspace: Workspace, coordinates: Real, coupler: int, alone: bool) -> _Forbidden:
    mechanism, count = workspace.mechanism, len(coordinates)
    segments = mechanism.segments(mechanism.positions(coordinates))
    cores = [*segments[:count, :1], *segments[count:], *(z.corners for z in mechanism.obstacles)]
    centres, radii, zones = [], [], []
    for arm, other, part in np.argwhere(workspace.needed[coupler] > 0):
        if alone and other < count:
            continue
        core, radius = (
            cores[workspace.bodies[other, part]],
            workspace.needed[coupler, arm, other, part],
        )
        if arm:  # the coupler is an arm's length back from where the arm touches
            back = core - mechanism.extents[mechanism.bodies[coupler, 1]]
            core = shapely.get_coordinates(hull(np.vstack([core, back])).item())
            core = core if len(core) == 2 else core[:-1]
            core = core[::-1] if Polygon(core).area < 0 else core
        if len(core) == 1:
            centres.append(core[0])
            radii.append(radius)
        else:
            zones.append(Zone(core, radius))
    return _Forbidden(np.reshape(centres, (-1, 2)), np.array(radii), zones)


class Stretch:
    """How far a coupler on a ring or rail can go either way. It is used like a `Roadmap`."""

    def __init__(self, workspace: Workspace, positions: Real, coupler: int, alone: bool) -> None:
        self._space, self._coupler, self._start = workspace, coupler, positions[coupler].copy()
        self._others = workspace.fixed
        if not alone:
            self._others += workspace.sweeps(positions, positions)

    def reached(self) -> tuple[Real, Index]:
        space, n, here = self._space, self._coupler, self._start[0]
        low, high = space.travel[n, 0]
        if space.mechanism.rotary[n, 0]:
            low, high = max(low, here - TURN), min(high, here + TURN)
        values = np.linspace(self._furthest(low), self._furthest(high), 2 * EVEN_LINES)
        values = to_steps(values, space.origins[n, 0], space.steps[n, 0])
        values = np.append(values[(low <= values) & (values <= high)], here)
        return np.stack([values, 0 * values], axis=1), (values != here).astype(np.intp)

    def path_to(self, point: Real) -> Real | None:
        if point[0] == self._start[0]:
            return np.array([self._start])
        return np.array([self._start, point]) if self._is_free(point[0]) else None

    def _is_free(self, end: float) -> bool:
        swept = self._space.sweeps(self._start[None], np.array([[end, 0.0]]), self._coupler)
        return self._space.clear(swept, self._others)

    def _furthest(self, limit: float) -> float:
        space, n = self._space, self._coupler
        free = here = float(self._start[0])
        if self._is_free(limit):
            return limit
        spare = 0.05 * space.spacing / space.mechanism.scale[n, 0] + space.steps[n, 0]
        while abs(limit - free) > spare:
            middle = (free + limit) / 2
            free, limit = (middle, limit) if self._is_free(middle) else (free, middle)
        return float(free - np.clip(free - here, -spare, spare))


class Roadmap:
    """Every grid point that `coupler` can reach from its place in `positions` (N, 2).

    With a `goal`, the search ends there. `fineness` 0 draws only the lines that graze obstacles.
    """

    def __init__(
        self,
        workspace: Workspace,
        positions: Real,
        coupler: int,
        goal: Real | None = None,
        fineness: int = 1,
        alone: bool = False,
    ) -> None:
        start = positions[coupler]
        others = _forbidden(workspace, positions, coupler, alone)
        ends = np.array([start] if goal is None else [start, goal])
        lines = [_lines(workspace, coupler, others, ends, axis, fineness) for axis in (0, 1)]
        self._lines = lines
        self._runs = (
            _runs(workspace, coupler, others, lines, 0).T.ravel(),
            _runs(workspace, coupler, others, lines, 1).ravel(),
        )
        self._start = start
        self._turns = self._search(self._node(start), None if goal is None else self._node(goal))

    def reached(self) -> tuple[Real, Index]:
        """The points (M, 2) that were reached, and the number of straight pieces to each."""
        nodes = np.flatnonzero(self._turns != UNREACHED)
        return self._points(nodes), self._turns[nodes]

    def path_to(self, point: Real) -> Real | None:
        """Corners (K+1, 2) from the start to a grid point, or None if it was not reached."""
        nodes = [self._node(point)]
        if self._turns[nodes[0]] == UNREACHED:
            return None
        along_x, along_y = self._runs
        while turns := self._turns[node := nodes[-1]]:
            in_line = (along_x == along_x[node]) | (along_y == along_y[node])
            earlier = np.flatnonzero(in_line & (self._turns == turns - 1))
            points = self._points(earlier)
            back = np.abs(points - self._start).sum(axis=1)
            onward = np.abs(points - self._points(np.array([node]))).sum(axis=1)
            # Of equally short ways, take the one that turns closest to the start.
            nodes.append(int(earlier[(1.001 * back + onward).argmin()]))
        return self._points(np.array(nodes[::-1]))

    def _node(self, point: Real) -> int:
        xs, ys = self._lines
        return int(xs.searchsorted(point[0]) * len(ys) + ys.searchsorted(point[1]))

    def _points(self, nodes: Index) -> Real:
        xs, ys = self._lines
        return np.stack([xs[nodes // len(ys)], ys[nodes % len(ys)]], axis=1)

    def _search(self, start: int, goal: int | None) -> Index:
        turns = np.full(len(self._runs[0]), UNREACHED, dtype=np.intp)
        turns[start] = count = 0
        front = np.array([start])
        entered = np.zeros((2, len(turns) + 1), dtype=bool)
        while len(front) and (goal is None or turns[goal] == UNREACHED):
            for marks, runs in zip(entered, self._runs, strict=True):
                marks[runs[front]] = True
            in_line = entered[0].take(self._runs[0]) | entered[1].take(self._runs[1])
            front = np.flatnonzero(in_line & (turns == UNREACHED))
            turns[front] = count = count + 1
        return turns


def _lines(
    workspace: Workspace, coupler: int, others: _Forbidden, ends: Real, axis: int, fineness: int
) -> Real:
    """Sorted coordinates along one axis, on whole steps and within the travel."""
    low, high = workspace.travel[coupler, axis]
    if (reach := workspace.reach_of(coupler)) is not None:
        low, high = max(low, reach.bounds[axis, 0]), min(high, reach.bounds[axis, 1])
    step = workspace.steps[coupler, axis]
    spare = step / 2 + 1e-3 * workspace.spacing
    centres, berths = others.centres[:, axis], others.radii + spare
    parts = [[low + step / 2, high - step / 2], centres - berths, centres + berths]
    for zone in others.zones:
        berth = zone.radius + spare
        parts.append([zone.corners[:, axis].min() - berth, zone.corners[:, axis].max() + berth])
    if fineness:
        parts.append(np.linspace(low, high, EVEN_LINES * fineness))
        parts.append((ends[:, axis, None] + NEAR_LINES * workspace.spacing).ravel())
    values = to_steps(np.concatenate(parts), workspace.origins[coupler, axis], step)
    return np.unique(np.concatenate([values[(low <= values) & (values <= high)], ends[:, axis]]))


def _runs(
    workspace: Workspace, coupler: int, others: _Forbidden, lines: list[Real], axis: int
) -> Index:
    """(lines along `axis`, points on each): equal numbers where the way between is free."""
    along, across = lines[axis], lines[1 - axis]
    # Half of the tolerance, so that what passes here passes the final check too.
    forgiven = workspace.tolerance / 2
    spans = [_disc_spans(others.centres, others.radii - forgiven, across, axis)]
    for zone in others.zones:
        spans.append(_zone_span(zone, zone.radius - forgiven, across, axis))
    if (reach := workspace.reach_of(coupler)) is not None:
        normals, limits = reach.half_planes
        limits = limits + workspace.reach_allowance(coupler) - forgiven
        first, last = _inside_span(normals, limits, across, axis)
        far = np.full_like(first, np.inf)
        spans += [(-far, first), (last, far)]
    begin, end = (np.concatenate(part, axis=1) for part in zip(*spans, strict=True))
    line, obstacle = np.nonzero(begin < end)
    # Count the obstacles on the piece that leads up to each point.
    width, size = len(along) + 2, len(across) * (len(along) + 2)
    opens = along.searchsorted(begin[line, obstacle], side="right") + line * width
    closes = along.searchsorted(end[line, obstacle], side="left") + 1 + line * width
    changes = np.bincount(opens, minlength=size) - np.bincount(closes, minlength=size)
    cut = changes.cumsum().reshape(-1, width)[:, : len(along)] > 0
    cut[:, 0] = True
    return cut.cumsum(dtype=np.intp).reshape(cut.shape)


def _disc_spans(centres: Real, radius: Real | float, across: Real, axis: int) -> Spans:
    half = np.sqrt(np.maximum(radius**2 - (across[:, None] - centres[:, 1 - axis]) ** 2, 0.0))
    return centres[:, axis] - half, centres[:, axis] + half


def _zone_span(zone: Zone, radius: float, across: Real, axis: int) -> Spans:
    """A widened polygon is the hull of discs on its corners and of its edges pushed outward."""
    begin, end = _disc_spans(zone.corners, radius, across, axis)
    push = radius * Polygon(zone.corners).half_planes[0]
    tails, heads = zone.corners + push, np.roll(zone.corners, -1, axis=0) + push
    with np.errstate(divide="ignore", invalid="ignore"):
        share = (across[:, None] - tails[:, 1 - axis]) / (heads - tails)[:, 1 - axis]
        crossings = tails[:, axis] + share * (heads - tails)[:, axis]
    points = np.concatenate([begin, end, crossings], axis=1)
    met = np.concatenate([begin < end, begin < end, (share >= 0) & (share <= 1)], axis=1)
    return (
        points.min(axis=1, keepdims=True, where=met, initial=np.inf),
        points.max(axis=1, keepdims=True, where=met, initial=-np.inf),
    )


def _inside_span(normals: Real, limits: Real, across: Real, axis: int) -> Spans:
    """Where each line keeps to normals @ p <= limits. Lines beyond the bounds are never drawn."""
    slope = normals[:, axis]
    room = limits - across[:, None] * normals[:, 1 - axis]
    bound = room / np.where(slope == 0, 1.0, slope)
    return (
        bound.max(axis=1, keepdims=True, where=slope < 0, initial=-np.inf),
        bound.min(axis=1, keepdims=True, where=slope > 0, initial=np.inf),
    )
