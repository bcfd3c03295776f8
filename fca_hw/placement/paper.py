"""Algorithm 1 of Shao et al.: block-coordinate Frank-Wolfe, for any objective.

One climb spends nearly all its time in NumPy's overhead, so a study takes many in step.
"""

import threading
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from fca_hw.arrays import Real
from fca_hw.errors import InputError, Interrupted
from fca_hw.placement.complex_step import complex_step
from fca_hw.placement.feasible import random_placement
from fca_hw.placement.objective import NO_FINITE_VALUE
from fca_hw.placement.problem import Placement, Problem
from fca_hw.placement.variables import Variables
from fca_hw.twin.channel import Channel

Gradient = Literal["differences", "complex_step"]

_STEPS = (0.5 ** np.arange(30)).reshape(-1, 5)  # the paper's β^l, tried a row at a time
_SUFFICIENT = 0.1  # the paper's η
_NUDGE = 1e-6  # wavelengths, for central differences
_ROUNDING = 2e-10  # of the spacing, by which a step may overlap a limit
_REDRAWS = 15  # while no random start will do
_NEAR_ITS_MOUNT = 0.01  # of the spacing; a start is typed with few digits


def conditional_gradient(
    problem: Problem,
    start: Real | None = None,
    seed: int = 0,
    *,
    gradient: Gradient = "differences",
    tolerance_db: float = 1e-4,
    max_sweeps: int = 200,
    cancel: threading.Event | None = None,
) -> Placement:
    """Climb from `start` (N, 2) in metres to a local optimum, by Eq. (29) for each coupler.

    With no start, it takes the best of 32 random placements. It ends once a sweep over all
    couplers gains less than `tolerance_db`. The trace holds the start and then each sweep.
    """
    return climb_all([problem], start, [seed], gradient, tolerance_db, max_sweeps, cancel)[0]


def climb_all(
    problems: Sequence[Problem],
    start: Real | None,
    seeds: Sequence[int],
    gradient: Gradient = "differences",
    tolerance_db: float = 1e-4,
    max_sweeps: int = 200,
    cancel: threading.Event | None = None,
) -> list[Placement]:
    """`conditional_gradient` for B problems that differ only in the paths of their channels."""
    starts = [_start(problem, start, seed) for problem, seed in zip(problems, seeds, strict=True)]
    climbs = _Climbs(problems, np.array(starts), gradient)
    sweeps = [[(x, value)] for x, value in zip(climbs.x.copy(), climbs.values, strict=True)]
    going, variables = np.arange(len(problems)), climbs.variables
    for _ in range(max_sweeps):
        before = climbs.values[going]
        for block in variables.blocks():
            if cancel is not None and cancel.is_set():
                raise Interrupted("The search was cancelled.")
            climbs.step(going, block)
        for k in going:
            sweeps[k].append((climbs.x[k].copy(), climbs.values[k]))
        if not len(going := going[climbs.values[going] - before >= tolerance_db]):
            break
    found = []
    for problem, own in zip(problems, sweeps, strict=True):
        # A long step on a ring can jump an obstacle that the stage cannot pass.
        while len(own) > 1 and not problem.constraints.reachable(variables.positions(own[-1][0])):
            del own[(len(own) + 1) // 2 :]
        x, trace = own[-1][0], [value for _, value in own]
        found.append(problem.placement(variables.positions(x), variables.chosen_loads(x), trace))
    return found


def _start(problem: Problem, start: Real | None, seed: int) -> Real:
    constraints = problem.constraints
    if start is None:
        return _random_start(problem, np.random.default_rng(seed))
    positions, mounts = problem.checked_positions(start), constraints.mounts
    mounted = mounts.positions(mounts.coordinates(positions))
    if np.abs(mounted - positions).max() < _NEAR_ITS_MOUNT * constraints.min_spacing:
        positions = mounted
    reason = constraints.refusal(positions)
    if not reason and problem.objective_db(positions) == -np.inf:
        reason = "the objective is no finite number there"
    if reason:
        raise InputError(
            f"couplers.positions: Algorithm 1 needs a feasible start, but {reason}. "
            "Change the positions, or remove them to start at random."
        )
    return positions


def _random_start(problem: Problem, rng: np.random.Generator) -> Real:
    """The best of 32 random placements that the stages can reach; that is slow to ask."""
    constraints = problem.constraints
    fitting = replace(constraints, find_access=lambda: None)
    for source in (fitting, *[constraints] * _REDRAWS):
        drawn = np.array([random_placement(source, rng) for _ in range(32)])
        values = problem.objective_db(drawn)
        for k in np.argsort(-values, kind="stable"):
            if values[k] > -np.inf and constraints.reachable(drawn[k]):
                return np.array(drawn[k])
    raise InputError(NO_FINITE_VALUE)


def best_vertex(normals: Real, room: Real, slope: Real) -> Real:
    """Solve B linear programmes, Eq. (36): the most slope·d with room + normals·d >= 0.

    normals (B, M, K), room (B, M) and slope (B, K) give d (B, K), for K of one or two. The best
    is a corner: where K limits cross.
    """
    if slope.shape[1] == 1:
        sine, corners = normals[..., 0], -room[..., None]
    else:
        first, second = np.triu_indices(room.shape[1], 1)
        a, b = normals[:, first], normals[:, second]
        sine = a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]
        corners = (room[:, second, None] * a - room[:, first, None] * b)[..., ::-1] * [1, -1]
    crossed = np.abs(sine) > 1e-7
    corners = corners / np.where(crossed, sine, 1.0)[..., None]
    inside = (corners @ normals.swapaxes(1, 2) + room[:, None] >= -1e-9).all(axis=2)
    corners = np.where((crossed & inside)[..., None], corners, 0.0)
    best = (corners * slope[:, None]).sum(axis=-1).argmax(axis=1)
    return np.asarray(corners[np.arange(len(slope)), best])


class _Climbs:
    """B climbs. Methods take the indices of those that are still going."""

    def __init__(self, problems: Sequence[Problem], starts: Real, gradient: Gradient) -> None:
        self._problems, self._gradient = problems, gradient
        alike = zip(*(problem.scenario.channels for problem in problems), strict=True)
        self._channels = [Channel.stack(each) for each in alike]
        first = problems[0]
        self._overlap = _ROUNDING * first.constraints.min_spacing / first.twin.wavelength
        self.variables = Variables(first)
        self.x = self.variables.of(starts)
        self.values = self._evaluate(np.arange(len(starts)), self.x[None])[0].min(axis=-1)[0]

    def _evaluate(self, which: np.ndarray, x: Real) -> tuple[Real, Real]:
        """Terms (P, B, K) and room (P, B, M) of vectors (P, B, D)."""
        problem, positions = self._problems[0], self.variables.positions(x)
        if len(self._problems) > 1:
            problem = problem.with_channels([each[which] for each in self._channels])
        with np.errstate(all="ignore"):  # a step that is too long may put two wires on one spot
            terms = problem.terms_db(positions, self.variables.loads(x))
        return terms, self.variables.room(x, positions)

    def step(self, which: np.ndarray, block: np.ndarray) -> None:
        """Move one block by Eq. (34), as far as the Armijo rule, Eq. (35), lets."""
        slope, direction = self._direction(which, block)
        promise = (slope * direction).sum(axis=1)
        open_ = np.flatnonzero(promise > 1e-12)
        for steps in _STEPS[..., None]:
            if not len(open_):
                return
            ids = which[open_]
            tried = np.tile(self.x[ids], (len(steps), 1, 1))
            tried[..., block] += steps[..., None] * direction[open_]
            tried = self.variables.clipped(tried)
            terms, room = self._evaluate(ids, tried)
            reached = terms.min(axis=-1)
            enough = reached - self.values[ids] >= _SUFFICIENT * steps * promise[open_]
            # On a ring, or with arms, the linearised limits do not lie inside the true ones.
            enough &= room.min(axis=-1) >= -self._overlap
            done = enough.any(axis=0)
            taken = enough[:, done].argmax(axis=0), done
            self.x[ids[done]], self.values[ids[done]] = tried[taken], reached[taken]
            open_ = open_[~done]

    def _direction(self, which: np.ndarray, block: np.ndarray) -> tuple[Real, Real]:
        """The worst term's slope (B, K), and the way to the best vertex of Eqs. (30) to (33)."""
        size, variables = len(block), self.variables
        nudges = np.zeros((2 * size, 1, variables.size))
        nudges[:, 0, block] = _NUDGE * np.vstack([np.eye(size), -np.eye(size)])
        terms, room = self._evaluate(which, self.x[which] + nudges)
        worst = np.take_along_axis(terms, terms.mean(axis=0).argmin(axis=-1)[None, :, None], -1)
        with np.errstate(invalid="ignore"):
            slope = (worst[:size] - worst[size:])[..., 0].T / (2 * _NUDGE)
        slope = np.where(np.isfinite(slope), slope, 0.0)
        if self._gradient == "complex_step":
            coupler, unit = int(variables.owners[block[0]]), self._problems[0].twin.wavelength
            places = zip(which, variables.positions(self.x[which]), strict=True)
            slope = unit * np.array(
                [complex_step(self._problems[k], p, coupler) for k, p in places]
            )

        normals = np.moveaxis(room[:size] - room[size:], 0, -1) / (2 * _NUDGE)
        felt = normals.any(axis=(0, 2))
        room = variables.room(self.x[which], variables.positions(self.x[which]))
        normals, room = normals[:, felt], np.maximum(room[:, felt], 0)
        if size == 1:  # an endless ring has no vertex but half a turn away
            ends = np.broadcast_to([[1.0], [-1.0]], (len(which), 2, 1))
            half = np.full((len(which), 2), np.ptp(variables.spans[block]) / 2)
            normals, room = np.hstack([normals, ends]), np.hstack([room, half])
        return slope, best_vertex(normals, room, slope)
