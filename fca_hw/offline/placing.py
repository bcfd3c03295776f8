"""Find or score a placement on a twin, with no bench."""

import os
import threading
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from fca_hw.arrays import Complex, Real
from fca_hw.config import Config, ConfigError, load_config, with_values
from fca_hw.config.reading import with_objective
from fca_hw.errors import InputError
from fca_hw.geometry import distances
from fca_hw.placement.caution import cautiously, mismatch_advice, risk_db
from fca_hw.placement.feasible import snap
from fca_hw.placement.objective import Objective, ObjectiveLike
from fca_hw.placement.problem import Placement, Problem, Reception
from fca_hw.placement.search import search, solve
from fca_hw.placement.sensitivity import LoadTolerance, Sensitivity, load_tolerance, sensitivity
from fca_hw.twin.channel import rate
from fca_hw.twin.model import Twin

if TYPE_CHECKING:
    from fca_hw.twin.fit import Fit

TwinSource: TypeAlias = "Fit | Twin | str | os.PathLike[str] | None"

POOR_MATCH_DB = 1.0  # of gain lost to the mismatch
_NOTABLE_RISK_DB = 0.1
_NOTABLE_LOAD_LOSS_DB = 0.1


@dataclass(frozen=True, eq=False)
class Prediction:
    """A placement, and what the twin predicts for it. Gains are over a lone half-wave dipole."""

    positions: Real  # (N, 2) m, commanded
    loads: Complex  # (N,) ohm
    gain_db: float  # at the carrier, mismatch not counted
    realised_gain_db: float  # with the mismatch against 50 Ω and the loss in the loads
    objective: str  # its name
    objective_db: float  # what the search maximises; the worst over the band, if there is one
    users: list[Reception]  # [channel] first, and then [[users]]
    interferers: list[Reception]  # one for each of [[interferers]]
    snr_db: float  # from `gain_db` and [link]
    rate_bps_hz: float  # from `snr_db`, Eq. (42)
    feed_impedance: complex  # ohm
    return_loss_db: float  # against 50 Ω
    weights: Complex = field(repr=False)  # (N+1,) port currents for 1 A at the feed
    pattern_db: Real = field(repr=False)  # (360,) gain towards each whole degree from +x
    violation: str | None  # why the couplers may not rest there, if so
    notes: tuple[str, ...]  # what to know before trusting the figures
    _config: Config = field(repr=False)
    _problem: Problem = field(repr=False)
    _fitted: bool = field(repr=False)
    # The objective in dB as the search went on; empty if there was none.
    trace_db: Real = field(repr=False, default_factory=lambda: np.empty(0))  # objective by round

    @property
    def channel_is_stated(self) -> bool:
        """False if the channel is the twin's estimate."""
        return np.array_equal(self._problem.channel.gains, self._config.channel.build().gains)

    # What follows takes longer than a search, so it waits until it is asked for.

    @cached_property
    def sensitivity(self) -> Sensitivity:
        """The loss under `search.position_error`."""
        problem = self._problem.with_loads(self.loads)
        return sensitivity(problem, self.positions, self._config.search.position_error)

    @cached_property
    def load_tolerance(self) -> LoadTolerance | None:
        """The nearest stock parts and what they cost, if `couplers.reactance` is set."""
        if self._problem.reactance is None:
            return None
        tolerance = self._config.search.load_tolerance
        return load_tolerance(self._problem, self.positions, self.loads, tolerance)

    @cached_property
    def best_realised_gain_db(self) -> float | None:
        """What "realised_gain" would reach, if the objective is "gain" and the match is poor."""
        if self.objective != "gain" or self.gain_db - self.realised_gain_db <= POOR_MATCH_DB:
            return None
        problem, wish = replace(self._problem, objective="realised_gain"), self._config.search
        find = partial(search, seed=wish.seed, effort=wish.effort, start=self.positions)
        try:
            found = cautiously(problem, find) if self._fitted else find(problem)
        except InputError:  # `evaluate` also scores couplers that do not fit their region
            return None
        return float(
            problem.antenna(found.positions, found.loads).realised_gain_db(problem.channel)
        )

    @property
    def advice(self) -> str | None:
        """A sentence on `best_realised_gain_db`, if there is one."""
        if (best := self.best_realised_gain_db) is None:
            return None
        return mismatch_advice(self.gain_db, self.realised_gain_db, best)


def optimize(
    config: Config | None = None,
    twin: TwinSource = None,
    *,
    method: str | None = None,
    seed: int | None = None,
    effort: float | None = None,
    start: ArrayLike | None = None,
    cancel: threading.Event | None = None,
    objective: ObjectiveLike | None = None,
) -> Prediction:
    """Find the best placement: problem P2, Eq. (27). Nothing is measured.

    Args:
        config: By default the paper's set-up.
        twin: A fit or the name of its file; by default the ideal twin.
        method: "global", or "paper" for Algorithm 1; replaces `search.method`.
        seed: Replaces `search.seed`.
        effort: Scales the global search's work, 0.01 to 1000; replaces `search.effort`.
        start: (N, 2) m, the warm start; replaces `couplers.positions`.
        cancel: Setting it from another thread raises `Interrupted`.
        objective: A built-in's name, an `Objective`, or a function from a `DrivenAntenna` to
            dB, which is maximised; replaces `search.objective`.

    Returns:
        The placement, with its loads and predicted gains.
    """
    config = _checked(config)
    given = {"search.method": method, "search.seed": seed, "search.effort": effort}
    if changes := {key: value for key, value in given.items() if value is not None}:
        config = with_values(config, changes)
    problem, notes = _pose(config, twin, objective)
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
    for table, serving in (("interferers", "sinr"), ("users", "worst_user")):
        built_in = isinstance(problem.objective, str)
        if getattr(problem, table) and built_in and problem.objective != serving:
            notes += (f'The search ignores [[{table}]] unless search.objective is "{serving}".',)
    positions = found.positions
    if wish.step:
        step = np.full_like(positions, wish.step)
        positions = snap(positions, problem.constraints, _stage_zeros(config), step)
    predicted = _predict(config, problem, positions, found.loads, notes, fitted)
    return replace(predicted, trace_db=found.trace)


def evaluate(
    config: Config,
    twin: TwinSource = None,
    *,
    positions: ArrayLike | None = None,
    loads: ArrayLike | None = None,
    objective: ObjectiveLike | None = None,
) -> Prediction:
    """Predict the gains of one placement, inside the region or not. Nothing is measured.

    Args:
        config: Gives the antenna and the channel.
        twin: A fit or the name of its file; by default the ideal twin.
        positions: (N, 2) m, at which no wires touch; by default `couplers.positions`.
        loads: (N,) complex ohm; by default `couplers.load`.
        objective: As for `optimize`.

    Returns:
        The gains. Its `violation` says if the bench would refuse the placement.
    """
    config = _checked(config)
    positions = config.couplers.positions if positions is None else positions
    if positions is None:
        example = '[["-0.2 lambda", "0 mm"], ...]'
        raise ConfigError({"couplers.positions": f"is needed; give one per coupler, as {example}"})
    problem, notes = _pose(config, twin, objective)
    checked = problem.checked_positions(positions)
    gaps = distances(problem.twin.points(checked))
    np.fill_diagonal(gaps, np.inf)
    if gaps.min() < 2 * problem.twin.element.radius:
        first, second = sorted(divmod(int(gaps.argmin()), len(gaps)))
        other = f"coupler {first}" if first else "the active antenna"
        touching = f"puts the wire of coupler {second} into that of {other}; move them apart"
        raise ConfigError({"couplers.positions": touching})
    if loads is None and problem.reactance is not None:
        notes += ("The loads are those of couplers.load; only `optimize` chooses reactances.",)
    scored = problem.loads if loads is None else _checked_loads(loads, len(checked))
    return _predict(
        config,
        problem,
        checked,
        scored,
        notes,
        twin is not None,
        problem.constraints.refusal(checked),
    )


def _checked_loads(loads: ArrayLike, count: int) -> Complex:
    try:
        array = np.broadcast_to(np.asarray(loads, dtype=complex), count).copy()
    except (TypeError, ValueError):
        array = np.full(count, np.nan, dtype=complex)
    if not (np.isfinite(array).all() and (array.real >= 0).all()):
        raise InputError(f"Loads must be 1 or {count} finite impedances, of resistance 0 or more.")
    return array


def _checked(config: object) -> Config:
    if config is None:
        return load_config()
    if not isinstance(config, Config):
        raise InputError("A configuration is needed here. Make one with fca_hw.load_config(path).")
    return config


def _pose(
    config: Config, source: TwinSource, objective: ObjectiveLike | None
) -> tuple[Problem, tuple[str, ...]]:
    """The problem on the given twin, and notes on how far that can be trusted."""
    config, objective = with_objective(config, objective)
    if source is None:
        return config.problem(objective=objective), ()
    from fca_hw.offline.twin_file import tuned_twin, twin_for

    if isinstance(source, Twin):
        twin, notes = tuned_twin(config, source)
        return config.problem(twin, None, objective), tuple(notes)
    fit, notes = twin_for(config, source)
    return config.problem(fit.twin, fit.channel, objective), tuple(notes)


def _stage_zeros(config: Config) -> Real:
    """Where each axis stands when its controller reads zero, (N, 2) in metres of travel."""
    zeros = np.zeros((config.couplers.count, 2))
    for n, coupler in enumerate(config.stages.couplers):
        zeros[n, : len(coupler.axes)] = [-a.direction * a.origin for a in coupler.axes.values()]
    return zeros * config.mechanism().scale


def _predict(
    config: Config,
    problem: Problem,
    positions: Real,
    loads: Complex,
    notes: tuple[str, ...],
    fitted: bool,
    violation: str | None = None,
) -> Prediction:
    antenna = problem.antenna(positions, loads)
    users, interferers = problem.receptions(antenna)
    snr = config.snr_db(users[0].gain_db)
    if fitted and (risk := risk_db(problem, positions, loads)) >= _NOTABLE_RISK_DB:
        notes += (
            f"Close wires make this gain uncertain by about {risk:.1f} dB; measure to confirm it.",
        )
    if problem.fades > (problem.band_points - 1) / 4:
        notes += (
            f"The delays make up to {problem.fades:.0f} fades in the band, so its worst point may "
            f"lie between the {problem.band_points} frequencies that were looked at.",
        )
    if antenna.load_loss_db >= _NOTABLE_LOAD_LOSS_DB:
        notes += (
            f"Resistance in the loads costs {antenna.load_loss_db:.1f} dB. The realised gain "
            "counts it; as in the paper, the gain, SNR and rate do not.",
        )
    return Prediction(
        positions=positions,
        loads=loads,
        gain_db=users[0].gain_db,
        realised_gain_db=users[0].realised_gain_db,
        objective=Objective.of(problem.objective).name,
        objective_db=problem.objective_db(positions, loads),
        users=users,
        interferers=interferers,
        snr_db=snr,
        rate_bps_hz=rate(snr),
        feed_impedance=antenna.feed_impedance,
        return_loss_db=antenna.return_loss_db,
        weights=antenna.weights,
        pattern_db=antenna.pattern_db(np.radians(np.arange(360.0))),
        violation=violation,
        notes=notes,
        _config=config,
        _problem=problem,
        _fitted=fitted,
    )
