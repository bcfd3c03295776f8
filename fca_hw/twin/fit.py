"""Fitting the twin to measurements. docs/fitting.md gives the method."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fca_hw.arrays import Complex, Real
from fca_hw.errors import InputError
from fca_hw.twin.channel import Channel
from fca_hw.twin.circuit import REFERENCE_OHM
from fca_hw.twin.learning import learn_channel, link_fields
from fca_hw.twin.model import Twin
from fca_hw.twin.observation import Observation, Wiring
from fca_hw.twin.response import PHASE, feed_turn, from_vector, split
from fca_hw.twin.slips import find_slip
from fca_hw.twin.solver import Data, Solution, Validation, solve, validate
from fca_hw.twin.starts import best_solution
from fca_hw.twin.verdict import Evidence, Verdict, judge

MAX_MAGNITUDE = 10.0  # of an entry of S; beyond it a sweep is not even tried


@dataclass(frozen=True)
class Parameter:
    name: str  # ends in the port's number; 0 is the active antenna
    unit: str  # SI; empty for a ratio
    value: float
    uncertainty: float  # one standard deviation


@dataclass(frozen=True, eq=False)
class Fit:
    """A fitted twin, and how far to trust it. The errors leave the `outliers` out."""

    twin: Twin
    channel: Channel | None  # learnt from the receiver, if there is one
    residual_ohm: float  # rms over the measured entries of Z at the terminals
    held_out_ohm: float  # the same, with each placement predicted from the others
    parameters: tuple[Parameter, ...]
    outliers: tuple[int, ...]  # indices of the observations that were left out as wrong
    verdict: Verdict
    message: str
    link_error: float | None = None  # held-out rms error of the link, as a share of the rms link


def fit_twin(
    nominal: Twin, observations: Sequence[Observation], wiring: Wiring, loads: Complex
) -> Fit:
    """Fit a passive twin, starting from `nominal`; with a receiver, learn the channel too.

    `loads` (N,) in ohms matter in the feed-only wiring alone, where they need be only roughly
    right. Data that are poor or too few give a verdict, not an error.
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
    data = Data(nominal, positions, (antenna + antenna.swapaxes(1, 2)) / 2, real_loads)

    solution, checked, kept = _drop_outliers(data, best_solution(data))
    twin = from_vector(nominal, _within_one_turn(solution.vector))
    link, trusted = None, kept
    if wiring.receiver_distance is not None:
        currents = np.concatenate([part.radiating for _, part in data.responses(solution.vector)])
        fields = link_fields(s, wiring.receiver_distance, twin.wavelength)
        points = twin.points(positions)
        link = learn_channel(points, currents, fields, solution.leeway, kept, twin.wavelength)
        trusted = link.kept

    z = terminal_impedance(twin, antenna[kept])
    expected = np.sqrt(solution.leeway)[:, None, None]

    slip = find_slip(data, solution)
    evidence = Evidence(
        placements=len(observations),
        outliers=tuple(sorted(set(range(len(observations))) - set(readable[trusted].tolist()))),
        used=solution.used / (kept.sum() * data.size),
        offset_doubt=float(split(checked.resolution)[1].max()),
        error=_rms(((checked.fitted - data.s) / expected)[kept]),
        held_out=_rms(((checked.held_out - data.s) / expected)[kept]),
        raw_error=_rms((checked.fitted - data.s)[kept]),
        noise=float(np.median([_rms(part) for part in (antenna - data.s)[kept]])),
        residual_ohm=_rms(terminal_impedance(twin, checked.fitted[kept]) - z),
        held_out_ohm=_rms(terminal_impedance(twin, checked.held_out[kept]) - z),
        link=link,
        slip=slip and replace(slip, placement=int(readable[slip.placement])),
    )
    verdict, message = judge(evidence)
    return Fit(
        twin=twin,
        channel=link.channel if link else None,
        residual_ohm=evidence.residual_ohm,
        held_out_ohm=evidence.held_out_ohm,
        parameters=_parameters(twin, from_vector(nominal, checked.uncertainty)),
        outliers=evidence.outliers,
        verdict=verdict,
        message=message,
        link_error=link.held_out if link else None,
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


def _drop_outliers(data: Data, solution: Solution) -> tuple[Solution, Validation, np.ndarray]:
    """Turn the solver's soft weights into a decision, and fit again without what is dropped."""
    checked = validate(data, solution)
    kept = checked.surprise <= data.suspect_level(checked.surprise)
    if not kept.all() or solution.trust.min() < 0.9:
        solution = solve(data, solution.prior, solution.vector, kept)
        checked = validate(data, solution)
    return solution, checked, kept


def _within_one_turn(vector: Real) -> Real:
    """One frequency gives a delay only up to whole periods; report it from -1/8 to 7/8 of one."""
    vector = vector.copy()
    phases = split(vector)[0][PHASE]
    phases -= 2 * np.pi * np.floor(phases / (2 * np.pi) + 1 / 8)
    return vector


def _rms(values: Complex) -> float:
    return float(np.sqrt(np.mean(np.abs(values) ** 2)))


def _parameters(twin: Twin, doubt: Twin) -> tuple[Parameter, ...]:
    """All that were fitted; `doubt` holds their uncertainties."""
    groups = [
        ("scale", "", twin.scale, doubt.scale, 0),
        ("reactance", "ohm", twin.reactance, doubt.reactance, 0),
        ("loss", "ohm", twin.loss, doubt.loss, 0),
        ("susceptance", "S", twin.susceptance, doubt.susceptance, 0),
        ("delay", "s", twin.delay, doubt.delay, 0),
        ("offset_x", "m", twin.offsets[:, 0], doubt.offsets[:, 0], 1),
        ("offset_y", "m", twin.offsets[:, 1], doubt.offsets[:, 1], 1),
    ]
    return tuple(
        Parameter(f"{name}_{port}", unit, float(value), float(uncertainty))
        for name, unit, values, uncertainties, first in groups
        for port, (value, uncertainty) in enumerate(zip(values, uncertainties, strict=True), first)
        if uncertainty > 0
    )
