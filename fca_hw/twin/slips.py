"""Finding a coupler that lost steps or drifted, which a stage without an encoder cannot report.

For each coupler and each moment of the run, a score test asks how much of the misfit would go if
the coupler's offset changed then.
"""

from dataclasses import dataclass

import numpy as np

from fca_hw.twin.response import TYPICAL_ERROR
from fca_hw.twin.solver import Data, Solution

MOMENTS = 64  # a longer run is looked at in so many stretches
MIN_SHARE = 0.45  # of the misfit that the slip must explain
MIN_CHI_SQUARE = 25.0
MIN_DISTANCE = 0.012  # wavelengths


@dataclass(frozen=True)
class Slip:
    coupler: int  # counted from 1
    placement: int  # index of the first placement after it
    distance: float  # m


def find_slip(data: Data, solution: Solution) -> Slip | None:
    """The likeliest slip, if there is a clear one. The placements are in the order measured."""
    count, couplers = data.positions.shape[:2]
    if solution.variance * data.size < (TYPICAL_ERROR * data.s.shape[-1]) ** 2:
        return None
    stretch = -(-count // MOMENTS)
    firsts = np.arange(0, count, stretch)
    weights = solution.trust / solution.leeway / solution.variance
    # JᵀW·J_offsets and J_offsetsᵀW·r, summed from each moment to the end.
    cross = np.zeros((len(firsts), len(solution.vector), 2 * couplers))
    pulls = np.zeros((len(firsts), 2 * couplers))
    for part, response in data.responses(solution.vector):
        jacobian = data.jacobian(response)
        by_offsets = jacobian[:, -2 * couplers :] * weights[part, None, None]
        moments = np.arange(count)[part] // stretch
        np.add.at(cross, moments, jacobian @ by_offsets.swapaxes(1, 2))
        np.add.at(
            pulls, moments, np.einsum("mpe,me->mp", by_offsets, data.residuals(part, response))
        )
    cross, pulls = (np.cumsum(sums[::-1], axis=0)[::-1] for sums in (cross, pulls))

    # Take out what the other parameters would do anyway, and keep each coupler's own 2 x 2 block.
    free = solution.free
    covariance = np.linalg.inv(solution.curvature[np.ix_(free, free)])
    left = cross[:, -2 * couplers :] - cross[:, free].swapaxes(1, 2) @ covariance @ cross[:, free]
    blocks = np.einsum("kiaib->kiab", left.reshape(-1, couplers, 2, couplers, 2)) + np.eye(2)
    pulls = pulls.reshape(-1, couplers, 2)
    shifts = np.linalg.solve(blocks, pulls[..., None])[..., 0]
    explained = (shifts * pulls).sum(axis=-1)
    # A shift has two coordinates, so it would explain any one reading of the feed alone.
    explained[np.minimum(firsts, count - firsts) * data.size <= 2] = 0

    moment, coupler = divmod(int(explained.argmax()), couplers)
    distance = float(np.linalg.norm(shifts[moment, coupler]))
    needed = max(MIN_CHI_SQUARE, MIN_SHARE * float(weights @ solution.squares))
    if explained[moment, coupler] < needed or distance < MIN_DISTANCE:
        return None
    return Slip(coupler + 1, int(firsts[moment]), distance * data.nominal.wavelength)
