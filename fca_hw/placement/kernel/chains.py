"""The Python side of the kernels: a population of placements, advanced on any number of threads."""

import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from fca_hw.arrays import Real
from fca_hw.errors import Interrupted
from fca_hw.placement.kernel.circuit import Circuit, Indices, make_factors
from fca_hw.placement.kernel.climb import FAILED
from fca_hw.placement.kernel.explore import CONTINUE, MODULUS, REBUILD, explore
from fca_hw.placement.kernel.limits import Limits
from fca_hw.placement.kernel.step import make_climber

# In estimated microseconds.
_BETWEEN_LOOKS = 20_000  # at the cancel flag; Ctrl-C is heard as often
_WORTH_A_THREAD = 2_000

_SAME_OPTIMUM = 2e-4  # chains whose values are this close are taken to have met


@dataclass(frozen=True, eq=False)
class Chains:
    """K placements as the kernels take them, each with its own stream of random numbers."""

    points: Real  # (K, 2n)
    values: Real  # (K,)
    seeds: Indices  # (K,)

    @classmethod
    def at(cls, points: Real, rng: np.random.Generator) -> "Chains":
        count = len(points)
        seeds = rng.integers(1, MODULUS, count, dtype=np.int64)
        return cls(np.array(points, dtype=float), np.full(count, FAILED), seeds)

    def __len__(self) -> int:
        return len(self.values)

    def __add__(self, other: "Chains") -> "Chains":
        return Chains(
            np.concatenate([self.points, other.points]),
            np.concatenate([self.values, other.values]),
            np.concatenate([self.seeds, other.seeds]),
        )

    def __getitem__(self, which: slice | Indices) -> "Chains":
        return Chains(self.points[which], self.values[which], self.seeds[which])

    def best(self, count: int, within: float = np.inf) -> "Chains":
        """Up to `count` feasible chains near the best, first those on different optima."""
        order = np.argsort(-self.values, kind="stable")
        values = self.values[order]
        repeats = np.zeros(len(values), dtype=bool)
        repeats[1:] = values[:-1] - values[1:] < _SAME_OPTIMUM
        wanted = (values > FAILED) & (values >= values.max(initial=FAILED) - within)
        return self[np.concatenate([order[wanted & ~repeats], order[wanted & repeats]])[:count]]


@dataclass(frozen=True, eq=False)
class Explorer:
    circuit: Circuit
    limits: Limits
    swaps: float = 0.0  # the share of moves in which two couplers trade places
    threads: int = 1
    cancel: threading.Event | None = None

    def advance(self, chains: Chains, opening: int, moves: int, tolerance: float) -> None:
        """Make `moves` moves on every chain, in place. The threads do not change the outcome."""
        frequencies, n = self.circuit.diagonal.shape
        cost = frequencies * (1 + self.circuit.paths.shape[1] / 30) * n * (4 + n * n / 25)
        moves_at_once = max(1, min(moves, int(_BETWEEN_LOOKS / cost)))
        chain_cost = cost * (moves_at_once + (opening == REBUILD) * 2)
        helpers = min(self.threads, len(chains), int(len(chains) * chain_cost / _WORTH_A_THREAD))
        batch = max(1, min(int(_BETWEEN_LOOKS / chain_cost), -(-len(chains) // max(helpers, 1))))
        waiting = [chains[first : first + batch] for first in range(0, len(chains), batch)]
        given_up = threading.Event()

        def work() -> None:
            scratch = make_factors(self.circuit), make_climber(self.limits), np.zeros(2 * n)
            while True:
                try:
                    part = waiting.pop()
                except IndexError:
                    return
                for done in range(0, moves, moves_at_once):
                    if given_up.is_set() or (self.cancel is not None and self.cancel.is_set()):
                        raise Interrupted("The search was cancelled.")
                    explore(
                        *(self.circuit, self.limits, *scratch),
                        *(part.points, part.values, part.seeds),
                        CONTINUE if done else opening,
                        min(moves_at_once, moves - done),
                        self.swaps,
                        tolerance,
                    )

        if helpers < 2:
            return work()
        with ThreadPoolExecutor(helpers - 1) as pool:
            try:
                others = [pool.submit(work) for _ in range(helpers - 1)]
                work()
                for other in others:
                    other.result()
            finally:
                given_up.set()
