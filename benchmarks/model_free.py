"""Searches that know no model: they move the couplers, and read the gain over the link."""

import contextlib
import warnings

import numpy as np
from scipy.optimize import minimize

from fca_hw.placement.feasible import mend, random_placement
from fca_hw.twin.measured import measured_gain

with warnings.catch_warnings(action="ignore"):  # it complains if it cannot plot
    import cma

FIRST_STEP = 0.2  # wavelengths: a quarter of the region


class BudgetSpent(Exception):
    pass


class Meter:
    """The objective of a search. It keeps the placement with the best measured gain."""

    def __init__(self, truth, budget, rng):
        self._truth, self._left, self._rng = truth, budget, rng
        self._constraints = truth.config.constraints()
        self._highest, self.best = -np.inf, None

    def __call__(self, x):
        """Minus the gain in dB at the feasible placement nearest to x, which is in wavelengths."""
        if not self._left:
            raise BudgetSpent
        config = self._truth.config
        positions = mend(x.reshape(-1, 2) * config.wavelength, self._constraints)
        if positions is None:
            return 100.0
        self._left -= 1
        observation = self._truth.measure(positions, self._rng)
        reading = measured_gain(config.ideal_twin(), None, observation, config.wiring, config.loads)
        if reading.gain_db > self._highest:
            self._highest, self.best = reading.gain_db, positions
        return -reading.gain_db


def cma_es(meter, start, half, rng):
    options = {"bounds": [-half, half], "seed": int(rng.integers(1, 2**31)), "verbose": -9}
    strategy = cma.CMAEvolutionStrategy(start, FIRST_STEP, options)
    while True:
        generation = strategy.ask()
        strategy.tell(generation, [meter(x) for x in generation])


def nelder_mead(meter, start, half, rng):
    simplex = np.vstack([start, start - FIRST_STEP * np.diag(np.sign(start))])
    bounds = [(-half, half)] * len(start)
    minimize(
        meter, start, method="Nelder-Mead", bounds=bounds, options={"initial_simplex": simplex}
    )


def search_blindly(method, truth, budget, rng):
    """The best placement (N, 2) in metres that `method` measures, from a random one."""
    config, meter = truth.config, Meter(truth, budget, rng)
    start = random_placement(config.constraints(), rng).ravel() / config.wavelength
    with contextlib.suppress(BudgetSpent):
        method(meter, start, config.couplers.region / config.wavelength / 2, rng)
    return meter.best
