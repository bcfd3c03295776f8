"""Fitting the twin to measurements. docs/fitting.md gives the method."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fca_hw.arrays import Complex, Real
from fca_hw.errors import InputError
from fca_hw.mechanism import XY, Mount, Ring
from fca_hw.twin.channel import Channel
from fca_hw.twin.channel_estimation import ChannelEstimate, estimate_channel, link_fields
from fca_hw.twin.circuit import REFERENCE_OHM
from fca_hw.twin.diagnosis import diagnose, reciprocity
from fca_hw.twin.finding import Cause
from fca_hw.twin.model import Twin
from fca_hw.twin.observation import Observation, Wiring
from fca_hw.twin.parameters import PHASE, as_complex, as_pairs, from_vector, split
from fca_hw.twin.prior import on_mounts
from fca_hw.twin.response import feed_turn
from fca_hw.twin.solver import Data, Solution, Validation, solve, validate
from fca_hw.twin.starts import in_free_space, with_surroundings
from fca_hw.twin.verdict import Evidence, Verdict, judge

MAX_MAGNITUDE = 10.0  # of an entry of S; beyond it a sweep is not even tried


@dataclass(frozen=True)
class Parameter:
    """One fitted value."""

    name: str  # ends in the port's number; 0 is the active antenna
    unit: str  # SI; empty for a ratio
    value: float  # in that unit
    uncertainty: float  # one standard deviation


@dataclass(frozen=True, eq=False)
class Fit:
    """A fitted twin, and how far to trust it. The errors leave the `outliers` out."""

    twin: Twin  # the fitted circuit
    channel: Channel | None  # estimated from the receiver, if there is one
    residual_ohm: float  # rms over the measured entries of Z at the terminals
    held_out_ohm: float  # the same, with each placement predicted from the others
    parameters: tuple[Parameter, ...]  # each with its uncertainty
    outliers: tuple[int, ...]  # indices of the observations that were left out as wrong
    verdict: Verdict  # "good", "too_few" or "mismatch"
    message: str  # the verdict in words, with what to do
    link_error: float | None = None  # held-out rms error of the link, as a share of the rms link
    cause: Cause | None = None  # the likeliest fault, if the verdict is "mismatch"
    surroundings_ohm: float = 0.0  # rms by which fitted surroundings move the measured Z


def fit_twin(
    nominal: Twin,
    observations: Sequence[Observation],
    wiring: Wiring,
    loads: Complex,
    mounts: Sequence[Mount] = (),
) -> Fit:
    """Fit a passive twin, starting from `nominal`; with a receiver, estimate the channel too.

    `loads` (N,) in ohms matter in the feed-only wiring alone, where they need be only roughly
    right. No `mounts` means XY stages. Data that are poor or too few give a verdict, not an error.
    """
    positions, s = _stack(nominal, observations, wiring)
    readable = np.flatnonzero((np.abs(s) <= MAX_MAGNITUDE).all(axis=(1, 2)))
    if not len(readable):
        raise InputError(
            "No sweep holds S-parameters that an antenna can have. Check the analyser's "
            "calibration and data format, and measure again."
        )
    positions, s = positions[readable], s[readable]
    ports = wiring.antenna_ports(nominal.couplers)
    antenna = s[:, :ports, :ports]
    real_loads = None if wiring.multiport else np.asarray(loads, dtype=complex)
    symmetric = (antenna + antenna.swapaxes(1, 2)) / 2
    data = Data(on_mounts(nominal, mounts), positions, symmetric, real_loads, tuple(mounts))

    free = in_free_space(data)
    solution = with_surroundings(free)
    finding = diagnose(free[0], solution, s, readable + 1)
    if finding and not finding.needs_surroundings:  # they would only stand in for the fault
        solution = free[0]
    solution, checked, kept = _drop_outliers(solution)
    twin = from_vector(solution.data.nominal, _within_one_turn(solution))
    link = _link(solution, s, kept, wiring)
    if link and link.stem_field is not None and twin.surroundings:
        twin = replace(twin, surroundings=replace(twin.surroundings, stem_field=link.stem_field))

    z = terminal_impedance(twin, antenna[kept])
    fitted = terminal_impedance(twin, checked.fitted[kept])
    strength = 0.0
    if twin.surroundings:
        bare = np.concatenate([part.s for _, part in data.responses(free[0].vector)])
        strength = _rms(fitted - terminal_impedance(twin, bare[kept]))
    expected = np.sqrt(solution.leeway)[:, None, None]
    trusted = readable[link.kept if link else kept]
    evidence = Evidence(
        wiring=wiring,
        placements=len(observations),
        outliers=tuple(sorted(set(range(len(observations))) - set(trusted.tolist()))),
        used=solution.used / (kept.sum() * data.size),
        offset_uncertainty=_offset_uncertainty(solution, checked.covariance),
        error=_rms(((checked.fitted - data.s) / expected)[kept]),
        held_out=_rms(((checked.held_out - data.s) / expected)[kept]),
        raw_error=_rms((checked.fitted - data.s)[kept]),
        median_error=solution.raw_error,
        noise=reciprocity(antenna[kept])[1],
        residual_ohm=_rms(fitted - z),
        held_out_ohm=_rms(terminal_impedance(twin, checked.held_out[kept]) - z),
        surroundings_ohm=strength,
        link=link,
        finding=finding,
    )
    verdict, cause, message = judge(evidence)
    return Fit(
        twin=twin,
        channel=link.channel if link else None,
        residual_ohm=evidence.residual_ohm,
        held_out_ohm=evidence.held_out_ohm,
        parameters=_parameters(twin, from_vector(twin, checked.uncertainty), mounts),
        outliers=evidence.outliers,
        verdict=verdict,
        message=message,
        link_error=link.held_out if link else None,
        cause=cause,
        surroundings_ohm=strength,
    )


def terminal_impedance(twin: Twin, s: Complex) -> Complex:
    """Z in ohms at the terminals, from the antenna's S (..., p, p) at the measurement plane."""
    turn = feed_turn(twin, s.shape[-1])
    unit = np.eye(len(turn))
    # The slight excess gives an open circuit a huge impedance in place of none.
    inverse = np.linalg.inv((1 + 1e-12) * unit - s / np.outer(turn, turn))
    return np.asarray(REFERENCE_OHM * (2 * inverse - unit))


def _stack(
    nominal: Twin, observations: Sequence[Observation], wiring: Wiring
) -> tuple[Real, Complex]:
    if not observations:
        raise InputError("There is nothing to fit. Measure some placements first.")
    couplers = nominal.couplers
    ports = wiring.ports(couplers)
    for number, observation in enumerate(observations, 1):
        if observation.positions.shape != (couplers, 2):
            raise InputError(
                f"Placement {number} does not give x and y for {couplers} couplers. "
                "Check couplers.count."
            )
        if not (np.abs(observation.positions) <= 1e4 * nominal.wavelength).all():
            raise InputError(
                f"Placement {number} has a position that is not a number or is more than "
                "10000 wavelengths away. Check the units."
            )
        if observation.s.shape != (ports, ports):
            raise InputError(
                f"The sweep of placement {number} has {len(observation.s)} ports, but the wiring "
                f"has {ports}. Check vna.wiring, vna.receiver and couplers.count."
            )
    return (
        np.array([observation.positions for observation in observations], dtype=float),
        np.array([observation.s for observation in observations], dtype=complex),
    )


def _drop_outliers(solution: Solution) -> tuple[Solution, Validation, np.ndarray]:
    """Turn the solver's soft weights into a decision, and fit again without what is dropped."""
    checked = validate(solution)
    kept = checked.surprise <= solution.data.suspect_level(checked.surprise)
    if not kept.all() or solution.trust.min() < 0.9:
        solution = solve(solution.data, solution.prior, solution.vector, kept)
        checked = validate(solution)
    return solution, checked, kept


def _link(
    solution: Solution, s: Complex, kept: np.ndarray, wiring: Wiring
) -> ChannelEstimate | None:
    if wiring.receiver_distance is None:
        return None
    data, twin = solution.data, solution.twin
    parts = [part for _, part in data.responses(solution.vector)]
    wires, stems = np.concatenate([part.radiating for part in parts]), None
    if twin.surroundings:  # the link may show stems that Z does not
        stems = np.concatenate(
            [p.scattering.stem_sources(p.radiating) for p in parts if p.scattering]
        )
    fields = link_fields(s, wiring.receiver_distance, twin.wavelength)
    points = twin.points(data.positions)
    return estimate_channel(points, wires, fields, solution.leeway, kept, twin.wavelength, stems)


def _offset_uncertainty(solution: Solution, covariance: Real) -> float:
    """The largest, in wavelengths, but for a turn of all rings and rails, which Z cannot show."""
    twin, mounts = solution.data.nominal, solution.data.mounts
    if mounts and not any(isinstance(mount, XY) for mount in mounts):
        turn = np.zeros(len(covariance))
        parts = split(turn, twin.couplers)
        parts.offsets[:] = as_pairs(1j * as_complex(twin.pivots)) / twin.wavelength
        parts.distortion[:, 1] = 1
        covariance = covariance - np.outer(turn, turn) / (turn @ solution.prior.precision @ turn)
    return float(np.sqrt(max(split(np.diag(covariance), twin.couplers).offsets.max(), 0)))


def _within_one_turn(solution: Solution) -> Real:
    """One frequency gives a delay only up to whole periods; report it from -1/8 to 7/8 of one."""
    vector = solution.vector.copy()
    phases = split(vector, solution.prior.couplers).circuit[PHASE]
    phases -= 2 * np.pi * np.floor(phases / (2 * np.pi) + 1 / 8)
    return vector


def _rms(values: Complex) -> float:
    return float(np.sqrt(np.mean(np.abs(values) ** 2)))


def _parameters(twin: Twin, spread: Twin, mounts: Sequence[Mount]) -> tuple[Parameter, ...]:
    """All that were fitted but the surroundings; `spread` holds their uncertainties."""
    radii = np.array([each.radius if isinstance(each, Ring) else 0 for each in mounts] or [0])
    factors, turns = 1 + twin.distortion, spread.distortion.imag
    groups = [
        ("scale", "", twin.scale, spread.scale, 0),
        ("reactance", "ohm", twin.reactance, spread.reactance, 0),
        ("loss", "ohm", twin.loss, spread.loss, 0),
        ("susceptance", "S", twin.susceptance, spread.susceptance, 0),
        ("delay", "s", twin.delay, spread.delay, 0),
        ("proximity", "ohm", twin.proximity, spread.proximity, 0),
        ("offset_x", "m", twin.offsets[:, 0], spread.offsets[:, 0], 1),
        ("offset_y", "m", twin.offsets[:, 1], spread.offsets[:, 1], 1),
        ("radius_error", "m", radii * (np.abs(factors) - 1), radii * spread.distortion.real, 1),
        ("zero_angle", "rad", np.angle(factors), turns * (radii > 0), 1),
        ("direction_error", "rad", np.angle(factors), turns * (radii == 0), 1),
    ]
    return tuple(
        Parameter(f"{name}_{port}", unit, float(value), float(uncertainty))
        for name, unit, values, uncertainties, first in groups
        for port, (value, uncertainty) in enumerate(zip(values, uncertainties, strict=True), first)
        if uncertainty > 0
    )
