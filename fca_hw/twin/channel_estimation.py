"""Estimating the channel from a receiver port.

The field over a bounded region is band-limited, so a ring of equally spaced plane waves can
stand for any channel there. The link is linear in their gains, which makes it a ridge regression.
"""

from dataclasses import dataclass

import numpy as np

from fca_hw.arrays import Complex, Real
from fca_hw.twin import dipole
from fca_hw.twin.channel import Channel, steering

MIN_WAVES, MAX_WAVES = 32, 256
RIDGES = np.logspace(-5, 2, 36)  # noise power over the mean power of the link
# A reading is wrong if the others miss it by so many of their own standard errors, and by this
# share of the rms link.
SUSPECT_RATIO, SUSPECT_SHARE = 5.0, 0.2
STEM_FIELD_ERROR, STEM_STEPS = 0.5, 4  # one standard deviation of each factor; steps to find them
NEAR_SHARE = 0.2  # the link is noisier than S, so the error of close wires tells on it less


def link_fields(s: Complex, distance: float, wavelength: float) -> Complex:
    """Σ h_n·current_n, (..., n-1), for a wave of 1 √W into each port but the receiver's, the last.

    h is 1 for a half-wave dipole `distance` metres away in free space. The receiver's own
    mismatch is taken out; its gain and a constant phase stay in the channel.
    """
    forward, reverse = s[..., -1, :-1], s[..., :-1, -1]
    both = np.where(reverse == 0, forward, (forward + reverse) / 2)  # some analysers drive one way
    accepted = np.maximum(1 - np.abs(s[..., -1:, -1]) ** 2, 1e-3)
    direct = 4 * dipole.ETA_OVER_4PI * wavelength / (dipole.K * distance)
    return np.asarray(2 * np.sqrt(dipole.HALF_WAVE_RESISTANCE / accepted) / direct * both)


def ring(radius: float, wavelength: float) -> Real:
    """Azimuths of enough plane waves to make any field within `radius` metres of the origin."""
    size = dipole.K * radius / wavelength
    waves = int(np.clip(2 * np.ceil(1.2 * size + 4 * np.cbrt(size)), MIN_WAVES, MAX_WAVES))
    return np.linspace(-np.pi, np.pi, waves, endpoint=False)


@dataclass(frozen=True, eq=False)
class ChannelEstimate:
    channel: Channel
    kept: np.ndarray  # (M,) bool
    held_out: float  # rms error of the link at placements left out, as a share of the rms link
    weighted: float  # the same, with placements of close wires counting for less
    noise: float  # of one reading, likewise
    unknown: float  # the share of the field's power that the data leave open, where they reach
    stem_field: Complex | None  # see `Surroundings`


def estimate_channel(
    points: Real,
    currents: Complex,
    fields: Complex,
    leeway: Real,
    kept: np.ndarray,
    wavelength: float,
    stem_sources: Complex | None = None,
) -> ChannelEstimate:
    """The plane waves that best explain a receiver's readings at M placements of n wires.

    Args:
        points: (M, n, 2) m, where the wires stand.
        currents: (M, n, p) A in them, as half-wave dipoles, for a wave into each of p ports.
        fields: (M, p), from `link_fields`.
        leeway: (M,), the relative variance to expect of the twin's S at each placement.
        kept: (M,) bool, those that count. Any whose link contradicts the rest is dropped too.
        wavelength: In metres.
        stem_sources: (M, n, p, I) A that stems may radiate, each shape with a factor to be found.
    """
    azimuths = ring(float(np.linalg.norm(points, axis=-1).max()), wavelength)
    waves = steering(points, azimuths, wavelength)
    kept, roots = kept.copy(), np.sqrt(1 + NEAR_SHARE * (leeway - 1))[:, None]
    design, readings = currents.swapaxes(1, 2) @ waves / roots[..., None], fields / roots
    stem_field = None
    if stem_sources is not None:
        by_stems = np.einsum("mnpi,mnl->mpli", stem_sources, waves) / roots[..., None, None]
        stem_field = _stem_field(design[kept], by_stems[kept], readings[kept])
        design = design + by_stems @ stem_field
    for remaining in reversed(range(2 + len(kept) // 10)):
        fit = _regress(design[kept], readings[kept])
        if fit.suspect is None or not remaining:
            break
        kept[np.flatnonzero(kept)[fit.suspect]] = False

    # A line of placements says nothing of the field beside it, so look at a square.
    middle = (points.max(axis=(0, 1)) + points.min(axis=(0, 1))) / 2
    side = np.linspace(-0.4, 0.4, 7) * np.ptp(points, axis=(0, 1)).max()
    probes = steering(middle + np.stack(np.meshgrid(side, side), axis=-1), azimuths, wavelength)
    unknown = float(np.mean(np.abs(probes @ fit.unexplained) ** 2))
    held_out = _rms(fit.held_out * roots[kept]) / _rms(fields[kept])
    weighted = _rms(fit.held_out) / _rms(readings[kept])
    return ChannelEstimate(
        Channel(azimuths, fit.gains), kept, held_out, weighted, fit.noise, unknown, stem_field
    )


def _stem_field(by_wires: Complex, by_stems: Complex, readings: Complex) -> Complex:
    """The factors (I,) on the stems' parts (M, p, L, I) of the design, by Gauss-Newton steps."""
    waves, count = by_stems.shape[2:]
    factors = np.zeros(count, complex)
    for _ in range(STEM_STEPS):
        design = by_wires + by_stems @ factors
        fit = _regress(design, readings)
        slopes = (fit.gains @ by_stems).reshape(-1, count)
        both = np.hstack([design.reshape(-1, waves), slopes])
        spreads = np.repeat([_rms(fit.gains), STEM_FIELD_ERROR], [waves, count])
        normal = both.conj().T @ both + np.diag((fit.noise * _rms(readings) / spreads) ** 2)
        factors = np.linalg.solve(normal, both.conj().T @ (readings.ravel() + slopes @ factors))
        factors = factors[waves:]
    return factors


def _rms(values: Complex) -> float:
    return max(float(np.sqrt(np.mean(np.abs(values) ** 2))), 1e-30)


@dataclass(frozen=True, eq=False)
class _Regression:
    gains: Complex  # (L,)
    unexplained: Complex  # (L, L), a square root of the gains' covariance over their prior's
    held_out: Complex  # (M, p), the error of each reading when its placement is left out
    noise: float
    suspect: int | None


def _regress(design: Complex, fields: Complex) -> _Regression:
    """Ridge regression of fields (M, p) on design (M, p, L), with the most probable ridge."""
    count, ports, waves = design.shape
    level = _rms(fields)
    fields = fields / level
    flat = design.reshape(-1, waves)
    strengths, modes = np.linalg.eigh(flat.conj().T @ flat)
    strengths = np.maximum(strengths, 0)
    design = design @ modes
    projections = fields.ravel() @ design.reshape(-1, waves).conj()

    ridges = RIDGES * max(strengths.sum() / fields.size, 1e-30)
    explained = (np.abs(projections) ** 2 / (strengths + ridges[:, None])).sum(axis=1)
    misfits = np.maximum(fields.size - explained, 1e-12)
    evidence = fields.size * np.log(misfits) + np.log1p(strengths / ridges[:, None]).sum(axis=1)
    ridge, misfit = ridges[evidence.argmin()], misfits[evidence.argmin()]
    amplitudes = projections / (strengths + ridge)

    residuals = fields - design @ amplitudes
    leverage = (design / (strengths + ridge)) @ design.conj().swapaxes(1, 2)
    held_out = np.linalg.solve(np.eye(ports) - leverage, residuals[..., None])[..., 0]
    surprise = (residuals.conj() * held_out).real.sum(axis=1)
    worst = int(surprise.argmax())
    wrong = (
        count >= 6
        and surprise[worst] * (count - 1) > SUSPECT_RATIO**2 * (misfit - surprise[worst])
        and np.mean(np.abs(held_out[worst]) ** 2) > SUSPECT_SHARE**2
    )
    return _Regression(
        gains=level * (modes @ amplitudes),
        unexplained=modes * np.sqrt(ridge / (strengths + ridge)),
        held_out=np.asarray(level * held_out, complex),
        noise=float(np.sqrt(misfit / fields.size)),
        suspect=worst if wrong else None,
    )
