"""The compiled global search: chains of moves, of which the better half go on after each round."""

import math
import threading
from contextlib import suppress
from dataclasses import replace

import numpy as np

from fca_hw.arrays import Real
from fca_hw.errors import InputError
from fca_hw.placement.feasible import mend, random_placement
from fca_hw.placement.kernel.chains import Chains, Explorer
from fca_hw.placement.kernel.circuit import flat, make_circuit
from fca_hw.placement.kernel.climb import FAILED
from fca_hw.placement.kernel.explore import CLIMB, CONTINUE, REBUILD
from fca_hw.placement.kernel.limits import MARGIN, make_limits
from fca_hw.placement.paper import conditional_gradient
from fca_hw.placement.problem import Placement, Problem
from fca_hw.twin.channel import DB_PER_LOG

_ROUNDS = 4
_ROUGH, _FINE = 1e-4, MARGIN / 10  # tolerances of a climb
_FINALISTS, _CANDIDATES = 3, 12
_CONTENDING = 0.002, 0.05  # how far a finalist may trail: at the carrier, and over a band
_PACKINGS = 4
_SWAPS = 0.5  # the share of moves that are swaps, where it matters who goes where
_SHARPNESS = (1e2, 1e3, 1e4)  # of the smooth minimum over a band, as the finish tightens it


def _budget(couplers: int, side: float, interchangeable: bool, effort: float) -> tuple[int, int]:
    """How many chains start, and how many moves each makes in the first round.

    `side` is that of the largest reach, in wavelengths.
    """
    moves = min(max(0.4 * couplers, 1.0), 4.0)
    chains = (20 + 1.5 * couplers) * min(max(side / 1.3, 1.0), 3.0) * (1 if interchangeable else 4)
    # Moves get dearer with the cube of the count, and the optima more alike.
    chains = min(chains, 25 * (32 / couplers) ** 1.5)
    return max(2, round(chains * effort**0.7)), max(1, round(moves * effort**0.3))


def _interchangeable(problem: Problem) -> bool:
    twin, reach = problem.twin, problem.constraints.reach
    ports = np.stack([twin.scale, twin.reactance, twin.loss, twin.susceptance], axis=1)[1:]
    alike = all((each == each[0]).all() for each in (ports, twin.offsets, problem.loads))
    return alike and all(np.array_equal(own.corners, reach[0].corners) for own in set(reach))


class CompiledMultistart:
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
        cost = self._travel_cost * wavelength / DB_PER_LOG
        self._whole_band = make_circuit(problem, start, cost)
        self._explorer = Explorer(
            make_circuit(problem.coarse(), start, cost) if problem.bandwidth else self._whole_band,
            make_limits(problem.constraints, wavelength),
            _SWAPS if cost or not _interchangeable(problem) else 0.0,
            threads,
            cancel,
        )

    def run(self, effort: float) -> Placement:
        return self._finish(*self._race(effort))

    def optima(self, effort: float) -> list[Real]:
        """The positions (N, 2) in metres of the best few different optima."""
        points = self._race(effort)[0].best(_CANDIDATES).points
        return [each[2:].reshape(-1, 2) * self._wavelength for each in points] or self._packings(1)

    def _race(self, effort: float) -> tuple[Chains, list[float]]:
        explorer = self._explorer
        side = math.sqrt(np.diff(explorer.limits.boxes).prod(axis=1).max())
        count, moves = _budget(self._problem.twin.couplers, side, not explorer.swaps, effort)
        chains = Chains.at(np.zeros((count, 2 * self._problem.twin.couplers + 2)), self._rng)
        explorer.advance(chains, REBUILD, moves, _ROUGH)
        if self._start is not None:
            chains += self._from([self._start] * (count // 2 if self._travel_cost else 1), moves)
        if 2 * (feasible := np.count_nonzero(chains.values > FAILED)) < count:
            try:
                chains += self._from(self._packings(count // 2), moves)
            except InputError:
                if not feasible:
                    raise
        trace = [chains.values.max()]
        for _ in range(_ROUNDS - 1):
            count, moves = math.ceil(count / 2), 2 * moves
            chains = chains.best(count)
            if not len(chains):
                break
            explorer.advance(chains, CONTINUE, moves, _ROUGH)
            trace.append(chains.values.max())
        return chains, trace

    def climb(self) -> Placement:
        """Only climb from the start."""
        assert self._start is not None
        chains = self._from([self._start], 1)
        if chains.values[0] == FAILED:
            mended = mend(self._start, self._problem.constraints)
            chains = self._from(self._packings(1) if mended is None else [mended], 1)
        return self._finish(chains, [])

    def _from(self, starts: list[Real], moves: int) -> Chains:
        chains = Chains.at(np.array([flat(each, self._wavelength) for each in starts]), self._rng)
        self._explorer.advance(chains, CLIMB, moves, _ROUGH)
        return chains

    def _packings(self, count: int) -> list[Real]:
        """Starts for a region so crowded that putting couplers down one by one jams it."""
        constraints = self._problem.constraints
        different = [random_placement(constraints, self._rng)]
        with suppress(InputError):  # a tight packing is not found every time
            while len(different) < min(count, _PACKINGS):
                different.append(random_placement(constraints, self._rng))
        return [different[k % len(different)] for k in range(count)]

    def _summit(self, chains: Chains) -> Real | None:
        """Take the best chains to the very top; give the best positions that are truly feasible."""
        banded = self._problem.bandwidth > 0
        finalists = chains.best(_FINALISTS, _CONTENDING[banded])
        for sharpness in _SHARPNESS if banded else _SHARPNESS[:1]:
            finalists.values[:] = FAILED
            circuit = self._whole_band._replace(sharpness=sharpness)
            replace(self._explorer, circuit=circuit).advance(finalists, CLIMB, 1, _FINE)
        for index in np.argsort(-finalists.values, kind="stable"):
            positions = finalists.points[index, 2:].reshape(-1, 2) * self._wavelength
            if (feasible := mend(positions, self._problem.constraints)) is not None:
                return feasible
        return None

    def _finish(self, chains: Chains, trace: list[float]) -> Placement:
        """Let the plain model score the result, and keep the start if that is no worse."""
        problem, start = self._problem, self._start
        found = []
        if start is not None and problem.constraints.violation(start) is None:
            found.append(problem.placement(start, trace=[]))
        if (summit := self._summit(chains)) is not None:
            found.append(problem.placement(summit, trace=[]))
        if not found:  # the couplers fit only without the kernels' margin
            packing, cancel = self._packings(1)[0], self._explorer.cancel
            found.append(conditional_gradient(problem, packing, max_sweeps=10, cancel=cancel))
        best = max(found, key=lambda each: each.objective_db - self._charge(each.positions))
        rounds = [min(value * DB_PER_LOG, best.objective_db) for value in trace if value > FAILED]
        return replace(best, trace=np.array([*rounds, best.objective_db]))

    def _charge(self, positions: Real) -> float:
        if self._start is None:
            return 0.0
        return self._travel_cost * float(np.linalg.norm(positions - self._start, axis=1).sum())
