"""Algorithm 1 on many channels at once.

One climb spends nearly all its time in NumPy's overhead, so a study takes a block of them in step.
The steps are those of `fca_hw.placement.paper`, and a test holds the two together.
"""

from collections.abc import Sequence

import numpy as np

from fca_hw.arrays import Complex, Real
from fca_hw.geometry import with_origin
from fca_hw.placement.paper import conditional_gradient
from fca_hw.placement.problem import Placement, Problem
from fca_hw.twin import dipole
from fca_hw.twin.channel import DB_PER_LOG
from fca_hw.twin.circuit import mechanical_weights

TOLERANCE_DB, MAX_SWEEPS, SUFFICIENT = 1e-4, 200, 0.1
STEPS = (0.5 ** np.arange(30)).reshape(-1, 6)  # Armijo's, tried a row at a time


def climb_all(
    problems: Sequence[Problem], start: Real | None, seeds: Sequence[int]
) -> list[Placement]:
    """`conditional_gradient` for problems on an ideal twin that differ only in their channels."""
    first = problems[0]
    plain = first.objective == "gain" and first.bandwidth <= 0 and not first.constraints.keep_out
    begun = [
        conditional_gradient(problem, start, seed, max_sweeps=0 if plain else MAX_SWEEPS)
        for problem, seed in zip(problems, seeds, strict=True)
    ]
    if not plain:
        return begun
    climbs = _Climbs(problems, np.array([each.positions for each in begun]))
    traces = [[value] for value in climbs.values]
    going = np.arange(len(problems))
    for _ in range(MAX_SWEEPS):
        before = climbs.values[going]
        for n in range(first.twin.couplers):
            climbs.step(going, n)
        for k in going:
            traces[k].append(climbs.values[k])
        if not len(going := going[climbs.values[going] - before >= TOLERANCE_DB]):
            break
    return [
        p.placement(x, trace=t) for p, x, t in zip(problems, climbs.positions, traces, strict=True)
    ]


class _Climbs:
    """B climbs. Methods take the indices of those that are still going, and the coupler to move."""

    def __init__(self, problems: Sequence[Problem], positions: Real) -> None:
        first = problems[0]
        self._twin, self._loads, self._constraints = first.twin, first.loads, first.constraints
        azimuths = np.array([problem.channel.azimuths for problem in problems])
        directions = np.stack([np.cos(azimuths), np.sin(azimuths)], axis=1)
        self._waves = 2 * np.pi / first.twin.wavelength * directions  # (B, 2, L)
        gains = np.array([problem.channel.gains for problem in problems])
        self._gains = gains * dipole.element_factor(first.twin.dipole_length)
        self.positions = positions
        self._z = first.twin.impedance(positions)
        self._h = self._paths(np.arange(len(problems)), with_origin(positions)).sum(axis=-1)
        self.values = self._gain_db(self._z, self._h)

    def _paths(self, which: np.ndarray, points: Real) -> Complex:
        """What each path brings to points (B, K, 2): (B, K, L)."""
        return np.asarray(np.exp(1j * (points @ self._waves[which])) * self._gains[which, None])

    def _gain_db(self, z: Complex, h: Complex) -> Real:
        weights = mechanical_weights(z, self._loads)
        power = np.einsum("...m,...mn,...n->...", weights.conj(), z, weights).real
        gain = dipole.HALF_WAVE_RESISTANCE * np.abs((h * weights).sum(axis=-1)) ** 2 / power
        return np.asarray(10 * np.log10(np.maximum(gain, 1e-30)))

    def step(self, which: np.ndarray, n: int) -> None:
        port, here = n + 1, self.positions[which, n]
        rest = np.delete(np.arange(self._z.shape[1]), port)
        others = with_origin(self.positions[which])[:, rest]
        slope = self._slope(which, port, rest, here, others)
        direction = self._best_direction(n, here, others, slope)
        promise = (slope * direction).sum(axis=1)
        open_ = np.flatnonzero(promise > 1e-12)
        for steps in STEPS:
            if not len(open_):
                return
            tried = here[open_, None] + steps[:, None] * direction[open_, None]
            gaps = np.linalg.norm(tried[:, :, None] - others[open_, None], axis=-1)
            ids = which[open_]
            z, h = (np.repeat(each[ids, None], len(steps), axis=1) for each in (self._z, self._h))
            z[..., port, rest] = z[..., rest, port] = self._twin.mutual_impedance(gaps)
            h[..., port] = self._paths(ids, tried).sum(axis=-1)
            reached = self._gain_db(z, h)
            enough = reached - self.values[ids, None] >= SUFFICIENT * steps * promise[open_, None]
            done = enough.any(axis=1)
            taken, ids = (done, enough[done].argmax(axis=1)), ids[done]
            self.positions[ids, n], self.values[ids] = tried[taken], reached[taken]
            self._z[ids], self._h[ids] = z[taken], h[taken]
            open_ = open_[~done]

    def _slope(
        self, which: np.ndarray, port: int, rest: np.ndarray, here: Real, others: Real
    ) -> Real:
        """(B, 2) in dB per metre, by the adjoint of the loaded couplers."""
        z, h = self._z[which], self._h[which]
        weights = mechanical_weights(z, self._loads)
        field = (h * weights).sum(axis=1, keepdims=True)
        drawn = np.einsum("bmn,bn->bm", z.real, weights.conj())
        power = (drawn * weights).real.sum(axis=1, keepdims=True)
        source = (h / field - drawn / power)[:, 1:, None]
        adjoint = np.zeros_like(weights)
        adjoint[:, 1:] = np.linalg.solve(z[:, 1:, 1:] + np.diag(self._loads), source)[..., 0]
        away = here[:, None] - others
        gaps = np.linalg.norm(away, axis=-1)
        steepness = self._twin.mutual_slope(gaps)
        own, theirs = weights[:, port, None], weights[:, rest]
        pull = -(steepness * (adjoint[:, port, None] * theirs + adjoint[:, rest] * own)).real
        pull -= steepness.real * (own.conj() * theirs).real / power
        h_slope = 1j * (self._waves[which] * self._paths(which, here[:, None])).sum(axis=-1)
        slope = (own * h_slope / field).real + ((pull / gaps)[..., None] * away).sum(axis=1)
        return np.asarray(2 * DB_PER_LOG * slope)

    def _best_direction(self, n: int, here: Real, others: Real, slope: Real) -> Real:
        """(B, 2) to the linear programme's vertex: the best feasible crossing of two limits."""
        spacing = self._constraints.min_spacing
        walls, limits = self._constraints.reach[n].half_planes
        towards = others - here[:, None]
        gaps = np.linalg.norm(towards, axis=-1)
        walls_of_each = np.broadcast_to(walls, (len(here), *walls.shape))
        normals = np.concatenate([walls_of_each, towards / gaps[..., None]], axis=1)
        room = np.maximum(np.concatenate([limits - here @ walls.T, gaps - spacing], axis=1), 0)
        first, second = np.triu_indices(room.shape[1], 1)
        a, b = normals[:, first], normals[:, second]
        sine = a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]
        crossed = np.abs(sine) > 1e-9
        turned = room[:, first, None] * b - room[:, second, None] * a
        corners = turned[..., ::-1] * [1, -1] / np.where(crossed, sine, 1.0)[..., None]
        inside = (corners @ normals.swapaxes(1, 2) <= room[:, None] + 1e-12 * spacing).all(axis=2)
        corners = np.where((crossed & inside)[..., None], corners, 0.0)
        best = (corners * slope[:, None]).sum(axis=-1).argmax(axis=1)
        return np.asarray(corners[np.arange(len(here)), best])
