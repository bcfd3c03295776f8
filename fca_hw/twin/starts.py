"""Where the solver starts, and whether the feeds have delays and the antenna surroundings.

At one frequency a feed's delay is exactly equivalent to some change of its scale, reactance and
susceptance. The two are told apart only by what a wire can plausibly be, so delays are fitted
when the data demand them and are zero otherwise.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fca_hw.arrays import Complex, Real
from fca_hw.twin.parameters import LOSS, REACTANCE, split, to_vector
from fca_hw.twin.prior import Prior, make_prior
from fca_hw.twin.solver import Data, Solution, solve
from fca_hw.twin.surroundings import Surroundings

DELAY_PRICE = 4.0  # χ² that each fitted delay must save; the first must save twice that
CLOSE_FIT = 0.006  # rms error of S below which no other start can do much better
RESTARTS = 6

# Surroundings also soak up the circuit's own small errors. They are tried only beyond those.
OPEN_ERROR = 0.0025  # rms in S
# They would fit nonsense too, so the wires must explain most of how S varies, or miss it by little.
MAX_SHARE, SMALL_ERROR = 0.5, 0.02
SURROUNDINGS_PRICE, STEMS_PRICE = 20.0, 20.0  # deviance that each must save
STEMS_ERROR = 0.002  # rms in S that must be left for stems to be tried
STEM_START = (5.0, 10.0, 0.0)  # ohm of coupling
STEM_REACTANCES = (-250.0, -60.0, 60.0)  # ohm: below, near and above resonance
RACE_STEPS, STEM_STEPS = 5, 20


def in_free_space(data: Data, restarts: int = RESTARTS) -> list[Solution]:
    """The best fit without surroundings; then the best without delays, if that is a near rival."""
    prior = make_prior(data.nominal, data.loads, data.mounts)
    price = DELAY_PRICE * (data.s.shape[-1] + 1)
    plain = solve(data, prior, prior.mean)
    if plain.error < CLOSE_FIT and _strain(plain) < price:
        return [plain]

    delayed = prior.with_phases(_phases(data, prior))
    candidates = [(plain, 0.0), (solve(data, delayed, delayed.mean), price)]
    if data.loads is not None:
        # One port shows the couplers so dimly that the solver can settle in a false minimum.
        rng = np.random.default_rng(0)
        for attempt in range(restarts):
            if _cheapest(data, candidates).error < (CLOSE_FIT if attempt < 2 else SMALL_ERROR):
                break
            chosen, extra = (delayed, price) if attempt % 2 else (prior, 0.0)
            candidates.append((solve(data, chosen, _detuned(chosen, rng)), extra))
    best = _cheapest(data, candidates)
    undelayed = _cheapest(data, [each for each in candidates if not each[1]])
    return (
        [best, undelayed] if best is not undelayed and undelayed.error < 2 * best.error else [best]
    )


def with_surroundings(free: Sequence[Solution]) -> Solution:
    """The best of what `in_free_space` gave, or a fit with surroundings if they are called for."""
    s = free[0].data.s
    variation = float(np.sqrt(np.mean(np.abs(s - s.mean(axis=0)) ** 2)))
    if free[0].error < OPEN_ERROR or free[0].raw_error > max(MAX_SHARE * variation, SMALL_ERROR):
        return free[0]
    # Delays can mimic some of the surroundings, so the choice is made again.
    best = _surrounded(free[-1])
    if len(free) > 1 and best.error > STEMS_ERROR:
        delayed = _surrounded(free[0])
        best = delayed if delayed.deviance + SURROUNDINGS_PRICE < best.deviance else best
    called_for = best.deviance + SURROUNDINGS_PRICE < free[0].deviance
    return best if called_for else free[0]


def _surrounded(free: Solution) -> Solution:
    data, twin = free.data, free.twin
    radius = float(np.linalg.norm(twin.points(data.positions), axis=-1).max())
    empty = Surroundings.empty(radius, twin.wavelength)
    data = replace(data, nominal=replace(data.nominal, surroundings=empty))
    prior = free.prior.with_surroundings(data.nominal)
    best = solve(data, prior, to_vector(replace(twin, surroundings=empty)), steps=STEM_STEPS)
    if best.error > STEMS_ERROR and not twin.element.monopole:
        raced = [
            solve(data, best.prior.with_stems(), _stem_start(best, reactance), steps=RACE_STEPS)
            for reactance in STEM_REACTANCES
        ]
        leader = min(raced, key=lambda each: each.deviance)
        leader = solve(data, leader.prior, leader.vector, steps=STEM_STEPS)
        best = leader if leader.deviance + STEMS_PRICE < best.deviance else best
    return best


def _stem_start(solution: Solution, reactance: float) -> Real:
    twin = solution.twin
    assert twin.surroundings is not None
    metal = replace(
        twin.surroundings,
        stem_coupling=np.array(STEM_START, dtype=complex),
        stem_impedance=1 + 1j * reactance,
    )
    return to_vector(replace(twin, surroundings=metal))


def _strain(solution: Solution) -> float:
    """The prior's χ² without the losses and positions, which no delay could relieve."""
    vector, couplers = solution.vector.copy(), solution.prior.couplers
    found, mean = split(vector, couplers), split(solution.prior.mean, couplers)
    found.circuit[LOSS], found.offsets[:], found.distortion[:] = mean.circuit[LOSS], mean.offsets, 0
    return solution.prior.cost(vector)


def _cheapest(data: Data, candidates: list[tuple[Solution, float]]) -> Solution:
    closest = min((solution for solution, _ in candidates), key=lambda each: each.variance)
    ceiling = data.suspect_level(closest.squares / closest.leeway)

    def cost(solution: Solution, price: float) -> float:
        misfit = np.minimum(solution.squares / closest.leeway, ceiling).sum() / closest.variance
        return float(misfit) + solution.prior.cost(solution.vector) + price

    return min(candidates, key=lambda candidate: cost(*candidate))[0]


def _phases(data: Data, prior: Prior) -> Real:
    """The phase of each feed (p,) that best turns the ideal twin's S into the measured one."""
    modelled = np.concatenate([response.s for _, response in data.responses(prior.mean)])
    # The likeness is about turn·turnᵀ, entry by entry, times positive weights.
    likeness: Complex = (data.s * modelled.conj()).sum(axis=0)
    real_form = np.block([[likeness.real, likeness.imag], [likeness.imag, -likeness.real]])
    real, imaginary = np.linalg.eigh(real_form)[1][:, -1].reshape(2, -1)
    turn = real + 1j * imaginary
    for _ in range(10):
        turn = np.exp(1j * np.angle(turn))
        turn = turn * np.abs(likeness).sum(axis=1) + likeness @ turn.conj()
    # Half a period on every feed at once changes nothing, so take the smaller delays.
    return np.asarray(-np.angle(turn if turn[0].real >= 0 else -turn))


def _detuned(prior: Prior, rng: np.random.Generator) -> Real:
    start = prior.mean.copy()
    reactances = split(start, prior.couplers).circuit[REACTANCE]
    reactances += (
        rng.normal(size=len(reactances)) * split(_spread(prior), prior.couplers).circuit[REACTANCE]
    )
    return start


def _spread(prior: Prior) -> Real:
    return np.asarray(np.sqrt(np.diag(np.linalg.inv(prior.precision))))
