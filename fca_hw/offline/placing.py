"""Find or score a placement on a twin, with no bench."""

import os
import threading
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from fca_hw.arrays import Complex, Real
from fca_hw.config import Config, ConfigError, load_config, with_values
from fca_hw.errors import InputError
from fca_hw.geometry import distances
from fca_hw.placement.caution import cautiously, risk_db
from fca_hw.placement.feasible import snap
from fca_hw.placement.problem import Placement, Problem
from fca_hw.placement.search import solve
from fca_hw.placement.sensitivity import Sensitivity, sensitivity
from fca_hw.twin.channel import decibels, rate
from fca_hw.twin.circuit import excite
from fca_hw.twin.model import Twin

if TYPE_CHECKING:
    from fca_hw.twin.fit import Fit

TwinSource: TypeAlias = "Fit | Twin | str | os.PathLike[str] | None"

_MOST_RETUNING = 0.1  # share by which the carrier may differ from the twin's frequency
_NOTABLE_RISK_DB = 0.1
_NOTABLE_LOAD_LOSS_DB = 0.1


@dataclass(frozen=True, eq=False)
class Prediction:
    """A placement, and what the twin predicts for it."""

    positions: Real  # (N, 2) m, commanded
    gain_db: float  # at the carrier, mismatch not counted
    realised_gain_db: float  # with the mismatch against 50 Ω
    objective_db: float  # as the table [search] defines it
    snr_db: float
    rate_bps_hz: float
    feed_impedance: complex  # ohm
    return_loss_db: float
    weights: Complex = field(repr=False)  # (N+1,) port currents for 1 A at the feed
    pattern_db: Real = field(repr=False)  # (360,) gain towards each whole degree from +x
    violation: str | None  # why the couplers may not rest there, if so
    notes: tuple[str, ...]  # what to know before trusting the figures
    _sensitivity: Callable[[], Sensitivity] = field(repr=False)
    # The objective in dB as the search went on; empty if there was none.
    trace_db: Real = field(repr=False, default_factory=lambda: np.empty(0))

    @cached_property
    def sensitivity(self) -> Sensitivity:
        """The loss under `search.position_error`. It takes longer than a search, so it waits."""
        return self._sensitivity()


def optimize(
    config: Config | None = None,
    twin: TwinSource = None,
    *,
    method: str | None = None,
    seed: int | None = None,
    effort: float | None = None,
    start: ArrayLike | None = None,
    cancel: threading.Event | None = None,
) -> Prediction:
    """The best placement on the ideal twin, or on `twin`: a fit or the name of its file.

    `method`, `seed` and `effort` replace those of the table [search]. `start` (N, 2) in metres
    replaces `couplers.positions` as the warm start.
    """
    config = _checked(config)
    given = {"search.method": method, "search.seed": seed, "search.effort": effort}
    if changes := {key: value for key, value in given.items() if value is not None}:
        config = with_values(config, changes)
    problem, notes = _pose(config, twin)
    start = config.couplers.positions if start is None else start
    first = None if start is None else problem.checked_positions(start)
    wish, tried = config.search, []

    def find(posed: Problem) -> Placement:
        tried.append(solve(posed, wish.method, wish.seed, wish.effort, first, cancel))
        return tried[-1]

    fitted = twin is not None
    found = cautiously(problem, find) if fitted and wish.method == "global" else find(problem)
    if found is not tried[0]:
        notes += (
            f"The twin promises {tried[0].objective_db:.2f} dB with the wires closer together, "
            "where it cannot be trusted; this placement keeps them further apart.",
        )
    positions = found.positions
    if wish.step:
        step = np.full_like(positions, wish.step)
        positions = snap(positions, problem.constraints, _stage_zeros(config), step)
    notes += _doubts(problem, positions) if fitted else ()
    return replace(_predict(config, problem, positions, notes), trace_db=found.trace)


def evaluate(
    config: Config, twin: TwinSource = None, *, positions: ArrayLike | None = None
) -> Prediction:
    """Score `positions` (N, 2) in metres, or `couplers.positions`, inside the region or not."""
    config = _checked(config)
    positions = config.couplers.positions if positions is None else positions
    if positions is None:
        example = '[["-0.2 lambda", "0 mm"], ...]'
        raise ConfigError({"couplers.positions": f"is needed; give one per coupler, as {example}"})
    problem, notes = _pose(config, twin)
    checked = problem.checked_positions(positions)
    gaps = distances(problem.twin.points(checked))
    np.fill_diagonal(gaps, np.inf)
    if gaps.min() < 2 * problem.twin.element.radius:
        first, second = sorted(divmod(int(gaps.argmin()), len(gaps)))
        other = f"coupler {first}" if first else "the active antenna"
        touching = f"puts the wire of coupler {second} into that of {other}; move them apart"
        raise ConfigError({"couplers.positions": touching})
    notes += _doubts(problem, checked) if twin is not None else ()
    return _predict(config, problem, checked, notes)


def _checked(config: object) -> Config:
    if config is None:
        return load_config()
    if not isinstance(config, Config):
        raise InputError("A configuration is needed here. Make one with fca_hw.load_config(path).")
    return config


def _pose(config: Config, source: TwinSource) -> tuple[Problem, tuple[str, ...]]:
    """The problem on the given twin, and notes on how far that can be trusted."""
    if source is None:
        return config.problem(), ()
    if isinstance(source, str | os.PathLike):
        from fca_hw.offline.twin_file import load_twin

        source = load_twin(source)
    notes, channel = [], None
    twin = source if isinstance(source, Twin) else source.twin
    if not isinstance(source, Twin):
        if source.verdict != "good":
            notes.append(f"The twin's fit is in doubt. {source.message}")
        stated = config.channel.paths or config.channel.random_paths
        if source.channel is not None and stated:
            notes.append("The channel is the one in [channel], not the one that the twin learnt.")
        elif source.channel is not None:
            channel = source.channel
            notes.append(
                "The channel is the one that the twin learnt from the receiver. "
                "It holds only in the region that was measured."
            )
    if twin.couplers != config.couplers.count:
        mismatch = f"is {config.couplers.count}, but the twin was fitted with {twin.couplers}"
        raise ConfigError({"couplers.count": f"{mismatch}; use the configuration of its bench"})
    detuning = abs(config.frequency / twin.frequency - 1)
    fitted_at = f"{twin.frequency / 1e9:g} GHz"
    if detuning > _MOST_RETUNING:
        far = f"is more than {_MOST_RETUNING:.0%} from the {fitted_at} at which the twin was fitted"
        raise ConfigError({"frequency": f"{far}; fit it again at this frequency"})
    if detuning > 1e-9:
        notes.append(f"The twin was fitted at {fitted_at} and is extrapolated from there.")
    return config.problem(twin.at(config.frequency), channel), tuple(notes)


def _doubts(problem: Problem, positions: Real) -> tuple[str, ...]:
    if (risk := risk_db(problem, positions)) < _NOTABLE_RISK_DB:
        return ()
    return (f"Close wires make this gain uncertain by about {risk:.1f} dB; measure to confirm it.",)


def _stage_zeros(config: Config) -> Real:
    """Where each coupler stands, (N, 2) in metres, when its controller reads zero."""
    zeros = [[-a.direction * a.origin for a in (m.x, m.y)] for m in config.stages.couplers]
    return np.array(zeros) if zeros else np.zeros((config.couplers.count, 2))


def _predict(
    config: Config, problem: Problem, positions: Real, notes: tuple[str, ...]
) -> Prediction:
    excitation = excite(problem.twin, positions, problem.loads)
    gain = excitation.gain_db(problem.channel)
    snr = config.snr_db(gain)
    absorbed = decibels(excitation.feed_impedance.real / excitation.power)
    if absorbed >= _NOTABLE_LOAD_LOSS_DB:
        notes += (
            f"Resistance in the loads costs a further {absorbed:.1f} dB. As in the paper, "
            "no gain, SNR or rate here counts it.",
        )
    return Prediction(
        positions=positions,
        gain_db=gain,
        realised_gain_db=gain + excitation.mismatch_db,
        objective_db=problem.objective_db(positions),
        snr_db=snr,
        rate_bps_hz=rate(snr),
        feed_impedance=excitation.feed_impedance,
        return_loss_db=excitation.return_loss_db,
        weights=excitation.weights,
        pattern_db=excitation.pattern_db(np.radians(np.arange(360.0))),
        violation=problem.constraints.violation(positions),
        notes=notes,
        _sensitivity=partial(sensitivity, problem, positions.copy(), config.search.position_error),
    )
