"""What the closed loop measures next, and when it stops. No I/O; docs/fitting.md explains it."""

import math
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fca_hw.arrays import Real
from fca_hw.config.schema import Config
from fca_hw.errors import Interrupted
from fca_hw.placement.caution import cautiously, risk_db
from fca_hw.placement.feasible import random_placement
from fca_hw.placement.problem import Placement, Problem
from fca_hw.placement.search import search, solve
from fca_hw.twin.channel import Channel, decibels
from fca_hw.twin.circuit import excite, reflection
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
    """

    def __init__(
        self,
        config: Config,
        snap: Callable[[Real], Real] | None = None,
        cancel: threading.Event | None = None,
    ) -> None:
        self._config = config
        self._snap = snap or (lambda positions: positions)
        self._cancel = cancel
        self._constraints = config.constraints()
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

        problem = self._problem(fit)
        best = self._best(fit, problem, seen)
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
        problem = config.problem(fit.twin, Channel.line_of_sight(azimuth))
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
        found = problem.placement(self._snap(found.positions), trace=found.trace)
        if self._constraints.violation(start) is not None:
            return found
        stay = problem.placement(start, trace=found.trace)
        travel = np.linalg.norm(found.positions - start, axis=1).sum()
        earned = found.objective_db - stay.objective_db
        earned -= risk_db(problem, found.positions) - risk_db(problem, start)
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
        design = Design(twin, config.wiring, config.loads, self._radius)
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
            self._fits[seen] = fit_twin(config.ideal_twin(), seen, config.wiring, config.loads)
        return self._fits[seen]

    def _problem(self, fit: Fit) -> Problem:
        return self._config.problem(fit.twin, fit.channel)

    def _read(self, problem: Problem, observation: Observation) -> Reading:
        wiring = self._config.wiring
        return measured_gain(problem.twin, problem.channel, observation, wiring, problem.loads)

    def _score(self, problem: Problem, observation: Observation) -> float:
        """The objective in dB, as measured."""
        reading, positions = self._read(problem, observation), observation.positions
        at_carrier = reading.gain_db
        if problem.objective == "realised_gain":
            at_carrier += decibels(1 - abs(reflection(reading.feed_impedance)) ** 2)
        if not problem.bandwidth:
            return at_carrier
        # Only the carrier is read, so the twin says what the edges of the band lose.
        narrow = replace(problem, bandwidth=0.0).objective_db(positions)
        return at_carrier + problem.objective_db(positions) - narrow

    def _best(self, fit: Fit, problem: Problem, seen: Sequence[Observation]) -> int:
        """The observation with the best measured objective, wrong sweeps aside."""
        trusted = (index for index in range(len(seen)) if index not in fit.outliers)
        scores = {index: self._score(problem, seen[index]) for index in trusted}
        ranked = sorted(scores, key=lambda index: -scores[index])
        if self._config.wiring.multiport or self._config.wiring.receiver:
            return ranked[0]
        # The feed alone shows no gain, so the scores are the twin's.
        shortlist = ranked[:SHORTLIST]
        return max(shortlist, key=lambda k: scores[k] - risk_db(problem, seen[k].positions))

    def _why_stop(
        self, fit: Fit, seen: Sequence[Observation], best: int, found: Placement, agreed: bool
    ) -> str | None:
        problem, tolerance = self._problem(fit), self._config.loop.tolerance
        worth = found.objective_db - risk_db(problem, found.positions)

        def lead(positions: Real) -> float:
            """How much better than `positions` the twin rates what was found."""
            return worth - problem.objective_db(positions) + risk_db(problem, positions)

        latest = seen[self._survey_size :][-MAX_TRIES:]
        tried = sum(abs(lead(each.positions)) <= tolerance for each in latest) == MAX_TRIES
        if agreed and (tried or lead(seen[best].positions) <= WORTH_A_TRY * tolerance):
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
        before = self._problem(self._fit(seen[:-1]))
        predicted = excite(before.twin, last.positions, before.loads)
        reading = self._read(self._problem(fit), last)
        if abs(reading.gain_db - predicted.gain_db(before.channel)) > self._config.loop.tolerance:
            return False
        if reading.source != "predicted":
            return True
        feed = self._read(before, last).feed_impedance
        return abs(reflection(feed) - reflection(predicted.feed_impedance)) <= FEED_AGREEMENT

    def _optimise(self, problem: Problem, seen: Sequence[Observation], best: int) -> Placement:
        stated = self._config.couplers.positions
        start = None
        if len(seen) > self._survey_size:
            start = seen[best].positions
        elif stated is not None and self._config.search.method == "paper":
            start = np.array(stated)
        found = cautiously(problem, lambda posed: self._solve(posed, start))
        return problem.placement(self._snap(found.positions), trace=found.trace)

    def _solve(self, problem: Problem, start: Real | None) -> Placement:
        if start is not None and problem.constraints.violation(start) is not None:
            start = None
        settings = self._config.search
        return solve(problem, settings.method, settings.seed, settings.effort, start, self._cancel)

    def _explore(self, fit: Fit, target: Real, best: int | None, reason: str) -> Decision:
        predicted = _gain_db(self._problem(fit), target)
        return Decision(fit, target, predicted, np.empty(0), best, reason)

    def _finish(
        self, seen: tuple[Observation, ...], best: int, agreed: bool, reason: str
    ) -> Decision:
        fit = self._fit(seen)
        before = self._fit(seen[:best]) if best >= self._survey_size else fit
        predicted = _gain_db(self._problem(before), seen[best].positions)
        return Decision(fit, None, predicted, np.empty(0), best, reason, agreed)


def _gain_db(problem: Problem, positions: Real) -> float:
    return excite(problem.twin, positions, problem.loads).gain_db(problem.channel)
