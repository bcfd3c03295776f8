"""Many local climbs in step: sequential quadratic programming on the least of several terms.

Slopes are forward differences and curvature is BFGS, so any objective will do. All S climbs share
each call of the function, which is what makes NumPy quick enough.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import NDArray

from fca_hw.arrays import Real

# From vectors (..., D) to terms (..., K) in dB and the room (..., M) at each limit.
Function = Callable[[Real], tuple[Real, Real]]

HOPELESS = -1e6  # stands for a term that is no number
_NUDGE = 1e-7
_MARGIN = 1e-6  # kept from each limit, which the step's penalty lets give a little
_STIFF_TERM, _STIFF_LIMIT = 1e5, 1e9
_OVERLAP_COST = 500.0  # dB for each unit of room that is lacking
_FIRST_CURVATURE, _STRIDE = 100.0, 0.15
_ACTIVE_SET_TRIES = 6


def merit(terms: Real, room: Real) -> Real:
    """The least term, less a charge for the worst overlap."""
    return np.asarray(terms.min(axis=-1) + _OVERLAP_COST * np.minimum(room.min(axis=-1), 0))


@dataclass(eq=False)
class Climbs:
    """S climbs. Their R = K + M rows are the terms and then the limits."""

    x: Real  # (S, D)
    rows: Real  # (S, R)
    slopes: Real  # (S, R, D)
    curvature: Real  # (S, D, D) of minus the Lagrangian
    stride: Real  # (S,) the longest step along any axis
    binding: NDArray[np.bool_]  # (S, R)
    promise: Real  # (S,) dB that the last step expected to gain
    best_x: Real  # (S, D) the best feasible vector so far
    best: Real  # (S,) its least term; -inf while there is none

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, which: NDArray[np.intp]) -> "Climbs":
        return Climbs(*(getattr(self, each.name)[which] for each in fields(self)))

    def __add__(self, other: "Climbs") -> "Climbs":
        parts = ((getattr(self, each.name), getattr(other, each.name)) for each in fields(self))
        return Climbs(*map(np.concatenate, parts))


class BatchSqp:
    def __init__(self, function: Function, clipped: Callable[[Real], Real]) -> None:
        self._function, self._clipped = function, clipped
        self._terms = 0

    def begin(self, x: Real, curvature: Real | None = None) -> Climbs:
        """From vectors (S, D), which need not be feasible."""
        count, size = x.shape
        rows, slopes = self._linearise(x)
        if curvature is None:
            curvature = np.tile(_FIRST_CURVATURE * np.eye(size), (count, 1, 1))
        stride, endless = np.full(count, _STRIDE / 2), np.full(count, np.inf)
        binding = np.zeros(rows.shape, dtype=bool)
        best = self._feasible_value(rows)
        return Climbs(x.copy(), rows, slopes, curvature, stride, binding, endless, x.copy(), best)

    def step(self, climbs: Climbs, tolerance: float) -> bool:
        """One trial, in place, for each climb that still promises `tolerance` dB. False if none."""
        going = np.flatnonzero(climbs.promise > tolerance)
        if not len(going):
            return False
        x, rows, slopes = climbs.x[going], climbs.rows[going], climbs.slopes[going]
        curvature, stride = climbs.curvature[going], climbs.stride[going]
        step, forces, climbs.binding[going] = self._plan(
            rows, slopes, curvature, climbs.binding[going]
        )
        longest = np.abs(step).max(axis=1) + 1e-300
        share = np.minimum(stride / longest, 1)
        trial = self._clipped(x + share[:, None] * step)
        new_rows, new_slopes = self._linearise(trial)

        # Along a curved ridge or limit a good step can lose a little, which the next makes up.
        # The Lagrangian sees past that.
        before, after = self._merit(rows), self._merit(new_rows)
        promise = self._merit(rows + (slopes @ step[..., None])[..., 0]) - before
        lagrangian_rose = ((new_rows - rows) * forces).sum(axis=1) > 0
        taken = (after > before) | (lagrangian_rose & (after > before - share * promise))
        change = (forces[:, None] @ (slopes - new_slopes))[:, 0]
        sane = (after > HOPELESS / 2) & (before > HOPELESS / 2)
        climbs.curvature[going[sane]] = _bfgs(curvature[sane], (trial - x)[sane], change[sane])
        length = share * longest
        stride = np.where(taken, np.clip(2.5 * length, stride, _STRIDE), 0.35 * length)
        climbs.stride[going] = stride
        unfinished = np.where(rows[:, self._terms :].min(axis=1) < 0, np.inf, np.abs(promise))
        climbs.promise[going] = np.where(stride < _NUDGE, 0, unfinished)

        moved = going[taken]
        climbs.x[moved] = trial[taken]
        climbs.rows[moved], climbs.slopes[moved] = new_rows[taken], new_slopes[taken]
        value = self._feasible_value(new_rows)
        better = value > climbs.best[going]
        climbs.best[going[better]], climbs.best_x[going[better]] = value[better], trial[better]
        return True

    def standing(self, climbs: Climbs) -> Real:
        """(S,) dB by which to rank the climbs, feasible or not."""
        return np.asarray(np.maximum(climbs.best, self._merit(climbs.rows)))

    def _merit(self, rows: Real) -> Real:
        return merit(rows[:, : self._terms], rows[:, self._terms :])

    def _feasible_value(self, rows: Real) -> Real:
        fits = rows[:, self._terms :].min(axis=1) >= -1e-13
        return np.where(fits, rows[:, : self._terms].min(axis=1), -np.inf)

    def _linearise(self, x: Real) -> tuple[Real, Real]:
        size = x.shape[1]
        terms, room = self._function(x[:, None] + _NUDGE * np.eye(size + 1, size, -1))
        self._terms = terms.shape[-1]
        rows = np.concatenate([terms, room], axis=-1)
        rises = rows[:, 1:] - rows[:, :1]
        slopes = np.where(np.abs(rises) < 1, rises / _NUDGE, 0)  # a cliff has no useful slope
        return rows[:, 0], slopes.swapaxes(1, 2)

    def _plan(
        self, rows: Real, slopes: Real, curvature: Real, binding: NDArray[np.bool_]
    ) -> tuple[Real, Real, NDArray[np.bool_]]:
        """The step d (S, D), the forces (S, R) and the rows that bind.

        It maximises t - ½ dᵀBd with each linearised term at least t and each room at least zero,
        by an active-set method in which a binding row is a stiff spring.
        """
        count, size = len(rows), slopes.shape[2]
        is_term = np.arange(rows.shape[1]) < self._terms
        least = rows[:, : self._terms].min(axis=1, keepdims=True)
        slack = rows - np.where(is_term, least, _MARGIN)
        by_t = np.broadcast_to(-1.0 * is_term[:, None], (*rows.shape, 1))
        normals = np.concatenate([slopes, by_t], axis=2)
        stiffness = np.where(is_term, _STIFF_TERM, _STIFF_LIMIT)
        # Rounding must not lose the curvature beside the spring of a very steep row.
        stiffness = np.minimum(stiffness, 1e11 / (1 + (normals**2).sum(axis=2)))
        base = np.zeros((count, size + 1, size + 1))
        base[:, :size, :size] = curvature
        base += 1e-3 * np.eye(size + 1)
        binding = binding | (slack <= 0)
        found, left = np.zeros((count, size + 1)), slack.copy()
        forces, open_ = np.zeros(rows.shape), np.arange(count)
        for _ in range(_ACTIVE_SET_TRIES):
            own, springs = normals[open_], (stiffness * binding)[open_]
            weighted = own.swapaxes(1, 2) * springs[:, None]
            pull = -(weighted @ slack[open_, :, None])
            pull[:, size] += 1
            solved = np.linalg.solve(base[open_] + weighted @ own, pull)
            found[open_], left[open_] = solved[..., 0], slack[open_] + (own @ solved)[..., 0]
            forces[open_] = springs * np.maximum(-left[open_], 0)
            broken = left[open_] < 0
            # Of the rows that are newly broken, only the first in the way binds next.
            new = broken & ~binding[open_]
            when = np.where(new, slack[open_] / (slack[open_] - left[open_] + 1e-300), np.inf)
            wanted = broken & (binding[open_] | (when <= when.min(axis=1, keepdims=True)))
            changed = (wanted != binding[open_]).any(axis=1)
            binding[open_] = wanted
            if not len(open_ := open_[changed]):
                break
        return found[:, :size], forces, binding


def _bfgs(curvature: Real, step: Real, change: Real) -> Real:
    """The update with Powell's damping, which keeps each matrix positive definite."""
    image = (curvature @ step[..., None])[..., 0]
    expected = (step * image).sum(axis=1, keepdims=True) + 1e-300
    seen = (step * change).sum(axis=1, keepdims=True)
    blend = 0.8 * expected / np.maximum(expected - seen, 0.8 * expected)
    change = blend * change + (1 - blend) * image
    gained = change / (blend * seen + (1 - blend) * expected + 1e-300)
    lost = image / expected
    return np.asarray(
        curvature + gained[:, :, None] * change[:, None] - lost[:, :, None] * image[:, None]
    )
