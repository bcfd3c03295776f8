"""Keeping a search on a fitted twin away from gains that the real antenna would not deliver."""

from collections.abc import Callable, Iterator
from dataclasses import replace

from fca_hw.arrays import Complex, Real
from fca_hw.errors import InputError
from fca_hw.placement.problem import Placement, Problem
from fca_hw.twin.gain_uncertainty import GainError, gain_error

USUAL_UNCERTAINTY = 0.05  # dB; sound optima stay below it
# A search picks the places where the twin's error flatters most, so against NEC-2 the shortfall
# of an uncertain optimum is several times its uncertainty.
SHORTFALL_RATIO = 4.0
WIDER_SPACINGS = (0.125, 0.15, 0.2)  # wavelengths


def expected_error(
    problem: Problem,
    positions: Real,
    loads: Complex | None = None,
    feed_impedance: complex | None = None,
) -> GainError:
    """`gain_error` of the gain that the problem's objective is made of."""
    loads, realised = problem.loads if loads is None else loads, problem.objective != "gain"
    return gain_error(problem.twin, positions, loads, problem.channel, realised, feed_impedance)


def shortfall_db(error: GainError) -> float:
    return SHORTFALL_RATIO * max(0.0, error.uncertainty_db - USUAL_UNCERTAINTY)


def risk_db(problem: Problem, positions: Real, loads: Complex | None = None) -> float:
    """What to take off the twin's gain at positions (N, 2) in metres; zero for most."""
    return shortfall_db(expected_error(problem, positions, loads))


def ever_safer(
    problem: Problem, find: Callable[[Problem], Placement]
) -> Iterator[tuple[Placement, float]]:
    """`find(problem)` and its risk in dB; while there is one, again with more spacing."""
    found = find(problem)
    yield found, (risk := risk_db(problem, found.positions, found.loads))
    for spacing in (each * problem.twin.wavelength for each in WIDER_SPACINGS):
        if not risk or spacing <= problem.constraints.min_spacing:
            continue
        wider = replace(problem.constraints, min_spacing=spacing)
        if wider.violation(found.positions) is None:
            continue
        try:
            found = find(replace(problem, constraints=wider))
        except InputError:  # the region has no such room
            return
        yield found, (risk := risk_db(problem, found.positions, found.loads))


def cautiously(problem: Problem, find: Callable[[Problem], Placement]) -> Placement:
    """Of `ever_safer`, the best objective less risk."""
    return max(ever_safer(problem, find), key=lambda each: each[0].objective_db - each[1])[0]


def mismatch_advice(gain_db: float, realised_db: float, best_realised_db: float) -> str:
    """For a placement chosen for "gain", given what "realised_gain" would reach."""
    return (
        f"Mismatch and loads cost {gain_db - realised_db:.1f} dB here, which the objective "
        f'"gain" does not count. With "realised_gain" a 50 ohm source would see '
        f"{best_realised_db:.2f} dB in place of {realised_db:.2f} dB."
    )
