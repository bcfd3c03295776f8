"""What the closed loop measures next, and when it stops. No I/O; docs/fitting.md explains it."""

import math
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fca_hw.arrays import Complex, Real
from fca_hw.config import Config, with_values
from fca_hw.errors import InputError, Interrupted
from fca_hw.placement.caution import cautiously, risk_db
from fca_hw.placement.feasible import random_placement
from fca_hw.placement.objective import Objective, ObjectiveLike
from fca_hw.placement.problem import Placement, Problem
from fca_hw.placement.search import search, solve, tune_loads
from fca_hw.twin.channel import Channel
from fca_hw.twin.circuit import DrivenAntenna, reflection
from fca_hw.twin.design import Design
from fca_hw.twin.fit import Fit, fit_twin
from fca_hw.twin.measured import Reading, measured_gain
from fca_hw.twin.model import Twin
from fca_hw.twin.observation import Observation

WORTH_A_TRY = 0.2  # share of the tolerance that a new placement must promise
FEED_AGREEMENT = 0.03  # in the reflection coefficient, where gain cannot be measured
MAX_TRIES = 3  # measurements that one optimum gets to bear out its prediction
SHORTLIST = 8  # of the observations whose predicted gain is checked for risk


@dataclass(frozen=True, eq=False)
class Decision:
    fit: Fit
    target: Real | None  # (N, 2) m, to measure next; None when the loop is done
    predicted_db: float  # at `target`; when done, at `best`, as predicted before it was measured
    trace: Real  # of the search, in dB; empty if there was none
    best: int | None  # the observation to end on; None during the survey
    reason: str  # a sentence for the user
    agreed: bool = False  # the last measurement bore out its prediction


class Strategy:
    """Survey; then fit, optimise and verify until prediction and measurement agree.

    `snap` moves feasible positions (N, 2) in metres to feasible ones that the stages can take.
    Setting `cancel` makes the work in hand raise Interrupted.
    `objective` replaces that of [search].
    """

    def __init__(
        self,
        config: Config,
        snap: Callable[[Real], Real] | None = None,
        cancel: threading.Event | None = None,
        objective: ObjectiveLike | None = None,
    ) -> None:
        if config.couplers.reactance is not None and not config.wiring.multiport:
            raise InputError(
                "couplers.reactance: with the feed wiring the loads are soldered to the couplers, "
                "so the loop cannot vary them. Choose them with `fca optimize`, solder them, state "
                "them in couplers.load and remove this key; or use the multiport wiring."
            )
        if isinstance(objective, str):
            config, objective = with_values(config, {"search.objective": objective}), None
        self._config = config
        self._objective = None if objective is None else Objective.of(objective)
        self._loads: dict[tuple[Fit, Observation], Complex] = {}
        self._snap = snap or (lambda positions: positions)
        self._cancel = cancel
        self._constraints = config.constraints()
        self._mounts = config.mechanism().mounts
        corners = np.concatenate([reach.corners for reach in self._constraints.reach])
        self._radius = float(np.linalg.norm(corners, axis=1).max())
        self._fits: dict[tuple[Observation, ...], Fit] = {}

        needed = self._needed()
        self.budget: int = config.loop.budget or math.ceil(needed * 4 / 3)
        self._survey_size = min(needed, self.budget - max(1, self.budget // 4))

    def survey(self) -> list[Real]:
        """The first placements, each (N, 2) in metres. They may be measured in any order."""
        return [positions.copy() for positions in self._survey]

    def decide(self, observations: Sequence[Observation]) -> Decision:
        """The next step, from all that has been measured (one or more), the survey first."""
        seen = tuple(observations)
        fit = self._fit(seen)
        if len(seen) < self._survey_size:
            return self._explore(fit, self._unmeasured(seen), None, "The survey is not complete.")

        problem = self.problem(fit)
        best = self._best(fit, seen)
        agreed = len(seen) > self._survey_size and self._agrees(seen)
        if len(seen) >= self.budget:
            verdict = "agree" if agreed else "do not agree"
            reason = f"The budget of {self.budget} is spent; prediction and measurement {verdict}."
            return self._finish(seen, best, agreed, reason)
        if fit.verdict == "too_few" and len(seen) < self.budget - max(2, self.budget // 8):
            target = self._informative(fit.twin, seen, 1)[0]
            return self._explore(fit, target, best, "The fit needs more placements.")

        found = self._optimise(problem, seen, best)
        if why := self._why_stop(fit, seen, best, found, agreed):
            return replace(self._finish(seen, best, agreed, why), trace=found.trace)
        reason = "Verifying the best placement of the twin."
        return Decision(fit, found.positions, found.gain_db, found.trace, best, reason, agreed)

    def follow(self, fit: Fit, azimuth: float, present_positions: Real) -> Placement:
        """Where to go for a user at `azimuth` radians, if the gain is worth the travel."""
        config, settings = self._config, self._config.search
        problem = self.problem(fit, Channel.line_of_sight(azimuth))
        cost = config.loop.travel_cost / config.wavelength
        start = np.asarray(present_positions, dtype=float)

        def find(posed: Problem) -> Placement:
            if settings.method != "global":
                return self._solve(posed, start)
            return search(
                posed,
                seed=settings.seed,
                effort=settings.effort,
                start=start,
                cancel=self._cancel,
                travel_cost=cost,
            )

        found = cautiously(problem, find)
        found = problem.placement(self._snap(found.positions), found.loads, found.trace)
        if self._constraints.violation(start) is not None:
            return found
        stay = replace(tune_loads(problem, start), trace=found.trace)
        travel = np.linalg.norm(found.positions - start, axis=1).sum()
        earned = found.objective_db - stay.objective_db
        earned -= risk_db(problem, found.positions, found.loads) - risk_db(
            problem, start, stay.loads
        )
        return found if earned > cost * travel else stay

    def _needed(self) -> int:
        """Placements for a survey that pins down the antenna and, if need be, the channel."""
        wiring, couplers = self._config.wiring, self._config.couplers.count
        needed = 6 if wiring.multiport else 6 + 8 * couplers
        if wiring.receiver:
            modes = 4 * np.pi * self._radius / self._config.wavelength + 4.8  # of the field
            readings = 4 * modes / (couplers + 1) if wiring.multiport else 5 * modes
            needed = max(needed, math.ceil(readings))
        return needed

    @cached_property
    def _survey(self) -> list[Real]:
        return self._informative(self._config.ideal_twin(), (), self._survey_size)

    def _informative(self, twin: Twin, seen: Sequence[Observation], count: int) -> list[Real]:
        config = self._config
        design = Design(twin, config.wiring, config.loads, self._radius, self._mounts)
        for observation in seen:
            design.add([observation.positions])
        rng = np.random.default_rng([config.loop.seed, len(seen)])
        choice = max(2, min(8, 48 // config.couplers.count))
        chosen = []
        for _ in range(count):
            if self._cancel is not None and self._cancel.is_set():
                raise Interrupted("The choice of placements was cancelled.")
            candidates = [random_placement(self._constraints, rng) for _ in range(choice)]
            chosen.append(self._snap(design.add(candidates)))
        return chosen

    def _unmeasured(self, seen: Sequence[Observation]) -> Real:
        """The survey's placement that is least like any that has been measured."""
        measured = np.array([observation.positions for observation in seen])
        return max(self.survey(), key=lambda each: np.abs(measured - each).max(axis=(1, 2)).min())

    def _fit(self, seen: tuple[Observation, ...]) -> Fit:
        if seen not in self._fits:
            config = self._config
            self._fits = dict(list(self._fits.items())[-3:])
            self._fits[seen] = fit_twin(
                config.ideal_twin(), seen, config.wiring, config.loads, self._mounts
            )
        return self._fits[seen]

    def problem(self, fit: Fit, channel: Channel | None = None) -> Problem:
        """The search on a fit's twin; by default for the channel that it learnt, or the stated."""
        return self._config.problem(fit.twin, channel or fit.channel, self._objective)

    def problem_at(self, fit: Fit, observation: Observation) -> Problem:
        """`problem` with fixed loads: if they are free, the best for where this was measured."""
        problem = self.problem(fit)
        if problem.reactance is None:
            return problem
        if (fit, observation) not in self._loads:
            self._loads = {key: loads for key, loads in self._loads.items() if key[0] is fit}
            self._loads[fit, observation] = tune_loads(problem, observation.positions).loads
        return problem.with_loads(self._loads[fit, observation])

    def _read(self, problem: Problem, observation: Observation) -> Reading:
        wiring = self._config.wiring
        return measured_gain(problem.twin, problem.channel, observation, wiring, problem.loads)

    def measured(self, problem: Problem, observation: Observation) -> tuple[Problem, DrivenAntenna]:
        """The antenna at the carrier as far as it was measured, and as the twin has the rest.

        The problem's channel is scaled to give the gain that was read, which a receiver measures.
        """
        reading, channel = self._read(problem, observation), problem.channel
        antenna = reading.excitation or problem.antenna(observation.positions)
        antenna = replace(antenna, feed_impedance=reading.feed_impedance)
        surplus = 10 ** ((reading.gain_db - antenna.gain_db(channel)) / 20)
        return replace(problem, channel=replace(channel, gains=channel.gains * surplus)), antenna

    def score(self, problem: Problem, observation: Observation) -> float:
        """The objective in dB, as measured."""
        scaled, antenna = self.measured(problem, observation)
        at_carrier, positions = scaled.score_db(antenna), observation.positions
        if not problem.bandwidth:
            return at_carrier
        # Only the carrier is read, so the twin says what the edges of the band lose.
        narrow = problem.score_db(problem.antenna(positions))
        return float(at_carrier + problem.objective_db(positions) - narrow)

    def _best(self, fit: Fit, seen: Sequence[Observation]) -> int:
        """The observation with the best measured objective, wrong sweeps aside."""
        trusted = (index for index in range(len(seen)) if index not in fit.outliers)
        scores = {k: self.score(self.problem_at(fit, seen[k]), seen[k]) for k in trusted}
        ranked = sorted(scores, key=lambda index: -scores[index])
        if self._config.wiring.multiport or self._config.wiring.receiver:
            return ranked[0]
        # The feed alone shows no gain, so the scores are the twin's.
        shortlist, problem = ranked[:SHORTLIST], self.problem(fit)
        return max(shortlist, key=lambda k: scores[k] - risk_db(problem, seen[k].positions))

    def _why_stop(
        self, fit: Fit, seen: Sequence[Observation], best: int, found: Placement, agreed: bool
    ) -> str | None:
        tolerance = self._config.loop.tolerance
        worth = found.objective_db - risk_db(self.problem(fit), found.positions, found.loads)

        def lead(observation: Observation) -> float:
            """How much better than an observation's placement the twin rates what was found."""
            problem, positions = self.problem_at(fit, observation), observation.positions
            return float(worth - problem.objective_db(positions) + risk_db(problem, positions))

        latest = seen[self._survey_size :][-MAX_TRIES:]
        tried = sum(abs(lead(each)) <= tolerance for each in latest) == MAX_TRIES
        if agreed and (tried or lead(seen[best]) <= WORTH_A_TRY * tolerance):
            return "Prediction and measurement agree, and no better placement is in sight."
        if tried:
            return (
                "Prediction and measurement do not agree within loop.tolerance, and measuring "
                "the best placement again has not changed that."
            )
        return None

    def _agrees(self, seen: tuple[Observation, ...]) -> bool:
        """Whether the last observation is what the fit before it predicted."""
        fit, last = self._fit(seen), seen[-1]
        if len(seen) - 1 in fit.outliers:
            return False
        now, tolerance = self.problem_at(fit, last), self._config.loop.tolerance
        before = self.problem(self._fit(seen[:-1])).with_loads(now.loads)
        predicted, reading = before.antenna(last.positions), self._read(now, last)
        if abs(reading.gain_db - predicted.gain_db(before.channel)) > tolerance:
            return False
        # A null, or another user's gain, can be off although this user's gain is right.
        beyond_gain = now.objective not in ("gain", "realised_gain")
        if (
            beyond_gain
            and abs(self.score(now, last) - before.objective_db(last.positions)) > tolerance
        ):
            return False
        if reading.source != "predicted":
            return True
        feed = self._read(before, last).feed_impedance
        return bool(abs(reflection(feed) - reflection(predicted.feed_impedance)) <= FEED_AGREEMENT)

    def _optimise(self, problem: Problem, seen: Sequence[Observation], best: int) -> Placement:
        stated = self._config.couplers.positions
        start = None
        if len(seen) > self._survey_size:
            start = seen[best].positions
        elif stated is not None and self._config.search.method == "paper":
            start = np.array(stated)
        found = cautiously(problem, lambda posed: self._solve(posed, start))
        return problem.placement(self._snap(found.positions), found.loads, found.trace)

    def _solve(self, problem: Problem, start: Real | None) -> Placement:
        if start is not None and problem.constraints.violation(start) is not None:
            start = None
        settings = self._config.search
        return solve(problem, settings.method, settings.seed, settings.effort, start, self._cancel)

    def _explore(self, fit: Fit, target: Real, best: int | None, reason: str) -> Decision:
        predicted = self.problem(fit).placement(target).gain_db
        return Decision(fit, target, predicted, np.empty(0), best, reason)

    def _finish(
        self, seen: tuple[Observation, ...], best: int, agreed: bool, reason: str
    ) -> Decision:
        fit = self._fit(seen)
        before = self._fit(seen[:best]) if best >= self._survey_size else fit
        loads = self.problem_at(fit, seen[best]).loads
        predicted = self.problem(before).placement(seen[best].positions, loads).gain_db
        return Decision(fit, None, predicted, np.empty(0), best, reason, agreed)
