"""`fca optimize`, `fca evaluate` and their Python forms."""

import json

import numpy as np
import pytest

import fca_hw
from tests.placement.cases import WAVELENGTH
from tests.support import DATA, invoke, invoke_json

TWIN = DATA / "formats" / "twin-v1.json"


@pytest.fixture
def write(tmp_path):
    def write(text):
        (tmp_path / "config.toml").write_text(text, encoding="utf-8")
        return tmp_path / "config.toml"

    return write


def placed(positions, unit="m"):
    written = json.dumps([[f"{value!r} {unit}" for value in pair] for pair in positions])
    return f"[couplers]\ncount = {len(positions)}\npositions = {written}\n"


def test_the_default_case():
    found = invoke_json("optimize")
    assert found["gain_db"] == pytest.approx(5.617, abs=1e-3)
    snr = found["gain_db"] + 30 + 80 + 20 * np.log10(WAVELENGTH / (4 * np.pi * 250))
    assert found["snr_db"] == pytest.approx(snr)
    assert found["rate_bps_hz"] == pytest.approx(np.log2(1 + 10 ** (snr / 10)))
    feed = complex(*found["feed_impedance_ohm"].values())
    reflected = abs((feed - 50) / (feed + 50)) ** 2
    assert found["return_loss_db"] == pytest.approx(-10 * np.log10(reflected))
    load_loss = found["gain_db"] + 10 * np.log10(1 - reflected) - found["realised_gain_db"]
    assert 0 < load_loss < 0.02
    assert fca_hw.optimize(fca_hw.load_config()).positions.tolist() == found["positions_m"]


@pytest.mark.parametrize("twin", [(), ("--twin", TWIN)])
@pytest.mark.parametrize("method", ["global", "paper"])
def test_evaluate_agrees_with_optimize(write, method, twin):
    config = write('[[channel.paths]]\nazimuth = "100 deg"\n')
    found = invoke_json("optimize", config, "--method", method, "--seed", 2, *twin)
    scored = invoke_json(
        "evaluate", write(config.read_text() + placed(found["positions_m"])), *twin
    )
    assert (found["method"], found["seed"], scored["violation"]) == (method, 2, None)
    assert scored["gain_db"] == pytest.approx(found["gain_db"])
    assert scored["pattern"]["azimuth_deg"] == list(range(360))
    assert scored["pattern"]["gain_db"][100] == pytest.approx(found["gain_db"])


def test_power_lost_in_the_loads_is_pointed_out(write):
    reflector = placed([[-0.2, 0]], "lambda")
    assert "Resistance" not in str(invoke_json("evaluate", write(reflector))["notes"])
    own, mutual = 73.13 + 42.54j, 51.40 - 19.17j  # half-wave dipoles 0.2 lambda apart
    current = -mutual / (own + 50)
    radiated = own.real * (1 + abs(current) ** 2) + 2 * mutual.real * current.real
    lost = 10 * np.log10(1 + 50 * abs(current) ** 2 / radiated)
    note = invoke_json("evaluate", write(reflector + 'load = "50 ohm"'))["notes"][0]
    assert f"costs {lost:.1f} dB" in note


def test_a_fitted_twin_moves_the_optimum():
    config = fca_hw.parse_config({"channel": {"paths": [{}]}})
    on_ideal = fca_hw.evaluate(config, TWIN, positions=fca_hw.optimize(config).positions)
    assert fca_hw.optimize(config, fca_hw.load_twin(TWIN)).gain_db > on_ideal.gain_db + 0.01


def test_a_fitted_twin_is_not_trusted_with_a_resonance_of_close_wires():
    config = fca_hw.parse_config({"couplers": {"count": 5, "load": "0-20j"}})
    bold, wary = fca_hw.optimize(config), fca_hw.optimize(config, config.ideal_twin())
    assert bold.notes == ()
    assert wary.gain_db < bold.gain_db
    assert "further apart" in wary.notes[0]
    doubted = fca_hw.evaluate(config, config.ideal_twin(), positions=bold.positions)
    assert "uncertain" in doubted.notes[0]


def test_algorithm_1_starts_at_the_stated_positions(write):
    config = write(placed([[-0.2, 0], [0, 0.3], [0, -0.3]], "lambda"))
    trace = invoke_json("optimize", config, "--method", "paper")["trace_db"]
    assert trace[0] == pytest.approx(invoke_json("evaluate", config)["gain_db"])


def test_positions_outside_the_region_are_scored_with_a_warning(write):
    done = invoke("evaluate", write(placed([[3.0, 0.0]], "lambda")))
    assert done.returncode == 0
    assert "outside its region" in done.stdout


def test_steps_count_from_each_axis_origin(write):
    axis = '{} = {{controller = "c", axis = "{}", origin = "{} mm", direction = {}}}\n'
    config = write(
        '[couplers]\ncount = 1\n[[stages.controllers]]\nname = "c"\nport = "COM3"\n'
        "[[stages.couplers]]\n" + axis.format("x", 0, 20.13, 1) + axis.format("y", 1, 20.07, -1)
    )
    ((x, y),) = invoke_json("optimize", config, "--step", "0.2 mm")["positions_m"]
    steps = np.array([20.13 + 1e3 * x, 20.07 - 1e3 * y]) / 0.2
    assert steps == pytest.approx(np.round(steps), abs=1e-6)


def test_the_mean_loss_is_what_the_curvature_implies():
    config = fca_hw.load_config()
    found, problem, error = fca_hw.optimize(config), config.problem(), config.search.position_error
    nudges = error * np.concatenate([np.eye(6), -np.eye(6)]).reshape(-1, 3, 2)
    expected = sum(found.gain_db - problem.objective_db(found.positions + n) for n in nudges) / 2
    assert found.sensitivity.mean_loss_db == pytest.approx(expected, rel=0.1)
    assert found.sensitivity.loss_95_db > found.sensitivity.mean_loss_db > 0


@pytest.mark.parametrize(
    ("text", "arguments", "named"),
    [
        ("", ["evaluate"], "couplers.positions"),
        (placed([[0.01, 0.0], [0.01, 0.0]]), ["evaluate"], "coupler 2"),
        ("", ["optimize", "--method", "best"], "search.method"),
        ("", ["optimize", "--seed", "-1"], "search.seed"),
        ("", ["optimize", "--effort", "nan"], "search.effort"),
        ("", ["optimize", "--bandwidth", "3 GHz"], "search.bandwidth"),
        ("", ["optimize", "--step", "3"], "search.step"),
        ("", ["optimize", "--step", "1 lambda"], "too coarse"),
        ("", ["optimize", "--twin", "missing.json"], "missing.json"),
        ("[couplers]\ncount = 4", ["optimize", "--twin", TWIN], "couplers.count"),
        ('frequency = "2.4 GHz"', ["optimize", "--twin", TWIN], "frequency"),
        ('[couplers]\ncount = 30\nregion = "0.3 lambda"', ["optimize"], "couplers.region"),
    ],
)
def test_bad_input_is_named(write, text, arguments, named):
    done = invoke(*arguments, write(text))
    assert done.returncode == 2
    assert named in done.stderr
