"""The ideal twin against quadrature, NEC-2 and closed forms."""

import numpy as np
import pytest

from fca_hw.twin import dipole
from fca_hw.twin.channel import Channel, rate, snr_db
from fca_hw.twin.circuit import excite
from fca_hw.twin.model import SPEED_OF_LIGHT, Element, Twin
from tests.twin.references import gain_errors, impedance_errors, pattern_errors

LOAD = 0.05 + 50j


def drive(positions, twin=None, z=None):
    """Positions in wavelengths, at the frequency where a wavelength is a metre."""
    positions = np.array(positions, dtype=float)
    twin = twin or Twin.ideal(len(positions), SPEED_OF_LIGHT)
    return excite(twin, positions, np.full(len(positions), LOAD), z)


def test_mutual_impedance_matches_quadrature():
    errors = impedance_errors()
    assert len(errors) == 44
    assert max(errors) < 1e-6


def test_half_wave_self_impedance_is_the_textbook_value():
    assert dipole.self_impedance() == pytest.approx(73.1296 + 42.5445j, abs=1e-4)


@pytest.mark.parametrize("length", [0.2, 0.4, 0.47, 0.6, 0.8])
def test_self_impedance_is_the_mutual_impedance_one_radius_away(length):
    expected = dipole.mutual_impedance(1e-6, length)
    assert dipole.self_impedance(length, 1e-6) == pytest.approx(expected, abs=0.01)


def test_slope_matches_central_differences():
    d, h = np.linspace(0.03, 2, 30), 1e-6
    expected = (dipole.mutual_impedance(d + h, 0.45) - dipole.mutual_impedance(d - h, 0.45)) / 2 / h
    np.testing.assert_allclose(dipole.mutual_slope(d, 0.45), expected, atol=1e-5)


def test_patterns_match_nec_but_not_with_the_sign_that_the_paper_prints():
    assert max(pattern_errors()) < 0.35
    assert max(pattern_errors(np.pi)) > 8


def test_best_known_placements_have_their_gains():
    assert max(gain_errors()) < 1e-3


@pytest.mark.parametrize(
    ("element", "directivity"),
    [
        (Element(0.5, 0.002), 1.641),
        (Element(0.02, 0.0001), 1.5),  # a short dipole
        (Element(0.25, 0.002, monopole=True), 2 * 1.641),
    ],
)
def test_lone_element_has_its_textbook_directivity(element, directivity):
    twin = Twin.ideal(1, SPEED_OF_LIGHT, element)
    gain = drive([[1e4, 0]], twin).gain_db(Channel.line_of_sight(1.0))
    assert gain == pytest.approx(10 * np.log10(directivity / 1.641), abs=0.005)


def test_measured_impedances_replace_the_model():
    z = np.array([[60 + 10j, 20 - 5j], [20 - 5j, 70 + 30j]])
    driven = drive([[-0.2, 0]], z=z)
    induced = -z[0, 1] / (z[1, 1] + LOAD)
    assert driven.weights == pytest.approx([1, induced])
    assert driven.feed_impedance == pytest.approx(z[0, 0] + z[0, 1] * induced)
    current = driven.feed_current(2.0) * driven.weights
    assert (current.conj() @ z.real @ current).real == pytest.approx(2.0)


def test_link_budget_follows_friis():
    # 30 dBm - 97.31 dB of free space over 250 m at 7 GHz + 80 dBm
    snr = snr_db(0.0, 1.0, 1e-11, 250.0, SPEED_OF_LIGHT / 7e9)
    assert snr == pytest.approx(12.69, abs=0.01)
    assert rate(10 * np.log10(15)) == pytest.approx(4)
