"""What the fit says of healthy and of faulty NEC-2 benches."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import fca_hw
from fca_hw.control.strategy import Strategy
from fca_hw.twin.observation import Observation
from tests.support import DATA
from tests.twin import faults
from tests.twin.nec_benches import Truth

both_wirings = pytest.mark.parametrize("wiring", ["multiport", "feed"])


@cache
def surveyed(wiring, receiver=False, seed=7):
    truth, rng = Truth.random(seed, paths=6 * receiver), np.random.default_rng(seed)
    truth = truth.wired(wiring, receiver)
    return truth, tuple(truth.measure(each, rng) for each in Strategy(truth.config).survey())


def with_sweep(observations, index, s):
    return [*observations[:index], replace(observations[index], s=s), *observations[index + 1 :]]


@both_wirings
@pytest.mark.parametrize("receiver", [False, True])
@pytest.mark.parametrize("seed", [7, 8, 9])
def test_healthy_benches_raise_no_alarm(wiring, receiver, seed):
    truth, observations = surveyed(wiring, receiver, seed)
    fit = truth.fit(observations)
    assert (fit.verdict, fit.outliers) == ("good", ())


@pytest.mark.parametrize(
    "bench",
    [lambda: Truth.random(1), lambda: Truth.random(26), lambda: Truth.random(1).on_rings()],
)
def test_short_wires_that_end_close_together_are_taken_for_no_fault(bench):
    decision, _ = bench().realised().run_loop(np.random.default_rng(0))
    assert (decision.fit.verdict, decision.fit.outliers) == ("good", ())


def test_the_quiet_port_of_a_receiver_is_not_taken_for_the_feed():
    """Among strong echoes, its constant reflection is far easier to fit than the feed's."""
    truth = Truth.random(2000, paths=6, metal=("table", "posts", "stems")).wired("feed", True)
    observations = truth.sample(70, np.random.default_rng([2000, 1]))
    assert truth.fit(observations).cause != "port_order"
    exchanged = [replace(each, s=each.s[::-1, ::-1]) for each in surveyed("feed", True)[1]]
    assert surveyed("feed", True)[0].fit(exchanged).cause == "port_order"


@both_wirings
@pytest.mark.parametrize("fault", ["stale", "zeros", "not a number"])
def test_one_bad_sweep_is_named_and_left_out(wiring, fault):
    truth, honest = surveyed(wiring)
    s = honest[1].s * {"stale": 1, "zeros": 0, "not a number": np.nan}[fault]
    fit = truth.fit(with_sweep(honest, 2, s))
    assert (fit.verdict, fit.outliers) == ("good", (2,))
    assert "Placement 3 contradicts the others" in fit.message
    assert np.abs(fit.twin.offsets - truth.offsets).max() < 0.004 * truth.config.wavelength


@both_wirings
def test_a_wrong_link_reading_is_left_out(wiring):
    truth, honest = surveyed(wiring, True)
    s = honest[4].s.copy()
    s[-1, :-1] *= -1
    s[:-1, -1] *= -1
    fit = truth.fit(with_sweep(honest, 4, s))
    assert fit.outliers == (4,)
    assert fit.link_error < 0.08


@both_wirings
@pytest.mark.parametrize("coupler", [1, 2, 3])
@pytest.mark.parametrize("fault", ["lost steps", "drift"])
def test_a_slip_that_no_read_back_shows_is_flagged(wiring, coupler, fault):
    truth, honest = surveyed(wiring)
    count, rng = len(honest), np.random.default_rng(coupler)
    slip = np.zeros((3, 2))
    slip[coupler - 1, coupler % 2] = truth.config.wavelength
    lost = 0.03 * (np.arange(count) >= count // 2)
    sizes = lost if fault == "lost steps" else np.linspace(0, 0.06, count)
    fit = truth.fit(
        [
            truth.measure(each.positions, rng, slip=size * slip)
            for each, size in zip(honest, sizes, strict=True)
        ]
    )
    assert fit.verdict == "mismatch"
    assert f"coupler {coupler} seems to have slipped" in fit.message


@pytest.mark.parametrize(
    ("wiring", "fault"),
    [("multiport", fault) for fault in faults.CAUSES]
    + [
        ("feed", fault)
        for fault in (faults.wrong_unit, faults.axis_reversed, faults.analyser_drift)
    ],
)
def test_the_cause_of_a_mismatch_is_named(wiring, fault):
    truth, honest = surveyed(wiring)
    fit = truth.fit(fault(truth, honest, np.random.default_rng(1)))
    assert (fit.verdict, fit.cause) == ("mismatch", faults.CAUSES[fault])
    assert "does not describe the data" in fit.message


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (
            lambda p, s: (p * [[1, 1], [1, -1], [1, 1]], s),
            "the y axis of coupler 2 seems to be reversed",
        ),
        (lambda p, s: (np.vstack([p[0, ::-1], p[1:]]), s), "x and y of coupler 1"),
        (lambda p, s: (p / 25.4, s), "inch taken for mm"),
        (lambda p, s: (p, np.roll(s, -1, (0, 1))), "port 4 of the sweeps is the active antenna"),
        (lambda p, s: (p, s * np.exp(0.04j * np.subtract.outer(*[range(4)] * 2))), "S_mn and S_nm"),
    ],
)
def test_the_message_says_where_to_look(change, words):
    truth, honest = surveyed("multiport")
    assert words in truth.fit([Observation(*change(e.positions, e.s)) for e in honest]).message


def test_a_table_in_the_wrong_unit_is_not_good():
    folder, config = DATA / "awkward" / "bench", fca_hw.load_config()
    right, wrong = (
        fca_hw.fit_table(config, folder / name, print) for name in ("right.csv", "cm-under-mm.csv")
    )
    assert (right.verdict, right.surroundings_ohm) == ("good", 0)
    assert (wrong.verdict, wrong.cause) == ("mismatch", "scale")
    assert "cm taken for mm" in wrong.message


@pytest.mark.parametrize(
    ("wiring", "receiver", "count", "what"),
    [
        ("multiport", False, 2, "antenna"),
        ("feed", False, 8, "antenna"),
        ("multiport", True, 3, "channel"),
    ],
)
def test_too_few_data_are_called_so(wiring, receiver, count, what):
    truth, observations = surveyed(wiring, receiver)
    fit = truth.fit(observations[:count])
    assert fit.verdict == "too_few"
    assert f"cannot pin down the {what}" in fit.message


def test_many_sweeps_of_one_placement_are_too_few():
    truth, honest = surveyed("feed")
    rng = np.random.default_rng(0)
    assert (
        truth.fit([truth.measure(honest[0].positions, rng) for _ in range(40)]).verdict == "too_few"
    )


def test_a_receiver_that_hears_only_noise_is_a_mismatch():
    truth, honest = surveyed("multiport", True)
    rng = np.random.default_rng(0)
    deaf = [replace(each, s=each.s.copy()) for each in honest]
    for each in deaf:
        each.s[-1, :-1], each.s[:-1, -1] = 1e-4 * rng.normal(size=(2, 4, 2)) @ [1, 1j]
    fit = truth.fit(deaf)
    assert fit.verdict == "mismatch"
    assert "No steady channel" in fit.message
