"""What the fit says of healthy and of faulty NEC-2 benches."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from fca_hw.control.strategy import Strategy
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


@both_wirings
@pytest.mark.parametrize("mistake", ["swapped axes", "reversed axis", "wrong unit"])
def test_a_wrongly_described_bench_is_a_mismatch(wiring, mistake):
    truth, honest = surveyed(wiring)
    positions = np.array([each.positions for each in honest])
    if mistake == "swapped axes":
        positions[:, 0] = positions[:, 0, ::-1]
    elif mistake == "reversed axis":
        positions[:, 1, 0] *= -1
    else:
        positions *= 2.54
    fit = truth.fit([replace(each, positions=p) for each, p in zip(honest, positions, strict=True)])
    assert fit.verdict == "mismatch"
    assert "does not describe the data" in fit.message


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
