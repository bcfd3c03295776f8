"""Conversions, interpolation and the checks of a sweep's physics."""

import numpy as np
import pytest

from fca_hw import InputError
from fca_hw.rf.checks import check_sweep
from fca_hw.rf.network import at_frequency, s_to_z, to_network, z_to_s
from fca_hw.rf.sweep import Sweep

BAND = np.linspace(6.9e9, 7.1e9, 20)
ANTENNA = np.array([[0.3, 0.4j], [0.4j, 0.3]])


def cable(frequencies):
    return np.exp(-2j * np.pi * np.asarray(frequencies) * 4e-9)[..., None, None]


def test_conversions_of_a_shunt_resistor():
    z, s = np.full((2, 2), 25 + 0j), np.array([[-0.5, 0.5], [0.5, -0.5]], dtype=complex)
    assert z_to_s(z) == pytest.approx(s)
    both = s_to_z(np.array([s, np.eye(2)]))
    assert both[0] == pytest.approx(z)
    assert np.isnan(both[1]).all()
    assert to_network(Sweep(BAND[:1], s[None])).z[0] == pytest.approx(z)


@pytest.mark.parametrize("frequency", [6.9e9, 6.905e9, 7e9, 7.099e9, 7.1e9 + 1])
def test_interpolation_follows_a_cable_round_its_circle(frequency):
    # A chord would be 0.009 short in the middle of a step.
    value = at_frequency(Sweep(BAND, cable(BAND)), frequency)
    assert value == pytest.approx(cable(frequency), abs=3e-4)


def test_uneven_points_do_not_magnify_noise():
    sweep = Sweep(np.array([1, 1.001, 2, 2.001]), np.array([0.01, 0, 0, 0.01]).reshape(4, 1, 1))
    assert abs(at_frequency(sweep, 1.5)) <= 0.01


@pytest.mark.parametrize("points", [BAND, BAND[:1]])
@pytest.mark.parametrize("frequency", [6.8999e9, 7.1001e9])
def test_nothing_is_extrapolated(points, frequency):
    with pytest.raises(InputError, match="never extrapolated"):
        at_frequency(Sweep(points, cable(points)), frequency)


@pytest.mark.parametrize(
    ("matrix", "found"),
    [
        (ANTENNA, {}),
        (2.2 * ANTENNA, {"not_passive": False}),
        (ANTENNA * [[1, 1], [0.7, 1]], {"not_reciprocal": False}),
        (ANTENNA * np.eye(2), {"not_measured": True}),
        (ANTENNA * 100, {"absurd_values": True, "not_passive": False}),
        (ANTENNA + np.diag([0, np.nan]), {"missing_values": True}),
        (ANTENNA + np.diag([0, 9.91e37]), {"missing_values": True}),
    ],
)
def test_findings_and_which_are_fatal(matrix, found):
    findings = check_sweep(Sweep(BAND, matrix * cable(BAND)))
    assert {finding.kind: finding.fatal for finding in findings} == found


@pytest.mark.parametrize("ports", [1, 2, 9])
def test_noise_on_a_lossless_network_is_no_finding(ports):
    rng, band = np.random.default_rng(0), np.linspace(6.9e9, 7.1e9, 201)
    noise = rng.normal(0, 0.01, (len(band), ports, ports, 2)) @ [1, 1j]
    assert check_sweep(Sweep(band, np.eye(ports) * cable(band) + noise)) == []
