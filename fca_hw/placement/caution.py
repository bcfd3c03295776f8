"""Keeping a search on a fitted twin away from gains that the real antenna would not deliver."""

from collections.abc import Callable
from dataclasses import replace

from fca_hw.arrays import Complex, Real
from fca_hw.errors import InputError
from fca_hw.placement.problem import Placement, Problem
from fca_hw.twin.doubt import gain_doubt_db

USUAL_DOUBT = 0.05  # dB; sound optima stay below it
# A search picks the places where the twin's error flatters most, so against NEC-2 the shortfall
# of a doubtful optimum is several times its doubt.
SHORTFALL_PER_DOUBT = 4.0
WIDER_SPACINGS = (0.125, 0.15, 0.2)  # wavelengths


def risk_db(problem: Problem, positions: Real, loads: Complex | None = None) -> float:
    """What to take off the twin's gain at positions (N, 2) in metres; zero for most."""
    loads = problem.loads if loads is None else loads
    doubt = gain_doubt_db(problem.twin, positions, loads, problem.channel)
    return SHORTFALL_PER_DOUBT * max(0.0, doubt - USUAL_DOUBT)


def cautiously(problem: Problem, find: Callable[[Problem], Placement]) -> Placement:
    """`find(problem)`; while that is risky, again with the wires further apart.

    The best objective less risk wins.
    """
    found = [find(problem)]
    risks = [risk_db(problem, found[0].positions, found[0].loads)]
    for spacing in (each * problem.twin.wavelength for each in WIDER_SPACINGS):
        if not risks[-1] or spacing <= problem.constraints.min_spacing:
            continue
        wider = replace(problem.constraints, min_spacing=spacing)
        try:
            found.append(find(replace(problem, constraints=wider)))
        except InputError:  # the region has no such room
            break
        risks.append(risk_db(problem, found[-1].positions, found[-1].loads))
    return found[max(range(len(found)), key=lambda k: found[k].objective_db - risks[k])]
