"""Robust least squares of the twin's S against the measured S.

The work is on S, not Z, because an analyser's noise is even in S.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fca_hw.arrays import Complex, Real
from fca_hw.mechanism import Mount
from fca_hw.twin.model import Twin
from fca_hw.twin.parameters import from_vector
from fca_hw.twin.prior import Prior
from fca_hw.twin.response import TYPICAL_ERROR, Response, respond

MAX_STEPS = 60
SETTLED = 0.05  # a step that promises less χ² than this is not worth taking
SETTLED_LOOSELY = 1.0  # the same with surroundings, whose valleys are long and flat
CHUNK = 2_000_000  # entries of the Jacobian that are held at one time

TYPICAL_WEIGHT = 2.0  # the typical error stands for so many data, which keeps few from overfitting
# A sweep is suspect if its rms error of S passes both this, and so many times the median's.
SUSPECT_ERROR, SUSPECT_RATIO = 0.025, 5.0
WILD_ERROR, WILD_PRICE = (
    0.1,
    12.0,
)  # the error of S in a wrong sweep, and the deviance of having one
RESCALED_RANGE = (0.02, 5.0)  # ohm, of a spread that the data choose


@dataclass(frozen=True, eq=False)
class Data:
    """M placements, with p of the antenna's ports on the analyser."""

    nominal: Twin
    positions: Real  # (M, N, 2) m
    s: Complex  # (M, p, p), symmetric
    loads: Complex | None  # (N,) ohm, if the couplers really carry them
    mounts: tuple[Mount, ...] = ()  # none means XY stages

    @cached_property
    def entries(self) -> tuple[np.ndarray, np.ndarray]:
        rows, columns = np.triu_indices(self.s.shape[-1])
        return rows, columns

    @cached_property
    def counts(self) -> Real:
        """Weights of `entries` that make their sum of squares that of the whole matrix."""
        return np.where(np.equal(*self.entries), 1, np.sqrt(2))

    @property
    def size(self) -> int:
        """Real numbers that one placement gives."""
        return 2 * len(self.counts)

    def responses(self, vector: Real) -> Iterator[tuple[slice, Response]]:
        """The twin's response in parts. The solver asks twice at each step, so one is kept."""
        step = max(1, CHUNK // (len(vector) * max(len(vector), self.size)))
        for first in range(0, len(self.s), step):
            part, key = slice(first, first + step), (first, vector.tobytes())
            if key not in self._latest:
                twin = from_vector(self.nominal, vector.copy())
                self._latest.clear()
                self._latest[key] = respond(twin, self.positions[part], self.loads)
            yield part, self._latest[key]

    @cached_property
    def _latest(self) -> dict[tuple[int, bytes], Response]:
        return {}

    def subset(self, most: int) -> tuple["Data", np.ndarray]:
        """At most so many placements, evenly spread over the run, and their indices."""
        chosen = np.linspace(0, len(self.s) - 1, min(most, len(self.s))).round().astype(int)
        return replace(self, positions=self.positions[chosen], s=self.s[chosen]), chosen

    def flatten(self, matrices: Complex) -> Real:
        """Symmetric matrices (..., p, p) as rows (..., size) with the same sum of squares."""
        rows, columns = self.entries
        return np.ascontiguousarray(matrices[..., rows, columns] * self.counts).view(float)

    def residuals(self, part: slice, response: Response) -> Real:
        """Measured less modelled, (m, size)."""
        return self.flatten(self.s[part] - response.s)

    def jacobian(self, response: Response) -> Real:
        """(m, P, size)."""
        return np.ascontiguousarray(response.jacobian(*self.entries) * self.counts).view(float)

    def squares(self, vector: Real) -> tuple[Real, Real]:
        """The sum of squared errors of each placement (M,), and its `leeway` (M,)."""
        squares, leeway = np.empty((2, len(self.s)))
        for part, response in self.responses(vector):
            squares[part] = (self.residuals(part, response) ** 2).sum(axis=1)
            leeway[part] = response.leeway
        return squares, leeway

    def normal_equations(self, vector: Real, weights: Real) -> tuple[Real, Real]:
        """JᵀWJ and JᵀWr."""
        matrix, pull = np.zeros((len(vector), len(vector))), np.zeros(len(vector))
        for part, response in self.responses(vector):
            roots = np.sqrt(weights[part])[:, None]
            jacobian = (self.jacobian(response).swapaxes(0, 1) * roots).reshape(len(vector), -1)
            matrix += jacobian @ jacobian.T
            pull += jacobian @ (self.residuals(part, response) * roots).ravel()
        return matrix, pull

    def suspect_level(self, squares: Real) -> float:
        """The sum of squared errors above which a sweep looks wrong; with few, none can."""
        if len(squares) < 4:
            return np.inf
        floor = (SUSPECT_ERROR * self.s.shape[-1]) ** 2
        return max(floor, SUSPECT_RATIO**2 * float(np.sort(squares)[len(squares) // 2]))


@dataclass(frozen=True, eq=False)
class Solution:
    data: Data
    prior: Prior
    vector: Real
    squares: Real  # (M,)
    leeway: Real  # (M,)
    trust: Real  # (M,), 0 to 1
    variance: float  # of one real residual
    curvature: Real  # (P, P), the inverse of the posterior covariance
    free: np.ndarray  # (P,) bool: neither fixed nor held at a limit
    used: float  # how many parameters the data decided, as against the prior

    @property
    def twin(self) -> Twin:
        return from_vector(self.data.nominal, self.vector)

    @property
    def error(self) -> float:
        """Rms in S to expect where no wires are close."""
        return float(np.sqrt(self.variance * self.data.size) / self.data.s.shape[-1])

    @property
    def raw_error(self) -> float:
        """Rms in S at the median placement, with no allowance for close wires."""
        return float(np.sqrt(np.median(self.squares)) / self.data.s.shape[-1]) + 1e-12

    @cached_property
    def deviance(self) -> float:
        """-2 log of the evidence, by Laplace's approximation; the lower, the likelier the model.

        It charges for every parameter that the data had to decide, and for every wrong sweep, so
        it compares models of any size.
        """
        size, variances = self.data.size, self.variance * self.leeway
        wild = np.maximum(WILD_ERROR**2, variances)
        misfit = np.minimum(
            self.squares / variances + size * np.log(variances),
            self.squares / wild + size * np.log(wild) + WILD_PRICE,
        )
        block = np.ix_(self.prior.varied, self.prior.varied)
        narrowing = np.linalg.slogdet(self.curvature[block])[1]
        narrowing -= np.linalg.slogdet(self.prior.precision[block])[1]
        return float(misfit.sum() + self.prior.cost(self.vector) + narrowing)


def solve(
    data: Data, prior: Prior, start: Real, kept: np.ndarray | None = None, steps: int = MAX_STEPS
) -> Solution:
    """Levenberg-Marquardt within the prior's limits.

    The noise level is taken from the present residual at every step, so the prior leads while
    the fit is far off. Unless `kept` (M,) says which placements count, suspect ones fade out.
    """
    vector = np.clip(start, prior.low, prior.high)
    squares, leeway = data.squares(vector)
    damping, used = 0.0, 0.0
    for remaining in reversed(range(steps)):
        if kept is None:
            trust = 1 / (1 + (2 * squares / leeway / data.suspect_level(squares / leeway)) ** 2)
        else:
            trust = kept.astype(float)
        weights = trust / leeway
        spare = max(trust.sum() * data.size - used, 0) + TYPICAL_WEIGHT
        variance = float(weights @ squares + TYPICAL_WEIGHT * TYPICAL_ERROR**2) / spare
        matrix, pull = data.normal_equations(vector, weights / variance)
        curvature = matrix + prior.precision
        pull -= prior.precision @ (vector - prior.mean)
        free = ~((vector <= prior.low) & (pull <= 0) | (vector >= prior.high) & (pull >= 0))
        block = np.ix_(free, free)
        covariance = np.linalg.inv(curvature[block])
        used, before = float((covariance * matrix[block]).sum()), used
        settled = SETTLED_LOOSELY if prior.rescaled else SETTLED
        if pull[free] @ covariance @ pull[free] < settled and abs(used - before) < 0.5:
            break
        if not remaining:
            break

        cost = weights @ squares / variance + prior.cost(vector)
        while damping < 1e12:
            trial = _step(vector, curvature + damping * prior.precision, pull, free, prior)
            trial_squares, trial_leeway = data.squares(trial)
            if weights @ trial_squares / variance + prior.cost(trial) <= cost:
                vector, squares, leeway, damping = trial, trial_squares, trial_leeway, damping / 5
                break
            damping = max(1.0, damping * 8)
        else:
            break
        if prior.rescaled and damping < 1:
            prior = _rescaled(prior, vector, free, np.asarray(covariance, float))
    return Solution(data, prior, vector, squares, leeway, trust, variance, curvature, free, used)


def _rescaled(prior: Prior, vector: Real, free: np.ndarray, covariance: Real) -> Prior:
    """MacKay's update: a group's variance is its sum of squares over the number decided."""
    variances, precision = np.zeros(len(vector)), prior.precision.copy()
    variances[free] = np.diag(covariance)
    for group in prior.rescaled:
        decided = (1 - variances[group] * precision[group, group]).sum()
        spread = np.sqrt((vector[group] ** 2).sum() / max(decided, 1e-3))
        precision[group, group] = np.clip(spread, *RESCALED_RANGE) ** -2
    return replace(prior, precision=precision)


def _step(vector: Real, curvature: Real, pull: Real, free: np.ndarray, prior: Prior) -> Real:
    """Newton's step. What it carries past a limit stops there, and the rest is solved again."""
    step, free = np.zeros_like(vector), free.copy()
    while True:
        step[free] = 0
        step[free] = np.linalg.solve(curvature[np.ix_(free, free)], (pull - curvature @ step)[free])
        trial = np.clip(vector + step, prior.low, prior.high)
        stopped = free & (np.abs(trial - vector - step) > 1e-9)
        if not stopped.any():
            return np.asarray(trial)
        step, free = trial - vector, free & ~stopped


@dataclass(frozen=True, eq=False)
class Validation:
    """Each placement against a fit of all the others, to first order in the parameters."""

    fitted: Complex  # (M, p, p), S of the fit of all
    held_out: Complex  # (M, p, p), S of the fit without this placement
    surprise: Real  # (M,), its squared errors over its leeway, less what the others leave open
    uncertainty: Real  # (P,), one standard deviation
    covariance: Real  # (P, P), if the model's errors were independent noise


def validate(solution: Solution) -> Validation:
    data = solution.data
    rows, columns = data.entries
    free = solution.free
    curvature = solution.curvature[np.ix_(free, free)]
    weights = solution.trust / solution.leeway / solution.variance
    fitted, held_out = np.empty_like(data.s), np.empty_like(data.s)
    surprise, jackknife = np.empty(len(data.s)), np.zeros(len(free))
    for part, response in data.responses(solution.vector):
        jacobian = data.jacobian(response)[:, free]
        residuals = data.residuals(part, response)
        weighted = jacobian * weights[part, None, None]
        without = curvature - weighted @ jacobian.swapaxes(1, 2)
        shifts = np.linalg.solve(without, weighted @ residuals[..., None])
        jackknife[free] += (shifts[..., 0] ** 2).sum(axis=0)
        change = (shifts * jacobian).sum(axis=1)
        surprise[part] = (residuals * (residuals + change)).sum(axis=1) / solution.leeway[part]
        fitted[part] = response.s
        moved = response.s[:, rows, columns] - change.view(complex) / data.counts
        held_out[part, rows, columns] = held_out[part, columns, rows] = moved

    # The model's own error is not independent from entry to entry, as the curvature assumes;
    # the scatter of the fits that each leave one placement out does not assume it.
    varied = np.ix_(solution.prior.varied, solution.prior.varied)
    covariance = np.zeros_like(solution.curvature)
    covariance[varied] = np.linalg.inv(solution.curvature[varied])
    uncertainty = np.sqrt(np.maximum(np.diag(covariance), jackknife))
    return Validation(fitted, held_out, surprise, uncertainty, covariance)
