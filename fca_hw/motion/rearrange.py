"""Who moves when: a list of trips, one coupler at a time, from one placement to another.

Any trip can be driven backwards, so the search works on the start and on the target alike until
the two agree. Taking the target apart from the outside finds the order that builds it from within.
"""

import itertools
import threading
from collections.abc import Iterator

import numpy as np

from fca_hw.arrays import Real
from fca_hw.errors import Interrupted
from fca_hw.geometry import segment_gap
from fca_hw.mechanism import TURN
from fca_hw.motion.plan import PlanError, Trip
from fca_hw.motion.roadmap import Roadmap, Stretch
from fca_hw.motion.workspace import ROUNDING, Workspace

START, TARGET = 0, 1
ROOMY = 2.05  # spacings from a parked coupler to any other, so that a third can pass between them
# The search is bounded by roadmaps and not by the clock, so that it gives the same on any machine.
ROADMAPS_AT_LEAST, ROADMAPS_PER_COUPLER = 600, 150


class Rearrangement:
    def __init__(
        self,
        workspace: Workspace,
        start: Real,
        may_turn: np.ndarray,
        cancel: threading.Event | None,
        effort: float,
        target: Real,
    ) -> None:
        """`may_turn` (N,) marks the rings that may reach their targets on another turn."""
        self._may_turn = may_turn
        self._space = workspace
        self._cancel = cancel
        self._place = workspace.mechanism.positions
        self._ends = np.array([start, target])
        self._sides = self._ends.copy()
        self._trips: tuple[list[Trip], list[Trip]] = ([], [])
        self._parked = np.zeros((2, len(start)), dtype=bool)
        # For a search that failed: the box that a coupler must leave before it is worth a new try.
        self._pockets: dict[tuple[str, int, int], tuple[Real, Real]] = {}
        self._round = 0
        self._roadmaps_left = effort * (ROADMAPS_AT_LEAST + ROADMAPS_PER_COUPLER * len(start))
        self._rng = np.random.default_rng(0)

    def solve(self) -> list[Trip]:
        """The trips. A ring may end whole turns away from the target's coordinate."""
        while pending := self._pending():
            if self._roadmaps_left <= 0:
                names = ", ".join(str(n + 1) for n in pending)
                raise PlanError(
                    f"No safe way was found for coupler{'s' * (len(pending) > 1)} {names}: "
                    "there is too little room to get past the others. Choose another target, "
                    "or give the couplers more travel or reach."
                )
            joined = [self._join(n) for n in pending]
            if not any(joined) and not self._park_one(pending):
                self._next_round(pending)
        forward, backward = self._trips
        return self._without_detours(forward + [trip.reversed() for trip in backward[::-1]])

    def _pending(self) -> list[int]:
        return [int(n) for n in np.flatnonzero((self._sides[0] != self._sides[1]).any(axis=1))]

    def _roadmap(
        self, positions: Real, n: int, goal: Real | None, fineness: int, alone: bool = False
    ) -> Roadmap | Stretch:
        if self._cancel is not None and self._cancel.is_set():
            raise Interrupted("Planning was cancelled.")
        self._roadmaps_left -= max(fineness, 1)
        if not self._space.mechanism.axes[n, 1]:
            return Stretch(self._space, positions, n, alone)
        return Roadmap(self._space, positions, n, goal, fineness, alone)

    @property
    def _fineness(self) -> int:
        return 1 if self._round < 2 else (1, 2, 1, 6)[self._round % 4]

    def _go(self, side: int, n: int, path: Real) -> None:
        self._trips[side].append(Trip(n, path))
        self._sides[side, n] = path[-1]
        if not self._space.mechanism.plain:  # a body may have closed a pocket from afar
            self._pockets.clear()
        self._pockets = {
            key: (low, high)
            for key, (low, high) in self._pockets.items()
            if key[2] != n and (key[1] != side or ((path[0] < low) | (path[0] > high)).any())
        }

    def _note_pocket(self, key: tuple[str, int, int], points: Real) -> None:
        margin = 1.5 * self._space.spacing
        self._pockets[key] = points.min(axis=0) - margin, points.max(axis=0) + margin

    def _crowding(self, n: int, point: Real) -> float:
        others, point = np.delete(self._place(self._sides), n, axis=1), self._place(point, n)
        return float(np.exp(-np.linalg.norm(others - point, axis=-1) / self._space.spacing).sum())

    def _is_taken(self, positions: Real, n: int, point: Real) -> bool:
        return bool(self._room(n, point[None], positions[None])[0] < 1 - ROUNDING)

    def _room(self, n: int, points: Real, placements: Real) -> Real:
        """(M,) spacings from coupler n at `points` (M, 2) to the rest of placements (P, N, 2)."""
        space, mechanism = self._space, self._space.mechanism
        if mechanism.plain:
            others = np.delete(placements, n, axis=1).reshape(-1, 2)
            squares = sum((points[:, k, None] - others[:, k]) ** 2 for k in (0, 1))
            return np.asarray(np.sqrt(np.min(squares, axis=1, initial=np.inf)) / space.spacing)
        own, other = np.nonzero(np.isfinite(mechanism.allowances[:, : len(mechanism.owners)]))
        own, other = own[mechanism.owners[own] == n], other[mechanism.owners[own] == n]
        moved = self._place(points, n)[:, None].repeat(len(mechanism.mounts), axis=1)
        gaps = segment_gap(
            mechanism.segments(moved)[:, None, own],
            mechanism.segments(self._place(placements))[:, other],
        )
        spare = gaps - mechanism.allowances[own, other]
        return np.asarray(spare.min(axis=(1, 2), initial=np.inf) / space.spacing)

    def _turns(self, n: int, sides: Real) -> list[Real]:
        """What may be added (2,) to all of coupler n's way from the target; the short way first."""
        if not self._may_turn[n]:
            return [np.zeros(2)]
        apart = sides[START, n, 0] - sides[TARGET, n, 0]
        turns = TURN * np.unique([0, np.floor(apart / TURN), np.ceil(apart / TURN)])
        own = [trip.path for trip in self._trips[TARGET] if trip.coupler == n]
        way = np.vstack([self._ends[TARGET, n], *own])
        shifts = [np.array([turn, 0.0]) for turn in sorted(turns, key=lambda t: abs(apart - t))]
        return [shift for shift in shifts if self._space.in_travel(way + shift, n)][:2]

    def _ways(self, n: int, sides: Real, finenesses: tuple[int, ...]) -> list[tuple[int, Real]]:
        """(fineness, shift) in the order to try."""
        on_xy = self._space.mechanism.axes[n, 1]
        return list(itertools.product(finenesses if on_xy else (1,), self._turns(n, sides)))

    def _turn(self, n: int, shift: Real) -> None:
        self._ends[TARGET, n] += shift
        self._sides[TARGET, n] += shift
        self._trips[TARGET][:] = [
            Trip(n, trip.path + shift) if trip.coupler == n else trip
            for trip in self._trips[TARGET]
        ]

    def _join(self, n: int) -> bool:
        """Bring coupler n to one place on both sides, where it is least in the way."""
        parked = self._parked[:, n]
        sides = sorted((START, TARGET), key=lambda side: -self._crowding(n, self._sides[side, n]))
        for side in sides:
            positions, goal = self._sides[side], self._sides[1 - side, n]
            undoes_parking = parked[side] and not parked[1 - side]
            key = ("join", side, n)
            if undoes_parking or key in self._pockets or self._is_taken(positions, n, goal):
                continue
            for fineness, shift in self._ways(n, self._sides, (0, self._fineness)):
                roadmap = self._roadmap(positions, n, goal, fineness)
                if (path := roadmap.path_to(goal - shift if side else goal + shift)) is not None:
                    self._parked[side, n] = parked[1 - side]
                    self._turn(n, shift)
                    self._go(side, n, path + shift if side else path)
                    self._sides[side, n] = goal  # to the last digit
                    return True
            self._note_pocket(
                key, roadmap.reached()[0] if self._space.mechanism.plain else goal[None]
            )
        return False

    def _candidates(self, pending: list[int]) -> Iterator[tuple[int, int]]:
        """(side, coupler), with those first that stand closest to where another has to be."""
        places = self._place(self._sides)
        gaps = np.linalg.norm(places[:, :, None, None] - places[:, pending], axis=-1).min(axis=2)
        gaps[:, pending, np.arange(len(pending))] = 2 * self._space.spacing
        rank = gaps.min(axis=2) / self._space.spacing
        rank[:, pending] -= 1  # they have to move anyway
        if self._round >= 2:
            rank += 3 * self._rng.random(rank.shape)
        for index in np.argsort(rank, axis=None, kind="stable"):
            side, n = divmod(int(index), rank.shape[1])
            if not self._parked[side, n]:
                yield side, n

    def _park_one(self, pending: list[int]) -> bool:
        """Move one coupler out of the way."""
        for side, n in self._candidates(pending):
            if (key := ("park", side, n)) in self._pockets:
                continue
            roadmap = self._roadmap(self._sides[side], n, None, self._fineness)
            points, turns = roadmap.reached()
            spot = self._parking_spot(side, n, points, turns)
            if spot is None or (path := roadmap.path_to(spot)) is None:
                self._note_pocket(key, points)
                continue
            self._parked[side, n] = True
            if len(path) > 1:
                self._go(side, n, path)
                return True
        return False

    def _parking_spot(self, side: int, n: int, points: Real, turns: np.ndarray) -> Real | None:
        """Round 0 parks nearby, round 1 as far out as possible, and later rounds by chance."""
        spacing, room = self._space.spacing, self._room(n, points, self._sides)
        places, ends = self._place(points, n), self._place(self._sides[:, n], n)
        here = ends[side]
        if self._round == 0:
            detour = np.abs(places - ends[:, None]).sum(axis=(0, 2)) / spacing
            score = np.where(room >= ROOMY, -detour - 2 * turns, -np.inf)
        elif self._round == 1:
            outward = np.abs(places).sum(axis=1) - np.abs(here).sum()
            score = np.where((room >= 1) & (outward >= 0), outward / spacing - turns, -np.inf)
        else:
            angle = self._rng.uniform(0, 2 * np.pi)
            along = (places - here) @ [np.cos(angle), np.sin(angle)] / spacing
            score = np.minimum(room, ROOMY) + self._rng.random() * along - 0.05 * turns
        return points[score.argmax()] if np.isfinite(score.max()) else None

    def _next_round(self, pending: list[int]) -> None:
        if self._round == 0:
            for n in pending:
                self._refuse_if_walled_off(n)
        self._round += 1
        self._parked[:] = False
        self._pockets.clear()

    def _refuse_if_walled_off(self, n: int) -> None:
        start = self._ends[START]
        for fineness, shift in self._ways(n, self._ends, (0, 1, 2, 6)):
            goal = self._ends[TARGET, n] + shift
            if self._roadmap(start, n, goal, fineness, alone=True).path_to(goal) is not None:
                return
        raise PlanError(
            f"Coupler {n + 1} cannot get to its target: within its travel and reach, no way leads "
            "past the active antenna and the keep-out zones. Choose another target, "
            "or leave a wider passage."
        )

    def _without_detours(self, trips: list[Trip]) -> list[Trip]:
        """Make one trip of two wherever the stop between them turned out to be needless."""
        last = len(trips) - 1
        while last > 0:
            earlier = [k for k in range(last) if trips[k].coupler == trips[last].coupler]
            if earlier and (shorter := self._merged(trips, earlier[-1], last)) is not None:
                trips = shorter
            last = min(last, len(trips)) - 1
        return trips

    def _merged(self, trips: list[Trip], first: int, last: int) -> list[Trip] | None:
        n, source, goal = trips[first].coupler, trips[first].path[0], trips[last].path[-1]
        between = trips[first + 1 : last]
        blocked_if_early = [self._obstructs(n, goal, trip) for trip in between]
        blocked_if_late = [self._obstructs(n, source, trip) for trip in between]
        earliest = max((k + 1 for k, blocked in enumerate(blocked_if_early) if blocked), default=0)
        latest = min((k for k, hit in enumerate(blocked_if_late) if hit), default=len(between))
        if earliest > latest:
            return None
        for slot in sorted({earliest, latest}):
            before = trips[:first] + between[:slot]
            positions = self._ends[START].copy()
            for trip in before:
                positions[trip.coupler] = trip.path[-1]
            path = self._roadmap(positions, n, goal, 1).path_to(goal)
            if path is not None and len(path) < len(trips[first].path) + len(trips[last].path):
                direct = [Trip(n, path)] if (source != goal).any() else []
                return before + direct + between[slot:] + trips[last + 1 :]
        return None

    def _obstructs(self, n: int, point: Real, trip: Trip) -> bool:
        space = self._space
        hops = space.sweeps(trip.path[:-1], trip.path[1:], trip.coupler)
        return not space.independent(space.sweeps(point[None], point[None], n), hops).all()
