"""Whether a sweep can be that of a passive, reciprocal antenna."""

from dataclasses import dataclass

import numpy as np

from fca_hw.arrays import Complex, Real
from fca_hw.rf.network import spell_band
from fca_hw.rf.sweep import Sweep

MAX_MAGNITUDE = 10.0  # of an entry of S; SCPI's code for a missing value is 9.91e37
TOLERANCE = 0.02  # in S: what a fair calibration leaves
_MAX_NOISE = 0.02  # rms in S; rougher data are not excused as noise


@dataclass(frozen=True)
class Finding:
    kind: str  # a stable name, stored as a flag of the measurement
    message: str
    fatal: bool  # the numbers cannot be a measurement at all


def check_sweep(sweep: Sweep) -> list[Finding]:
    """What is wrong with the sweep, beyond its noise; empty if nothing is."""
    s, frequencies = sweep.s, sweep.frequencies
    size = np.abs(s)
    findings = []
    if not size.max() <= MAX_MAGNITUDE:
        point, row, column = np.unravel_index(size.argmax(), size.shape)  # the first NaN, if any
        where = f"{entry_name(row, column)} at {spell_band(frequencies[point, None])}"
        if not size.max() < 1e30:
            return [Finding("missing_values", f"{where} is not a number.", True)]
        text = f"{where} has a magnitude of {size.max():.3g}, which no antenna has."
        findings.append(Finding("absurd_values", text, True))
    if len(unmeasured := np.argwhere(size.max(axis=0) < 2e-10)):  # some write zero as -200 dB
        names = ", ".join(entry_name(*pair) for pair in unmeasured[:4]) + ", ..." * (
            len(unmeasured) > 4
        )
        text = f"Zero at every frequency, so probably not measured: {names}."
        findings.append(Finding("not_measured", text, True))

    slack = TOLERANCE + 5 * _noise(sweep)
    gain = largest_gain(sweep)
    if gain.max() > 1 + slack * max(1, s.shape[-1] / 4) ** 0.5:
        text = (
            f"It gives out {20 * np.log10(gain.max()):.2f} dB more power than it takes in at "
            f"{spell_band(frequencies[gain.argmax(), None])}."
        )
        findings.append(Finding("not_passive", text, False))
    skew = asymmetry(sweep)
    if skew.max() > 1.5 * slack:
        point, row, column = np.unravel_index(skew.argmax(), skew.shape)
        text = (
            f"{entry_name(row, column)} and {entry_name(column, row)} differ by "
            f"{skew.max():.2g} at {spell_band(frequencies[point, None])}."
        )
        findings.append(Finding("not_reciprocal", text, False))
    return findings


def largest_gain(sweep: Sweep) -> Real:
    """The largest singular value of S, (P,); at most 1 for a passive network."""
    return np.asarray(np.linalg.svd(sweep.s, compute_uv=False)[:, 0])


def asymmetry(sweep: Sweep) -> Real:
    """|Sij - Sji|, (P, n, n); zero for a reciprocal network."""
    return np.asarray(np.abs(sweep.s - sweep.s.swapaxes(1, 2)), dtype=float)


def _noise(sweep: Sweep) -> float:
    """The rms noise in S, from how roughly Sij - Sji (for one port, |S11|) runs along the sweep."""
    s = sweep.s
    rows, columns = np.triu_indices(s.shape[-1], 1)
    smooth = s[:, rows, columns] - s[:, columns, rows] if len(rows) else 2 * np.abs(s)
    return min(roughness(smooth) / 2**0.5, _MAX_NOISE)


def roughness(values: Real | Complex) -> float:
    """The rms noise on values (P, ...) that would otherwise run smoothly; 0 for under 3 points."""
    if len(values) < 3:
        return 0.0
    return float(np.sqrt(np.mean(np.abs(np.diff(values, 2, axis=0)) ** 2) / 6))


def entry_name(row: int | np.integer, column: int | np.integer) -> str:
    """Such as "S21", for indices from 0."""
    return f"S{row + 1}{',' * (max(int(row), int(column)) > 8)}{column + 1}"
