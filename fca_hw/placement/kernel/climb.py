"""The joint climb of all couplers: sequential quadratic programming with BFGS curvature.

Each linearised limit lies inside the true one, so a step that meets them all stays feasible.
"""

import math

from fca_hw.arrays import Real
from fca_hw.placement.kernel.circuit import Circuit, Factors, score
from fca_hw.placement.kernel.compiling import inner
from fca_hw.placement.kernel.limits import Limits, measure
from fca_hw.placement.kernel.primitives import least, most
from fca_hw.placement.kernel.step import (
    BASE,
    CHANGE,
    FORCE,
    FREE,
    IMAGE,
    SLOPE,
    STEP,
    STRIDE,
    Climber,
    plan_step,
)

FAILED = -1e300

_FIRST_GUESS = 0.05  # of the inverse curvature
_FAIR_TRIAL = 3  # steps before a climb may be given up
_OPTIMISM = 6.0  # what is left to gain is taken to be at most this many times a step's promise


@inner
def _update_curvature(climber: Climber, length: float, rise: float) -> None:
    """The BFGS update for a step that promised `rise`, and after which the slope is CHANGE."""
    inverse, vectors = climber.inverse, climber.vectors
    size = len(inverse)
    curved = 0.0
    for i in range(size):
        curved += (vectors[SLOPE, i] - vectors[CHANGE, i]) * vectors[STEP, i]
    # Powell's damping keeps the curvature positive.
    blend = 1.0 if curved >= 0.2 * rise else 0.8 * rise / (rise - curved)
    curved = length * (blend * curved + (1.0 - blend) * rise) + 1e-300
    for i in range(size):
        expected = length * vectors[SLOPE, i]
        seen = vectors[SLOPE, i] - vectors[CHANGE, i]
        vectors[CHANGE, i] = expected + blend * (seen - expected)
    stretch = 0.0
    for i in range(size):
        total = 0.0
        for j in range(size):
            total += inverse[i, j] * vectors[CHANGE, j]
        vectors[IMAGE, i] = total
        stretch += total * vectors[CHANGE, i]
    stretch = 0.5 * length * (1.0 + stretch / curved)
    for i in range(size):
        u = vectors[IMAGE, i] = (stretch * vectors[STEP, i] - vectors[IMAGE, i]) * (length / curved)
        v = vectors[STEP, i]
        for j in range(i + 1):
            inverse[i, j] = inverse[j, i] = (
                inverse[i, j] + u * vectors[STEP, j] + v * vectors[IMAGE, j]
            )


@inner
def _lagrangian(climber: Climber, bound: int, gradient: Real, into: int) -> float:
    """Put the gradient plus the limits' forces `into` a vector; return force times room."""
    room, binding, vectors = climber.room, climber.binding, climber.vectors
    for i in range(len(gradient)):
        vectors[into, i] = gradient[i]
    work = 0.0
    for c in range(bound):
        a, row, b, force = binding[c, 0], binding[c, 1], binding[c, 2], climber.forces[FORCE, c]
        work += force * room[a, row, 0]
        for axis in range(2):
            push = force * room[a, row, 1 + axis]
            vectors[into, 2 * a + axis] += push
            vectors[into, 2 * b + axis] -= push
    return work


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
    room, inverse, vectors = climber.room, climber.inverse, climber.vectors
    gradient, size, n = factors.gradient, len(x), len(room)
    for i in range(size):
        for j in range(size):
            inverse[i, j] = _FIRST_GUESS if i == j and i > 1 else 0.0
    bound, steps, length, base, promise, value, overlap = 0, 0, 0.0, FAILED, 0.0, FAILED, 0.0
    patience = math.floor(10.0 / math.sqrt(math.sqrt(tolerance))) + 10 * n
    for trial in range(patience):
        value = score(circuit, factors, x, 0, n)
        overlap = 0.0
        for a in range(1, n):
            overlap = most(overlap, -room[a, measure(limits, x, a, a, room), 0])
        if trial == patience - 1 or (steps > 0 and length < 1e-8):
            break
        # With the Lagrangian as the merit, a cluster of touching couplers turns in long steps.
        merit = value + _lagrangian(climber, bound, gradient, CHANGE)
        rise = length * promise
        if not merit >= base + 1e-3 * rise - 1e-13:
            length *= most(0.5 * rise / (base + rise - merit), 0.1)
        else:
            if steps:
                _update_curvature(climber, length, rise)
            steps += 1
            for i in range(size):
                total = 0.0
                for j in range(size):
                    total += inverse[i, j] * gradient[j]
                vectors[BASE, i], vectors[FREE, i] = x[i], total
            bound = plan_step(climber, bound, 0.1 * tolerance)
            work = _lagrangian(climber, bound, gradient, SLOPE)
            base, promise, longest = value + work, 0.0, 1e-300
            for i in range(size):
                promise += vectors[SLOPE, i] * vectors[STEP, i]
                longest = most(longest, abs(vectors[STEP, i]))
            hope = promise + abs(work)
            if hope < tolerance and overlap < tolerance:
                break
            if steps > _FAIR_TRIAL and value + _OPTIMISM * hope < to_beat:
                break
            length = least(STRIDE / longest, 1.0)
        for i in range(size):
            x[i] = vectors[BASE, i] + length * vectors[STEP, i]
    return value if overlap < 10.0 * tolerance else FAILED
