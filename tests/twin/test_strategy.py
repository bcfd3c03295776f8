"""The loop's decisions, played against NEC-2 without instruments."""

import threading
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from fca_hw.config import parse_config
from fca_hw.control.strategy import Strategy
from fca_hw.errors import Interrupted
from fca_hw.placement.caution import risk_db
from fca_hw.placement.feasible import random_placement
from fca_hw.placement.search import search
from tests.twin.nec_benches import Truth, track


@cache
def best_gain_db(seed, paths):
    return Truth.random(seed, paths=paths).best_db()


@cache
def finished():
    truth = Truth.random(0)
    return truth, *truth.run_loop(np.random.default_rng(0))


@pytest.mark.parametrize("name", "abc")
def test_one_fit_of_a_recorded_bench_places_within_a_tenth_of_a_db(name):
    truth, observations, best = Truth.reference(name)
    found = search(truth.config.problem(truth.fit(observations).twin))
    assert truth.gain_db(found.positions) > best - 0.1
    assert truth.gain_db(truth.ideal_placement()) < truth.gain_db(found.positions)


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize(
    ("wiring", "receiver", "budget", "worst"),
    [
        ("multiport", False, 8, 0.15),
        ("feed", False, 40, 0.3),
        ("multiport", True, 16, 0.6),
        ("feed", True, 80, 0.6),
    ],
)
def test_loop_ends_near_the_best_gain_on_nec(seed, wiring, receiver, budget, worst):
    truth = Truth.random(seed, paths=6 * receiver).wired(wiring, receiver)
    decision, observations = truth.run_loop(np.random.default_rng(seed))
    assert len(observations) <= Strategy(truth.config).budget == budget
    gain = truth.gain_db(observations[decision.best].positions)
    assert gain > best_gain_db(seed, 6 * receiver) - worst
    assert decision.predicted_db == pytest.approx(gain, abs=0.3)
    constraints = truth.config.constraints()
    assert all(constraints.violation(each.positions) is None for each in observations)


def test_loop_stops_early_once_it_is_borne_out():
    decision, observations = Truth.random(0).run_loop(np.random.default_rng(0), budget=100)
    assert decision.agreed
    assert len(observations) < 12


def test_loop_gives_up_on_a_tolerance_that_the_model_cannot_meet():
    truth = Truth.random(0).with_values({"loop.tolerance": "0.001 dB"})
    decision, observations = truth.run_loop(np.random.default_rng(0), budget=100)
    assert not decision.agreed
    assert "do not agree" in decision.reason
    assert len(observations) < 20


def test_a_resonance_of_close_wires_is_not_trusted():
    truth = Truth.random(96, couplers=5).wired("feed")
    truth = truth.with_values({"couplers.min_spacing": "0.07 lambda"})
    rng = np.random.default_rng([96, 1])
    decision, observations = truth.run_loop(rng, budget=40)
    problem = truth.config.problem(truth.fit(observations[:30]).twin)
    greedy = search(problem, effort=4)
    assert truth.gain_db(greedy.positions) < greedy.gain_db - 1
    assert risk_db(problem, greedy.positions) > 1
    gain = truth.gain_db(observations[decision.best].positions)
    assert gain == pytest.approx(decision.predicted_db, abs=0.3)
    assert gain > truth.gain_db(greedy.positions) + 1


@pytest.mark.parametrize("budget", [2, 3, 5])
def test_a_small_budget_is_kept(budget):
    truth = Truth.random(0).wired("feed")
    decision, observations = truth.run_loop(np.random.default_rng(0), budget)
    assert len(observations) <= budget
    assert decision.fit.verdict != "good"


def test_a_bad_verifying_sweep_is_neither_believed_nor_ended_on():
    def spoil(index, observation):
        return replace(observation, s=observation.s * 1j) if index == 6 else observation

    truth = Truth.random(0)
    decision, observations = truth.run_loop(np.random.default_rng(0), spoil=spoil)
    assert decision.fit.outliers == (6,)
    assert decision.best == 7
    assert truth.gain_db(observations[7].positions) > best_gain_db(0, 0) - 0.15


def test_a_new_strategy_goes_on_where_another_stopped():
    truth, _, observations = finished()
    strategy = Strategy(truth.config)
    np.testing.assert_array_equal(strategy.survey(), [each.positions for each in observations[:6]])
    np.testing.assert_allclose(strategy.decide(observations[:6]).target, observations[6].positions)


def test_the_survey_teaches_more_than_random_placements():
    truth, rng = Truth.random(0, physics="circuit").wired("feed"), np.random.default_rng(0)

    def uncertainty(placements):
        fit = truth.fit([truth.measure(each, rng) for each in placements])
        return np.mean([np.log(each.uncertainty) for each in fit.parameters])

    survey, constraints = Strategy(truth.config).survey(), truth.config.constraints()
    chance = [uncertainty([random_placement(constraints, rng) for _ in survey]) for _ in range(9)]
    assert uncertainty(survey) < np.median(chance)


def test_tracking_trades_little_gain_for_less_travel():
    truth, decision, observations = finished()
    start = observations[decision.best].positions
    (free_travel, free_gain), (travel, gain), (least_travel, _) = (
        track(truth, decision.fit, start, cost, step=10) for cost in ("0 dB", "0.2 dB", "100 dB")
    )
    assert travel < 0.8 * free_travel
    assert gain > free_gain - 0.15
    assert least_travel < 0.1 * travel


def test_cancel_interrupts_the_survey():
    cancel = threading.Event()
    cancel.set()
    with pytest.raises(Interrupted):
        Strategy(parse_config({}), cancel=cancel).survey()
