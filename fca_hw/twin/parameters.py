"""A twin's parameters as one real vector, for the solver."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fca_hw.arrays import Complex, Real
from fca_hw.twin.model import Twin

SCALE, REACTANCE, LOSS, SUSCEPTANCE, PHASE, PROXIMITY = range(6)
PER_PORT = 6


class Parts(NamedTuple):
    """Views of a parameter vector, in its order. A complex number takes two columns."""

    circuit: Real  # (6, N+1), with the delay as a phase in radians
    offsets: Real  # (N, 2) wavelengths
    distortion: Real  # (N, 2)
    surroundings: Real  # (V, 2) ohm, `Surroundings.values`; empty without them


def split(vector: Real, couplers: int) -> Parts:
    first = PER_PORT * (couplers + 1)
    pairs = vector[first:].reshape(-1, 2)
    return Parts(
        vector[:first].reshape(PER_PORT, -1),
        pairs[:couplers],
        pairs[couplers : 2 * couplers],
        pairs[2 * couplers :],
    )


def to_vector(twin: Twin) -> Real:
    phase = 2 * np.pi * twin.frequency * twin.delay
    circuit = [twin.scale, twin.reactance, twin.loss, twin.susceptance, phase, twin.proximity]
    metal = twin.surroundings.values if twin.surroundings else np.empty(0)
    pairs = np.concatenate([twin.distortion, metal]).astype(complex).view(float)
    return np.concatenate([*circuit, twin.offsets.ravel() / twin.wavelength, pairs])


def from_vector(nominal: Twin, vector: Real) -> Twin:
    circuit, offsets, distortion, metal = split(vector, nominal.couplers)
    return replace(
        nominal,
        scale=circuit[SCALE],
        reactance=circuit[REACTANCE],
        loss=circuit[LOSS],
        susceptance=circuit[SUSCEPTANCE],
        delay=circuit[PHASE] / (2 * np.pi * nominal.frequency),
        proximity=circuit[PROXIMITY],
        offsets=offsets * nominal.wavelength,
        distortion=as_complex(distortion),
        surroundings=nominal.surroundings and nominal.surroundings.with_values(as_complex(metal)),
    )


def as_complex(pairs: Real) -> Complex:
    """(..., 2) to (...)."""
    return pairs[..., 0] + 1j * pairs[..., 1]


def as_pairs(values: Complex) -> Real:
    """(...) to (..., 2)."""
    return np.stack([values.real, values.imag], axis=-1)
