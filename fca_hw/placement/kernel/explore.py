"""Chains of moves: lift a few couplers, put them down where they score best, and climb."""

from fca_hw.arrays import Real
from fca_hw.placement.kernel.circuit import Circuit, Factors, Indices, score
from fca_hw.placement.kernel.climb import FAILED, Climber, climb
from fca_hw.placement.kernel.compiling import Entry, inner
from fca_hw.placement.kernel.limits import Limits, measure

CONTINUE, CLIMB, REBUILD = range(3)  # what a chain's first move is
MODULUS = 2**31 - 1
_LIFTED = 1e6  # where a lifted coupler is in nobody's way


@inner
def _uniform(seeds: Indices, chain: int) -> float:
    """Lehmer's generator. With one per chain, it does not matter which thread runs the chain."""
    seeds[chain] = seeds[chain] * 48271 % MODULUS
    return float(seeds[chain] / MODULUS)


@Entry
def explore(
    circuit: Circuit,
    limits: Limits,
    factors: Factors,
    climber: Climber,
    x: Real,
    chains: Real,
    values: Real,
    seeds: Indices,
    opening: int,
    moves: int,
    swaps: float,
    tolerance: float,
) -> None:
    """Make `moves` moves on each of `chains` (K, 2n), keeping those that raise its value.

    x (2n,) is scratch space, and `swaps` the share of moves in which two couplers trade places.
    """
    members, room, boxes, tune = factors.members, climber.room, limits.boxes, climber.tune
    n = len(members)
    for chain in range(len(chains)):
        for move in range(moves):
            kind = opening if move == 0 else CONTINUE
            for i in range(2 * n):
                x[i] = chains[chain, i]
            for k in range(n):
                j = min(k, 1 + int(_uniform(seeds, chain) * k))
                members[k] = members[j]
                members[j] = k
            lifted = n - 1 if kind == REBUILD else 0
            a = 2 * members[n - 1]
            old_x, old_y = x[a], x[a + 1]
            if kind == CONTINUE:
                lifted = 1
                while lifted < n - 1 and _uniform(seeds, chain) < tune[7]:
                    lifted += 1
                if n > 2 and _uniform(seeds, chain) < swaps:
                    b = 2 * members[1]
                    x[a], x[a + 1], x[b], x[b + 1] = x[b], x[b + 1], old_x, old_y
                    lifted = min(lifted - 1, n - 2)
                    old_x = _LIFTED
            else:
                old_x = _LIFTED
            for k in range(n - lifted, n):
                x[2 * members[k]] = _LIFTED

            factored = 0 * n
            for k in range(n - lifted, n):
                a = members[k]
                best, best_x, best_y = FAILED, chains[chain, 2 * a], chains[chain, 2 * a + 1]
                left, bottom = boxes[a, 0, 0] - 0.05, boxes[a, 1, 0] - 0.05
                width, height = boxes[a, 0, 1] + 0.05 - left, boxes[a, 1, 1] + 0.05 - bottom
                u, v = _uniform(seeds, chain), _uniform(seeds, chain)
                spots = min(tune[5] * width * height, 1000.0)
                if _uniform(seeds, chain) < tune[8]:
                    spots *= tune[9]
                for _ in range(2 + int(spots)):
                    u, v = u + 0.7548776662466927, v + 0.5698402909980532
                    u, v = u - int(u), v - int(v)
                    x[2 * a], x[2 * a + 1] = left + u * width, bottom + v * height
                    gap = -1.0
                    for _push in range(3):
                        row = measure(limits, x, a, n, room)
                        gap = room[a, row, 0] + 1e-9
                        if gap >= 0:
                            break
                        x[2 * a] -= room[a, row, 0] * room[a, row, 1]
                        x[2 * a + 1] -= room[a, row, 0] * room[a, row, 2]
                    dx, dy = x[2 * a] - old_x, x[2 * a + 1] - old_y
                    if gap < 0 or dx * dx + dy * dy < tune[6] * tune[6]:
                        continue
                    value = score(circuit, factors, x, factored, k + 1)
                    factored = k
                    if value > best:
                        best, best_x, best_y = value, x[2 * a], x[2 * a + 1]
                x[2 * a], x[2 * a + 1] = best_x, best_y

            value = climb(circuit, limits, factors, climber, x, values[chain], tolerance)
            if value > values[chain]:
                values[chain] = value
                for i in range(2 * n):
                    chains[chain, i] = x[i]
