"""The objective and its adjoint gradient; `reduced` states the equations."""

import math
from typing import NamedTuple

import numpy as np

from fca_hw.arrays import Complex, Real
from fca_hw.placement.kernel.compiling import inner
from fca_hw.placement.kernel.primitives import least, mul, scaled, square
from fca_hw.placement.kernel.reduced import Reduced
from fca_hw.placement.kernel.tables import KNOTS_PER_ROOT, mutual_table
from fca_hw.placement.problem import Problem
from fca_hw.twin.model import PROXIMITY_RANGE

Indices = np.typing.NDArray[np.int64]

_TURN = 1024  # entries in the table of phases
_RADIANS = 2 * math.pi / _TURN
_CIRCLE = np.exp(1j * _RADIANS * np.arange(_TURN))
_SMOOTH_TRAVEL = 1e-3  # rounds off the kink in the travel cost where a coupler stays put


class Circuit(NamedTuple):
    """A problem's physics at F frequencies."""

    cubics: Complex  # (F, cells, 4) of the mutual impedance
    diagonal: Complex  # (F, n)
    proximity: Real  # (n,), as in `Twin`
    dissipation: Real  # (F, n); zero for the realised gain, which has no such term
    constants: Real  # (F, 2): the gain's constant, and the wavenumber over the carrier's
    source: Complex  # (F, 2)
    paths: Real  # (F, L, 4): direction x and y, real and imaginary gain
    circle: Complex  # (_TURN,)
    offsets: Real  # (2n,)
    start: Real  # (2n,), from where travel is charged
    travel_cost: float
    realised: bool
    sharpness: float  # of the smooth minimum over the frequencies


class Factors(NamedTuple):
    """M = L D Lᵀ and what follows from it, with the elements in the order of `members`."""

    members: Indices  # (n,)
    lower: Complex  # (F, n, n): L below the diagonal, 1/D on it, dM/dx over x above it
    vectors: Complex  # (F, 7, n), with the rows named below
    gradient: Real  # (2n,)


_FEED, _CHANNEL, _CHANNEL_X, _CHANNEL_Y, _CURRENT, _ADJOINT, _SPARE = range(7)


def flat(positions: Real, wavelength: float) -> Real:
    """Positions (N, 2) in metres as the kernels take them."""
    return np.concatenate([[0.0, 0.0], positions.ravel() / wavelength])


def make_circuit(problem: Problem, start: Real | None = None, travel_cost: float = 0.0) -> Circuit:
    """Tabulate the problem at each frequency of its band; `travel_cost` is per wavelength."""
    carrier, twins = problem.twin, [twin for twin, _ in problem.band]
    corner = max(np.abs(reach.corners).max() for reach in problem.constraints.reach)
    farthest = 3 * (corner + np.abs(carrier.offsets).max())
    ratios = [twin.frequency / carrier.frequency for twin in twins]
    # The same number of cells at every frequency.
    tables = [mutual_table(twin, farthest / carrier.wavelength * max(ratios)) for twin in twins]
    circuits = [Reduced.of(twin, problem.loads) for twin in twins]
    channels = (scenario.users[0] for _, scenario in problem.band)
    paths = [[np.cos(c.azimuths), np.sin(c.azimuths), c.gains.real, c.gains.imag] for c in channels]
    realised = problem.objective == "realised_gain"
    return Circuit(
        np.array(tables),
        np.array([circuit.diagonal for circuit in circuits]),
        np.array(carrier.proximity, dtype=float),
        np.array([circuit.dissipation for circuit in circuits]) * (not realised),
        np.array([(c.constant, ratio) for c, ratio in zip(circuits, ratios, strict=True)]),
        np.array([circuit.source for circuit in circuits]),
        np.array(paths, dtype=float).swapaxes(1, 2).copy(),
        _CIRCLE,
        flat(carrier.offsets, carrier.wavelength),
        flat(carrier.offsets * 0 if start is None else start, carrier.wavelength),
        float(travel_cost),
        realised,
        100.0,
    )


def make_factors(circuit: Circuit) -> Factors:
    frequencies, n = circuit.diagonal.shape
    return Factors(
        np.arange(n, dtype=np.int64),
        np.zeros((frequencies, n, n), dtype=complex),
        np.zeros((frequencies, 7, n), dtype=complex),
        np.zeros(2 * n),
    )


@inner
def score(circuit: Circuit, factors: Factors, x: Real, first: int, count: int) -> float:
    """The objective of the first `count` members; of all from the first, also its gradient.

    The factors of the members before `first` are reused. So the last member can be scored at
    another spot in O(n²), not O(n³).
    """
    members, lower, vectors, gradient = factors
    cubics, paths, circle, offsets = circuit.cubics, circuit.paths, circuit.circle, circuit.offsets
    diagonal, dissipation = circuit.diagonal, circuit.dissipation
    constants, source, proximity = circuit.constants, circuit.source, circuit.proximity
    slope = first == 0 and count == len(members)
    worst, total = 1e300, 0.0
    for i in range(len(gradient) if slope else 0):
        gradient[i] = 0.0
    for f in range(len(cubics)):
        ratio = constants[f, 1]
        knots = KNOTS_PER_ROOT * math.sqrt(ratio)
        for k in range(first, count):
            # The channel at this member, and its slope.
            a = 2 * members[k]
            px, py = x[a] + offsets[a], x[a + 1] + offsets[a + 1]
            h = hx = hy = 0j
            for path in range(paths.shape[1]):
                ux, uy = paths[f, path, 0], paths[f, path, 1]
                phase = (px * ux + py * uy) * (ratio * _TURN)
                entry = math.floor(phase + 0.5)
                rest = (phase - entry) * _RADIANS
                wave = mul(circle[entry & (_TURN - 1)], complex(1.0 - 0.5 * rest * rest, rest))
                wave = mul(wave, complex(paths[f, path, 2], paths[f, path, 3]))
                h, hx, hy = h + wave, hx + scaled(wave, ux), hy + scaled(wave, uy)
            vectors[f, _CHANNEL_X, k], vectors[f, _CHANNEL_Y, k] = hx, hy

            # Its row of M.
            for j in range(k):
                b = 2 * members[j]
                dx, dy = px - x[b] - offsets[b], py - x[b + 1] - offsets[b + 1]
                root = math.sqrt(math.sqrt(dx * dx + dy * dy + 1e-12))
                place = least(root * knots, cubics.shape[1] - 1e-6)  # also where root is NaN
                cell = math.floor(place)
                t = place - cell
                top = scaled(cubics[f, cell, 3], t)
                middle = cubics[f, cell, 2] + top
                low = cubics[f, cell, 1] + scaled(middle, t)
                vectors[f, _SPARE, j] = cubics[f, cell, 0] + scaled(low, t)
                if slope:
                    stretch = 0.5 * knots / (root * root * root)
                    lower[f, j, k] = scaled(low + scaled(middle + top, t), stretch)
                near = proximity[members[k]] + proximity[members[j]]
                if near != 0.0:
                    inverse = (ratio / PROXIMITY_RANGE) ** 2
                    fall = 1.0 / (1.0 + (dx * dx + dy * dy) * inverse)
                    near *= fall * fall
                    vectors[f, _SPARE, j] += complex(0.0, near)
                    if slope:
                        lower[f, j, k] -= complex(0.0, 4.0 * near * fall * inverse)

            # Its row of L. A passive circuit needs no pivoting.
            pivot, feed = diagonal[f, members[k]], complex(0.0 if k else 1.0, 0.0)
            for j in range(k):
                z = vectors[f, _SPARE, j]
                for i in range(j):
                    z -= mul(lower[f, j, i], vectors[f, _SPARE, i])
                vectors[f, _SPARE, j] = z
                lower[f, k, j] = share = mul(z, lower[f, j, j])
                pivot -= mul(share, z)
                feed -= mul(share, vectors[f, _FEED, j])
                h -= mul(share, vectors[f, _CHANNEL, j])
            lower[f, k, k] = scaled(pivot.conjugate(), 1.0 / square(pivot))
            vectors[f, _FEED, k], vectors[f, _CHANNEL, k] = feed, h

        # The currents, ending with the feed's, and from them the objective.
        field, power, current = 0j, 0.0, 0j
        for back in range(count):
            k = count - 1 - back
            current = mul(vectors[f, _FEED, k], lower[f, k, k])
            field += mul(current, vectors[f, _CHANNEL, k])
            for j in range(k + 1, count):
                current -= mul(lower[f, j, k], vectors[f, _CURRENT, j])
            vectors[f, _CURRENT, k] = current
            power -= dissipation[f, members[k]] * square(current)
        power += current.real
        strength = square(field) + 1e-300
        by_feed = complex(-1.0 / power, 0.0)
        if circuit.realised:
            drive = source[f, 0] + mul(source[f, 1], current)
            power = square(drive)
            by_feed = scaled(mul(source[f, 1], drive.conjugate()), -2.0 / power)
        value = math.log(constants[f, 0] * strength / power) if power > 0.0 else -1e3

        # The smooth minimum is gathered as it goes, relative to the worst value so far.
        kept, weight = 0.0, 1.0
        if f:
            apart = math.exp(-circuit.sharpness * abs(value - worst))
            kept, weight = (apart, 1.0) if value < worst else (1.0, apart)
        worst, total = least(worst, value), total * kept + weight
        if not slope:
            continue

        # The adjoint currents, and from them the gradient.
        by_field = scaled(field.conjugate(), 2.0 / strength)
        for k in range(count):
            z = scaled(
                vectors[f, _CURRENT, k].conjugate(), 2.0 * dissipation[f, members[k]] / power
            )
            for j in range(k):
                z -= mul(lower[f, k, j], vectors[f, _SPARE, j])
            vectors[f, _SPARE, k] = z
        for back in range(count):
            k = count - 1 - back
            a, current = 2 * members[k], vectors[f, _CURRENT, k]
            z = mul(by_field, vectors[f, _CHANNEL, k]) + mul(by_feed, vectors[f, _FEED, k])
            z = mul(z + vectors[f, _SPARE, k], lower[f, k, k])
            for j in range(k + 1, count):
                z -= mul(lower[f, j, k], vectors[f, _ADJOINT, j])
            vectors[f, _ADJOINT, k] = z
            own = scaled(mul(by_field, current), -2.0 * math.pi * ratio * weight)
            gx = kept * gradient[a] + mul(own, vectors[f, _CHANNEL_X, k]).imag
            gy = kept * gradient[a + 1] + mul(own, vectors[f, _CHANNEL_Y, k]).imag
            px, py = x[a] + offsets[a], x[a + 1] + offsets[a + 1]
            for j in range(k + 1, count):
                b = 2 * members[j]
                both = mul(z, vectors[f, _CURRENT, j]) + mul(current, vectors[f, _ADJOINT, j])
                pull = weight * mul(lower[f, k, j], both).real
                dx, dy = pull * (px - x[b] - offsets[b]), pull * (py - x[b + 1] - offsets[b + 1])
                gx, gy = gx - dx, gy - dy
                gradient[b] += dx
                gradient[b + 1] += dy
            gradient[a], gradient[a + 1] = gx, gy

    if total > 1.0:
        worst -= math.log(total) / circuit.sharpness
    if circuit.travel_cost > 0.0 or total > 1.0:
        for k in range(count):
            a = 2 * members[k]
            dx, dy = x[a] - circuit.start[a], x[a + 1] - circuit.start[a + 1]
            way = math.sqrt(dx * dx + dy * dy + _SMOOTH_TRAVEL * _SMOOTH_TRAVEL)
            worst -= circuit.travel_cost * (way - _SMOOTH_TRAVEL)
            if slope:
                gradient[a] = gradient[a] / total - circuit.travel_cost * dx / way
                gradient[a + 1] = gradient[a + 1] / total - circuit.travel_cost * dy / way
    return worst
