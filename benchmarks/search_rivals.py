"""What one would write without this library: the paper's model in NumPy, and stock optimisers.

Lengths are in wavelengths. Nothing here shares code with the model under test.
"""

import warnings

import numpy as np
from scipy.optimize import differential_evolution, minimize
from scipy.special import sici

SELF_IMPEDANCE = 73.1296 + 42.5445j
SLSQP_STARTS = 32
EVALUATIONS_PER_COUPLER = 1500  # for the evolutionary methods


class PlainModel:
    """Ideal half-wave dipoles in a square region."""

    def __init__(self, problem):
        wavelength, channel = problem.twin.wavelength, problem.channel
        self.couplers = problem.twin.couplers
        self.half = problem.constraints.reach[0].corners.max() / wavelength
        self.spacing = problem.constraints.min_spacing / wavelength
        self.bounds = [(-self.half, self.half)] * (2 * self.couplers)
        self._loads, self._gains = np.diag(problem.loads), channel.gains
        self._waves = 2j * np.pi * np.stack([np.cos(channel.azimuths), np.sin(channel.azimuths)])
        self._pairs = np.triu_indices(self.couplers + 1, 1)

    def _layout(self, x):
        points = np.concatenate([[0, 0], x]).reshape(-1, 2)
        return points, np.hypot(*(points[self._pairs[0]] - points[self._pairs[1]]).T)

    def room(self, x):
        return self._layout(x)[1] - self.spacing

    def loss(self, x):
        """Minus the gain in dB."""
        points, d = self._layout(x)
        d = np.maximum(d, 1e-4)
        slant = np.hypot(d, 0.5)
        si, ci = sici(2 * np.pi * np.array([d, slant + 0.5, slant - 0.5]))
        z = np.full((len(points), len(points)), SELF_IMPEDANCE)
        z[self._pairs] = z.T[self._pairs] = np.array([60, -30, -30]) @ (ci - 1j * si)
        w = np.concatenate([[1], -np.linalg.solve(z[1:, 1:] + self._loads, z[1:, 0])])
        field = w @ np.exp(points @ self._waves) @ self._gains
        return -10 * np.log10(SELF_IMPEDANCE.real * abs(field) ** 2 / np.vdot(w, z.real @ w).real)

    def penalised(self, x):
        return self.loss(x) - 100 * np.minimum(self.room(x), 0).sum()

    def gain_db(self, x):
        """Minus infinity unless x is feasible."""
        feasible = self.room(x).min() > -1e-6 and np.abs(x).max() < self.half + 1e-6
        return -self.loss(x) if feasible else -np.inf

    def draw(self, rng):
        while True:
            x = rng.uniform(-self.half, self.half, 2 * self.couplers)
            if self.room(x).min() >= 0:
                return x

    def polished(self, x):
        """The gain after SLSQP with finite differences."""
        limits = {"type": "ineq", "fun": self.room}
        end = minimize(self.loss, x, method="SLSQP", bounds=self.bounds, constraints=limits).x
        return max(self.gain_db(x), self.gain_db(end))


def slsqp(problem, seed):
    model, rng = PlainModel(problem), np.random.default_rng(seed)
    return max(model.polished(model.draw(rng)) for _ in range(SLSQP_STARTS))


def evolution(problem, seed):
    model = PlainModel(problem)
    generations = EVALUATIONS_PER_COUPLER // (2 * 15)
    options = {"popsize": 15, "maxiter": generations, "polish": False, "seed": seed}
    return model.polished(differential_evolution(model.penalised, model.bounds, **options).x)


def cma_es(problem, seed):
    """Restarted with a doubled population whenever it converges."""
    with warnings.catch_warnings(action="ignore"):
        import cma

    model, rng = PlainModel(problem), np.random.default_rng(seed)
    options = {
        "bounds": [-model.half, model.half],
        "maxfevals": EVALUATIONS_PER_COUPLER * model.couplers,
        "tolfun": 1e-3,
        "seed": seed + 1,
        "verbose": -9,
    }
    with warnings.catch_warnings(action="ignore"):
        best, _ = cma.fmin2(
            model.penalised, lambda: model.draw(rng), model.half / 2, options, restarts=9
        )
    return model.polished(best)
