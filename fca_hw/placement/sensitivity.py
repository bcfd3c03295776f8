"""What a placement loses when the couplers miss their targets."""

from dataclasses import dataclass

import numpy as np

from fca_hw.arrays import Real
from fca_hw.placement.objective import score_db
from fca_hw.placement.problem import Problem

_PAIRS = 200


@dataclass(frozen=True)
class Sensitivity:
    """Losses at the carrier, of realised gain if that is the objective and otherwise of gain."""

    position_error: float  # m, rms on each axis of each coupler
    mean_loss_db: float
    loss_95_db: float  # exceeded one time in twenty


def sensitivity(problem: Problem, positions: Real, position_error: float) -> Sensitivity:
    """Draw independent Gaussian errors around positions (N, 2) in metres, always the same ones."""
    if position_error == 0:
        return Sensitivity(0.0, 0.0, 0.0)
    errors = np.random.default_rng(0).normal(size=(_PAIRS, *positions.shape))
    # Mirrored pairs of the exact rms leave little sampling noise in the mean.
    errors *= position_error / np.sqrt(np.mean(errors**2, axis=0))
    missed = positions + np.concatenate([errors, -errors])
    scores = np.array([score_db(problem, problem.twin, each) for each in missed])
    losses = score_db(problem, problem.twin, positions) - scores
    return Sensitivity(position_error, float(losses.mean()), float(np.quantile(losses, 0.95)))
