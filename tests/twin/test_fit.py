"""The fit against NEC-2, whose geometry it is not told."""

import json
from dataclasses import replace

import numpy as np
import pytest

from fca_hw.errors import InputError
from fca_hw.placement.feasible import random_placement
from fca_hw.rf.network import s_to_z
from fca_hw.twin.channel import Channel
from fca_hw.twin.circuit import excite
from fca_hw.twin.fit import fit_twin
from fca_hw.twin.fit_format import fit_from_dict, fit_to_dict
from fca_hw.twin.measured import measured_gain
from fca_hw.twin.model import SPEED_OF_LIGHT, Twin
from fca_hw.twin.observation import Observation, Wiring
from fca_hw.twin.parameters import from_vector, to_vector
from fca_hw.twin.response import respond
from fca_hw.twin.surroundings import Surroundings
from tests.twin.nec_benches import Truth

SIZES = {"multiport": 8, "feed": 40}
both_wirings = pytest.mark.parametrize("wiring", SIZES)


def field_error(truth, twin, channel=None):
    """Rms error of the twin's field at new placements, as a share of NEC's rms field."""
    config, rng = truth.config, np.random.default_rng(99)
    placements = [random_placement(config.constraints(), rng) for _ in range(12)]
    channel = channel or config.channel.build()
    modelled = [excite(twin, each, config.loads).gain_db(channel) for each in placements]
    fields = 10 ** (np.array([modelled, list(map(truth.gain_db, placements))]) / 20)
    return np.linalg.norm(fields[0] - fields[1]) / np.linalg.norm(fields[1])


def values(fit, name):
    """Values and uncertainties of the parameters `name`_0, `name`_1..."""
    chosen = [each for each in fit.parameters if each.name.rpartition("_")[0] == name]
    return np.array([[each.value, each.uncertainty] for each in chosen]).T


@pytest.mark.parametrize("name", "abc")
def test_recorded_benches_give_up_their_offsets(name):
    truth, observations, _ = Truth.reference(name)
    fit = truth.fit(observations)
    assert (fit.verdict, fit.outliers) == ("good", ())
    assert fit.residual_ohm < fit.held_out_ohm < 1
    for axis, hidden in zip("xy", truth.offsets.T, strict=True):
        found, uncertainty = values(fit, f"offset_{axis}")
        assert np.abs(found - hidden).max() < 0.002 * truth.config.wavelength
        assert (np.abs(found - hidden) < 4 * uncertainty).all()
        assert uncertainty.max() < 0.003 * truth.config.wavelength


@both_wirings
@pytest.mark.parametrize("hardware", ["plain", "monopoles", "loss", "cables"])
def test_twin_predicts_the_field_at_new_placements(wiring, hardware):
    truth = Truth.random(1, kind="monopole" if hardware == "monopoles" else "dipole").wired(wiring)
    if hardware == "loss":
        truth = replace(truth, loss=np.array([1.0, 6.0, 0.0, 3.0]))
    if hardware == "cables":
        truth = replace(truth, phases=np.array([7.0, 2.0, 29.0, 16.5]))
    fit = truth.fit(truth.sample(SIZES[wiring], np.random.default_rng(1)))
    assert (fit.verdict, fit.outliers) == ("good", ())
    assert field_error(truth, fit.twin) < 0.03
    assert field_error(truth, truth.config.ideal_twin()) > 0.1


def test_the_proximity_effect_of_unequal_wires_is_learnt():
    truth, rng = Truth.random(1), np.random.default_rng(0)
    twin, new = truth.fit(truth.sample(6, rng)).twin, truth.sample(12, rng, noise=0)
    z = s_to_z(np.array([each.s for each in new]))
    errors = twin.impedance(np.array([each.positions for each in new])) - z
    assert twin.surroundings is None
    assert np.sqrt(np.mean(np.abs(errors) ** 2)) < 0.6
    assert np.corrcoef(twin.proximity, truth.wires.lengths)[0, 1] > 0.9


def test_loss_and_delays_are_recovered():
    loss, phases = np.array([1.0, 6.0, 0.0, 3.0]), np.array([1.0, 2.0, 4.0, 0.5])
    truth = replace(Truth.random(2), loss=loss, phases=phases)
    fit = truth.fit(truth.sample(8, np.random.default_rng(2)))
    assert fit.twin.loss == pytest.approx(loss, abs=1)
    found, uncertainty = values(fit, "delay") * 2 * np.pi * truth.config.frequency
    assert found == pytest.approx(phases, abs=0.1)
    assert (np.abs(found - phases) < 3 * uncertainty).all()


@pytest.mark.parametrize(("wiring", "count"), [("multiport", 16), ("feed", 80)])
def test_channel_is_learnt_from_the_receiver(wiring, count):
    truth = Truth.random(3, paths=6).wired(wiring, receiver=True)
    fit = truth.fit(truth.sample(count, np.random.default_rng(3)))
    assert fit.verdict == "good"
    assert 0.01 < fit.link_error < 0.06  # 30 dB of SNR, read in both directions, is 0.022
    assert field_error(truth, fit.twin, fit.channel) < 0.04


@both_wirings
def test_held_out_error_is_that_of_fitting_again(wiring):
    truth = Truth.random(4).wired(wiring)
    observations = truth.sample(SIZES[wiring], np.random.default_rng(4))
    errors = []
    for index, left in enumerate(observations):
        twin = truth.fit(observations[:index] + observations[index + 1 :]).twin
        unit = np.eye(len(left.s))
        z = 50 * np.linalg.solve(unit - left.s, unit + left.s)
        feed = excite(twin, left.positions, truth.config.loads).feed_impedance
        errors.append(z - (feed if wiring == "feed" else twin.impedance(left.positions)))
    expected = np.sqrt(np.mean(np.abs(errors) ** 2))
    assert truth.fit(observations).held_out_ohm == pytest.approx(expected, rel=0.1)


@pytest.mark.parametrize(
    ("wiring", "receiver", "source"),
    [
        ("multiport", False, "impedances"),
        ("feed", False, "predicted"),
        ("multiport", True, "link"),
        ("feed", True, "link"),
    ],
)
def test_a_measurement_shows_the_true_gain_and_names_its_source(wiring, receiver, source):
    truth, rng = Truth.random(5).wired(wiring, receiver), np.random.default_rng(5)
    config, observations = truth.config, truth.sample(SIZES[wiring], rng)
    strongest = max(observations, key=lambda each: truth.gain_db(each.positions))
    true_positions = strongest.positions + truth.offsets
    quiet = replace(strongest, s=truth.antenna.s_parameters(true_positions, [config.frequency])[0])
    channel = None if receiver else config.channel.build()
    twin = truth.fit(observations).twin
    reading = measured_gain(twin, channel, quiet, config.wiring, config.loads)
    assert reading.source == source
    assert reading.gain_db == pytest.approx(truth.gain_db(quiet.positions), abs=0.1)


@pytest.mark.parametrize("loads", [None, np.array([5 + 40j, -20j])])
def test_jacobian_matches_central_differences(loads):
    rng, nominal = np.random.default_rng(6), Twin.ideal(2, SPEED_OF_LIGHT)
    nominal = replace(nominal, pivots=rng.random((2, 2)), surroundings=Surroundings.empty(0.4, 1))
    metal = 2 * len(nominal.surroundings.values)
    sizes = np.repeat([0.1, 20, 3, 1e-3, 1, 3, 0.02, 1, 20], [3] * 6 + [8, metal - 8, 8])
    vector = to_vector(nominal) + sizes * rng.random(len(sizes))
    positions = np.array([[[0.2, 0.1], [-0.3, 0.25]]])

    def response(at):
        return respond(from_vector(nominal, at), positions, loads)

    rows, columns = np.triu_indices(3 if loads is None else 1)
    steps = 1e-5 * np.diag(sizes)
    expected = [(response(vector + h).s - response(vector - h).s)[0, rows, columns] for h in steps]
    found = response(vector).jacobian(rows, columns)[0] * 2e-5 * sizes[:, None]
    np.testing.assert_allclose(found, expected, atol=1e-12)


@pytest.mark.parametrize("seed", range(24))
def test_twin_is_passive_whatever_the_data(seed):
    rng = np.random.default_rng(seed)
    couplers, count = int(rng.integers(1, 5)), rng.choice([1, 3, 8, 20])
    wiring = Wiring(bool(seed % 2), 30.0 if seed % 4 > 1 else None)
    ports, loads = wiring.ports(couplers), np.full(couplers, 0.05 + 50j)
    noise = rng.normal(size=(count, ports, ports, 2)) @ [1, 1j]
    sweeps = [0.3 * noise, 1.5 * noise, 0 * noise, np.eye(ports) + 0 * noise][seed // 4 % 4]
    observations = [Observation(rng.uniform(-0.4, 0.4, (couplers, 2)), s) for s in sweeps]
    fit = fit_twin(Twin.ideal(couplers, SPEED_OF_LIGHT), observations, wiring, loads)
    assert fit.verdict != "good"
    twin = fit_from_dict(json.loads(json.dumps(fit_to_dict(fit), allow_nan=False))).twin
    placements = rng.uniform(-0.4, 0.4, (50, couplers, 2))
    assert np.linalg.eigvalsh(twin.impedance(placements).real).min() > -1e-9
    # No passive array of n such elements beats n² times an isotropic radiator by much.
    ceiling = 20 * np.log10(couplers + 1) + 1
    sight = Channel.line_of_sight(0.0)
    assert max(excite(twin, each, loads).gain_db(sight) for each in placements) < ceiling


@pytest.mark.parametrize(
    ("positions", "s", "words"),
    [
        (np.ones((2, 2)), np.zeros((2, 2)), "x and y for 1 couplers"),
        (np.full((1, 2), np.nan), np.zeros((2, 2)), "not a number"),
        (np.ones((1, 2)), np.zeros((3, 3)), "has 3 ports, but the wiring has 2"),
        (np.ones((1, 2)), np.full((2, 2), 9.91e37), "No sweep holds"),
    ],
)
def test_unusable_observations_are_refused(positions, s, words):
    with pytest.raises(InputError, match=words):
        fit_twin(Twin.ideal(1, 1e9), [Observation(positions, s)], Wiring(), np.array([50j]))
