"""The objective in plain NumPy. Every figure that a search returns is computed here."""

import numpy as np
from numpy.typing import ArrayLike

from fca_hw.arrays import Real
from fca_hw.errors import InputError
from fca_hw.placement.problem import Placement, Problem
from fca_hw.twin.circuit import excite
from fca_hw.twin.model import Twin

BAND_POINTS = 21
DB_PER_NEPER = 10 / np.log(10)  # of a power ratio


def band(problem: Problem) -> list[Twin]:
    """The twin at each frequency that the objective looks at, from low to high."""
    twin = problem.twin
    if problem.bandwidth <= 0:
        return [twin]
    shifts = np.linspace(-0.5, 0.5, BAND_POINTS) * problem.bandwidth
    return [twin.at(twin.frequency + shift) for shift in shifts]


def score_db(problem: Problem, twin: Twin, positions: Real) -> float:
    """The objective at the frequency of `twin`, for positions (N, 2) in metres."""
    excitation = excite(twin, positions, problem.loads)
    mismatch = excitation.mismatch_db if problem.objective == "realised_gain" else 0.0
    return excitation.gain_db(problem.channel) + mismatch


def band_scores_db(problem: Problem, positions: Real) -> Real:
    """`score_db` at each frequency of `band`."""
    return np.array([score_db(problem, twin, positions) for twin in band(problem)])


def objective_db(problem: Problem, positions: Real) -> float:
    """What the searches maximise, for positions (N, 2) in metres."""
    return float(band_scores_db(problem, positions).min())


def placement(problem: Problem, positions: Real, trace: ArrayLike) -> Placement:
    """Score the positions that a search ended at."""
    gain = excite(problem.twin, positions, problem.loads).gain_db(problem.channel)
    plain = problem.objective == "gain" and problem.bandwidth <= 0
    objective = gain if plain else objective_db(problem, positions)
    return Placement(positions, gain, objective, np.asarray(trace, dtype=float))


def checked_positions(problem: Problem, positions: ArrayLike) -> Real:
    """A caller's positions as a fresh array (N, 2)."""
    count = problem.twin.couplers
    try:
        array = np.array(positions, dtype=float)
    except (TypeError, ValueError):
        array = np.empty(0)
    if array.shape != (count, 2) or not np.isfinite(array).all():
        raise InputError(
            f"Positions must be {count} pairs of finite numbers: [x, y] in metres for each coupler."
        )
    return array
