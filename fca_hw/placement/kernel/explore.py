"""Chains of moves: lift a few couplers, put them down where they score best, and climb."""

import math

from fca_hw.arrays import Real
from fca_hw.placement.kernel.circuit import Circuit, Factors, Indices, score
from fca_hw.placement.kernel.climb import FAILED, climb
from fca_hw.placement.kernel.compiling import Entry, announce, inner
from fca_hw.placement.kernel.limits import Limits, measure
from fca_hw.placement.kernel.primitives import least
from fca_hw.placement.kernel.step import Climber

CONTINUE, CLIMB, REBUILD = range(3)  # what a chain's first move is
MODULUS = 2**31 - 1

_LIFTED = 1e6  # an x at which a coupler is in nobody's way
_ONE_MORE = 0.5  # the chance that a move lifts yet another coupler
_SPOTS, _MOST_SPOTS = 22.0, 600.0  # tried for each lifted coupler: per square wavelength, in all
_SPARE_SPOTS = 200  # tried besides, while none was free
_OVERHANG = 0.05  # spots this far outside are pushed onto the edge, where optima often lie
_ELSEWHERE = 0.25  # kept from the spot that a move vacates, so that the climb does not undo it
# Choosing the best spot every time leads all chains the same way, so some moves barely look.
_BLIND_REBUILDS, _BLIND_MOVES, _BLIND_SPOTS = 0.7, 0.15, 0.05
_EVEN_U, _EVEN_V = 0.7548776662466927, 0.5698402909980532  # strides that fill a square evenly


@inner
def _uniform(seeds: Indices, chain: int) -> float:
    """Lehmer's generator. With one per chain, it does not matter which thread runs the chain."""
    seed: int = seeds[chain] * 48271 % MODULUS
    seeds[chain] = seed
    return seed * (1.0 / MODULUS)


@inner
def _put_down(
    circuit: Circuit,
    limits: Limits,
    factors: Factors,
    room: Real,
    x: Real,
    chains: Real,
    seeds: Indices,
    chain: int,
    lifted: int,
    blind: bool,
    left_x: float,
    left_y: float,
) -> None:
    """Give each of the last `lifted` members its best spot, away from the one that was left."""
    members, boxes = factors.members, limits.boxes
    n = len(members)
    factored = 0
    for k in range(n - lifted, n):
        a = members[k]
        low_x, low_y = boxes[a, 0, 0] - _OVERHANG, boxes[a, 1, 0] - _OVERHANG
        width = boxes[a, 0, 1] + _OVERHANG - low_x
        height = boxes[a, 1, 1] + _OVERHANG - low_y
        spots = least(_SPOTS * width * height, _MOST_SPOTS) * (_BLIND_SPOTS if blind else 1.0)
        u, v = _uniform(seeds, chain), _uniform(seeds, chain)
        best, best_x, best_y = FAILED, chains[chain, 2 * a], chains[chain, 2 * a + 1]
        for tried in range(math.floor(spots) + _SPARE_SPOTS):
            if tried >= spots and best > FAILED:
                break
            u, v = u + _EVEN_U, v + _EVEN_V
            u, v = u - math.floor(u), v - math.floor(v)
            x[2 * a], x[2 * a + 1] = low_x + u * width, low_y + v * height
            gap = -1.0
            for _push in range(3):
                row = measure(limits, x, a, n, room)
                gap = room[a, row, 0]
                if gap >= -1e-9:
                    break
                x[2 * a] -= gap * room[a, row, 1]
                x[2 * a + 1] -= gap * room[a, row, 2]
            dx, dy = x[2 * a] - left_x, x[2 * a + 1] - left_y
            undone = tried < spots and dx * dx + dy * dy < _ELSEWHERE * _ELSEWHERE
            if gap < -1e-9 or undone:
                continue
            value = score(circuit, factors, x, factored, k + 1)
            factored = k
            if value > best:
                best, best_x, best_y = value, x[2 * a], x[2 * a + 1]
        x[2 * a], x[2 * a + 1] = best_x, best_y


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
    announce()
    members = factors.members
    n = len(members)
    for chain in range(len(chains)):
        for move in range(moves):
            kind = opening if move == 0 else CONTINUE
            for i in range(2 * n):
                x[i] = chains[chain, i]
            for k in range(n):  # shuffle all but the active antenna; the last ones are lifted
                j = math.ceil(_uniform(seeds, chain) * k)
                members[k] = members[j]
                members[j] = k
            lifted, left_x, left_y = n - 1 if kind == REBUILD else 0, _LIFTED, 0.0
            if kind == CONTINUE:
                lifted = 1
                while lifted < n - 1 and _uniform(seeds, chain) < _ONE_MORE:
                    lifted += 1
                a = 2 * members[n - 1]
                left_x, left_y = x[a], x[a + 1]
                if n > 2 and _uniform(seeds, chain) < swaps:
                    b = 2 * members[1]
                    x[a], x[a + 1], x[b], x[b + 1] = x[b], x[b + 1], left_x, left_y
                    lifted, left_x = lifted - 1, _LIFTED
            for k in range(n - lifted, n):
                x[2 * members[k]] = _LIFTED

            blind = _uniform(seeds, chain) < (_BLIND_REBUILDS if kind == REBUILD else _BLIND_MOVES)
            _put_down(
                circuit,
                limits,
                factors,
                climber.room,
                x,
                chains,
                seeds,
                chain,
                lifted,
                blind,
                left_x,
                left_y,
            )
            value = climb(circuit, limits, factors, climber, x, values[chain], tolerance)
            if value > values[chain]:
                values[chain] = value
                for i in range(2 * n):
                    chains[chain, i] = x[i]
