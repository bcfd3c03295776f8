"""What a placement loses when the couplers miss their targets, or the loads their values."""

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from fca_hw.arrays import Complex, Real
from fca_hw.placement.problem import Problem
from fca_hw.twin.channel import decibels

_PAIRS = 200
_E24 = "10 11 12 13 15 16 18 20 22 24 27 30 33 36 39 43 47 51 56 62 68 75 82 91 100"
_SHORT_OHM = 0.5  # a smaller reactance is a piece of wire


@dataclass(frozen=True)
class Sensitivity:
    """The objective's loss at the carrier under independent Gaussian errors of position.

    The figures are over 400 fixed draws. A null is fragile, so each interferer's realised gain is
    given under the same errors.
    """

    position_error: float  # m, rms on each axis of each coupler
    mean_loss_db: float  # the mean over the draws
    loss_95_db: float  # exceeded one time in twenty
    # Each interferer's realised gain: the mean of its power, and what is exceeded one time in 20.
    interferer_mean_db: tuple[float, ...] = ()  # the mean power of each, in dB
    interferer_95_db: tuple[float, ...] = ()  # exceeded one time in twenty

    def to_dict(self) -> dict[str, Any]:
        """As in the commands' JSON."""
        values = asdict(self)
        return {"position_error_m": values.pop("position_error"), **values}


def sensitivity(problem: Problem, positions: Real, position_error: float) -> Sensitivity:
    """Draw independent Gaussian errors around positions (N, 2) in metres, always the same ones."""
    problem = replace(problem, bandwidth=0.0)
    errors = np.random.default_rng(0).normal(size=(_PAIRS, *positions.shape))
    # Mirrored pairs of the exact rms leave little sampling noise in the mean.
    errors *= position_error / np.sqrt(np.mean(errors**2, axis=0))
    missed = positions + np.concatenate([errors, -errors])
    losses = np.zeros(1)
    if position_error:
        losses = _losses(problem.objective_db(positions), problem.objective_db(missed))
    heard = [problem.antenna(missed).realised_gain_db(one.channel) for one in problem.interferers]
    return Sensitivity(
        position_error,
        *_mean_and_95(losses),
        tuple(decibels(float(np.mean(10 ** (levels / 10)))) for levels in heard),
        tuple(_mean_and_95(levels)[1] for levels in heard),
    )


@dataclass(frozen=True)
class Component:
    """The ideal part of the E24 series that is nearest to a reactance."""

    kind: str  # "inductor", "capacitor" or "short"
    value: float  # henries or farads
    reactance: float  # ohm, of this part at the carrier

    @classmethod
    def nearest(cls, reactance: float, frequency: float) -> "Component":
        if abs(reactance) < _SHORT_OHM:
            return cls("short", 0.0, 0.0)
        omega = 2 * np.pi * frequency
        exact = reactance / omega if reactance > 0 else -1 / (omega * reactance)
        decade = int(np.floor(np.log10(exact))) - 1
        values = (float(f"{digits}e{decade}") for digits in _E24.split())
        value = min(values, key=lambda each: abs(np.log(each / exact)))
        if reactance > 0:
            return cls("inductor", value, omega * value)
        return cls("capacitor", value, -1 / (omega * value))

    def __str__(self) -> str:
        if self.kind == "short":
            return "a short"
        scale, unit = (1e9, "nH") if self.kind == "inductor" else (1e12, "pF")
        return f"{self.value * scale:.4g} {unit}"


@dataclass(frozen=True)
class LoadTolerance:
    """The objective's loss at the carrier if the loads are built from stock parts."""

    components: tuple[Component, ...]  # (N,) the nearest E24 parts
    tolerance: float  # each part is off by up to this share, uniformly
    nearest_loss_db: float  # with the parts at their nominal values
    mean_loss_db: float  # with parts that are off
    loss_95_db: float  # exceeded one time in twenty


def load_tolerance(
    problem: Problem, positions: Real, loads: Complex, tolerance: float
) -> LoadTolerance:
    """Build loads (N,) in ohms from stock parts, with the couplers at positions (N, 2) m."""
    problem = replace(problem, bandwidth=0.0)
    parts = tuple(Component.nearest(load.imag, problem.twin.frequency) for load in loads)
    nominal = np.array([part.reactance for part in parts])
    errors = np.random.default_rng(0).uniform(-tolerance, tolerance, (_PAIRS, len(loads)))
    factors = 1 + np.concatenate([np.zeros((1, len(loads))), errors, -errors])
    built = loads.real + 1j * nominal * factors ** np.sign(nominal)
    losses = _losses(problem.objective_db(positions, loads), problem.objective_db(positions, built))
    return LoadTolerance(parts, tolerance, float(losses[0]), *_mean_and_95(losses[1:]))


def _losses(nominal: float, reached: Real) -> Real:
    """Infinite where the objective rules a placement out."""
    ruled_out = np.isinf(reached)
    return np.where(ruled_out, np.inf, nominal - np.where(ruled_out, 0, reached))


def _mean_and_95(values: Real) -> tuple[float, float]:
    # An observed value, since nothing can be interpolated towards an infinite one.
    return float(values.mean()), float(np.quantile(values, 0.95, method="nearest"))
