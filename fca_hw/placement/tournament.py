"""The global search: many chains of moves start, and after each round the better half go on."""

import math
import threading
from dataclasses import replace

import numpy as np

from fca_hw.arrays import Real
from fca_hw.placement.feasible import mend, random_placement
from fca_hw.placement.kernel.chains import Chains, Explorer
from fca_hw.placement.kernel.circuit import flat, make_circuit
from fca_hw.placement.kernel.climb import FAILED
from fca_hw.placement.kernel.explore import CLIMB, CONTINUE, REBUILD
from fca_hw.placement.kernel.limits import MARGIN, make_limits
from fca_hw.placement.objective import DB_PER_NEPER, band, placement
from fca_hw.placement.problem import Placement, Problem

ROUNDS = 4
_ROUGH, _FINE = 1e-4, MARGIN / 10  # tolerances of a climb
_FINALISTS = 3
_SWAPS = 0.35
_SHARPNESS = (1e2, 1e3, 1e4)  # of the smooth minimum over a band, as the finish tightens it


def budget(problem: Problem, effort: float) -> tuple[int, int]:
    """How many chains start, and how many moves each makes in the first round."""
    couplers = problem.twin.couplers
    chains = 4 + 3 * min(couplers, 8)
    moves = max(1.0, 0.4 * couplers)
    return max(2, round(chains * effort**0.6)), max(1, round(moves * effort**0.4))


def _interchangeable(problem: Problem) -> bool:
    twin, reach = problem.twin, problem.constraints.reach
    ports = np.stack([twin.scale, twin.reactance, twin.loss, twin.susceptance], axis=1)[1:]
    alike = all((each == each[0]).all() for each in (ports, twin.offsets, problem.loads))
    return alike and all(np.array_equal(own.corners, reach[0].corners) for own in set(reach))


class Tournament:
    """One search. Its arguments are those of `search.search`."""

    def __init__(
        self,
        problem: Problem,
        seed: int,
        start: Real | None,
        travel_cost: float = 0.0,
        threads: int = 1,
        cancel: threading.Event | None = None,
    ) -> None:
        self._problem, self._start = problem, start
        self._wavelength = wavelength = problem.twin.wavelength
        self._travel_cost = 0.0 if start is None else travel_cost
        self._rng = np.random.default_rng(seed)
        cost = self._travel_cost * wavelength / DB_PER_NEPER
        self._whole_band = make_circuit(problem, band(problem), start, cost)
        self._explorer = Explorer(
            self._whole_band.edges_and_centre(),
            make_limits(problem.constraints, wavelength),
            _SWAPS if cost or not _interchangeable(problem) else 0.0,
            threads,
            cancel,
        )

    def run(self, effort: float) -> Placement:
        count, moves = budget(self._problem, effort)
        explorer = self._explorer
        chains = Chains.at(np.zeros((count, 2 * self._problem.twin.couplers + 2)), self._rng)
        explorer.advance(chains, REBUILD, moves, _ROUGH)
        if 2 * np.count_nonzero(chains.values > FAILED) < count:
            chains += self._from_packings(count // 2, moves)
        if self._start is not None:
            chains += self._from([self._start] * (count // 2 if self._travel_cost else 1), moves)
        trace = [chains.values.max()]
        for _ in range(ROUNDS - 1):
            count, moves = math.ceil(count / 2), 2 * moves
            chains = chains.best(count)
            if not len(chains):
                break
            explorer.advance(chains, CONTINUE, moves, _ROUGH)
            trace.append(chains.values.max())
        return self._finish(chains, trace)

    def climb(self) -> Placement:
        """Only climb from the start."""
        assert self._start is not None
        chains = self._from([self._start], 1)
        if chains.values[0] == FAILED:
            mended = mend(self._start, self._problem.constraints)
            chains = self._from_packings(1, 1) if mended is None else self._from([mended], 1)
        return self._finish(chains, [])

    def _from(self, starts: list[Real], moves: int) -> Chains:
        chains = Chains.at(np.array([flat(each, self._wavelength) for each in starts]), self._rng)
        self._explorer.advance(chains, CLIMB, moves, _ROUGH)
        return chains

    def _from_packings(self, count: int, moves: int) -> Chains:
        """Chains for a region so crowded that putting couplers down one by one jams it."""
        packings = [random_placement(self._problem.constraints, self._rng)]
        return self._from(packings * count, moves)

    def _finish(self, chains: Chains, trace: list[float]) -> Placement:
        """Climb to the very top, and let the plain model check and choose among the finalists."""
        problem, constraints = self._problem, self._problem.constraints
        banded = problem.bandwidth > 0
        finalists = chains.best(_FINALISTS, 0.05 if banded else 0.002) if len(chains) else chains
        rough = finalists.points.copy()
        for sharpness in _SHARPNESS[: 3 if banded else 1] if len(finalists) else ():
            finalists.values[:] = FAILED
            explorer = replace(
                self._explorer, circuit=self._whole_band._replace(sharpness=sharpness)
            )
            explorer.advance(finalists, CLIMB, 1, _FINE)
        found = []
        for index in np.argsort(-finalists.values, kind="stable"):
            for points in (finalists.points[index], rough[index]):
                positions = points[2:].reshape(-1, 2) * self._wavelength
                if not found and (feasible := mend(positions, constraints)) is not None:
                    found.append(placement(problem, feasible, []))
        if self._start is not None and constraints.violation(self._start) is None:
            found.append(placement(problem, self._start, []))
        if not found:
            found.append(placement(problem, random_placement(constraints, self._rng), []))
        best = max(found, key=lambda each: each.objective_db - self._charge(each.positions))
        rounds = np.array([value * DB_PER_NEPER for value in trace if value > FAILED])
        return replace(
            best, trace=np.append(np.minimum(rounds, best.objective_db), best.objective_db)
        )

    def _charge(self, positions: Real) -> float:
        if self._start is None:
            return 0.0
        return self._travel_cost * float(np.linalg.norm(positions - self._start, axis=1).sum())
