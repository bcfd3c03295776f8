"""The best account of the data: the wires alone, their surroundings, or a fault."""

import numpy as np

from fca_hw.arrays import Complex
from fca_hw.twin.finding import SuspectedFault
from fca_hw.twin.miswiring import find_miswiring
from fca_hw.twin.score_tests import find_small_fault
from fca_hw.twin.solver import Solution

MIN_PLACEMENTS = 3
# Rms in S beyond which faults are looked for: with allowance for close wires, and without.
SUSPECT_ERROR, SUSPECT_RAW_ERROR = 0.0025, 0.015
MAX_ASYMMETRY = 0.03  # of S_mn against S_nm, if it is the same in every sweep


def diagnose(
    free: Solution, full: Solution, s: Complex, numbers: np.ndarray
) -> SuspectedFault | None:
    """The likeliest fault, if any is clear.

    `free` is the best fit without surroundings, and `full` the best of all. `s` (M, n, n) is as
    measured, a receiver included, and `numbers` (M,) are the user's for the placements.
    """
    if len(s) < MIN_PLACEMENTS:
        return None
    ports = free.data.s.shape[-1]
    found = None
    if free.error > SUSPECT_ERROR or free.raw_error > SUSPECT_RAW_ERROR or free.trust.min() < 0.5:
        findings = [
            find_miswiring(free, full, s),
            find_small_fault([free] if full is free else [free, full], numbers),
        ]
        found = max(filter(None, findings), key=lambda each: each.evidence, default=None)
    asymmetry, noise = reciprocity(s[:, :ports, :ports])
    if found is None and asymmetry > max(MAX_ASYMMETRY, 20 * noise):
        text = (
            f"the analyser's calibration seems wrong; S_mn and S_nm differ by {asymmetry:.0%} in "
            "every sweep. Calibrate every pair of ports, both ways."
        )
        return SuspectedFault("calibration", text, 0.0, full is not free)
    return found


def reciprocity(s: Complex) -> tuple[float, float]:
    """From S (M, p, p): the largest steady relative difference of S_mn and S_nm, and the noise.

    The noise is the rms, in the median sweep, of what else they differ by from their mean.
    """
    mean, half = (s + s.swapaxes(1, 2)) / 2, (s - s.swapaxes(1, 2)) / 2
    ratios = half * mean.conj() / np.maximum(np.abs(mean) ** 2, 1e-30)
    steady = (np.median(ratios.real, axis=0) + 1j * np.median(ratios.imag, axis=0)) * (len(s) > 2)
    noise = np.median(np.sqrt(np.mean(np.abs(half - steady * mean) ** 2, axis=(1, 2))))
    # Where wires hardly couple, the ratio is that of two noises.
    shown = np.median(np.abs(mean), axis=0) > 20 * noise
    return float(2 * np.abs(steady * shown).max()), float(noise)
