"""The closed loop: survey, then fit, optimise, move and verify; then follow the user, if asked."""

import functools
import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fca_hw.arrays import Real
from fca_hw.control.bench import Bench
from fca_hw.control.schedule import Schedule, measure_remaining, prepare
from fca_hw.control.strategy import FEED_AGREEMENT, Decision, Strategy
from fca_hw.errors import BenchFault, InputError
from fca_hw.motion import PlanError, order_placements
from fca_hw.offline.placing import POOR_MATCH_DB, optimize
from fca_hw.placement.caution import cautiously, mismatch_advice
from fca_hw.placement.objective import Objective, ObjectiveLike
from fca_hw.placement.problem import Problem
from fca_hw.placement.search import search, tune_loads
from fca_hw.placement.sensitivity import load_tolerance, sensitivity
from fca_hw.rf.network import z_to_s
from fca_hw.runs.events import Fitted, Measurement, Note, Progress, Proposed, Purpose
from fca_hw.runs.result import LoopResult, loads_as_json
from fca_hw.twin.channel import Channel, rate
from fca_hw.twin.circuit import reflection
from fca_hw.twin.fit import Fit
from fca_hw.twin.measured import Reading, gain_noise_db, measured_gain
from fca_hw.twin.observation import Observation, observe
from fca_hw.twin.verdict import describe_surroundings

_NOISY_DB = 0.3
_STATE_REACH = "Keep each coupler to where it can get with [[couplers.reach]], or change keep_out."


def _no_way(error: PlanError) -> str:
    cause = str(error).partition(". ")[0]
    return f"No path leads to the twin's choice. {cause}. {_STATE_REACH}"


class ClosedLoop:
    """Each step follows from the measurements so far, so a run can go on from any of them."""

    def __init__(
        self, bench: Bench, objective: ObjectiveLike | None = None, given: Fit | None = None
    ) -> None:
        """A `given` twin that is good gets one measurement in which to spare the survey."""
        self._objective = objective
        self._given = replace(given, outliers=()) if given and given.verdict == "good" else None
        self._bench = bench
        self._config = bench.config
        self._strategy = Strategy(
            bench.config, bench.frame.target, bench.cancel, objective, bench.frame.constraints
        )

    @property
    def budget(self) -> int:
        return self._strategy.budget

    def survey(self) -> Schedule:
        """The first placements, beginning with a given twin's best, or `couplers.positions`."""
        bench, placements = self._bench, self._strategy.survey()
        stated: ArrayLike | None = self._config.couplers.positions
        if self._given:
            best = optimize(
                self._config, self._given, objective=self._objective, cancel=bench.cancel
            )
            stated = best.positions
        if stated is not None:
            try:
                first = bench.frame.target(stated)
            except InputError as error:
                raise InputError(f"couplers.positions: {error}") from None
            rest = placements[:-1]
            order = order_placements(first, np.array(rest)) if rest else []
            placements = [first, *(rest[index] for index in order)]
        try:
            return prepare(bench, placements, reorder=stated is None)
        except InputError as error:
            raise InputError(f"The survey cannot be made. {error} {_STATE_REACH}") from None

    def carry_out(self, survey: Real, stored: Sequence[Measurement], path: Path) -> LoopResult:
        """Measure what `stored` lacks, and end on the best placement that was verified."""
        bench = self._bench
        tracked = [measurement for measurement in stored if measurement.purpose == "track"]
        seen = [self._observe(each) for each in stored if each.purpose != "track"]
        if (decision := self._confirming(survey[:1], seen)) is None:
            seen += [self._observe(each) for each in measure_remaining(bench, survey, "survey")]
            decision = self._decide(seen)
        while decision.target is not None and not tracked:
            bench.emit(Proposed(decision.target, decision.predicted_db, decision.trace))
            budget = self._strategy.budget_after(seen)
            purpose: Purpose = "survey" if decision.further else "verify"
            try:
                for target in (decision.target, *decision.further):
                    bench.emit(Progress(purpose, len(seen), budget, None))
                    seen.append(self._observe(bench.measure(target, purpose)))
            except PlanError as error:
                decision = self._making_do(decision, seen, error)
            else:
                decision = self._decide(seen)
        fit = decision.fit
        if fit.verdict != "good" or fit.outliers:
            bench.emit(Note("warning", fit.message))
        bench.emit(Note("info" if decision.agreed else "warning", decision.reason))
        result = self._result(decision, seen, path)
        if not tracked:
            bench.move(result.positions)
        track = self._track(fit, tracked)
        return replace(result, measurements=bench.measured, track=track)

    def _observe(self, measurement: Measurement) -> Observation:
        return observe(measurement.read_back, measurement.sweep, self._config.frequency)

    def _confirming(self, first: Real, seen: list[Observation]) -> Decision | None:
        """The end of the loop, if the first placement (1, N, 2) bears the given twin out."""
        if (fit := self._given) is None or len(seen) > 1:
            return None
        self._bench.emit(Note("info", "The others are skipped if the first bears out the twin."))
        seen += [self._observe(each) for each in measure_remaining(self._bench, first, "verify")]
        problem, positions = self._strategy.problem_at(fit, seen[0]), seen[0].positions
        predicted, reading = problem.antenna(positions), self._read(problem, seen[0])
        miss_db = self._strategy.score(problem, seen[0]) - problem.objective_db(positions)
        miss = reflection(reading.feed_impedance) - reflection(predicted.feed_impedance)
        if reading.z is not None:  # the feed alone could agree by chance
            miss = np.abs(z_to_s(reading.z) - z_to_s(fit.twin.impedance(positions))).max()
        if abs(miss_db) <= self._config.loop.tolerance and abs(miss) <= FEED_AGREEMENT:
            gain = predicted.gain_db(problem.channel)
            reason = "The measurement bears out the twin that was given, so no survey is needed."
            return Decision(fit, None, gain, np.empty(0), 0, reason, agreed=True)
        text = "The bench differs from the twin that was given, so a new one is fitted."
        self._bench.emit(Note("warning", text))
        return None

    def _decide(self, seen: list[Observation]) -> Decision:
        with self._bench.working("computing"):
            decision = self._strategy.decide(seen)
        self._bench.emit(Fitted(decision.fit, len(seen)))
        return decision

    def _making_do(self, decision: Decision, seen: list[Observation], error: PlanError) -> Decision:
        """End on what was measured, since the search knows where couplers fit but not the way."""
        if decision.best is None:
            raise error
        best = seen[decision.best]
        predicted = self._strategy.problem_at(decision.fit, best).placement(best.positions).gain_db
        reason = f"The run ends on the best placement so far. {_no_way(error)}"
        return replace(decision, target=None, predicted_db=predicted, reason=reason, agreed=False)

    def _read(self, problem: Problem, observation: Observation) -> Reading:
        wiring = self._config.wiring
        return measured_gain(problem.twin, problem.channel, observation, wiring, problem.loads)

    def _result(self, decision: Decision, seen: list[Observation], path: Path) -> LoopResult:
        fit, best = decision.fit, decision.best
        if best is None:
            raise BenchFault("no_result", "No sweep could be trusted.", "Run `fca doctor`.")
        first = next(index for index in range(len(seen)) if index not in fit.outliers)
        problem = self._strategy.problem_at(fit, seen[best])
        start = self._read(problem if first == best else self._strategy.problem(fit), seen[first])
        final = self._read(problem, seen[best])
        scaled, antenna = self._strategy.measured(problem, seen[best])
        users, interferers = scaled.receptions(antenna)
        snr = self._config.snr_db(final.gain_db)
        sound = [each for index, each in enumerate(seen) if index not in fit.outliers]
        noise = gain_noise_db(functools.partial(self._read, problem), seen[best], sound)
        if noise and noise > _NOISY_DB:
            text = (
                f"Noise makes the measured gain uncertain by {noise:.1f} dB, and the best of "
                "several measurements reads high. Average more."
            )
            if problem.objective == "gain":
                text += ' If the return loss is poor, set search.objective = "realised_gain".'
            self._bench.emit(Note("warning", text))
        realised, advice = users[0].realised_gain_db, []
        with self._bench.working("computing"):
            matched = self._best_realised_gain_db(problem, final.gain_db - realised)
        if matched is not None:
            advice.append(mismatch_advice(final.gain_db, realised, max(matched, realised)))
        if fit.surroundings_ohm and fit.verdict == "good":  # any other verdict is shown in full
            advice.append(describe_surroundings(fit.surroundings_ohm, self._config.wiring))
        if decision.budget_spent and fit.verdict != "mismatch":  # which more sweeps do not mend
            advice.append(self._how_to_go_on(path, len(seen)))
        wish, positions, parts = self._config.search, seen[best].positions, None
        if self._config.couplers.reactance:
            parts = load_tolerance(problem, positions, problem.loads, wish.load_tolerance)
        return LoopResult(
            run_file=path,
            positions=positions,
            gain_db=final.gain_db,
            gain_source=final.source,
            start_gain_db=start.gain_db,
            predicted_gain_db=decision.predicted_db,
            snr_db=snr,
            rate_bps_hz=rate(snr),
            return_loss_db=antenna.return_loss_db,
            measurements=len(seen),
            best_measurement=best,
            agreed=decision.agreed,
            verdict=fit.verdict,
            residual_ohm=fit.residual_ohm,
            held_out_ohm=fit.held_out_ohm,
            gain_noise_db=noise,
            realised_gain_db=realised,
            loads=problem.loads,
            objective=Objective.of(problem.objective).name,
            objective_db=self._strategy.score(problem, seen[best]),
            users=users,
            interferers=interferers,
            cause=fit.cause,
            surroundings_ohm=fit.surroundings_ohm,
            budget_spent=decision.budget_spent,
            best_realised_gain_db=matched and max(matched, realised),
            advice=advice,
            sensitivity=sensitivity(problem, positions, wish.position_error),
            load_tolerance=parts,
        )

    def _best_realised_gain_db(self, problem: Problem, cost_db: float) -> float | None:
        if problem.objective != "gain" or cost_db <= POOR_MATCH_DB:
            return None
        problem, wish = replace(problem, objective="realised_gain"), self._config.search
        find = functools.partial(
            search, seed=wish.seed, effort=wish.effort, cancel=self._bench.cancel
        )
        found = cautiously(problem, find)
        return float(problem.antenna(found.positions).realised_gain_db(problem.channel))

    def _how_to_go_on(self, path: Path, used: int) -> str:
        if self._config.loop.track:  # which has taken the couplers elsewhere
            return "The budget ended the loop early. Start a new run, with a larger loop.budget."
        more = used + max(8, used // 2)
        if self._objective is not None:  # which the run file does not hold
            return (
                f"The budget ended the loop early. To go on, set loop.budget = {more} and call "
                "fca_hw.resume(bench, path, objective=...)."
            )
        name = f'"{path}"' if " " in str(path) else path
        return f"The budget ended the loop early. To go on: fca run --resume {name} --budget {more}"

    def _track(self, fit: Fit, stored: list[Measurement]) -> list[dict[str, Any]]:
        bench, directions = self._bench, self._config.loop.track
        steps = []
        present = stored[-1].read_back if stored else bench.positions
        for done, azimuth in enumerate(directions):
            if done < len(stored):
                measurement = stored[done]
            else:
                assert present is not None  # the loop has just moved there
                bench.emit(Progress("track", done, len(directions), None))
                with bench.working("computing"):
                    found = self._strategy.follow(fit, azimuth, present)
                bench.emit(Proposed(found.positions, found.gain_db, found.trace, azimuth))
                try:
                    measurement = bench.measure(found.positions, "track")
                except PlanError as error:
                    bench.emit(Note("warning", f"The couplers stay put. {_no_way(error)}"))
                    measurement = bench.measure(None, "track")
                present = measurement.read_back
            steps.append(self._track_step(fit, azimuth, measurement))
        return steps

    def _track_step(self, fit: Fit, azimuth: float, measurement: Measurement) -> dict[str, Any]:
        config, channel = self._config, Channel.line_of_sight(azimuth)
        # A receiver stands where it stands, so it says nothing about a direction on the list.
        wiring = replace(config.wiring, receiver_distance=None)
        observation = self._observe(measurement)
        predicted = tune_loads(self._strategy.problem(fit, channel), measurement.read_back)
        reading = measured_gain(fit.twin, channel, observation, wiring, predicted.loads)
        return {
            "azimuth_deg": round(math.degrees(azimuth), 9),
            "positions_m": measurement.read_back.tolist(),
            "loads_ohm": loads_as_json(predicted.loads),
            "predicted_gain_db": predicted.gain_db,
            "gain_db": reading.gain_db,
            "gain_source": reading.source,
        }
