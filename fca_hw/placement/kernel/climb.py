"""The joint climb of all couplers: sequential quadratic programming with BFGS curvature.

Each linearised limit lies inside the true one, so a step that meets them all stays feasible.
"""

from typing import NamedTuple

import numpy as np

from fca_hw.arrays import Real
from fca_hw.placement.kernel.circuit import Circuit, Factors, Indices, score
from fca_hw.placement.kernel.compiling import inner
from fca_hw.placement.kernel.limits import Limits, measure

FAILED = -1e300


class Climber(NamedTuple):
    room: Real  # (n, rows, 3), as `measure` fills it
    forces: Real  # (n, rows): the multiplier of each limit
    near: Indices  # (n · rows, 3): element, row and partner of the limits that a step can reach
    inverse: Real  # (2n, 2n): of the curvature; zero for the active antenna, which cannot move
    vectors: Real  # (5, 2n), with the rows named below
    tune: Real


_BASE, _STEP, _SLOPE, _CHANGE, _IMAGE = range(5)
TUNE = np.array([0.05, 0.15, 10, 8, 3, 60, 0.15, 0.5, 0.3, 0.3, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0])


def make_climber(limits: Limits) -> Climber:
    n = len(limits.walls)
    rows = limits.walls.shape[1] + len(limits.zones) + n
    return Climber(
        np.zeros((n, rows, 3)),
        np.zeros((n, rows)),
        np.zeros((n * rows, 3), dtype=np.int64),
        np.zeros((2 * n, 2 * n)),
        np.zeros((5, 2 * n)),
        TUNE,
    )


@inner
def climb(
    circuit: Circuit,
    limits: Limits,
    factors: Factors,
    climber: Climber,
    x: Real,
    to_beat: float,
    tolerance: float,
) -> float:
    """Move x to a local maximum and return its value, or FAILED if it is not feasible.

    `tolerance` bounds both the gain left and the overlap. A climb gives up once it is unlikely
    to pass `to_beat`.
    """
    room, forces, near, inverse, vectors, tune = climber
    gradient, size, n = factors.gradient, len(x), len(room)
    fixed = room.shape[1] - n
    for i in range(size):
        for j in range(size):
            inverse[i, j] = tune[0] if i == j and i > 1 else 0.0
    for a in range(n):
        for row in range(room.shape[1]):
            forces[a, row] = 0.0
    close, steps, length, base, promise, hope = 0, 0, 0.0, FAILED, 0.0, 0.0
    patience = int(10 / tolerance**0.25) + 10 * n
    for trial in range(patience):
        value = merit = score(circuit, factors, x, 0 * n, n)
        overlap = 0.0
        for a in range(1, n):
            overlap = max(overlap, -room[a, measure(limits, x, a, a, room), 0])
        # From here on, the gradient is the Lagrangian's. As the merit, that lets a cluster of
        # touching couplers turn in long steps.
        for c in range(close):
            a, row, b = near[c, 0], near[c, 1], near[c, 2]
            force = forces[a, row]
            merit += force * room[a, row, 0]
            for axis in range(2):
                gradient[2 * a + axis] += force * room[a, row, 1 + axis]
                gradient[2 * b + axis] -= force * room[a, row, 1 + axis]
        if trial == patience - 1 or (steps > 0 and length < 1e-8):
            break
        rise = length * promise
        if not merit >= base + 1e-3 * rise - 1e-13:
            length *= max(0.1, 0.5 * rise / (base + rise - merit))
        else:
            if steps:
                curved = 0.0
                for i in range(size):
                    curved += (vectors[_SLOPE, i] - gradient[i]) * vectors[_STEP, i]
                # Powell's damping keeps the curvature positive.
                blend = 1.0 if curved >= 0.2 * rise else 0.8 * rise / (rise - curved)
                curved = length * (blend * curved + (1 - blend) * rise) + 1e-300
                for i in range(size):
                    slope = vectors[_SLOPE, i]
                    vectors[_CHANGE, i] = (
                        blend * (slope - gradient[i]) + (1 - blend) * length * slope
                    )
                stretch = 0.0
                for i in range(size):
                    total = 0.0
                    for j in range(size):
                        total += inverse[i, j] * vectors[_CHANGE, j]
                    vectors[_IMAGE, i] = total
                    stretch += total * vectors[_CHANGE, i]
                stretch = 0.5 * length * (1 + stretch / curved)
                for i in range(size):
                    vectors[_IMAGE, i] = (
                        (stretch * vectors[_STEP, i] - vectors[_IMAGE, i]) * length / curved
                    )
                    vectors[_CHANGE, i] = vectors[_STEP, i]
            else:
                for i in range(size):
                    vectors[_IMAGE, i] = vectors[_CHANGE, i] = 0.0
            for i in range(size):
                total, u, v = 0.0, vectors[_IMAGE, i], vectors[_CHANGE, i]
                for j in range(size):
                    inverse[i, j] += u * vectors[_CHANGE, j] + v * vectors[_IMAGE, j]
                    total += inverse[i, j] * gradient[j]
                vectors[_BASE, i], vectors[_STEP, i], vectors[_SLOPE, i] = x[i], total, gradient[i]
            steps += 1

            close = 0
            for a in range(1, n):
                for row in range(fixed + a):
                    b = max(row - fixed, 0)
                    if forces[a, row] > 0 or room[a, row, 0] < (2 if b else 1) * tune[1]:
                        near[close, 0], near[close, 1], near[close, 2] = a, row, b
                        close += 1
            # Hildreth's method solves the quadratic programme one multiplier at a time.
            for _ in range(int(tune[3]) if tolerance > 1e-6 else 200):
                moved = 0.0
                for c in range(close):
                    a, row, b = near[c, 0], near[c, 1], 2 * near[c, 2]
                    gap, nx, ny, force = (
                        room[a, row, 0],
                        room[a, row, 1],
                        room[a, row, 2],
                        forces[a, row],
                    )
                    p = 2 * a
                    gap += nx * (vectors[_STEP, p] - vectors[_STEP, b])
                    gap += ny * (vectors[_STEP, p + 1] - vectors[_STEP, b + 1])
                    if gap >= 0 and force == 0:
                        continue
                    for i in range(size):
                        vectors[_IMAGE, i] = nx * (inverse[p, i] - inverse[b, i]) + ny * (
                            inverse[p + 1, i] - inverse[b + 1, i]
                        )
                    give = nx * (vectors[_IMAGE, p] - vectors[_IMAGE, b]) + ny * (
                        vectors[_IMAGE, p + 1] - vectors[_IMAGE, b + 1]
                    )
                    push = max(-gap / give, -force)
                    forces[a, row] = force + push
                    moved = max(moved, abs(push * give))
                    for i in range(size):
                        vectors[_STEP, i] += push * vectors[_IMAGE, i]
                    vectors[_SLOPE, p] += push * nx
                    vectors[_SLOPE, p + 1] += push * ny
                    vectors[_SLOPE, b] -= push * nx
                    vectors[_SLOPE, b + 1] -= push * ny
                if moved < 0.1 * tolerance + tune[10] * promise:
                    break

            base, slack, promise, longest = value, 0.0, 0.0, 0.0
            for c in range(close):
                work = forces[near[c, 0], near[c, 1]] * room[near[c, 0], near[c, 1], 0]
                base, slack = base + work, slack + abs(work)
            for i in range(size):
                promise += vectors[_SLOPE, i] * vectors[_STEP, i]
                longest = max(longest, abs(vectors[_STEP, i]))
            hope = max(promise + slack, tune[11] * hope)
            if promise + slack < tolerance and overlap < tolerance:
                break
            if steps > tune[4] and value + tune[2] * hope < to_beat:
                break
            length = min(1.0, tune[1] / (longest + 1e-300))
        for i in range(size):
            x[i] = vectors[_BASE, i] + length * vectors[_STEP, i]
    return value if overlap < 10 * tolerance else FAILED
