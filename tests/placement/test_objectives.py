"""Objectives, free loads and tables of paths, from the configuration to the closed loop."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize

import fca_hw
from fca_hw.placement.multistart import Multistart
from fca_hw.placement.search import search, tune_loads
from fca_hw.placement.sensitivity import Component
from fca_sim import SimulatedBench
from tests.placement.cases import WAVELENGTH, awkward, best_known, ideal

SINR = {
    "search": {"objective": "sinr"},
    "interferers": [{"inr": "20 dB", "paths": [{"azimuth": "120 deg"}]}],
}
WORST = {
    "search": {"objective": "worst_user"},
    "users": [{"paths": [{"azimuth": "100 deg", "gain": "0.5+0j"}]}],
}
LOADS = {
    "search": {"objective": "realised_gain"},
    "couplers": {"count": 2, "reactance": ["-150 ohm", "150 ohm"]},
}


def realised(result, degrees):
    """From the currents and the feed impedance, as a ratio."""
    points = np.append(0, result.positions @ [1, 1j]) / WAVELENGTH
    field = result.weights @ np.exp(2j * np.pi * (points * np.exp(-1j * np.radians(degrees))).real)
    return 200 * 73.129602 * abs(field / (result.feed_impedance + 50)) ** 2


def for_realised_gain(config):
    """What choosing the placement for realised gain alone gives under `config`."""
    positions = fca_hw.optimize(config, objective="realised_gain").positions
    return fca_hw.evaluate(config, positions=positions).objective_db


def test_a_batch_is_its_placements_one_by_one():
    problem, rng = awkward(3, couplers=3), np.random.default_rng(0)
    positions = rng.uniform(-1, 1, (2, 4, 3, 2)) * WAVELENGTH
    loads = 1j * rng.uniform(-99, 99, (4, 3))
    batch = fca_hw.excite(problem.twin, positions, loads)
    one = fca_hw.excite(problem.twin, positions[1, 2], loads[2])
    assert batch.realised_gain_db(problem.channel)[1, 2] == pytest.approx(
        one.realised_gain_db(problem.channel)
    )
    assert batch.pattern_db([0.1, 2])[1, 2] == pytest.approx(one.pattern_db([0.1, 2]))
    assert batch[1, 2].pattern_db(2) == pytest.approx(one.pattern_db([2])[0])


def test_sinr_puts_a_fragile_null_on_the_interferer():
    config = fca_hw.parse_config(SINR)
    best = fca_hw.optimize(config)
    sinr = realised(best, 30) / (1 + 100 * realised(best, 120))
    assert best.objective_db == pytest.approx(10 * np.log10(sinr))
    assert best.objective_db > for_realised_gain(config) + 3
    null = best.interferers[0].realised_gain_db
    assert null == pytest.approx(10 * np.log10(realised(best, 120)))
    assert best.sensitivity.interferer_95_db[0] > best.sensitivity.interferer_mean_db[0] > null + 3


def test_worst_user_evens_out_the_users():
    config = fca_hw.parse_config(WORST)
    best = fca_hw.optimize(config)
    each = 10 * np.log10([realised(best, 30), 0.25 * realised(best, 100)])
    assert [user.realised_gain_db for user in best.users] == pytest.approx(each)
    assert each == pytest.approx([best.objective_db] * 2, abs=0.01)
    assert best.objective_db > for_realised_gain(config) + 1


@pytest.mark.parametrize("tables", [SINR, WORST, LOADS])
def test_algorithm_1_takes_any_objective(tables):
    config = fca_hw.with_values(fca_hw.parse_config(tables), {"couplers.count": 2})
    found = fca_hw.optimize(config, method="paper")
    assert (np.diff(found.trace_db) >= 0).all()
    assert found.trace_db[0] < found.trace_db[-1] == pytest.approx(found.objective_db)
    assert found.objective_db <= fca_hw.optimize(config).objective_db + 1e-3


@pytest.mark.parametrize(
    ("problem", "known"), [case for case in best_known() if case[0].twin.couplers == 3][::3]
)
def test_the_general_search_reaches_the_best_known_gain(problem, known):
    assert Multistart(problem).run(1.0).gain_db == pytest.approx(known, abs=0.02)


@pytest.mark.parametrize("unit", [1.0, 1e-9])
def test_a_function_is_maximised_whatever_its_unit(unit):
    config = fca_hw.parse_config({"couplers": {"count": 2}})
    found = fca_hw.optimize(config, objective=lambda a: unit * 10 ** (a.pattern_db(np.pi / 6) / 10))
    assert found.gain_db == pytest.approx(4.630, abs=0.005)
    assert found.objective == "function"


@pytest.mark.parametrize("method", ["global", "paper"])
@pytest.mark.parametrize(
    "objective",
    [
        lambda a: None,
        lambda a: 1j,
        lambda a: np.nan,
        7,
        "sinr",
        fca_hw.Objective("x", lambda *_: 1),
    ],
)
def test_an_unusable_objective_is_refused(objective, method):
    with pytest.raises(fca_hw.InputError, match="objective"):
        fca_hw.optimize(fca_hw.load_config(), objective=objective, method=method)


def test_a_batched_objective_may_have_one_term_and_no_axis_for_it():
    single = fca_hw.Objective("single", lambda a, scenario: a.gain_db(scenario.users[0]))
    found = fca_hw.optimize(fca_hw.parse_config({"couplers": {"count": 2}}), objective=single)
    assert found.objective_db == pytest.approx(4.630, abs=0.005)


@pytest.mark.parametrize("method", ["global", "paper"])
def test_an_objective_may_rule_out_most_placements(method):
    def matched(antenna):
        return antenna.pattern_db(0.0) if antenna.return_loss_db > 10 else -np.inf

    config = fca_hw.parse_config({"couplers": {"count": 2}})
    found = fca_hw.optimize(config, method=method, objective=matched)
    assert found.return_loss_db > 10
    if method == "global":  # the best is on the edge of what is allowed
        assert found.sensitivity.loss_95_db == np.inf


def test_an_interferer_that_the_objective_ignores_is_pointed_out():
    config = fca_hw.parse_config(SINR | {"couplers": {"count": 1}})
    assert "ignores [[interferers]]" in fca_hw.optimize(config, objective="gain").notes[0]
    assert not fca_hw.optimize(config).notes


def test_loads_are_chosen_within_their_range():
    config = fca_hw.parse_config(LOADS)
    best = fca_hw.optimize(config)
    assert best.loads.real == pytest.approx(0.05)
    assert np.abs(best.loads.imag).max() <= 150
    fixed = fca_hw.with_values(config, {"couplers.reactance": None})
    assert best.objective_db > fca_hw.optimize(fixed).objective_db + 1
    again = fca_hw.evaluate(fixed, positions=best.positions, loads=best.loads)
    assert again.realised_gain_db == pytest.approx(best.objective_db)

    parts = best.load_tolerance
    built = [0.05 + 1j * part.reactance for part in parts.components]
    nearest = fca_hw.evaluate(fixed, positions=best.positions, loads=built).objective_db
    assert parts.nearest_loss_db == pytest.approx(best.objective_db - nearest)
    assert parts.loss_95_db > parts.mean_loss_db > 0

    problem = config.problem()
    tuned = tune_loads(problem, moved := 1.2 * best.positions)
    rival = minimize(
        lambda x: -problem.objective_db(moved, 0.05 + 1j * x),
        best.loads.imag,
        bounds=[(-150, 150)] * 2,
    )
    assert tuned.objective_db >= -rival.fun - 1e-3
    assert (tuned.positions == moved).all()


@pytest.mark.parametrize(("ohms", "part"), [(50, "3.3 nH"), (-66, "1 pF"), (0.1, "a short")])
def test_the_nearest_part(ohms, part):
    assert str(Component.nearest(ohms, 2.4e9)) == part


def test_a_table_of_paths_with_delays(tmp_path):
    table = tmp_path / "rays.csv"
    table.write_text("azimuth_deg;gain_db;phase_deg;delay_ns\n30;-80;0;10\n30;-86,0206;0;15\n")
    tables = {"channel": {"table": "rays.csv", "normalise": True}, "couplers": {"count": 1}}
    config = fca_hw.parse_config(tables, tmp_path)
    table.unlink()  # a run's stored configuration must not need it
    narrow = fca_hw.optimize(config)
    assert narrow.gain_db == pytest.approx(3.070 + 10 * np.log10(1.5**2 / 1.25), abs=0.002)
    # At 100 MHz from the carrier the echo is opposed, which is inside this band.
    wide = fca_hw.optimize(fca_hw.with_values(config, {"search.bandwidth": "250 MHz"}))
    lone = fca_hw.parse_config({"couplers": {"count": 1}, "search": {"bandwidth": "200 MHz"}})
    opposed = fca_hw.optimize(lone).objective_db + 10 * np.log10(0.5**2 / 1.25)
    assert wide.objective_db == pytest.approx(opposed, abs=0.01)
    late = fca_hw.with_values(config, {"search.bandwidth": "1.2 GHz"})
    assert not wide.notes
    assert "6 fades" in fca_hw.evaluate(late, positions=wide.positions).notes[0]
    with pytest.raises(fca_hw.InputError, match=r"channel\.table.*rays\.csv"):
        fca_hw.parse_config(tables, tmp_path)


def test_a_poor_match_comes_with_what_realised_gain_would_give():
    config = fca_hw.load_config()
    plain, matched = fca_hw.optimize(config), fca_hw.optimize(config, objective="realised_gain")
    assert plain.best_realised_gain_db == pytest.approx(matched.realised_gain_db, abs=1e-3)
    assert f"{matched.realised_gain_db:.2f} dB" in plain.advice
    assert matched.advice is None


def test_a_distorted_twin_is_not_optimised_as_a_plain_one():
    plain = ideal(2)
    turned = replace(plain, twin=replace(plain.twin, distortion=np.full(2, np.exp(0.2j) - 1)))
    found = search(turned).gain_db
    assert found == pytest.approx(Multistart(turned).run(1.0).gain_db, abs=1e-3)
    assert found > turned.objective_db(search(plain).positions) + 0.01


def test_the_channel_estimator_recovers_a_channel():
    problem, rng = ideal(), np.random.default_rng(0)
    hidden = fca_hw.Channel.random(4, rng)
    antenna = problem.antenna(rng.uniform(-0.4, 0.4, (50, 3, 2)) * WAVELENGTH)
    received = antenna.terms(hidden).sum(axis=-1)
    learnt = fca_hw.estimate_channel(antenna[:40], received[:40])
    assert antenna[40:].terms(learnt).sum(axis=-1) == pytest.approx(received[40:], abs=0.02)


def test_the_loop_chooses_loads_and_a_null(tmp_path):
    config = fca_hw.parse_config(SINR | {"couplers": LOADS["couplers"]})
    with SimulatedBench(config) as simulator, simulator.bench() as bench:
        result = fca_hw.run(bench, tmp_path / "run.fca")
        true, antenna = simulator.world.true_positions(), simulator.world.antenna
        user, other = (
            10 ** (antenna.gain_db(true, True, fca_hw.Channel.line_of_sight(a), result.loads) / 10)
            for a in np.radians([30, 120])
        )
    assert result.objective_db == pytest.approx(10 * np.log10(user / (1 + 100 * other)), abs=0.5)
    assert result.objective_db > fca_hw.optimize(config).objective_db - 1.5
    stored = fca_hw.open_run(tmp_path / "run.fca").result
    assert stored["loads_ohm"] == json.loads(json.dumps(result.to_dict()["loads_ohm"]))


def test_the_realised_gain_counts_what_lossy_loads_absorb():
    config = fca_hw.parse_config(LOADS | {"couplers": LOADS["couplers"] | {"load": "5+50j"}})
    best = fca_hw.optimize(config)
    assert best.objective_db == pytest.approx(10 * np.log10(realised(best, 30)))
    assert "Resistance in the loads" in best.notes[0]


@pytest.mark.parametrize("vna", [{}, {"wiring": "feed", "receiver": True}])
def test_the_loop_reports_the_true_realised_gain_of_lossy_loads(tmp_path, vna):
    couplers = {"count": 1, "load": "20-30j"}
    config = fca_hw.parse_config({"couplers": couplers, "vna": vna, "search": LOADS["search"]})
    with SimulatedBench(config) as simulator, simulator.bench() as bench:
        result = fca_hw.run(bench, tmp_path / "run.fca")
        true, antenna = simulator.world.true_positions(), simulator.world.antenna
    assert result.agreed
    assert result.gain_db == pytest.approx(antenna.gain_db(true), abs=0.2)
    assert result.realised_gain_db == pytest.approx(antenna.gain_db(true, True), abs=0.2)


def test_soldered_loads_cannot_vary(tmp_path):
    config = fca_hw.parse_config(LOADS | {"vna": {"wiring": "feed"}})
    with SimulatedBench(config) as simulator, pytest.raises(fca_hw.InputError, match="soldered"):
        fca_hw.run(simulator.bench(), tmp_path / "run.fca")
    assert not (tmp_path / "run.fca").exists()


def test_the_loop_takes_a_function_and_resumes_only_with_one(tmp_path):
    def backwards(antenna):
        return antenna.pattern_db(np.radians(210))

    def broken(antenna):
        raise ZeroDivisionError

    config, path = fca_hw.parse_config({"couplers": {"count": 1}}), tmp_path / "run.fca"
    with SimulatedBench(config) as simulator, simulator.bench() as bench:
        with pytest.raises(ZeroDivisionError):
            fca_hw.run(bench, path, objective=broken)
        bench.recover()
        with pytest.raises(fca_hw.InputError, match="objective from Python"):
            fca_hw.resume(bench, path)
        result = fca_hw.resume(bench, path, objective=backwards, confirmed=True)
    assert result.objective_db > 2.5 > 0 > result.gain_db
