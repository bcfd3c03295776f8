"""The general global search, for any objective, twin, mounts and loads, in plain NumPy.

Climbs start from the best of many random vectors, and after every few steps the better half go
on. Later generations start from the best optima so far, with a coupler or two put elsewhere.
"""

import math
import threading
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fca_hw.arrays import Real
from fca_hw.errors import InputError, Interrupted
from fca_hw.geometry import with_origin
from fca_hw.mechanism.mounts import unit_vector
from fca_hw.placement.feasible import random_placement, wander
from fca_hw.placement.objective import NO_FINITE_VALUE, OBJECTIVES, Objective
from fca_hw.placement.problem import Placement, Problem
from fca_hw.placement.sqp import HOPELESS, BatchSqp, Climbs, merit
from fca_hw.placement.variables import Variables

_DRAWS_PER_CLIMB = 12
_HASTY, _ROUGH, _FINE = 1e-2, 1e-3, 1e-6  # dB that a climb may leave
_SAME_OPTIMUM = 2e-3  # dB; climbs this close are taken to have met
_PARENTS, _FINALISTS = 6, 8
_OFF_CENTRE = 0.25  # wavelengths, rms, from the active antenna to a huddle of couplers
_SMOOTH_TRAVEL = 1e-3  # wavelengths; rounds off the travel cost where a coupler stays put
_USUAL_SPREAD = 4.0  # dB from the median of a gain over random placements to its best 5%
_BLOCK = 2**18  # entries of Z at a time, which bounds the memory


def _budget(size: int, effort: float) -> tuple[int, int, int]:
    """For D variables: climbs in a generation, steps between halvings, and generations."""
    climbs = min(11 * size, 130, 130 * (16 / size) ** 2)
    generations = 1 if size <= 4 else 2 if size <= 6 else 3 if size <= 9 else 6
    more = effort**0.5
    return max(4, round(climbs * more)), 3 + size // 2, max(1, round(generations * more))


def _scale(values: Real) -> float:
    """The factor that makes a user's objective vary as gains in dB do, whatever its unit."""
    distinct = np.unique(values[np.isfinite(values)])  # a flat penalty counts once
    if not len(distinct):
        raise InputError(NO_FINITE_VALUE)
    spread = float(np.ptp(np.quantile(distinct, [0.5, 0.95])))
    return _USUAL_SPREAD / spread if spread else 1.0


class Multistart:
    """One search. Its arguments are those of `search.search`."""

    def __init__(
        self,
        problem: Problem,
        seed: int = 0,
        start: Real | None = None,
        travel_cost: float = 0.0,
        cancel: threading.Event | None = None,
        held: bool = False,
    ) -> None:
        self._problem, self._start, self._cancel = problem, start, cancel
        self._travel_cost = 0.0 if start is None else travel_cost
        self._variables = Variables(problem, start if held else None)
        self._rng = np.random.default_rng(seed)
        self._rough = problem.coarse()
        self._scale = 1.0
        self._climber = self._climber_on(self._rough)

    def run(self, effort: float) -> Placement:
        variables, constraints = self._variables, self._problem.constraints
        count = _budget(variables.size, effort)[0]
        centres = self._rng.normal(0, _OFF_CENTRE * self._problem.twin.wavelength, (count, 2))
        centres[::2] = 0
        drawn = variables.draw(self._rng, count, _DRAWS_PER_CLIMB, centres)
        if self._problem.reactance is not None and not variables.held:
            drawn[: count // 3] = self._in_rows(drawn[: count // 3])
        found = self._evolve(self._best_of(drawn, first=True), effort)
        if variables.held or constraints.reachable(found.positions):
            return found
        # A climb lets no body pass another, so those that start within reach mostly stay there.
        walked = wander(constraints, self._rng, 4 * count)
        drawn = variables.draw(self._rng, count, 4, centres)
        drawn[..., : variables.motors] = variables.of(walked.reshape(count, 4, -1, 2))[
            ..., : variables.motors
        ]
        climbs = self._race(self._with_start(self._best_of(drawn)), effort)
        ends = self._summits(climbs.best_x, climbs.curvature, thin=False)
        return self._first_reachable(ends)

    def climb(self, starts: Sequence[Real], hasty: bool = False) -> Placement:
        """Only climb, from each of some positions (N, 2) in metres."""
        x = self._variables.of(np.array(starts))
        if hasty:
            return self._summits(x, tolerance=_HASTY)[0]
        return self._first_reachable(self._summits(x))

    def _evolve(self, starts: Real, effort: float) -> Placement:
        count, _, generations = _budget(self._variables.size, effort)
        found = self._race(self._with_start(starts), effort)
        if not np.isfinite(found.best).any():  # so crowded that random vectors jam
            packing = random_placement(self._problem.constraints, self._rng)
            found = self._race(self._variables.of(packing[None]), effort)
        trace = [found.best.max()]
        for _ in range(generations - 1):
            parents = self._leaders(found, _PARENTS).best_x
            found += self._race(self._best_of(self._offspring(parents, count)), effort)
            trace.append(found.best.max())
        finalists = self._leaders(found, _FINALISTS)
        if self._problem.bandwidth <= 0:
            finalists = finalists[np.flatnonzero(finalists.best >= finalists.best.max() - 0.3)]
        best = self._summits(finalists.best_x, finalists.curvature)[0]
        rounds = [min(each / self._scale, best.objective_db) for each in trace if each > HOPELESS]
        return replace(best, trace=np.array([*rounds, best.objective_db]))

    def _in_rows(self, x: Real) -> Real:
        """Vectors (S, P, D) with the couplers in rows, as in a Yagi: free loads favour those."""
        rng, twin, shape = self._rng, self._problem.twin, x.shape[:-1]
        places = np.arange(twin.couplers) + 1 - rng.integers(2, size=(len(x), 1, 1))
        radii = np.where(places, places, -1) * rng.uniform(0.12, 0.3, (*shape, 1))
        directions = unit_vector(rng.uniform(0, 2 * np.pi, (*shape, 1)))
        rows = radii[..., None] * directions + rng.normal(0, 0.02, (*radii.shape, 2))
        return self._variables.of(rows * twin.wavelength, self._variables.loads(x))

    def _with_start(self, x: Real) -> Real:
        return x if self._start is None else np.vstack([x, self._variables.of(self._start)])

    def _first_reachable(self, ends: list[Placement]) -> Placement:
        constraints = self._problem.constraints
        for end in ends:
            if constraints.reachable(end.positions):
                return end
        positions = random_placement(constraints, self._rng)
        top = self._summits(self._variables.of(positions[None]))[0]
        return top if constraints.reachable(top.positions) else self._fallback(positions)

    def _climber_on(self, problem: Problem) -> BatchSqp:
        def function(x: Real) -> tuple[Real, Real]:
            terms, room = self._evaluate(problem, x)
            return np.maximum(terms * self._scale, HOPELESS), room

        return BatchSqp(function, self._variables.clipped)

    def _evaluate(self, problem: Problem, x: Real) -> tuple[Real, Real]:
        """Terms (S, P, K) and room (S, P, M) of vectors (S, P, D)."""
        if self._cancel is not None and self._cancel.is_set():
            raise Interrupted("The search was cancelled.")
        if len(x) > 1 and x[..., 0].size * (problem.twin.couplers + 1) ** 2 > _BLOCK:
            halves = (self._evaluate(problem, half) for half in np.array_split(x, 2))
            terms, room = map(np.concatenate, zip(*halves, strict=True))
            return terms, room
        positions = self._variables.positions(x)
        with np.errstate(all="ignore"):  # a random vector may put two wires on one spot
            terms = problem.terms_db(positions, self._variables.loads(x))
        if self._travel_cost:
            terms = terms - self._charge(positions, _SMOOTH_TRAVEL)[..., None]
        return terms, self._variables.room(x, positions)

    def _charge(self, positions: Real, smooth: float = 0.0) -> Real:
        if self._start is None:
            return np.zeros(positions.shape[:-2])
        smooth *= self._problem.twin.wavelength
        ways = np.hypot(np.linalg.norm(positions - self._start, axis=-1), smooth) - smooth
        return np.asarray(self._travel_cost * ways.sum(axis=-1))

    def _best_of(self, groups: Real, first: bool = False) -> Real:
        """The best vector of each group (S, P, D)."""
        terms, room = self._evaluate(self._rough, groups)
        if first and Objective.of(self._problem.objective) not in OBJECTIVES.values():
            self._scale = _scale(terms.min(axis=-1))
        best = merit(terms * self._scale, room).argmax(axis=1)
        return np.asarray(groups[np.arange(len(groups)), best])

    def _offspring(self, parents: Real, count: int) -> Real:
        """Groups (count, P, D), each with a few couplers of one parent put down at random."""
        variables, rng, couplers = self._variables, self._rng, self._problem.twin.couplers
        x = parents[rng.integers(len(parents), size=count)]
        if couplers > 1 and not variables.held:
            # It matters who goes where, if couplers differ in their fit, load or mount.
            order = np.tile(np.arange(couplers), (count, 1))
            for row in order[: count // 4]:
                pair = rng.choice(couplers, 2, replace=False)
                row[pair] = row[pair[::-1]]
            rows = np.arange(count)[:, None]
            loads = np.broadcast_to(variables.loads(x), order.shape)
            x = variables.of(variables.positions(x)[rows, order], loads[rows, order])
        ranks = rng.random((count, couplers)).argsort(axis=1)
        lifted = (ranks < rng.geometric(0.5, (count, 1)))[:, None, variables.owners]
        wires = with_origin(variables.positions(x))
        centres = wires[np.arange(count), rng.integers(couplers + 1, size=count)]
        return np.where(lifted, variables.draw(rng, count, _DRAWS_PER_CLIMB, centres), x[:, None])

    def _race(self, starts: Real, effort: float) -> Climbs:
        steps = _budget(self._variables.size, effort)[1]
        climbs = self._climber.begin(starts)
        while True:
            last = len(climbs) <= _FINALISTS
            for _ in range(steps * (1 + last)):
                if not self._climber.step(climbs, _ROUGH):
                    break
            if last:
                return climbs
            climbs = self._leaders(climbs, max(math.ceil(len(climbs) / 2), _FINALISTS))

    def _leaders(self, climbs: Climbs, count: int) -> Climbs:
        """The best, but for those that have come to rest on a better one's optimum."""
        standing = self._climber.standing(climbs)
        order = np.argsort(-standing, kind="stable")
        repeats = np.append(False, -np.diff(standing[order]) < _SAME_OPTIMUM)
        repeats &= climbs.promise[order] < 10 * _ROUGH
        return climbs[order[~repeats][:count]]

    def _summits(
        self, x: Real, curvature: Real | None = None, thin: bool = True, tolerance: float = _FINE
    ) -> list[Placement]:
        """Climb to the very top on the whole problem. The feasible ends and start, best first."""
        problem, variables, start = self._problem, self._variables, self._start
        climber = self._climber_on(problem)
        climbs = climber.begin(x, curvature)
        for done in range(1, 40 + 12 * variables.size):
            if not climber.step(climbs, tolerance):
                break
            if thin and done % (4 + variables.size) == 0:
                order = np.argsort(-climber.standing(climbs), kind="stable")
                climbs = climbs[order[: max(2, len(climbs) // 2)]]
        pairs = [(np.array(variables.positions(x)), x) for x in climbs.best_x]
        if start is not None:
            pairs.insert(0, (start, variables.of(start)))
        ends = [
            problem.placement(positions, variables.chosen_loads(x))
            for positions, x in pairs
            if variables.held or problem.constraints.violation(positions) is None
        ]
        if not ends:  # the couplers fit only without the climbs' margin
            return [self._fallback(random_placement(problem.constraints, self._rng))]
        ends.sort(key=lambda end: float(self._charge(end.positions)) - end.objective_db)
        return [replace(end, trace=np.array([end.objective_db])) for end in ends]

    def _fallback(self, positions: Real) -> Placement:
        loads = self._variables.chosen_loads(self._variables.of(positions))
        return self._problem.placement(
            positions, loads, [self._problem.objective_db(positions, loads)]
        )
