"""What the closed loop measures next, and when it stops. No I/O; docs/fitting.md explains it."""

import functools
import math
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fca_hw.arrays import Complex, Real
from fca_hw.config import Config
from fca_hw.config.reading import with_objective
from fca_hw.errors import InputError, Interrupted
from fca_hw.placement.caution import cautiously, ever_safer, expected_error, risk_db, shortfall_db
from fca_hw.placement.constraints import Constraints
from fca_hw.placement.feasible import random_placement
from fca_hw.placement.objective import ObjectiveLike
from fca_hw.placement.problem import Placement, Problem
from fca_hw.placement.search import refine, search, solve, tune_loads
from fca_hw.twin.channel import DB_PER_LOG, Channel
from fca_hw.twin.circuit import DrivenAntenna, reflection
from fca_hw.twin.correction import corrected
from fca_hw.twin.design import SurveyDesign
from fca_hw.twin.fit import Fit, fit_twin
from fca_hw.twin.measured import Reading, gain_noise_db, measured_gain
from fca_hw.twin.model import Twin
from fca_hw.twin.observation import Observation

WORTH_A_TRY = 0.2  # share of the tolerance that a new placement must promise
FEED_AGREEMENT = 0.03  # in the reflection coefficient, where gain cannot be measured
MAX_VENTURES = 6  # measurements in a run that may go to uncertain optima
MAX_RIVALS = 9  # likewise, after which no rival is measured
RIVAL_DRAWS = 3  # searches for a rival
RIVAL_SPREAD, RIVAL_HOPE = 0.4, 0.6  # in link errors: of their channels, and what a rival may lack
MAX_TRIES = 3  # measurements that one optimum gets to bear out its prediction
SHORTLIST = 5  # of the observations whose worth is estimated with care
NOISE_DRAWS = 60
MOST_WIDENING = 3.0  # of the tolerance, for noise
MAX_CORRECTIONS = 16  # of the latest measurements, which correct the twin near them
NEARBY = 0.04  # wavelengths; the twin's error is taken to be the same for couplers so near
LEAST_MODEL_ERROR = 0.03  # dB, of the twin's gain at its best
STRONG_SURROUNDINGS = 1.5  # ohm rms; weaker ones are fitted well enough from the usual survey
SURROUNDED_SURVEY = 14, 70  # placements that surroundings need: multiport, feed
SURROUNDED_SPARE = 14  # and those kept for verifying
_NO_AGREEMENT = (
    "Prediction and measurement do not agree within loop.tolerance, and measuring the best "
    "placement again has not changed that."
)


@dataclass(frozen=True, eq=False)
class Decision:
    fit: Fit
    target: Real | None  # (N, 2) m, to measure next; None when the loop is done
    predicted_db: float  # at `target`; when done, at `best`, as predicted before it was measured
    trace: Real  # of the search, in dB; empty if there was none
    best: int | None  # the observation to end on; None during the survey
    reason: str  # a sentence for the user
    agreed: bool = False  # the last measurement bore out its prediction
    budget_spent: bool = False  # and that ended a loop which would have gone on
    further: tuple[Real, ...] = ()  # to measure after `target`, before deciding again


class Strategy:
    """Survey; then fit, optimise and verify until prediction and measurement agree.

    `snap` moves feasible positions (N, 2) in metres to feasible ones that the stages can take.
    Setting `cancel` makes the work in hand raise Interrupted.
    `objective` replaces that of [search], and `constraints` those of the configuration.
    """

    def __init__(
        self,
        config: Config,
        snap: Callable[[Real], Real] | None = None,
        cancel: threading.Event | None = None,
        objective: ObjectiveLike | None = None,
        constraints: Constraints | None = None,
    ) -> None:
        if config.couplers.reactance is not None and not config.wiring.multiport:
            raise InputError(
                "couplers.reactance: with the feed wiring the loads are soldered to the couplers, "
                "so the loop cannot vary them. Choose them with `fca optimize`, solder them, state "
                "them in couplers.load and remove this key; or use the multiport wiring."
            )
        config, self._objective = with_objective(config, objective)
        self._config = config
        self._loads: dict[tuple[Fit, Observation], Complex] = {}
        self._snap = snap or (lambda positions: positions)
        self._cancel = cancel
        self._constraints = constraints or config.constraints()
        self._mounts = config.mechanism().mounts
        corners = np.concatenate([reach.corners for reach in self._constraints.reach])
        self._radius = float(np.linalg.norm(corners, axis=1).max())
        self._fits: dict[tuple[Observation, ...], Fit] = {}
        self._twins: dict[Fit, Twin] = {}
        self._noise: tuple[Fit | None, float] = None, 0.0

        self.budget, self._survey_size = self._plan(surroundings=False)

    def budget_after(self, observations: Sequence[Observation]) -> int:
        """`budget`, unless that is the default and these have shown surroundings to fit."""
        return self._plan_after(tuple(observations))[0]

    def survey(self) -> list[Real]:
        """The first placements, each (N, 2) in metres. They may be measured in any order."""
        return [positions.copy() for positions in self._survey]

    def further_survey(self, observations: Sequence[Observation]) -> list[Real]:
        """Informative placements, each (N, 2) in metres, if the fit needs and may have more."""
        seen = tuple(observations)
        fit = self._fit(seen)
        budget, size = self._plan_after(seen)
        count = size - len(seen)
        if fit.verdict == "too_few":
            count = max(count, min(1 + len(seen) // 8, budget - max(2, budget // 8) - len(seen)))
        return self._informative(fit.twin, seen, count) if count > 0 else []

    def decide(self, observations: Sequence[Observation]) -> Decision:
        """The next step, from all that has been measured (one or more), the survey first."""
        seen = tuple(observations)
        fit = self._fit(seen)
        if len(seen) < self._survey_size:
            return self._explore(fit, self._unmeasured(seen), None, "The survey is not complete.")
        worths = self._worths(fit, seen)
        best = max(worths, key=worths.__getitem__)
        if targets := self.further_survey(seen):
            decision = self._explore(fit, targets[0], best, "The fit needs more placements.")
            return replace(decision, further=tuple(targets[1:]))

        budget, surveyed = self._plan_after(seen)
        left, agreed = budget - len(seen), len(seen) > surveyed and self._agrees(seen)
        verified, tolerance = len(seen) - surveyed, self._config.loop.tolerance
        # Uncertain optima may have the first half of the sweeps for verifying.
        found, worth = self._optimise(
            fit, seen, best, left > 1 and verified < min(left, MAX_VENTURES)
        )
        lead, reason = worth - worths[best], "Verifying the best placement of the twin."
        latest = [self._worth_at(fit, seen, each) for each in seen[surveyed:][-MAX_TRIES:]]
        stalled = sum(abs(worth - each) <= tolerance for each in latest) == MAX_TRIES
        closing = verified >= MAX_RIVALS and 0 < left < MAX_TRIES
        if lead <= WORTH_A_TRY * tolerance or stalled or closing:
            if (
                left >= MAX_TRIES
                and verified < MAX_RIVALS
                and (rival := self._rival(fit, seen, worths[best]))
            ):
                found, reason = rival, "Measuring a rival that the twin cannot tell from the best."
            elif agreed and not (closing and lead > tolerance):
                return self._finish(seen, best, True, self._agreement(fit, seen), found.trace)
            elif len(self._near(fit, seen, seen[best].positions)) >= MAX_TRIES and stalled:
                return self._finish(seen, best, False, _NO_AGREEMENT, found.trace)
            elif stalled or (closing and not agreed):
                found = self.problem_at(fit, seen[best]).placement(seen[best].positions)
        if left > 0:
            return Decision(fit, found.positions, found.gain_db, found.trace, best, reason, agreed)
        reason = f"The budget of {len(seen)} is spent; prediction and measurement "
        reason += "agree." if agreed else "do not agree."
        if lead > tolerance:
            reason += f" The twin still sees {lead:.2g} dB more elsewhere."
        decision = self._finish(seen, best, agreed, reason, np.empty(0))
        return replace(decision, budget_spent=not agreed or lead > tolerance)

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

    def _plan_after(self, seen: tuple[Observation, ...]) -> tuple[int, int]:
        """A run that has outgrown the default budget keeps the larger plan, come what may."""
        outgrown = self._config.loop.budget is None and len(seen) > self.budget
        return self._plan(outgrown or self._fit(seen).surroundings_ohm > STRONG_SURROUNDINGS)

    def _plan(self, surroundings: bool) -> tuple[int, int]:
        """The budget, and the size of a survey that pins down the antenna and the channel."""
        wiring, couplers = self._config.wiring, self._config.couplers.count
        needed = 6 if wiring.multiport else 6 + 8 * couplers
        if wiring.receiver:
            modes = 4 * np.pi * self._radius / self._config.wavelength + 4.8  # of the field
            readings = 4 * modes / (couplers + 1) if wiring.multiport else 5 * modes
            needed = max(needed, math.ceil(readings))
        if surroundings:
            needed = max(needed, SURROUNDED_SURVEY[not wiring.multiport])
        # More couplers have more optima that are nearly equal, or uncertain.
        spare = max(math.ceil(needed / 3), SURROUNDED_SPARE if surroundings else 2 * couplers - 4)
        budget = self._config.loop.budget or needed + spare
        return budget, min(needed, budget - max(1, budget // 4))

    @functools.cached_property
    def _survey(self) -> list[Real]:
        return self._informative(self._config.ideal_twin(), (), self._survey_size)

    def _informative(self, twin: Twin, seen: Sequence[Observation], count: int) -> list[Real]:
        config = self._config
        design = SurveyDesign(twin, config.wiring, config.loads, self._radius, self._mounts)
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
            fit = fit_twin(config.ideal_twin(), seen, config.wiring, config.loads, self._mounts)
            self._fits[seen] = fit
            self._twins = {
                each: twin for each, twin in self._twins.items() if each in self._fits.values()
            }
            if config.wiring.multiport and fit.verdict == "good":
                first = self._plan(fit.surroundings_ohm > STRONG_SURROUNDINGS)[1]
                verified = [seen[k] for k in range(first, len(seen)) if k not in fit.outliers]
                self._twins[fit] = corrected(fit.twin, verified[-MAX_CORRECTIONS:], config.loads)
        return self._fits[seen]

    def problem(self, fit: Fit, channel: Channel | None = None) -> Problem:
        """The search on a fit's twin; by default for its estimated channel, or the stated one."""
        twin = self._twins.get(fit, fit.twin)
        problem = self._config.problem(twin, channel or fit.channel, self._objective)
        return replace(problem, constraints=self._constraints)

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

    def _worths(self, fit: Fit, seen: Sequence[Observation]) -> dict[int, float]:
        """The best guess of the true objective at the most promising observations, by index."""
        trusted = (index for index in range(len(seen)) if index not in fit.outliers)
        scores = {k: self.score(self.problem_at(fit, seen[k]), seen[k]) for k in trusted}
        ranked = sorted(scores, key=lambda index: -scores[index])[:SHORTLIST]
        return {k: self._worth_at(fit, seen, seen[k]) for k in ranked}

    def _worth_at(self, fit: Fit, seen: Sequence[Observation], observation: Observation) -> float:
        problem = self.problem_at(fit, observation)
        return self._worth(fit, seen, problem.placement(observation.positions))

    def _worth(
        self, fit: Fit, seen: Sequence[Observation], found: Placement, risk: float = 0.0
    ) -> float:
        """The twin's objective, corrected by what was measured nearby; or else less `risk`."""
        wiring, near = self._config.wiring, self._near(fit, seen, found.positions)
        if not near:
            return found.objective_db - risk
        problem, nearest = self.problem(fit).with_loads(found.loads), seen[near[0]]
        if not wiring.multiport and not wiring.receiver:  # the feed alone shows no gain
            feed = self._read(problem, nearest).feed_impedance
            error = expected_error(problem, nearest.positions, feed_impedance=feed)
            return found.objective_db + error.mean_db - shortfall_db(error)
        misses = [
            self.score(problem, seen[k]) - problem.objective_db(seen[k].positions) for k in near
        ]
        # The best of several noisy readings reads high, so a miss counts as far as it is credible.
        model = max(expected_error(problem, found.positions).uncertainty_db, LEAST_MODEL_ERROR)
        if fit.link_error and fit.surroundings_ohm > STRONG_SURROUNDINGS:
            model = max(model, DB_PER_LOG * fit.link_error)
        noise = self._noise_db(fit, seen) / math.sqrt(len(near))
        miss = float(np.mean(misses))
        credible = max(model**2, miss**2 - 4 * noise**2)
        return found.objective_db + miss * credible / (credible + noise**2)

    def _noise_db(self, fit: Fit, seen: Sequence[Observation]) -> float:
        """Of the gain that the last observation shows, which stands for those near the optimum."""
        if self._noise[0] is not fit:
            sound = [each for k, each in enumerate(seen) if k not in fit.outliers]
            read = functools.partial(self._read, self.problem_at(fit, sound[-1]))
            self._noise = fit, gain_noise_db(read, sound[-1], sound, NOISE_DRAWS) or 0.0
        return self._noise[1]

    def _tolerance(self, fit: Fit, seen: Sequence[Observation]) -> float:
        """`loop.tolerance`, widened if a receiver is too noisy to show so little."""
        tolerance = self._config.loop.tolerance
        noise = self._noise_db(fit, seen) if self._config.wiring.receiver else 0.0
        return float(np.clip(2 * noise, tolerance, MOST_WIDENING * tolerance))

    def _agreement(self, fit: Fit, seen: Sequence[Observation]) -> str:
        widened = self._tolerance(fit, seen)
        how = f" within {widened:.2g} dB of noise" if widened > self._config.loop.tolerance else ""
        return f"Prediction and measurement agree{how}, and no better placement is in sight."

    def _agrees(self, seen: tuple[Observation, ...]) -> bool:
        """Whether the last observation is what the fit before it predicted."""
        fit, last = self._fit(seen), seen[-1]
        if len(seen) - 1 in fit.outliers:
            return False
        now, tolerance = self.problem_at(fit, last), self._tolerance(fit, seen)
        before = self.problem(self._fit(seen[:-1])).with_loads(now.loads)
        predicted, reading = before.antenna(last.positions), self._read(now, last)
        if abs(reading.gain_db - predicted.gain_db(before.channel)) > tolerance:
            return False
        # The match, a null or another user's gain can be off although this user's gain is right.
        if abs(self.score(now, last) - before.objective_db(last.positions)) > tolerance:
            return False
        if reading.source != "predicted":
            return True
        feed = self._read(before, last).feed_impedance
        return bool(abs(reflection(feed) - reflection(predicted.feed_impedance)) <= FEED_AGREEMENT)

    def _optimise(
        self, fit: Fit, seen: Sequence[Observation], best: int, venture: bool
    ) -> tuple[Placement, float]:
        """What to measure next, and its worth. To `venture` is to ignore an untested risk."""
        problem, stated = self.problem(fit), self._config.couplers.positions
        start = None
        if len(seen) > self._survey_size:
            start = seen[best].positions
        elif stated is not None and self._config.search.method == "paper":
            start = np.array(stated)
        options = []
        for found, risk in ever_safer(problem, lambda posed: self._solve(posed, start)):
            found = problem.placement(self._snap(found.positions), found.loads, found.trace)
            options.append((found, self._worth(fit, seen, found, 0.0 if venture else risk)))
            if options[-1][1] >= found.objective_db - WORTH_A_TRY * self._config.loop.tolerance:
                break  # more spacing cannot promise more
        return max(options, key=lambda option: option[1])

    def _rival(self, fit: Fit, seen: Sequence[Observation], reached: float) -> Placement | None:
        """An unmeasured optimum that may beat `reached` dB, where metal makes the link uncertain.

        Rivals are the optima of channels that differ from the estimate by about its error.
        """
        if not (fit.channel and fit.link_error and fit.surroundings_ohm > STRONG_SURROUNDINGS):
            return None
        if self._config.search.method != "global":
            return None
        problem, gains, options = self.problem(fit), fit.channel.gains, []
        hope = RIVAL_HOPE * DB_PER_LOG * 2 * fit.link_error
        rng = np.random.default_rng([self._config.loop.seed, len(seen)])
        for draw in rng.normal(size=(RIVAL_DRAWS, len(gains), 2)) @ np.array([1, 1j]):
            error = RIVAL_SPREAD * fit.link_error * np.linalg.norm(gains) * draw
            channel = replace(fit.channel, gains=gains + error)
            found = search(
                replace(problem, channel=channel), seed=len(seen), effort=0.3, cancel=self._cancel
            )
            for each in (refine(problem, found.positions), found):
                each = problem.placement(self._snap(each.positions), each.loads, found.trace)
                if not self._near(fit, seen, each.positions):
                    options.append(each)
                    break
        rival = max(options, key=lambda each: each.objective_db, default=None)
        return rival if rival and rival.objective_db + hope > reached else None

    def _near(self, fit: Fit, seen: Sequence[Observation], positions: Real) -> list[int]:
        """The sound observations with all couplers close to positions (N, 2), nearest first."""
        gaps = [np.linalg.norm(each.positions - positions, axis=1).max() for each in seen]
        reach = NEARBY * self._config.wavelength
        return [k for k in np.argsort(gaps).tolist() if gaps[k] <= reach and k not in fit.outliers]

    def _solve(self, problem: Problem, start: Real | None) -> Placement:
        if start is not None and problem.constraints.violation(start) is not None:
            start = None
        settings = self._config.search
        return solve(problem, settings.method, settings.seed, settings.effort, start, self._cancel)

    def _explore(self, fit: Fit, target: Real, best: int | None, reason: str) -> Decision:
        predicted = self.problem(fit).placement(target).gain_db
        return Decision(fit, target, predicted, np.empty(0), best, reason)

    def _finish(
        self, seen: tuple[Observation, ...], best: int, agreed: bool, reason: str, trace: Real
    ) -> Decision:
        fit = self._fit(seen)
        before = self._fit(seen[:best]) if best >= self._survey_size else fit
        loads = self.problem_at(fit, seen[best]).loads
        predicted = self.problem(before).placement(seen[best].positions, loads).gain_db
        return Decision(fit, None, predicted, trace, best, reason, agreed)
