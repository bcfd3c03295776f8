"""What is believed of the twin's parameters before anything is measured."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from fca_hw.arrays import Complex, Real
from fca_hw.mechanism import Mount, Rail, Ring
from fca_hw.twin import dipole
from fca_hw.twin.model import Twin
from fca_hw.twin.parameters import (
    LOSS,
    PHASE,
    PROXIMITY,
    REACTANCE,
    SCALE,
    SUSCEPTANCE,
    split,
    to_vector,
)

# Standard deviations. They are wide: they steady a fit of few data and yield to more.
LENGTH_ERROR = 0.08  # relative; moves the scale, the reactance and the proximity together
SCALE_ERROR = 0.05  # beyond what the length explains
REACTANCE_ERROR = 25.0  # ohm, likewise
LOSS_ERROR = 3.0  # ohm
PROXIMITY_ERROR, THICKNESS_PROXIMITY = 1.0, 2.5  # ohm, likewise: of each wire, and of all alike
GAP_SUSCEPTANCE = 0.7e-3  # S; also the mean, as the feed gap of a real wire is a capacitance
LOAD_ERROR = 0.3  # relative, for loads that are really there
OFFSET_ERROR = 0.02  # wavelengths; also of a ring's radius, and of its zero along the ring
DIRECTION_ERROR = 0.03  # radians, of a rail
PLANE_ERROR, ECHO_ERROR = 2.0, 2.0  # ohm; first guesses, which the data rescale
STEM_COUPLING_ERROR = 15.0  # ohm
STEM_IMPEDANCE, STEM_IMPEDANCE_ERROR = (1.0, -100.0), (20.0, 200.0)  # ohm, real and imaginary

PROXIMITY_BY_LENGTH = 60.0  # ohm per relative change of length, as NEC-2 has it near resonance
SCALE_RANGE = (0.2, 5.0)
MAX_OFFSET = 0.25  # wavelengths
MAX_DISTORTION = 0.5


@dataclass(frozen=True, eq=False)
class Prior:
    """A Gaussian over the parameter vector, within limits. Equal limits fix a parameter."""

    mean: Real
    precision: Real
    low: Real
    high: Real
    couplers: int
    rescaled: tuple[np.ndarray, ...] = ()  # indices of groups whose common spread the data choose

    @property
    def varied(self) -> np.ndarray:
        return np.asarray(self.low < self.high)

    def cost(self, vector: Real) -> float:
        """χ² of the departure from the mean."""
        departure = vector - self.mean
        return float(departure @ self.precision @ departure)

    def with_phases(self, phases: Real) -> "Prior":
        """Let the first len(phases) feeds have a delay, of about these radians."""
        mean, low, high = self.mean.copy(), self.low.copy(), self.high.copy()
        for vector, value in ((mean, phases), (low, -np.inf), (high, np.inf)):
            split(vector, self.couplers).circuit[PHASE, : len(phases)] = value
        return replace(self, mean=mean, low=low, high=high)

    def with_surroundings(self, nominal: Twin) -> "Prior":
        """Append the parameters of `nominal.surroundings`, with no stems."""
        assert nominal.surroundings is not None
        plane, echoes, coupling, stem = nominal.surroundings.parts
        mean, spread, low, high = np.zeros((4, len(nominal.surroundings.values), 2))
        spread[plane] = PLANE_ERROR
        spread[echoes] = ECHO_ERROR / np.sqrt(len(spread[echoes]))
        spread[coupling], spread[stem] = STEM_COUPLING_ERROR, STEM_IMPEDANCE_ERROR
        low[: echoes.stop], high[: echoes.stop] = -np.inf, np.inf
        mean[stem] = low[stem] = high[stem] = STEM_IMPEDANCE
        indices = len(self.mean) + np.arange(mean.size).reshape(mean.shape)
        return Prior(
            np.append(self.mean, mean),
            block_diag(self.precision, np.diag((nominal.image_factor * spread.ravel()) ** -2)),
            np.append(self.low, low),
            np.append(self.high, high),
            self.couplers,
            (indices[plane].ravel(), indices[echoes].ravel()),
        )

    def with_stems(self) -> "Prior":
        """Of a prior with surroundings. A stem keeps some resistance, so that Z stays finite."""
        low, high, first = self.low.copy(), self.high.copy(), self.rescaled[-1][-1] + 1
        low[first:], high[first:], low[-2] = -np.inf, np.inf, STEM_IMPEDANCE[0]
        return replace(self, low=low, high=high)


def _by_length(twin: Twin) -> tuple[float, float]:
    """Change of scale, and of reactance in ohms, per relative change of the wire's length."""
    step, radius = 1e-4, twin.element.radius / twin.wavelength
    longer = twin.dipole_length * (1 + step)
    ratio = dipole.element_factor(longer) / dipole.element_factor(twin.dipole_length)
    added = twin.image_factor * dipole.self_impedance(longer, radius)
    added -= ratio**2 * twin.self_impedance
    return (ratio - 1) / step, added.imag / step


def on_mounts(nominal: Twin, mounts: Sequence[Mount]) -> Twin:
    """With the pivots of these rings and rails."""
    pivots = nominal.pivots.copy()
    for n, mount in enumerate(mounts):
        if isinstance(mount, Ring):
            pivots[n] = mount.center
        elif isinstance(mount, Rail):
            pivots[n] = mount.ends.mean(axis=0)
    return replace(nominal, pivots=pivots)


def make_prior(nominal: Twin, loads: Complex | None, mounts: Sequence[Mount] = ()) -> Prior:
    """Around `nominal` in free space, with its delays fixed.

    `loads` (N,) in ohms are those that the couplers really carry. No `mounts` means XY stages.
    """
    couplers, mean = nominal.couplers, to_vector(replace(nominal, surroundings=None))
    spread, low, high = np.ones_like(mean), np.full_like(mean, -np.inf), np.full_like(mean, np.inf)
    circuit, offsets, distortion, _ = split(spread, couplers)
    circuit[SCALE] = SCALE_ERROR
    circuit[REACTANCE] = REACTANCE_ERROR * nominal.image_factor
    circuit[LOSS] = LOSS_ERROR * nominal.image_factor
    circuit[SUSCEPTANCE] = GAP_SUSCEPTANCE / np.sqrt(nominal.image_factor)
    circuit[PROXIMITY] = PROXIMITY_ERROR * nominal.image_factor
    offsets[:] = OFFSET_ERROR
    distortion_errors = np.zeros((couplers, 2))
    for n, mount in enumerate(mounts):
        if isinstance(mount, Ring):
            distortion_errors[n] = min(OFFSET_ERROR * nominal.wavelength / mount.radius, 0.1)
        elif isinstance(mount, Rail):
            distortion_errors[n, 1] = DIRECTION_ERROR
    distortion[:] = np.where(distortion_errors, distortion_errors, 1)
    if not nominal.susceptance.any():
        split(mean, couplers).circuit[SUSCEPTANCE] = circuit[SUSCEPTANCE]
    if loads is not None:  # an error of a load is one of the element in series with it
        for row, part in ((REACTANCE, loads.imag), (LOSS, loads.real)):
            circuit[row, 1:] = np.hypot(circuit[row, 1:], LOAD_ERROR * np.clip(part, -500, 500))

    ports = nominal.couplers + 1
    lengthen = np.zeros((len(mean), ports))
    slopes = *_by_length(nominal), PROXIMITY_BY_LENGTH * nominal.image_factor
    for row, slope in zip((SCALE, REACTANCE, PROXIMITY), slopes, strict=True):
        lengthen[row * ports : (row + 1) * ports] = np.eye(ports) * slope * LENGTH_ERROR
    thicken = np.zeros(len(mean))
    split(thicken, couplers).circuit[PROXIMITY] = THICKNESS_PROXIMITY * nominal.image_factor
    covariance = np.diag(spread**2) + lengthen @ lengthen.T + np.outer(thicken, thicken)

    for vector, end in ((low, 0), (high, 1)):
        circuit, offsets, distortion, _ = split(vector, couplers)
        circuit[SCALE] = SCALE_RANGE[end]
        circuit[LOSS] = (0, np.inf)[end]
        circuit[PHASE] = split(mean, couplers).circuit[PHASE]
        offsets[:] = (-MAX_OFFSET, MAX_OFFSET)[end]
        distortion[:] = np.where(distortion_errors, (-MAX_DISTORTION, MAX_DISTORTION)[end], 0)
    return Prior(mean, np.asarray(np.linalg.inv(covariance), float), low, high, couplers)
