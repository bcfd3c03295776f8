"""Where the solver starts, and whether the feeds have delays.

At one frequency a feed's delay is exactly equivalent to some change of its scale, reactance and
susceptance. The two are told apart only by what a wire can plausibly be, so delays are fitted
when the data demand them and are zero otherwise.
"""

import numpy as np

from fca_hw.arrays import Complex, Real
from fca_hw.twin.prior import Prior, make_prior
from fca_hw.twin.response import LOSS, REACTANCE, split
from fca_hw.twin.solver import Data, Solution, solve

DELAY_PRICE = 4.0  # χ² that each fitted delay must save; the first must save twice that
CLOSE_FIT = 0.006  # rms error of S below which no other start can do much better
RESTARTS = 6


def best_solution(data: Data) -> Solution:
    prior = make_prior(data.nominal, data.loads)
    price = DELAY_PRICE * (data.s.shape[-1] + 1)
    plain = solve(data, prior, prior.mean)
    if _is_close(data, plain) and _strain(plain) < price:
        return plain

    delayed = prior.with_phases(_phases(data, prior))
    candidates = [(plain, 0.0), (solve(data, delayed, delayed.mean), price)]
    if data.loads is not None:
        # One port shows the couplers so dimly that the solver can settle in a false minimum.
        rng = np.random.default_rng(0)
        for attempt in range(RESTARTS):
            if _is_close(data, _cheapest(data, candidates)):
                break
            chosen, extra = (delayed, price) if attempt % 2 else (prior, 0.0)
            candidates.append((solve(data, chosen, _detuned(chosen, rng)), extra))
    return _cheapest(data, candidates)


def _is_close(data: Data, solution: Solution) -> bool:
    return bool(solution.variance * data.size < (CLOSE_FIT * data.s.shape[-1]) ** 2)


def _strain(solution: Solution) -> float:
    """The prior's χ² without the losses and offsets, which no delay could relieve."""
    vector, mean = solution.vector.copy(), solution.prior.mean
    (circuit, offsets), (mean_circuit, mean_offsets) = split(vector), split(mean)
    circuit[LOSS], offsets[:] = mean_circuit[LOSS], mean_offsets
    return solution.prior.cost(vector)


def _cheapest(data: Data, candidates: list[tuple[Solution, float]]) -> Solution:
    closest = min((solution for solution, _ in candidates), key=lambda each: each.variance)
    ceiling = data.suspect_level(closest.squares / closest.leeway)

    def cost(solution: Solution, price: float) -> float:
        misfit = np.minimum(solution.squares / closest.leeway, ceiling).sum() / closest.variance
        return float(misfit) + solution.prior.cost(solution.vector) + price

    return min(candidates, key=lambda candidate: cost(*candidate))[0]


def _phases(data: Data, prior: Prior) -> Real:
    """The phase of each feed (p,) that best turns the unfitted S into the measured one."""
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
    reactances = split(start)[0][REACTANCE]
    reactances += rng.normal(size=len(reactances)) * split(_spread(prior))[0][REACTANCE]
    return start


def _spread(prior: Prior) -> Real:
    return np.asarray(np.sqrt(np.diag(np.linalg.inv(prior.precision))))
