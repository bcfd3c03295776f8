"""The best that a simulated bench could have done, found with its hidden truth."""

from dataclasses import dataclass, replace
from itertools import islice, permutations
from typing import cast

import numpy as np
from scipy.optimize import minimize

from fca_hw.arrays import Complex, Real
from fca_hw.placement.objective import Objective
from fca_hw.placement.problem import Problem
from fca_hw.placement.variables import Variables
from fca_hw.twin.channel import Channel
from fca_hw.twin.circuit import DrivenAntenna
from fca_sim.world import World

MAX_ORDERS = 24
_STRIDE = 0.05  # wavelengths; the unit in which SLSQP takes its first step


@dataclass(frozen=True, eq=False)
class Truth:
    """What the built-in objectives ask of a `DrivenAntenna`, answered by the simulated world."""

    world: World
    positions: Real  # (N, 2) m, as commanded
    loads: Complex  # (N,) ohm
    wavelength: float | None = None  # m; by default the carrier's

    def gain_db(self, channel: Channel, realised: bool = False) -> float:
        true = self.world.displaced(self.positions)
        return self.world.antenna.gain_db(true, realised, channel, self.loads, self.wavelength)

    def realised_gain_db(self, channel: Channel) -> float:
        return self.gain_db(channel, realised=True)

    def objective_db(self, problem: Problem) -> float:
        """The worst over the problem's band."""
        terms_db = Objective.of(problem.objective).terms_db
        antennas = (
            (cast(DrivenAntenna, replace(self, wavelength=twin.wavelength)), scenario)
            for twin, scenario in problem.band
        )
        return min(float(terms_db(*each).min()) for each in antennas)


def best_objective_db(problem: Problem, ideal: Truth, reached: Truth) -> float:
    """Climb on the truth from the ideal twin's optimum and from what was reached.

    The climbs are local, so this is a lower bound.
    """
    variables, world = Variables(problem), ideal.world

    def score(x: Real) -> float:
        return Truth(world, variables.positions(x), variables.loads(x)).objective_db(problem)

    def room(x: Real) -> Real:
        return variables.room(x, variables.positions(x)) / _STRIDE

    def climb(x: Real) -> float:
        result = minimize(
            lambda strides: -score(strides * _STRIDE),
            x / _STRIDE,
            method="SLSQP",
            constraints={"type": "ineq", "fun": lambda strides: room(strides * _STRIDE)},
            options={"maxiter": 50, "ftol": 1e-5, "eps": 1e-4},
        )
        return float(-result.fun) if room(result.x * _STRIDE).min() > -1e-4 else -np.inf

    # Imperfect couplers are not alike, so it matters which one stands where.
    orders = map(list, islice(permutations(range(len(ideal.loads))), MAX_ORDERS))
    starts = (
        variables.of(ideal.positions[order], ideal.loads[order])
        for order in orders
        if not problem.constraints.refusal(ideal.positions[order])
    )
    start, end = max(starts, key=score), variables.of(reached.positions, reached.loads)
    return max(score(start), reached.objective_db(problem), climb(start), climb(end))
