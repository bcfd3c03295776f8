"""One step of the climb: the best under the linearised limits, by a dual active-set method.

With H the inverse curvature and A the directions of the limits that bind, their forces solve
A H Aᵀ forces = -(room + A H gradient), and the step is H (gradient + Aᵀ forces).
"""

import math
from typing import NamedTuple

import numpy as np

from fca_hw.arrays import Real
from fca_hw.placement.kernel.circuit import Indices
from fca_hw.placement.kernel.compiling import inner
from fca_hw.placement.kernel.limits import Limits
from fca_hw.placement.kernel.primitives import most

STRIDE = 0.15  # the longest step along any axis
BASE, STEP, SLOPE, FREE, CHANGE, IMAGE = range(6)
FORCE, _WANTED, _HALFWAY = range(3)


class Climber(NamedTuple):
    """The state of a climb. At most m = 2n limits bind at once."""

    room: Real  # (n, rows, 3), as `measure` fills it
    binding: Indices  # (m, 3): element, row and partner; the partner of a wall or zone is 0
    forces: Real  # (3, m), with the rows named above
    yields: Real  # (m, 2n): A H, how the step gives way to each force
    cholesky: Real  # (m, m) of A H Aᵀ, with the reciprocals on the diagonal
    inverse: Real  # (2n, 2n): H; zero for the active antenna, which cannot move
    vectors: Real  # (6, 2n), with the rows named above


def make_climber(limits: Limits) -> Climber:
    n = len(limits.walls)
    return Climber(
        np.zeros((n, limits.walls.shape[1] + len(limits.zones) + n, 3)),
        np.zeros((2 * n, 3), dtype=np.int64),
        np.zeros((3, 2 * n)),
        np.zeros((2 * n, 2 * n)),
        np.zeros((2 * n, 2 * n)),
        np.zeros((2 * n, 2 * n)),
        np.zeros((6, 2 * n)),
    )


@inner
def plan_step(climber: Climber, bound: int, slack: float) -> int:
    """Fill STEP from FREE = H gradient, breaking no limit by more than `slack`.

    The first `bound` of `binding` are the guess at what binds; return how many then do.
    """
    room, binding, forces, yields, cholesky, inverse, vectors = climber
    n, size = len(room), len(inverse)
    fixed = room.shape[1] - n
    factored = 0
    for change in range(5 * size):
        for c in range(factored, bound):
            a, row = binding[c, 0], binding[c, 1]
            p, q, nx, ny = 2 * a, 2 * binding[c, 2], room[a, row, 1], room[a, row, 2]
            rest = room[a, row, 0] + nx * (vectors[FREE, p] - vectors[FREE, q])
            rest += ny * (vectors[FREE, p + 1] - vectors[FREE, q + 1])
            for i in range(size):
                along_y = ny * (inverse[p + 1, i] - inverse[q + 1, i])
                yields[c, i] = nx * (inverse[p, i] - inverse[q, i]) + along_y
            for d in range(c + 1):
                a, row = binding[d, 0], binding[d, 1]
                p, q = 2 * a, 2 * binding[d, 2]
                whole = room[a, row, 1] * (yields[c, p] - yields[c, q])
                whole += room[a, row, 2] * (yields[c, p + 1] - yields[c, q + 1])
                left = whole
                for e in range(d):
                    left -= cholesky[c, e] * cholesky[d, e]
                if d < c:
                    cholesky[c, d] = left * cholesky[d, d]
                    rest += cholesky[c, d] * forces[_HALFWAY, d]
                else:  # a limit that follows from the others gets a force that displaces one
                    cholesky[c, c] = 1.0 / math.sqrt(most(left, 1e-11 * whole + 1e-300))
            forces[_HALFWAY, c] = -rest * cholesky[c, c]
        factored = bound

        # Go towards the wanted forces until the first of them would pull; that limit is let go.
        share, loose = 1.0, -1
        for back in range(bound):
            c = bound - 1 - back
            wanted = forces[_HALFWAY, c]
            for d in range(c + 1, bound):
                wanted -= cholesky[d, c] * forces[_WANTED, d]
            forces[_WANTED, c] = wanted = wanted * cholesky[c, c]
            if forces[FORCE, c] + share * (wanted - forces[FORCE, c]) < 0.0:
                share, loose = forces[FORCE, c] / (forces[FORCE, c] - wanted), c
        kept = 0
        for c in range(bound):
            force = most(forces[FORCE, c] + share * (forces[_WANTED, c] - forces[FORCE, c]), 0.0)
            forces[FORCE, kept] = force
            for column in range(3):
                binding[kept, column] = binding[c, column]
            kept += c != loose
        if loose >= 0:
            factored, bound = loose, kept
            continue

        for i in range(size):
            vectors[STEP, i] = vectors[FREE, i]
        for c in range(bound):
            force = forces[FORCE, c]
            for i in range(size):
                vectors[STEP, i] += force * yields[c, i]
        if bound == size or change >= 3 * size:
            break
        # The limit that the step breaks most binds next.
        deepest = -slack
        for a in range(1, n):
            for row in range(fixed + a):
                if room[a, row, 0] < 3 * STRIDE:
                    b = row - fixed if row > fixed else 0
                    gap = room[a, row, 1] * (vectors[STEP, 2 * a] - vectors[STEP, 2 * b])
                    gap += room[a, row, 2] * (vectors[STEP, 2 * a + 1] - vectors[STEP, 2 * b + 1])
                    if gap + room[a, row, 0] < deepest:
                        deepest = gap + room[a, row, 0]
                        binding[bound, 0], binding[bound, 1], binding[bound, 2] = a, row, b
        if deepest == -slack:
            break
        forces[FORCE, bound] = 0.0
        bound += 1
    return bound
