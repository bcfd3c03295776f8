"""The objective with one coupler at each point of a grid, and the others where they are."""

import numpy as np

from fca_hw.arrays import Real
from fca_hw.geometry import distances
from fca_hw.placement.feasible import allowed
from fca_hw.placement.objective import band, checked_positions
from fca_hw.placement.problem import Problem
from fca_hw.placement.reduced import Reduced
from fca_hw.placement.tables import interpolate_mutual
from fca_hw.twin.model import Twin

_BLOCK = 4096  # points at a time, which bounds the memory


def gain_map(problem: Problem, positions: Real, coupler: int, xs: Real, ys: Real) -> Real:
    """The objective in dB, (len(ys), len(xs)), with `coupler` (from 0) at each x, y in metres.

    It is NaN where that coupler may not rest.
    """
    positions = checked_positions(problem, positions)
    grid = np.stack(np.meshgrid(xs, ys), axis=-1).astype(float)
    points, others = grid.reshape(-1, 2), np.delete(positions, coupler, axis=0)
    scores = np.full(len(points), np.nan)
    for first in range(0, len(points), _BLOCK):
        block = points[first : first + _BLOCK]
        free = np.flatnonzero(allowed(problem.constraints, coupler, block, others) >= 0)
        if len(free):
            each = [
                _score(problem, twin, positions, coupler, block[free]) for twin in band(problem)
            ]
            scores[first + free] = 10 * np.log10(np.maximum(np.min(each, axis=0), 1e-30))
    return scores.reshape(grid.shape[:2])


def _score(problem: Problem, twin: Twin, positions: Real, coupler: int, spots: Real) -> Real:
    """Solve the circuit of the other wires once, and border it with the coupler at each spot."""
    circuit, n = Reduced.of(twin, problem.loads), coupler + 1
    points, spots = twin.points(positions), spots + twin.offsets[coupler]
    rest = np.arange(len(points)) != n
    spacing = np.maximum(distances(points), twin.element.radius)
    mutual = interpolate_mutual(twin, np.linalg.norm(spots[:, None] - points[rest], axis=-1))
    feed = np.eye(rest.sum(), 1)
    solved = np.linalg.solve(
        circuit.matrix(twin, spacing)[rest][:, rest], np.hstack([feed, mutual.T])
    )
    alone, induced = solved[:, 0], solved[:, 1:].T
    own = -induced[:, 0] / (circuit.diagonal[n] - (mutual * induced).sum(axis=1))
    currents = alone - induced * own[:, None]

    field = currents @ problem.channel.response(points[rest], twin.wavelength)
    field += own * problem.channel.response(spots, twin.wavelength)
    power = currents[:, 0].real - np.abs(currents) ** 2 @ circuit.dissipation[rest]
    power -= circuit.dissipation[n] * np.abs(own) ** 2
    score = circuit.constant * np.abs(field) ** 2 / power
    if problem.objective == "realised_gain":
        fixed, factor = circuit.source
        score *= currents[:, 0].real / np.abs(fixed + factor * currents[:, 0]) ** 2
    return np.asarray(score)
