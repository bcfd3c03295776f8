"""The simulated bench's physics against nec2c's recorded patterns, quadrature and Friis."""

import json
import sys
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad

from fca_hw.config import parse_config
from fca_hw.errors import InputError
from fca_hw.twin.channel import Channel
from fca_sim.physics import induced_emf, make_antenna
from tests.support import DATA
from tests.twin.nec_benches import Truth

both_physics = pytest.mark.parametrize("physics", ["circuit", "nec"])


def antenna(physics, couplers=1, **tables):
    """Perfectly cut wires, at the frequency where a wavelength is a metre."""
    config = {
        "frequency": "299.792458 MHz",
        "couplers": {"count": couplers},
        "simulation": {"physics": physics, "length_error": 0},
    }
    return make_antenna(parse_config(config | tables), np.random.default_rng(0))


@pytest.mark.parametrize(("physics", "tolerance"), [("circuit", 0.35), ("nec", 0.1)])
def test_patterns_match_nec2c(physics, tolerance):
    for case in json.loads((DATA / "nec-patterns.json").read_text()):
        positions = np.array(case["positions_wavelengths"])
        true = antenna(physics, len(positions), elements={"radius": "1e-4 lambda"})
        for index in range(0, len(case["gain_db"]), 3):
            true.set_channel(Channel.line_of_sight(np.radians(index * case["azimuth_step_deg"])))
            assert true.gain_db(positions) == pytest.approx(case["gain_db"][index], abs=tolerance)


@pytest.mark.parametrize("name", "abc")
def test_nec_gives_the_recorded_sweeps_within_their_noise(name):
    truth, observations, _ = Truth.reference(name)
    errors = [
        each.s - truth.antenna.s_parameters(each.positions + truth.offsets, [7e9])[0]
        for each in observations
    ]
    assert np.sqrt(np.mean(np.abs(errors) ** 2)) < 0.002  # the noise alone is 0.0014


@pytest.mark.parametrize(("first", "second", "gap"), [(0.42, 0.52, 0.1), (0.6, 0.3, 0.7)])
def test_unequal_wires_match_the_induced_emf_integral(first, second, gap):
    k = 2 * np.pi

    def integrand(z):
        ranges = np.hypot(gap, [z - first / 2, z + first / 2, z])
        field = np.exp(-1j * k * ranges) / ranges @ [1, 1, -2 * np.cos(k * first / 2)]
        return 60j * field * np.sin(k * (second / 2 - z))

    integral = quad(integrand, 0, second / 2, complex_func=True)[0]
    expected = integral / np.sin(k * first / 2) / np.sin(k * second / 2)
    found = induced_emf.mutual_impedance(*np.array([[first], [second], [gap]]))
    assert found[0] == pytest.approx(expected, abs=1e-6)


@both_physics
def test_a_monopole_has_3_db_over_its_dipole(physics):
    far = np.array([[300.0, 0.0]])
    dipole, monopole = (
        antenna(physics, elements={"kind": kind}) for kind in ("dipole", "monopole")
    )
    assert dipole.gain_db(far) == pytest.approx(0, abs=0.07)
    assert monopole.gain_db(far) == pytest.approx(3.01, abs=0.07)


@both_physics
def test_the_link_follows_friis(physics):
    vna = {"wiring": "feed", "receiver": True, "receiver_distance": "100 m"}
    true, positions = antenna(physics, vna=vna), np.array([[-0.2, -0.1]])
    s = true.s_parameters(positions, [299_792_458.0])[0]
    accepted = np.prod(1 - np.abs(np.diag(s)) ** 2)
    gains = 1.641**2 * 10 ** (true.gain_db(positions) / 10)
    assert abs(s[1, 0]) ** 2 == pytest.approx(accepted * gains / (400 * np.pi) ** 2, rel=0.002)


@both_physics
@pytest.mark.parametrize("wiring", ["multiport", "feed"])
def test_sweeps_are_passive_and_reciprocal(physics, wiring):
    truth = Truth.random(0, paths=6, physics=physics).wired(wiring, receiver=True)
    positions = np.array([[-0.2, 0.0], [0.1, 0.3], [0.3, -0.1]]) * truth.config.wavelength
    s = truth.antenna.s_parameters(positions, np.linspace(6e9, 8e9, 5))
    np.testing.assert_allclose(s, s.swapaxes(1, 2), atol=1e-12)
    assert np.linalg.svd(s, compute_uv=False).max() < 1.001


def test_receiver_noise_has_the_stated_snr():
    truth = Truth.random(0, 1, physics="circuit").wired("feed", receiver=True)
    wavelength = truth.config.wavelength
    truth = replace(truth, wires=replace(truth.wires, lengths=np.full(2, wavelength / 2)))
    s = truth.antenna.s_parameters(np.array([[1e4 * wavelength, 0]]), np.full(2000, 7e9))
    noise = truth.antenna.add_noise(s, np.random.default_rng(0), 0.001, 30.0) - s
    snr = abs(s[0, 1, 0]) ** 2 / np.mean(np.abs(noise[:, 1, 0]) ** 2)
    assert 10 * np.log10(snr) == pytest.approx(30, abs=0.3)
    assert noise[:, 0, 0].real.std() == pytest.approx(0.001, rel=0.1)


def test_nec_without_its_extra_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "PyNEC", None)
    with pytest.raises(InputError, match="fullwave"):
        antenna("nec")
