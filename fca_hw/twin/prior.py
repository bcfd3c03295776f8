"""What is believed of the twin's parameters before anything is measured."""

from dataclasses import dataclass, replace

import numpy as np

from fca_hw.arrays import Complex, Real
from fca_hw.twin import dipole
from fca_hw.twin.model import Twin
from fca_hw.twin.response import LOSS, PHASE, REACTANCE, SCALE, SUSCEPTANCE, split, to_vector

# Standard deviations. They are wide: they steady a fit of few data and yield to more.
LENGTH_ERROR = 0.08  # relative; moves the scale and the reactance together
SCALE_ERROR = 0.05  # beyond what the length explains
REACTANCE_ERROR = 25.0  # ohm, likewise
LOSS_ERROR = 3.0  # ohm
GAP_SUSCEPTANCE = 0.7e-3  # S; also the mean, as the feed gap of a real wire is a capacitance
LOAD_ERROR = 0.3  # relative, for loads that are really there
OFFSET_ERROR = 0.02  # wavelengths

SCALE_RANGE = (0.2, 5.0)
MAX_OFFSET = 0.25  # wavelengths


@dataclass(frozen=True, eq=False)
class Prior:
    """A Gaussian over the parameter vector, within limits. Equal limits fix a parameter."""

    mean: Real
    precision: Real
    low: Real
    high: Real

    def cost(self, vector: Real) -> float:
        """χ² of the departure from the mean."""
        departure = vector - self.mean
        return float(departure @ self.precision @ departure)

    def with_phases(self, phases: Real) -> "Prior":
        """Let the first len(phases) feeds have a delay, of about these radians."""
        mean, low, high = self.mean.copy(), self.low.copy(), self.high.copy()
        for vector, value in ((mean, phases), (low, -np.inf), (high, np.inf)):
            split(vector)[0][PHASE, : len(phases)] = value
        return replace(self, mean=mean, low=low, high=high)


def _by_length(twin: Twin) -> tuple[float, float]:
    """Change of scale, and of reactance in ohms, per relative change of the wire's length."""
    step, radius = 1e-4, twin.element.radius / twin.wavelength
    longer = twin.dipole_length * (1 + step)
    ratio = dipole.element_factor(longer) / dipole.element_factor(twin.dipole_length)
    added = twin.image_factor * dipole.self_impedance(longer, radius)
    added -= ratio**2 * twin.self_impedance
    return (ratio - 1) / step, added.imag / step


def make_prior(nominal: Twin, loads: Complex | None) -> Prior:
    """Around `nominal`, with its delays fixed. `loads` are those that the couplers really carry."""
    mean = to_vector(nominal)
    spread, low, high = np.ones_like(mean), np.full_like(mean, -np.inf), np.full_like(mean, np.inf)
    circuit, offsets = split(spread)
    circuit[SCALE] = SCALE_ERROR
    circuit[REACTANCE] = REACTANCE_ERROR * nominal.image_factor
    circuit[LOSS] = LOSS_ERROR * nominal.image_factor
    circuit[SUSCEPTANCE] = GAP_SUSCEPTANCE / np.sqrt(nominal.image_factor)
    offsets[:] = OFFSET_ERROR
    if not nominal.susceptance.any():
        split(mean)[0][SUSCEPTANCE] = circuit[SUSCEPTANCE]
    if loads is not None:  # an error of a load is one of the element in series with it
        for row, part in ((REACTANCE, loads.imag), (LOSS, loads.real)):
            circuit[row, 1:] = np.hypot(circuit[row, 1:], LOAD_ERROR * np.clip(part, -500, 500))

    ports = nominal.couplers + 1
    lengthen = np.zeros((len(mean), ports))
    for row, slope in zip((SCALE, REACTANCE), _by_length(nominal), strict=True):
        lengthen[row * ports : (row + 1) * ports] = np.eye(ports) * slope * LENGTH_ERROR
    covariance = np.diag(spread**2) + lengthen @ lengthen.T

    for vector, end in ((low, 0), (high, 1)):
        circuit, offsets = split(vector)
        circuit[SCALE] = SCALE_RANGE[end]
        circuit[LOSS] = (0, np.inf)[end]
        circuit[PHASE] = split(mean)[0][PHASE]
        offsets[:] = (-MAX_OFFSET, MAX_OFFSET)[end]
    return Prior(mean, np.asarray(np.linalg.inv(covariance), float), low, high)
